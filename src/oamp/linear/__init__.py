"""The de-correlated linear step, and the ways to apply the inverse that it needs."""

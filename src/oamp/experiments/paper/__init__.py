"""The seven figures of Ma and Ping, "Orthogonal AMP" (2017), one module each."""

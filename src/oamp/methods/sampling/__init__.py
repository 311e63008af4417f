"""Gibbs sampling, which takes over where message passing is defeated."""

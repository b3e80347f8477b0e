"""Noise that is correlated within clusters, in one way or in two."""

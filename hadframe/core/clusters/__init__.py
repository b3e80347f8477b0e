"""The numerics of noise that is correlated within clusters."""

"""The numerics of noise that is correlated from one period to the next."""

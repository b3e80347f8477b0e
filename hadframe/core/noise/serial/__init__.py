"""Noise that is correlated from one period to the next."""

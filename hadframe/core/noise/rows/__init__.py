"""Noise that is independent from row to row, with any variances."""

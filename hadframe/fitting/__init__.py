"""Designs become models, and their outcomes are fitted in batches."""

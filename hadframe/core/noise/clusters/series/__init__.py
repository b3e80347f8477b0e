"""Clusters that cross many absorbed levels, by products with their blocks, and no decomposition."""

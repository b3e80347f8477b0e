"""The hat matrix as an operator, for dense, grouped and partitioned data."""

"""The rows are chosen, the levels are coded, and the design matrix is built."""

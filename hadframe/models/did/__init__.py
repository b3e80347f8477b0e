"""Difference in differences, by imputation."""

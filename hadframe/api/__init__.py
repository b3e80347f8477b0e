"""The functions that users call."""

from hadframe.api.instruments import iv
from hadframe.api.least_squares import check, ols

FUNCTIONS = (ols, iv, check)
"""Each takes a formula and data. The accessors offer all of them."""

__all__ = ["FUNCTIONS", "check", "iv", "ols"]

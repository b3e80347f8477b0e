"""The functions that users call."""

from hadframe.api.glm import logit, poisson
from hadframe.api.instruments import iv
from hadframe.api.least_squares import check, ols

FUNCTIONS = (ols, logit, poisson, iv, check)
"""Each takes a formula and data. The accessors offer all of them."""

__all__ = ["FUNCTIONS", "check", "iv", "logit", "ols", "poisson"]

"""The functions that users call."""

from hadframe.api.glm import logit, poisson
from hadframe.api.instruments import iv
from hadframe.api.least_squares import check, ols
from hadframe.api.staggered import did

FUNCTIONS = (ols, logit, poisson, iv, did, check)
"""Each takes a formula and data. The accessors offer all of them."""

__all__ = ["FUNCTIONS", "check", "did", "iv", "logit", "ols", "poisson"]

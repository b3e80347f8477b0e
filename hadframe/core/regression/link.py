"""The links between a linear predictor η and the mean μ of an outcome."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from hadframe.core.numerics.arrays import Array


class Link(NamedTuple):
    """η as a function of μ; and μ with its first two derivatives, as functions of η."""

    name: str
    of_mean: Callable[[Array], Array]
    mean: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    curvature: Callable[[Array], Array]


def _logit(mean: Array) -> Array:
    return np.asarray(scipy.special.logit(mean))


def _chance(predictor: Array) -> Array:
    return np.asarray(scipy.special.expit(predictor))


def _slope_of_chance(predictor: Array) -> Array:
    """Return μ(1 − μ), with all its digits at either end."""
    odds = np.exp(-np.abs(predictor))
    return np.asarray(odds / (1 + odds) ** 2)


def _curvature_of_chance(predictor: Array) -> Array:
    """Return μ(1 − μ)(1 − 2μ)."""
    return np.asarray(-_slope_of_chance(predictor) * np.tanh(predictor / 2))


def _exp(predictor: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.asarray(np.exp(predictor))


LOGIT = Link("logit", _logit, _chance, _slope_of_chance, _curvature_of_chance)
LOG = Link("log", np.log, _exp, _exp, _exp)

"""The table of methods. To add one, add a row."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from hadframe.core.arrays import Array
from hadframe.core.bootstrap import Bootstrap, pairs_draws, residual_draws, wild_draws
from hadframe.core.covariance.derived import Larger, Rescaled
from hadframe.core.covariance.protocol import Covariance, Estimator, Noise
from hadframe.core.covariance.row_estimators import (
    HADAMARD,
    WHITE,
    CrossFitted,
    Inflated,
    LeaveOneOut,
    Pooled,
    Unbiased,
)
from hadframe.errors import HadframeError, nearest


@dataclass(frozen=True, eq=False)
class Method:
    """An estimator of the variance, and the t distribution that its statistic is referred to.

    Attributes
    ----------
    df
        A function that gives all targets the same degrees of freedom, or else the estimator
        whose Satterthwaite degrees of freedom each target takes.
    at_leverage_one
        What becomes of a target that rests on a row fitted exactly: it has no variance, it keeps
        the customary one and is flagged, or it does not matter.
    may_be_negative
        Whether the variance can fall below zero, so that the method may need a fallback.
    """

    name: str
    estimator: Estimator
    df: Callable[[Noise], float] | Estimator
    at_leverage_one: Literal["undefined", "customary", "unaffected"]
    may_be_negative: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        return find_method, (self.name,)

    @property
    def resamples(self) -> bool:
        """Whether it is a bootstrap."""
        return isinstance(self.estimator, Bootstrap)

    def degrees(self, targets: Covariance, wanted: Array) -> Array:
        """Return the degrees of freedom of the targets, at least where they are ``wanted``."""
        if isinstance(self.df, Estimator):
            return targets.df(self.df, wanted)
        return np.full(len(targets), float(self.df(targets.noise)))

    def undefined(self, targets: Covariance) -> Array:
        """Say which targets have no variance under this method."""
        lacking: Array = targets.aliased | targets.unidentified(self.estimator)
        return lacking | targets.exposed if self.at_leverage_one == "undefined" else lacking


def _normal(noise: Noise) -> float:
    return np.inf


def _residual(noise: Noise) -> float:
    return noise.model.df_resid


# Each divisor of e² is a function of c = 1 − h, the rows n, the rank p and the largest leverage.
_HC1 = Inflated("hc1", lambda c, n, p, top: (n - p) / n)
_HC2 = Unbiased("hc2", lambda c, n, p, top: c)
_HC3 = LeaveOneOut("hc3", lambda c, n, p, top: c**2)
_HC4 = Inflated("hc4", lambda c, n, p, top: c ** np.minimum((1 - c) * n / p, 4))
_HC5 = Inflated(
    "hc5", lambda c, n, p, top: c ** (np.minimum((1 - c) * n / p, max(4, 0.7 * top * n / p)) / 2)
)

METHODS = {
    method.name: method
    for method in (
        Method("hadamard-t", HADAMARD, HADAMARD, "undefined", may_be_negative=True),
        Method("hadamard", HADAMARD, _normal, "undefined", may_be_negative=True),
        Method("hc0", WHITE, _normal, "customary"),
        Method("hc1", _HC1, _normal, "customary"),
        Method("hc2", _HC2, _normal, "undefined"),
        Method("hc3", _HC3, _normal, "undefined"),
        Method("hc4", _HC4, _normal, "undefined"),
        Method("hc5", _HC5, _normal, "undefined"),
        Method("hc2-bm", _HC2, _HC2, "undefined"),
        Method("hc3-t", Rescaled("hc3-t", _HC3), _HC3, "undefined"),
        Method("hadamard-max", Larger("hadamard-max", HADAMARD, _HC2), _HC3, "undefined"),
        Method("kss", CrossFitted("kss", _HC2.divisor), _normal, "undefined", may_be_negative=True),
        Method("classical", Pooled("classical"), _residual, "unaffected"),
        Method("pairs-bootstrap", Bootstrap("pairs", pairs_draws), _normal, "undefined"),
        Method("residual-bootstrap", Bootstrap("residual", residual_draws), _normal, "unaffected"),
        Method("wild-bootstrap", Bootstrap("wild", wild_draws), _normal, "undefined"),
    )
}
_PAPER_NAMES = {"white": "hc0", "mw": "hc2", "jackknife": "hc3"}


def find_method(name: object) -> Method:
    """Look a method up by any of its names, in any letter case."""
    key = name.strip().lower() if isinstance(name, str) else ""
    key = _PAPER_NAMES.get(key, key)
    if key not in METHODS:
        raise HadframeError(f"Unknown method {name!r}. {nearest(name, [*METHODS, *_PAPER_NAMES])}")
    return METHODS[key]


def find_methods(names: str | Iterable[str]) -> tuple[Method, ...]:
    """Look up one name or several, dropping repeats."""
    several = isinstance(names, Iterable) and not isinstance(names, str)
    methods = tuple(dict.fromkeys(map(find_method, names if several else [names])))
    if not methods:
        raise HadframeError("methods is empty. Name at least one, such as 'hadamard-t'.")
    return methods

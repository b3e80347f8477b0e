"""The variance estimators.

Each estimates the noise variances σ from the squared residuals, by a symmetric linear map, and
then Var(w'β̂) = s'σ̂. The leave-out estimator applies HC2's map to y∘e in place of e∘e.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hadframe.core.arrays import ratio
from hadframe.core.model import Model
from hadframe.core.projection.block import Rows
from hadframe.errors import HadframeError, nearest


def correct(model: Model, estimator: str, squares: Rows, count: int) -> Rows:
    """Map ``count`` vectors of squared residuals e² to noise variances σ̂."""
    inflation, df_resid = model.projection.nobs / model.df_resid, model.df_resid
    match estimator:
        case "hadamard":  # (Q∘Q)⁻¹ e²
            return model.solver(count).apply(squares, count)
        case "hc0":  # e²
            return squares
        case "hc1":  # e² n / (n − p)
            return lambda block: block.take(squares) * inflation
        case "hc2" | "kss":  # e² / (1 − h)
            return lambda block: block.take(squares) * ratio(1.0, block.complement)
        case "hc3":  # e² / (1 − h)²
            return lambda block: block.take(squares) * ratio(1.0, block.complement**2)
        case _:  # classical: Σe² / (n − p)
            mean = model.projection.total(lambda block: block.take(squares).sum(axis=1)) / df_resid
            return lambda block: np.repeat(mean[:, None], block.size, axis=1)


@dataclass(frozen=True)
class Method:
    """An estimator of the variance, and the distribution that its t statistic is referred to.

    Attributes
    ----------
    reference
        ``satterthwaite`` is t with df = (Σs)² / s'T⁻¹s for Hadamard, and (Σs)² / a'Ta with
        a = s / (1 − h) for HC2. ``residual`` is t with n − p.
    at_leverage_one
        What becomes of a target that rests on a row fitted exactly.
    """

    name: str
    estimator: str
    reference: Literal["normal", "satterthwaite", "residual", "bootstrap"]
    at_leverage_one: Literal["undefined", "customary", "unaffected"] = "undefined"

    @property
    def may_be_negative(self) -> bool:
        """Whether the estimate can fall below zero, so that the method may need a fallback."""
        return self.estimator in ("hadamard", "kss")


METHODS = {
    method.name: method
    for method in (
        Method("hadamard-t", "hadamard", "satterthwaite"),
        Method("hadamard", "hadamard", "normal"),
        Method("hc0", "hc0", "normal", "customary"),
        Method("hc1", "hc1", "normal", "customary"),
        Method("hc2", "hc2", "normal"),
        Method("hc3", "hc3", "normal"),
        Method("hc2-bm", "hc2", "satterthwaite"),
        Method("kss", "kss", "normal"),
        Method("classical", "classical", "residual", "unaffected"),
        Method("pairs-bootstrap", "pairs", "bootstrap"),
        Method("residual-bootstrap", "residual", "bootstrap", "unaffected"),
        Method("wild-bootstrap", "wild", "bootstrap"),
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

"""The one way to find degrees of freedom: bound them, accept the bounds, or else solve.

Satterthwaite gives a variance estimate v the df = 2 (E v)² / Var v. Estimators work with 1 / df,
the *inverse df*, since it is a sum of terms that can be bounded. See "Degrees of freedom" in
docs/methods.md.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, ratio
from hadframe.core.numerics.distributions import hotelling_critical, t_critical


class Bounds(NamedTuple):
    """Bounds on some inverse df, and the relative error in a critical value that they may leave."""

    lower: Array
    upper: Array
    tolerance: float = tolerances.CRITICAL_VALUE

    @classmethod
    def nearly_normal(cls, upper: Array, most: float) -> "Bounds":
        """Take a loose upper bound as the answer where it is under ``most``, and nowhere else."""
        return cls(upper, np.where(upper <= most, upper, np.inf))


class InverseDf(NamedTuple):
    """How an estimator finds the inverse df of ``size`` tests.

    Each function takes the positions of the tests that are still open. It returns a value for
    each; or (m, open) values, if the inverse df depends on the outcome.

    Attributes
    ----------
    solve
        Gives the exact inverse df.
    df_bounds
        Each gives bounds, or None where it does not apply. The cheapest comes first.
    constraints
        The number of constraints in each test.
    """

    size: int
    solve: Callable[[Array], Array]
    df_bounds: Sequence[Callable[[Array], Bounds | None]] = ()
    constraints: int = 1


def bound_or_solve(inverse_df: InverseDf) -> Array:
    """Return the degrees of freedom, (size,) or (m, size).

    Bounds are accepted if both give the same critical value. The fewer df are then reported, so
    that the error is on the safe side. Each outcome's bounds are judged by themselves.
    """
    values = np.full(inverse_df.size, np.nan)
    still_open = np.arange(inverse_df.size)
    for find_bounds in inverse_df.df_bounds:
        bounds = find_bounds(still_open) if len(still_open) else None
        if bounds is not None:
            accepted = np.where(_agree(bounds, inverse_df.constraints), bounds.upper, np.nan)
            values = _fill_gaps(values, still_open, accepted)
            still_open = np.flatnonzero(np.isnan(np.atleast_2d(values)).any(axis=0))
    if len(still_open):
        values = _fill_gaps(values, still_open, inverse_df.solve(still_open))
    return ratio(1.0, values, np.inf)


def _fill_gaps(values: Array, places: Array, new: Array) -> Array:
    """Put ``new`` values at these places of the last axis, wherever there is none yet."""
    if new.ndim > values.ndim:
        values = np.tile(values, (len(new), 1))
    known = values[..., places]
    values[..., places] = np.where(np.isnan(known), new, known)
    return values


def _agree(bounds: Bounds, constraints: int) -> Array:
    """Say where both bounds give the same 95% critical value."""
    widest = _critical_value(bounds.upper, constraints)
    narrowest = _critical_value(np.maximum(bounds.lower, 0.0), constraints)
    return np.asarray(np.isfinite(widest) & (widest <= narrowest * (1 + bounds.tolerance)))


def _critical_value(inverse_dfs: Array, constraints: int) -> Array:
    """Return that of |t|, or for several constraints that of the root of the Wald statistic."""
    df = ratio(1.0, inverse_dfs, np.inf)
    if constraints == 1:
        return t_critical(df, 0.05)
    return np.asarray(np.sqrt(hotelling_critical(df, constraints)))

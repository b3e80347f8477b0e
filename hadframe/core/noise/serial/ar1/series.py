"""A design as one series in time, if it is one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hadframe.core.noise.groupings import Timing
from hadframe.core.noise.serial.periods import Periods
from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.base import Projection
from hadframe.core.projection.needs import Need
from hadframe.errors import UnsupportedError
from hadframe.utils import limits

_LONGEST_USUAL_GAP = 50
"""Across this many steps, the largest ρ still leaves a correlation of 0.95."""

_WORKING_COPIES = 6
"""The copies of the basis that the fit of one outcome holds at once."""


class OneSeries(NamedTuple):
    """The rows of a design in the order of time.

    Attributes
    ----------
    basis : (p, n)
        Orthonormal vectors U that span the design.
    gaps : (n − 1,)
        The steps from each row to the next.
    """

    basis: Array
    gaps: Array

    @classmethod
    def of(cls, projection: Projection, periods: Periods, timing: Timing) -> OneSeries:
        """Read a design as one series, or refuse it."""
        _require_plain(projection, periods, timing)
        gaps = np.diff(timing.steps())
        gaps //= np.gcd.reduce(gaps)
        if (usual := np.median(gaps)) > _LONGEST_USUAL_GAP:
            raise UnsupportedError(
                "'ar1' needs times that are whole steps apart. The longest step that fits these "
                f"leaves {usual:,.0f} steps between most rows. Round the times to their step, as "
                "with .dt.round('h'), or use methods='ewc', which needs only their order."
            )
        what = f"'ar1' for {projection.nobs:,} rows and {projection.rank:,} columns"
        numbers = float(projection.nobs) * projection.rank
        limits.require_memory(_WORKING_COPIES * numbers, what, "Use methods='ewc'")
        if periods.groups is None:
            return cls(periods.basis, gaps)
        return cls(np.vstack([periods.basis, periods.groups.toarray()]), gaps)


def _require_plain(projection: Projection, periods: Periods, timing: Timing) -> None:
    if not projection.offers(Need.MEMORY):
        refused, other_cure = "a Dask DataFrame", ", or fit ddf.compute()"
    elif timing.has_weights:
        refused, other_cure = "weights", ""
    elif timing.has_fixed_effects:
        refused, other_cure = "fixed effects", ", or write a factor such as C(month) before the bar"
    elif not periods.single:
        refused, other_cure = "several rows in one period", ", or fit each series alone with by="
    else:
        return
    raise UnsupportedError(f"'ar1' does not take {refused}. Use methods='ewc'{other_cure}.")

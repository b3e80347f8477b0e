"""What the design alone says about a batch of targets: identification and degrees of freedom."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from hadframe.core import tolerances
from hadframe.core.arrays import BATCH, Array, ratio
from hadframe.core.covariance.satterthwaite import degrees_of_freedom
from hadframe.core.methods import correct
from hadframe.core.model import Model
from hadframe.core.projection.block import Block, Rows
from hadframe.core.projection.targets import Targets
from hadframe.threads import lazy


def exact_rows(block: Block) -> Array:
    """Return the indicator of the rows that are fitted exactly, (1, rows)."""
    return np.asarray(block.complement == 0, float)[None]


def leaks(probed: Array, size: Array | float = 1.0) -> Array:
    """Say where products with the two null probes, (2, ...), show a part in the null space."""
    return np.asarray(np.hypot(probed[0], probed[1]) > tolerances.IDENTIFIED * size)


class Estimands:
    """Targets on one design. Each fact is worked out on first use, for all outcomes alike.

    Attributes
    ----------
    unit, length
        The targets scaled to unit length, which keeps every tolerance free of units; their scale.
    aliased : (q,)
        Those that have no estimate.
    """

    def __init__(self, model: Model, targets: Targets, aliased: Array) -> None:
        self.model, self.aliased = model, aliased
        self.length = np.where(aliased, 0.0, targets.lengths())
        self.unit = targets.scale(ratio(1.0, self.length))
        self._df: dict[str, Array] = {}
        self._mapped: dict[str, Rows] = {}

    def __len__(self) -> int:
        return len(self.length)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_mapped": {}}

    def mapped(self, estimator: str) -> Rows:
        """Return the weights that give each unit target's variance from the squared residuals."""
        if estimator in self._mapped:
            return self._mapped[estimator]
        projection, weights = (
            self.model.projection,
            partial(Block.squared_influence, targets=self.unit),
        )
        mapped = correct(self.model, estimator, weights, len(self))
        if len(self) * projection.nobs <= BATCH:
            mapped = self._mapped[estimator] = projection.store(mapped)
        return mapped

    @lazy
    def exposed(self) -> Array:
        """Whether each rests on a row that is fitted exactly."""
        if not self.model.survey.n_exact:
            return np.zeros(len(self), bool)
        return np.asarray(
            self.model.projection.weigh(self.unit, exact_rows)[0] > tolerances.IDENTIFIED
        )

    @lazy
    def probed(self) -> Array:
        """(2, q): the inner products of each s with the probes of the null space of T."""
        probes = self.model.null_probes()
        if probes is None:
            return np.zeros((2, len(self)))
        return self.model.projection.weigh(self.unit, probes)

    @property
    def unidentified(self) -> Array:
        """Whether each lacks an unbiased variance, its s not being in the range of T."""
        return np.asarray(leaks(self.probed) | self.exposed)

    def undefined(self, estimator: str) -> Array:
        """Say where the estimator's variance does not exist."""
        if estimator == "hadamard":
            return np.asarray(self.aliased | self.unidentified)
        if estimator in ("hc0", "hc1", "classical", "residual"):
            return self.aliased
        return np.asarray(self.aliased | self.exposed)

    def df(self, estimator: str, wanted: Array) -> Array:
        """Return the Satterthwaite df, worked out at least where they are wanted and exist."""
        known = self._df.setdefault(estimator, np.full(len(self), np.nan))
        new = np.flatnonzero(
            wanted & np.isnan(known) & (self.length > 0) & ~self.undefined(estimator)
        )
        if len(new):
            known[new] = degrees_of_freedom(self.model, estimator, self.unit[new])
        return known

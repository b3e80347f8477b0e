"""Independent rows, in a design that offers only products with T.

Each product is costly. So for a few targets T a = s is solved once, and gives the variance a'e²
and the degrees of freedom 1 / s'a. That it converges at all proves the variance identified.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from hadframe import limits
from hadframe.core.estimators.protocol import Estimator, Noise
from hadframe.core.hadamard.operator import OperatorSolver
from hadframe.core.noise.clustering import confined_directions
from hadframe.core.noise.rows.independent import RowCovariance
from hadframe.core.noise.rows.row_estimators import HADAMARD, WHITE
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, dots, ratio
from hadframe.core.numerics.conjugate import Attempt
from hadframe.core.projection.block import Block
from hadframe.core.projection.needs import Need
from hadframe.core.projection.targets import Targets
from hadframe.core.regression import Regression
from hadframe.errors import ConvergenceError, LimitError, NeedsColumnsError

_FEW = 4
"""Up to this many targets, solving for each is no more work than for an outcome and two probes."""

_USUAL = 1e-9
"""The residual to which T a = s is solved, unless the noise is very uneven."""


class RowsByProducts(Noise):
    """The noise of the paper. The leverages are worked out only if a method needs them."""

    plain, unbiased = WHITE, HADAMARD

    def covariance(self, targets: Targets, aliased: Array | None = None) -> ProductCovariance:
        return ProductCovariance(self, targets, aliased)


class ProductCovariance(RowCovariance):
    """The same estimators as for any independent rows."""

    @property
    def _solver(self) -> OperatorSolver:
        solver = self.model.solver()
        assert isinstance(solver, OperatorSolver)
        return solver

    @property
    def _weights(self) -> Array:
        weights = partial(Block.squared_influence, targets=self.unit)
        return self.memo("weights", lambda: self.model.projection.gather(weights))

    def _solved(self, relative: float = _USUAL) -> Attempt:
        def solve() -> Attempt:
            limits.require_work(
                self._solver.cost(len(self)), "The Hadamard estimator", "Use 'hc1' or 'hc3'"
            )
            return self._solver.attempt(self._weights * ~self.exposed[:, None], relative)

        return self.memo(("solved", relative), solve)

    @property
    def exposed(self) -> Array:
        projection = self.model.projection

        def find() -> Array:
            if projection.offers(Need.CHEAP_LEVERAGES):
                return RowCovariance.exposed.func(self)
            rows = confined_directions(projection, np.arange(projection.nobs))[0]
            return np.asarray((self.unit.gram(rows) ** 2).sum(axis=1) > tolerances.IDENTIFIED)

        return self.memo(("exposed", projection.offers(Need.CHEAP_LEVERAGES)), find)

    def unidentified(self, estimator: Estimator) -> Array:
        if estimator is not HADAMARD or len(self) > _FEW or self.model.leverages.certified:
            return super().unidentified(estimator)
        return np.asarray((self._solved().residual > tolerances.IDENTIFIED) | self.exposed)

    def _satterthwaite(self, estimator: Estimator, which: Array) -> Array:
        if estimator is HADAMARD and len(self) <= _FEW:
            return ratio(1.0, dots(self._weights, self._solved().solution)[which], np.inf)
        try:
            return super()._satterthwaite(estimator, which)
        except LimitError as error:
            raise NeedsColumnsError(str(error)) from None

    def _hadamard(self, fit: Regression, white: Array) -> Array:
        """Solve just far enough for each variance to be right beside White's."""
        projection, solver = self.model.projection, self._solver
        squares = projection.gather(HADAMARD.squares(fit))
        size = np.linalg.norm(ratio(squares, solver.complement), axis=1)
        few = len(self) <= _FEW
        reach = np.linalg.norm(ratio(self._weights, solver.complement), axis=1) if few else 1.0
        wanted = ~self.unidentified(HADAMARD) & (white > fit.rounding[:, None])
        allowed = ratio(tolerances.VARIANCE * white, 10 * size[:, None] * reach, np.inf)
        needed = float(allowed.min(where=wanted, initial=1.0))
        if few:
            found = self._solved(_USUAL if needed >= _USUAL else tolerances.EPSILON)
            reached = found.residual.max(where=wanted.any(axis=0), initial=0.0)
            variances = squares @ found.solution.T
        else:
            found = solver.attempt(squares, np.clip(needed, tolerances.EPSILON, tolerances.SOLVE))
            reached, variances = (
                found.residual.max(),
                projection.variances(self.unit, found.solution),
            )
        if max(reached, tolerances.EPSILON) > 10 * needed:
            raise ConvergenceError(
                "The noise of some rows is so much larger than that of others that the variances "
                f"cannot all be found to a relative error of {tolerances.VARIANCE:g}. Use "
                "'hc2-bm', "
                "or fit the noisy and the quiet groups apart."
            )
        return np.asarray(variances)

    def variances(self, fit: Regression, estimators: Sequence[Estimator]) -> list[Array]:
        if HADAMARD not in estimators:
            return super().variances(fit, estimators)
        others = list(dict.fromkeys([WHITE, *(one for one in estimators if one is not HADAMARD)]))
        self.model.leverages  # noqa: B018 - so that the leverages are refused at once, or are known
        found = dict[Estimator, Array](zip(others, super().variances(fit, others), strict=True))
        found[HADAMARD] = self._hadamard(fit, found[WHITE])
        return [found[one] for one in estimators]

"""Independent rows, in a design that offers only products with T.

Each product is costly. So for a few targets T a = s is solved once, and gives the variance a'e²
and the degrees of freedom 1 / s'a. That it converges at all proves the variance identified.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from hadframe.core.covariance.df_bounds import InverseDf
from hadframe.core.covariance.protocol import Estimator
from hadframe.core.hadamard.operator import OperatorSolver
from hadframe.core.noise.clustering import confined_directions
from hadframe.core.noise.groupings import Groupings
from hadframe.core.noise.rows.estimators import HADAMARD, WHITE
from hadframe.core.noise.rows.independent import IndependentRows, RowCovariance, RowNoise
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, dots, ratio
from hadframe.core.numerics.conjugate import Attempt
from hadframe.core.projection.block import Block
from hadframe.core.projection.needs import Need
from hadframe.core.projection.targets import Targets
from hadframe.core.regression.factored import FactoredDesign
from hadframe.core.regression.least_squares import Regression
from hadframe.errors import ConvergenceError
from hadframe.utils import limits

_FEW = 4
"""Up to this many targets, solving for each is no more work than for an outcome and two probes."""

_MARGIN = 10
"""The solver is asked for a residual this many times smaller than it must reach."""


def row_noise(factored: FactoredDesign, groupings: Groupings) -> RowNoise:
    """Return the first way of treating independent rows whose needs the design meets."""
    if factored.projection.offers(IndependentRows.needs):
        return IndependentRows(factored)
    return RowsByProducts(factored)


class RowsByProducts(RowNoise):
    """Independent rows. The leverages are worked out only if a method needs them."""

    def offers(self, needs: Need) -> bool:
        projection = self.factored.projection
        if not projection.offers(Need.LEVERAGES):  # then no columns would bring T within reach
            return projection.offers(needs & ~Need.PRODUCTS_WITH_T)
        if Need.NULLITY not in needs:
            return projection.offers(needs)
        # Products can find a null space, but cannot count it.
        if not projection.offers(needs | Need.PRODUCTS_WITH_T):
            return False
        return self.factored.system.solver().probes is None

    def covariance(self, targets: Targets, aliased: Array | None = None) -> ProductCovariance:
        return ProductCovariance(self, targets, aliased)


class ProductCovariance(RowCovariance):
    """The same estimators as for any independent rows."""

    @property
    def _solver(self) -> OperatorSolver:
        solver = self.factored.system.solver()
        assert isinstance(solver, OperatorSolver)
        return solver

    @property
    def _are_few(self) -> bool:
        return len(self) <= _FEW

    @property
    def _weights(self) -> Array:
        """s, (q, n)."""
        weights = partial(Block.squared_influence, targets=self.unit)
        return self.memo("weights", lambda: self.factored.projection.gather(weights))

    def _solved(self, relative: float = tolerances.SOLVE_EACH_TARGET) -> Attempt:
        """Solve T a = s for each target that is not exposed."""

        def solve() -> Attempt:
            work = self._solver.cost(len(self))
            limits.require_work(
                work, "The Hadamard estimator", limits.cheaper_method("Use 'hc1' or 'hc3'")
            )
            weights = np.where(self.has_leverage_one[:, None], 0.0, self._weights)
            return self._solver.attempt(weights, relative)

        return self.memo(("solved", relative), solve)

    @property
    def has_leverage_one(self) -> Array:
        projection = self.factored.projection
        has_leverages = projection.offers(Need.CHEAP_LEVERAGES)

        def find() -> Array:
            if has_leverages:
                return RowCovariance.has_leverage_one.func(self)
            rows, _ = confined_directions(projection, np.arange(projection.nobs))
            return np.asarray((self.unit.gram(rows) ** 2).sum(axis=1) > tolerances.IDENTIFIED)

        return self.memo(("exposed", has_leverages), find)

    def unidentified(self, estimator: Estimator) -> Array:
        if estimator is not HADAMARD or not self._are_few or self.factored.leverages.certified:
            return super().unidentified(estimator)
        return np.asarray((self._solved().residual > tolerances.IDENTIFIED) | self.has_leverage_one)

    def trace_is_identified(self) -> bool:
        if self._are_few:  # each is solved for alone, so one that is not identified has no value
            return not self.unidentified(HADAMARD).any()
        return super().trace_is_identified()

    def _inverse_df(self, estimator: Estimator, which: Array) -> InverseDf:
        if estimator is not HADAMARD or not self._are_few:
            return super()._inverse_df(estimator, which)
        inverse_dfs = dots(self._weights, self._solved().solution)[which]
        return InverseDf(len(which), inverse_dfs.take)

    def _needed_residual(self, squares: Array, white: Array, wanted: Array) -> float:
        """Return the relative residual that makes each variance right beside White's.

        A residual r moves a variance by at most ‖e² / (1 − h)‖ ‖s / (1 − h)‖ r.
        """
        complement = self._solver.complement
        reach = np.linalg.norm(ratio(squares, complement), axis=1)[:, None]
        if self._are_few:
            reach = reach * np.linalg.norm(ratio(self._weights, complement), axis=1)
        allowed = ratio(tolerances.VARIANCE * white, _MARGIN * reach, np.inf)
        return float(allowed.min(where=wanted, initial=1.0))

    def _hadamard(self, fit: Regression, white: Array) -> Array:
        """Return the (m, q) Hadamard variances, solving just as far as they need."""
        projection = self.factored.projection
        squares = projection.gather(HADAMARD.squares(fit))
        wanted = ~self.unidentified(HADAMARD) & (white > fit.negligible_variance[:, None])
        needed = self._needed_residual(squares, white, wanted)
        if self._are_few:
            usual = tolerances.SOLVE_EACH_TARGET
            solved = self._solved(usual if needed >= usual else tolerances.EPSILON)
            reached = solved.residual.max(where=wanted.any(axis=0), initial=0.0)
            variances = squares @ solved.solution.T
        else:
            relative = np.clip(needed, tolerances.EPSILON, tolerances.SOLVE)
            solved = self._solver.attempt(squares, relative)
            reached = solved.residual.max()
            variances = projection.variances(self.unit, solved.solution)
        if max(reached, tolerances.EPSILON) > _MARGIN * needed:
            raise ConvergenceError(
                "The noise of some rows is so much larger than that of others that the variances "
                f"cannot all be found to a relative error of {tolerances.VARIANCE:g}. Use "
                "'hc2-bm', or fit the noisy and the quiet groups apart."
            )
        return np.asarray(variances)

    def variances(self, fit: Regression, estimators: Sequence[Estimator]) -> list[Array]:
        if HADAMARD not in estimators:
            return super().variances(fit, estimators)
        others = list(dict.fromkeys([WHITE, *(one for one in estimators if one is not HADAMARD)]))
        self.factored.leverages  # noqa: B018 - so that the leverages are refused at once, or are known
        variances = dict[Estimator, Array](zip(others, super().variances(fit, others), strict=True))
        variances[HADAMARD] = self._hadamard(fit, variances[WHITE])
        return [variances[estimator] for estimator in estimators]

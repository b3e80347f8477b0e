"""The variances and the df of a few targets c, from the arrows C of ``arrows``.

A sandwich's score in a cluster is c'(I − C)^−power ε, where ε holds the scores of the residuals.
The vector t of ``inverse_df`` is C (I − C)^−power c.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from hadframe.core.covariance.df_bounds import Bounds, InverseDf
from hadframe.core.noise.clusters.estimators import CR2
from hadframe.core.noise.clusters.inverse_df import CURE, between_clusters, pair_sums
from hadframe.core.noise.clusters.series.arrows import Arrows
from hadframe.core.noise.clusters.series.crossing import CrossingBlocks
from hadframe.core.noise.clusters.series.hadamard import Response, SeriesSystem
from hadframe.core.noise.clusters.series.welch import welch_bracket
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, ratio
from hadframe.core.regression.least_squares import Regression
from hadframe.utils import limits
from hadframe.utils.caching import lazy
from hadframe.utils.progress import track

_WELCH_WORK = 2
"""Welch's bounds take about this many times the other work on a target, for each outcome."""


def residual_scores(blocks: CrossingBlocks, fit: Regression) -> Iterator[Array]:
    """Yield ε for runs of the outcomes, (m, G, K)."""
    residual = blocks.clustering.rows.residual(fit)
    return (blocks.scores(residual[run]) for run in blocks.runs(len(fit)))


def target_scores(
    blocks: CrossingBlocks, fit: Regression, targets: Array, powers: Sequence[float]
) -> Array:
    """Return the sandwiches' scores, (powers, m, G, q), for (q, K) targets."""
    parts = [
        [blocks.inflated(scores, power) @ targets.T for power in powers]
        for scores in residual_scores(blocks, fit)
    ]
    return np.concatenate(parts, axis=1)


class SeriesTargets:
    """Some (q, K) targets. ``system`` is None if their Hadamard variances need the eigenbasis."""

    def __init__(self, blocks: CrossingBlocks, targets: Array) -> None:
        self._blocks = blocks
        self._targets = targets
        self.system = SeriesSystem.of(blocks)

    def work(self, outcomes: int, *, solves: bool) -> float | None:
        """Estimate the operations of a fit; None if it ``solves`` a system that is out of reach."""
        work = self._blocks.shapes.series_work(len(self._targets) + outcomes)
        if not solves:
            return work
        return None if self.system is None else work + self.system.work(outcomes)

    def sandwiches(self, fit: Regression, powers: Sequence[float]) -> Array:
        """Return their variances, (powers, m, q)."""
        scores = target_scores(self._blocks, fit, self._targets, powers)
        return np.asarray((scores**2).sum(axis=2))

    def sandwich_matrix(self, fit: Regression, power: float) -> Array:
        """Return a covariance, (m, q, q)."""
        (scores,) = target_scores(self._blocks, fit, self._targets, [power])
        return np.asarray(scores.swapaxes(1, 2) @ scores)

    def _weighted(self, targets: Array, power: float) -> Array:
        """Return C (I − C)^−power c in each cluster, (q, G, K)."""

        def of_batch(batch: Arrows, vectors: Array) -> Array:
            return batch.inflated(batch.times(vectors), power)

        return self._blocks.apply(of_batch, self._blocks.in_each(targets))

    def mean_matrix(self, power: float) -> Array:
        """Return a sandwich's mean under unit noise, Σ c'C (I − C)^(1 − 2 power) c, (q, q)."""
        targets = self._targets
        runs = self._blocks.runs(len(targets))
        sums = [self._weighted(targets[run], 2 * power - 1).sum(axis=1) for run in runs]
        return np.asarray(np.vstack(sums) @ targets.T)

    def sandwich_inverse_df(self, sets: Array, power: float, mean: Array) -> InverseDf:
        """Say how to find 1 / df of CR2 or CR3 for (sets, q, K) targets, with this ``mean``."""
        size = sets.shape[1]
        shapes = self._blocks.shapes
        apart = np.full(shapes.count, shapes.count <= size * shapes.width)

        def of_set(targets: Array) -> float:
            own = self._weighted(targets, 2 * power - 1).swapaxes(0, 1)
            within = pair_sums(own, targets).sum()
            t = self._weighted(targets, power).swapaxes(0, 1)
            return float(within + between_clusters(t[None], apart)[0])

        def solve(which: Array) -> Array:
            each_pair = 2.0 * shapes.count * shapes.width * min(shapes.count, shapes.width)
            what = f"The degrees of freedom of {len(which) * size:,} estimates"
            limits.require_work(len(which) * size**2 * each_pair, what, CURE)
            sums = np.array([of_set(sets[one]) for one in track(which, "degrees of freedom")])
            return np.asarray(sums / (size * (size + 1) / 2 * mean[which] ** 2))

        return InverseDf(len(sets), solve, constraints=size)

    @lazy
    def _responses(self) -> list[Response]:
        assert self.system is not None
        return [self.system.response(target) for target in self._targets]

    def _solved(
        self,
        fit: Regression,
        plain: Array,
        sensitivity: Array | float,
        read: Callable[[Array, Array], Array],
    ) -> Array | None:
        """Stack what is ``read`` from each outcome's R and M.

        An error in M moves each variance by its ``sensitivity`` times as much. M is solved until
        that is small beside CR0's (m, q) ``plain`` variances. The answer is None where rounding
        may not allow it, as where some clusters are far the noisiest.
        """
        system = self.system
        assert system is not None

        def find_right_sides() -> list[Array]:
            runs = residual_scores(self._blocks, fit)
            return [system.right_side(scores) for run in runs for scores in run]

        right_sides = fit.memo("series right sides", find_right_sides)
        sizes = np.array([np.linalg.norm(right_side) for right_side in right_sides])
        is_wanted = plain > fit.negligible_variance[:, None]
        allowed = np.where(
            is_wanted, tolerances.VARIANCE * ratio(plain, sizes[:, None], 1.0), np.inf
        )
        if (allowed < tolerances.SOLVE).any():
            return None
        relative = ratio(allowed, sensitivity, 1.0).min(axis=1, initial=1.0)
        # Whole powers of two let later targets share a solve, whatever was asked before them.
        precisions = 2 ** np.floor(np.log2(relative))
        values = []
        for outcome, right_side in enumerate(right_sides):
            solve = partial(system.solve, right_side, precisions[outcome])
            meat = fit.memo(("series meat", outcome, precisions[outcome]), solve)
            values.append(read(right_side, meat))
        return np.array(values)

    def hadamard_variances(self, fit: Regression, plain: Array) -> Array | None:
        """Return them, (m, q), given those of CR0; or None if the series cannot."""
        if self.system is None:
            return None
        responses = self._responses
        sensitivity = np.array([response.sensitivity for response in responses])

        def read(right_side: Array, meat: Array) -> Array:
            return np.array([response.variance(right_side, meat) for response in responses])

        return self._solved(fit, plain, sensitivity, read)

    def hadamard_matrix(self, fit: Regression, plain: Array) -> Array | None:
        """Return the covariance, (m, q, q); or None if the series cannot."""
        if self.system is None:
            return None
        return self._solved(fit, plain, 1.0, lambda _, meat: self._targets @ meat @ self._targets.T)

    def hadamard_inverse_df(self, chosen: Array) -> InverseDf:
        """Say how to find 1 / df of the Hadamard estimator, for the ``chosen`` targets."""
        system = self.system
        assert system is not None
        responses = [self._responses[one] for one in chosen]

        def by_norm(which: Array) -> Bounds:
            """⟨X, (I + F)⁻¹X⟩ is between ‖X‖² / (1 + ‖F‖) and ‖X‖²."""
            ends = []
            for response in (responses[one] for one in which):
                square = float(np.vdot(response.across, response.across))
                forms = square, square / (1 + system.norm)
                ends.append([response.inverse_df(form) for form in forms])
            return Bounds(*np.transpose(ends))

        def of_response(response: Response) -> float:
            solved = system.solve(response.across, tolerances.SOLVE_FORM)
            return response.inverse_df(float(np.vdot(response.across, solved)))

        def solve(which: Array) -> Array:
            return np.array([of_response(responses[one]) for one in which])

        return InverseDf(len(chosen), solve, [by_norm])

    def welch_bounds(self, fit: Regression, chosen: Array) -> Bounds | None:
        """Bound Welch's inverse df, (m, chosen), unless the variances need the eigenbasis."""
        if self.system is None:
            return None
        blocks = self._blocks
        work = _WELCH_WORK * len(fit) * blocks.shapes.series_work(len(chosen))
        limits.require_work(work, f"Welch's degrees of freedom of {len(chosen):,} estimates", CURE)
        runs = (blocks.inflated(scores, CR2.power) for scores in residual_scores(blocks, fit))
        of_outcomes = (scores for run in runs for scores in run)
        scales = ratio(1.0, np.sqrt(fit.pooled_variance))
        brackets = [
            welch_bracket(blocks, scores * scale, self._targets[chosen])
            for scores, scale in zip(of_outcomes, scales, strict=True)
        ]
        lower, upper = np.stack(brackets, axis=1)
        return Bounds(lower, upper, tolerances.CRITICAL_VALUE_AT_SCALE)

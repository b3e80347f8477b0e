"""How the variance of a target moves with its value. See "hadamard-wilson" in docs/methods.md.

If a target of unit length were larger by δ, its variance would be V + Aδ − Bδ², where

    A = Σ r g³,    B = τ Σ g⁴,    r = c κ / √w.

κ is the slope of a row's variance in its mean, and τ is 1 for an outcome of two values. The
formulas here take the rows on the last axis, and so serve a block of rows and a batch of designs.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, add_up, batches, dots, inner, ratio
from hadframe.core.projection.block import Block, Rows
from hadframe.core.projection.powers import power_sums
from hadframe.core.projection.targets import Targets
from hadframe.core.regression.least_squares import Regression


class VarianceCurve(NamedTuple):
    """A and B, (m, q)."""

    slope: Array
    curvature: Array


def known_slopes(two_values: Array, fitted: Array, root: Array) -> Array:
    """Return r = √w (a + b − 2μ̂), (m, rows), from weighted fitted values, with μ̂ cut to [a, b]."""
    low, high = two_values[:, :1] * root, two_values[:, 1:] * root
    return np.asarray(low + high - 2 * np.clip(fitted, low, high))


def pooled_shares(root: Array, *, sampling: bool) -> Array:
    """Return r / κ for a pooled slope: √w under sampling weights, and otherwise 1 / √w."""
    return root if sampling else ratio(1.0, root)


class ResidualMoments(NamedTuple):
    """The sums over the rows from which the slope is pooled, where q = 1 − h."""

    third: Array
    second: Array
    cubed_complement: Array
    complement: Array

    @classmethod
    def of(
        cls, residual: Array, root: Array, complement: Array, *, sampling: bool
    ) -> "ResidualMoments":
        """Sum √w e³, e², q³ and q; or under sampling weights, the powers of e / √w."""
        if sampling:
            residual = residual * ratio(1.0, root)
        squares = residual * residual
        third = dots(squares, residual if sampling else residual * root)
        cubed = dots(complement * complement, complement)
        return cls(third, squares.sum(axis=-1), cubed, complement.sum(axis=-1))

    @property
    def slope(self) -> Array:
        """κ, (m,): the third moment over the second."""
        return ratio(self.third / self.cubed_complement, self.second / self.complement)


@dataclass(frozen=True)
class _RowSlopes:
    """The slopes of m outcomes on one design. It holds nothing that grows with n on Dask."""

    two_values: Array
    coordinates: Array
    residual: Rows
    sampling: bool

    @classmethod
    def of(cls, fit: Regression, *, sampling: bool) -> "_RowSlopes":
        return cls(fit.two_values, fit.coordinates, fit.residual, sampling)

    @property
    def are_known(self) -> Array:
        return ~np.isnan(self.two_values[:, 0])

    def multipliers(self, block: Block) -> Array:
        """Return a row of r / κ for all pooled slopes, and then r for each known one."""
        known = self.are_known
        fitted = block.expand(self.coordinates[known])
        return np.vstack(
            [
                pooled_shares(block.constant, sampling=self.sampling),
                known_slopes(self.two_values[known], fitted, block.constant),
            ]
        )

    def moments(self, block: Block) -> tuple[Array, ...]:
        residual = block.take(self.residual)
        return tuple(
            ResidualMoments.of(residual, block.constant, block.complement, sampling=self.sampling)
        )

    def curve(self, moments: tuple[Array, ...], third: Array, fourth: Array) -> VarianceCurve:
        """Return A and B, from the sums of g³ times each row of ``multipliers``, and of g⁴."""
        known = self.are_known
        slope = np.outer(ResidualMoments(*moments).slope, third[0])
        slope[known] = third[1:]
        return VarianceCurve(slope, np.outer(known, fourth))


def variance_curve(fit: Regression, targets: Targets, *, sampling: bool) -> VarianceCurve:
    """Return the curves of some unit targets, in one pass over the rows."""
    projection = fit.factored.projection
    slopes = _RowSlopes.of(fit, sampling=sampling)
    sums = power_sums(projection, targets, slopes.multipliers, 1 + int(slopes.are_known.sum()))
    moments, terms = projection.total(lambda block: (slopes.moments(block), sums.terms(block)))
    powers = sums.finish(projection, terms)
    return slopes.curve(moments, powers.third, powers.fourth)


def curve_of_influence(fit: Regression, influence: Array, *, sampling: bool) -> VarianceCurve:
    """Return the curves of (q, n) influence vectors of unit length, which may be any at all."""
    slopes = _RowSlopes.of(fit, sampling=sampling)

    def of_block(block: Block) -> tuple[tuple[Array, ...], Array, Array]:
        g = block.take(influence)
        squares = g * g
        third = inner(slopes.multipliers(block), squares * g)
        return slopes.moments(block), third, dots(squares, squares)

    return slopes.curve(*fit.factored.projection.total(of_block))


def change_in_trace(fit: Regression, targets: Targets, shifts: Array, *, sampling: bool) -> Array:
    """Return the change in the summed variances of orthonormal targets that rise by (m, q) shifts.

    It is Σ s (r x − τ x²), (m,), where s sums g∘g over the targets, and x = G shifts.
    """
    slopes = _RowSlopes.of(fit, sampling=sampling)
    known = slopes.are_known

    def of_block(block: Block) -> tuple[tuple[Array, ...], Array, Array]:
        def of_run(run: slice) -> tuple[Array, Array]:
            influence = block.influence(targets[run])
            return np.square(influence).sum(axis=0), shifts[:, run] @ influence

        squares, moves = add_up(map(of_run, batches(len(targets), block.size)))
        multipliers = slopes.multipliers(block)
        of_known = (moves[known] * (multipliers[1:] - moves[known])) @ squares
        return slopes.moments(block), moves @ (squares * multipliers[0]), of_known

    moments, of_pooled, of_known = fit.factored.projection.total(of_block)
    change = ResidualMoments(*moments).slope * of_pooled
    change[known] = of_known
    return np.asarray(change)


def inward_signs(fit: Regression, targets: Targets) -> Array:
    """Say which way each unit target must move, (m, q), if its rows are at the outcome's extremes.

    That is 1 for the mean of a group with no events, and −1 for one with nothing else. It is 0
    where neither way takes all the rows inwards, as for the difference of two such groups.
    """
    projection = fit.factored.projection
    fitted, residual = fit.fitted, fit.residual

    def outcomes(block: Block) -> Array:
        return np.asarray((fitted(block) + block.take(residual)) / block.constant)

    def extremes(block: Block) -> Array:
        values = outcomes(block)
        return np.column_stack([values.min(axis=1), values.max(axis=1)])

    ends = np.hstack(projection.map(extremes))
    low, high = ends.min(axis=1, keepdims=True), ends.max(axis=1, keepdims=True)
    is_constant = np.isnan(fit.r_squared)[:, None]
    near = np.where(is_constant, 0.0, tolerances.SAME_VALUE * (high - low))

    def of_block(block: Block) -> Array:
        values = outcomes(block)
        signs = 1.0 * (np.abs(values - low) < near) - (np.abs(values - high) < near)
        influences = (block.influence(targets[run]) for run in batches(len(targets), block.size))
        return np.hstack([inner(signs, one * np.abs(one)) for one in influences])

    share = projection.total(of_block)  # of Σg², which is one
    return np.where(np.abs(share) > 1 - tolerances.IDENTIFIED, np.sign(share), 0.0)

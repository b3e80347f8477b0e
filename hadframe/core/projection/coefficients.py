"""From the coordinates of a projection back to the coefficients of the design's own columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.basis import Basis
from hadframe.core.projection.local_basis import LocalBasis
from hadframe.core.projection.targets import Targets


@dataclass(frozen=True)
class Coefficients:
    """The P coefficients of a design: those of its p built columns, then one for each group.

    Attributes
    ----------
    targets
        Each coefficient as a target; zero where it is aliased.
    aliased : (P,)
        Whether the column is a combination of earlier ones.
    null : (aliased, P)
        The combinations of columns that vanish, each with a one at its aliased column.
    length : (P,)
        The length of each weighted column.
    """

    targets: Targets
    aliased: Array
    null: Array
    length: Array

    def estimable(self, weights: Array | sparse.csr_array, total_weight: float) -> Array:
        """Say which rows of an (r, P) matrix mean the same whichever columns are dropped."""
        typical = self.length[self.aliased] / np.sqrt(total_weight)
        size = abs(weights) @ np.abs(self.null.T) + typical
        return np.asarray((np.abs(weights @ self.null.T) <= 10 * tolerances.ALIASED * size).all(1))


def _slopes(basis: Basis) -> tuple[Array, Array]:
    slopes = np.zeros((len(basis.length), len(basis.kept)))
    slopes[basis.kept] = basis.transform.T
    aliased = np.ones(len(slopes), bool)
    aliased[basis.kept] = False
    return slopes, aliased


def _clean_sum(first: Array, second: Array, size: Array | None = None) -> Array:
    """Add, and make exactly zero whatever cancels to rounding."""
    total = first + second
    size = np.abs(first) + np.abs(second) if size is None else size
    return np.where(np.abs(total) <= 100 * tolerances.CANCELLED * size, 0.0, total)


def dense_coefficients(basis: Basis, shift: Array) -> Coefficients:
    """Undo the shift of the columns, all of which falls on the intercept."""
    slopes, aliased = _slopes(basis)
    null = basis.null.copy()
    if shift.any():
        slopes[0] -= shift @ slopes
        size = np.abs(null) @ (basis.length / basis.length[0])
        null[:, 0] = _clean_sum(null[:, 0], -null @ shift, size)
    return Coefficients(Targets(slopes), aliased, null, basis.length)


def grouped_coefficients(
    basis: Basis, means: Array, mass: Array, priority: Array | None
) -> Coefficients:
    """Append each group's effect: its mean outcome, less what the slopes make of its means.

    The factorisation takes the groups first. ``priority`` is the place that each of the P columns
    has in the formula instead, so that the same columns are aliased as if all had been built.
    """
    slopes, aliased = _slopes(basis)
    width, count = len(slopes), len(mass)
    starts = np.concatenate([np.zeros(width, int), np.arange(count + 1)])
    effects = sparse.csr_array((mass**-0.5, np.arange(count), starts), (width + count, count))
    targets = Targets(np.vstack([slopes, -means @ slopes]), effects)
    size = np.abs(basis.null) @ (np.abs(means) + basis.length / np.sqrt(mass.sum())).T
    null = np.hstack([basis.null, _clean_sum(np.zeros(1), -basis.null @ means.T, size)])
    aliased = np.concatenate([aliased, np.zeros(count, bool)])
    length = np.concatenate([basis.length, np.sqrt(mass)])
    if priority is None or not len(null):
        return Coefficients(targets, aliased, null, length)

    return _in_priority(targets, null, priority, length)


def _in_priority(targets: Targets, null: Array, priority: Array, length: Array) -> Coefficients:
    """Restate coefficients so that the aliased ones are those that come last in ``priority``."""
    pivots, null = _reduce_from_the_end(null, priority, length)
    chosen = sparse.eye(len(length), format="csr")[pivots]
    restated = sparse.csr_array(sparse.eye(len(length)) - sparse.csr_array(null.T) @ chosen)
    restated.eliminate_zeros()
    aliased = np.isin(np.arange(len(length)), pivots)
    return Coefficients(targets.combine(restated), aliased, null[np.argsort(pivots)], length)


def _reduce_from_the_end(null: Array, priority: Array, length: Array) -> tuple[Array, Array]:
    """Bring null vectors to reduced echelon form, with each pivot as late as it can be."""
    pivots = np.empty(len(null), int)
    for step in range(len(null)):
        live = np.flatnonzero(null[step:].any(axis=0))
        pivot = pivots[step] = live[np.argmax(priority[live])]
        scaled = np.abs(null[step:]) * np.where(length > 0, length, 1.0)
        best = step + int(np.argmax(scaled[:, pivot] / scaled.max(axis=1)))
        null[[step, best]] = null[[best, step]]
        row = null[step] / null[step, pivot]
        touched = np.flatnonzero(null[:, pivot])
        null[touched] = _clean_sum(null[touched], -np.outer(null[touched, pivot], row))
        null[step] = row
    return pivots, null


def sloped_coefficients(
    basis: Basis, local: LocalBasis, overlap: Array, restate: Any, length: Array
) -> Coefficients:
    """Return the coefficients of a design whose columns are shared ones and each group's own.

    ``overlap`` (p, b G) is the shared columns on the groups' vectors. The sparse ``restate`` takes
    the shared coefficients and then each group's to those of the design's own columns.
    """
    slopes, _ = _slopes(basis)
    count, size, _ = local.triangle.shape
    dead = ~local.live.T
    inverse = np.linalg.inv(local.triangle + dead[:, :, None] * np.eye(size))
    group, row, column = np.indices(inverse.shape).reshape(3, -1)
    whole = sparse.csr_array((inverse.ravel(), (row * count + group, column * count + group)))
    solve = sparse.csr_array(whole.multiply(local.live.ravel()))
    means = solve @ overlap.T
    effects = sparse.vstack([sparse.csr_array((len(slopes), count * size)), solve])
    targets = Targets(np.vstack([slopes, -means @ slopes]), effects).combine(restate)
    terms = (
        np.abs(basis.null)
        @ (abs(solve) @ (np.abs(overlap) + basis.length[:, None] / np.sqrt(count)).T).T
    )
    within = whole[:, np.flatnonzero(~local.live.ravel())].T.toarray()
    null = np.vstack(
        [
            np.hstack([basis.null, _clean_sum(np.zeros(1), -basis.null @ means.T, terms)]),
            np.hstack([np.zeros((len(within), len(slopes))), within]),
        ]
    )
    null = _clean_sum(np.zeros(1), null @ restate.T, np.abs(null) @ abs(restate).T)
    return _in_priority(targets, null, np.arange(len(length)), length)

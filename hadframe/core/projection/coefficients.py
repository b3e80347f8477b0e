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
        """Say which rows of an (r, P) matrix mean the same whichever columns are dropped.

        They are those that are orthogonal to every null vector.
        """
        typical = self.length[self.aliased] / np.sqrt(total_weight)
        term_sizes = abs(weights) @ np.abs(self.null.T) + typical
        is_orthogonal = np.abs(weights @ self.null.T) <= tolerances.ESTIMABLE * term_sizes
        return np.asarray(is_orthogonal.all(axis=1))


def _slopes(basis: Basis) -> Array:
    """Return the (p, k) matrix that takes coordinates on U to the built columns' coefficients."""
    slopes = np.zeros((len(basis.length), len(basis.kept)))
    slopes[basis.kept] = basis.transform.T
    return slopes


def _is_aliased(basis: Basis) -> Array:
    """Say which of the p built columns were dropped."""
    aliased = np.ones(len(basis.length), bool)
    aliased[basis.kept] = False
    return aliased


def without_rounding(sums: Array, term_sizes: Array) -> Array:
    """Make exactly zero each sum whose terms, of these sizes, cancel to rounding."""
    return np.where(np.abs(sums) <= tolerances.CANCELLED_IN_NULL * term_sizes, 0.0, sums)


def dense_coefficients(basis: Basis, shift: Array) -> Coefficients:
    """Undo the (p,) shift of the columns, all of which falls on the intercept: β₀ − shift'β."""
    slopes = _slopes(basis)
    null = basis.null.copy()
    if shift.any():
        slopes[0] -= shift @ slopes
        term_sizes = np.abs(null) @ (basis.length / basis.length[0])
        null[:, 0] = without_rounding(null[:, 0] - null @ shift, term_sizes)
    return Coefficients(Targets(slopes), _is_aliased(basis), null, basis.length)


def grouped_coefficients(
    basis: Basis, means: Array, mass: Array, priority: Array | None
) -> Coefficients:
    """Append each group's effect: its mean outcome, less what the slopes make of its means.

    Group j has the effect (D y)ⱼ / √massⱼ − meansⱼ'β, for (G, p) ``means`` and (G,) ``mass``.

    The factorisation takes the groups first. ``priority`` is the place that each of the P columns
    has in the formula instead, so that the same columns are aliased as if all had been built.
    """
    slopes = _slopes(basis)
    n_built = len(slopes)
    n_groups = len(mass)
    row_starts = np.concatenate([np.zeros(n_built, int), np.arange(n_groups + 1)])
    on_groups = sparse.csr_array(
        (mass**-0.5, np.arange(n_groups), row_starts), (n_built + n_groups, n_groups)
    )
    targets = Targets(np.vstack([slopes, -means @ slopes]), on_groups)

    term_sizes = np.abs(basis.null) @ (np.abs(means) + basis.length / np.sqrt(mass.sum())).T
    null = np.hstack([basis.null, without_rounding(-basis.null @ means.T, term_sizes)])
    length = np.concatenate([basis.length, np.sqrt(mass)])
    if priority is not None and len(null):
        return _in_priority(targets, null, priority, length)
    aliased = np.concatenate([_is_aliased(basis), np.zeros(n_groups, bool)])
    return Coefficients(targets, aliased, null, length)


def _in_priority(targets: Targets, null: Array, priority: Array, length: Array) -> Coefficients:
    """Restate coefficients so that the aliased ones are those that come last in ``priority``.

    With the null vectors N in echelon form, β − N'β[pivots] fits as β does, and is zero at the
    pivots.
    """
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
        candidates = np.flatnonzero(null[step:].any(axis=0))
        pivot = candidates[np.argmax(priority[candidates])]
        pivots[step] = pivot

        # Of the vectors that are left, take the one in which that column counts for most.
        scaled = np.abs(null[step:]) * np.where(length > 0, length, 1.0)
        best = step + int(np.argmax(scaled[:, pivot] / scaled.max(axis=1)))
        null[[step, best]] = null[[best, step]]

        pivot_row = null[step] / null[step, pivot]
        touched = np.flatnonzero(null[:, pivot])
        null[touched] = _eliminate(null[touched], pivot_row, pivot)
        null[step] = pivot_row
    return pivots, null


def _eliminate(vectors: Array, pivot_row: Array, pivot: int) -> Array:
    """Subtract from each vector the multiple of the pivot row that makes it zero at the pivot."""
    multiples = np.outer(vectors[:, pivot], pivot_row)
    return without_rounding(vectors - multiples, np.abs(vectors) + np.abs(multiples))


def _inverse_triangles(local: LocalBasis) -> Any:
    """Return each group's R⁻¹, in one sparse (b G, b G) matrix ordered as the rows of D.

    A one stands in for each zero on the diagonal of R. The column of R⁻¹ there is then the
    combination of the group's columns that vanishes.
    """
    n_groups, n_vectors, _ = local.triangle.shape
    fallbacks = np.where(local.live.T[:, :, None], 0.0, np.eye(n_vectors))
    inverse = np.linalg.inv(local.triangle + fallbacks)
    group, row, column = np.indices(inverse.shape).reshape(3, -1)
    return sparse.csr_array((inverse.ravel(), (row * n_groups + group, column * n_groups + group)))


def sloped_coefficients(
    basis: Basis, local: LocalBasis, overlap: Array, restate: Any, length: Array
) -> Coefficients:
    """Return the coefficients of a design with p shared columns Z, and b more for each group.

    With β the shared coefficients, those of the groups are R⁻¹(D y − D Z'β).

    Parameters
    ----------
    overlap : (p, b G)
        Z D', the shared columns on the groups' vectors.
    restate : sparse (P, P)
        Takes the shared coefficients and then the groups' to those of the design's columns.
    length : (P,)
        The length of each of the design's weighted columns.
    """
    slopes = _slopes(basis)
    n_shared = len(slopes)
    live = local.live.ravel()
    inverse = _inverse_triangles(local)
    live_inverse = sparse.csr_array(inverse.multiply(live))
    shared_fits = live_inverse @ overlap.T
    on_groups = sparse.vstack([sparse.csr_array((n_shared, len(live))), live_inverse])
    targets = Targets(np.vstack([slopes, -shared_fits @ slopes]), on_groups).combine(restate)

    # A null vector comes from a shared column that is aliased, or from a column of one group.
    typical = basis.length[:, None] / np.sqrt(local.count)
    term_sizes = np.abs(basis.null) @ (abs(live_inverse) @ (np.abs(overlap) + typical).T).T
    within_groups = inverse[:, np.flatnonzero(~live)].T.toarray()
    null = np.block(
        [
            [basis.null, without_rounding(-basis.null @ shared_fits.T, term_sizes)],
            [np.zeros((len(within_groups), n_shared)), within_groups],
        ]
    )
    null = without_rounding(null @ restate.T, np.abs(null) @ abs(restate).T)
    return _in_priority(targets, null, np.arange(len(length)), length)

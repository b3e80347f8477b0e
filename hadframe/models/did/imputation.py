"""The imputation estimate, as weights on the rows. See "did" in docs/methods.md.

Z holds the unit effects, the period effects and the covariates. It is fitted on the untreated rows
alone, and predicts the treated ones. The effects stay sparse, so the work is linear in the rows.
"""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, dots, ratio
from hadframe.core.numerics.labels import sum_by_label
from hadframe.core.projection.basis import orthonormalise
from hadframe.core.projection.dense import in_blocks
from hadframe.utils import limits

_PASSES = 2
"""A second pass of a projection removes what rounding left of the first."""


class _TwoWayFit:
    """Least squares on the dummies F of two factors, with weights W that are zero on some rows.

    The factor with more levels is eliminated. What that leaves of F'W F is a graph's Laplacian on
    the levels of the other, which is singular once for each connected set.

    Attributes
    ----------
    predicts : (n,)
        Whether the rows with weight connect a row's two levels, and so determine their sum.
    """

    def __init__(self, first: Array, second: Array, weights: Array) -> None:
        many, few = (first, second) if first.max() >= second.max() else (second, first)
        n_many, n_few = int(many.max()) + 1, int(few.max()) + 1
        limits.require_memory(
            float(n_few) ** 2, f"Imputing from {n_few:,} by {n_many:,} effects", "Use fewer periods"
        )
        self._sum_many = sum_by_label(many, n_many)
        self._sum_few = sum_by_label(few, n_few)
        self._shared = sparse.csr_array((weights, (many, few)), (n_many, n_few))
        self._inverse_mass = ratio(1.0, self._sum_many @ weights)[:, None]

        links = (self._shared.T @ self._shared.multiply(self._inverse_mass)).toarray()
        np.fill_diagonal(links, 0.0)
        _, set_of_few = csgraph.connected_components(links > 0, directed=False)
        set_of_many = np.full(n_many, -1)
        set_of_many[many[weights > 0]] = set_of_few[few[weights > 0]]
        self.predicts = set_of_many[many] == set_of_few[few]

        # Adding to the diagonal at one level of each set fixes that level's effect at zero.
        degrees = links.sum(axis=1)
        laplacian = np.diag(degrees) - links
        heaviest_first = np.argsort(-degrees)
        _, first_of_set = np.unique(set_of_few[heaviest_first], return_index=True)
        fixed = heaviest_first[first_of_set]
        laplacian[fixed, fixed] += np.where(degrees[fixed] > 0, degrees[fixed], 1.0)
        self._cholesky = linalg.cho_factor(laplacian, check_finite=False)

    def spread(self, values: Array) -> Array:
        """Return F (F'W F)⁻ F'v, (k, n), for (k, n) vectors v."""
        by_many = self._inverse_mass * (self._sum_many @ values.T)
        by_few = self._sum_few @ values.T - self._shared.T @ by_many
        of_few = linalg.cho_solve(self._cholesky, by_few, check_finite=False)
        of_many = by_many - self._inverse_mass * (self._shared @ of_few)
        return np.asarray(self._sum_many.T @ of_many + self._sum_few.T @ of_few).T


class Imputation:
    """The fit of Z on the untreated rows.

    Parameters
    ----------
    units, periods : (n,)
        Codes from zero.
    covariates : (p, n)
    weights : (n,)
        Those of the untreated rows, and zero on the treated ones.

    Attributes
    ----------
    is_connected : (n,)
        Whether untreated rows determine the sum of a row's unit effect and period effect.
    is_unseen : (p, n)
        Whether a covariate that the untreated rows cannot estimate would be needed for a row.
    is_redundant : (p,)
        Whether the effects and the earlier covariates determine it on the untreated rows.
    """

    def __init__(self, units: Array, periods: Array, covariates: Array, weights: Array) -> None:
        self._weights = weights
        self._effects = _TwoWayFit(units, periods, weights)
        self.is_connected = self._effects.predicts
        self.is_redundant = np.zeros(len(covariates), bool)
        self.is_unseen = np.zeros(covariates.shape, bool)
        self._basis = np.empty((0, len(weights)))
        if len(covariates):
            self._add(covariates)

    def _add(self, covariates: Array) -> None:
        """Find a basis of what the effects leave of the covariates, orthonormal under W."""
        weights = self._weights
        total_weight = weights.sum()
        means = covariates @ weights / total_weight
        centred = covariates - means[:, None]
        left = centred
        for _ in range(_PASSES):
            left = left - self._effects.spread(left * weights)

        weighted = left * np.sqrt(weights)
        between = np.sqrt(np.maximum(centred**2 @ weights - dots(weighted, weighted), 0.0))
        offset = np.abs(means) * np.sqrt(total_weight)
        basis = orthonormalise(in_blocks(weighted), intercept=False, between=between, offset=offset)
        self._basis = basis.transform @ left[basis.kept]
        self.is_redundant = ~np.isin(np.arange(len(covariates)), basis.kept)

        # A combination that vanishes on the untreated rows must vanish on a row that is imputed.
        typical = basis.spread[:, None] / np.sqrt(total_weight)
        rounding = tolerances.ESTIMABLE * (np.abs(centred) + typical)
        rounding += tolerances.CANCELLED_IN_NULL * np.abs(covariates)
        is_nonzero = np.abs(basis.null @ left) > np.abs(basis.null) @ rounding
        self.is_unseen[self.is_redundant] = is_nonzero & self.is_connected & (weights == 0)

    def multipliers(self, averages: Array) -> Array:
        """Return what multiplies each outcome, (q, n), for (q, n) weights a on the treated rows.

        That is a on those rows, and −W Z₀ (Z₀'W Z₀)⁻ Z₁'a on the untreated.
        """
        multipliers = averages
        for _ in range(_PASSES):
            of_covariates = multipliers @ self._basis.T @ self._basis
            multipliers = multipliers - self._weights * (
                self._effects.spread(multipliers) + of_covariates
            )
        return multipliers

"""Sums of a series against the slowest cosines, in time linear in its length."""

from typing import Any

import numpy as np
from scipy import sparse

from hadframe.caching import lazy
from hadframe.core.numerics.arrays import Array

MOST = 256
"""The most cosines that the estimator uses. Twice as many give the products of any two."""

_NODES = 24
"""Over one of ``MOST`` runs of periods, each of those cosines is a polynomial through this many
Chebyshev nodes, to rounding."""


def cosine_count(periods: int) -> int:
    """Return ν = ⌊0.4 T^(2/3)⌋, from 1 to ``MOST``."""
    return min(max(int(0.4 * periods ** (2 / 3) + 1e-9), 1), MOST)


class Cosines:
    """The functions cos(π j (t + ½) / T), for j from 0 to 2ν and the periods t from 0 to T − 1."""

    def __init__(self, periods: int) -> None:
        self.count, self._periods = cosine_count(periods), periods
        self._run = -(-periods // MOST) if periods > MOST * _NODES else 1
        times = np.arange(0.0, periods, self._run)
        self._interpolation = np.ones((1, 1))
        if self._run > 1:
            nodes, vander = (
                np.polynomial.chebyshev.chebpts1(_NODES),
                np.polynomial.chebyshev.chebvander,
            )
            within = vander(np.linspace(-1, 1, self._run), _NODES - 1)
            self._interpolation = within @ np.linalg.inv(vander(nodes, _NODES - 1))
            times = (times[:, None] + (nodes + 1) * (self._run - 1) / 2).ravel()
        self._values = np.cos(
            np.outer(times + 0.5, np.arange(2 * self.count + 1) * np.pi / periods)
        )

    def _at_nodes(self, series: Array) -> Array:
        if self._run == 1:
            return series
        whole, lead = self._periods // self._run * self._run, series.shape[:-1]
        runs = series[..., :whole].reshape(*lead, -1, self._run) @ self._interpolation
        last = series[..., whole:] @ self._interpolation[: self._periods - whole]
        return np.concatenate([runs.reshape(*lead, -1), last], axis=-1)[..., : len(self._values)]

    def _sums(self, series: Array, which: slice) -> Array:
        nodes = self._at_nodes(series)
        sums = nodes.reshape(-1, nodes.shape[-1]) @ self._values[:, which]
        return np.asarray(sums.reshape(*series.shape[:-1], sums.shape[1]))

    def of(self, series: Array) -> Array:
        """Return the sums of (..., T) series against the cosines 1 to ν."""
        return self._sums(series, slice(1, self.count + 1))

    def of_all(self, series: Array) -> Array:
        """Return the sums against the cosines 0 to 2ν."""
        return self._sums(series, slice(None))

    @lazy
    def _sparse_interpolation(self) -> Any:
        runs = sparse.eye(-(-self._periods // self._run))
        return sparse.csr_array(sparse.kron(runs, self._interpolation, "csr"))[: self._periods]

    def of_sparse(self, series: Any) -> Array:
        """Return what ``of`` does, for sparse (rows, T) series."""
        if series.shape[0] * self._periods <= 16 * series.nnz:
            return self.of(series.toarray())
        return np.asarray(series @ self._sparse_interpolation @ self._values[:, 1 : self.count + 1])

    def products(self, sums: Array) -> Array:
        """Return Σ w cosⱼ cosₗ, (..., ν, ν), given what ``of_all`` returns for w."""
        order = np.arange(1, self.count + 1)
        both = sums[..., abs(order - order[:, None])] + sums[..., order + order[:, None]]
        return np.asarray(both / 2)

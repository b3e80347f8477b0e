"""Sums of a series against the slowest cosines, in time linear in its length.

A long series is cut into runs of periods. Over one run each cosine is a polynomial, so the run is
first reduced to weights on a few Chebyshev nodes, and the cosines are evaluated only there.
See "Serial correlation" in docs/methods.md, whose N is T here.
"""

from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array
from hadframe.utils.caching import lazy

MOST = 256
"""The most cosines that the estimator uses. Twice as many give the products of any two."""

_NODES = 24
"""Over one of ``MOST`` runs of periods, each of those cosines is a polynomial through this many
Chebyshev nodes, to rounding."""


_MOST_CELLS_PER_ENTRY = 16
"""Sparse series with at most this many cells for each stored entry are summed as dense ones."""


def cosine_count(periods: int) -> int:
    """Return ν = ⌊0.4 T^(2/3)⌋, from 1 to ``MOST``."""
    count = int(0.4 * periods ** (2 / 3) + tolerances.WHOLE)
    return min(max(count, 1), MOST)


def _divide_up(total: int, divisor: int) -> int:
    return (total + divisor - 1) // divisor


def _interpolation(nodes: Array, length: int) -> Array:
    """Return the (length, nodes) map from a polynomial at the nodes to it at a run's periods."""
    degree = len(nodes) - 1
    at_periods = chebyshev.chebvander(np.linspace(-1, 1, length), degree)
    at_nodes = chebyshev.chebvander(nodes, degree)
    return np.asarray(at_periods @ np.linalg.inv(at_nodes))


class Cosines:
    """The functions cos(π j (t + ½) / T), for j from 0 to 2ν and the periods t from 0 to T − 1.

    Attributes
    ----------
    count
        ν.
    """

    def __init__(self, periods: int) -> None:
        self.count = cosine_count(periods)
        self._periods = periods
        if periods > MOST * _NODES:
            self._run_length = _divide_up(periods, MOST)
            nodes = chebyshev.chebpts1(_NODES)
            self._interpolation = _interpolation(nodes, self._run_length)
            run_starts = np.arange(0.0, periods, self._run_length)
            offsets = (nodes + 1) * (self._run_length - 1) / 2
            times = (run_starts[:, None] + offsets).ravel()
        else:  # every period is a node
            self._run_length = 1
            self._interpolation = np.ones((1, 1))
            times = np.arange(0.0, periods)
        frequencies = np.arange(2 * self.count + 1) * np.pi / periods
        self._values = np.cos(np.outer(times + 0.5, frequencies))  # (nodes, 2ν + 1)

    def _at_nodes(self, series: Array) -> Array:
        """Reduce (..., T) series to (..., nodes) weights that have the same sums."""
        length = self._run_length
        if length == 1:
            return series
        leading = series.shape[:-1]
        left_over = self._periods % length
        end = self._periods - left_over
        full_runs = series[..., :end].reshape(*leading, -1, length) @ self._interpolation
        last_run = series[..., end:] @ self._interpolation[:left_over]
        weights = np.concatenate([full_runs.reshape(*leading, -1), last_run], axis=-1)
        return weights[..., : len(self._values)]  # without the last run, if it is empty

    def _sums(self, series: Array, orders: slice) -> Array:
        weights = self._at_nodes(series)
        sums = weights.reshape(-1, weights.shape[-1]) @ self._values[:, orders]
        return np.asarray(sums.reshape(*series.shape[:-1], sums.shape[1]))

    def of(self, series: Array) -> Array:
        """Return the sums of (..., T) series against the cosines 1 to ν."""
        return self._sums(series, slice(1, self.count + 1))

    def of_all(self, series: Array) -> Array:
        """Return the sums against the cosines 0 to 2ν."""
        return self._sums(series, slice(None))

    @lazy
    def _sparse_interpolation(self) -> Any:
        """The interpolation of all the runs, as a block-diagonal (T, nodes) matrix."""
        runs = sparse.eye(_divide_up(self._periods, self._run_length))
        return sparse.csr_array(sparse.kron(runs, self._interpolation, "csr"))[: self._periods]

    def of_sparse(self, series: Any) -> Array:
        """Return what ``of`` does, for sparse (rows, T) series."""
        if series.shape[0] * self._periods <= _MOST_CELLS_PER_ENTRY * series.nnz:
            return self.of(series.toarray())
        weights = series @ self._sparse_interpolation
        return np.asarray(weights @ self._values[:, 1 : self.count + 1])

    def products(self, sums: Array) -> Array:
        """Return Σ w cosⱼ cosₗ, (..., ν, ν), given what ``of_all`` returns for w.

        It uses cosⱼ cosₗ = (cosⱼ₋ₗ + cosⱼ₊ₗ) / 2.
        """
        orders = np.arange(1, self.count + 1)
        order_differences = abs(orders - orders[:, None])
        order_sums = orders + orders[:, None]
        return np.asarray((sums[..., order_differences] + sums[..., order_sums]) / 2)

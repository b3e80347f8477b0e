"""The coefficients of the absorbed factors, from the part of the fitted values that they make up.

See "The fixed effects" in docs/methods.md.

They are solved for by the iteration that absorbs crossed factors. Slopes are solved for in columns
that are orthonormal within each level, and then turned back to the given scale.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.crossed import Crossed, connected_sets
from hadframe.core.projection.local_basis import LocalBasis
from hadframe.core.projection.slope_basis import SlopeBasis
from hadframe.utils.caching import lazy


class AbsorbedFactor:
    """A factor of G levels, each with a coefficient for b columns: the constant, and any slopes.

    Attributes
    ----------
    codes : (n,)
        The level of each row.
    vectors
        The columns, orthonormalised within each level.
    live : (b, G)
        False for a slope that the level's rows cannot estimate.
    """

    def __init__(self, codes: Array, columns: Array) -> None:
        self.codes = codes
        self._basis = SlopeBasis.learn(codes, columns.copy())
        self.vectors = LocalBasis(codes, self._basis.apply(codes, columns))
        self.live = self._basis.live

    def coefficients(self, coordinates: Array) -> Array:
        """Turn (b G, m) coordinates c on the vectors A (z − centre) into coefficients of z.

        They are (m, b, G): A'c, less centre'A'c in the intercept.
        """
        by_vector = coordinates.reshape(*self.live.shape, -1)
        transform = np.where(self.live[:, None], self._basis.transform, 0.0)
        coefficients = np.einsum("vcg,vgm->mcg", transform, by_vector)
        coefficients[:, 0] -= np.einsum("mcg,cg->mg", coefficients, self._basis.centre)
        return np.asarray(coefficients)


class _Link(NamedTuple):
    """The connected sets of two factors: the set of each level of the earlier and of the later."""

    earlier: int
    later: int
    n_sets: int
    of_earlier: Array
    of_later: Array


class Effects(NamedTuple):
    """Each factor's (m, b, G) coefficients, and the (m,) length of what they fail to explain."""

    coefficients: list[Array]
    unexplained: Array


class AbsorbedFactors:
    """The absorbed factors of a design, in the order in which they were written."""

    def __init__(self, factors: Sequence[AbsorbedFactor]) -> None:
        self.factors = factors
        self._largest_first = sorted(range(len(factors)), key=lambda k: -factors[k].live.size)
        self._main, *others = (factors[place].vectors for place in self._largest_first)
        self._crossed = Crossed(self._main, others) if others else None

    @lazy
    def _links(self) -> list[_Link]:
        """The connected sets of every pair of factors."""
        links = []
        for later, second in enumerate(self.factors):
            for earlier, first in enumerate(self.factors[:later]):
                n_sets, of_later = connected_sets(first.codes, second.codes)
                of_earlier = np.empty(first.vectors.count, np.intp)
                of_earlier[first.codes] = of_later[second.codes]
                links.append(_Link(earlier, later, n_sets, of_earlier, of_later))
        return links

    @lazy
    def _anchors(self) -> list[_Link]:
        """For each later factor, its link with the earlier one that splits it into most sets."""
        return [
            max((link for link in self._links if link.later == later), key=lambda one: one.n_sets)
            for later in range(1, len(self.factors))
        ]

    @property
    def n_free(self) -> int:
        """The coefficients that are not set to zero. Any beyond the rank are not identified."""
        n_live = sum(int(factor.live.sum()) for factor in self.factors)
        return n_live - sum(link.n_sets for link in self._anchors)

    def sets(self, place: int) -> Array:
        """Number the connected set of each level of a factor, (G,), from the one with most rows.

        Two levels are in one set if each other factor, taken alone, connects them.
        """
        factor = self.factors[place]
        sets = np.zeros(factor.vectors.count, np.intp)
        for link in self._links:
            if place in (link.earlier, link.later):
                in_pair = link.of_earlier if place == link.earlier else link.of_later
                sets, _ = pd.factorize(sets * link.n_sets + in_pair)
        if not sets.any():
            return sets
        # Sets of equal size go by their first row, so two factors number them alike.
        of_row, in_order = pd.factorize(sets[factor.codes])
        largest_first = in_order[np.argsort(-np.bincount(of_row), kind="stable")]
        return np.asarray(np.argsort(largest_first)[sets])

    def solve(self, values: Array) -> Effects:
        """Write (m, n) vectors v, which the factors span, as D'a + F c, and normalise a and c.

        c solves F̃'F̃ c = F̃'v as in ``crossed``, and a = D (v − F c). The fit is exact, so any
        weights would give the same.
        """
        left = np.ascontiguousarray(values.T)
        of_others = np.empty((0, len(values)))
        if self._crossed is not None:
            of_others = self._crossed.coordinates(left - self._main.project(left))
            left = left - self._crossed.matrix @ of_others
        of_main = self._main.matrix.T @ left
        unexplained = np.linalg.norm(left - self._main.matrix @ of_main, axis=0)

        ends = np.cumsum([self.factors[place].live.size for place in self._largest_first])
        parts = np.split(np.vstack([of_main, of_others]), ends[:-1])
        coordinates = dict(zip(self._largest_first, parts, strict=True))
        coefficients = [
            factor.coefficients(coordinates[place]) for place, factor in enumerate(self.factors)
        ]
        self._normalise([of_factor[:, 0] for of_factor in coefficients])
        return Effects(coefficients, unexplained)

    def _normalise(self, intercepts: Sequence[Array]) -> None:
        """Shift the (m, G) intercepts so that each later factor's first level in a set is zero."""
        for link in reversed(self._anchors):
            _, first_levels = np.unique(link.of_later, return_index=True)
            shift = intercepts[link.later][:, first_levels]
            intercepts[link.later][:] -= shift[:, link.of_later]
            intercepts[link.earlier][:] += shift[:, link.of_earlier]

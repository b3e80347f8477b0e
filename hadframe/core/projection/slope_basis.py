"""Well-conditioned columns for slopes that are absorbed, whatever their origin and their units.

See "Slopes after the bar" in docs/methods.md.

In ``firm[z1, z2]``, only the span of 1, z₁ and z₂ within each firm matters. So the slopes are
centred in each firm, and orthonormalised there by Gram–Schmidt. A slope is dropped in a firm if
what the earlier ones leave of it is under ``ABSORBED_SLOPE_ROUNDING`` of the terms subtracted.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, dots, ratio
from hadframe.core.projection.basis import join_triangles


@dataclass(frozen=True)
class SlopeBasis:
    """The map from z = (1, z₁, …) to b columns A (z − m), orthonormal within each of G groups.

    Attributes
    ----------
    centre : (b, G)
        m: zero for the constant, and each other column's mean in the group.
    transform : (b, b, G)
        The lower triangular A.
    live : (b, G)
        False where earlier columns span a column in the group. Its row of A then gives what they
        leave of it, which is only rounding on the fitted rows.
    """

    centre: Array
    transform: Array
    live: Array

    @classmethod
    def learn(cls, codes: Array, columns: Array) -> SlopeBasis:
        """Run Gram–Schmidt in all groups at once, overwriting the (b, n) columns.

        The rows may be any that have the data's inner products in each group: see ``condense``.
        """
        n_columns = len(columns)
        n_groups = int(codes.max()) + 1

        def inner(left: Array, right: Array) -> Array:
            return np.bincount(codes, left * right, n_groups)

        given_length = np.sqrt([inner(column, column) for column in columns])
        constant = columns[0]
        centre = np.zeros((n_columns, n_groups))
        for place in range(1, n_columns):
            centre[place] = inner(columns[place], constant) / given_length[0] ** 2
            columns[place] -= centre[place][codes] * constant

        transform = np.repeat(np.eye(n_columns)[:, :, None], n_groups, axis=2)
        live = np.empty((n_columns, n_groups), bool)
        for place, column in enumerate(columns):
            # The second sweep clears the rounding of the first.
            for earlier in [*range(place), *range(place)]:
                coordinate = inner(column, columns[earlier])
                column -= coordinate[codes] * columns[earlier]
                transform[place] -= coordinate * transform[earlier]
            length = np.sqrt(inner(column, column))
            length_of_terms = dots(np.abs(transform[place]).T, given_length.T)
            live[place] = length > tolerances.ABSORBED_SLOPE_ROUNDING * length_of_terms
            scale = ratio(1.0, np.where(live[place], length, 0.0))
            column *= scale[codes]
            transform[place] *= np.where(live[place], scale, 1.0)
        return cls(centre, transform, live)

    def apply(self, codes: Array, columns: Array) -> Array:
        """Return A (z − m) for (b, n) columns z, with exact zeros where it is not live."""
        centred = columns - self.centre[:, codes]
        transform = np.where(self.live[:, None], self.transform, 0.0)
        result = np.zeros(columns.shape)
        for place, out in enumerate(result):
            for earlier in range(place + 1):
                out += transform[place, earlier][codes] * centred[earlier]
        return result


def condense(codes: Array, columns: Array) -> tuple[Array, Array]:
    """Replace each group's rows of z = (1, z₁, …) by at most b with the same inner products.

    They are the R of a QR factorisation, taken about the group's first row to keep its digits.
    Return the position of a row of the same group for each new row, and the (b, rows) columns.
    """
    order = np.argsort(codes, kind="stable")
    positions = []
    triangles = []
    for members in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        origin = np.append(0.0, columns[1:, members[0]])
        triangle = join_triangles([columns[:, members].T - origin])
        triangle += np.outer(triangle[:, 0], origin)
        positions.append(members[: len(triangle)])
        triangles.append(triangle)
    return np.concatenate(positions), np.ascontiguousarray(np.vstack(triangles).T)

"""Adding columns to a design that is already factored, by the Frisch–Waugh–Lovell theorem.

The old basis stays as it is. The new columns Z add an orthonormal basis V of what the old design
leaves of them. Their coefficients are π = S V y, and the old ones become β − Γ'π, where Γ holds the
coefficients of Z on the old design.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hadframe.core.numerics.arrays import Array, dots, ratio
from hadframe.core.projection.basis import Basis, orthonormalise
from hadframe.core.projection.coefficients import Coefficients, dense_coefficients, without_rounding
from hadframe.core.projection.dense import in_blocks
from hadframe.core.projection.restated import ColumnMap, taking_given_weights
from hadframe.core.projection.targets import Targets
from hadframe.core.regression.factored import FactoredDesign
from hadframe.core.regression.least_squares import Regression


@dataclass(frozen=True)
class Extension:
    """A design with more columns.

    Attributes
    ----------
    added
        How V was made from the new columns.
    """

    factored: FactoredDesign
    added: Basis

    @property
    def count(self) -> int:
        """The number of vectors in V, which are the last of the basis."""
        return len(self.added.kept)

    @property
    def places(self) -> slice:
        """Where V is among the coordinates."""
        width = self.factored.projection.width
        return slice(width - self.count, width)

    @property
    def targets(self) -> Targets:
        """The orthonormal targets V y. They are zero just when the new coefficients are."""
        return Targets(np.eye(self.factored.projection.width)[self.places])

    def expand(self, coordinates: Array) -> Array:
        """Return the vectors V'c, (m, n), for (m, count) coordinates."""
        places = self.places
        return self.factored.projection.gather(lambda block: coordinates @ block.basis[places])


def extend(columns: Regression, parts: Array, column_map: ColumnMap | None = None) -> Extension:
    """Add p columns to the design on which they have been regressed.

    Parameters
    ----------
    parts : (p, n)
        What each column adds to that design, on the weighted scale. It is overwritten. To add the
        columns themselves, give their residuals. Two-stage least squares gives the part of those
        that the instruments explain.
    column_map
        That of the whole design, if it has absorbed slopes.
    """
    old = columns.factored
    # Aliasing is judged against the columns as they were before anything was taken from them.
    centred_fit = dots(columns.centred, columns.centred)
    between = np.sqrt(np.maximum(centred_fit + columns.rss - dots(parts, parts), 0.0))
    offset = np.sqrt(np.maximum(dots(columns.coordinates, columns.coordinates) - centred_fit, 0.0))
    added = orthonormalise(in_blocks(parts), intercept=False, between=between, offset=offset)

    count = len(added.kept)
    coefficients = taking_given_weights(_coefficients(columns, added), column_map)
    factored = old.widened(old.projection.extended(parts[:count]), coefficients)
    return Extension(factored, added)


def _coefficients(columns: Regression, added: Basis) -> Coefficients:
    """Return all coefficients: those of the old built columns, the new ones, and the groups'."""
    old = columns.factored.coefficients
    new = dense_coefficients(added, np.zeros(len(columns)))
    on_old = old.targets.evaluate(columns.coordinates)  # Γ, (p, old coefficients)
    n_old = len(old.aliased)
    n_new = len(new.aliased)

    slopes = new.targets.basis
    untouched = np.zeros((n_new, old.targets.basis.shape[1]))
    basis = np.block([[old.targets.basis, -on_old.T @ slopes], [untouched, slopes]])
    groups = old.targets.groups
    if groups is not None:
        groups = sparse.vstack([groups, sparse.csr_array((n_new, groups.shape[1]))])

    term_sizes = np.outer(np.abs(new.null) @ new.length, ratio(1.0, old.length))
    null = np.block(
        [
            [old.null, np.zeros((len(old.null), n_new))],
            [without_rounding(-new.null @ on_old, term_sizes), new.null],
        ]
    )
    aliased = np.concatenate([old.aliased, new.aliased])
    length = np.concatenate([old.length, new.length])

    n_built = n_old - columns.factored.projection.n_means
    order = np.r_[:n_built, n_old : n_old + n_new, n_built:n_old]
    null_vector_of = np.cumsum(aliased) - 1
    null_order = null_vector_of[order[aliased[order]]]
    return Coefficients(
        Targets(basis, groups)[order], aliased[order], null[null_order][:, order], length[order]
    )

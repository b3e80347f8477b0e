"""Linear functions of the fitted values, in the coordinates of a projection."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from scipy import sparse

from hadframe.core.numerics.arrays import Array, dots


@dataclass(frozen=True)
class Targets:
    """A batch of q coefficients, contrasts or predictions.

    Target j has the influence vector g = U' c + D' a, where the rows of U (the basis) and of D
    (the unit-length group indicators) are orthonormal. Its estimate is g'y.

    Attributes
    ----------
    basis : (q, k)
        The vectors c.
    groups : sparse (q, G), or None
        The vectors a; None where all are zero.
    """

    basis: Array
    groups: Any = None

    def __post_init__(self) -> None:
        if self.groups is not None:
            groups = sparse.csr_array(self.groups)
            object.__setattr__(self, "groups", groups if groups.count_nonzero() else None)

    def __len__(self) -> int:
        return len(self.basis)

    def __getitem__(self, index: slice | Array) -> Targets:
        return Targets(self.basis[index], None if self.groups is None else self.groups[index])

    def combine(self, weights: Any) -> Targets:
        """Return the combinations given by the rows of a dense or sparse (r, q) matrix."""
        groups = None if self.groups is None else sparse.csr_array(weights) @ self.groups
        return Targets(np.asarray(weights @ self.basis), groups)

    def followed_by(self, others: Targets) -> Targets:
        """Return these targets, and then some others."""
        basis = np.vstack([self.basis, others.basis])
        if self.groups is None and others.groups is None:
            return Targets(basis)
        n_groups = (others if self.groups is None else self).groups.shape[1]
        groups = [
            sparse.csr_array((len(part), n_groups)) if part.groups is None else part.groups
            for part in (self, others)
        ]
        return Targets(basis, sparse.vstack(groups))

    def scale(self, factors: Array) -> Targets:
        """Multiply each target by its own factor."""
        groups = None if self.groups is None else self.groups.multiply(factors[:, None])
        return Targets(self.basis * factors[:, None], groups)

    def lengths(self) -> Array:
        """Return the length of each influence vector, √(‖c‖² + ‖a‖²)."""
        with np.errstate(over="ignore"):
            squared = dots(self.basis, self.basis)
        on_basis = np.sqrt(squared)
        # The gradient of a ratio of columns in unlike units may have no square among the doubles.
        out_of_range = (squared < np.finfo(float).tiny) | np.isinf(squared)
        on_basis[out_of_range] = np.hypot.reduce(self.basis[out_of_range], axis=1, initial=0.0)
        if self.groups is None:
            return np.asarray(on_basis)
        on_groups = np.sqrt(self.groups.multiply(self.groups).sum(axis=1))
        return np.asarray(np.hypot(on_basis, on_groups))

    def gram(self, others: Targets | None = None) -> Array:
        """Return the inner products of the influence vectors, with themselves or with others."""
        others = self if others is None else others
        inside: Array = self.basis @ others.basis.T
        if self.groups is None or others.groups is None:
            return inside
        return np.asarray(inside + (self.groups @ others.groups.T).toarray())

    def evaluate(self, coordinates: Array) -> Array:
        """Return the estimates (m, q) for outcomes with these (m, k + G) coordinates."""
        width = self.basis.shape[1]
        values = coordinates[:, :width] @ self.basis.T
        if self.groups is not None:
            values += (self.groups @ coordinates[:, width:].T).T
        return np.asarray(values)

    def explained(self, coordinates: Array) -> Array:
        """Return each outcome's sum of squares in the span of these independent targets.

        That is ‖z − r‖², (m,), where z is its coordinates and r is the part of z orthogonal to the
        rows of A = [c, a]. With groups, r solves the sparse system [I A'; A 0] [r; λ] = [z; 0].
        """
        if self.groups is None:
            span, _ = np.linalg.qr(self.basis.T)
            projected = coordinates[:, : self.basis.shape[1]] @ span
            return dots(projected, projected)
        n_outcomes, size = coordinates.shape
        rows = sparse.hstack([sparse.csr_array(self.basis), self.groups])
        system = sparse.csc_matrix(sparse.bmat([[sparse.eye(size), rows.T], [rows, None]]))
        right = np.vstack([coordinates.T, np.zeros((len(self), n_outcomes))])
        orthogonal = scipy.sparse.linalg.splu(system).solve(right)[:size].T
        projected = coordinates - orthogonal
        return dots(projected, projected)

    def to_dense(self, rank: int) -> Array:
        """Return the (q, k + G) matrix of coordinates."""
        dense = np.zeros((len(self), rank))
        width = self.basis.shape[1]
        dense[:, :width] = self.basis
        if self.groups is not None:
            dense[:, width:] = self.groups.toarray()
        return dense

    @classmethod
    def from_dense(cls, coordinates: Array, width: int) -> Targets:
        """Split a (q, k + G) matrix of coordinates after the ``width`` of the basis."""
        groups = coordinates[:, width:]
        return cls(np.ascontiguousarray(coordinates[:, :width]), groups if groups.size else None)

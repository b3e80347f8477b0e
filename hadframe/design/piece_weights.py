"""Turning the means of a piece's factors into weights on its columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from hadframe.core.numerics.arrays import Array
from hadframe.design.coding import LevelCoding
from hadframe.design.layout import Piece
from hadframe.design.row_sums import Job


def row_products(matrices: Sequence[Any]) -> Any:
    """Return the products of the columns of sparse matrices, the last one's running fastest."""
    product = matrices[0]
    for matrix in matrices[1:]:
        first, second = np.divmod(np.arange(product.shape[1] * matrix.shape[1]), matrix.shape[1])
        product = sparse.csr_array(product[:, first].multiply(matrix[:, second]))
    return product


def by_column(job: Job, means: Array) -> Array:
    """Turn (groups, *shape) means by level into means by column, (groups, columns)."""
    for axis, coding in enumerate(job.codings, 1):
        if isinstance(coding, LevelCoding):
            moved = np.moveaxis(means, axis, 0)
            columns = coding.matrix @ moved.reshape(len(moved), -1)
            means = np.moveaxis(columns.reshape(len(coding), *moved.shape[1:]), 0, axis)
    return means.reshape(len(means), -1)


def in_order(piece: Piece, weights: Any, order: Sequence[int]) -> Any:
    """Put weights on a piece's built columns. They run through its codings in this ``order``."""
    numbers = np.arange(piece.size).reshape([len(piece.codings[place]) for place in order])
    named = numbers.transpose(np.argsort(order)[::-1]).ravel() if len(order) else numbers.ravel()
    return weights[:, named[np.argsort(piece.ranks)]]

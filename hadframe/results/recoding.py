"""Finding the means, effects and predictions that another reference level or origin would change.

Where the design spans an omitted margin z, adding z to a column changes no fitted value, so it
must change no answer either. That holds if the answer, with z as the outcome, is z's own average
or effect. It is the usual test of estimability, in the design that has z as a column too.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from scipy import sparse

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, dots
from hadframe.core.projection.targets import Targets
from hadframe.core.regression.least_squares import regress
from hadframe.design.layout import Piece
from hadframe.design.margins import columns_of, fitted_columns, omitted_margins
from hadframe.design.newdata import BuiltRows
from hadframe.design.row_sums import RowSums
from hadframe.design.sample import Sample
from hadframe.fitting.design import FittedDesign
from hadframe.formula.program import Program


def _weighted(sums: RowSums, pieces: Sequence[Piece], sample: Sample) -> Array:
    columns = fitted_columns(sums, pieces, sample)
    return columns if sample.weights is None else columns * np.sqrt(sample.weights)


@dataclass(frozen=True)
class _ByPartition:
    """Regresses margins Z on a design X in two passes. Its basis is U = ``slopes``' X."""

    sums: RowSums
    pieces: Sequence[Piece]
    margins: Sequence[Piece]
    slopes: Array

    def _basis(self, sample: Sample) -> Array:
        return np.asarray(self.slopes.T @ _weighted(self.sums, self.pieces, sample))

    def coordinates(self, sample: Sample) -> Array:
        return np.asarray(_weighted(self.sums, self.margins, sample) @ self._basis(sample).T)

    def rss(self, coordinates: Array, sample: Sample) -> Array:
        residual = _weighted(self.sums, self.margins, sample) - coordinates @ self._basis(sample)
        return dots(residual, residual)


def _regress(design: FittedDesign, sums: RowSums, margins: Sequence[Piece]) -> tuple[Array, Array]:
    """Return the coordinates of the margins' fitted values, and their residual sums of squares."""
    if isinstance(design.sample, Sample):
        regression = regress(design.factored, fitted_columns(sums, margins, design.sample))
        return regression.coordinates, regression.rss
    slopes = design.factored.coefficients.targets.basis
    passes = _ByPartition(sums, design.layout.pieces, margins, slopes)
    coordinates = design.sample.sum(passes.coordinates)
    return coordinates, design.sample.sum(partial(passes.rss, coordinates))


@dataclass(frozen=True)
class SpannedMargins:
    """The omitted margins that a design fits exactly, with m columns in all.

    Attributes
    ----------
    coordinates : (m, k + G)
        Each column, in the coordinates of the projection.
    slack : (m,)
        The longest residual that counts as none. It moves a target g by at most ‖g‖ times that.
    """

    pieces: list[Piece]
    coordinates: Array
    slack: Array

    @classmethod
    def of(cls, design: FittedDesign, sums: RowSums, margins: Sequence[Piece]) -> Self:
        """Keep the margins that leave no residual."""
        if not margins:
            return cls([], np.empty((0, 0)), np.empty(0))
        coordinates, rss = _regress(design, sums, margins)
        centred = coordinates
        if (constant := design.factored.constant) is not None:
            mean = coordinates @ constant / dots(constant, constant)
            centred = coordinates - np.outer(mean, constant)
        slack = tolerances.ALIASED * np.sqrt(dots(centred, centred))
        slack += tolerances.CANCELLED * np.sqrt(dots(coordinates, coordinates))
        is_exact = np.sqrt(rss) <= slack
        sizes = [piece.size for piece in margins]
        spanned = [part.all() for part in np.split(is_exact, np.cumsum(sizes)[:-1])]
        kept = np.repeat(spanned, sizes)
        pieces = [piece for piece, is_spanned in zip(margins, spanned, strict=True) if is_spanned]
        return cls(pieces, coordinates[kept], slack[kept])

    def arbitrary(self, targets: Targets, on_margins: Any) -> Array:
        """Say which of q targets miss the margins' own values, which are sparse (q, m)."""
        if not self.pieces:
            return np.zeros(len(targets), bool)
        own = on_margins.toarray()
        estimated = targets.evaluate(self.coordinates).T
        allowed = tolerances.ESTIMABLE * np.abs(own) + np.outer(targets.lengths(), self.slack)
        return np.asarray((np.abs(estimated - own) > allowed).any(axis=1))


def arbitrary_predictions(
    program: Program,
    design: FittedDesign,
    names: Mapping[str, Any],
    rows: BuiltRows,
    targets: Targets,
) -> Array:
    """Say which predictions, the targets of these new rows, miss a spanned margin's own value."""
    sums = RowSums(program.expressions, design.layout.learnt, names)
    margins = SpannedMargins.of(design, sums, omitted_margins(program, design.layout))
    if not margins.pieces:
        return np.zeros(len(targets), bool)
    on_margins = columns_of(margins.pieces, rows.variables, len(targets)).T
    return margins.arbitrary(targets, sparse.csr_array(on_margins))

"""Refusing a design that is too large before it is built, with a cure that suits its formula."""

from collections.abc import Sequence
from typing import Protocol

from hadframe.core.regression.factored import too_few_rows
from hadframe.design.coding import Coding, LevelCoding
from hadframe.errors import LimitError, TallDesignError
from hadframe.formula.program import Program
from hadframe.formula.syntax import Term
from hadframe.utils import limits

_WIDEST_SHORT_DESIGN = 2_000
"""With no more rows than columns, a design wider than this is refused without seeking its rank."""


class TermColumns(Protocol):
    """Some columns of one term, as a piece of a layout holds them."""

    @property
    def term(self) -> Term:
        """The term."""

    @property
    def codings(self) -> tuple[Coding, ...]:
        """The codings that are multiplied."""

    @property
    def size(self) -> int:
        """The number of columns."""


def _fewer_columns(program: Program, pieces: Sequence[TermColumns], *, is_partitioned: bool) -> str:
    """Say how to have fewer columns. Absorbing saves those of a control's levels, in memory."""
    width = sum(piece.size for piece in pieces)
    widest = max(pieces, key=lambda piece: piece.size)
    if not widest.size > width / 2 > 1:
        return "Use fewer terms"
    if widest.term not in program.terms:
        name = widest.term.factors[0].name
        return f"Absorbing {name} takes {widest.size:,} of them: leave it out, or merge its levels"
    cure = f"The term {widest.term.label} has {widest.size:,} of them: simplify it"
    has_levels = any(isinstance(coding, LevelCoding) for coding in widest.codings)
    is_control = widest.term in program.terms[: program.n_controls]
    if has_levels and is_control and not is_partitioned:
        cure += ", or absorb it with 'y ~ x | factor'"
    return cure


def _copies_of_a_stage(program: Program) -> int:
    """Count the arrays of a stage's size that a fit with instruments holds at once, at the least.

    They are its columns, what the controls leave of them, and one basis of those and the controls.
    """
    has_controls = program.n_controls or program.absorbed
    return 3 if has_controls else 2


def check_size(
    program: Program,
    pieces: Sequence[TermColumns],
    nobs: int,
    *,
    has_groups: bool,
    resident: int | None = None,
) -> None:
    """Refuse to build these pieces if they are past a limit.

    ``has_groups`` says that some factor has no columns, as it would on partitioned rows.
    ``resident`` is the most rows in memory at once, where they are partitioned.
    """
    if not pieces:
        return
    width = sum(piece.size for piece in pieces)
    if nobs <= width > _WIDEST_SHORT_DESIGN and width <= limits.MAX_COLUMNS:
        raise too_few_rows(nobs, width)
    is_partitioned = resident is not None
    rows_held = resident or nobs
    fewer_columns = _fewer_columns(program, pieces, is_partitioned=is_partitioned)
    rows_matter = limits.fits_in_memory(float(width) ** 2) and width <= limits.MAX_COLUMNS
    cure = fewer_columns
    if rows_matter and is_partitioned:
        cure += ". Or make the partitions smaller with ddf.repartition()"
    elif rows_matter:
        cure += ". Or fit fewer rows"
    is_tall = rows_matter and not (is_partitioned or has_groups or program.absorbed)

    sizes = f"{nobs:,} rows and {width:,} columns"
    numbers = float(width) * max(rows_held, width)
    error = TallDesignError if is_tall else LimitError
    limits.require_memory(numbers, f"The design of {sizes}", cure, error)
    if width > limits.MAX_COLUMNS:
        raise LimitError(
            f"The design has {width:,} columns, past the limit of {limits.MAX_COLUMNS:,}. {cure}."
        )
    if program.n_controls is not None:
        limits.require_room(
            _copies_of_a_stage(program) * numbers, f"Fitting a stage of {sizes}", cure
        )

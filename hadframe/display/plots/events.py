"""The plot of an event study: a coefficient for each period."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from hadframe.core.intervals.method import Method
from hadframe.core.numerics.arrays import Array
from hadframe.data.variables import plain_labels
from hadframe.design.coding import LevelCoding
from hadframe.design.layout import Piece
from hadframe.display.plots.canvas import GREY, colour_and_marker
from hadframe.display.plots.profiles import (
    axes_for,
    draw_series,
    finish,
    place_labels,
    require_one,
    set_ticks,
    tick_step,
    tick_texts,
)
from hadframe.display.text.scales import link_words, name_event
from hadframe.errors import HadframeError, listing
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.design import FittedDesign
from hadframe.formula.gathering import Gathering
from hadframe.results.adjust import MAX_T, plot_adjustment
from hadframe.results.combinations import Combinations, tabulate
from hadframe.results.model_facts import model_attrs

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _EventTerm(NamedTuple):
    """A term with one coefficient for each period, and the coding of those periods."""

    piece: Piece
    periods: LevelCoding


def _as_event_term(pieces: list[Piece]) -> _EventTerm | None:
    """Return a term's periods, if it has just one coefficient for each of them."""
    if len(pieces) != 1:
        return None
    (piece,) = pieces
    periods = max(_factors(pieces), key=lambda coding: (coding.indicators, len(coding)))
    return _EventTerm(piece, periods) if periods.is_dummies and piece.size == len(periods) else None


def _factors(pieces: list[Piece]) -> list[LevelCoding]:
    return [one for piece in pieces for one in piece.codings if isinstance(one, LevelCoding)]


def _likeliest(terms: dict[str, list[Piece]]) -> list[str]:
    """Name the terms of ``i()``; or else the interactions; or else the factors.

    Whether a term can be drawn plays no part, or a control would stand in for one that cannot.
    """
    several = [label for label, pieces in terms.items() if sum(one.size for one in pieces) > 1]
    indicators = [label for label in terms if any(one.indicators for one in _factors(terms[label]))]
    interactions = [label for label in several if len(terms[label][0].term.factors) > 1]
    return (
        [label for label in indicators if label in several] or indicators or interactions or several
    )


def _event_term(analysis: Analysis, label: str | None) -> _EventTerm:
    """Return the term named; or else the one ``i()``, the one interaction, or the one factor."""
    by_label = defaultdict(list)
    for piece in analysis.layouts[0].reported_pieces:
        by_label[piece.term.label].append(piece)
    terms = {name: pieces for name, pieces in by_label.items() if _factors(pieces)}
    drawable = {name: one for name in terms if (one := _as_event_term(terms[name])) is not None}
    choices = _likeliest(terms) if label is None else [label]
    if len(choices) == 1 and choices[0] in drawable:
        return drawable[choices[0]]
    message = "An event study needs one term such as i(year, treated, ref=2003)."
    if len(choices) == 1 and choices[0] in terms:
        message += (
            f" {choices[0]} does not have one coefficient for each period. Draw its coefficients "
            f"with plot({choices[0]!r}), or give each group a column of 0 and 1 and its own i()."
        )
    elif drawable:
        message += f" Choose term= among {listing(map(repr, drawable))}."
    raise HadframeError(message)


def _period_positions(ax: Axes, periods: pd.Index, gathering: Gathering) -> Array:
    """Place the periods to scale if they all read as numbers, and evenly otherwise."""
    are_dates = periods.dtype.kind in "mM" or isinstance(periods, pd.PeriodIndex)
    as_numbers = periods if are_dates else pd.to_numeric(periods, errors="coerce")
    to_scale = as_numbers.dtype.kind in "iuf" and not as_numbers.hasnans
    labels = as_numbers if to_scale else periods
    places = place_labels(ax, labels, to_scale=to_scale)
    signs = {
        place: f"{sign} "
        for place, period in enumerate(periods.tolist())
        if (sign := gathering.sign(period))
    }
    if signs:
        texts = tick_texts(labels)
        if to_scale:
            texts = [text.replace("-", "\N{MINUS SIGN}") for text in texts]
        # The ends always have a tick, and the ticks that would crowd them give way.
        step = tick_step(len(texts))
        between = [
            place
            for place in range(0, len(texts), step)
            if all(abs(place - end) >= step for end in signs)
        ]
        shown = sorted([*signs, *between])
        set_ticks(ax, places[shown], [signs.get(place, "") + texts[place] for place in shown])
    return places


def _simultaneous(
    analysis: Analysis, names: list[str], method: Method, alpha: float
) -> pd.DataFrame:
    """Return the max-t intervals of these coefficients, as a family without the others."""

    def wanted(design: FittedDesign) -> Combinations:
        columns = pd.Index(design.layout.names).get_indexer(names)
        targets = design.factored.coefficients.targets[design.layout.places[columns]]
        return Combinations(np.arange(len(names)), targets, design.targets.aliased[columns])

    return tabulate(analysis, wanted, names, [method], alpha, adjust=MAX_T).to_frame()


def _draw_band(ax: Axes, places: Array, with_column: Array, band: pd.DataFrame) -> None:
    """Shade a box behind each period's interval. Nothing is claimed between the periods."""
    gap = np.diff(np.sort(places)).min()
    bottom, top = ax.get_ylim()
    low = np.maximum(band["conf_low"].to_numpy(), bottom)
    high = np.minimum(band["conf_high"].to_numpy(), top)
    drawn = ~np.isnan(low)
    colour, _ = colour_and_marker(0)
    ax.bar(
        places[with_column][drawn],
        (high - low)[drawn],
        width=0.6 * gap,
        bottom=low[drawn],
        color=colour,
        alpha=0.2,
        linewidth=0,
        label="simultaneous band (max-t)",
    )


def event_study(
    analysis: Analysis,
    term: str | None,
    method: Method,
    alpha: float,
    adjust: str | None,
    ax: Axes | None,
) -> Axes:
    """Draw the coefficients of each period, with the references at zero."""
    require_one(analysis, "tidy()")
    has_band = plot_adjustment(adjust) is not None
    piece, coding = _event_term(analysis, term)
    table = analysis.estimates([method], alpha).to_frame().set_index("coefficient").loc[piece.names]
    band = _simultaneous(analysis, piece.names, method, alpha) if has_band else None
    ax = axes_for(ax, table if band is None else band, zero=True)
    levels = plain_labels(coding.levels)
    periods = levels if coding.periods is None else plain_labels(coding.periods)
    places = _period_positions(ax, periods, coding.gathering)
    with_column = periods.get_indexer(levels[coding.dummy_levels])
    if band is not None:
        _draw_band(ax, places, with_column, band)
    draw_series(ax, places[with_column], table, 0, None, joined=False, band=False)
    references = np.delete(places, with_column)
    if len(references):
        ax.plot(references, np.zeros(len(references)), "D", color=GREY, ms=5, label="reference")
    for status, style in (("aliased", ":"), ("separated", "-.")):
        for count, place in enumerate(places[with_column[table["status"] == status]]):
            label = None if count else f"{status}: no estimate"
            ax.axvline(place, color=GREY, linestyle=style, linewidth=1, label=label)
    across = analysis.program.expressions[coding.factor].core
    name = analysis.program.outcomes[0].name
    outcome = analysis.variable_labels.get(name, name)
    attrs = model_attrs(analysis)
    if words := link_words(attrs):
        outcome = f"the {words.scale} of {name_event(attrs, outcome) or outcome}"
    return finish(ax, table, across, f"effect on {outcome}", alpha)

"""The plot of an inverted test's p-value against the instrumented coefficient."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from hadframe.core.instruments.inversion import Interval, Inversion
from hadframe.core.instruments.inverted import inversions_of
from hadframe.core.intervals.method import Method
from hadframe.core.numerics.arrays import Array
from hadframe.display.notes.notices import cause_of
from hadframe.display.plots.canvas import COLOURS, GREY, PLAIN, axes, legend, mark_unbounded
from hadframe.display.plots.profiles import require_one
from hadframe.display.text.confidence_sets import sets_of
from hadframe.display.text.names import short_names
from hadframe.display.text.report import shorten
from hadframe.errors import UnsupportedError
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.design import FittedDesign
from hadframe.models.iv.methods import ANDERSON_RUBIN
from hadframe.models.iv.two_stages import InstrumentedDesign, instrument_methods
from hadframe.models.iv.views import instrumented_designs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 401

_SET_HEIGHT = -0.06
_WALD_HEIGHT = -0.13
"""The set and the Wald interval are drawn under the curve, at these heights."""


def _inversion(analysis: Analysis, design: InstrumentedDesign, method: Method) -> Inversion:
    """Return the test that is drawn, or say why there is none."""
    if method.interval.serves_any_target:
        is_offered = ANDERSON_RUBIN in instrument_methods(analysis.request).methods
        cure = "This model has none, so use plot.coefficients()"
        if is_offered and len(design.instrumented) == 1:
            cure = f"Give method={ANDERSON_RUBIN!r}"
        raise UnsupportedError(
            f"{method.name} is a Wald method, and plot.confidence() draws a test that allows for "
            f"weak instruments. {cure}."
        )

    def invert(prepared: FittedDesign) -> Inversion:
        assert isinstance(prepared, InstrumentedDesign)
        return inversions_of(prepared.inference, method)[0]

    inversion = design.run_with_dense_fallback(analysis.request.needs_of([method]), invert)
    if not inversion.has_test:
        raise UnsupportedError(
            f"{method.name} has no p-values to draw, since its status is "
            f"'{inversion.status.label}'.{cause_of(analysis, inversion.status, 0)} See summary()."
        )
    return inversion


def _values(estimate: float, pieces: Sequence[Interval], wald: Sequence[Interval]) -> Array:
    """Return rising values that span every finite end, and more so if the set is unbounded."""
    ends = np.concatenate([[estimate], np.ravel(pieces), np.ravel(wald)])
    finite = ends[np.isfinite(ends)]
    width = np.ptp(finite) or abs(estimate) or 1.0
    margin = width if np.isinf(ends).any() else width / 3
    # Each stretch between two ends gets its own points, so a narrow peak is not missed.
    knots = np.unique([finite.min() - margin, *finite, finite.max() + margin])
    return np.unique(np.linspace(knots[:-1], knots[1:], _POINTS))


def _draw_bar(ax: Axes, pieces: Sequence[Interval], height: float, colour: str, label: str) -> None:
    low, high = np.reshape(pieces, (-1, 2)).T
    heights = np.full(len(pieces), height)
    left, right = ax.get_xlim()
    start = np.maximum(low, left)
    stop = np.minimum(high, right)
    ax.hlines(heights, start, stop, colour, linewidth=3, label=label)
    mark_unbounded(ax, heights, low, high, colour)


def draw(analysis: Analysis, method: Method, alpha: float, ax: Axes | None) -> Axes:
    """Draw the p-value of each value, the level, the set, and the next method's interval."""
    require_one(analysis, "confidence_set()")
    request = analysis.request
    (design,) = instrumented_designs(analysis)
    inversion = _inversion(analysis, design, method)
    (name,) = design.instrumented_names
    pieces = inversion.pieces(alpha)
    wald = request.general_methods[0]
    interval = sets_of(analysis, wald, alpha).get((0, name), [])
    values = _values(inversion.estimate, pieces, interval)
    level = f"{100 * (1 - alpha):.10g}%"

    ax = axes(ax)
    ax.set(xlim=(values[0], values[-1]), ylim=(-0.18, 1.03), yticks=np.linspace(0, 1, 6))
    ax.plot(values, inversion.test(values).p_value, color=COLOURS[0], linewidth=1.4)
    ax.axhline(0, color=GREY, linewidth=0.8, zorder=0)
    ax.axhline(alpha, color=GREY, linewidth=1, linestyle="--", label=f"level {alpha:.10g}")
    shape = "" if np.isfinite(pieces).all() else " (unbounded)"
    label = f"{level} {method.name} set{shape if pieces else ' (empty)'}"
    _draw_bar(ax, pieces, _SET_HEIGHT, COLOURS[0], label)
    if interval:
        _draw_bar(ax, interval, _WALD_HEIGHT, COLOURS[1], f"{level} Wald interval ({wald.name})")
    ax.set_xlabel(f"coefficient of {shorten(short_names(analysis)[name])}", **PLAIN)
    ax.set_ylabel(f"p-value of {method.name}")
    legend(ax)
    return ax

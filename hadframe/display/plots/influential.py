"""The plot of one estimate without each cluster, or each row."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from hadframe.core.numerics.arrays import Array
from hadframe.display.plots.canvas import COLOURS, GREY, PLAIN, axes
from hadframe.display.plots.lettering import shorten_apart, wrap_axis_labels
from hadframe.display.text.report import shorten
from hadframe.display.wording import wording_of
from hadframe.errors import HadframeError, UnsupportedError, listing
from hadframe.fitting.analysis import Analysis
from hadframe.results.influence import Asked, Influence, influence, named_coefficients

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED = 10

_MOST_AS_SHAPES = 2000
"""Past this, the unnamed points are drawn as an image, so that a PDF or SVG stays small."""


def _one_coefficient(analysis: Analysis, wanted: Any) -> str:
    if wanted is None:
        slopes = [name for name in analysis.coefficients if name != "Intercept"]
        names = (slopes or analysis.coefficients)[:1]
    else:
        names = named_coefficients(analysis, wanted)
    if len(names) != 1:
        found = listing(map(shorten, names), len(names)) or "none"
        raise HadframeError(f"plot.influence() draws one coefficient, and found {found}. Name one.")
    return names[0]


def _name(found: Influence, item: int) -> str:
    """Name a coefficient or a contrast, or else "the effect of g (b - a, year = 2)"."""
    keys = {name: column[item] for name, column in found.item_keys.items()}
    if len(keys) == 1:
        return str(*keys.values())
    variable = keys.pop("variable")
    details = [keys.pop("contrast"), *(f"{name} = {value}" for name, value in keys.items())]
    return f"the effect of {variable} ({', '.join(details)})"


def _draw_named(ax: Axes, estimates: Array, full: float) -> None:
    """Give each a line of its own, with a stem from the full estimate."""
    lines = np.arange(len(estimates))
    is_lost = np.isnan(estimates)
    ax.hlines(lines[~is_lost], full, estimates[~is_lost], COLOURS[1], linewidth=1.2)
    ax.plot(estimates, lines, "o", color=COLOURS[1], ms=5)
    for line in lines[is_lost]:
        ax.text(
            0.01,
            line,
            "no estimate without it",
            transform=ax.get_yaxis_transform(),
            va="center",
            color=COLOURS[1],
            fontsize="small",
            bbox={"facecolor": ax.get_facecolor(), "linewidth": 0, "pad": 1},
        )


def _draw_strip(ax: Axes, estimates: Array, line: int) -> None:
    """Scatter the others along one line."""
    jitter = np.random.default_rng(0).uniform(-0.3, 0.3, len(estimates))
    (points,) = ax.plot(estimates, line + jitter, "o", color=COLOURS[0], ms=3.5, alpha=0.5, mew=0)
    points.set_rasterized(len(estimates) > _MOST_AS_SHAPES)


def _add_standard_errors(ax: Axes, full: float, std_error: float) -> None:
    """Add the scale of ``change`` along the top."""

    def to_change(estimate: object) -> Array:
        return np.asarray((np.asarray(estimate) - full) / std_error)

    def to_estimate(change: object) -> Array:
        return np.asarray(full + np.asarray(change) * std_error)

    top = ax.secondary_xaxis("top", functions=(to_change, to_estimate))
    top.set_xlabel("change, in standard errors")
    top.locator_params(axis="x", nbins=6)


def draw(analysis: Analysis, asked: Asked, ax: Axes | None) -> Axes:
    """Draw the most influential units by name, below those without which there is no estimate."""
    unit = wording_of(analysis).require_influence()
    if len(analysis.keys) > 1:
        raise UnsupportedError(
            f"Each {analysis.cell_noun} has its own influence. Fit one alone, or plot from "
            "influence()."
        )
    if asked.effect.name is None and asked.contrast is None:
        asked = asked._replace(coefficients=_one_coefficient(analysis, asked.coefficients))
    found = influence(analysis, asked)
    (part,) = found.parts
    names = [_name(found, item) for item in part.items]
    if len(names) > 1:
        raise HadframeError(
            f"plot.influence() draws one estimate, and found {len(names)}: "
            f"{listing(map(shorten, names), len(names))}. Narrow it with where= or at=, give one "
            "contrast, or plot from influence()."
        )
    (name,) = names
    full = part.full.item()
    std_error = part.std_error.item()
    if np.isnan(full):
        raise HadframeError(f"{name} is aliased, and has no estimate. Ask for another.")

    estimates = part.estimate[:, 0]
    distance = np.where(np.isnan(estimates), np.inf, np.abs(estimates - full))
    named, others = np.split(np.argsort(-distance), [_MOST_NAMED])
    labels = shorten_apart(part.labels[named], 36)
    ax = axes(ax, 1.6 + 0.26 * (len(named) + 1))
    _draw_named(ax, estimates[named], full)
    if len(others):
        _draw_strip(ax, estimates[others], len(named))
        labels.append(f"the other {len(others):,}")
    ax.axvline(full, color=GREY, linewidth=0.8, zorder=0)
    ax.set_yticks(range(len(labels)), labels, **PLAIN)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.locator_params(axis="x", nbins=5)
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.set_xlabel(f"estimate of {shorten(name, 60)} without the {unit}", **PLAIN)
    ax.set_ylabel(shorten(", ".join(analysis.request.assumes.cluster) or unit), **PLAIN)
    if std_error > 0:
        _add_standard_errors(ax, full, std_error)
    wrap_axis_labels(ax)
    return ax

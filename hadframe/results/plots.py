"""Plots of a fit. Matplotlib is imported only when one is drawn."""

from __future__ import annotations

import fnmatch
import importlib
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from hadframe.core import tolerances
from hadframe.core.arrays import Array
from hadframe.core.status import Status
from hadframe.errors import MOST_NAMED, HadframeError, UnsupportedError, nearest
from hadframe.results.arguments import read_alpha, read_methods
from hadframe.results.fitted import Fitted
from hadframe.results.report import shorten
from hadframe.results.rows import gather_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
"""Okabe and Ito's palette, which is distinct under each common kind of colour blindness."""

_MARKERS = "osD^vPX*hp8d"
_GREY = "#888888"
_MOST_COEFFICIENTS = 40
_MOST_POINTS = 20_000
"""Past this, rows are thinned evenly. Rows at fault are always drawn."""

_ENORMOUS = 8
"""An interval this many times as wide as the typical reach from zero runs off the axis."""


def _axes(ax: Axes | None, height: float = 3.8) -> Axes:
    if ax is not None:
        return ax
    try:
        pyplot = importlib.import_module("matplotlib.pyplot")
    except ImportError:
        raise ImportError(
            "Plots need matplotlib. Install it with 'pip install matplotlib', or install hadframe "
            "with its 'plot' extra."
        ) from None
    made: Axes = pyplot.subplots(figsize=(7.5, height), layout="constrained")[1]
    made.spines[["top", "right"]].set_visible(False)
    return made


_PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Keeps dollars and backslashes in the user's labels from being read as mathematics."""


def _choose(fitted: Fitted, wanted: str | Iterable[str] | None) -> list[str]:
    terms = fitted.terms
    if wanted is None:
        return [name for name in terms if name != "Intercept"] or list(terms)
    chosen: list[str] = []
    for pattern in [wanted] if isinstance(wanted, str) else wanted:
        found = [name for name, term in terms.items() if pattern in (name, term)]
        wildcard = str(pattern).replace("[", "[[]")
        chosen += found or [name for name in terms if fnmatch.fnmatchcase(name, wildcard)] or [None]  # type: ignore[list-item]
        if chosen[-1] is None:
            raise HadframeError(
                f"There is no coefficient or term {pattern!r}. {nearest(pattern, [*terms, *terms.values()])}"
            )
    return list(dict.fromkeys(chosen))


def _limits(estimate: Array, low: Array, high: Array) -> tuple[float, float]:
    """Span zero, every estimate, and every interval but the enormous ones."""
    with np.errstate(over="ignore"):
        width = high - low
    narrowest = np.fmin.reduce(np.where(np.isfinite(width), width, np.nan), axis=1)
    centres = np.append(estimate[np.isfinite(estimate)], 0.0)
    known = narrowest[np.isfinite(narrowest)]
    typical = max(
        np.ptp(centres) / 4, np.quantile(known, 0.5, method="lower") if len(known) else 0.0
    )
    usual = width <= _ENORMOUS * typical
    ends = np.concatenate([centres, low[usual], high[usual]])
    margin = 0.06 * (np.ptp(ends) or 1.0)
    return ends.min() - margin, ends.max() + margin


class Plots:
    """The plots of a fit, as ``fit.plot``. Each draws on ``ax``, or on a new figure, and returns it."""

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted

    def coefficients(
        self,
        coefficients: str | Iterable[str] | None = None,
        methods: str | Iterable[str] | None = None,
        *,
        alpha: float | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw each coefficient's intervals side by side by method.

        A hollow marker on a dashed line is a fallback, an arrow is an interval that runs off the
        axis, and a cross is an estimate with no interval.

        Parameters
        ----------
        coefficients
            Names of coefficients or terms, or patterns such as ``"C(firm)*"``. By default, the
            first 40 other than the intercept.
        methods, alpha
            By default, the fit's own.
        """
        fitted = self._fitted
        chosen, level = read_methods(methods, fitted.request), read_alpha(alpha, fitted.request)
        if len(fitted.keys) > _MOST_COEFFICIENTS:
            raise UnsupportedError(
                f"There are {len(fitted.keys):,} fits to draw. Plot to_xarray() or tidy() instead."
            )
        table = fitted.estimates(chosen, level).to_frame()
        blocks = table.iloc[:: len(chosen), : len(fitted.keys.axes) + 1].reset_index(drop=True)
        order = {name: place for place, name in enumerate(_choose(fitted, coefficients))}
        picked = (
            blocks["coefficient"].map(order).dropna().sort_values(kind="stable").index.to_numpy()
        )
        total, picked = len(picked), picked[: _MOST_COEFFICIENTS if coefficients is None else None]
        estimate, low, high, fallback, status = (
            table[name].to_numpy().reshape(-1, len(chosen))[picked]
            for name in ("estimate", "conf_low", "conf_high", "fallback", "status")
        )
        ax = _axes(ax, min(1.5 + len(picked) * (0.16 + 0.09 * len(chosen)), 30))
        left, right = _limits(estimate, low, high)
        for place, method in enumerate(chosen):
            colour, marker = _COLOURS[place % len(_COLOURS)], _MARKERS[place]
            y = np.arange(len(picked)) + 0.7 * ((place + 0.5) / len(chosen) - 0.5)
            x, start, stop, stood_in = (one[:, place] for one in (estimate, low, high, fallback))
            drawn = ~np.isnan(start)
            for rows, style, face in (
                (drawn & ~stood_in, "solid", colour),
                (drawn & stood_in, "dashed", "none"),
            ):
                ax.hlines(
                    y[rows],
                    start[rows].clip(left),
                    stop[rows].clip(max=right),
                    colour,
                    style,
                    linewidth=1.4,
                )  # type: ignore[arg-type]
                ax.plot(
                    x[rows],
                    y[rows],
                    marker,
                    color=colour,
                    mfc=face,
                    ms=5,
                    label=method.name if style == "solid" else None,
                )
            ax.plot(x[~drawn], y[~drawn], "x", color=colour, ms=5)
            for edge, rows, arrow in ((left, start < left, "<"), (right, stop > right, ">")):
                ax.plot(
                    np.full(rows.sum(), edge), y[rows], arrow, color=colour, ms=5, clip_on=False
                )
        stand_in = fitted.request.settings.fallback
        if stand_in and fallback.any():
            ax.plot(
                [], [], "o--", color=_GREY, mfc="none", ms=5, label=f"fallback ({stand_in.name})"
            )
        if (np.isnan(low) & ~np.isnan(estimate)).any():
            ax.plot([], [], "x", color=_GREY, ms=5, label="no interval")
        if (low < left).any() or (high > right).any():
            ax.plot([], [], ">", color=_GREY, ms=5, label="runs off the axis")
        labels = [
            ", ".join(shorten(one, 44) for one in (name, *keys))
            + (f" ({code})" if code in (Status.ALIASED.label, Status.NO_DATA.label) else "")
            for (*keys, name), code in zip(
                blocks.iloc[picked].itertuples(index=False), status[:, 0], strict=True
            )
        ]
        ax.axvline(0, color=_GREY, linewidth=0.8, zorder=0)
        ax.set_yticks(range(len(picked)), labels, **_PLAIN)
        ax.set(xlim=(left, right), ylim=(len(picked) - 0.5, -0.5))
        shown = f" (the first {len(picked)} of {total:,})" if total > len(picked) else ""
        ax.set_xlabel(f"estimate and {100 * (1 - level):.10g}% interval{shown}", **_PLAIN)
        _legend(ax)
        return ax

    def _row_values(self, what: str) -> Array:
        if len(self._fitted.row_keys) > 1 and not (what == "leverage" and self._fitted.one_design):
            raise UnsupportedError(
                f"Each row has a {what} for every outcome or cell. Fit one alone, or plot from augment()."
            )
        return gather_rows(self._fitted)[:, 0]

    def leverage(self, *, ax: Axes | None = None) -> Axes:
        """Draw each row's leverage against the ½ of the certificate, and label the rows at fault."""
        leverage = self._row_values("leverage")[2]
        ax, index = _axes(ax), self._fitted.index()
        offending = leverage >= 0.5 - tolerances.CERTIFICATE_MARGIN
        rows = np.union1d(
            _thinned(np.flatnonzero(~np.isnan(leverage))), np.argsort(-leverage)[:500]
        )
        rows = rows[~offending[rows]]
        ax.plot(
            rows, leverage[rows], "o", color=_COLOURS[0], ms=3, alpha=0.6, mew=0, label="under ½"
        )
        ax.axhline(
            0.5, color=_GREY, linestyle="dashed", linewidth=1, label="½: the certificate's limit"
        )
        rows = np.flatnonzero(offending)
        if len(rows):
            ax.plot(
                rows,
                leverage[rows],
                "D",
                color=_COLOURS[1],
                ms=4.5,
                label=f"at fault ({len(rows):,})",
                rasterized=len(rows) > _MOST_POINTS,
            )
        highest = np.sort(rows[np.argsort(-leverage[rows], kind="stable")[:MOST_NAMED]])
        _label_points(
            ax,
            highest,
            leverage[highest],
            [shorten(label, 20) for label in index[highest]],
            len(index),
        )
        ax.set(
            xlabel="position of the row", ylabel="leverage", ylim=(0, 1.12 if len(rows) else 0.56)
        )
        _legend(ax)
        return ax

    def noise(self, *, ax: Axes | None = None) -> Axes:
        """Draw each row's estimated noise variance against its fitted value, with means by bin.

        One row's estimate is unbiased but noisy, and may be negative. The means show the pattern.
        """
        fitted, _, _, noise = self._row_values("noise variance")
        ax, rows = _axes(ax), np.flatnonzero(~np.isnan(noise))
        shown = _thinned(rows)
        ax.plot(
            fitted[shown],
            noise[shown],
            "o",
            color=_COLOURS[0],
            ms=3,
            alpha=0.45,
            mew=0,
            label="one row",
        )
        if len(rows):
            edges = np.quantile(
                fitted[rows], np.linspace(0, 1, int(np.clip(len(rows) // 25, 2, 20)) + 1)[1:-1]
            )
            # Rows of one level have the same fitted value but for rounding, and belong together.
            bins = np.searchsorted(edges + tolerances.ALIASED * np.ptp(fitted[rows]), fitted[rows])
            sizes = np.bincount(bins)
            x, y = (
                np.bincount(bins, one[rows])[sizes > 0] / sizes[sizes > 0]
                for one in (fitted, noise)
            )
            ax.plot(x, y, "s-", color=_COLOURS[1], ms=5, label="mean by bin")
        ax.axhline(0, color=_GREY, linewidth=0.8, zorder=0)
        ax.set_xlabel(f"fitted {shorten(self._fitted.program.outcomes[0].name)}", **_PLAIN)
        ax.set_ylabel("estimated noise variance")
        _legend(ax)
        return ax


def _thinned(rows: Array) -> Array:
    return rows[:: 1 + len(rows) // _MOST_POINTS]


def _legend(ax: Axes) -> None:
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=4,
        frameon=False,
        fontsize="small",
        borderaxespad=0.2,
    )


def _label_points(ax: Axes, x: Array, y: Array, labels: Sequence[str], extent: int) -> None:
    """Label points, stacking the labels of neighbours above and below them in turn."""
    for place, label in enumerate(labels):
        near = (x[place] - x[:place] < 0.15 * extent) & (np.abs(y[place] - y[:place]) < 0.1)
        step = int(near.sum())
        rise = -10 * step if y[place] > 0.9 else 10 * (step // 2 + 1) * (-1) ** step
        side = -1 if x[place] > extent / 2 else 1
        ax.annotate(
            label,
            (x[place], y[place]),
            (10 * side, rise),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            va="center",
            fontsize="small",
            arrowprops={"arrowstyle": "-", "color": _GREY, "linewidth": 0.5, "shrinkA": 0},
            **_PLAIN,
        )

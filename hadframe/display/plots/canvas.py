"""What all the plots share: the Axes, the colours and the legend."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
"""Okabe and Ito's palette, which is distinct under each common kind of colour blindness."""

GREY = "#888888"

PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Keeps dollars and backslashes in the user's labels from being read as mathematics."""


def axes(ax: Axes | None, height: float = 3.8) -> Axes:
    """Return the caller's Axes, or those of a new figure."""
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


def legend(ax: Axes) -> None:
    """Put the legend above the Axes, where it hides no data."""
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=4,
        frameon=False,
        fontsize="small",
        borderaxespad=0.2,
    )

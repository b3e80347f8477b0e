"""The event study of ``did``."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from hadframe.display.plots.canvas import GREY
from hadframe.display.plots.profiles import axes_for, draw_series, finish, tick_step

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_AFTER, _BEFORE = range(2)
"""The places of the two series among the colours."""


def plot_event_study(table: pd.DataFrame, outcome: str, alpha: float, ax: Axes | None) -> Axes:
    """Draw one method's leads and effects. The leads have no one reference, so none is marked."""
    ax = axes_for(ax, table, zero=True)
    since = table["since"].to_numpy()
    labelled = table[since % tick_step(len(since)) == 0]
    ticks = [f"{row.since}\n({row.n_units:,})" for row in labelled.itertuples()]
    ax.set_xticks(labelled["since"], [tick.replace("-", "\N{MINUS SIGN}") for tick in ticks])
    is_lead = since < 0
    for rows, series, label in (
        (is_lead, _BEFORE, "before the start, against earlier periods"),
        (~is_lead, _AFTER, "effect on the treated"),
    ):
        if rows.any():
            draw_series(ax, since[rows], table[rows], series, label, joined=False, band=False)
    if is_lead.any():
        ax.axvline(-0.5, color=GREY, linestyle=":", linewidth=1, zorder=0)
    ax.set_xlim(since[0] - 0.7, since[-1] + 0.7)
    return finish(
        ax,
        table,
        "periods since treatment (and the number of units)",
        f"effect on {outcome}",
        alpha,
    )

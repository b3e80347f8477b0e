"""Labels that fit the plot, and still tell things apart."""

from __future__ import annotations

import textwrap
from collections import defaultdict
from collections.abc import Iterable
from typing import TYPE_CHECKING

from hadframe.display.text.report import shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CONTEXT = 7
"""The characters that are kept before the part in which long labels differ."""

_NARROWEST_LINE = 24


def _shared_start(texts: list[str]) -> int:
    """Count the characters that all the texts start with."""
    for place, characters in enumerate(zip(*texts, strict=False)):
        if len(set(characters)) > 1:
            return place
    return min(map(len, texts))


def _differing_parts(texts: list[str], longest: int) -> list[str]:
    """Keep the start of some texts, and the part in which they differ."""
    head = longest // 3
    n_before = _shared_start(texts)
    n_after = _shared_start([text[n_before:][::-1] for text in texts])
    start = max(n_before - _CONTEXT, 0)
    parts = []
    for text in texts:
        stop = len(text) - n_after
        kept = f"{text[:head]}...{text[start:stop]}" if start > head + 3 else text[:stop]
        parts.append(f"{kept}..." if n_after else kept)
    return parts


def shorten_apart(labels: Iterable[object], longest: int) -> list[str]:
    """Shorten labels, but where two would then read alike, keep the part in which they differ."""
    texts = [shorten(label, len(str(label))) for label in labels]
    alike = defaultdict(list)
    for text in dict.fromkeys(texts):
        alike[shorten(text, longest)].append(text)
    short: dict[str, str] = {}
    for brief, group in alike.items():
        parts = [brief] if len(group) == 1 else _differing_parts(group, longest)
        short.update(zip(group, parts, strict=True))
    if len(set(short.values())) < len(short):
        return texts
    return [short[text] for text in texts]


def wrap_axis_labels(ax: Axes) -> None:
    """Break the label of either axis into lines, if it is longer than the axis."""
    ax.figure.figure.draw_without_rendering()
    room = ax.get_window_extent()
    across, up = ax.xaxis.label, ax.yaxis.label
    for label, length, available in (
        (across, across.get_window_extent().width, room.width),
        (up, up.get_window_extent().height, room.height),
    ):
        if length > available:
            lines = label.get_text().splitlines()
            fitting = int(0.95 * max(map(len, lines)) * available / length)
            width = max(fitting, _NARROWEST_LINE)
            label.set_text("\n".join(textwrap.fill(line, width) for line in lines))

"""A short report with one table, as plain text and as HTML. Every string in it is only text."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, Literal, NamedTuple

import numpy as np

_WIDTH = 100
_LONGEST_LABEL = 60
_LONGEST_FORMULA = 300

# Colours are the page's own, or translucent grey, so that both light and dark themes suit.
_STYLE = """<style>
div.hadframe { line-height: 1.45; max-width: 64em; }
div.hadframe p { margin: 0.3em 0; }
div.hadframe code { color: inherit; background: rgba(128, 128, 128, 0.16); padding: 0.1em 0.35em;
  border-radius: 3px; overflow-wrap: anywhere; }
div.hadframe .hf-scroll { overflow-x: auto; margin: 0.6em 0; }
div.hadframe table { border-collapse: collapse; color: inherit; font-size: 0.92em; margin: 0;
  font-variant-numeric: tabular-nums; }
div.hadframe caption { caption-side: top; text-align: left; color: inherit; font-weight: 600;
  padding: 0 0 0.2em; }
div.hadframe th, div.hadframe td { padding: 0.25em 0.55em; text-align: right; white-space: pre;
  border: 0; }
div.hadframe thead th { border-bottom: 1px solid rgba(128, 128, 128, 0.7); }
div.hadframe tbody tr:nth-child(odd) { background: rgba(128, 128, 128, 0.09); }
div.hadframe .hf-text { text-align: left; }
div.hadframe td.hf-text span { display: block; width: max-content; max-width: 19em;
  white-space: pre-wrap; overflow-wrap: anywhere; }
div.hadframe .hf-verdict { border-left: 4px solid rgb(var(--hf)); background: rgba(var(--hf), 0.13);
  padding: 0.3em 0.7em; margin: 0.5em 0; }
div.hadframe .hf-good { --hf: 0, 158, 115; }
div.hadframe .hf-plain { --hf: 128, 128, 128; }
div.hadframe .hf-bad { --hf: 213, 94, 0; }
div.hadframe td.hf-status span { font-weight: 600; color: rgb(213, 94, 0); white-space: pre; }
div.hadframe .hf-note { font-size: 0.9em; opacity: 0.85; }
</style>"""


def _fill(text: str) -> str:
    return textwrap.fill(text, _WIDTH, break_on_hyphens=False)


def number(value: float) -> str:
    """Write a number to four significant digits, or in full up to ten million."""
    if math.isnan(value):
        return "-"
    if 1e4 <= abs(value) < 1e7:
        return f"{value:.0f}"
    return f"{value + 0.0:#.4g}".rstrip(".") if value else "0"


def span(values: Any) -> str:
    """Write one count, or the range of several."""
    low, high = int(np.min(values)), int(np.max(values))
    return f"{low:,}" if low == high else f"{low:,} to {high:,}"


def shorten(text: object, longest: int = _LONGEST_LABEL) -> str:
    """Put a label on one line, cutting out its middle if it is long."""
    line = "".join(mark if mark.isprintable() else " " for mark in str(text))
    return line if len(line) <= longest else f"{line[: longest // 2]}...{line[3 - longest // 2 :]}"


class Verdict(NamedTuple):
    """What a result means for the reader, in one sentence, and then the reason."""

    tone: Literal["good", "plain", "bad"]
    meaning: str
    reason: str = ""


class Body(NamedTuple):
    """The table of a report, and the notes below it."""

    caption: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str]


_TEXT_MARKS = {"good": "[ok] ", "plain": "", "bad": "[!] "}
_HTML_MARKS = {"good": "✓ ", "plain": "", "bad": "⚠ "}


def _verdict_text(verdict: Verdict) -> str:
    """Start the reason on a line of its own, unless that makes the verdict longer."""
    meaning = f"{_TEXT_MARKS[verdict.tone]}{verdict.meaning}"
    apart = f"{_fill(meaning)}\n{_fill(verdict.reason)}"
    together = _fill(f"{meaning} {verdict.reason}")
    return min(apart, together, key=lambda text: text.count("\n"))


@dataclass(frozen=True, repr=False)
class Report:
    """What ``summary()`` returns: it prints as text, and shows as HTML in a notebook.

    Attributes
    ----------
    lines, notes
        The sentences above and below the table.
    header, rows
        The table. ``text_columns`` are set to the left, and the others to the right. In HTML they
        come first, so that a status stays in view where the numbers must be scrolled to.
    """

    title: str
    formula: str
    lines: Sequence[str]
    caption: str = ""
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    text_columns: Sequence[int] = ()
    notes: Sequence[str] = ()
    verdict: Verdict | None = None

    def as_text(self) -> str:
        """Return the report as plain text."""
        lines = [f"{self.title}: {shorten(self.formula, _LONGEST_FORMULA)}"]
        lines += (_fill(line) for line in self.lines)
        if self.verdict:
            lines.append(_verdict_text(self.verdict))
        if self.rows:
            lines += ["", self.caption, *self._text_table()]
        if self.notes:
            lines += ["", *(_fill(note) for note in self.notes)]
        return "\n".join(lines)

    def _text_table(self) -> Iterator[str]:
        table = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        for row in table:
            cells = (
                cell.ljust(widths[place])
                if place in self.text_columns
                else cell.rjust(widths[place])
                for place, cell in enumerate(row)
            )
            yield "  ".join(cells).rstrip()

    def _html_row(self, tag: str, cells: Sequence[str]) -> str:
        parts = []
        for place in self.text_columns:
            kind = "hf-text hf-status" if self.header[place] == "status" else "hf-text"
            parts.append(f'<{tag} class="{kind}"><span>{escape(cells[place])}</span></{tag}>')
        numbers = (cell for place, cell in enumerate(cells) if place not in self.text_columns)
        parts += (f"<{tag}>{escape(cell)}</{tag}>" for cell in numbers)
        return f"<tr>{''.join(parts)}</tr>"

    def as_html(self) -> str:
        """Return the report as an HTML fragment."""
        formula = escape(shorten(self.formula, _LONGEST_FORMULA))
        # Those two classes keep MathJax from reading dollars and backslashes as mathematics.
        parts = [
            f'<div class="hadframe tex2jax_ignore mathjax_ignore">{_STYLE}',
            f"<p><strong>{escape(self.title)}</strong> <code>{formula}</code></p>",
            *(f"<p>{escape(line)}</p>" for line in self.lines),
        ]
        if self.verdict:
            tone, meaning, reason = self.verdict
            parts.append(
                f'<p class="hf-verdict hf-{tone}"><strong>{_HTML_MARKS[tone]}{escape(meaning)}'
                f"</strong> {escape(reason)}</p>"
            )
        if self.rows:
            parts += [
                f'<div class="hf-scroll"><table><caption>{escape(self.caption)}</caption>',
                f"<thead>{self._html_row('th', self.header)}</thead><tbody>",
                *(self._html_row("td", row) for row in self.rows),
                "</tbody></table></div>",
            ]
        parts += (f'<p class="hf-note">{escape(note)}</p>' for note in self.notes)
        return "\n".join([*parts, "</div>"])

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()

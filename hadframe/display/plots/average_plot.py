"""From a question about means or effects to its plot, with a panel for each outcome."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hadframe.core.intervals.status import Status
from hadframe.design.averages import Averages
from hadframe.design.sample import Sample
from hadframe.design.scenarios import Scenarios
from hadframe.design.subgroups import group_numbers, selected_rows
from hadframe.display.plots.canvas import PLAIN, panels
from hadframe.display.plots.observations import Observations
from hadframe.display.plots.profiles import Profile, Scale, profile, require_one
from hadframe.display.text.report import shorten
from hadframe.display.text.scales import name_chance
from hadframe.errors import HadframeError, UnsupportedError, counted
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.design import FittedDesign
from hadframe.fitting.tables import ResultTable
from hadframe.results.augment import gather_rows, used_rows
from hadframe.results.model_facts import model_attrs
from hadframe.results.questions import Question
from hadframe.results.ratios import DIFFERENCE, LIFT, RATIO

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_GROUPS = 12
_MOST_OUTCOMES = 6

_EFFECTS = {
    DIFFERENCE: "effect of {variable} on {outcome}",
    RATIO: "ratio of {mean} by {variable}",
    LIFT: "lift in {outcome} from {variable}",
}

_FEWEST_SET_FOR_BAND = 5
_FEWEST_SUBGROUPS_FOR_BAND = 13
"""A number is drawn as a band from this many values: given in ``at``, or found by ``within``."""


def require_drawable(analysis: Analysis, table: str, data: object, ax: Axes | None) -> None:
    """Refuse more fits than can be told apart, and observations that are not in memory."""
    if not isinstance(data, bool | np.bool_):
        raise HadframeError("data must be True or False. True draws the rows that were fitted.")
    n_outcomes = len(analysis.program.outcomes)
    n_groups = 1 if analysis.groups is None else len(analysis.groups)
    is_grid = analysis.is_lazy or len(analysis.keys) != n_groups * n_outcomes
    if is_grid or n_groups > _MOST_GROUPS or n_outcomes > _MOST_OUTCOMES:
        require_one(analysis, table)
    if n_outcomes > 1 and ax is not None:
        raise UnsupportedError(
            "Each outcome needs a panel of its own. Leave out ax=, or fit one outcome alone."
        )
    if data and not all(isinstance(one.sample, Sample) for one in analysis.fitted_designs):
        raise UnsupportedError(
            "data=True needs the rows in memory, and not in a Dask DataFrame. Leave it out, or "
            "fit ddf.compute() or a sample of it."
        )


class AveragePlot:
    """A table of means or of effects, and the rows that it was fitted on.

    Attributes
    ----------
    comparison
        How the effects compare two means. It is None for a table of means.
    columns
        The frame's column for each of the question's keys. It is renamed if its name was taken.
    groups
        The frame's columns for the keys of ``by``.
    """

    def __init__(self, analysis: Analysis, question: Question, table: ResultTable) -> None:
        self.analysis = analysis
        self.question = question
        self.comparison: str | None = table.facts["comparison"]
        self.frame = table.to_frame()
        names = list(self.frame.columns[: self.frame.columns.get_loc("method")])
        cell_columns = names[: len(analysis.keys.axes)]
        self.columns = dict(zip(table.item_keys or (), names[len(cell_columns) :], strict=True))
        has_outcomes = len(analysis.program.outcomes) > 1
        self.outcome_column = cell_columns[-1] if has_outcomes else None
        self.groups = cell_columns[:-1] if has_outcomes else cell_columns
        self.choice = question.row_choice(analysis)
        self.averages = self._averages(analysis.fitted_designs[0])
        self.set_keys = [question.key(self.averages, name) for name in question.at or ()]
        self.keys = list(self.columns)
        if self.comparison is not None:
            # Effects run along the last key that varies, or else along the contrasts.
            _, contrast, *self.keys = self.keys
            varying = [key for key in self.keys if self.frame[self.columns[key]].nunique() > 1]
            self.drawn_keys = [*reversed(varying), contrast]
        else:
            self.drawn_keys = self.keys

    def _averages(self, design: FittedDesign) -> Averages:
        return Averages(self.analysis.program, design.layout, design.sample, {})

    def _is_number(self, key: str) -> bool:
        """Say whether a key is a numeric predictor, and not a factor or a 0/1 variable."""
        variable = self.averages.layout.learnt.variables.get(key)
        if variable is None or variable.kind != "number" or key in self.choice.outside:
            return False
        if key in self.averages.factors:
            return False
        if not self.frame[self.columns[key]].dropna().isin([0, 1]).all():
            return True
        return any(self._averages(one).levels(key) is None for one in self.analysis.fitted_designs)

    def _describes_rows(self, key: str) -> bool:
        """Say whether each row has one of a key's values, as it need not if ``at`` gives them."""
        if key not in self.set_keys:
            return True
        return not self._is_number(key) and self.averages.levels(key) is not None

    def _label(self, name: str) -> str:
        """Return a column's own label, if the data carry one, or else its name."""
        return shorten(self.analysis.variable_labels.get(name, name), 40)

    def _quantity(self, outcome: str) -> str:
        """Say what is estimated, with the contrast if neither the axis nor the legend names it."""
        chance = name_chance(model_attrs(self.analysis), outcome)
        if self.comparison is None:
            return chance or f"mean of {outcome}"
        name = self._label(str(self.question.name))
        contrasts = self.frame["contrast"].dropna().unique()
        if len(self.drawn_keys) > 1 and len(contrasts) == 1 and contrasts[0] != "slope":
            name += f" ({shorten(contrasts[0], 30)})"
        return _EFFECTS[self.comparison].format(
            variable=name, outcome=chance or outcome, mean=chance or f"mean {outcome}"
        )

    def _scale(self) -> Scale:
        across = self.drawn_keys[0]
        values = self.frame[self.columns[across]]
        is_set = across in self.set_keys
        if not self._is_number(across):
            return Scale.SPACED if is_set and values.dtype.kind in "iuf" else Scale.LEVELS
        fewest = _FEWEST_SET_FOR_BAND if is_set else _FEWEST_SUBGROUPS_FOR_BAND
        return Scale.CURVE if values.nunique() >= fewest else Scale.SPACED

    def _is_ordered(self) -> bool:
        """Say whether the x axis has numbers, times or the levels of an ordered categorical."""
        across = self.drawn_keys[0]
        variable = self.averages.layout.learnt.variables.get(across)
        if variable is not None and getattr(variable.labels, "ordered", False):
            return True
        values = self.frame[self.columns[across]]
        return values.dtype.kind in "iufmM" or isinstance(values.dtype, pd.PeriodDtype)

    def _require_places(self) -> None:
        """Refuse observations that have no place along the x axis."""
        across = self.drawn_keys[0]
        if across not in self.keys:
            raise UnsupportedError(
                "data=True shows where the rows lie along at= or within=, and this plot runs along "
                "neither. Give one with several values, or use plot.means(data=True)."
            )
        if not self._describes_rows(across) and not self._is_number(across):
            raise UnsupportedError(
                f"data=True cannot place the rows between values of {across}. Make a numeric "
                "column of it, or leave out data=True."
            )

    def _rows_of(self, design: FittedDesign, sample: Sample) -> pd.DataFrame:
        """Return the keys of one design's rows that the table speaks of, by their position."""
        factors = self._averages(design).factors
        shown = selected_rows(sample)
        keys = {}
        for key in self.keys:
            column = self.columns[key]
            if self._describes_rows(key):
                levels = pd.Index(self.frame[column].dropna().unique())
                codes = group_numbers(Scenarios({key: levels}), factors, sample)
                shown = shown & (codes < len(levels))
                keys[column] = levels.take(np.minimum(codes, len(levels) - 1))
            elif key == self.drawn_keys[0]:
                predictors = sample.predictors
                keys[column] = predictors.table.variables[key].take(predictors.rows).values
                shown = shown & np.isfinite(keys[column])
        first_cell = design.batches[0].cells[:1]
        groups = self.analysis.keys.columns(first_cell.repeat(len(shown))).values()
        keys |= dict(zip(self.groups, groups, strict=False))  # The outcome's key is left over.
        return pd.DataFrame(keys, used_rows(design))[shown]

    def _observations(self) -> list[Observations]:
        """Return the rows of each outcome that ``where`` selects."""
        self._require_places()
        analysis = self.analysis
        chosen = None if self.choice.is_trivial else analysis.choose_rows(self.choice)
        fitted, residuals = gather_rows(analysis, 2)
        outcomes = fitted + residuals
        weights = np.ones(outcomes.shape[1])
        parts = []
        for design in analysis.fitted_designs:
            sample = design.sample if chosen is None else chosen(design)
            assert isinstance(sample, Sample)
            parts.append(self._rows_of(design, sample))
            if sample.weights is not None:
                weights[sample.used] = sample.weights
        # Outcomes that lack different rows have designs of their own, which share the other rows.
        keys = pd.concat([part for part in parts if len(part)] or parts)
        keys = keys[~keys.index.duplicated()].sort_index()
        observations = []
        for outcome in outcomes:
            own = keys[~np.isnan(outcome[keys.index])]
            sizes = weights[own.index] if analysis.request.assumes.weights else None
            observations.append(Observations(own, outcome[own.index], sizes, len(own)).thinned())
        return observations

    def draw(self, alpha: float, ax: Axes | None, *, data: bool) -> Axes:
        """Draw a panel for each outcome, and return the first."""
        outcomes = self.analysis.program.outcomes
        observations = self._observations() if data else [None] * len(outcomes)
        across, *others = (self.columns[key] for key in self.drawn_keys)
        scale = self._scale()
        axes = panels(ax, len(outcomes))
        for panel, outcome, rows in zip(axes, outcomes, observations, strict=True):
            table = self.frame
            if self.outcome_column is not None:
                table = table[table[self.outcome_column] == outcome.name].reset_index(drop=True)
            apart = [name for name in [*self.groups, *others] if table[name].nunique() > 1]
            up = self._quantity(self._label(outcome.name))
            plot = Profile(table, across, apart, scale, self.comparison, self._is_ordered())
            profile(panel, plot, rows, up, alpha)
            if n_separated := int((table["status"] == Status.SEPARATED.label).sum()):
                lacking = f"not shown: {counted(n_separated, 'separated estimate')}"
                panel.set_xlabel(f"{panel.get_xlabel()}\n{lacking}", **PLAIN)
        return axes[0]

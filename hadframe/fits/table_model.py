"""A table of coefficients, means, effects or contrasts as one column of a publication table."""

import json
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from hadframe.core.intervals.status import Status
from hadframe.design.parts import Effect, Part
from hadframe.display.notes.table_notes import has_lone_tests, name_family, side_tested
from hadframe.display.text.rows import Row, label_part, label_row
from hadframe.display.text.scales import link_words, model_conditions, name_model
from hadframe.display.text.tables import (
    DEGREES,
    ESTIMATES,
    FLAGGED,
    MODEL,
    for_cell,
    for_latex,
    has_few_degrees,
    name_degrees,
    name_errors,
    name_flagged,
    without_intercept,
)
from hadframe.errors import DataError, listing
from hadframe.fits.etable import Column
from hadframe.results.adjust import SIMULTANEOUS
from hadframe.results.ratios import LIFT, RATIO
from hadframe.results.staggered import COHORTS, EVENT_STUDY, IMPUTATION
from hadframe.results.table_facts import TableFacts

KINDS = {
    "tidy": "coefficients",
    "means": "means",
    "effects": "average effects",
    "contrast": "contrasts",
    "pairwise": "differences of means",
    EVENT_STUDY: "effects by time since treatment",
    COHORTS: "effects by cohort",
}
"""The members whose tables can be published, and what their estimates are."""

_RATIO_KINDS = {RATIO: "ratios of means", LIFT: "lifts"}

_WITH_INFERENCE = [
    status.label for status in (Status.OK, Status.LOW_DF, Status.NEGATIVE, Status.NOT_IDENTIFIED)
]
"""The statuses whose error and test may be published: the method's own, or the fallback's."""

_INTERVALS = {"ci95": 0.05, "ci90": 0.1}

_ADJUSTED = "p-values adjusted by"
_COVERAGE = "Intervals"
"""The keys of two statistics, which are their own labels."""


def _unparsed(text: str) -> str:
    """Name a row that is no coefficient, so that it joins no interaction or dummy."""
    return text.replace(":", "：").replace("[", "［").replace("C(", "C（")


def _text_row(text: str) -> Row:
    return Row(_unparsed(text), text=text)


class TableModel(Column):
    """What ``as_model`` returns: one method's rows, with the plug-in attributes of maketables.

    A key that is the same on all rows, such as the one group that was kept, gets a marked row.
    """

    def __init__(self, rows: pd.DataFrame, facts: TableFacts) -> None:
        self._rows = rows
        self._facts = facts
        self._comparison = facts.get("comparison", "")
        self._method = str(rows["method"].iloc[0])
        keys = facts["key_columns"]
        self._outcome_key = keys[-1] if len(facts["outcomes"]) > 1 else None
        self._shared_keys = [name for name in keys if rows[name].nunique() == 1]
        self._parts = json.loads(facts["parts"]) if "parts" in facts else None
        self._described = [self._describe(row) for row in rows.to_dict("records")]
        self._names = [row.name for row in self._described]
        self._row_labels = {row.name: label_row(row, facts["labels"]) for row in self._described}
        if len(self._row_labels) < len(rows):
            repeated = next(name for name, count in Counter(self._names).items() if count > 1)
            raise DataError(
                f"The table has the row {self._row_labels[repeated]!r} more than once. Give each "
                "fit's table to as_model() apart, or use drop_duplicates()."
            )

    def __repr__(self) -> str:
        rows = listing(self._row_labels.values())
        subject = ", ".join([self._heading(), *self._conditions()])
        return f"<A column for maketables.ETable: {subject}, by {self._method}: {rows}>"

    def _label(self, name: str) -> str:
        return str(self._facts["labels"].get(name, name))

    def _setting(self, column: str, value: Any) -> Part:
        """Describe a key and its value, to read ``sex=female``. An outcome needs only its name."""
        if column == self._outcome_key:
            return Part(value, value)
        return Part(f"{column}={value}", column, "level", str(value))

    def _name_setting(self, column: str, value: Any) -> str:
        return label_part(self._setting(column, value), self._facts["labels"])

    def _coefficient(self, name: str) -> Row:
        """Return the row of a coefficient. The facts do not list a plain column's one part."""
        listed = [] if self._parts is None else self._parts.get(name, [(name, name)])
        return Row(name, tuple(Part(*part) for part in listed))

    def _effect(self, variable: str, contrast: str) -> Row:
        """Return the row of the coefficient that an effect is in an additive model, if any."""
        like = self._facts["coefficients"].get(contrast)
        if like is None:
            return _text_row(f"{self._label(variable)} ({contrast})")
        if like["level"] is None:
            return Row(like["name"], (Part(like["name"], variable),))
        dummy = Part(like["name"], variable, "level", like["level"], reference=like["control"])
        is_listed = self._parts is not None and dummy.name in self._parts
        return self._coefficient(dummy.name) if is_listed else Row(dummy.name, (dummy,))

    def _pair(self, contrast: str) -> Row:
        """Return the row of two levels or cells. That of a ratio or a lift says which it is."""
        names = self._facts.get("variables") or [self._facts["variable"]]
        variables = ", ".join(map(self._label, names))
        text = f"{variables} ({contrast})" if len(names) == 1 else f"{variables}: {contrast}"
        if self._comparison in _RATIO_KINDS:
            text = f"{self._comparison.capitalize()}, {text}"
        return _text_row(text)

    def _describe(self, row: dict[str, Any]) -> Row:
        """Return the row of the coefficient that an estimate is, or else a row of its own."""
        facts = self._facts
        first, *others = facts["item_columns"]
        item = row[first]
        if facts["table"] == "means":
            head = _text_row("Mean")
            others.insert(0, first)
        elif facts["table"] == "pairwise":
            head = self._pair(item)
        elif self._comparison in _RATIO_KINDS:
            head = self._pair(row[others.pop(0)])
        elif facts["table"] == "effects":
            head = self._effect(item, row[others.pop(0)])
        elif facts["table"] == "tidy":
            head = self._coefficient(item)
        elif facts["table"] in (EVENT_STUDY, COHORTS):
            head = _text_row(f"{first}={str(item).removesuffix(' 00:00:00')}")
        elif item.isidentifier():  # a contrast that is one coefficient
            head = Row(item, (Part(item, item),))
        else:
            head = _text_row(self._label(item))
        others += [name for name in facts["key_columns"] if name not in self._shared_keys]
        settings = [self._setting(key, row[key]) for key in others]
        if facts.get("exponentiated") and (words := link_words(facts)):
            kind = words.baseline if item == "Intercept" else words.ratio
            settings.insert(0, Part(kind, kind))  # so that it joins no row of logarithms
        if not settings:
            return head
        label = label_row(head, facts["labels"])
        # Two codings of a factor may have the same labels, but not the same names.
        start = self._label(item) if facts["table"] == "tidy" else label
        name = ", ".join([start, *(label_part(one, facts["labels"]) for one in settings)])
        return Row(_unparsed(name), head.parts, label, tuple(settings))

    def _table_rows(self) -> list[Row]:
        return self._described

    def _outcomes(self) -> list[str]:
        if self._outcome_key is None:
            return list(self._facts["outcomes"])
        return list(self._rows[self._outcome_key].unique())

    def _heading(self) -> str:
        return listing(self._label(name) for name in self._outcomes())

    def _conditions(self) -> list[str]:
        """Name the group, the rows and the control level of the estimates, and what is tested."""
        facts = self._facts
        conditions = [
            f"Fitted to {self._name_setting(name, self._rows[name].tolist()[0])}"
            for name in self._shared_keys
            if name != self._outcome_key
        ]
        conditions += model_conditions(facts, facts["outcomes"][0])
        conditions += (f"Adjusted for {self._label(term)}" for term in facts.get("covariates", ()))
        if facts.get("where"):
            conditions.append(f"Averaged where {facts['where'].strip()}")
        if facts["table"] == "effects":
            variable, contrast = self._rows[facts["item_columns"][:2]].iloc[0]
            control = facts["coefficients"].get(contrast, {}).get("control")
            if control is not None:
                conditions.append(f"Effects against {self._name_setting(variable, control)}")
        if self._comparison == RATIO or facts.get("exponentiated"):
            conditions.append("Ratios tested against 1")
        if side := side_tested(facts):
            conditions.append(f"One-sided tests and intervals ({side})")
        return conditions

    def _table_effects(self) -> list[Effect]:
        """List the rows that maketables marks with an x: the fixed effects, and the conditions.

        Unlike a statistic, such a row is shown whatever ``model_stats`` lists, and takes a label
        that is escaped for LaTeX.
        """
        facts = self._facts
        if "effects" in facts:
            listed = json.loads(facts["effects"])
            absorbed = [Effect(name, tuple(variables), slope) for name, variables, slope in listed]
        else:  # a table that an earlier release saved
            absorbed = [Effect(name, (name,)) for name in facts["absorbed"]]
        return [*absorbed, *(Effect(text, (text,)) for text in self._conditions())]

    def _adjustment(self) -> str | None:
        """Name the adjustment and its family, as in ``bh within each region``."""
        facts = self._facts
        if facts["adjust"] is None:
            return None
        family = name_family(facts)
        if has_lone_tests(facts):
            return for_cell(f"none: one test {family}")
        return for_cell(f"{facts['adjust']} {family}")

    def _is_simultaneous(self) -> bool:
        return self._facts["adjust"] in SIMULTANEOUS and not has_lone_tests(self._facts)

    def _size(self, name: str) -> int | str | None:
        """Return ``nobs`` or ``n_clusters`` of the fit, or their range over several fits."""
        keys = self._facts["key_columns"]
        if not keys:
            size: int | None = self._facts.get(name)
            return size
        by_cell = {tuple(cell["keys"]): cell.get(name) for cell in self._facts["cells"]}
        estimated = self._rows[self._rows["estimate"].notna()]
        cells = zip(*(map(str, estimated[key].tolist()) for key in keys), strict=True)
        sizes = {by_cell.get(cell) for cell in cells}
        if not sizes or None in sizes:
            return None
        known = sorted(int(one) for one in sizes if one is not None)
        return known[0] if len(known) == 1 else f"{known[0]:,} to {known[-1]:,}"

    def _flagged(self) -> dict[str, str]:
        """Return the status of each row that is not ``ok``, by its label."""
        statuses = zip(self._row_labels.values(), self._rows["status"], strict=True)
        return {label: status for label, status in statuses if status != Status.OK.label}

    def latex_labels(self) -> dict[str, str]:
        """Return the names escaped for LaTeX, as ``Fit.latex_labels`` does."""
        return for_latex({self._table_outcome(): self._heading()}) | self._escaped_labels()

    def _table_numbers(self) -> pd.DataFrame:
        rows = self._rows
        p_value = "p_adjusted" if self._facts["adjust"] else "p_value"
        columns = {"std_error": "se", "statistic": "t", p_value: "p", "df": "df_t"}
        table = rows[list(columns)].rename(columns=columns)
        for name, alpha in _INTERVALS.items():
            is_at_level = self._facts["alpha"] == alpha
            table[f"{name}l"] = rows["conf_low"] if is_at_level else np.nan
            table[f"{name}u"] = rows["conf_high"] if is_at_level else np.nan
        has_inference = rows["status"].isin(_WITH_INFERENCE)
        table.loc[~has_inference, list(columns.values())] = np.nan
        # An unbounded ratio keeps its interval, which is all that the data say of it.
        table.loc[~has_inference & (rows["status"] != Status.WEAK.label)] = np.nan
        table.insert(0, "b", rows["estimate"])
        return table.set_axis(pd.Index(self._names, name="Coefficient"))

    def _degrees(self) -> Any:
        df = self._table_numbers()["df_t"].to_numpy()
        if self._facts["table"] != "tidy":
            return df
        (names,) = self._facts["item_columns"]
        return without_intercept(df, self._rows[names].to_numpy() == "Intercept")

    def _kind(self) -> str:
        """Say what the estimates are."""
        facts = self._facts
        if facts["table"] == "tidy" and (words := link_words(facts)):
            return f"{words.ratio}s" if facts.get("exponentiated") else words.scale
        if facts["table"] == "tidy" and facts.get("fitted_by") == IMPUTATION:
            return "mean effect on the treated"
        return _RATIO_KINDS.get(self._comparison, KINDS[facts["table"]])

    def __maketables_stat__(self, key: str) -> Any:
        facts = self._facts
        if key in ("N", "n_clusters"):
            return self._size("nobs" if key == "N" else key)
        if key == "se_type":
            is_pooled = self._method in facts["pooled_methods"]
            by = None if is_pooled else facts.get("cluster") or facts.get("serial")
            return name_errors(self._method, by)
        if key == DEGREES:
            return name_degrees(self._degrees())
        if key == FLAGGED:
            return name_flagged(self._rows["status"])
        if key == ESTIMATES:
            return self._kind()
        if key == MODEL:
            return name_model(facts)
        if key == _COVERAGE:
            return "simultaneous" if self._is_simultaneous() else "pointwise"
        return self._adjustment() if key == _ADJUSTED else None

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        is_shown = {
            MODEL: "model" in self._facts,
            ESTIMATES: True,
            "N": True,
            "n_clusters": "cluster" in self._facts,
            "se_type": True,
            DEGREES: has_few_degrees(self._degrees()),
            _ADJUSTED: self._facts["adjust"] is not None,
            _COVERAGE: self._is_simultaneous(),
            FLAGGED: bool(self._flagged()),
        }
        return [key for key in is_shown if is_shown[key]]

    def _table_outcome(self) -> str:
        """Name a lone outcome as the formula does, so that the user's ``labels`` find it."""
        first, *others = self._outcomes()
        return self._heading() if others else str(first)

    @property
    def __maketables_var_labels__(self) -> dict[str, str]:
        return dict(self._facts["labels"])

"""Who is treated from when: the columns ``unit``, ``time`` and ``treated`` or ``start``, checked.

All the rows count here, with or without an outcome, so a missing outcome cannot move a start.
"""

import contextlib
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array
from hadframe.data.period_steps import period_steps
from hadframe.data.table import Table
from hadframe.data.times import DATE_ADVICE, like_times, time_since
from hadframe.data.variables import Variable, normalise, plain_labels
from hadframe.errors import DataError

NEVER = -1
"""The cohort of a unit that is not treated in any period of the panel."""


@dataclass(frozen=True)
class Panel:
    """Some rows of a panel.

    Attributes
    ----------
    unit, time
        The rows' codes, with their labels.
    cohort
        The start of each row's unit, or ``NEVER``.
    since : (n,)
        The periods since that start: zero in the first treated one, and NaN if there is no start.
    has_vague_start : (n,)
        Whether the unit lacks the period before its first treated row, and may have started then.
    skipped
        The periods that have no row in any unit, and yet count towards ``since``.
    """

    unit: Variable
    time: Variable
    cohort: Variable
    since: Array
    has_vague_start: Array
    skipped: int

    def __len__(self) -> int:
        return len(self.since)

    def take(self, rows: Array | slice) -> "Panel":
        """Keep some rows, and only the labels that they have."""
        return replace(
            self,
            unit=self.unit.take(rows).pruned(),
            time=self.time.take(rows).pruned(),
            cohort=self.cohort.take(rows).pruned(),
            since=self.since[rows],
            has_vague_start=self.has_vague_start[rows],
        )

    @property
    def is_treated(self) -> Array:
        """(n,): whether each row is treated."""
        return self.since >= 0

    def count_units(self, rows: Array) -> int:
        """Count the units of the rows that a mask selects."""
        return len(np.unique(self.unit.values[rows]))

    def name_row(self, row: int) -> str:
        """Write ``state 'Ohio' in year 2005``."""
        return _name_row(self.unit, self.time, row)


def _label(column: Variable, row: int) -> str:
    """Write a row's value of a coded column."""
    code = column.values[row]
    if code < 0:
        return "no value"
    (label,) = plain_labels(column.labels)[[code]].tolist()
    return repr(label) if isinstance(label, str) else str(label).removesuffix(" 00:00:00")


def _name_row(unit: Variable, time: Variable, row: int) -> str:
    return f"{unit.name} {_label(unit, row)} in {time.name} {_label(time, row)}"


def _in_order(unit: Variable, time: Variable, table: Table) -> Array:
    """Return the rows that have a unit and a period, sorted by both. Refuse a repeated pair."""
    rows = np.flatnonzero((unit.values >= 0) & (time.values >= 0))
    pairs = unit.values[rows].astype(np.int64) * len(time.labels) + time.values[rows]
    order = np.argsort(pairs, kind="stable")
    repeats = np.flatnonzero(np.diff(pairs[order]) == 0)
    if len(repeats):
        both = rows[order[repeats[0] : repeats[0] + 2]]
        raise DataError(
            f"{_name_row(unit, time, both[0])} is repeated, in {table.name_rows(both)}. did() "
            "needs one row for each unit and period. Drop the copies or average them; or if "
            f"{unit.name} names a group of units, give it as cluster=, and the units as unit=."
        )
    return np.asarray(rows[order])


def _read_treated(treated: Variable, table: Table) -> Array:
    """Return 0, 1 or NaN for each row."""
    values = treated.values
    if treated.labels is not None:
        labels = normalise(treated.name, plain_labels(treated.labels))
        of_label = labels.values if labels.labels is None else np.full(len(labels.values), np.inf)
        values = np.append(of_label, np.nan)[values]
    others = np.flatnonzero(~np.isin(values, (0, 1)) & ~np.isnan(values))
    if len(others):
        raise DataError(
            f"treated must hold 0 and 1, or False and True, but {treated.name!r} has "
            f"{_label(treated.coded(), others[0])} in {table.name_rows(others[:1])}. Make such a "
            "column; or if this is each unit's first treated period, give it as start=."
        )
    return values


def _from_treated(table: Table, time: Variable, steps: Array, rows: Array) -> tuple[Array, Array]:
    """Return each unit's first treated period or ``NEVER``, and whether a gap comes before it."""
    unit, column = table.sides["unit"], table.sides["treated"]
    treated = _read_treated(column, table)
    rows = rows[~np.isnan(treated[rows])]
    earlier, later = rows[:-1], rows[1:]
    change = np.where(
        unit.values[earlier] == unit.values[later], treated[later] - treated[earlier], 0
    )
    if (change < 0).any():
        raise DataError(
            f"The treatment {column.name} switches off for "
            f"{_name_row(unit, time, later[change < 0][0])}. did() needs one that stays 1 once it "
            "is 1. Drop such units or their later rows; or for the effect of ever having been "
            "treated, give each unit's first treated period as start=."
        )
    on = rows[treated[rows] == 1]
    units, first = np.unique(unit.values[on], return_index=True)
    starts = np.full(len(unit.labels), NEVER)
    starts[units] = time.values[on[first]]
    is_vague = np.zeros(len(unit.labels), bool)
    follows_gap = steps[time.values[later]] - steps[time.values[earlier]] > 1
    is_vague[unit.values[later[(change > 0) & follows_gap]]] = True
    return starts, is_vague


def _read_starts(start: Variable, time: Variable) -> tuple[Variable, list[str]]:
    """Code the starts, with 0 and the infinities as missing. Also return any warning."""
    start = start.coded().pruned()
    labels = plain_labels(start.labels)
    if labels.dtype.kind not in "iuf":
        return start, []
    is_zero = np.asarray(labels == 0)
    periods = plain_labels(time.labels)
    hints = []
    if is_zero.any() and periods.dtype.kind in "iuf" and 0 in periods:
        has_other_mark = start.missing is not None or np.isinf(labels).any()
        if has_other_mark or periods[0] != 0:
            hints.append(
                f"A {start.name} of 0 means never treated, though 0 is also a period of "
                f"{time.name}. If those units start then, give treated= in place of start=."
            )
    is_never = np.append(is_zero | np.isinf(labels), True)
    return start.without(is_never[start.values]).pruned(), hints


def _in_days(starts: pd.Index, periods: pd.Index) -> tuple[Array, Array]:
    """Measure both from the first period. A start such as 9999-12-31 is too far to measure."""
    days = np.where(starts > periods[-1], np.inf, -np.inf)
    within = np.asarray((starts >= periods[0]) & (starts <= periods[-1]))
    days[within] = time_since(starts[within], periods[0], "days")
    return days, time_since(periods, periods[0], "days")


def _on_one_line(start: Variable, time: Variable) -> tuple[Array, Array]:
    """Return the distinct starts and periods as numbers that can be compared."""
    starts, periods = plain_labels(start.labels), plain_labels(time.labels)
    if not len(starts):
        return np.empty(0), np.arange(len(periods))
    if isinstance(time.labels, pd.CategoricalIndex):
        places = periods.get_indexer(starts)
        if (places >= 0).all():
            return places, np.arange(len(periods))
    if periods.dtype.kind in "biuf":
        if starts.dtype.kind in "iuf" and periods.is_monotonic_increasing:
            return starts.to_numpy(float), periods.to_numpy(float)
    elif normalise(start.name, starts).kind == "time":
        with contextlib.suppress(TypeError, ValueError):
            return _in_days(like_times(starts, periods), periods)
    raise DataError(
        f"start must hold periods of the same kind as time, but {start.name!r} has "
        f"{starts.tolist()[0]!r}, and {time.name!r} has {periods.tolist()[0]!r}. Leave it missing "
        f"for the never treated. {DATE_ADVICE}"
    )


def _steps_of_starts(start: Variable, time: Variable, steps: Array) -> Array:
    """Return the step of each distinct start. One between two periods begins with the later."""
    starts, periods = _on_one_line(start, time)
    step = np.ptp(periods) / max(steps[-1], 1)
    are_fractions = plain_labels(time.labels).dtype.kind == "f"  # and so may have been rounded
    rounding = step * (tolerances.WHOLE_STEPS if are_fractions else tolerances.WHOLE)
    following = np.searchsorted(periods, starts - rounding)
    ends = np.concatenate([[-np.inf], steps, [np.inf]])
    nearest = np.round(np.interp(starts, periods, steps))
    return np.asarray(np.clip(nearest, ends[following] + 1, ends[following + 1]))


def _as_cohorts(start: Variable, time: Variable, steps: Array) -> tuple[Array, pd.Index, Array]:
    """Return the cohort of each distinct start, and each cohort's label and step.

    Starts that begin with the same period are one cohort, and are named for it. If no unit has
    one of those periods, the cohorts are named for their earliest starts.
    """
    cohort_steps, earliest, cohorts = np.unique(
        _steps_of_starts(start, time, steps), return_index=True, return_inverse=True
    )
    places = np.minimum(np.searchsorted(steps, cohort_steps), len(steps) - 1)
    are_periods = (steps[places] == cohort_steps) | np.isinf(cohort_steps)
    labels = time.labels[places] if are_periods.all() else start.labels[earliest]
    return cohorts, labels, cohort_steps


def _start_of_each_unit(unit: Variable, time: Variable, start: Variable, rows: Array) -> Array:
    """Return each unit's start. Refuse one that varies."""
    earlier, later = rows[:-1], rows[1:]
    varies = unit.values[earlier] == unit.values[later]
    varies &= start.values[earlier] != start.values[later]
    if varies.any():
        first, second = earlier[varies][0], later[varies][0]
        raise DataError(
            f"{start.name} varies within {unit.name} {_label(unit, first)}: it has "
            f"{_label(start, first)} in {time.name} {_label(time, first)}, and "
            f"{_label(start, second)} in {_label(time, second)}. Give every row of a unit its "
            "first treated period, or give a column of 0 and 1 as treated=."
        )
    starts = np.full(len(unit.labels), NEVER)
    starts[unit.values[rows]] = start.values[rows]
    return starts


def read_panel(table: Table) -> tuple[Panel, list[str]]:
    """Read the panel from the side columns, with any warnings. Some row must be complete."""
    unit, time = table.sides["unit"], table.sides["time"]
    if not isinstance(time.labels, pd.CategoricalIndex):
        time = time.pruned()
    steps = period_steps(time.name, time.labels)
    rows = _in_order(unit, time, table)
    hints: list[str] = []
    if "treated" in table.sides:
        starts, is_vague = _from_treated(table, time, steps, rows)
        labels, start_steps = time.labels, steps
    else:
        start, hints = _read_starts(table.sides["start"], time)
        given = _start_of_each_unit(unit, time, start, rows)
        cohorts, labels, start_steps = _as_cohorts(start, time, steps)
        starts = np.append(cohorts, NEVER)[given]
        is_vague = np.zeros(len(starts), bool)

    in_use = steps[np.unique(time.values[rows])]
    first_steps = np.append(start_steps, np.inf)[starts]
    never = first_steps > in_use[-1]
    cohort = Variable("cohort", "category", np.where(never, NEVER, starts)[unit.values], labels)
    since = steps[time.values] - np.where(never, np.nan, first_steps)[unit.values]
    skipped = int(in_use[-1] - in_use[0]) + 1 - len(in_use)
    return Panel(unit, time, cohort, since, is_vague[unit.values], skipped), hints

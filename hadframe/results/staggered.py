"""The tables of ``did``: the overall effect, the event study, the cohorts and the leads' test."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hadframe.core.intervals.estimates import Estimates
from hadframe.core.intervals.method import TWO_SIDED, Method
from hadframe.core.numerics.arrays import Array
from hadframe.data.variables import plain_labels
from hadframe.design.keys import Keys
from hadframe.design.parts import Effect
from hadframe.errors import DataError
from hadframe.fitting.tables import TIDY, ResultBlock, ResultTable, by_method, of_estimates
from hadframe.models.did.panel import NEVER
from hadframe.models.did.study import Leads, Study
from hadframe.results.table_facts import TableFacts
from hadframe.results.wald import COLUMNS

EVENT_STUDY = "event_study"
COHORTS = "cohorts"
IMPUTATION = "imputation"

_ONE_CELL = np.zeros(1, np.intp)


def _table(
    runs: Iterable[Sequence[Estimates]], keys: Mapping[str, Any], methods: Sequence[Method]
) -> ResultTable:
    """Lay out the results of successive runs of the items, which the ``keys`` describe."""
    blocks = []
    start = 0
    for results in runs:
        stop = start + results[0].estimate.shape[1]
        blocks.append(ResultBlock(_ONE_CELL, np.arange(start, stop), of_estimates(results)))
        start = stop
    item_keys = {name: pd.Index(values) for name, values in keys.items()}
    item, items = next(iter(item_keys.items()))
    return ResultTable(Keys(), blocks, TIDY, item, list(map(str, items)), methods, item_keys)


def overall(study: Study, methods: Sequence[Method], alpha: float) -> ResultTable:
    """Tabulate the mean effect on the treated rows."""
    return _table([study.overall(methods, alpha)], {"coefficient": [study.treatment]}, methods)


def _units_at(study: Study, times: Array) -> list[int]:
    """Count the units at each time since treatment. A unit has at most one row there."""
    return [int(np.count_nonzero(study.rows.panel.since == time)) for time in times]


def event_study(
    study: Study, leads: Leads | None, horizon: int | None, methods: Sequence[Method], alpha: float
) -> ResultTable:
    """Tabulate the leads, and then the mean effect at each time up to any horizon."""
    panel = study.rows.panel
    times, groups = np.unique(panel.since[panel.is_treated].astype(np.int64), return_inverse=True)
    if horizon is not None:
        if horizon < times[0]:
            raise DataError(f"No treated row is so early. Give a horizon of at least {times[0]}.")
        times = times[times <= horizon]
    runs = study.mean_effects(groups, methods, alpha, len(times))
    if leads is not None:
        runs.insert(0, leads.estimates(methods, alpha))
        times = np.concatenate([leads.times, times])
    return _table(runs, {"since": times, "n_units": _units_at(study, times)}, methods)


def cohorts(study: Study, methods: Sequence[Method], alpha: float) -> ResultTable:
    """Tabulate the mean effect on each cohort's treated rows."""
    panel = study.rows.panel
    treated = panel.take(panel.is_treated)
    groups = treated.cohort.values
    cohort_of_unit = np.empty(len(treated.unit.labels), np.intp)
    cohort_of_unit[treated.unit.values] = groups
    keys = {"cohort": plain_labels(treated.cohort.labels), "n_units": np.bincount(cohort_of_unit)}
    return _table(study.mean_effects(groups, methods, alpha), keys, methods)


def pretrend(leads: Leads, methods: Sequence[Method]) -> ResultTable:
    """Tabulate the joint test of the leads."""
    values = by_method(leads.joint_tests(methods), COLUMNS)
    block = ResultBlock(_ONE_CELL, _ONE_CELL, {name: one[:, None] for name, one in values.items()})
    label = f"no effect at since = {', '.join(map(str, leads.times))}"
    return ResultTable(Keys(), [block], COLUMNS, "hypothesis", [label], methods)


def sizes(study: Study) -> dict[str, int]:
    """Count the rows, units, periods, cohorts and clusters, under the names of ``glance``."""
    rows = study.rows
    panel = rows.panel
    treated = panel.is_treated
    return {
        "nobs": len(panel),
        "n_dropped": study.losses.n_given - len(panel),
        "n_not_imputed": study.losses.n_not_imputed,
        "n_treated": int(np.count_nonzero(treated)),
        "n_units": len(panel.unit.labels),
        "n_treated_units": panel.count_units(treated),
        "n_never_treated": panel.count_units(panel.cohort.values == NEVER),
        "n_cohorts": len(np.unique(panel.cohort.values[treated])),
        "n_periods": len(panel.time.labels),
        "n_clusters": study.pooled.design.noise.counts["n_clusters"],
        "n_treated_clusters": rows.count_clusters(treated),
    }


def facts_of_study(study: Study, table: ResultTable, kind: str, **asked: Any) -> TableFacts:
    """Describe a table, for ``explain`` and ``as_model``."""
    request = study.request
    panel = study.rows.panel
    absorbed = [panel.unit.name, panel.time.name]
    return {
        "table": kind,
        "headline": request.methods[0].name,
        "alpha": None,
        "adjust": None,
        "alternative": TWO_SIDED,
        "outcomes": [study.program.outcomes[0].name],
        "nobs": len(panel),
        **study.pooled.design.noise.counts,
        **request.assumes.attrs,
        "model": "DiD by imputation",
        "fitted_by": IMPUTATION,
        "key_columns": [],
        "item_columns": [table.item],
        "largest_family": len(table.labels),
        "absorbed": absorbed,
        "effects": json.dumps([Effect(name, (name,)) for name in absorbed]),
        "covariates": [term.label for term in study.program.terms if term.factors],
        "labels": dict(study.labels),
        "pooled_methods": [],
        "inverted_methods": [],
        "parts": "{}",
        **asked,
    }

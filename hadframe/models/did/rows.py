"""The rows of a study: read from the data, and cut to those that can be compared."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from hadframe.core.numerics.arrays import Array
from hadframe.data.screening import key_hints
from hadframe.data.table import Table
from hadframe.data.variables import plain_labels
from hadframe.design.build import Design, Empty, build_designs
from hadframe.design.gaps import count_gaps
from hadframe.design.layout import plan
from hadframe.design.rows import Missing
from hadframe.errors import DataError, counted, listing
from hadframe.fitting.dependence import cluster_hints, combined
from hadframe.formula.program import Program
from hadframe.models.did.imputation import Imputation
from hadframe.models.did.panel import Panel, read_panel
from hadframe.utils import limits


@dataclass(frozen=True)
class StudyRows:
    """Complete rows of a panel.

    Attributes
    ----------
    outcome, clusters, weights : (n,)
        The clusters are codes. The weights are None if there are none.
    covariates : (p, n)
    """

    panel: Panel
    outcome: Array
    covariates: Array
    clusters: Array
    weights: Array | None

    def take(self, rows: Array) -> "StudyRows":
        """Keep some rows."""
        return StudyRows(
            self.panel.take(rows),
            self.outcome[rows],
            self.covariates[:, rows],
            self.clusters[rows],
            None if self.weights is None else self.weights[rows],
        )

    @property
    def all_weights(self) -> Array:
        """The weights, or else ones."""
        return np.ones(len(self.panel)) if self.weights is None else self.weights

    def count_clusters(self, rows: Array) -> int:
        """Count the clusters of the rows that a mask selects."""
        return len(np.unique(self.clusters[rows]))

    def imputation(self) -> Imputation:
        """Fit the untreated rows."""
        panel = self.panel
        weights = np.where(panel.is_treated, 0.0, self.all_weights)
        return Imputation(panel.unit.values, panel.time.values, self.covariates, weights)


@dataclass(frozen=True)
class Losses:
    """What became of the rows that were given.

    Attributes
    ----------
    gaps
        The rows that each column's missing values cost.
    n_not_imputed
        The treated rows that the untreated ones cannot predict.
    """

    n_given: int
    gaps: Counter[str]
    n_not_imputed: int


def _covariates(design: Design) -> tuple[list[str], Array]:
    """Build every column of the formula but the intercept, and name the term of each."""
    factors = design.factors
    layout = plan(factors.program, factors.values, factors.nobs, factors.learnt, ungrouped=True)
    what = f"{counted(layout.width, 'covariate column')} of {counted(factors.nobs, 'row')}"
    limits.require_memory(float(layout.width) * factors.nobs, what, "Use fewer covariates")
    kept = np.array([term != "Intercept" for term in layout.terms], bool)
    terms = [term for term in layout.terms if term != "Intercept"]
    return terms, layout.build(factors.variables, factors.nobs)[layout.places[kept]]


def _require_both_kinds(panel: Panel) -> None:
    if not panel.is_treated.any():
        raise DataError(
            "No row is treated among those that are complete and have weight. Check that treated= "
            "is 1 from each unit's start, or that start= is in the units and the range of time=."
        )
    if panel.is_treated.all():
        raise DataError(
            f"The panel has no untreated rows: every row is treated, the first being "
            f"{panel.name_row(0)}. did() needs periods before treatment, and units that start "
            "later or never. Add such rows, or check treated= or start=."
        )


def _why_not_imputed(panel: Panel, imputation: Imputation, terms: list[str]) -> list[str]:
    """Count the rows that cannot be imputed under each cause, and name the first."""
    untreated = ~panel.is_treated
    unit, time = panel.unit, panel.time
    unseen = imputation.is_unseen
    needed = listing(dict.fromkeys(compress(terms, map(np.any, unseen))))
    causes = {
        "in units that have no untreated row": ~np.isin(unit.values, unit.values[untreated]),
        "in periods that have no untreated row": ~np.isin(time.values, time.values[untreated]),
        "whose unit and period no untreated rows connect": ~imputation.is_connected,
        f"with values of {needed} that no untreated row is like": unseen.any(axis=0),
    }
    parts = []
    is_counted = np.zeros(len(panel), bool)
    for cause, applies in causes.items():
        if len(rows := np.flatnonzero(applies & ~is_counted)):
            parts.append(f"{len(rows):,} {cause}, such as {panel.name_row(rows[0])}")
        is_counted |= applies
    return parts


def _imputable(rows: StudyRows, terms: list[str]) -> tuple[StudyRows, list[str]]:
    """Leave out the rows that cannot be imputed, and the covariates that add nothing."""
    imputation = rows.imputation()
    is_lost = ~imputation.is_connected | imputation.is_unseen.any(axis=0)
    hints = []
    if is_lost.any():
        causes = "; ".join(_why_not_imputed(rows.panel, imputation, terms))
        if is_lost[rows.panel.is_treated].all():
            raise DataError(
                f"No treated row can be imputed from the untreated ones: there are {causes}. Each "
                "needs untreated rows in its unit and in its period. Add earlier periods, or "
                "units that start later or never; and leave the treatment out of the formula."
            )
        hints.append(
            f"Left out {counted(int(is_lost.sum()), 'treated row')} that the untreated rows cannot "
            f"predict: {causes}. The effect is that on the other treated rows."
        )
    redundant = imputation.is_redundant
    in_use = set(compress(terms, ~redundant | imputation.is_unseen.any(axis=1)))
    if idle := [term for term in dict.fromkeys(terms) if term not in in_use]:
        hints.append(
            f"The unit effects, the period effects and the earlier covariates already determine "
            f"{listing(idle)}, which therefore changes nothing. For a "
            "trend that depends on a unit's fixed traits, multiply them by the period, as in "
            "'y ~ x:C(year)'."
        )
    rows = replace(rows, covariates=rows.covariates[~redundant])
    return rows.take(~is_lost) if is_lost.any() else rows, hints


def read_rows(
    program: Program, table: Table, missing: Missing, cluster: str
) -> tuple[StudyRows, Losses, list[str]]:
    """Return the rows that are used, what became of the others, and the warnings."""
    # A missing start is no gap: it says that the unit is never treated.
    required = {role: side for role, side in table.sides.items() if role != "start"}
    (design,) = build_designs(program, replace(table, sides=required), missing)
    if isinstance(design, Empty):
        raise design.error
    sample = design.sample
    whole, hints = read_panel(table)
    panel = whole.take(sample.used)
    _require_both_kinds(panel)

    parts = [side.pruned() for role, side in sample.sides.items() if role.startswith("cluster")]
    clusters = combined([part.values for part in parts])
    hints += [*program.hints, *design.hints, *cluster_hints(cluster, parts, clusters.max() + 1)]
    hints += key_hints(panel.unit.name, plain_labels(panel.unit.labels))
    terms, covariates = _covariates(design)
    complete = StudyRows(panel, design.outcomes[0].copy(), covariates, clusters, sample.weights)
    rows, of_imputation = _imputable(complete, terms)
    losses = Losses(len(table), count_gaps(design.gaps), len(panel) - len(rows.panel))
    return rows, losses, list(dict.fromkeys([*hints, *of_imputation]))

"""Whether the Hadamard estimator exists for a design."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hadframe.core.covariance.corrected import HadamardCovariance
from hadframe.core.hadamard.leverages import fewest_rows
from hadframe.core.projection.needs import Need
from hadframe.design.build import Empty
from hadframe.display.notes.notices import name_cells
from hadframe.display.summary.verdict import design_verdict
from hadframe.display.text.report import Report, span
from hadframe.display.wording import wording_of
from hadframe.display.wording.base import DesignTable
from hadframe.display.wording.faults import find_faults
from hadframe.errors import LimitError, UnsupportedError, counted
from hadframe.fits.view import View, in_fit_context
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.design import FittedDesign
from hadframe.fitting.tables import ResultBlock, ResultTable
from hadframe.results.mixed_labels import storable
from hadframe.utils import limits

_TITLE = "Design check"

_BOUND = Need.CROSSING_COLUMNS
"""What the Gershgorin bound needs of a design."""

_DIRECT_CHECK = _BOUND | Need.PRODUCTS_WITH_T
"""What it takes to find out whether the system is singular."""


class _Fact:
    """An attribute of a ``DesignCheck`` that each design's coefficients give."""

    def __init__(self, of: Callable[[HadamardCovariance], Any], needs: Need = _BOUND) -> None:
        self._of = of
        self._needs = needs

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name
        _FACTS[name] = self

    def __get__(self, check: DesignCheck | None, owner: type) -> Any:
        return self if check is None else check._fact(self._name)

    def of(self, design: FittedDesign) -> Any:
        """Return its value for one design."""
        with limits.whatever_the_method("The check"):
            return design.run_with_dense_fallback(
                self._needs, lambda prepared: self._of(prepared.hadamard)
            )


class _Count(_Fact):
    """A fact that is NaN where the design has too many absorbed levels to be prepared for it."""

    def of(self, design: FittedDesign) -> Any:
        try:
            return super().of(design)
        except LimitError:
            if design.with_columns is None:
                raise
            return np.nan


_FACTS: dict[str, _Fact] = {}


def _eigenvalue_lower(targets: HadamardCovariance) -> float:
    """Return 1 − 2 max h, which no eigenvalue of Q∘Q is under."""
    return 1 - 2 * targets.certificate.max_leverage


def _condition_bound(targets: HadamardCovariance) -> float:
    """Return max (1 − h) / (1 − 2 max h): the ratio of the bounds on the eigenvalues of Q∘Q."""
    certificate = targets.certificate
    if not certificate.certified:
        return np.inf
    return certificate.gershgorin_upper / _eigenvalue_lower(targets)


class DesignCheck(View):
    """Whether the Hadamard estimator exists for a design, and which rows and levels prevent it.

    It exists if Q∘Q is invertible: the elementwise square of Q = I − P, for the hat matrix P.

    Each attribute is one number where there is one design. With groups, grid cells, or outcomes
    whose rows differ, it is a Series indexed by the keys.

    Examples
    --------
    >>> df = pd.DataFrame({"g": list("aaabbbcc")})
    >>> check = df.hadamard.check("~ C(g)")
    >>> check.certified, check.invertible, check.nullity
    (False, False, 1)
    >>> check.levels
       term level  nobs  max_leverage
    0  C(g)     c     2           0.5
    """

    __slots__ = ()

    nobs = _Fact(lambda targets: targets.factored.projection.nobs, Need.NOTHING)
    """The number of rows used, n."""
    rank = _Fact(lambda targets: targets.factored.projection.rank, Need.NOTHING)
    """The number of independent columns, p, absorbed ones included."""
    min_nobs = _Fact(lambda targets: fewest_rows(targets.factored.projection.rank), Need.NOTHING)
    """The fewest rows for which Q∘Q can be invertible: p + ½ + √(2p + ¼), rounded up."""
    max_leverage = _Fact(lambda targets: targets.certificate.max_leverage)
    """The largest leverage h; with clusters, the largest eigenvalue of any."""
    gershgorin_lower = _Fact(lambda targets: targets.certificate.gershgorin_lower)
    """The paper's lower bound on the eigenvalues of Q∘Q: min (1 − h)(1 − 2h)."""
    gershgorin_upper = _Fact(lambda targets: targets.certificate.gershgorin_upper)
    """The paper's upper bound on them: max (1 − h)."""
    eigenvalue_lower = _Fact(_eigenvalue_lower)
    """The sharper lower bound: 1 − 2 max h."""
    condition_bound = _Fact(_condition_bound)
    """A bound on the condition number of Q∘Q; infinite if the design is not certified."""
    certified = _Fact(lambda targets: targets.certificate.certified)
    """Whether the bound proves Q∘Q invertible, as it does when every leverage is under ½."""
    invertible = _Fact(lambda targets: not targets.singular, _DIRECT_CHECK)
    """Whether Q∘Q is invertible. It is worked out directly if the design is not certified."""
    nullity = _Count(lambda targets: targets.nullity, _DIRECT_CHECK | Need.NULLITY)
    """The dimension of the null space of Q∘Q; NaN if too many absorbed levels prevent a count."""

    def _table(self, names: Sequence[str]) -> pd.DataFrame:
        def facts(design: FittedDesign) -> list[ResultBlock]:
            values = {name: _FACTS[name].of(design) for name in names}
            return [ResultBlock(design.cells, np.zeros(1, np.intp), values)]

        blocks = self._analysis.collect("check", 1, Need.NOTHING, facts)
        return storable(ResultTable(self._analysis.keys, blocks, names).to_frame())

    def _fact(self, name: str) -> Any:
        analysis = self._analysis
        if analysis.one_design:
            with analysis.request.fit_context():
                return _FACTS[name].of(analysis.fitted_designs[0])
        table = self._table([name])
        return table.set_index(list(table.columns[:-1]))[name]

    def __init__(self, analysis: Analysis) -> None:
        wording_of(analysis).certificate()  # refuses a kind of noise that has none
        super().__init__(analysis)

    @in_fit_context
    @limits.whatever_the_method("The check")
    def _gather(
        self, table_of: DesignTable, *, faults_only: bool, keep_index: bool
    ) -> pd.DataFrame:
        """Join the table of each design, repeated for each of its cells, under the keys.

        A table of ``faults_only`` is empty for a certified design, so only the first of those is
        made, to give the columns.
        """
        analysis = self._analysis
        if analysis.one_design:
            return storable(table_of(analysis.fitted_designs[0].prepared(_BOUND)))
        frames: list[pd.DataFrame] = []
        cells = []
        for part in analysis.visit("check"):
            if not isinstance(part, FittedDesign):
                continue
            design = part.prepared(_BOUND)
            if faults_only and frames and design.hadamard.certificate.certified:
                continue
            frame = table_of(design)
            frames.append(frame.iloc[np.tile(np.arange(len(frame)), len(design.cells))])
            cells.append(design.cells.repeat(len(frame)))
        all_cells = np.concatenate(cells)
        order = np.argsort(all_cells, kind="stable")
        table = pd.concat([frame for frame in frames if len(frame)] or frames[:1]).iloc[order]
        keys = analysis.keys.avoiding(list(table)).columns(all_cells[order])
        table = storable(table.assign(**keys)[[*keys, *table]].copy())
        return table if keep_index else table.reset_index(drop=True)

    def _rows_at_fault(self, design: FittedDesign) -> pd.DataFrame:
        return find_faults(self._analysis.program, design).rows

    def _levels_at_fault(self, design: FittedDesign) -> pd.DataFrame:
        return find_faults(self._analysis.program, design).levels

    @property
    def rows(self) -> pd.DataFrame:
        """The ``position`` and ``leverage`` of the rows at ½ or more, on the data's own index."""
        return self._gather(self._rows_at_fault, faults_only=True, keep_index=True)

    @property
    def levels(self) -> pd.DataFrame:
        """The ``term``, ``level``, ``nobs`` and ``max_leverage`` of the levels at fault."""
        return self._gather(self._levels_at_fault, faults_only=True, keep_index=False)

    @property
    def clusters(self) -> pd.DataFrame:
        """Each ``cluster`` with its ``nobs``, ``leverage`` and ``max_eigenvalue``.

        The leverage is the sum of its rows'. The eigenvalue plays the part of a row's leverage, and
        a cluster is at fault if it reaches ½. At 1, some combination of the coefficients rests on
        that cluster alone. Fixed effects that are nested in the clusters do not count.
        """
        cluster_table = wording_of(self._analysis).cluster_table
        if cluster_table is None:
            raise UnsupportedError(
                "This design has no clusters. Give cluster= to check() or ols()."
            )
        return self._gather(cluster_table, faults_only=False, keep_index=False)

    @in_fit_context
    def tidy(self) -> pd.DataFrame:
        """Return the numbers as one row, or one for each group, outcome or cell."""
        return self._table(list(_FACTS))

    def summary(self) -> Report:
        """Return the verdict and the remedy, as they print."""
        analysis = self._analysis
        if analysis.is_lazy:
            return Report(
                _TITLE,
                analysis.program.heading,
                ["The data are chunked, and nothing has been computed. tidy() goes through them."],
            )
        with analysis.request.fit_context(), limits.whatever_the_method("The check"):
            analysis = analysis.prepared(_DIRECT_CHECK if analysis.one_design else _BOUND)
            line, notes = _one_design(analysis) if analysis.one_design else _many_designs(analysis)
            verdict = design_verdict(analysis)
            report = Report(_TITLE, analysis.program.heading, [line], notes=notes, verdict=verdict)
            if not analysis.one_design or analysis.fitted_designs[0].hadamard.certificate.certified:
                return report
            wording = wording_of(analysis).certificate()
            harmless = verdict.tone == "good"
            return wording.with_faults(report, analysis.fitted_designs[0], harmless=harmless)


def _one_design(analysis: Analysis) -> tuple[str, list[str]]:
    """Return the line that gives the size of the design, and the notes on its system."""
    design = analysis.fitted_designs[0]
    facts = {name: _FACTS[name].of(design) for name in _FACTS if name != "nullity"}
    nullity = design.hadamard.nullity if design.noise.offers(Need.NULLITY) else None
    remark = wording_of(analysis).certificate().size_remark(facts["min_nobs"])
    line = f"{counted(facts['nobs'], 'row')}, rank {facts['rank']:,}; {remark}."
    notes = []
    if facts["certified"]:
        notes.append(
            f"The eigenvalues of the system lie between {facts['eigenvalue_lower']:.3g} "
            f"(Gershgorin: {facts['gershgorin_lower']:.3g}) and {facts['gershgorin_upper']:.3g}."
        )
    elif facts["invertible"]:
        notes.append("Not certified. A direct check shows that the Hadamard estimator exists.")
    if nullity:
        notes.append(f"The system is singular, with a null space of dimension {nullity:,}.")
    return line, notes


def _many_designs(analysis: Analysis) -> tuple[str, list[str]]:
    """Return the line that gives the sizes of the designs, and the notes on those at fault."""
    designs = analysis.fitted_designs
    nobs = span([design.factored.projection.nobs for design in designs])
    rank = span([design.factored.projection.rank for design in designs])
    line = f"{counted(len(analysis.keys), analysis.cell_noun)}, of {nobs} rows and rank {rank}."
    uncertified = [design.cells for design in designs if not design.hadamard.certificate.certified]
    unfitted = [design for design in analysis.designs if isinstance(design, Empty)]
    too_short = [design.cells for design in unfitted if design.n_usable or not analysis.is_map]
    n_missing = sum(len(design.cells) for design in unfitted) - sum(map(len, too_short))
    notes = []
    if uncertified:
        cells = name_cells(analysis, np.sort(np.concatenate(uncertified)))
        tables = wording_of(analysis).certificate().fault_tables
        notes.append(
            f"Not certified: {cells}. See {tables} for the causes, and .tidy() for each design. "
            "Merging small levels is the usual remedy."
        )
    if too_short:
        notes.append(f"Too few rows in {name_cells(analysis, np.sort(np.concatenate(too_short)))}.")
    if n_missing:
        notes.append(f"Wholly missing: {counted(n_missing, analysis.cell_noun)}.")
    return line, notes

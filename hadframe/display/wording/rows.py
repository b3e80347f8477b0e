"""What is said of a fit whose rows are independent."""

from collections.abc import Sequence
from dataclasses import replace

from hadframe.core.hadamard.leverages import fewest_rows
from hadframe.core.intervals.method import Method
from hadframe.core.intervals.status import Status
from hadframe.core.projection.needs import Need
from hadframe.core.regression.factored import FactoredDesign
from hadframe.data.table import name_rows
from hadframe.display.text.report import Report, Verdict, number, shorten
from hadframe.display.wording.base import RECOMMENDED, CertificateWording, faults_caption
from hadframe.display.wording.faults import Faults, find_faults
from hadframe.display.wording.persistence import persistence_note
from hadframe.errors import MOST_NAMED, counted
from hadframe.fitting.design import FittedDesign


class RowWording(CertificateWording):
    """Independent rows, each with its own variance."""

    few_degrees_cause = "A few rows decide"
    suggests_clustering = True
    always_compares = True
    low_df_withholds_tests = False
    has_row_variances = True
    units = "rows"
    leverage = "leverage"
    fault_tables = ".levels and .rows"

    def assumption(self) -> str:
        return "assume independent rows, each with its own variance"

    @property
    def _is_white_customary(self) -> bool:
        return self.assumes.method_table.customary.name == "hc0"

    @property
    def customary_heading(self) -> str:
        return "vs White" if self._is_white_customary else super().customary_heading

    @property
    def customary_errors(self) -> str:
        return "White's (hc0)" if self._is_white_customary else super().customary_errors

    @property
    def _is_in_memory(self) -> bool:
        return all(design.offers(Need.MEMORY) for design in self.analysis.loose_designs)

    def why_no_influence(self) -> str:
        if self._is_in_memory:
            return ""
        return (
            "influence() by row needs all rows in memory, and these are partitioned. Use "
            "cooks_distance in augment(), which is lazy. Or give cluster=, or fit ddf.compute()."
        )

    def blame(self, design: FittedDesign, status: Status) -> str:
        if not design.noise.offers(Need.CHEAP_LEVERAGES):
            return ""
        faults = find_faults(self.analysis.program.widest, design)
        matching = faults.where(exact=status is Status.LEVERAGE_ONE)
        return (matching if len(matching.rows) else faults).describe()

    def cure(self, status: Status, at_fault: Sequence[Method], *, of_joint_tests: bool) -> str:
        if status is Status.LOW_DF and self.can_change_to(RECOMMENDED, at_fault):
            return f"Few rows inform it: add data, simplify the model, or use {RECOMMENDED!r}."
        if status is Status.NEGATIVE and self._is_in_memory:
            return f"{self.statuses[status].cure}: see diagnose()."
        return super().cure(status, at_fault, of_joint_tests=of_joint_tests)

    def autocorrelation_note(self) -> Verdict | None:
        return persistence_note(self.analysis)

    def quotes_certificate(self, *, solved: bool) -> bool:
        designs = self.analysis.loose_designs
        return all(design.noise.offers(Need.CHEAP_LEVERAGES) for design in designs)

    def size_remark(self, min_nobs: int) -> str:
        return f"at least {min_nobs:,} rows are needed"

    def with_faults(self, report: Report, design: FittedDesign, *, harmless: bool) -> Report:
        faults = find_faults(self.analysis.program, design)
        has_levels = len(faults.levels) > 0
        notes = list(report.notes)
        if has_levels:
            notes.append(f"At fault: {name_rows(faults.rows.index)}.")
        notes.append(_remedy(design.factored, has_levels=has_levels, harmless=harmless))
        report = replace(report, notes=notes)
        return _with_levels(report, faults) if has_levels else _with_rows(report, faults)


def _with_levels(report: Report, faults: Faults) -> Report:
    rows = [
        [shorten(term), shorten(level), f"{nobs:,}", number(largest)]
        for term, level, nobs, largest in faults.levels[:MOST_NAMED].itertuples(index=False)
    ]
    caption = faults_caption("Levels", len(rows), len(faults.levels))
    header = list(faults.levels)
    return replace(report, caption=caption, header=header, rows=rows, text_columns=range(2))


def _with_rows(report: Report, faults: Faults) -> Report:
    highest = faults.rows["leverage"].nlargest(MOST_NAMED)
    rows = [[shorten(label), number(leverage)] for label, leverage in highest.items()]
    caption = faults_caption("Rows", len(rows), len(faults.rows))
    header = ["row", "leverage"]
    return replace(report, caption=caption, header=header, rows=rows, text_columns=range(1))


def _remedy(factored: FactoredDesign, *, has_levels: bool, harmless: bool) -> str:
    """Say what to do about a design that is not certified."""
    nobs, rank = factored.projection.nobs, factored.projection.rank
    if nobs < fewest_rows(rank) and not harmless:
        return (
            f"Remedy: {counted(rank, 'coefficient')} need at least {fewest_rows(rank):,} rows. Add"
            " rows, or use fewer terms."
        )
    cure = (
        "merge or drop the small levels, so that each has at least three rows"
        if has_levels
        else "transform skewed predictors, use fewer terms, or check those rows for errors"
    )
    if harmless:
        return (
            "Nothing needs doing, though intervals that rest on those rows will be wide. For a"
            f" certificate, {cure}."
        )
    return (
        f"Remedy: {cure}. Estimates that do not rest on those rows keep their unbiased variances."
    )

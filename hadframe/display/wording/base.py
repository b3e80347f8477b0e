"""What summaries, warnings, checks and plots ask of a kind of noise."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, NamedTuple

import pandas as pd

from hadframe.core.intervals.method import Method
from hadframe.core.intervals.status import Status
from hadframe.display.text.report import Report, Verdict
from hadframe.errors import UnsupportedError, listing
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.design import FittedDesign

DesignTable = Callable[[FittedDesign], pd.DataFrame]

RECOMMENDED = "hadamard-wilson"
"""The method that messages offer as the safer one."""


class StatusWords(NamedTuple):
    """What a status means, and what to do about it. ``{fallback}`` marks what stands in."""

    meaning: str
    cure: str


STATUS_WORDS = {
    Status.LOW_DF: StatusWords(
        "the variance has under one df, so the data cannot bound the interval",
        "Few rows inform it: add data, or simplify the model",
    ),
    Status.NEGATIVE: StatusWords(
        "the unbiased variance came out below zero{fallback}",
        "That happens by chance where few rows inform an estimate",
    ),
    Status.NOT_IDENTIFIED: StatusWords(
        "no unbiased variance exists on this design{fallback}",
        "Merge small levels, or add rows, to have one",
    ),
    Status.LEVERAGE_ONE: StatusWords(
        "the estimate rests on a row that is fitted exactly, so no robust error is valid",
        "Merge or drop levels of one row",
    ),
    Status.ALIASED: StatusWords(
        "a column is a combination of earlier ones, so there is no estimate",
        "Remove the redundant term, or merge levels to fill empty cells",
    ),
    Status.ZERO_VARIANCE: StatusWords(
        "the residuals that the estimate rests on are all zero, so there is no test",
        "Check whether the outcome is constant there, or is a function of the predictors",
    ),
    Status.NO_DATA: StatusWords(
        "there are too few rows for an estimate", "Add rows, or use fewer terms"
    ),
    Status.RANK_LOST: StatusWords(
        "over 5% of the pairs resamples lost rank, so there is no interval",
        "Use 'wild-bootstrap', or merge rare levels",
    ),
    Status.TOO_LARGE: StatusWords(
        "the test has too many constraints to be worked out",
        "Test fewer with wald(), or absorb the factor with 'y ~ x | factor'",
    ),
    Status.WEAK: StatusWords(
        "the data set no bound on the coefficient, so its interval has an infinite end",
        "Too few clusters or informative rows can cause that, as can weak instruments: summary() "
        "says which, and confidence_set() gives the set",
    ),
    Status.REJECTED: StatusWords(
        "the test rejects every value, since the instruments disagree, so there is no interval",
        "An instrument may be invalid, or the effect may differ between them: fit each alone",
    ),
    Status.JUST_IDENTIFIED: StatusWords(
        "there are only as many instruments as instrumented columns, so they cannot disagree",
        "The test needs another instrument",
    ),
    Status.SEPARATED: StatusWords(
        "the predictors tell the outcome of some rows perfectly, so no finite estimate exists",
        "Use firth=True, or merge the levels that have no events",
    ),
}
"""The words for each status, unless a kind of noise has better ones."""


class Wording:
    """What is said of one fit, given its kind of noise. These defaults suit any kind."""

    statuses: ClassVar[Mapping[Status, StatusWords]] = STATUS_WORDS
    """The words for every status but ``ok``."""

    few_degrees_cause: ClassVar[str] = "Little of the data decides"
    """Why an estimate has few degrees of freedom. It is followed by "this estimate"."""

    equal_variance_assumption: ClassVar[str] = "assume independent rows of equal variance"
    """What the errors of a method such as ``classical`` do. It follows "The errors"."""

    suggests_clustering: ClassVar[bool] = False
    """Whether a fit with absorbed factors is told how to cluster by them."""

    always_compares: ClassVar[bool] = False
    """Whether the ratio to the customary errors is shown even for the customary method itself."""

    low_df_withholds_tests: ClassVar[bool] = True
    """Whether a joint test that is ``low-df`` and has no p-value is warned of each time."""

    has_row_variances: ClassVar[bool] = False
    """Whether each row has a noise variance of its own, for ``plot.noise()``."""

    left_out: ClassVar[str] = "row"
    """What ``influence()`` leaves out, one at a time."""

    table_sizes: ClassVar[tuple[str, ...]] = ("N",)
    """The sizes that a publication table reports by default, as maketables names them."""

    def __init__(self, analysis: Analysis) -> None:
        self.analysis = analysis
        self.assumes = analysis.request.assumes
        self.has_link = analysis.request.model.link is not None

    def meaning(self, status: Status) -> str:
        """Say what a status means. ``{fallback}`` marks what stands in."""
        if self.has_link and status is Status.NOT_IDENTIFIED:  # and none would be unbiased
            return "no Hadamard variance exists on this design{fallback}"
        return self.statuses[status].meaning

    def assumption(self) -> str:
        """Say what the robust errors assume or allow. It follows "The errors"."""
        columns = listing(self.assumes.cluster) or self.assumes.serial
        return f"allow for {self.assumes.method_table.of_noise.suits}, by {columns}"

    @property
    def customary_heading(self) -> str:
        """The heading of the column of ratios to the errors that other packages report."""
        return f"vs {self.assumes.method_table.customary.name}"

    @property
    def customary_errors(self) -> str:
        """Those errors, in a sentence."""
        return f"those of {self.assumes.method_table.customary.name}"

    @property
    def cluster_table(self) -> DesignTable | None:
        """What lists the clusters of a design, for ``check.clusters`` and ``plot.clusters()``."""
        return None

    def why_no_influence(self) -> str:
        """Say why ``influence()`` is refused, and what to do; or nothing, if it is not."""
        return ""

    @property
    def see_influence(self) -> str:
        """What ends a warning that a few rows or clusters decide an estimate."""
        return "" if self.has_link or self.why_no_influence() else " See influence()."

    def require_influence(self) -> str:
        """Return what ``influence()`` leaves out, or refuse it."""
        if reason := self.why_no_influence():
            raise UnsupportedError(reason)
        return self.left_out

    def blame(self, design: FittedDesign, status: Status) -> str:
        """Name what causes ``leverage-one`` or ``not-identified``; or nothing, if it is unknown."""
        return ""

    def can_change_to(self, name: str, at_fault: Sequence[Method]) -> bool:
        """Say whether the model has this method, and it is not one of those at fault."""
        method = self.assumes.method_table.methods.get(name)
        return method is not None and method not in at_fault

    def cure(self, status: Status, at_fault: Sequence[Method], *, of_joint_tests: bool) -> str:
        """Say in whole sentences what to do about a status, of estimates or of joint tests."""
        return f"{self.statuses[status].cure}."

    def lone_cohorts(self) -> str:
        """Say what to do about cohorts of one cluster, if the fit may have any; or else nothing."""
        return ""

    def absorbed_noise(self) -> str:
        """Say whose noise the fit absorbs, if that is to be the verdict; or else nothing."""
        return ""

    def autocorrelation_note(self) -> Verdict | None:
        """Report the residuals' autocorrelation, if the errors assume that there is none."""
        return None

    def quotes_certificate(self, *, solved: bool) -> bool:
        """Say whether the summary quotes it, given whether a method ``solved`` the system."""
        return False

    def certificate(self) -> CertificateWording:
        """Return the wording of the certificate, or refuse if this kind of noise has none."""
        raise UnsupportedError(
            f"There is no Hadamard estimator for {self.assumes.method_table.suits}, and so no "
            "certificate. check() takes independent rows, or one way of clustering."
        )


class CertificateWording(Wording, ABC):
    """What is also asked of a kind of noise that has a Hadamard estimator, and so a certificate."""

    units: ClassVar[str]
    """What is independent, in the plural."""

    leverage: ClassVar[str]
    """The name of the number that must be under ½."""

    fault_tables: ClassVar[str]
    """The attributes of a check that show what is at fault."""

    def certificate(self) -> CertificateWording:
        return self

    @abstractmethod
    def size_remark(self, min_nobs: int) -> str:
        """Return what a check says after the numbers of rows and columns."""

    @abstractmethod
    def with_faults(self, report: Report, design: FittedDesign, *, harmless: bool) -> Report:
        """Add the culprits and the remedy to the check of a design that is not certified.

        It is ``harmless`` if no coefficient needs care all the same.
        """


def faults_caption(noun: str, shown: int, total: int) -> str:
    """Caption a table of the first few rows, levels or clusters at fault."""
    return f"{noun} at fault: {shown} of {total:,}" if total > shown else f"{noun} at fault"

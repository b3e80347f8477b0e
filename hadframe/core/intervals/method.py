"""A method is an estimator of the variance, and a rule that makes intervals and tests of it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, Literal, Protocol

from hadframe.core.covariance.bootstrap import Resampling
from hadframe.core.covariance.df_rules import DesignDf, DfRule
from hadframe.core.covariance.outcomes import Outcomes
from hadframe.core.covariance.protocol import Estimator, Variances
from hadframe.core.intervals.estimates import Estimates, JointTest, StandardErrors
from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.needs import Need
from hadframe.errors import UnsupportedError

TWO_SIDED = "two-sided"


@dataclass(frozen=True, eq=False)
class Method:
    """One row of a table of methods.

    Attributes
    ----------
    at_leverage_one
        What becomes of a target that rests on a row fitted exactly: it has no variance, it keeps
        the customary one and is flagged, or it is not affected.
    pools_residuals
        Whether it takes all rows to be independent and equally noisy, whatever the fit assumes.
    may_be_negative
        Whether the variance can fall below zero, so that the method may need a fallback.
    """

    name: str
    _: KW_ONLY
    estimator: Estimator
    interval: IntervalRule
    at_leverage_one: Literal["undefined", "customary", "unaffected"] = "undefined"
    pools_residuals: bool = False
    may_be_negative: bool = False

    @property
    def needs(self) -> Need:
        """What a design must offer for this method."""
        return self.estimator.needs | self.interval.needs

    @property
    def resamples(self) -> bool:
        """Whether it is a bootstrap."""
        return isinstance(self.estimator, Resampling)

    def undefined(self, targets: Variances) -> Array:
        """Say which targets have no variance under this method."""
        lacking: Array = targets.aliased | targets.unidentified(self.estimator)
        if self.at_leverage_one == "undefined":
            return lacking | targets.has_leverage_one
        return lacking


@dataclass(frozen=True)
class Settings:
    """The user's choices for inference. The seed makes every use of a bootstrap draw the same.

    ``methods`` has the headline first. It is empty where only the design is wanted.
    """

    alpha: float
    fallback: Method | None
    n_boot: int
    seed: int
    methods: tuple[Method, ...]

    @property
    def has_sampling_weights(self) -> bool:
        """Whether the weights count the units that each row stands for, and are not precisions."""
        return False

    def fallback_for(self, method: Method) -> Method | None:
        """Return the method that stands in where this one fails, if it can fail."""
        return self.fallback if method.may_be_negative else None

    def needs_of(self, methods: Iterable[Method]) -> Need:
        """Return what a design must offer for these methods and their fallback."""
        needs = Need.NOTHING
        for method in methods:
            needs |= method.needs
            if fallback := self.fallback_for(method):
                needs |= fallback.needs
        return needs


class Evidence(Protocol):
    """What a rule may ask of the estimates of q targets for m outcomes: see ``Estimation``."""

    estimate: Array
    null: Array | float
    settings: Settings
    are_means: bool

    @property
    def rounding(self) -> Array: ...

    @property
    def fit(self) -> Outcomes: ...

    @property
    def targets(self) -> Variances: ...

    def variance(self, estimator: Estimator) -> Array: ...

    def is_zero(self, variance: Array) -> Array: ...

    def standard_errors(self, method: Method, variance: Array | None = None) -> StandardErrors: ...

    def results(self, methods: Sequence[Method], alpha: float) -> list[Estimates]: ...


class JointEvidence(Protocol):
    """What a rule may ask of q orthonormal constraints: see ``Hypothesis``."""

    difference: Array

    @property
    def evidence(self) -> Evidence: ...

    def wald_test(self, method: Method, df: DesignDf) -> JointTest: ...


class Distribution(Protocol):
    """The law of the largest |t| of a family, such as Tukey's."""

    def critical(self, df: Array, alpha: float) -> Array: ...

    def p_value(self, statistic: Array, df: Array) -> Array: ...


@dataclass(frozen=True)
class IntervalRule(ABC):
    """How a method gets its intervals and tests. Nothing else may assume that they are symmetric.

    Attributes
    ----------
    df
        The rule for its degrees of freedom.
    """

    df: DfRule

    serves_any_target: ClassVar[bool] = True
    """False if it answers only for the coefficient that its model singles out."""

    @property
    def needs(self) -> Need:
        """What a design must offer for this rule."""
        return self.df.needs

    def estimators(self, method: Method) -> list[Estimator]:
        """Return the variances that ``estimates`` will ask for, so that they can share passes."""
        return [method.estimator]

    @abstractmethod
    def estimates(self, evidence: Evidence, method: Method, alpha: float) -> Estimates:
        """Test each target against its null value, and give its interval at the level ``alpha``."""

    @abstractmethod
    def joint_test(self, hypothesis: JointEvidence, method: Method) -> JointTest:
        """Test several constraints at once."""

    def refusal(self, method: Method, what: str) -> UnsupportedError:
        """Word the error for work that this rule cannot do."""
        return UnsupportedError(f"{method.name} cannot serve {what}. Use another method.")

    def at_critical_values(self, method: Method, adjustment: str) -> CriticalValueRule:
        """Return this rule if it can take the critical value of an adjustment, or else refuse."""
        raise UnsupportedError(
            f"{adjustment} needs a t statistic, which {method.name} lacks. Use adjust='holm'."
        )


class CriticalValueRule(IntervalRule):
    """A rule that can give its ends at any critical value, as max-t and Tukey's method need."""

    def at_critical_values(self, method: Method, adjustment: str) -> CriticalValueRule:
        return self

    @abstractmethod
    def adjusted_p_value(self, results: Estimates, largest: Distribution) -> Array:
        """Refer results of its own to the distribution of the ``largest`` of their statistics."""

    @abstractmethod
    def adjusted_ends(
        self, results: Estimates, largest: Distribution, alpha: float
    ) -> tuple[Array, Array]:
        """Return their ends at the critical value of that distribution."""

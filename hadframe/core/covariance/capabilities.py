"""What only some kinds of noise offer. Whatever needs one asks for it by name.

For example, Satterthwaite's rule calls ``HasDesignDf.of(targets).df(...)``.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Self

from hadframe.core.covariance.answers import WorkingJoint
from hadframe.core.covariance.blockwise import Blockwise
from hadframe.core.covariance.protocol import Estimator, Variances
from hadframe.core.covariance.variance_curve import VarianceCurve
from hadframe.core.covariance.working import Traces
from hadframe.core.numerics.arrays import Array
from hadframe.errors import UnsupportedError


class Capability:
    """A few members that belong together. A class offers them by inheriting."""

    lacking: ClassVar[str]
    """The error for a kind of noise that does not offer it."""

    @classmethod
    def of(cls, holder: object) -> Self:
        """Return some targets or a noise as having this capability, or else refuse."""
        if not isinstance(holder, cls):
            raise UnsupportedError(cls.lacking)
        return holder


class HasDesignDf(Capability, ABC):
    """The degrees of freedom of each target's variance, under independent and equal noise."""

    lacking = "This kind of noise has no Satterthwaite degrees of freedom. Use another method."

    @abstractmethod
    def df(self, estimator: Estimator, wanted: Array) -> Array:
        """Return an estimator's Satterthwaite df, at least where they are ``wanted``."""

    def expect_df(self, estimator: Estimator) -> None:
        """Take note that its df will be asked for, so that the variances may share their pass."""


class KnownMoments(HasDesignDf):
    """The mean and the variance of each estimator under that noise, for joint tests too."""

    @abstractmethod
    def mean(self, estimator: Estimator) -> Array:
        """Return an estimator's mean for each unit target."""

    @abstractmethod
    def mean_matrix(self, estimator: Estimator) -> Array:
        """Return the mean of its whole covariance, (q, q)."""

    @abstractmethod
    def joint_df(self, estimator: Estimator) -> float | Array:
        """Return η, the df of the whole covariance of orthonormal targets; (m,) in a batch."""


class HasWelchDf(Capability, ABC):
    """What Welch's df need: a working noise, which the residuals give."""

    lacking = "Welch's degrees of freedom need independent rows, or one way of clusters."

    @abstractmethod
    def working_df(self, fit: Any, wanted: Array) -> Array:
        """Return Welch's df, (m, q), at least where ``wanted``; zero if the working noise is."""

    def together(self, *works: Callable[[], Array]) -> list[Array]:
        """Do independent pieces of work on these targets, in as few passes as there can be."""
        return [work() for work in works]


class HasWorkingNoise(HasWelchDf):
    """What the ratio test needs of that noise too."""

    @abstractmethod
    def working_joint(self, fit: Any) -> WorkingJoint:
        """Return what the ratio test of orthonormal targets needs."""

    @abstractmethod
    def working_traces(self, fit: Any) -> Traces:
        """Return the exact traces behind those df, (m, q), in units of the pooled variance."""

    @abstractmethod
    def trace_is_identified(self) -> bool:
        """Say whether the sum of all the unit targets' Hadamard variances is unbiased."""


class HasVarianceCurve(Capability, ABC):
    """What Wilson's interval needs: see ``variance_curve``. Weights may be ``sampling`` ones."""

    lacking = "Wilson's interval needs independent rows, or one way of clusters."

    @abstractmethod
    def variance_curve(self, fit: Any, *, sampling: bool) -> VarianceCurve:
        """Return how the variance of each unit target moves with its value."""

    @abstractmethod
    def inward_signs(self, fit: Any, wanted: Array) -> Array:
        """Say which way each ``wanted`` target, (q,), must move if it is at an extreme: (m, q)."""


class MovesWithMean(HasVarianceCurve):
    """What Wilson's joint test needs too."""

    @abstractmethod
    def change_in_trace(self, fit: Any, shifts: Array, *, sampling: bool) -> Array:
        """Return how the summed variances of orthonormal targets change with (m, q) shifts."""

    @abstractmethod
    def design_df_of_trace(self) -> Array:
        """Return the ratio test's f₂ where the working noise is I: (1,), or in a batch (m,)."""


class HasModelVariance(Capability, ABC):
    """Targets that can be given the variance which a logit or Poisson model implies."""

    lacking = "hadamard-glm needs independent rows, or one way of clusters."

    @abstractmethod
    def model_variances(self, fit: Any) -> Array:
        """Return that of each unit target, (m, q)."""


class Diagnosable(Capability, ABC):
    """Targets that have the paper's conditions for normality."""

    lacking = (
        "diagnose() has conditions for independent rows. Use simulate() for this fit; for a Dask "
        "DataFrame, fit ddf.compute() first."
    )

    @abstractmethod
    def diagnose(self) -> dict[str, Array]:
        """Return each target's conditions, by the names of their columns."""


class IndependentBlocks(Capability, ABC):
    """Noise that is independent between rows, or between clusters."""

    lacking = "This needs independent rows, or one way of clusters."

    @property
    @abstractmethod
    def blockwise(self) -> Blockwise:
        """The algebra of those rows or clusters."""


class TakesAnyInfluence(Capability, ABC):
    """Noise that can give a variance to any weighted sum of the outcome, and not only a target."""

    lacking = "This needs one way of clusters."

    @abstractmethod
    def of_influence(self, influence: Array) -> Variances:
        """Prepare the estimates g'y, for (q, n) vectors g that follow the projection's rows.

        Each must be orthogonal to the absorbed factors.
        """


class HasFittedNoise(Capability, ABC):
    """Targets whose variances can come from a model of the noise that is fitted to each outcome."""

    lacking = "This method needs serial=."

    @abstractmethod
    def fitted_inverse_df(self, fit: Any, estimator: Estimator) -> Array:
        """Return Var V / (2 V²), (m, q), where V varies with the model's fitted parameters."""

    @abstractmethod
    def largest_fitted_inverse_df(self, fit: Any) -> Array:
        """Return the most that it is for any combination of independent targets, (m,)."""

"""The protocol between inference and each kind of noise.

A table of estimates needs only the three small protocols: ``Outcomes``, ``Assumed`` and
``Variances``. One design meets them with a ``Regression``, a ``Noise`` and a ``Covariance``, which
offer much more. A batch of many small designs meets them with arrays that have a row for each.

Throughout, there are n rows, m outcomes and q targets.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.random import Generator

from hadframe.core.covariance.answers import Certificate, WorkingJoint
from hadframe.core.covariance.blockwise import Blockwise
from hadframe.core.covariance.df_bounds import InverseDf, bound_or_solve
from hadframe.core.covariance.outcomes import Outcomes
from hadframe.core.numerics.arrays import Array, inverse_root, ratio
from hadframe.core.projection.block import Rows
from hadframe.core.projection.needs import Need
from hadframe.core.projection.targets import Targets
from hadframe.core.regression.factored import FactoredDesign
from hadframe.core.regression.least_squares import Regression
from hadframe.errors import UnsupportedError
from hadframe.utils.caching import Memo


class Assumed(Protocol):
    """What is assumed of the noise. In a batch, each size is an (m, 1) array."""

    @property
    def plain(self) -> Estimator:
        """The uncorrected sandwich. It always exists, so others are measured against it."""

    @property
    def unbiased(self) -> Estimator | None:
        """The Hadamard estimator, if there is one."""

    @property
    def nobs(self) -> int | Array:
        """The number of rows, n."""

    @property
    def df_resid(self) -> int | Array:
        """N − p."""

    def most_constraints(self, estimator: Estimator) -> float: ...


class Variances(Protocol):
    """The variances of q targets, which are scaled to unit length so that no tolerance has units.

    What the design alone decides is (q,), or in a batch (m, q). ``fit`` is the ``Outcomes`` that
    belong to the design.
    """

    @property
    def noise(self) -> Assumed:
        """What is assumed of the noise."""

    @property
    def length(self) -> Array:
        """The length of each target's influence vector; zero if it is aliased."""

    @property
    def aliased(self) -> Array:
        """Whether each target has no estimate."""

    @property
    def has_leverage_one(self) -> Array:
        """Whether each target rests on noise that is fitted exactly, and leaves no residual."""

    def __len__(self) -> int: ...

    def estimates(self, fit: Any) -> Array:
        """Return the (m, q) estimates, in the targets' own units."""

    def variances(self, fit: Any, estimators: Sequence[Estimator]) -> list[Array]:
        """Return the (m, q) variances under each estimator, in as few passes as possible."""

    def matrix(self, fit: Any, estimator: Estimator) -> Array: ...
    def mean_matrix(self, estimator: Estimator) -> Array: ...
    def gram(self) -> Array: ...

    def unidentified(self, estimator: Estimator) -> Array:
        """Say which targets the design gives no such estimator."""

    def mean(self, estimator: Estimator) -> Array:
        """Return an estimator's mean under independent noise of unit variance."""

    def df(self, estimator: Estimator, wanted: Array) -> Array:
        """Return an estimator's Satterthwaite df under that noise, at least where ``wanted``."""

    def working_df(self, fit: Any, wanted: Array) -> Array:
        """Return Welch's df, (m, q), at least where ``wanted``; zero if the working noise is."""


@dataclass(frozen=True, eq=False)
class Estimator:
    """A map from residuals to variances. Each kind of noise has subclasses that it can evaluate.

    Its results are kept under its name, which no other estimator of its family may have.
    """

    name: str

    @property
    def parts(self) -> tuple[Estimator, ...]:
        """The estimators that ``Variances`` must evaluate to give this one."""
        return (self,)

    @property
    def needs(self) -> Need:
        """What the design must offer for these variances."""
        return Need.NOTHING

    @property
    def df_needs(self) -> Need:
        """What it must offer for their Satterthwaite degrees of freedom."""
        return self.needs

    def variance(self, targets: Variances, fit: Outcomes, parts: Mapping[str, Array]) -> Array:
        """Return the (m, q) variances of the unit targets, given those of the parts by name."""
        return parts[self.name]

    def matrix(self, targets: Variances, fit: Outcomes, *, joint: bool = False) -> Array:
        """Return the (m, q, q) covariance of the unit targets, orthonormal ones if ``joint``."""
        return targets.matrix(fit, self)

    def flagged(self, targets: Variances) -> Array:
        """Say which targets have the status ``not-identified``."""
        return targets.unidentified(self)


class Expectations(NamedTuple):
    """The ``true`` (m, q) variances at some noise, and the mean there of any basic estimator."""

    true: Array
    mean_of: Callable[[Estimator], Array]


class Noise(ABC):
    """What is assumed of the noise of one design, and the work on it that all targets share."""

    plain: ClassVar[Estimator]
    unbiased: ClassVar[Estimator | None] = None

    least_correlation: ClassVar[int | None] = None
    """The least ``correlation`` that can be simulated; None if the rows are independent."""

    takes_slopes_by_group: ClassVar[bool] = False
    """Whether a design such as ``x * C(g)`` may keep each group's own slopes sparse."""

    takes_batches: ClassVar[bool] = False
    """Whether many small designs may be fitted as one batch."""

    def __init__(self, factored: FactoredDesign) -> None:
        self.factored = factored

    @classmethod  # noqa: B027 - most kinds have nothing to refuse
    def refuse_hopeless(cls, plan: Plan) -> None:
        """Refuse work that its size alone dooms, before the design is factored."""

    @property
    def nobs(self) -> int:
        return self.factored.projection.nobs

    @property
    def df_resid(self) -> int:
        return self.factored.df_resid

    @property
    def counts(self) -> dict[str, int]:
        """The number of its clusters or periods, under the name that ``glance`` gives it."""
        return {}

    @property
    def singles_out_rows(self) -> bool:
        """Whether later passes know some rows by their positions."""
        return False

    @abstractmethod
    def offers(self, needs: Need) -> bool:
        """Say whether the design meets those of the needs that arise under this kind of noise."""

    @abstractmethod
    def covariance(self, targets: Targets, aliased: Array | None = None) -> Covariance:
        """Prepare some targets, of which those marked ``aliased`` have no estimate."""

    @abstractmethod
    def on(self, factored: FactoredDesign) -> Noise:
        """Return the same assumption for a design of the same rows, with more or fewer columns."""

    @property
    def blockwise(self) -> Blockwise:
        """The algebra of its independent rows or clusters."""
        raise TypeError("This kind of noise has no independent blocks.")

    def most_constraints(self, estimator: Estimator) -> float:
        """Return the most constraints that a Wald test with a robust estimator can take."""
        return np.inf

    def draw(self, rng: Generator, count: int, correlation: float) -> Array:
        """Return (count, n) normal noise of unit variance, correlated as this kind may be."""
        return rng.standard_normal((count, self.nobs))

    def shared_variance(self, targets: Targets, root: Array, correlation: float) -> Array:
        """Return what the correlation adds to the variances, (1, q), at these (1, n) deviations."""
        return np.zeros((1, len(targets)))

    def row_variances(self, fit: Regression) -> Rows | None:
        """Return an unbiased noise variance for each row, or NaN; None if there are none."""
        return None

    def noise_and_explained(self, fit: Regression) -> tuple[Array, Array] | None:
        """Return the mean noise variance and the debiased explained one, (m,), if they exist."""
        return None


class Plan(NamedTuple):
    """A fit that has not begun: its sizes, its solver and what its methods ask for."""

    nobs: int
    width: int
    reported: int
    solver: str
    estimators: Sequence[Estimator]
    has_df_for_each: bool


class Covariance(ABC):
    """The ``Variances`` of q targets on one design, with their covariances and joint df.

    Whatever depends on the design alone is worked out on first use, and serves all outcomes.

    Attributes
    ----------
    unit
        The targets, scaled to unit length.
    """

    def __init__(self, noise: Noise, targets: Targets, aliased: Array | None) -> None:
        self.noise = noise
        self.factored = noise.factored
        self.memo = Memo()
        self.aliased = np.zeros(len(targets), bool) if aliased is None else aliased
        self.length = np.where(self.aliased, 0.0, targets.lengths())
        self.unit = targets.scale(ratio(1.0, self.length))
        self._df: dict[str, Array] = {}

    def __len__(self) -> int:
        return len(self.length)

    def estimates(self, fit: Regression) -> Array:
        return np.asarray(self.unit.evaluate(fit.coordinates) * self.length)

    @abstractmethod
    def variances(self, fit: Regression, estimators: Sequence[Estimator]) -> list[Array]: ...

    @abstractmethod
    def matrix(self, fit: Regression, estimator: Estimator) -> Array:
        """Return the (m, q, q) covariance, with NaN where it is not identified."""

    def gram(self) -> Array:
        """Return the inner products of the unit targets' influence vectors, (q, q)."""
        return self.unit.gram()

    @property
    @abstractmethod
    def has_leverage_one(self) -> Array: ...

    def unidentified(self, estimator: Estimator) -> Array:
        return np.zeros(len(self), bool)

    def df(self, estimator: Estimator, wanted: Array) -> Array:
        known = self._df.setdefault(estimator.name, np.full(len(self), np.nan))
        new = np.flatnonzero(wanted & np.isnan(known) & (self.length > 0))
        if len(new):
            known[new] = bound_or_solve(self._inverse_df(estimator, new))
        return known

    def joint_df(self, estimator: Estimator) -> float:
        """Return η, the degrees of freedom of the whole covariance of orthonormal targets."""
        return float(bound_or_solve(self._joint_inverse_df(estimator))[0])

    def working_df(self, fit: Regression, wanted: Array) -> Array:
        df = np.full((len(fit), len(self)), np.nan)
        which = np.flatnonzero(wanted & (self.length > 0))
        if len(which):
            df[:, which] = bound_or_solve(self._working_inverse_df(fit, which))
        return df

    def _working_inverse_df(self, fit: Regression, which: Array) -> InverseDf:
        """Say how to find 1 / df under the working noise, for the targets at these positions."""
        raise TypeError("This kind of noise has no working covariance.")

    def working_joint(self, fit: Regression) -> WorkingJoint:
        """Return what the ratio test of orthonormal targets needs."""
        raise TypeError("This kind of noise has no working covariance.")

    def check_cost(  # noqa: B027
        self, estimators: Collection[Estimator], n_rules: int, outcomes: int
    ) -> None:
        """Refuse, or warn of, a fit that will take long, before any of its work is done.

        Its methods use these ``estimators``, and ``n_rules`` of them have df for each target.
        """

    def working_work(self, outcomes: int) -> float:
        """Estimate the operations of hadamard-welch, without starting any of them."""
        return np.inf

    def _inverse_df(self, estimator: Estimator, which: Array) -> InverseDf:
        """Say how to find 1 / df for the targets at these positions."""
        raise TypeError(f"{estimator.name} has no degrees of freedom of its own.")

    def _joint_inverse_df(self, estimator: Estimator) -> InverseDf:
        """Say how to find 1 / η."""
        raise TypeError(f"{estimator.name} has no degrees of freedom of its own.")

    def mean(self, estimator: Estimator) -> Array:
        return self.memo(("mean", estimator.name), lambda: self._mean(estimator, whole=False))

    def mean_matrix(self, estimator: Estimator) -> Array:
        """Return the mean of its whole covariance under that noise, (q, q)."""
        return self.memo(("means", estimator.name), lambda: self._mean(estimator, whole=True))

    def _mean(self, estimator: Estimator, *, whole: bool) -> Array:
        """Work out that mean, or the ``whole`` matrix."""
        raise TypeError(f"{estimator.name} has no known mean.")

    def _rescaled(self, estimator: Estimator, which: Array) -> Targets:
        """Rescale some targets, so that a biased estimator of each variance has a mean of one."""
        return self.unit[which].scale(ratio(1.0, np.sqrt(self.mean(estimator)[which])))

    def _mixed(self, estimator: Estimator) -> Targets:
        """Mix the targets, so that a biased estimator of their covariance has the mean I."""
        return self.unit.combine(inverse_root(self.mean_matrix(estimator)))

    @property
    def certificate(self) -> Certificate:
        """The certificate of the design that reports these targets."""
        raise UnsupportedError(
            "There is no Hadamard estimator for this kind of noise, and so no certificate. "
            "check() takes independent rows, or one column of clusters."
        )

    @property
    def nullity(self) -> int:
        """The dimension of the null space of its Hadamard system."""
        return 0 if self.certificate.certified else self.factored.nullity

    @property
    def singular(self) -> bool:
        """Whether its Hadamard system is singular."""
        return bool(self.nullity)

    def sum_is_identified(self, chosen: Array) -> bool:
        """Say whether the sum of the variances of the ``chosen`` (q,) has an unbiased estimator."""
        unbiased = self.noise.unbiased
        return unbiased is not None and not self.unidentified(unbiased)[chosen].any()

    def trace_is_identified(self) -> bool:
        """Say whether the sum of all the unit targets' Hadamard variances is unbiased."""
        return self.sum_is_identified(np.ones(len(self), bool))

    def expectations(self, fit: Regression, given: Rows | None, correlation: float) -> Expectations:
        """Return exact means at the ``given`` (1, n) noise variances, or at the estimated ones."""
        raise TypeError("Only a kind of noise with a Hadamard estimator has exact means.")

    def diagnose(self) -> dict[str, Array]:
        """Return each target's conditions for normality, by the names of their columns."""
        raise UnsupportedError(
            "diagnose() has conditions for independent rows. Use simulate() for this fit."
        )

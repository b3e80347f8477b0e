"""The protocol between inference and each kind of noise.

A table of estimates needs only the three small protocols: ``Outcomes``, ``Assumed`` and
``Variances``. One design meets them with a ``Regression``, a ``Noise`` and a ``Covariance``, which
offer more. A batch of many small designs meets them with arrays that have a row for each.

What only some kinds of noise offer is in ``capabilities``.

Throughout, there are n rows, m outcomes and q targets.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.random import Generator

from hadframe.core.covariance.outcomes import Outcomes
from hadframe.core.numerics.arrays import Array, ratio
from hadframe.core.projection.block import Rows
from hadframe.core.projection.needs import Need
from hadframe.core.projection.targets import Targets
from hadframe.core.regression.factored import FactoredDesign
from hadframe.core.regression.least_squares import Regression
from hadframe.errors import UnsupportedError
from hadframe.utils.caching import Memo

Sampler = Callable[[tuple[int, int]], Array]
"""Returns an array of this shape: independent draws of mean zero and variance one."""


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
    def separated(self) -> Array:
        """Whether that is because its estimate runs to infinity."""

    @property
    def has_leverage_one(self) -> Array:
        """Whether each target rests on noise that is fitted exactly, and leaves no residual."""

    def __len__(self) -> int: ...

    def estimates(self, fit: Any) -> Array:
        """Return the (m, q) estimates, in the targets' own units."""

    def variances(self, fit: Any, estimators: Sequence[Estimator]) -> list[Array]:
        """Return the (m, q) variances under each estimator, in as few passes as possible."""

    def matrix(self, fit: Any, estimator: Estimator) -> Array: ...
    def gram(self) -> Array: ...

    def unidentified(self, estimator: Estimator) -> Array:
        """Say which targets the design gives no such estimator."""


@dataclass(frozen=True, eq=False)
class Estimator:
    """A map from residuals to variances. Each kind of noise has subclasses that it can evaluate.

    Its results are kept under its name, which no other estimator of its family may have.
    """

    name: str

    parameters: ClassVar[tuple[str, ...]] = ()
    """The names of what it fits to each outcome's noise, which are columns of ``glance``."""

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

    def most_constraints(self, estimator: Estimator) -> float:
        """Return the most constraints that a Wald test with a robust estimator can take."""
        return np.inf

    def as_simulated_for(self, estimators: Collection[Estimator]) -> Noise:
        """Return the noise that is drawn to try these estimators."""
        return self

    def draw(self, rng: Generator, count: int, correlation: float) -> Array:
        """Return (count, n) normal noise of unit variance, correlated as this kind may be."""
        return rng.standard_normal((count, self.nobs))

    def draw_from(self, sample: Sampler, rng: Generator, count: int, correlation: float) -> Array:
        """Return (count, n) noise that is correlated as in ``draw``, of another distribution.

        Rows are correlated by sharing a draw now and then. Sums of draws would be nearer to normal,
        and would not keep an outcome to its two values.
        """
        return sample((count, self.nobs))

    def correlation_of(self, values: Array, rows: Array) -> float:
        """Estimate ``correlation`` from standardised residuals, which are those of these rows."""
        if self.least_correlation is None:
            return 0.0
        raise UnsupportedError(
            "Resampling loses the dependence of these residuals. Say how much the simulated noise "
            "should have, as with correlation=0.3."
        )

    def shared_variance(self, targets: Targets, root: Array, correlation: float) -> Array:
        """Return what the correlation adds to the variances, (1, q), at these (1, n) deviations."""
        return np.zeros((1, len(targets)))

    def fitted_parameters(self, fit: Regression, estimator: Estimator) -> dict[str, Array]:
        """Return the (m,) values of an estimator's ``parameters``."""
        return {}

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
    cluster_codes: Callable[[], Array]
    """Numbers each row's cluster, for a kind of noise that has one way of them."""


class Covariance(ABC):
    """The ``Variances`` of q targets on one design, as every kind of noise gives them.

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
        self.separated = np.zeros(len(targets), bool)
        self.length = np.where(self.aliased, 0.0, targets.lengths())
        self.unit = targets.scale(ratio(1.0, self.length))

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

    def check_cost(  # noqa: B027
        self, estimators: Collection[Estimator], n_rules: int, outcomes: int
    ) -> None:
        """Refuse, or warn of, a fit that will take long, before any of its work is done.

        Its methods use these ``estimators``, and ``n_rules`` of them have df for each target.
        """

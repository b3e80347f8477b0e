"""Every direction in the planes of some pairs of targets, from five directions in each.

Along unit targets e₁ cos θ − e₂ sin θ, each variance is a form of degree two in (cos θ, sin θ).
The variance of each estimator, which gives its df, is one of degree four. So five angles give them
all exactly, and a method can then be worked out at any angle with no pass over the rows.
"""

from collections.abc import Callable, Hashable, Sequence

import numpy as np

from hadframe.core.covariance.capabilities import (
    HasFittedNoise,
    HasModelVariance,
    HasWorkingNoise,
    KnownMoments,
    MovesWithMean,
)
from hadframe.core.covariance.protocol import Covariance, Estimator
from hadframe.core.covariance.variance_curve import VarianceCurve
from hadframe.core.covariance.working import Traces
from hadframe.core.numerics.angles import monomials, spaced_angles
from hadframe.core.numerics.arrays import Array, dots, ratio
from hadframe.core.regression.least_squares import Regression
from hadframe.utils.caching import Memo, lazy

SAMPLED = spaced_angles(4)
"""The five angles."""


class SampledPlanes:
    """The work on m outcomes and q planes, whose 5 q ``targets`` lie at the ``SAMPLED`` angles."""

    def __init__(self, fit: Regression, targets: Covariance) -> None:
        self.fit = fit
        self.targets = targets
        self.count = len(targets) // len(SAMPLED)
        self._forms = Memo()
        self._variances: dict[Estimator, Array] = {}

    def prepare(self, estimators: Sequence[Estimator]) -> None:
        """Work out some variances together, so that they share their passes."""
        new = [one for one in dict.fromkeys(estimators) if one not in self._variances]
        if new:
            self._variances.update(zip(new, self.targets.variances(self.fit, new), strict=True))

    def form(self, name: Hashable, degree: int, sample: Callable[[], Array]) -> Array:
        """Return the (m, q, degree + 1) coefficients of a form, from its values at the targets."""

        def solve() -> Array:
            values = np.broadcast_to(sample(), (len(self.fit), len(self.targets)))
            by_plane = values.reshape(len(self.fit), self.count, len(SAMPLED))
            return np.asarray(by_plane @ np.linalg.pinv(monomials(SAMPLED, degree)).T)

        return self._forms(name, solve)

    def variance(self, estimator: Estimator) -> Array:
        """Return the form of an estimator's variance."""
        self.prepare([estimator])
        return self.form(("variance", estimator), 2, lambda: self._variances[estimator])

    def in_any(self, marked: Array) -> Array:
        """Say which planes, (q,), have any of the targets that are ``marked``."""
        return np.asarray(marked.reshape(self.count, len(SAMPLED)).any(axis=1))

    @lazy
    def traces(self) -> Traces:
        """Welch's traces at the targets."""
        return HasWorkingNoise.of(self.targets).working_traces(self.fit)

    def curve(self, *, sampling: bool) -> VarianceCurve:
        """Return Wilson's A and B at the targets."""
        targets = MovesWithMean.of(self.targets)
        return self._forms("curve", lambda: targets.variance_curve(self.fit, sampling=sampling))


@KnownMoments.register
@HasWorkingNoise.register
@MovesWithMean.register
@HasModelVariance.register
@HasFittedNoise.register
class Directions:
    """K directions in each of R planes, each plane for one outcome. All results are (R, K).

    Like a batch of designs, it stands for the ``Variances`` and the ``Outcomes`` of a table of
    single tests. It has nothing for joint tests, and no variance in it may be zero.
    """

    expect_df = KnownMoments.expect_df
    together = HasWorkingNoise.together

    def __init__(
        self, planes: SampledPlanes, outcomes: Array, pairs: Array, angles: Array, estimates: Array
    ) -> None:
        self._planes = planes
        self._outcomes = outcomes
        self._pairs = pairs
        self._angles = angles
        self._estimates = estimates
        self._monomials = Memo()
        self.noise = planes.targets.noise
        self.length = np.ones(angles.shape[1])
        self.aliased = self.separated = np.zeros(angles.shape[1], bool)
        self.has_leverage_one = planes.in_any(planes.targets.has_leverage_one)[pairs, None]
        self.pooled_variance = planes.fit.pooled_variance[outcomes]
        self.rounding_length = planes.fit.rounding_length[outcomes]
        self.two_values = planes.fit.two_values[outcomes]

    def __len__(self) -> int:
        return len(self.length)

    def _at_angles(self, form: Array) -> Array:
        degree = form.shape[-1] - 1
        terms = self._monomials(degree, lambda: monomials(self._angles, degree))
        return dots(terms, form[self._outcomes, self._pairs, None])

    def _values(self, name: Hashable, degree: int, sample: Callable[[], Array]) -> Array:
        return self._at_angles(self._planes.form(name, degree, sample))

    def is_zero(self, plain: Array, variance: Array) -> Array:
        return np.zeros(variance.shape, bool)

    def estimates(self, fit: object) -> Array:
        return self._estimates

    def variances(self, fit: object, estimators: Sequence[Estimator]) -> list[Array]:
        self._planes.prepare(estimators)
        return [self._at_angles(self._planes.variance(one)) for one in estimators]

    def unidentified(self, estimator: Estimator) -> Array:
        planes = self._planes
        return np.asarray(planes.in_any(planes.targets.unidentified(estimator))[self._pairs, None])

    def _sampled_mean(self, estimator: Estimator) -> Array:
        if estimator is self.noise.unbiased:
            return np.ones(1)
        return KnownMoments.of(self._planes.targets).mean(estimator)

    def mean(self, estimator: Estimator) -> Array:
        return self._values(("mean", estimator), 2, lambda: self._sampled_mean(estimator))

    def df(self, estimator: Estimator, wanted: Array) -> Array:
        """Return (E v)² over half the variance of v, each of which is a form."""
        targets = self._planes.targets

        def half_variance() -> Array:
            exists = ~(targets.unidentified(estimator) | targets.has_leverage_one)
            df = KnownMoments.of(targets).df(estimator, exists)
            return ratio(self._sampled_mean(estimator) ** 2, df, np.nan)

        square = self._values(("square", estimator), 4, half_variance)
        return ratio(self.mean(estimator) ** 2, square, np.inf)

    def working_df(self, fit: object, wanted: Array) -> Array:
        mean = self._values("working mean", 2, lambda: self._planes.traces.mean)
        square = self._values("working square", 4, lambda: self._planes.traces.square)
        return ratio(1.0, Traces(mean, square).inverse_df(np.ones(len(mean))), np.inf)

    def fitted_inverse_df(self, fit: object, estimator: Estimator) -> Array:
        planes = self._planes

        def half_variance() -> Array:
            (variances,) = planes.targets.variances(planes.fit, [estimator])
            inverse_df = HasFittedNoise.of(planes.targets).fitted_inverse_df(planes.fit, estimator)
            return np.asarray(
                ratio(variances, planes.fit.pooled_variance[:, None]) ** 2 * inverse_df
            )

        variance = ratio(self._at_angles(planes.variance(estimator)), self.pooled_variance[:, None])
        return ratio(self._values("fitted square", 4, half_variance), variance**2)

    def model_variances(self, fit: object) -> Array:
        targets = HasModelVariance.of(self._planes.targets)
        return self._values("model", 2, lambda: targets.model_variances(self._planes.fit))

    def variance_curve(self, fit: object, *, sampling: bool) -> VarianceCurve:
        curve = self._planes.curve(sampling=sampling)
        slope = self._values("slope", 3, lambda: curve.slope)
        return VarianceCurve(slope, self._values("curvature", 4, lambda: curve.curvature))

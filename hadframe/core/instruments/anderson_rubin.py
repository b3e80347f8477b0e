"""The Anderson–Rubin test of β: the ratio test of the instruments, for the outcome y − βd.

The test does not depend on the scale of that outcome. So it is a function of a direction in the
plane of y and d, which we give by an angle θ:

    y − βd  ∝  a cos θ − c sin θ,    a = (y − centre d) / s_a,    c = d / s_c,
    β = centre + (s_a / s_c) tan θ.

The centre and the scales make the noise of a and c about equal and uncorrelated. The angles ±π/2
stand for β = ±∞, where the test is that of the first stage. Each part of the test is a polynomial
of degree two or four in (cos θ, sin θ), so its values at three or five angles give it exactly.
"""

import numpy as np
from numpy.polynomial import Polynomial

from hadframe.core.covariance.capabilities import HasWorkingNoise, IndependentBlocks
from hadframe.core.covariance.derived import Larger
from hadframe.core.covariance.protocol import Estimator
from hadframe.core.inference.estimation import Inference
from hadframe.core.instruments.inversion import Interval, Inversion, Tested, union
from hadframe.core.instruments.stages import Stages, TwoStageFit, combine
from hadframe.core.intervals.method import Settings
from hadframe.core.intervals.status import Status
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.angles import accepted_pieces, monomials, spaced_angles, tangents
from hadframe.core.numerics.arrays import Array, dots, ratio
from hadframe.core.numerics.distributions import f_p_value
from hadframe.core.regression.least_squares import Regression


def _directions(angles: Array) -> Array:
    """Return the weights on a and c, (angles, 2)."""
    return np.stack([np.cos(angles), -np.sin(angles)], axis=-1)


class _AngleForm:
    """Σ cⱼ cos θ^(degree − j) sin θ^j, the form of this degree that has the values given."""

    def __init__(self, degree: int, angles: Array, values: Array) -> None:
        self._degree = degree
        self.coefficients = np.linalg.lstsq(monomials(angles, degree), values, rcond=None)[0]

    def __call__(self, angles: Array) -> Array:
        """Evaluate it. Every form here is a sum of squares, or only ever the larger of two."""
        return np.asarray(np.maximum(monomials(angles, self._degree) @ self.coefficients, 0.0))

    def turns_against(self, divisor: "_AngleForm") -> Array:
        """Return the angles at which the ratio of two quadratic forms is least and greatest."""
        top = Polynomial(self.coefficients)
        bottom = Polynomial(divisor.coefficients)
        slope = (top.deriv() * bottom - top * bottom.deriv()).cutdeg(2).trim()
        return np.asarray(np.arctan(slope.roots().real))


def _whitening(noise: Array, floors: Array) -> Array:
    """Return the triangular (2, 2) map that takes a covariance to I, within some floors."""
    of_second = max(noise[1, 1], floors[1])
    slope = noise[0, 1] / of_second
    of_rest = max(noise[0, 0] - slope * noise[0, 1], floors[0])
    return np.asarray(np.array([[1.0, -slope], [0.0, 1.0]]) / np.sqrt([[of_rest], [of_second]]))


def _evening_axes(
    stages: Stages, pair: list[Regression], estimator: Estimator, settings: Settings
) -> Array:
    """Return a and c as weights on y and d, (2, 2).

    Any such axes give the same test. These keep its digits: they even out first the residuals, and
    then the variances of the instruments' coefficients.
    """
    residuals = np.vstack([stages.residual(one) for one in pair])
    signals = np.vstack([stages.on_instruments(one) for one in pair])
    products = residuals @ residuals.T
    # Where the signal is far above the noise, the test rejects whatever the noise is.
    floor_of_d = tolerances.QUIET_DIRECTION * dots(signals, signals)[1]
    floor_of_y = tolerances.EPSILON * (products[0, 0] + dots(signals, signals)[0])
    rough = _whitening(products, np.array([floor_of_y, floor_of_d]))

    alone_and_summed = np.array([[1.0, 0.0], [0.0, 1.0], [1.0, 1.0]]) @ rough
    inference = Inference(combine(pair, alone_and_summed), stages.instruments, settings)
    of_first, of_second, of_sum = inference.variance(estimator).sum(axis=1)
    covariance = (of_sum - of_first - of_second) / 2
    noise = np.array([[of_first, covariance], [covariance, of_second]])
    floor = tolerances.QUIET_DIRECTION * (of_first + of_second)
    return np.asarray(_whitening(noise, np.full(2, floor)) @ rough)


class AndersonRubin(Inversion):
    """The exact inversion of hadamard-welch, whose variance is ``estimator``."""

    std_error = None

    def __init__(self, fit: TwoStageFit, outcome: int, estimator: Larger, settings: Settings):
        stages = fit.stages
        instruments = stages.instruments
        self.estimate = float(fit.slopes[outcome, 0])
        self.status = Status.OK
        has_no_noise = fit.reduced_form.perfect[outcome] and stages.first_stage.perfect[0]
        if instruments.has_leverage_one.any():
            self.status = Status.LEVERAGE_ONE
        elif fit.perfect[outcome] or has_no_noise:
            self.status = Status.ZERO_VARIANCE
        self.has_test = self.status is Status.OK
        if not self.has_test:
            return
        estimators = [estimator.steady, estimator.other]
        if not HasWorkingNoise.of(instruments).trace_is_identified():
            self.status = Status.NOT_IDENTIFIED
            estimators = [estimator.steady]

        pair = [fit.reduced_form.select(np.array([outcome])), stages.first_stage]
        axes = _evening_axes(stages, pair, estimator.steady, settings)
        self._centre = -axes[0, 1] / axes[0, 0]
        self._scale = axes[1, 1] / axes[0, 0]
        self._on_instruments = axes @ np.vstack([stages.on_instruments(one) for one in pair])

        angles = spaced_angles(2)
        three = Inference(combine(pair, _directions(angles) @ axes), instruments, settings)
        self._numerator = _AngleForm(2, angles, self._sum_of_squares(angles))
        self._traces = [
            _AngleForm(2, angles, three.variance(one).sum(axis=1)) for one in estimators
        ]

        angles = spaced_angles(4)
        five = combine(pair, _directions(angles) @ axes)
        covariance, traces = IndependentBlocks.of(stages.noise).blockwise.working_traces(
            instruments.unit, five
        )
        self._working_trace = _AngleForm(2, angles, np.trace(covariance, axis1=1, axis2=2))
        self._working_square = _AngleForm(4, angles, (covariance**2).sum(axis=(1, 2)))
        self._mean = _AngleForm(2, angles, traces.mean)
        self._square = _AngleForm(4, angles, traces.square)

    def _sum_of_squares(self, angles: Array) -> Array:
        """Return ‖V (y − βd)‖², on the scale of the angles."""
        estimates = _directions(angles) @ self._on_instruments
        return dots(estimates, estimates)

    def _at(self, angles: Array) -> Tested:
        """Return F, f₂ and the p-value."""
        trace = np.max([form(angles) for form in self._traces], axis=0)
        statistic = ratio(self._sum_of_squares(angles), trace, np.inf)
        n_instruments = self._on_instruments.shape[1]
        df_num = ratio(self._working_trace(angles) ** 2, self._working_square(angles), 1.0)
        df_num = np.clip(df_num, 1.0, n_instruments)
        df_denom = np.maximum(ratio(self._mean(angles) ** 2, self._square(angles), 1.0), 1.0)
        return Tested(statistic, df_denom, f_p_value(statistic, df_num, df_denom))

    def test(self, values: Array) -> Tested:
        tested = self._at(np.arctan((values - self._centre) / self._scale))
        signed_root = np.copysign(np.sqrt(tested.statistic), self.estimate - values)
        return tested._replace(statistic=signed_root)

    def pieces(self, alpha: float) -> list[Interval]:
        """Search the angles. F is monotone between its turns, however narrow its trough is."""

        def p_values(_: Array, angles: Array) -> Array:
            return self._at(angles.ravel()).p_value.reshape(angles.shape)

        turns = [self._numerator.turns_against(trace) for trace in self._traces]
        # Where d has no noise, the trough is too narrow for its turn to be found by algebra.
        at_estimate = np.arctan([(self.estimate - self._centre) / self._scale])
        known = np.concatenate([at_estimate, *turns])
        found = accepted_pieces(p_values, known[None], alpha, tolerances.ANGLE)
        ends = self._centre + self._scale * tangents(np.column_stack([found.low, found.high]))
        return union(Interval(low, high) for low, high in ends.tolist())

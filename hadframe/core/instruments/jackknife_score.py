"""The Hadamard jackknife and its score test. See "hadamard-score" in docs/methods.md.

Two-stage least squares is biased because H = V'V has diagonal blocks, by which each row helps to
predict itself. With the block-diagonal A that solves [QAQ]_gg = H_gg, the matrix G = H − QAQ has
none, and G W = 0. The estimate is β̂ = y'z / d'z, with z = G d. For independent rows this is the
FEJIV estimator of Chao, Swanson and Woutersen (2023).

The test of β = b + δ refers (y − bd)'z − δ d'z, over √v, to t. Here v is a quadratic in δ, or the
larger of two. The centre b is β̂, unless d'z is zero: there is then a test, but no estimate.
The confidence set is the union of the solutions of two quadratic inequalities, and always holds β̂.
"""

import numpy as np
from numpy.polynomial import Polynomial

from hadframe.core.covariance.blockwise import Blockwise
from hadframe.core.covariance.capabilities import HasWorkingNoise, IndependentBlocks
from hadframe.core.instruments.inversion import (
    Interval,
    Inversion,
    Tested,
    union,
    where_not_positive,
)
from hadframe.core.instruments.stages import Stages, TwoStageFit
from hadframe.core.intervals.status import Status
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, ratio
from hadframe.core.numerics.distributions import t_critical, t_p_value


def _jackknifed_instrument(stages: Stages) -> Array:
    """Return z = G d = H d − Q A Q d, (n,)."""
    first_stage = stages.first_stage
    fitted = stages.first.expand(stages.on_instruments(first_stage))
    blocks = IndependentBlocks.of(stages.noise).blockwise
    weighted = blocks.times_hadamard_weights(stages.first.targets, stages.residual(first_stage))
    _, own_part = stages.first.factored.projection.split(weighted)
    return np.asarray(fitted[0] - own_part[0])


def _along_beta(products: Array) -> Polynomial:
    """Return b(ε − δd, ε − δd) for a bilinear form, from its (2, 2) values at ε and d."""
    return Polynomial([products[0, 0], -2 * products[0, 1], products[1, 1]])


def _pair_term(instruments: Blockwise, decorrelated: Array) -> Polynomial:
    """Return tr (D'R)² − Σ (R_g·D_g)², from the (2, n) r of ε and of d.

    R_g = V_g (I − H_gg)^(−½) r_g, and D_g is the same for d. On the design of the ``instruments``
    alone, I − H is the residual maker.
    """
    inflated = instruments.decorrelated(decorrelated)
    total, own = instruments.cross_scores(inflated, inflated[1])
    return _along_beta(np.einsum("sab,tba->st", total, total) - own @ own.T)


class JackknifeScore(Inversion):
    """The estimate and the test, for one outcome."""

    def __init__(self, fit: TwoStageFit, outcome: int) -> None:
        stages = fit.stages
        self.estimate = self.std_error = np.nan
        self.status = Status.NOT_IDENTIFIED
        self.has_test = False
        if (
            stages.instruments.has_leverage_one.any()
            or not HasWorkingNoise.of(stages.instruments).trace_is_identified()
        ):
            return
        if fit.perfect[outcome]:
            self.estimate = float(fit.slopes[outcome, 0])
            self.std_error = 0.0
            self.status = Status.ZERO_VARIANCE
            return

        z = stages.first_stage.memo("z", lambda: _jackknifed_instrument(stages))
        (y,) = stages.after_controls(fit.reduced_form.select(np.array([outcome])))
        (d,) = stages.after_controls(stages.first_stage)
        explained = np.square(stages.on_instruments(stages.first_stage)).sum()  # d'Hd
        if abs(d @ z) > tolerances.ZERO_VARIANCE * explained:
            self._slope = float(d @ z)
            self._centre = self.estimate = float(y @ z) / self._slope
            self._score = 0.0
        else:
            self._slope = 0.0
            self._centre = float(fit.slopes[outcome, 0])
            self._score = float(y @ z)

        # r_g = M_gg^(−½) [M (y − βd)]_g is that of ε = y − bd, less δ times that of d.
        controls = IndependentBlocks.of(stages.noise.on(stages.controls)).blockwise
        decorrelated = controls.decorrelated(np.array([y - self._centre * d, d]))
        scores = controls.sums(decorrelated * z)
        alone = stages.first.factored.last_columns(stages.first.count)
        pair = _pair_term(IndependentBlocks.of(stages.noise.on(alone)).blockwise, decorrelated)
        first_order = _along_beta(scores @ scores.T)
        self._variances = [first_order, first_order + pair]
        self._df = np.array([IndependentBlocks.of(stages.noise).blockwise.count - 1.0])

        (variance,) = self._variance(np.zeros(1))
        self.std_error = float(ratio(np.sqrt(variance), abs(self._slope), np.nan))
        self.status = Status.OK
        self.has_test = True

    def _variance(self, shifts: Array) -> Array:
        """Return v = Σ (r_g'z_g)² + max(pair, 0) at β = b + δ."""
        return np.asarray(np.max([variance(shifts) for variance in self._variances], axis=0))

    def test(self, values: Array) -> Tested:
        shifts = values - self._centre
        root = np.sqrt(np.maximum(self._variance(shifts), 0.0))
        statistic = ratio(self._score - shifts * abs(self._slope), root, np.nan)
        df = np.broadcast_to(self._df, statistic.shape)
        return Tested(statistic, df, t_p_value(statistic, df))

    def pieces(self, alpha: float) -> list[Interval]:
        """Solve score² ≤ t² v for each of the two quadratics v, and join the solutions."""
        (critical,) = t_critical(self._df, alpha)
        shifts: list[Interval] = []
        for variance in self._variances:
            constant, linear, square = np.pad(variance.coef, (0, 3 - len(variance.coef)))
            shifts += where_not_positive(  # one of the score and the slope is zero
                (self._score / critical) ** 2 - constant,
                -linear,
                (self._slope / critical) ** 2 - square,
            )
        return union(Interval(self._centre + low, self._centre + high) for low, high in shifts)

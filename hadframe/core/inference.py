"""From variances to statuses, fallbacks, tests and intervals: one path for every target."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from hadframe.core import bootstrap, tolerances
from hadframe.core.arrays import BATCH, Array, ratio
from hadframe.core.covariance.independent import Estimands
from hadframe.core.distributions import t_critical, t_p_value
from hadframe.core.methods import Method
from hadframe.core.projection.block import Rows
from hadframe.core.regression import Regression
from hadframe.core.status import Status
from hadframe.threads import lazy


@dataclass(frozen=True)
class Settings:
    """The choices that inference takes from the user."""

    alpha: float
    fallback: Method | None
    resampling: bootstrap.Resampling


@dataclass(frozen=True)
class Estimates:
    """One method's results: (m, q) arrays, named as the columns of the tidy table.

    ``lost`` counts the bootstrap resamples that lost rank.
    """

    estimate: Array
    std_error: Array
    statistic: Array
    df: Array
    conf_low: Array
    conf_high: Array
    variance: Array
    status: Array
    fallback: Array
    bootstrap_p_value: Array | None = None
    lost: int = 0

    @lazy
    def p_value(self) -> Array:
        """Worked out on demand: simulations and predictions have no use for it."""
        if self.bootstrap_p_value is not None:
            return self.bootstrap_p_value
        return t_p_value(self.statistic, self.df)


def _stacked(parts: Sequence[Rows]) -> Rows:
    return lambda block: np.vstack([block.take(part) for part in parts])


class Inference:
    """The estimates of some targets for a batch of outcomes, under any method.

    Variances are held for the unit targets, and scaled at the end.
    """

    def __init__(
        self,
        regression: Regression,
        estimands: Estimands,
        settings: Settings,
        null: Array | float = 0.0,
    ) -> None:
        self.regression, self.estimands, self.settings = regression, estimands, settings
        self._null = null
        self.estimate = estimands.unit.evaluate(regression.coordinates) * estimands.length
        self.estimate[:, estimands.aliased] = np.nan
        pooled = regression.rss[:, None] / regression.model.df_resid
        self._variances = {"classical": pooled * (estimands.length > 0)}

    def variances(self, estimators: Iterable[str]) -> dict[str, Array]:
        """Return s'σ̂ for the unit targets, (m, q), computing all that are new in one pass."""
        regression, estimands = self.regression, self.estimands
        projection = regression.model.projection
        new = [name for name in dict.fromkeys(estimators) if name not in self._variances]
        if not new:
            return self._variances
        if len(regression) <= len(estimands):
            many = len(regression) * projection.block_size > BATCH // 4
            for names in [[name] for name in new] if many else [new]:
                values = projection.weigh(
                    estimands.unit, _stacked([regression.noise(name) for name in names])
                )
                self._variances.update(zip(names, np.split(values, len(names)), strict=True))
            return self._variances
        # The map from e² to σ̂ is symmetric, so with many outcomes it is applied to s instead.
        for names in (
            [name for name in new if name != "kss"],
            [name for name in new if name == "kss"],
        ):
            if names:
                mapped = [estimands.mapped(name) for name in names]
                values = projection.inner(regression.squares(names[0]), _stacked(mapped))
                self._variances.update(zip(names, np.hsplit(values, len(names)), strict=True))
        return self._variances

    def results(self, methods: Sequence[Method], alpha: float) -> list[Estimates]:
        """Return each method's results."""
        needed = [method.estimator for method in methods if method.reference != "bootstrap"]
        if self.settings.fallback and any(method.may_be_negative for method in methods):
            needed.append(self.settings.fallback.estimator)
        self.variances([*needed, "hc0"])
        return [self._estimates(method, alpha) for method in methods]

    def is_zero(self, variance: Array) -> Array:
        """Say where a variance, and the residuals that it rests on, are zero to rounding."""
        return self.regression.is_zero(self.variances(["hc0"])["hc0"].T, variance.T).T

    def _status(self, method: Method, variance: Array) -> Array:
        """Classify, in rising order of precedence."""
        estimands, status = self.estimands, np.zeros(variance.shape, np.int8)
        if method.may_be_negative:
            status[variance <= tolerances.ZERO_VARIANCE * self._variances["hc0"]] = Status.NEGATIVE
        if method.estimator == "hadamard":
            status[:, estimands.unidentified] = Status.NOT_IDENTIFIED
        if method.estimator == "pairs":
            status[np.isnan(variance)] = Status.RANK_LOST
        status[self.is_zero(variance)] = Status.ZERO_VARIANCE
        if method.at_leverage_one != "unaffected":
            status[:, estimands.exposed] = Status.LEVERAGE_ONE
        status[:, estimands.aliased] = Status.ALIASED
        return status

    def _df(self, method: Method, wanted: Array) -> Array:
        if method.reference == "satterthwaite":
            return self.estimands.df(method.estimator, wanted)
        value = self.regression.model.df_resid if method.reference == "residual" else np.inf
        return np.full(len(self.estimands), float(value))

    def _estimates(self, method: Method, alpha: float) -> Estimates:
        estimands, length, stand_in = self.estimands, self.estimands.length, self.settings.fallback
        difference = self.estimate - self._null
        drawn = None
        if method.reference == "bootstrap":
            resampling = self.settings.resampling
            drawn = bootstrap.summarise(
                self.regression,
                method.estimator,
                estimands.unit,
                resampling,
                alpha,
                ratio(-difference, length),
            )
            variance = np.where(
                bootstrap.too_many_lost(drawn[4], resampling.n_boot), np.nan, drawn[0]
            )
        else:
            variance = self._variances[method.estimator]
        variance = np.where(estimands.undefined(method.estimator), np.nan, variance)
        status = self._status(method, variance)
        zero = status == Status.ZERO_VARIANCE
        own = status == Status.OK
        if method.at_leverage_one == "customary" and estimands.exposed.any():
            zero |= (status == Status.LEVERAGE_ONE) & self.is_zero(variance)
            own |= (status == Status.LEVERAGE_ONE) & ~zero
        variance[zero & ~np.isnan(variance)] = 0.0

        own_df = self._df(method, own.any(axis=0))
        used, df, critical = (
            np.where(own, values, np.nan)
            for values in (variance, own_df, t_critical(own_df, alpha))
        )
        status[df < 1 - tolerances.ONE_DF] = Status.LOW_DF
        fallback = np.zeros(status.shape, bool)
        if stand_in is not None and method.may_be_negative:
            fallback = (status == Status.NEGATIVE) | (status == Status.NOT_IDENTIFIED)
        if stand_in is not None and fallback.any():
            other_df = self._df(stand_in, np.asarray(fallback.any(axis=0)))
            np.copyto(used, self._variances[stand_in.estimator], where=fallback)
            np.copyto(df, other_df, where=fallback)
            np.copyto(critical, t_critical(other_df, alpha), where=fallback)

        std_error = np.sqrt(used) * length
        statistic = ratio(difference, std_error, np.nan)
        with np.errstate(over="ignore"):
            reach = critical * std_error
        below, above, p_value, lost = -reach, reach, None, 0
        if drawn is not None:
            below, above, p_value = (np.where(own, values, np.nan) for values in drawn[1:4])
            below, above, lost = below * length, above * length, int(drawn[4].max(initial=0))
        std_error[zero] = 0.0
        return Estimates(
            self.estimate,
            std_error,
            statistic,
            df,
            self.estimate + below,
            self.estimate + above,
            variance * length**2,
            status,
            fallback,
            p_value,
            lost,
        )

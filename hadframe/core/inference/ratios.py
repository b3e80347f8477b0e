"""The ratio of two means, by inverting a method's test.

See "Ratios and one-sided tests" in docs/methods.md.

The ratio a / b is r just when a − r b = 0, which is a target like any other. With e₂ the unit
target along b, and e₁ the one across it in the plane of a and b,

    a − r b  ∝  e₁ cos θ − e₂ sin θ,    r = centre + scale · tan θ.

The df change with r, so the ends are searched for, by ``numerics/angles``. ``plane`` lets the
ordinary rules answer at any r from five targets. Where one mean is far quieter than the other that
would lose digits, so each r is then a target of its own.

If b is zero to rounding, the estimate is infinite or NaN. The interval is then the whole line,
unless the method allows some finite values, as ``hadamard-wilson`` does.
"""

from collections.abc import Callable, Iterator
from dataclasses import fields
from typing import Any

import numpy as np
from scipy import sparse

from hadframe.core.inference.estimation import Estimation, Inference
from hadframe.core.inference.plane import SAMPLED, Directions, SampledPlanes
from hadframe.core.intervals.estimates import Estimates, TestedEstimates
from hadframe.core.intervals.method import Method
from hadframe.core.intervals.status import Status
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.angles import accepted_pieces, tangents
from hadframe.core.numerics.arrays import Array, batches, ratio
from hadframe.core.projection.targets import Targets

PValueOf = Callable[[Estimates], Array]
"""Gives the p-values by which some results are judged: their own, or adjusted ones."""

_AT_ONCE = 500
"""Ratios that are searched together."""

_NOT_OF_THE_RATIO = (Status.OK, Status.ZERO_VARIANCE)
"""Where the target at the estimate has one of these, the ratio may still have an interval."""


class _Planes:
    """The planes of q pairs of targets, given as the q numerators and then the q denominators.

    Attributes
    ----------
    is_line : (q,)
        Whether a and b are parallel, so that their ratio has no noise.
    """

    def __init__(self, means: Targets) -> None:
        self._means = means
        self.count = count = len(means) // 2
        lengths = means.lengths()
        of_a, self._of_b = np.split(lengths, 2)
        unit = means.scale(ratio(1.0, lengths))
        identity = sparse.eye(count)
        summed = unit.combine(sparse.hstack([identity, identity])).lengths()
        apart = unit.combine(sparse.hstack([identity, -identity])).lengths()
        cosine, sine = (summed**2 - apart**2) / 4, summed * apart / 2
        self.is_line = (sine < tolerances.SAME_AVERAGE) | (of_a == 0) | (self._of_b == 0)
        self._across = np.where(self.is_line, 1.0, of_a * sine)
        self._of_b = np.where(self.is_line, 1.0, self._of_b)
        self.centre = of_a * cosine / self._of_b
        self.scale = self._across / self._of_b

    def weights(self, pairs: Array, angles: Array) -> tuple[Array, Array]:
        """Return the weights on a and on b of (R, K) directions, in the planes of R pairs."""
        on_a = np.cos(angles) / self._across[pairs, None]
        return on_a, -self.centre[pairs, None] * on_a - np.sin(angles) / self._of_b[pairs, None]

    def targets(self, pairs: Array, angles: Array) -> Targets:
        """Return those R K directions as unit targets."""
        each = np.tile(np.arange(angles.size), 2)
        means = np.append(pairs, pairs + self.count).repeat(angles.shape[1])
        weights = np.ravel(self.weights(pairs, angles))
        shape = angles.size, len(self._means)
        return self._means.combine(sparse.csr_array((weights, (each, means)), shape))


class Ratios:
    """q ratios for m outcomes. An *item* is one ratio for one outcome, numbered outcome by outcome.

    Parameters
    ----------
    means
        The estimation of the q numerators, and then of the q denominators.

    Attributes
    ----------
    estimate : (m, q)
        Where b is zero to rounding, it is infinite; or NaN, if a is too.
    items : (m, q)
        The number of each.
    no_change
        The estimation of a − b.
    """

    def __init__(self, means: Inference) -> None:
        self._means = means
        targets = means.targets
        pairs = targets.unit.scale(targets.length)
        self._planes = planes = _Planes(pairs)
        identity = sparse.eye(planes.count)
        differences = pairs.combine(sparse.hstack([identity, -identity]))
        aliased = targets.aliased[: planes.count] | targets.aliased[planes.count :]
        self.no_change = means.about(targets.noise.covariance(differences, aliased))

        self.no_change.estimate = np.subtract(*np.hsplit(means.estimate, 2))
        values = np.where(np.abs(means.estimate) <= means.rounding, 0.0, means.estimate)
        a, b = np.hsplit(values, 2)
        with np.errstate(divide="ignore", invalid="ignore"):
            self.estimate = a / b
        # Both take the sign that makes b positive, so a − r b has that of the estimate less r.
        self._sign = np.where(b < 0, -1.0, 1.0)
        self._a, self._b = (a * self._sign).ravel(), np.abs(b).ravel()
        self._angle = np.arctan((self.estimate - planes.centre) / planes.scale).ravel()
        self._angle[np.isnan(self._angle)] = np.pi / 2

        self.items = np.arange(a.size).reshape(a.shape)
        self._has_plane = np.tile(~planes.is_line, len(values))
        every_pair = np.arange(planes.count)
        sampled = planes.targets(every_pair, np.tile(SAMPLED, (planes.count, 1)))
        lacking = planes.is_line.repeat(len(SAMPLED))
        self._sampled = SampledPlanes(means.regression, targets.noise.covariance(sampled, lacking))

    def prepare(self, methods: list[Method]) -> None:
        """Work out together the variances that some methods will need."""
        estimators = [self._means.targets.noise.plain, *(one.estimator for one in methods)]
        self._sampled.prepare([part for estimator in estimators for part in estimator.parts])

    def _are_graded(self) -> Array:
        """Say which items have a direction so much quieter than another that forms lose digits."""
        first, cross, second = self._sampled.variance(self._means.targets.noise.plain).T
        middle, radius = (first + second) / 2, np.hypot(first - second, cross) / 2
        least = np.maximum((middle + radius) / tolerances.GRADED, self._sampled.fit.rounding)
        return np.asarray((middle - radius <= least).T.ravel())

    def _runs(self, items: Array) -> Iterator[tuple[Array, bool]]:
        """Yield items that are worked out together, and whether that must be done by row."""
        items = items[self._has_plane[items]]
        is_graded = self._are_graded()[items]
        yield from (
            (items[~is_graded][run], False) for run in batches((~is_graded).sum(), 1, _AT_ONCE)
        )
        graded = items[is_graded]
        outcomes = graded // self._planes.count
        yield from ((graded[outcomes == outcome], True) for outcome in np.unique(outcomes))

    def _tested(self, method: Method, items: Array, angles: Array, *, by_row: bool) -> Estimates:
        """Test (R, K) directions of R items. If that is ``by_row``, the results are (1, R K)."""
        outcomes, pairs = np.divmod(items, self._planes.count)
        on_a, on_b = self._planes.weights(pairs, angles)
        estimates = on_a * self._a[items, None] + on_b * self._b[items, None]
        sign = self._sign.ravel()[items, None]
        settings = self._means.settings
        estimation: Estimation
        if by_row:
            targets = self._planes.targets(pairs, angles).scale(sign.repeat(angles.shape[1]))
            noise = self._means.targets.noise
            fit = self._means.regression.select(outcomes[:1])
            estimation = Inference(fit, noise.covariance(targets), settings)
            estimation.estimate = estimates.reshape(1, -1)
        else:
            opposite = np.where(sign < 0, angles + np.pi, angles)
            directions: Any = Directions(self._sampled, outcomes, pairs, opposite, estimates)
            estimation = Estimation(directions, directions, settings)
        (results,) = estimation.results([method], settings.alpha)
        return results

    def at_estimates(self, method: Method) -> dict[str, Array]:
        """Return the delta method's (m, q) errors: those of a − r b at the estimate, over b."""
        found = {name: np.full(len(self._a), np.nan) for name in ("std_error", "variance")}
        found["status"] = np.full(len(self._a), Status.ZERO_VARIANCE, np.int8)
        found["fallback"] = np.zeros(len(self._a), bool)
        for items, by_row in self._runs(np.arange(len(self._a))):
            angles = self._angle[items, None]
            results = self._tested(method, items, angles, by_row=by_row)
            for name, values in found.items():
                values[items] = getattr(results, name).ravel()
            on_a, _ = self._planes.weights(items % self._planes.count, angles)
            slope = ratio(1.0, on_a[:, 0] * self._b[items], np.nan)
            found["std_error"][items] *= slope
            found["variance"][items] *= slope**2
        return {name: values.reshape(self.estimate.shape) for name, values in found.items()}

    def _hull(
        self, method: Method, items: Array, alpha: float, p_value_of: PValueOf, *, by_row: bool
    ) -> tuple[Array, Array]:
        """Return the least and the greatest angle that is not rejected; NaN if there is none."""
        at_estimate = self._angle[items]
        has_no_noise = np.zeros(len(items), bool)
        if by_row:
            results = self._tested(method, items, at_estimate[:, None], by_row=True)
            has_no_noise = results.std_error[0] == 0

        def p_values(tests: Array, angles: Array) -> Array:
            # Where the estimate has no noise, the test has a limit from each side and none there.
            nearest = at_estimate[tests, None]
            is_infinite = np.abs(nearest) == np.pi / 2
            nearest = np.where(is_infinite, np.copysign(nearest, angles), nearest)
            side = np.where(is_infinite, -np.sign(angles), np.sign(angles - nearest))
            is_near = has_no_noise[tests, None] & (
                np.abs(angles - nearest) < tolerances.LIMIT_ANGLE
            )
            tried = np.where(is_near, nearest + side * tolerances.LIMIT_ANGLE, angles)
            results = self._tested(method, items[tests], tried, by_row=by_row)
            return p_value_of(results).reshape(angles.shape)

        pieces = accepted_pieces(p_values, at_estimate[:, None], alpha, tolerances.EPSILON**2)
        low, high = np.full((2, len(items)), np.nan)
        np.fmin.at(low, pieces.test, pieces.low)
        np.fmax.at(high, pieces.test, pieces.high)
        only_the_estimate = has_no_noise & (high - low < tolerances.LIMIT_ANGLE)
        return np.where(only_the_estimate, np.nan, low), np.where(only_the_estimate, np.nan, high)

    def ends(
        self, method: Method, items: Array, alpha: float, p_value_of: PValueOf
    ) -> tuple[Array, Array]:
        """Return the hull of the values that are not rejected, for some items.

        Where b is zero and the method allows no finite value, it has no bound to offer.
        """
        ends = np.full((2, len(self._a)), np.nan)
        estimate = self.estimate.ravel()
        for some, by_row in self._runs(items.ravel()):
            angles = np.array(self._hull(method, some, alpha, p_value_of, by_row=by_row))
            pairs = some % self._planes.count
            found = self._planes.centre[pairs] + self._planes.scale[pairs] * tangents(angles)
            is_estimate = np.abs(angles - self._angle[some]) <= tolerances.ROUNDING_OF_TERMS
            ends[:, some] = np.where(is_estimate & np.isfinite(found), estimate[some], found)
        ends[:, (self._b == 0) & np.isnan(ends[0])] = [[-np.inf], [np.inf]]
        return ends[0, items], ends[1, items]

    def signed(self, no_change: Estimates) -> Estimates:
        """Give the statistics of a − b the sign of the ratio less one."""
        return no_change.times_signs(self._sign)

    def results(self, method: Method, no_change: Estimates, alpha: float) -> Estimates:
        """Return the ratios' results, given the same method's results for a − b."""
        columns = {one.name: getattr(no_change, one.name) for one in fields(TestedEstimates)}
        own = self.at_estimates(method)
        low, high = self.ends(method, self.items, alpha, lambda results: results.p_value)

        status = np.where(
            np.isin(own["status"], _NOT_OF_THE_RATIO), no_change.status, own["status"]
        )
        lacks_errors = np.isin(status, (Status.ALIASED, Status.SEPARATED, Status.LEVERAGE_ONE))
        lacks_errors &= np.isnan(own["std_error"])
        low[lacks_errors] = high[lacks_errors] = np.nan
        status[np.isnan(low) & (status == Status.OK)] = Status.ZERO_VARIANCE
        columns |= {
            "estimate": self.estimate,
            "std_error": own["std_error"],
            "variance": own["variance"],
            "statistic": self.signed(no_change).statistic,
            "conf_low": low,
            "conf_high": high,
            "status": status,
            "fallback": no_change.fallback | own["fallback"],
        }
        return TestedEstimates(**columns)

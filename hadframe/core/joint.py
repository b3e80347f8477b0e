"""Covariance matrices, and Wald tests of several constraints at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hadframe.core import bootstrap, tolerances
from hadframe.core.arrays import Array, ratio
from hadframe.core.covariance.independent import Estimands, leaks
from hadframe.core.covariance.satterthwaite import joint_freedom
from hadframe.core.distributions import f_p_value
from hadframe.core.inference import Inference, Settings
from hadframe.core.methods import METHODS, Method
from hadframe.core.model import Model
from hadframe.core.projection.targets import Targets
from hadframe.core.regression import Regression
from hadframe.core.status import Status
from hadframe.errors import FormulaError
from hadframe.limits import require_memory, require_work


def unit_covariance(inference: Inference, method: Method) -> Array:
    """Return the raw covariance of the unit targets, (m, q, q); NaN where it does not exist."""
    regression, estimands = inference.regression, inference.estimands
    model, unit = regression.model, estimands.unit
    require_memory(
        (len(regression) + 3.0) * len(unit) ** 2,
        f"The covariance of {len(unit):,} estimates",
        "Use contrast() for the combinations that matter",
    )
    if method.reference == "bootstrap":
        matrix = bootstrap.covariance(
            regression, method.estimator, unit, inference.settings.resampling
        )
    else:
        matrix = model.projection.covariance(unit, regression.noise(method.estimator))
    undefined = estimands.aliased | estimands.aliased[:, None]
    if method.at_leverage_one == "undefined":
        undefined |= estimands.exposed & estimands.exposed[:, None]
    if method.estimator == "hadamard" and model.nullity:
        undefined |= leaks(model.projection.covariance(unit, model.null_probes()))
    zero = inference.is_zero(np.diagonal(matrix, axis1=1, axis2=2))
    matrix = np.where(
        zero[:, :, None] & zero[:, None, :], 0.0, (matrix + matrix.swapaxes(1, 2)) / 2
    )
    matrix[:, undefined] = np.nan
    return matrix


@dataclass(frozen=True)
class JointTest:
    """One method's test of one hypothesis: (m,) arrays, named as the columns of the table."""

    statistic: Array
    df_num: Array
    df_denom: Array
    p_value: Array
    status: Array
    fallback: Array

    @classmethod
    def blank(cls, count: int, status: Status) -> JointTest:
        """Return a test that could not be made, for ``count`` outcomes."""
        statistic, df_num, df_denom, p_value = np.full((4, count), np.nan)
        return cls(
            statistic,
            df_num,
            df_denom,
            p_value,
            np.full(count, status, np.int8),
            np.zeros(count, bool),
        )


def _dense(model: Model, targets: Targets) -> Array:
    rank = model.projection.width if targets.groups is None else model.projection.rank
    what = f"A joint test of {len(targets):,} constraints"
    require_memory(3.0 * len(targets) * rank, what, "Test fewer at once")
    require_work(30.0 * len(targets) ** 2 * rank, what, "Test fewer at once")
    return targets.to_dense(rank)


def orthonormal(model: Model, targets: Targets, null: Array) -> tuple[Targets, Array]:
    """Restate constraints w'β = null as orthonormal ones, without those that are redundant."""
    scale = ratio(1.0, targets.lengths(), 1.0)
    left, values, right = np.linalg.svd(_dense(model, targets.scale(scale)), full_matrices=False)
    kept = values > tolerances.REDUNDANT
    null = null * scale
    within = null @ left[:, kept]
    if np.linalg.norm(null - left[:, kept] @ within) > tolerances.IDENTIFIED * np.linalg.norm(null):
        raise FormulaError("These constraints contradict one another. Remove one of them.")
    return Targets.from_dense(right[kept], model.projection.width), within / values[kept]


def type_two(model: Model, own: Array, containing: Array) -> Targets:
    """Return the orthonormal hypothesis for a term, after all terms that do not contain it.

    The estimable combinations of some columns have influence vectors that span what those columns
    add to the rest. So the hypothesis is that span for the term and the terms containing it, less
    that for the containing terms alone. It depends on no coding of the factors.
    """
    whole = _estimable(model, np.concatenate([own, containing]))
    if len(containing) and len(whole):
        higher = _estimable(model, containing)
        size = max(whole.shape[1], higher.shape[1])
        whole, higher = (
            np.pad(part, ((0, 0), (0, size - part.shape[1]))) for part in (whole, higher)
        )
        _, values, right = np.linalg.svd(whole - whole @ higher.T @ higher, full_matrices=False)
        whole = right[values > 0.5]
    return Targets.from_dense(whole, model.projection.width)


def _estimable(model: Model, columns: Array) -> Array:
    coefficients = model.coefficients
    length = np.where(coefficients.length[columns] > 0, coefficients.length[columns], 1.0)
    matrix = _dense(model, coefficients.targets[columns].scale(length))
    null = coefficients.null[:, columns] * length
    null = null[null.any(axis=1)]
    if len(null):
        _, values, right = np.linalg.svd(null / np.linalg.norm(null, axis=1, keepdims=True))
        matrix = right[np.count_nonzero(values > tolerances.ALIASED) :] @ matrix
    return np.asarray(np.linalg.qr(matrix.T)[0].T)


class Hypothesis:
    """Orthonormal constraints on a batch of outcomes."""

    def __init__(
        self, regression: Regression, targets: Targets, null: Array | float, settings: Settings
    ) -> None:
        estimands = Estimands(regression.model, targets, np.zeros(len(targets), bool))
        self._inference = Inference(regression, estimands, settings)
        self._difference = self._inference.estimate - null
        self._tests: dict[Method, JointTest] = {}
        self._spectra: dict[str, tuple[Array, Array, Array]] = {}

    def _spectrum(self, method: Method) -> tuple[Array, Array, Array]:
        """Return where the covariance is missing, its eigenvalues, and the rotated estimates."""
        if method.estimator not in self._spectra:
            matrix = unit_covariance(self._inference, method)
            missing = np.asarray(np.isnan(matrix).any(axis=(1, 2)))
            values, vectors = np.linalg.eigh(np.where(missing[:, None, None], 0.0, matrix))
            rotated = np.einsum("mq,mqr->mr", self._difference, vectors)
            self._spectra[method.estimator] = missing, values, rotated
        return self._spectra[method.estimator]

    def test(self, method: Method) -> JointTest:
        """Test them, with the fallback standing in as it does for one coefficient."""
        if method not in self._tests:
            test, stand_in = self._own_test(method), self._inference.settings.fallback
            failed = np.isin(test.status, (Status.NEGATIVE, Status.NOT_IDENTIFIED))
            if stand_in is not None and method.may_be_negative and failed.any():
                other = self.test(stand_in)
                for name in ("statistic", "df_denom", "p_value"):
                    getattr(test, name)[failed] = getattr(other, name)[failed]
                test.fallback[failed] = True
            self._tests[method] = test
        return self._tests[method]

    def _classify(self, method: Method, missing: Array, values: Array) -> Array:
        """Return each outcome's status, from the sorted eigenvalues of its covariance."""
        regression = self._inference.regression
        plain = self._spectrum(METHODS["hc0"])[1]
        rounding = 64 * tolerances.EPSILON * values.shape[1]
        least = np.where(plain[:, 0] > rounding * plain[:, -1], plain[:, 0], 0.0)
        floor = tolerances.ZERO_VARIANCE * least + rounding * np.abs(values).max(axis=1)
        status = np.where(values[:, 0] <= floor, Status.NEGATIVE, Status.OK)
        status[missing] = Status.RANK_LOST if method.estimator == "pairs" else Status.NOT_IDENTIFIED
        status[regression.is_zero(least, np.abs(values).min(axis=1))] = Status.ZERO_VARIANCE
        return status

    def _own_test(self, method: Method) -> JointTest:
        estimands, regression = self._inference.estimands, self._inference.regression
        test, count = JointTest.blank(len(regression), Status.OK), len(estimands)
        missing, values, rotated = self._spectrum(method)
        test.df_num[:], test.status[:] = count, self._classify(method, missing, values)
        usable = test.status == Status.OK
        if estimands.exposed.any() and method.at_leverage_one != "unaffected":
            test.status[:] = Status.LEVERAGE_ONE
            usable &= method.at_leverage_one == "customary"
        if not usable.any():
            return test

        statistic = (rotated[usable] ** 2 / values[usable]).sum(axis=1) / count
        df_denom = float(regression.model.df_resid) if method.reference == "residual" else np.inf
        if method.reference == "satterthwaite":
            eta = joint_freedom(regression.model, method.estimator, estimands.unit)
            df_denom = eta - count + 1
            statistic *= df_denom / eta if df_denom > 0 else np.nan
            if df_denom < 1 - tolerances.ONE_DF:
                test.status[usable] = Status.LOW_DF
        test.statistic[usable], test.df_denom[usable] = statistic, df_denom
        test.p_value[usable] = f_p_value(statistic, count, test.df_denom[usable])
        return test

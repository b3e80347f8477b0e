"""Wald tests of several constraints at once."""

from dataclasses import dataclass, replace

import numpy as np

from hadframe.caching import Memo
from hadframe.core.estimators.bootstrap import Resampling
from hadframe.core.estimators.derived import Larger
from hadframe.core.estimators.protocol import Estimator
from hadframe.core.inference.estimates import Inference
from hadframe.core.inference.methods import Method
from hadframe.core.model import Model
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, ratio
from hadframe.core.numerics.distributions import f_p_value
from hadframe.core.projection.targets import Targets
from hadframe.core.status import Status
from hadframe.errors import FormulaError
from hadframe.limits import require_memory, require_work


@dataclass(frozen=True)
class JointTest:
    """One method's test of one hypothesis: (m,) arrays, named as the columns of the table."""

    statistic: Array
    df_num: Array
    df_denom: Array
    p_value: Array
    status: Array
    fallback: Array


def _dense(model: Model, targets: Targets) -> Array:
    rank = model.projection.width if targets.groups is None else model.projection.n_coordinates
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

    def __init__(self, inference: Inference, targets: Targets, null: Array | float) -> None:
        self._inference = inference.about(inference.targets.noise.covariance(targets))
        self._difference = self._inference.estimate - null
        self._tests: dict[Method, JointTest] = {}
        self._spectra = Memo()

    def blank(self, status: Status) -> JointTest:
        """Return a test that could not be made."""
        count = len(self._difference)
        statistic, df_num, df_denom, p_value = np.full((4, count), np.nan)
        codes, fallback = np.full(count, status, np.int8), np.zeros(count, bool)
        return JointTest(statistic, df_num, df_denom, p_value, codes, fallback)

    def _spectrum(self, method: Method) -> tuple[Array, Array, Array, Array]:
        """Return where the covariance is missing, its eigenvalues, rotated estimates and axes."""

        def decompose() -> tuple[Array, Array, Array, Array]:
            matrix = self._inference.matrix(method, joint=True)
            missing = np.asarray(np.isnan(matrix).any(axis=(1, 2)))
            values, vectors = np.linalg.eigh(np.where(missing[:, None, None], 0.0, matrix))
            return missing, values, np.einsum("mq,mqr->mr", self._difference, vectors), vectors

        return self._spectra(method.estimator.name, decompose)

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

    def _plain_values(self, method: Method) -> Array:
        """Return the sorted eigenvalues of the uncorrected sandwich covariance."""
        plain = self._inference.targets.noise.plain
        return self._spectrum(replace(method, estimator=plain, at_leverage_one="customary"))[1]

    def _graded_statistic(self, method: Method, outcome: int) -> float:
        """Return one outcome's Wald statistic, where its variances differ by orders of magnitude.

        Along the eigenvectors of the covariance, the quiet combinations are targets of their own,
        so each gets a variance that is accurate beside its own size.
        """
        inference, (_, _, rotated, vectors) = self._inference, self._spectrum(method)
        axes = inference.targets.noise.covariance(
            inference.targets.unit.combine(vectors[outcome].T)
        )
        alone = inference.regression.select(np.array([outcome]))
        matrix = Inference(alone, axes, inference.settings).matrix(method, joint=True)[0]
        scale = ratio(1.0, np.sqrt(np.abs(np.diag(matrix))))
        values, turn = np.linalg.eigh(np.nan_to_num(matrix * scale * scale[:, None]))
        if values[0] <= tolerances.ZERO_VARIANCE:
            return np.nan
        return float((((rotated[outcome] * scale) @ turn) ** 2 / values).sum())

    def _classify(self, method: Method, missing: Array, values: Array) -> Array:
        """Return each outcome's status, from the sorted eigenvalues of its covariance."""
        regression, plain = self._inference.regression, self._plain_values(method)
        rounding = 64 * tolerances.EPSILON * values.shape[1]
        least = np.where(plain[:, 0] > rounding * plain[:, -1], plain[:, 0], 0.0)
        floor = tolerances.ZERO_VARIANCE * least + rounding * np.abs(values).max(axis=1)
        status = np.where(values[:, 0] <= floor, Status.NEGATIVE, Status.OK)
        status[missing] = Status.RANK_LOST if method.resamples else Status.NOT_IDENTIFIED
        status[regression.is_zero(least, np.abs(values).min(axis=1))] = Status.ZERO_VARIANCE
        return status

    def _wald(self, method: Method) -> tuple[Array, Array]:
        """Return each outcome's Wald statistic, NaN where there is none, and its status."""
        estimator = method.estimator
        if isinstance(estimator, Larger):
            other, lacking = self._wald(replace(method, estimator=estimator.other))
            wald, status = self._wald(replace(method, estimator=estimator.steady))
            status[(status == Status.OK) & (lacking == Status.NOT_IDENTIFIED)] = (
                Status.NOT_IDENTIFIED
            )
            return np.where(other < wald, other, wald), status
        missing, values, rotated, _ = self._spectrum(method)
        status = self._classify(method, missing, values)
        usable = status == Status.OK
        wald = np.where(usable, ratio(rotated**2, values).sum(axis=1), np.nan)
        if not method.resamples:
            plain = self._plain_values(method)
            graded = plain[:, -1] > tolerances.GRADED * plain[:, 0]
            for outcome in np.flatnonzero(usable & graded):
                wald[outcome] = self._graded_statistic(method, int(outcome))
            status[usable & np.isnan(wald)] = Status.NEGATIVE
        return wald, status

    def _own_test(self, method: Method) -> JointTest:
        targets = self._inference.targets
        test, count = self.blank(Status.OK), len(targets)
        test.df_num[:], robust = count, method.at_leverage_one != "unaffected"
        if robust and count > targets.noise.most_constraints(method.estimator):
            test.status[:] = Status.LEVERAGE_ONE if targets.exposed.any() else Status.LOW_DF
            return test
        wald, test.status[:] = self._wald(method)
        usable = ~np.isnan(wald)
        if targets.exposed.any() and robust:
            test.status[:] = Status.LEVERAGE_ONE
            usable &= method.at_leverage_one == "customary"
        if not usable.any():
            return test

        statistic = wald[usable] / count
        if not isinstance(method.df, Estimator):
            df_denom = float(method.df(targets.noise))
        else:
            eta = targets.joint_df(method.df)
            df_denom = eta - count + 1
            statistic *= df_denom / eta if df_denom > 0 else np.nan
            if df_denom < 1 - tolerances.ONE_DF:
                test.status[usable] = Status.LOW_DF
        test.statistic[usable], test.df_denom[usable] = statistic, df_denom
        test.p_value[usable] = f_p_value(statistic, count, test.df_denom[usable])
        if isinstance(method.estimator, Resampling):
            settings, fit = self._inference.settings, self._inference.regression
            drawn = method.estimator.joint_p_value(
                targets,
                fit.select(np.flatnonzero(usable)),
                settings.n_boot,
                settings.seed,
                self._difference[usable],
            )
            if drawn is not None:
                test.p_value[usable] = drawn
        return test

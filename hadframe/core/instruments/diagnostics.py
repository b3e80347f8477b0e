"""The strength and the validity of instruments. See "Diagnostics" in docs/methods.md.

Everything is in the coordinates V of the instruments after the controls, where the first stage has
the coefficients Π = V D, (p, q), and the reduced form γ = V y.

J is NaN, with the status ``leverage-one``, where a combination of the instruments rests on one row
or cluster. The effective F is NaN where that leaves the first stage with no test, as when judges
are both the instruments and the clusters.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hadframe.core.inference.estimation import Inference
from hadframe.core.inference.joint import Hypothesis
from hadframe.core.instruments.stages import Stages, TwoStageFit, combine
from hadframe.core.intervals.estimates import JointTest
from hadframe.core.intervals.method import Method, Settings
from hadframe.core.intervals.status import Status
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, dots, ratio
from hadframe.core.numerics.distributions import f_p_value
from hadframe.core.regression.extension import extend
from hadframe.core.regression.least_squares import Regression, regress


class Strength(NamedTuple):
    """How strongly the instruments move each instrumented column, (p,)."""

    first_stage_f: Array
    effective_f: Array
    partial_r_squared: Array


def _conditional_first_stage(stages: Stages) -> Regression:
    """Return the first stage of each instrumented column, less its two-stage fit on the others.

    That is Sanderson and Windmeijer's. A single column is left as it is.
    """
    coefficients = stages.on_instruments(stages.first_stage)
    if len(coefficients) == 1:
        return stages.first_stage
    # Row j of (ΠΠ')⁻¹, over its diagonal entry, takes the fit on the others from row j of Π.
    directions = _unit_rows(coefficients)
    inverse = np.linalg.inv(directions @ directions.T)
    lengths = np.linalg.norm(coefficients, axis=1)
    weights = inverse / np.diag(inverse)[:, None] * lengths[:, None] / lengths
    return combine([stages.first_stage], weights)


def _unit_rows(matrix: Array) -> Array:
    return np.asarray(matrix / np.linalg.norm(matrix, axis=1, keepdims=True))


def _instruments_in_play(stages: Stages, column: Regression) -> Array:
    """Return orthonormal combinations of the instruments, (r, q), without those that miss a column.

    A combination misses it if, on all its rows, the column has neither fit nor residual. So the
    instruments of one subgroup miss the column of another.
    """
    basis = stages.first.expand(np.eye(stages.first.count))
    fitted = stages.on_instruments(column) @ basis
    reach = basis * np.hypot(fitted, stages.residual(column))
    values, vectors = np.linalg.eigh(reach @ reach.T)
    return np.asarray(vectors.T[values > tolerances.ZERO_EIGENVALUE * values[-1]])


def _conditional_test(inference: Inference, n_taken: int, method: Method) -> JointTest:
    """Test r combinations of instruments, of which ``n_taken`` go to the other columns.

    The Wald statistic is divided by r − n_taken, and not by r.
    """
    test = Hypothesis(inference, 0.0).test(method)
    if not n_taken:
        return test
    df_num = test.df_num - n_taken
    statistic = test.statistic * test.df_num / df_num
    p_value = f_p_value(statistic, df_num, test.df_denom)
    return replace(test, statistic=statistic, df_num=df_num, p_value=p_value)


def first_stage_test(stages: Stages, method: Method, settings: Settings) -> JointTest:
    """Test that the instruments do not move each column, given the other instrumented ones.

    Instruments that miss a column make its covariance singular. It is then tested without them.
    """
    columns = _conditional_first_stage(stages)
    inference = Inference(columns, stages.instruments, settings)
    test = _conditional_test(inference, len(columns) - 1, method)
    directions = _unit_rows(stages.on_instruments(stages.first_stage))
    for place in np.flatnonzero(np.isnan(test.statistic) & ~columns.perfect):
        column = columns.select(np.array([place]))
        in_play = _instruments_in_play(stages, column)
        if len(in_play) == stages.first.count:
            continue
        of_others = np.delete(directions, place, axis=0) @ in_play.T
        n_taken = np.count_nonzero(np.linalg.svd(of_others, compute_uv=False) > tolerances.ALIASED)
        targets = stages.noise.covariance(stages.first.targets.combine(in_play))
        alone = _conditional_test(Inference(column, targets, settings), int(n_taken), method)
        for name, values in vars(test).items():
            (values[place],) = getattr(alone, name)
    return test


def strength(stages: Stages, customary: Method, settings: Settings) -> Strength:
    """Return the customary F, that of Montiel Olea and Pflueger, and Shea's partial R².

    The effective F is ‖Π‖² / tr Var(Π). It is for one instrumented column, and NaN for several.
    """
    first_stage = stages.first_stage
    test = first_stage_test(stages, customary, settings)
    has_no_noise = _conditional_first_stage(stages).perfect
    first_stage_f = np.where(has_no_noise, np.inf, test.statistic)
    coefficients = stages.on_instruments(first_stage)
    effective_f = np.full(len(first_stage), np.nan)
    if len(first_stage) == 1:
        inference = Inference(first_stage, stages.instruments, settings)
        trace = inference.variance(customary.estimator).sum(axis=1)
        effective_f = ratio(dots(coefficients, coefficients), trace, np.nan)
        # As where the judges are the clusters: the trace then leaves out nearly all the noise.
        is_noise_absorbed = (test.status == Status.LEVERAGE_ONE) & np.isnan(test.statistic)
        effective_f[is_noise_absorbed] = np.nan
        effective_f[has_no_noise] = np.inf

    # Shea's R² compares the variances of β̂ under least squares and under two stages.
    residual = stages.residual(first_stage)
    explained = coefficients @ coefficients.T
    whole = explained + residual @ residual.T
    return Strength(first_stage_f, effective_f, _unshared(explained) / _unshared(whole))


def _unshared(gram: Array) -> Array:
    """Return the squared length that the other vectors leave of each, from their Gram matrix."""
    lengths = np.sqrt(np.diag(gram))
    correlation = gram / np.outer(lengths, lengths)
    return np.asarray(lengths**2 / np.diag(np.linalg.inv(correlation)))


def _untested(count: int, df_num: int, status: Status) -> JointTest:
    return replace(JointTest.blank(count, status), df_num=np.full(count, float(df_num)))


def over_identification(fit: TwoStageFit, uncorrected: Method) -> JointTest:
    """Return Hansen's J = min (γ − Π'β)' S⁻¹ (γ − Π'β) over β, referred to χ² with q − p df.

    S is the uncorrected sandwich covariance of V e, for the residuals e of two stages.
    """
    stages = fit.stages
    instruments = stages.instruments
    df = len(instruments) - len(stages.first_stage)
    if not df:
        return _untested(len(fit), df, Status.JUST_IDENTIFIED)
    if len(instruments) > stages.noise.most_constraints(uncorrected.estimator):
        return _untested(len(fit), df, Status.LOW_DF)
    # A moment that rests on one row or cluster is all of its own S.
    if instruments.has_leverage_one.any():
        return _untested(len(fit), df, Status.LEVERAGE_ONE)
    test = _untested(len(fit), df, Status.OK)
    structural = Regression(
        stages.first.factored, fit.reduced_form.coordinates, fit.residual, fit.rss
    )
    covariances = uncorrected.estimator.matrix(instruments, structural)
    first_stage = _unit_rows(stages.on_instruments(stages.first_stage))
    reduced_forms = stages.on_instruments(fit.reduced_form)
    for outcome, covariance in enumerate(covariances):
        variances, axes = np.linalg.eigh(covariance)
        if fit.perfect[outcome]:
            test.status[outcome] = Status.ZERO_VARIANCE
        elif variances[0] <= tolerances.ZERO_VARIANCE * variances[-1]:
            test.status[outcome] = Status.NEGATIVE
        else:
            whitening = axes / np.sqrt(variances)
            span, _ = np.linalg.qr((first_stage @ whitening).T)
            moments = reduced_forms[outcome] @ whitening
            test.statistic[outcome] = np.sum((moments - span @ (moments @ span)) ** 2)
            test.df_denom[outcome] = np.inf
    return replace(test, p_value=f_p_value(test.statistic / df, df, test.df_denom))


def endogeneity(fit: TwoStageFit, method: Method, settings: Settings) -> JointTest:
    """Test the first stage's residuals, added to the least-squares fit of y on W and D."""
    stages = fit.stages
    first_stage = stages.first_stage
    columns = np.vstack([stages.after_controls(first_stage), stages.residual(first_stage)])
    n_instrumented = len(first_stage)
    columns[n_instrumented:][first_stage.perfect] = 0.0
    partialled = regress(stages.controls, columns, weighted=True)
    whole = extend(partialled, stages.controls.projection.gather(partialled.residual))
    if whole.count == n_instrumented:  # the instruments determine D, so both fits are the same
        return _untested(len(fit), n_instrumented, Status.ZERO_VARIANCE)
    of_residuals = stages.noise.on(whole.factored).covariance(whole.targets[n_instrumented:])
    after_controls = stages.after_controls(fit.reduced_form)
    after_controls[fit.perfect] = 0.0  # or else their rounding errors would pass for noise
    outcomes = regress(whole.factored, after_controls, weighted=True)
    return Hypothesis(Inference(outcomes, of_residuals, settings), 0.0).test(method)

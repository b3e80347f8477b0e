"""How far each method can be trusted on a design: exact bias, normality, and simulation."""

import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hadframe.core.covariance.capabilities import Diagnosable
from hadframe.core.inference import simulation
from hadframe.core.inference.bias import exact_bias
from hadframe.core.inference.estimation import Inference
from hadframe.core.inference.simulated_noise import SKEWED, SimulatedNoise, resampled_noise
from hadframe.core.intervals.method import Method
from hadframe.core.numerics.arrays import Array, ratio
from hadframe.core.projection.block import Rows
from hadframe.core.projection.needs import Need
from hadframe.errors import DataError, HadframeError, UnsupportedError
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.arguments import read_choice
from hadframe.fitting.design import FittedDesign
from hadframe.fitting.tables import ResultBlock, ResultTable
from hadframe.results.augment import used_rows

_BIAS = ("true_variance", "bias", "relative_bias")
_DIAGNOSE = ("df", "normality_ratio", "max_influence_share")
_SIMULATE = "rejection_rate rate_low rate_high mean_length variance_bias fallback_rate".split()


def _refuse_bad_variances(values: Array) -> None:
    bad = ~(np.isfinite(values) & (values >= 0))
    if bad.any() or not values.any():
        found = f"has {values[bad][0]}" if bad.any() else "is zero throughout"
        raise DataError(
            f"noise_variance must be finite and not negative on the rows used, but {found}. "
            "Estimated noise variances can be negative: smooth or clip them first."
        )


def _read_noise(analysis: Analysis, given: Any) -> Callable[[FittedDesign], Rows]:
    """Turn variances in the outcome's units into each design's, on the weighted scale."""
    if isinstance(given, numbers.Real):
        level = float(given)
        _refuse_bad_variances(np.array([level]))
        return lambda _: lambda block: level * block.constant[None] ** 2
    values = analysis.per_row("noise_variance", given)

    def of_design(design: FittedDesign) -> Rows:
        ordered = design.factored.projection.from_caller(values[used_rows(design)][None])
        _refuse_bad_variances(ordered)
        return lambda block: block.take(ordered) * block.constant**2

    return of_design


def _read_correlation(analysis: Analysis, given: object) -> float:
    least = analysis.request.assumes.method_table.noise.least_correlation
    if not isinstance(given, numbers.Real) or not (least or 0) <= float(given) <= 1:
        raise HadframeError(f"correlation must be a number from {least or 0} to 1, not {given!r}.")
    if given and least is None:
        raise UnsupportedError(
            "correlation needs a fit with cluster= or serial=, to say which rows are correlated."
        )
    return float(given)


def bias(
    analysis: Analysis, noise_variance: Any, correlation: object, methods: tuple[Method, ...]
) -> ResultTable:
    """Tabulate the exact bias, at the given noise variances or else at the estimated ones."""
    given = None if noise_variance is None else _read_noise(analysis, noise_variance)
    shared = _read_correlation(analysis, correlation)
    if shared and given is None:
        raise HadframeError("correlation needs a noise_variance too, such as 1.0.")

    def of_part(design: FittedDesign, inference: Inference) -> dict[str, Array]:
        true, error = exact_bias(inference, methods, given(design) if given else None, shared)
        relative = ratio(error, np.where(true > 0, true, 0.0), np.nan)
        return dict(zip(_BIAS, (true, error, relative), strict=True))

    needs = analysis.request.assumes.method_table.hadamard_needs
    return analysis.per_coefficient("bias", _BIAS, methods, needs, of_part)


def _per_design(
    analysis: Analysis,
    columns: Sequence[str],
    methods: Sequence[Method],
    needs: Need,
    compute: Callable[[FittedDesign], dict[str, Array]],
) -> ResultTable:
    """Tabulate (methods, q) values that do not depend on the outcome."""

    def of_design(design: FittedDesign) -> list[ResultBlock]:
        values = {name: np.atleast_2d(one).T for name, one in compute(design).items()}
        return [ResultBlock(design.cells, analysis.items(design), values)]

    blocks = analysis.collect("designs", len(analysis.coefficients), needs, of_design)
    return ResultTable(
        analysis.keys, blocks, columns, "coefficient", analysis.coefficients, methods
    )


def diagnose(analysis: Analysis) -> ResultTable:
    """Tabulate the conditions for normality."""
    needs = Need.PRODUCTS_WITH_T
    return _per_design(
        analysis, _DIAGNOSE, (), needs, lambda design: Diagnosable.of(design.targets).diagnose()
    )


def simulate(
    analysis: Analysis,
    noise: str,
    noise_variance: Any,
    correlation: object,
    methods: Sequence[Method],
    n_sim: int,
    seed: int,
) -> ResultTable:
    """Tabulate each method's behaviour on simulated outcomes."""
    request = analysis.request
    read_choice("noise", noise, ("normal", *SKEWED, "residuals"))
    if noise_variance is None and noise != "residuals":
        raise HadframeError(
            "simulate() needs a noise_variance, such as 1.0; or noise='residuals', to resample "
            "the fit's own."
        )
    given = None if noise_variance is None else _read_noise(analysis, noise_variance)
    shared = None if correlation is None else _read_correlation(analysis, correlation)

    def given_variance(design: FittedDesign) -> Array | None:
        design.factored.projection.require_rows("simulate()")
        return None if given is None else design.factored.projection.gather(given(design))[0]

    def rates(design: FittedDesign, drawn: SimulatedNoise | None) -> dict[str, Array]:
        if drawn is None:
            return dict.fromkeys(_SIMULATE, np.full((len(methods), len(design.targets)), np.nan))
        return simulation.simulate(design.targets, drawn, methods, request, n_sim, seed)

    def of_design(design: FittedDesign) -> dict[str, Array]:
        variance = given_variance(design)
        assert variance is not None
        return rates(design, SimulatedNoise(variance, shared or 0.0, SKEWED.get(noise)))

    def of_outcomes(design: FittedDesign, inference: Inference) -> dict[str, Array]:
        variance, sampling = given_variance(design), request.assumes.has_sampling_weights
        each = []
        for outcome in range(len(inference.regression)):
            fit = inference.regression.select(np.array([outcome]))
            drawn = resampled_noise(
                fit, design.noise, variance, shared, has_sampling_weights=sampling
            )
            each.append(rates(design, drawn))
        return {name: np.array([one[name].T for one in each]) for name in _SIMULATE}

    needs = request.needs_of(methods)
    if noise == "residuals":
        return analysis.per_coefficient("outcomes", _SIMULATE, methods, needs, of_outcomes)
    return _per_design(analysis, _SIMULATE, methods, needs, of_design)

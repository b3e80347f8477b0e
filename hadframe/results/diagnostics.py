"""How far each method can be trusted on a design: exact bias, normality, and simulation."""

import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hadframe.core import simulation
from hadframe.core.arrays import Array, ratio
from hadframe.core.covariance import normality, summaries
from hadframe.core.covariance.row_estimators import HADAMARD
from hadframe.core.inference import Inference
from hadframe.core.methods import Method
from hadframe.core.projection.block import Rows
from hadframe.errors import DataError
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.solve import FittedDesign
from hadframe.fitting.tables import ResultTable, Sheet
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
        own = design.model.projection.from_caller(values[used_rows(design)][None])
        _refuse_bad_variances(own)
        return lambda block: block.take(own) * block.constant**2

    return of_design


def bias(analysis: Analysis, noise_variance: Any, methods: Sequence[Method]) -> ResultTable:
    """Tabulate the exact bias, at the given noise variances or else at the estimated ones."""
    given = None if noise_variance is None else _read_noise(analysis, noise_variance)

    def of_part(design: FittedDesign, inference: Inference) -> dict[str, Array]:
        noise, count = (
            (HADAMARD.noise(inference.regression), len(inference.regression))
            if given is None
            else (given(design), 1)
        )
        pairs = [
            summaries.bias(design.targets, method, noise, count, estimated=given is None)
            for method in methods
        ]
        true, error = (np.stack(one, axis=-1) for one in zip(*pairs, strict=True))
        relative = ratio(error, np.where(true > 0, true, 0.0), np.nan)
        return dict(zip(_BIAS, (true, error, relative), strict=True))

    return analysis.per_coefficient("bias", _BIAS, methods, of_part)


def _per_design(
    analysis: Analysis,
    columns: Sequence[str],
    methods: Sequence[Method],
    compute: Callable[[FittedDesign], dict[str, Array]],
) -> ResultTable:
    """Tabulate (methods, q) values that do not depend on the outcome."""

    def of_design(design: FittedDesign) -> list[Sheet]:
        values = {name: np.atleast_2d(one).T for name, one in compute(design).items()}
        return [Sheet(design.cells, analysis.items(design), values)]

    sheets = analysis.sheets("designs", len(analysis.coefficients), of_design)
    return ResultTable(
        analysis.keys, sheets, columns, "coefficient", analysis.coefficients, methods
    )


def diagnose(analysis: Analysis) -> ResultTable:
    """Tabulate the conditions for normality."""
    return _per_design(analysis, _DIAGNOSE, (), lambda design: normality.diagnose(design.targets))


def simulate(
    analysis: Analysis, noise_variance: Any, methods: Sequence[Method], n_sim: int, seed: int
) -> ResultTable:
    """Tabulate each method's behaviour on simulated outcomes."""
    given = _read_noise(analysis, noise_variance)

    def of_design(design: FittedDesign) -> dict[str, Array]:
        design.model.projection.require_rows("simulate()")
        noise = design.model.projection.gather(given(design))[0]
        return simulation.simulate(design.targets, noise, methods, analysis.request, n_sim, seed)

    return _per_design(analysis, _SIMULATE, methods, of_design)

"""The statistics of a whole fit."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hadframe.core.inference.batched import batched_summaries
from hadframe.core.numerics.arrays import Array, dots, ratio
from hadframe.core.projection.needs import Need
from hadframe.core.regression.least_squares import Regression
from hadframe.design.keys import unclashed
from hadframe.errors import LimitError
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.batched import BatchedDesigns
from hadframe.fitting.design import FittedDesign
from hadframe.fitting.model import Request
from hadframe.fitting.tables import ResultBlock, ResultTable
from hadframe.results.mixed_labels import storable

_GLANCE = (
    "nobs n_dropped rank df_resid r_squared max_leverage certified signal noise snr mse "
    "r_squared_debiased"
).split()


_LATER = ["n_clusters", "n_periods", "r_squared_adjusted", "r_squared_within", "rmse"]
"""These yield their names to a key's, so that a program with such a key keeps working."""


CERTIFICATE = Need.LEVERAGES | Need.CROSSING_COLUMNS
"""What the certificate needs of a design."""


def counts(design: FittedDesign) -> dict[str, Any]:
    """Return the sizes of a design."""
    projection = design.factored.projection
    return {
        "nobs": projection.nobs,
        "n_dropped": design.n_given - projection.nobs,
        "rank": projection.rank,
        "df_resid": design.factored.df_resid,
        **design.noise.counts,
    }


def certificate(design: FittedDesign) -> dict[str, Any]:
    """Return the largest leverage and the verdict, where there are any and they are in reach."""
    if design.noise.unbiased is None or not design.noise.offers(CERTIFICATE):
        return {}
    with contextlib.suppress(LimitError):
        bound = design.hadamard.certificate
        return {"max_leverage": bound.max_leverage, "certified": bound.certified}
    return {}


def _noise_unit(request: Request, mean_weight: Any) -> Any:
    """Return the factor by which the scale of the weights inflates a weighted mean of squares.

    Precisions set the unit of the noise. The scale of sampling weights means nothing.
    """
    return mean_weight if request.assumes.has_sampling_weights else 1.0


def _unit_of_design(request: Request, design: FittedDesign) -> Any:
    return _noise_unit(request, design.factored.total_weight / design.factored.projection.nobs)


def _unit_of_batched(request: Request, batched: BatchedDesigns) -> Any:
    designs = batched.designs
    return _noise_unit(request, dots(designs.root, designs.root) / designs.nobs[:, 0])


def _in_unit(summaries: dict[str, Any], unit: Any) -> dict[str, Any]:
    if "noise" not in summaries:
        return summaries
    return summaries | {"noise": summaries["noise"] / unit, "snr": summaries["snr"] * unit}


def _goodness(sizes: Mapping[str, Any], share: Array, rss: Array, centred: Any) -> dict[str, Any]:
    df_total = sizes["nobs"] - np.where(centred, 1, 0)
    adjusted = 1 - (1 - share) * df_total / sizes["df_resid"]
    rmse = np.sqrt(rss / sizes["nobs"])
    return {**sizes, "r_squared": share, "r_squared_adjusted": adjusted, "rmse": rmse}


def goodness(design: FittedDesign, regression: Regression, request: Request) -> dict[str, Any]:
    """Return the sizes and each outcome's measures of fit, none of which needs a solve."""
    if request.model.link is not None:  # those of the working regression would mislead
        return counts(design) | dict.fromkeys(
            ["r_squared", "r_squared_adjusted"], np.full(1, np.nan)
        )
    rss = regression.rss
    centred = design.factored.constant is not None
    values = _goodness(
        counts(design), regression.r_squared, rss / _unit_of_design(request, design), centred
    )
    if design.layout.absorbed:
        # The slopes' influence vectors span just what the absorbed factors leave of the design.
        slopes = design.targets.unit[~design.targets.aliased]
        total = slopes.explained(regression.coordinates) + regression.unspanned
        varies = total > regression.rounding * values["nobs"]
        values["r_squared_within"] = 1 - ratio(rss, np.where(varies, total, 0.0), np.nan)
    return values


def _block(cells: Array, values: Mapping[str, Any]) -> ResultBlock:
    shaped = {name: np.reshape(one, (-1, 1, 1)) for name, one in values.items()}
    return ResultBlock(cells, np.zeros(1, np.intp), shaped)


def _blocks(request: Request, design: FittedDesign) -> Iterator[ResultBlock]:
    shared = certificate(design.widest)
    for cells, inference in design.batches:
        own = request.model.statistics(design, inference, request)
        own = _in_unit(own, _unit_of_design(request, design))
        for method in request.methods:
            own |= design.noise.fitted_parameters(inference.regression, method.estimator)
        yield _block(cells, shared | goodness(design, inference.regression, request) | own)


def _batched_goodness(batched: BatchedDesigns, request: Request) -> dict[str, Any]:
    centred = batched.designs.centred()
    rss = batched.designs.rss
    r_squared = 1 - rss / dots(centred.outcome, centred.outcome)
    return _goodness(
        batched.facts(), r_squared, rss / _unit_of_batched(request, batched), centred.share > 0
    )


def _of_batched(request: Request, batched: BatchedDesigns) -> list[ResultBlock]:
    slopes = np.array([term != "Intercept" for term in batched.layout.terms], bool)
    own = _in_unit(batched_summaries(batched.designs, slopes), _unit_of_batched(request, batched))
    return [_block(batched.cells, _batched_goodness(batched, request) | own)]


def glance(analysis: Analysis) -> pd.DataFrame:
    """Return one row for each cell."""
    blocks = analysis.collect(
        "summaries",
        1,
        Need.NOTHING,
        partial(_blocks, analysis.request),
        partial(_of_batched, analysis.request),
    )
    extra = {} if analysis.n_missing_key is None else {"n_missing_key": analysis.n_missing_key}
    request = analysis.request
    of_noise = [name for method in request.methods for name in method.estimator.parameters]
    later = [*_LATER, *request.model.own_statistics, *of_noise]
    names = {name: unclashed(name, analysis.keys.axes) for name in later}
    blocks = [
        replace(block, values={names.get(k, k): v for k, v in block.values.items()} | extra)
        for block in blocks
    ]
    columns = (*_GLANCE, *extra, *names.values())
    return storable(ResultTable(analysis.keys, blocks, columns).to_frame())


def statistic(analysis: Analysis, name: str) -> Any:
    """Return a size or a measure of fit: one number, or a Series by the keys."""

    def of_design(design: FittedDesign) -> list[ResultBlock]:
        return [
            _block(cells, goodness(design, one.regression, analysis.request))
            for cells, one in design.batches
        ]

    def of_batched(batched: BatchedDesigns) -> list[ResultBlock]:
        return [_block(batched.cells, _batched_goodness(batched, analysis.request))]

    blocks = analysis.collect(name, 1, Need.NOTHING, of_design, of_batched)
    table = storable(ResultTable(analysis.keys, blocks, [name]).to_frame())
    keys = list(table.columns[:-1])
    return table.set_index(keys)[name] if keys else table[name].item()

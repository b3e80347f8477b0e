"""Least squares."""

import contextlib
from typing import Any

import numpy as np

from hadframe.core.inference.estimation import Inference
from hadframe.core.inference.summaries import cooks_distance, row_values, summaries
from hadframe.core.numerics.arrays import BATCH, Array, batches
from hadframe.core.projection.block import Rows
from hadframe.core.projection.needs import Need
from hadframe.core.regression.least_squares import Regression, regress
from hadframe.design.build import Design
from hadframe.errors import ConvergenceError, LimitError
from hadframe.fitting.design import Batch, FittedDesign
from hadframe.fitting.factoring import factor_columns, noise_of
from hadframe.fitting.model import Model, Request, Support
from hadframe.utils.threads import parallel_map

_FEWEST_OUTCOMES = 16
"""A batch has at least this many outcomes, so that they share passes even with many rows."""


class LeastSquares(Model):
    """The model of ``ols``. Its residuals are Q y, on which the Hadamard estimator rests."""

    function = "ols"
    title = "Least squares"
    supports = (
        Support.GRIDS | Support.PARTITIONS | Support.BATCHED_DESIGNS | Support.SEVERAL_OUTCOMES
    )

    def factor(self, design: Design, request: Request) -> FittedDesign:
        factored = factor_columns(design.columns, design.sample.weights, request)
        return FittedDesign.of(design, noise_of(factored, design, request))

    def fit_outcomes(self, design: FittedDesign, outcomes: Array, request: Request) -> None:
        nobs = design.noise.nobs

        def fit_batch(run: slice) -> Batch:
            regression = regress(design.factored, np.ascontiguousarray(outcomes[run]))
            return design.infer(design.cells[run], regression, request)

        # The first batch runs alone, and does the work on the design that the others then share.
        first, *others = batches(len(outcomes), nobs, max(BATCH // 4, _FEWEST_OUTCOMES * nobs))
        design.batches.append(fit_batch(first))
        one_block = design.factored.projection.block_size == nobs
        design.batches += parallel_map(fit_batch, others) if one_block else map(fit_batch, others)

    def statistics(
        self, design: FittedDesign, inference: Inference, request: Request
    ) -> dict[str, Any]:
        """Return the paper's summaries, where they are in reach. No columns are built for them."""
        unbiased = design.noise.unbiased
        if unbiased is not None and design.noise.offers(unbiased.needs):
            slopes = np.array([term != "Intercept" for term in design.layout.terms], bool)
            with contextlib.suppress(LimitError, ConvergenceError):
                return summaries(inference, slopes)
        return {}

    def row_values(self, design: FittedDesign, fit: Regression) -> Rows:
        distances = cooks_distance(fit) if design.noise.offers(Need.LEVERAGES) else None
        variances = design.noise.row_variances(fit)
        return row_values(fit, design.noise, noise_variances=variances, distances=distances)


OLS = LeastSquares()

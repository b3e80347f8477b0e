"""The designs of two-stage least squares, which all extend one factoring of the controls.

W holds the controls and the fixed effects, Z the q instruments, and D the p instrumented columns.
M is the residual maker of W, and V an orthonormal basis of MZ. The first stage is the design of W
and Z. The second is that of W and D̂, the fit of D in the first.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from hadframe.core.covariance.protocol import Covariance, Noise
from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.block import Block
from hadframe.core.regression.extension import Extension
from hadframe.core.regression.factored import FactoredDesign
from hadframe.core.regression.least_squares import Regression, regress
from hadframe.utils.caching import lazy


@dataclass(eq=False)
class Stages:
    """All that does not depend on the outcome.

    Attributes
    ----------
    noise
        What is assumed of the noise, on the design of the first stage.
    first_stage
        The regression of D on that design, without the columns of D that are aliased.
    instrumented : (p,)
        The positions of those columns among the reported coefficients.
    """

    controls: FactoredDesign
    first: Extension
    second: Extension
    noise: Noise
    first_stage: Regression
    instrumented: Array

    @lazy
    def instruments(self) -> Covariance:
        """The orthonormal targets V y, whose test is that of the instruments' coefficients."""
        return self.noise.covariance(self.first.targets)

    def on_instruments(self, fit: Regression) -> Array:
        """Return V y, (m, q), for outcomes that were regressed on the first stage's design."""
        return fit.coordinates[:, self.first.places]

    def residual(self, fit: Regression) -> Array:
        """Return their residuals there, Q y, (m, n)."""
        return self.first.factored.projection.gather(fit.residual)

    def after_controls(self, fit: Regression) -> Array:
        """Return M y = Q y + V'V y, (m, n)."""
        return np.asarray(self.residual(fit) + self.first.expand(self.on_instruments(fit)))

    def fit(self, outcomes: Array) -> TwoStageFit:
        """Fit (m, n) outcomes. Their coefficients are those of least squares on the second stage.

        The residuals are y − Wγ̂ − Dβ̂. That is the second stage's own, less (D − D̂) β̂.
        """
        second = self.second
        plain = regress(second.factored, outcomes)
        slopes = plain.coordinates[:, second.places] @ second.added.transform
        residual = second.factored.projection.gather(plain.residual)
        residual -= slopes @ self.residual(self.first_stage)
        return TwoStageFit(
            factored=second.factored,
            coordinates=plain.coordinates,
            residual=residual,
            rss=np.einsum("mn,mn->m", residual, residual),
            stages=self,
            slopes=slopes,
            reduced_form=regress(self.first.factored, outcomes),
            rss_of_second_stage=plain.rss,
        )


@dataclass(eq=False)
class TwoStageFit(Regression):
    """m outcomes fitted by two-stage least squares. Every sandwich takes it as a ``Regression``.

    Attributes
    ----------
    slopes : (m, p)
        β̂, the coefficients of the instrumented columns.
    reduced_form
        The regression of the outcomes on the first stage's design.
    """

    stages: Stages = field(kw_only=True)
    slopes: Array = field(kw_only=True)
    reduced_form: Regression = field(kw_only=True)
    rss_of_second_stage: Array = field(kw_only=True)

    @property
    def unspanned(self) -> Array:
        return self.rss_of_second_stage

    @property
    def fitted(self) -> Callable[[Block], Array]:
        """Wγ̂ + Dβ̂, with the real D."""
        of_second_stage = super().fitted
        first_residual = self.stages.first_stage.residual
        return lambda block: of_second_stage(block) + self.slopes @ block.take(first_residual)


def combine(fits: list[Regression], weights: Array) -> Regression:
    """Return the regression of m combinations of some outcomes, given (m, outcomes) weights."""
    factored = fits[0].factored
    coordinates = weights @ np.vstack([fit.coordinates for fit in fits])
    residual = weights @ np.vstack([factored.projection.gather(fit.residual) for fit in fits])
    return Regression(factored, coordinates, residual, np.einsum("mn,mn->m", residual, residual))

"""Plots of a fit. Matplotlib is imported only when one is drawn."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from hadframe.display.plots import forest, points
from hadframe.fitting.analysis import Analysis

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Plots:
    """``fit.plot``. Each plot draws on ``ax``, or on a new figure, and returns the Axes."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis

    def coefficients(
        self,
        coefficients: str | Iterable[str] | None = None,
        methods: str | Iterable[str] | None = None,
        *,
        alpha: float | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw each coefficient's intervals side by side by method.

        A hollow marker on a dashed line is a fallback, an arrow is an interval that runs off the
        axis, and a cross is an estimate with no interval.

        Parameters
        ----------
        coefficients
            Names of coefficients or terms, or patterns such as ``"C(firm)*"``. By default, the
            first 40 other than the intercept.
        methods, alpha
            By default, the fit's own.
        """
        request = self._analysis.request
        chosen, level = request.own_methods(methods), request.own_alpha(alpha)
        return forest.draw(self._analysis, coefficients, chosen, level, ax)

    def leverage(self, *, ax: Axes | None = None) -> Axes:
        """Draw each row's leverage against the certificate's ½, and label the rows at fault."""
        return points.leverage(self._analysis, ax)

    def clusters(self, *, ax: Axes | None = None) -> Axes:
        """Draw each cluster's largest eigenvalue against its size, and label those at fault."""
        return points.clusters(self._analysis, ax)

    def noise(self, *, ax: Axes | None = None) -> Axes:
        """Draw each row's estimated noise variance against its fitted value, with means by bin.

        One row's estimate is unbiased but noisy, and may be negative. The means show the pattern.
        """
        return points.noise(self._analysis, ax)

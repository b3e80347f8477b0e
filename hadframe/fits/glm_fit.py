"""The result of logit or Poisson regression."""

from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from hadframe.core.regression.link import LOG
from hadframe.data.source import caller_scope
from hadframe.display.plots import GLMPlots
from hadframe.display.summary.glm import summarise_glm
from hadframe.display.text.report import Report
from hadframe.fits.averages import ResultWithAverages
from hadframe.fits.publishing import PublishableWithLink
from hadframe.fits.result import Methods
from hadframe.fits.view import in_fit_context
from hadframe.fitting.arguments import read_choice
from hadframe.results.predict import predict

_NOT_OFFERED = {
    "check diagnose bias simulate": (
        "That is for least squares. See the status and df in tidy(), and plot.leverage()."
    ),
    "influence get_influence": (
        "That is for least squares. See the leverage in augment(), and fit again without the rows "
        "or clusters that stand out."
    ),
    "heteroskedasticity het_breuschpagan het_white bptest hettest": (
        "That is for least squares. See the dispersion in glance()."
    ),
    "llf loglik deviance dispersion scale aic bic prsquared r2 r_squared mse_resid ssr rmse": (
        "Use .glance(), which has the deviance, the log-likelihood and the dispersion."
    ),
    "odds_ratios irr": "Use .tidy(exponentiate=True).",
}
"""Members of a ``Fit``, or of other packages' results, and what to do without each."""


class GLMFit(PublishableWithLink, ResultWithAverages):
    """A fitted logit or Poisson regression. What is not described here is as for ``Fit``.

    The coefficients, ``contrast``, ``wald``, ``anova`` and ``fixed_effects`` are on the scale of
    the link: log odds, or the log of the mean. ``means``, ``effects``, ``pairwise``, ``predict``
    and the fitted values are on the scale of the outcome. Under equal weights, a mean averages the
    levels of other factors on the link's scale. A mean has an interval but no test.

    ``glance`` adds ``deviance, log_likelihood, dispersion, iterations`` and ``n_separated``, and
    has no R². The dispersion is 1 for a logit of 0 and 1, and otherwise Pearson's.

    Examples
    --------
    >>> glm_fit = hadframe.logit("I(y > 0) ~ x", df)
    >>> glm_fit.effects("x")[["estimate", "conf_low", "conf_high"]].round(2)
       estimate  conf_low  conf_high
    0      0.24      0.14       0.35
    """

    __slots__ = ()

    if not TYPE_CHECKING:  # or else every name would pass the type checker

        def __getattr__(self, name: str) -> Any:
            for names, instead in _NOT_OFFERED.items():
                if name in names.split():
                    raise AttributeError(f"A GLMFit has no {name!r}. {instead}")
            return super().__getattr__(name)

    def _summarise(self, max_rows: int | None) -> Report:
        return summarise_glm(self._analysis, max_rows)

    @property
    def plot(self) -> GLMPlots:
        """The plots. ``plot()`` draws the coefficients; see also ``plot.means()`` and others."""
        return GLMPlots(self._analysis)

    @in_fit_context
    def tidy(
        self,
        methods: Methods = None,
        *,
        alpha: float | None = None,
        adjust: str | None = None,
        family: str = "coefficients",
        alternative: str = "two-sided",
        exponentiate: bool = False,
    ) -> pd.DataFrame:
        """Return one row for each coefficient and method, as for ``Fit``.

        Parameters
        ----------
        exponentiate
            Whether to give odds ratios or rate ratios, with their intervals. The tests stay as they
            are, and ``std_error`` is the delta method's.

        Examples
        --------
        >>> odds = hadframe.logit("I(y > 0) ~ x", df).tidy(exponentiate=True)
        >>> odds["estimate"].round(2).tolist()
        [0.77, 3.37]
        """
        link = LOG if read_choice("exponentiate", exponentiate, (True, False)) else None
        return self._tidy(methods, alpha, adjust, family, alternative, link)

    @in_fit_context
    def predict(
        self,
        newdata: Any = None,
        method: str | None = None,
        *,
        alpha: float | None = None,
        scale: Literal["outcome", "link"] = "outcome",
    ) -> pd.DataFrame:
        """Estimate the chance or the mean at each row, as for ``Fit``.

        The ends are found on the link's scale and mapped back, and ``scale="link"`` leaves them
        there. ``newdata`` needs the column of any offset or exposure.

        Examples
        --------
        >>> hadframe.logit("I(y > 0) ~ x", df).predict({"x": [0, 1]})["estimate"].round(2).tolist()
        [0.44, 0.72]
        """
        request = self._analysis.request
        chosen = request.one_for_any_target(method, "predict()")
        is_mapped = read_choice("scale", scale, ("outcome", "link")) == "outcome"
        link = request.model.link if is_mapped else None
        level = request.alpha_or_default(alpha)
        return predict(self._analysis, newdata, chosen, level, caller_scope(), link)

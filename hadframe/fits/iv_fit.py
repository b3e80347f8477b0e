"""The result of a regression with instruments."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from hadframe.display.plots import IVPlots
from hadframe.display.summary.iv import summarise_instruments
from hadframe.display.text.report import Report
from hadframe.display.wording import wording_of
from hadframe.display.wording.base import CertificateWording
from hadframe.fits.fit import Fit
from hadframe.fits.publishing import PublishableWithInstruments
from hadframe.fits.result import Result
from hadframe.fits.view import in_fit_context
from hadframe.fitting.analysis import Analysis
from hadframe.models.iv import views as views
from hadframe.models.iv.two_stages import instrument_methods
from hadframe.results import instrument_tables
from hadframe.results.mixed_labels import storable
from hadframe.utils import limits

_FOR_LEAST_SQUARES = {
    "anova": "Test several coefficients at once with wald().",
    "means": "Use predict() at the values that you want.",
    "pairwise": "Compare coefficients with contrast().",
    "effects": "Write the slope that you want in contrast().",
    "check": "See first_stage().check for the design, and tests() for the instruments.",
    "diagnose": "Use first_stage().diagnose() for the design, and tests() for the instruments.",
    "bias": "Use reduced_form().bias().",
    "influence": "Use reduced_form().influence() and first_stage().influence().",
    "simulate": "Use reduced_form().simulate().",
    "heteroskedasticity": "Use reduced_form().heteroskedasticity().",
}
"""The members that only a ``Fit`` has, and what to do without each."""


def _without(member: str, analysis: Analysis) -> str:
    """Say what to do without a member of least squares, which the stages may refuse too."""
    wording = wording_of(analysis)
    stages_have = {
        "check": isinstance(wording, CertificateWording),
        "influence": not wording.why_no_influence(),
        "diagnose": wording.has_row_variances,
        "heteroskedasticity": wording.has_row_variances,
    }
    if stages_have.get(member, True):
        return _FOR_LEAST_SQUARES[member]
    noise = analysis.request.assumes.method_table.of_noise.suits
    return f"With {noise}, its stages do not have it either. See tests() for the instruments."


class IVFit(PublishableWithInstruments, Result):
    """A fitted regression with instruments, as ``hadframe.iv`` returns it.

    Like a ``Fit``, it is immutable and can be pickled. ``anderson-rubin`` and ``hadamard-score``
    answer only for the instrumented coefficient. So ``params`` and its kin, the summary and
    published tables take the controls from the next method. ``vcov``, ``contrast``, ``wald`` and
    ``predict`` use that method throughout, as does ``adjust="max-t"``.

    In ``tidy`` those two methods have a row only for the instrumented coefficient. Their interval
    is the hull of the values that they do not reject: it has an infinite end with the status
    ``weak``, and NaN ends with ``rejected``. In ``to_xarray``, ``estimate`` has the dimension
    ``method`` too, and where ``tidy`` has no row the status is ``no-data``.

    ``glance`` adds ``first_stage_f``, the customary robust F; ``effective_f``, that of Montiel Olea
    and Pflueger; ``n_instruments``, without redundant ones; and ``partial_r_squared``. With several
    instrumented columns these are of the weakest, given the others. R² may be negative. The
    leverage and the certificate are the first stage's.

    ``predict`` and ``augment`` take the instrumented columns as they are given. In ``augment`` the
    leverage is the second stage's, and the last two columns are NaN.

    Examples
    --------
    >>> iv_fit.methods
    ('anderson-rubin', 'hc2-bm', 'hc1')
    """

    __slots__ = ()

    if not TYPE_CHECKING:  # or else every name would pass the type checker

        def __getattr__(self, name: str) -> Any:
            if name in _FOR_LEAST_SQUARES:
                raise AttributeError(
                    f"{name!r} is for least squares, and this fit has instruments. "
                    f"{_without(name, self._analysis)}"
                )
            return super().__getattr__(name)

    def _summarise(self, max_rows: int | None) -> Report:
        return summarise_instruments(self._analysis, max_rows)

    @property
    def plot(self) -> IVPlots:
        """The plots. ``plot()`` draws the coefficients, and ``plot.confidence()`` the p-values."""
        return IVPlots(self._analysis)

    @in_fit_context
    def first_stage(self) -> Fit:
        """Return the fit of each instrumented column on the controls and the instruments.

        It has the same rows, and the headline ``hadamard-welch`` where the noise allows it. The
        ``first_stage_f`` of ``glance`` is by ``hc1`` or ``cr1`` instead. With few clusters, that F
        can differ much from the square of this fit's t.

        Examples
        --------
        >>> iv_fit.first_stage().formula
        'd ~ x + z'
        """
        return Fit(views.first_stage(self._analysis))

    @in_fit_context
    def reduced_form(self) -> Fit:
        """Return the fit of the outcome on the controls and the instruments, on the same rows.

        Examples
        --------
        >>> iv_fit.reduced_form().formula
        'y ~ x + z'
        """
        return Fit(views.reduced_form(self._analysis))

    @in_fit_context
    def confidence_set(self, method: str | None = None, alpha: float | None = None) -> pd.DataFrame:
        """Return one row for each piece of the set of values that the method does not reject.

        The set may be an interval, two rays, the whole line, or seldom more pieces. An empty set
        has no row. A Wald method gives its interval for each instrumented coefficient.

        Examples
        --------
        >>> list(iv_fit.confidence_set())
        ['coefficient', 'method', 'conf_low', 'conf_high', 'status']
        """
        request = self._analysis.request
        chosen = request.method_or_headline(method)
        level = request.alpha_or_default(alpha)
        return storable(instrument_tables.confidence_set(self._analysis, chosen, level).to_frame())

    @in_fit_context
    def tests(self, method: str | None = None) -> pd.DataFrame:
        """Test the first stage, over-identification and endogeneity.

        A small p-value says, in turn: that the instruments move the instrumented column; that they
        disagree with one another; and that least squares would give another answer. The second is
        Hansen's J, which is referred to χ² and needs more instruments than instrumented columns.
        The others are referred to F. Each of several instrumented columns gets Sanderson and
        Windmeijer's conditional F.

        Parameters
        ----------
        method
            A Wald method for the first and the last test. By default, ``hadamard-welch``.

        Examples
        --------
        >>> iv_fit.tests()["test"].tolist()
        ['first-stage', 'over-identification', 'endogeneity']
        """
        method_table = instrument_methods(self._analysis.request)
        chosen = None
        if method is not None and str(method).lower() != method_table.first_stage_method.name:
            chosen = self._analysis.request.one_for_any_target(method, "tests()")
        with limits.advising(f"Ask for tests(method={method_table.customary.name!r})"):
            return storable(instrument_tables.tests_table(self._analysis, chosen).to_frame())

"""The members of a fit that have the names which statsmodels uses."""

from abc import abstractmethod
from typing import Any

import pandas as pd

from hadframe.errors import caller
from hadframe.fits.splitting import Splittable
from hadframe.fits.view import Shown, in_fit_context
from hadframe.results.augment import AUGMENTED
from hadframe.results.glance import statistic
from hadframe.results.headline import headline


class Headline(Shown):
    """Single columns of the headline's ``tidy``, and the choices that made them."""

    __slots__ = ()

    @abstractmethod
    def _headline(self, columns: list[str], alpha: float | None = None) -> pd.DataFrame:
        """Return some columns of the first method's results, indexed by keys and coefficient."""

    @property
    def methods(self) -> tuple[str, ...]:
        """The fit's own methods, the headline first."""
        return tuple(method.name for method in self._request.methods)

    @property
    def alpha(self) -> float:
        """The fit's own level: its intervals cover ``1 - alpha``."""
        return self._request.alpha

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        # maketables takes anything with this name for a statsmodels result before it looks for
        # its own plug-in attributes, and would then leave out the absorbed factors.
        frame, _ = caller()
        if frame.f_globals.get("__name__") == "maketables.extractors":
            raise AttributeError("params")
        return self._headline(["estimate"])["estimate"]

    @property
    def bse(self) -> pd.Series:
        """The headline method's standard errors."""
        return self._headline(["std_error"])["std_error"]

    @property
    def tvalues(self) -> pd.Series:
        """The headline method's test statistics."""
        return self._headline(["statistic"])["statistic"]

    @property
    def pvalues(self) -> pd.Series:
        """The headline method's two-sided p-values."""
        return self._headline(["p_value"])["p_value"]

    def conf_int(self, alpha: float | None = None) -> pd.DataFrame:
        """Return the headline method's intervals, in the columns 0 and 1 as in statsmodels."""
        return self._headline(["conf_low", "conf_high"], alpha).set_axis([0, 1], axis=1)


class Shorthand(Splittable, Headline):
    """The same for an analysis, with single columns of ``glance`` and of ``augment`` too."""

    __slots__ = ()

    def _headline(self, columns: list[str], alpha: float | None = None) -> pd.DataFrame:
        return headline(self._analysis, columns, alpha)

    @in_fit_context
    def _statistic(self, name: str) -> Any:
        return statistic(self._analysis, name)

    @property
    def nobs(self) -> Any:
        """The number of rows used."""
        return self._statistic("nobs")

    @property
    def df_resid(self) -> Any:
        """The rows used, less the rank. Each test has its own degrees of freedom, in ``tidy``."""
        return self._statistic("df_resid")

    @property
    def rsquared(self) -> Any:
        """R², in which absorbed factors count as explaining."""
        return self._statistic("r_squared")

    @property
    def rsquared_adj(self) -> Any:
        """R², adjusted for the rank."""
        return self._statistic("r_squared_adjusted")

    @property
    def fittedvalues(self) -> Any:
        """The fitted values of the rows used; with several outcomes, a column for each."""
        return self._analysis.row_value(AUGMENTED.index("fitted"))

    @property
    def resid(self) -> Any:
        """The residuals of the rows used, in the outcome's units even where there are weights."""
        return self._analysis.row_value(AUGMENTED.index("residual"))

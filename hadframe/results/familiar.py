"""The headline method's results under the names that statsmodels and maketables use."""

from __future__ import annotations

from typing import Any

import pandas as pd

from hadframe.core.summaries import r_squared
from hadframe.errors import UnsupportedError
from hadframe.results.arguments import read_alpha
from hadframe.results.fitted import View
from hadframe.results.parts import Factored
from hadframe.results.statistics import counts

_FOR_MAKETABLES = {
    "estimate": "b",
    "std_error": "se",
    "statistic": "t",
    "p_value": "p",
    "conf_low": "ci95l",
    "conf_high": "ci95u",
}


class Familiar(View):
    """Indexed by coefficient; with several groups, outcomes or cells, by their keys too."""

    __slots__ = ()

    def _headline(self, columns: list[str], alpha: float | None = None) -> pd.DataFrame:
        fitted = self._fitted
        table = fitted.estimates(
            fitted.request.methods[:1], read_alpha(alpha, fitted.request), columns
        ).to_frame()
        return table.set_index(list(table.columns[: len(fitted.keys.axes) + 1]))[columns]

    @property
    def params(self) -> pd.Series:
        """The estimates."""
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

    def _only_design(self) -> Factored:
        fitted = self._fitted
        if len(fitted.keys) > 1 or fitted.is_lazy:
            raise UnsupportedError(
                f"A table has one column for each fit, and this holds {len(fitted.keys):,}. Fit "
                "each group or outcome alone, and pass the list."
            )
        return fitted.factored[0]

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        self._only_design()
        table = self._headline(list(_FOR_MAKETABLES), 0.05).rename(columns=_FOR_MAKETABLES)
        table[["ci90l", "ci90u"]] = self.conf_int(0.1).to_numpy()
        return table.set_axis(pd.Index(self._fitted.coefficients, name="Coefficient"))

    def __maketables_stat__(self, key: str) -> Any:
        design = self._only_design()
        facts, share = counts(design), float(r_squared(design.parts[0].inference.regression)[0])
        total = facts["nobs"] - (design.model.constant is not None)
        return {
            **facts,
            "N": facts["nobs"],
            "r2": share,
            "adj_r2": 1 - (1 - share) * total / facts["df_resid"],
            "se_type": self._fitted.request.methods[0].name,
        }.get(key)

    @property
    def __maketables_depvar__(self) -> str:
        return self._fitted.program.outcomes[0].name

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return "+".join(term.label for term in self._fitted.program.absorbed) or None

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        return {"vcov_type": self._fitted.request.methods[0].name, "clustervar": None}

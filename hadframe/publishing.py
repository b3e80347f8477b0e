"""What maketables reads from a fit, to set it in a publication table."""

import re
from typing import Any

import numpy as np
import pandas as pd

from hadframe.display.names import table_labels
from hadframe.display.view import View
from hadframe.display.wording import wording_of
from hadframe.errors import UnsupportedError
from hadframe.interop import headline
from hadframe.results.glance import certificate, goodness

_FOR_MAKETABLES = {
    "estimate": "b",
    "std_error": "se",
    "statistic": "t",
    "p_value": "p",
    "conf_low": "ci95l",
    "conf_high": "ci95u",
}

_STATISTICS = {
    "N": "nobs",
    "r2": "r_squared",
    "adj_r2": "r_squared_adjusted",
    "r2_within": "r_squared_within",
}

_SPECIAL = re.compile(r"[&%$#_{}\\~^<>|]")

_LATEX = str.maketrans(
    {mark: f"\\{mark}" for mark in "&%$#_{}"}
    | {mark: f"{{{mark}}}" for mark in "[]"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


def _unsplit(label: str) -> str:
    """Hide the plus signs in a fixed effect's name, at which maketables would split it."""
    return label.replace("+", "＋")


class Publishable(View):
    """The plug-in attributes of maketables."""

    __slots__ = ()

    def latex_labels(self) -> dict[str, str]:
        r"""Return the fit's names escaped for LaTeX, which maketables does not do by itself.

        Pass them as ``ETable(fits, labels=fit.latex_labels(), cat_template="")``. A dummy reads
        ``g=b``, as it does in HTML. A column that has a label from ``maketables.set_var_labels``
        gets that label, escaped.

        Examples
        --------
        >>> print(df.assign(x_1=df["x"]).hadamard.ols("y ~ x_1").latex_labels()["x_1"])
        x\_1
        """
        labels = table_labels(self._analysis) | self.__maketables_var_labels__
        return {name: label.translate(_LATEX) for name, label in labels.items()}

    def _refuse_several(self) -> None:
        if len(self._analysis.keys) > 1 or self._analysis.is_lazy:
            raise UnsupportedError(
                "A table has one column for each fit, and this holds "
                f"{len(self._analysis.keys):,}. Fit each group or outcome alone, and pass the list."
            )

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        table = headline(self._analysis, list(_FOR_MAKETABLES), alpha=0.05)
        table = table.rename(columns=_FOR_MAKETABLES)
        narrower = headline(self._analysis, ["conf_low", "conf_high"], alpha=0.1)
        table[["ci90l", "ci90u"]] = narrower.to_numpy()
        return table.set_axis(pd.Index(table.index.get_level_values(-1), name="Coefficient"))

    def _se_type(self) -> str:
        """Name the headline method, and the columns that it clusters by or runs along."""
        request = self._analysis.request
        method = request.methods[0]
        by = " + ".join(request.assumes.cluster) or request.assumes.serial
        # The methods that pool all the residuals ignore those columns.
        if not by or method.at_leverage_one == "unaffected":
            return method.name
        # maketables applies no labels to a cell, so this one must suit LaTeX as it is.
        return " ".join([method.name, "by", *_SPECIAL.sub(" ", by).split()])

    def __maketables_stat__(self, key: str) -> Any:
        self._refuse_several()
        if key == "se_type":
            return self._se_type()
        design = self._analysis.fitted_designs[0]
        _, inference = design.batches[0]
        statistics = goodness(design, inference.regression)
        if key in ("max_leverage", "certified"):
            statistics |= certificate(design.widest)
        value = statistics.get(_STATISTICS.get(key, key))
        return value.item() if isinstance(value, np.ndarray) else value

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        within = ["r2_within"] if self._analysis.program.absorbed else []
        sizes = wording_of(self._analysis).table_sizes
        return [*sizes, "r2", *within, "rmse", "se_type"]

    @property
    def __maketables_depvar__(self) -> str:
        self._refuse_several()
        return self._analysis.program.outcomes[0].name

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return "+".join(_unsplit(term.label) for term in self._analysis.program.absorbed) or None

    @property
    def __maketables_var_labels__(self) -> dict[str, str]:
        given = self._analysis.variable_labels
        absorbed = (term.label for term in self._analysis.program.absorbed)
        return {
            **given,
            **{_unsplit(name): given.get(name, name) for name in absorbed if "+" in name},
        }

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        request = self._analysis.request
        return {
            "vcov_type": request.methods[0].name,
            "clustervar": list(request.assumes.cluster) or None,
        }

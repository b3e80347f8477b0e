"""The headline method's results under the names that statsmodels and maketables use."""

from typing import Any

import pandas as pd

from hadframe.display.view import View, working
from hadframe.errors import UnsupportedError, caller
from hadframe.results.glance import certificate, counts

_FOR_MAKETABLES = {
    "estimate": "b",
    "std_error": "se",
    "statistic": "t",
    "p_value": "p",
    "conf_low": "ci95l",
    "conf_high": "ci95u",
}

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


class Interop(View):
    """Indexed by coefficient; with several groups, outcomes or cells, by their keys too."""

    __slots__ = ()

    @working
    def _headline(self, columns: list[str], alpha: float | None = None) -> pd.DataFrame:
        fitted, level = self._analysis, self._analysis.request.own_alpha(alpha)
        table = fitted.estimates(fitted.request.methods[:1], level, columns).to_frame()
        return table.set_index(list(table.columns[: len(fitted.keys.axes) + 1]))[columns]

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        # maketables takes anything with this name for a statsmodels result before it looks for
        # its own plug-in attributes, and would then leave out the absorbed factors.
        if caller()[0].f_globals.get("__name__") == "maketables.extractors":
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

    def latex_labels(self) -> dict[str, str]:
        r"""Return the fit's names escaped for LaTeX, which maketables does not do by itself.

        Pass them as ``ETable(fits, labels=fit.latex_labels(), cat_template="")``. A column that
        has a label from ``maketables.set_var_labels`` gets that label, escaped.

        Examples
        --------
        >>> print(df.assign(x_1=df["x"]).hadamard.ols("y ~ x_1").latex_labels()["x_1"])
        x\_1
        """
        fitted = self._analysis
        names = [one.name for one in fitted.program.outcomes]
        names += (term.label for term in fitted.program.absorbed)
        # maketables looks up each factor of an interaction by itself.
        for layout in (layout for layout in fitted.layouts):
            codings = (coding for piece in layout.pieces for coding in piece.codings)
            names += [*layout.names, *(name for coding in codings for name in coding.names)]
        names += [part for name in names if ":" in name for part in name.split(":")]
        labels = {name: name for name in names} | self.__maketables_var_labels__
        return {name: label.translate(_LATEX) for name, label in labels.items()}

    def _refuse_several(self) -> None:
        if len(self._analysis.keys) > 1 or self._analysis.is_lazy:
            raise UnsupportedError(
                "A table has one column for each fit, and this holds "
                f"{len(self._analysis.keys):,}. Fit each group or outcome alone, and pass the list."
            )

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        table = self._headline(list(_FOR_MAKETABLES), 0.05).rename(columns=_FOR_MAKETABLES)
        table[["ci90l", "ci90u"]] = self.conf_int(0.1).to_numpy()
        return table.set_axis(pd.Index(table.index.get_level_values(-1), name="Coefficient"))

    def __maketables_stat__(self, key: str) -> Any:
        self._refuse_several()
        design = self._analysis.fitted_designs[0]
        facts, share = counts(design), design.batches[0][1].regression.r_squared.item()
        named = self._analysis.request.assumes.attrs
        by = named.get("cluster") or named.get("serial")
        total = facts["nobs"] - (design.model.constant is not None)
        return {
            **facts,
            **(certificate(design) if key in ("max_leverage", "certified") else {}),
            "N": facts["nobs"],
            "r2": share,
            "adj_r2": 1 - (1 - share) * total / facts["df_resid"],
            "se_type": self._analysis.request.methods[0].name + (f" by {by}" if by else ""),
        }.get(key)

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

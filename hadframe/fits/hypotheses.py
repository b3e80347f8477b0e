"""The members of a Fit that ask about functions of its coefficients."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hadframe.core.intervals.status import Status
from hadframe.data.source import caller_scope
from hadframe.display.notes.noted_frame import noted
from hadframe.display.notes.notices import announce
from hadframe.display.wording import wording_of
from hadframe.fits.view import View, in_fit_context
from hadframe.fitting.tables import ResultTable
from hadframe.formula.contrasts import read_contrasts
from hadframe.results.adjust import adjusted, find_adjustment
from hadframe.results.anova import anova
from hadframe.results.contrast import contrast
from hadframe.results.effects import effects
from hadframe.results.means import means
from hadframe.results.pairwise import pairwise
from hadframe.results.predict import predict
from hadframe.results.questions import Question
from hadframe.results.table_facts import facts_of_table
from hadframe.results.wald import wald

Methods = str | Iterable[str] | None
Within = str | Iterable[str] | None

_NO_ANSWER = (Status.ALIASED, Status.RANK_LOST, Status.TOO_LARGE)
"""The statuses that leave a contrast or a test with no answer, and so are warned of each time."""

_NOT_ESTIMABLE = (
    "the data cannot answer this, since it would change with the reference level or with the "
    "columns that are dropped. It needs an empty cell, or sets a variable apart from the fixed "
    "effects or other terms that determine it. Ask for a contrast() of the coefficients, try "
    "weights='observed' for a mean, or merge levels to fill empty cells."
)

_NOT_COMPARABLE = (
    "some of the chosen rows cannot be compared with untreated ones, as for units that are always "
    "treated, or years with no untreated unit. Leave them out with where=. If there are no such "
    "rows, the effect needs an empty cell, or other terms determine the variable."
)

_RESTS_ON_FIXED_EFFECTS = (
    "the level of a mean rests on the fixed effects, which absorb the noise of their own rows, "
    "clusters or periods, so it has no valid robust error. pairwise() and effects() give the "
    "differences, from which the fixed effects cancel."
)


class Hypotheses(View):
    """Means, effects, contrasts, joint tests and predictions."""

    __slots__ = ()

    def _answers(self, table: ResultTable, kind: str, **asked: Any) -> pd.DataFrame:
        untested = wording_of(self._analysis).low_df_withholds_tests and any(
            np.any(np.isnan(block.values["p_value"]) & (block.values["status"] == Status.LOW_DF))
            for block in table.blocks
            if "df_denom" in block.values
        )
        statuses = (*_NO_ANSWER, Status.LOW_DF) if untested else _NO_ANSWER
        announce(self._analysis, table, only=statuses)
        return noted(table.to_frame(), facts_of_table(self._analysis, table, kind, **asked))

    def _averages(self, table: ResultTable, kind: str, **asked: Any) -> pd.DataFrame:
        advice = {Status.ALIASED: _NOT_ESTIMABLE}
        if kind != "means" and table.facts["where"] is not None:
            advice[Status.ALIASED] = _NOT_COMPARABLE
        if kind == "means" and self._analysis.program.absorbed:
            advice[Status.LEVERAGE_ONE] = _RESTS_ON_FIXED_EFFECTS
        announce(self._analysis, table, only=(*_NO_ANSWER, Status.LEVERAGE_ONE), advice=advice)
        return noted(table.to_frame(), facts_of_table(self._analysis, table, kind, **asked))

    @in_fit_context
    def means(
        self,
        factor: str,
        methods: Methods = None,
        *,
        within: Within = None,
        at: Mapping[str, Any] | None = None,
        where: Any = None,
        weights: str | None = None,
        alpha: float | None = None,
        adjust: str | None = None,
        family: str = "coefficients",
    ) -> pd.DataFrame:
        """Estimate the marginal mean of each level of a factor, named as in the data.

        The columns are the factor, the keys of ``within`` and ``at``, and those of ``tidy``.

        Parameters
        ----------
        within
            One factor or several, whose levels are reported apart. Any other column of the data
            splits the rows to average over.
        at
            A value or a list of values for some variables. Each is reported apart.
        where
            The fitted rows to average over: text as for ``DataFrame.query``, or a boolean Series.
        weights
            ``"equal"``: the levels of other factors weigh equally, and numbers are at their means.
            ``"observed"``: the predictions are averaged over the fitted rows, or over those in
            each level of ``within``. The default is ``"equal"``, unless ``where`` is given or
            ``within`` names a column outside the formula.
        adjust, family
            As for ``tidy``: among all the means of one fit, or with ``family="cells"``, each mean
            across the groups, outcomes or grid points.

        Examples
        --------
        >>> fit.means("g", "hadamard-t", at={"x": 0})[["g", "x", "estimate", "std_error"]].round(2)
           g  x  estimate  std_error
        0  a  0      0.23       0.27
        1  b  0     -0.07       0.21
        2  c  0      0.12       0.20
        """
        request = self._analysis.request
        question = Question(factor, within, at, caller_scope(), where)
        chosen, level = request.methods_or_default(methods), request.alpha_or_default(alpha)
        how = find_adjustment(adjust, family)
        table = means(self._analysis, question, weights, chosen, level, adjust=how)
        table = adjusted(table, how, family)
        return self._averages(table, "means", alpha=level, adjust=how, family=family)

    @in_fit_context
    def effects(
        self,
        variable: str,
        methods: Methods = None,
        *,
        within: Within = None,
        at: Mapping[str, Any] | None = None,
        where: Any = None,
        alpha: float | None = None,
        adjust: str | None = None,
        family: str = "coefficients",
    ) -> pd.DataFrame:
        """Estimate a variable's effect, averaged over the fitted rows.

        That is the slope of a number, or the difference of each level of a factor, a boolean or a
        0/1 variable from the reference. The rows count as fixed. ``where`` keeps some of them, by
        text such as ``"treated == 1"`` or by a boolean Series. ``within`` averages apart over the
        rows at each value of any column, and ``at`` sets variables on all rows.

        ``adjust`` is as for ``tidy``, among all the effects of one fit. For a factor, ``"max-t"``
        gives Dunnett's comparisons with the reference as the control. ``family="cells"`` adjusts
        each effect across the groups, outcomes or grid points instead.

        Examples
        --------
        >>> fit.effects("g", "hadamard-t")[["variable", "contrast", "estimate"]].round(2)
          variable contrast  estimate
        0        g    b - a      -0.3
        1        g    c - a      -0.1
        """
        request = self._analysis.request
        question = Question(variable, within, at, caller_scope(), where)
        chosen, level = request.methods_or_default(methods), request.alpha_or_default(alpha)
        how = find_adjustment(adjust, family)
        table = effects(self._analysis, question, chosen, level, adjust=how)
        table = adjusted(table, how, family)
        return self._averages(table, "effects", alpha=level, adjust=how, family=family)

    @in_fit_context
    def contrast(
        self,
        spec: Any,
        methods: Methods = None,
        *,
        alpha: float | None = None,
        adjust: str | None = None,
        family: str = "coefficients",
    ) -> pd.DataFrame:
        """Estimate functions of the coefficients, each with its own degrees of freedom.

        The columns are those of ``tidy``, with ``contrast`` first. In a linear contrast all
        numbers are moved to the right, and ``estimate`` is the weighted sum of the coefficients. In
        a nonlinear one it is the left side as written. The test is against the right side.

        Parameters
        ----------
        spec
            Text such as ``"x1 - 2*x2 = 0.5"`` with the names that ``tidy`` prints, a list of
            such, a mapping of names to weights, or a matrix. The text is never run as code.
            It may have products, ratios, powers, ``exp``, ``log`` and ``sqrt`` of coefficients,
            whose errors come from the delta method.
        adjust, family
            As for ``tidy``: among the contrasts of one fit, or with ``family="cells"``, each
            contrast across the groups, outcomes or grid points.

        Examples
        --------
        >>> fit.contrast("C(g)[T.c] - C(g)[T.b]", "hadamard-t")[["estimate", "df"]].round(2)
           estimate    df
        0      0.19  35.4
        """
        analysis, how = self._analysis, find_adjustment(adjust, family)
        chosen, level = (
            analysis.request.methods_or_default(methods),
            analysis.request.alpha_or_default(alpha),
        )
        contrasts = read_contrasts(spec, analysis.coefficients)
        table = contrast(analysis, contrasts, chosen, level, adjust=how)
        table = adjusted(table, how, family)
        return self._answers(table, "contrast", alpha=level, adjust=how, family=family)

    @in_fit_context
    def pairwise(
        self,
        factor: str,
        methods: Methods = None,
        *,
        within: Within = None,
        at: Mapping[str, Any] | None = None,
        where: Any = None,
        weights: str | None = None,
        alpha: float | None = None,
        adjust: str | None = "holm",
        family: str = "coefficients",
    ) -> pd.DataFrame:
        """Estimate the difference between each two of the ``means`` of a factor.

        Parameters
        ----------
        adjust
            As for ``tidy``, among the pairs at each combination of ``within`` and ``at``.
            ``"tukey"``, like ``"max-t"``, also makes the intervals simultaneous.
        family
            ``"cells"`` adjusts each pair across the groups, outcomes or grid points instead.

        Examples
        --------
        >>> fit.pairwise("g", "hadamard-t")["contrast"].tolist()
        ['b - a', 'c - a', 'c - b']
        """
        analysis = self._analysis
        how = find_adjustment(adjust, family, of_pairs=True)
        chosen, level = (
            analysis.request.methods_or_default(methods),
            analysis.request.alpha_or_default(alpha),
        )
        question = Question(factor, within, at, caller_scope(), where)
        table = pairwise(analysis, question, weights, chosen, level, adjust=how)
        table = adjusted(table, how, family)
        return self._averages(table, "pairwise", alpha=level, adjust=how, family=family)

    @in_fit_context
    def wald(self, spec: Any, methods: Methods = None) -> pd.DataFrame:
        """Test several constraints at once. ``spec`` is as for ``contrast``.

        ``statistic`` is referred to F(``df_num``, ``df_denom``). For ``hadamard-t`` and ``hc2-bm``
        that is the small-sample reference, and for the normal methods it is χ² / ``df_num``.
        ``hadamard-welch`` makes the ratio test, which takes any number of constraints.

        Examples
        --------
        >>> fit.wald("C(g)[T.b] = C(g)[T.c] = 0", "hadamard-t")[["df_num", "df_denom"]].round(1)
           df_num  df_denom
        0     2.0      37.6
        """
        analysis = self._analysis
        constraints = read_contrasts(spec, analysis.coefficients)
        return self._answers(
            wald(analysis, constraints, analysis.request.methods_or_default(methods)), "wald"
        )

    @in_fit_context
    def anova(self, methods: Methods = None, *, type: int = 2) -> pd.DataFrame:
        """Test each term, as ``wald`` does. The result does not depend on how factors are coded.

        Parameters
        ----------
        type
            2 tests a term after those that do not contain it. 3 tests it with equal weights on the
            levels of the factors that it interacts with, and with such numbers at zero.

        Examples
        --------
        >>> fit.anova("hadamard-t")[["term", "df_num"]]
           term  df_num
        0     x     1.0
        1  C(g)     2.0
        """
        return self._answers(
            anova(self._analysis, self._analysis.request.methods_or_default(methods), type), "anova"
        )

    @in_fit_context
    def predict(
        self, newdata: Any = None, method: str | None = None, *, alpha: float | None = None
    ) -> pd.DataFrame:
        """Estimate the mean outcome at each row, on the index of ``newdata`` or of the fitted data.

        The columns are ``estimate, std_error, df, conf_low, conf_high, status``. The interval is
        for the mean, not for a new observation. A row with a missing value or an unseen level is
        ``no-data``, and one that the design cannot estimate is ``aliased``.

        Examples
        --------
        >>> fit.predict({"x": [0, 1], "g": "a"})[["estimate", "std_error", "status"]].round(2)
           estimate  std_error status
        0      0.23       0.27     ok
        1      1.11       0.34     ok
        """
        request = self._analysis.request
        return predict(
            self._analysis,
            newdata,
            request.method_or_headline(method),
            request.alpha_or_default(alpha),
            caller_scope(),
        )

"""The members of a fit that average its predictions, and test its terms."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from hadframe.core.intervals.status import Status
from hadframe.data.source import caller_scope
from hadframe.display.notes.aliased_averages import why_aliased
from hadframe.display.notes.explained import noted
from hadframe.display.notes.notices import announce
from hadframe.fits.result import NO_ANSWER, Methods, Result
from hadframe.fits.view import in_fit_context
from hadframe.fitting.tables import ResultTable
from hadframe.results.adjust import adjusted, find_adjustment, joint_adjustment
from hadframe.results.anova import adjusted_terms, anova
from hadframe.results.effects import effects
from hadframe.results.means import means
from hadframe.results.pairwise import pairwise
from hadframe.results.questions import Question
from hadframe.results.ratios import DIFFERENCE
from hadframe.results.table_facts import facts_of_table

Within = str | Iterable[str] | None

_RESTS_ON_FIXED_EFFECTS = (
    "the level of a mean rests on the fixed effects, which absorb the noise of their own rows, "
    "clusters or periods, so it has no valid robust error, and nor has a ratio of means. "
    "pairwise() and effects() give the differences, from which the fixed effects cancel."
)

_DO_NOT_CANCEL = (
    "on the outcome's scale, means and effects rest on the fixed effects, which absorb the noise "
    "of their own rows or clusters, so there is no valid robust error. Report the coefficients "
    "whose status is ok instead: tidy(exponentiate=True) gives them as odds or rate ratios."
)

_UNBOUNDED_RATIO = (
    "the mean that is divided by cannot be told from zero, as when its group has few events or "
    "none, so the ratio has no bound on one side or both. Report the end that is finite, if any, "
    "or use comparison='difference'."
)


class ResultWithAverages(Result):
    """A fit whose predictors may be set to any values, as instrumented ones may not."""

    __slots__ = ()

    def _averages(self, table: ResultTable, kind: str, **asked: Any) -> pd.DataFrame:
        is_difference = table.facts["comparison"] == DIFFERENCE
        advice = {
            Status.ALIASED: why_aliased(table, is_difference=is_difference),
            Status.WEAK: _UNBOUNDED_RATIO,
        }
        if self._analysis.program.absorbed and self._analysis.request.model.link is not None:
            advice[Status.LEVERAGE_ONE] = _DO_NOT_CANCEL
        elif self._analysis.program.absorbed and not is_difference:
            advice[Status.LEVERAGE_ONE] = _RESTS_ON_FIXED_EFFECTS
        warned_of = (*NO_ANSWER, Status.LEVERAGE_ONE, Status.WEAK)
        announce(self._analysis, table, only=warned_of, advice=advice)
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

        A lag, or a function of a date, is held at its own mean. A nested factor is averaged only
        over the levels that occur. So in ``y ~ C(treated) + C(unit)``, each mean of ``treated`` is
        over its own units. Their difference compares those units, and is no treatment effect.

        Sampling weights enter every average over rows, and the means at which numbers are held.
        They count as fixed.

        Parameters
        ----------
        within
            One factor or several, whose levels are reported apart. Any other column of the data
            splits the rows to average over. Rows that lack a value are in no subgroup. A subgroup
            with no chosen row is left out.
        at
            A value or a list of values for some variables. Each is reported apart. To set ``x``,
            the formula must call it so: write ``I(x**2)``, and not ``I(d.x**2)``.
        where
            The fitted rows to average over: text, a boolean Series matched by its index, or an
            array matched by position. The text means what it would in a formula. As in
            ``DataFrame.query``, it may have ``and``, ``or``, ``not``, ``in``, ``20 < age < 40`` and
            ``@name``. A row on which the condition is missing is left out: ``x != 1 or x.isna()``
            keeps those that lack x. A summary, as in ``x > x.mean()``, is of the whole frame, with
            all its groups and any rows that the fit dropped. A group with no chosen row is
            ``no-data``.
        weights
            ``"equal"``: the levels of other factors weigh equally, and numbers are at their means.
            ``"observed"``: the predictions are averaged over the fitted rows, or over those in
            each level of ``within``. The default is ``"equal"``, unless ``where`` is given or
            ``within`` names a column outside the formula. With ``"equal"`` and ``where``, only the
            means of the numbers come from the chosen rows.
        adjust, family
            As for ``tidy``: among all the means of one fit, or with ``family="cells"``, each mean
            across the groups, outcomes or grid points.

        Notes
        -----
        ``where`` and ``within`` read the columns as they were at the time of the fit. On a Dataset,
        the variables that they name must be the same in every cell, and not chunked. A Dask
        DataFrame is read again: for the average, for ``where``, and for each variable that is held
        or is in ``within``.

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
        comparison: str = "difference",
        alternative: str = "two-sided",
    ) -> pd.DataFrame:
        """Estimate a variable's effect, averaged over the fitted rows.

        That is the slope of a number, or the difference of each level of a factor, a boolean or a
        0/1 variable from the reference. The rows count as fixed. ``where`` keeps some of them, by
        text such as ``"treated == 1"`` or by a boolean Series. ``within`` averages apart over the
        rows at each value of any column, and ``at`` sets variables on all rows. ``means`` has the
        full rules for these three.

        Slopes are found by numerical differentiation. They leave out a jump such as
        ``I(age > 40)``, and are refused if a row lies on it. To measure a jump, compare the means
        on either side.

        ``adjust`` is as for ``tidy``, among all the effects of one fit. For a factor, ``"max-t"``
        gives Dunnett's comparisons with the reference as the control. ``family="cells"`` adjusts
        each effect across the groups, outcomes or grid points instead.

        Parameters
        ----------
        comparison
            How each level's mean is compared with the reference's: by their ``"difference"``, their
            ``"ratio"``, or the ``"lift"``, which is the ratio less one. ``statistic``, ``df`` and
            ``p_value`` test no change. The interval of a ratio holds the values that the method
            does not reject, and ``std_error`` is the delta method's. Where the data set no bound,
            as when the reference has no events, an end is infinite and the status is ``weak``.
            If you cluster by a fixed effect, the means have no valid error, so nor has their ratio.
            The bootstraps have no ratios.
        alternative
            ``"greater"`` or ``"less"`` makes the test and the interval one-sided. For a ratio,
            ``"greater"`` means a greater ratio, even if the means are negative.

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
        table = effects(
            self._analysis,
            question,
            chosen,
            level,
            adjust=how,
            comparison=comparison,
            alternative=alternative,
        )
        table = adjusted(table, how, family)
        return self._averages(
            table, "effects", alpha=level, adjust=how, family=family, alternative=alternative
        )

    @in_fit_context
    def pairwise(
        self,
        factor: str | Sequence[str],
        methods: Methods = None,
        *,
        within: Within = None,
        at: Mapping[str, Any] | None = None,
        where: Any = None,
        weights: str | None = None,
        alpha: float | None = None,
        adjust: str | None = "holm",
        family: str = "coefficients",
        comparison: str = "difference",
        alternative: str = "two-sided",
    ) -> pd.DataFrame:
        """Compare each two of the ``means`` of a factor, or of the cells of a list of factors.

        Parameters
        ----------
        adjust
            As for ``tidy``, among the pairs at each combination of ``within`` and ``at``.
            ``"tukey"``, like ``"max-t"``, also makes the intervals simultaneous. It is two-sided.
        family
            ``"cells"`` adjusts each pair across the groups, outcomes or grid points instead.
        comparison, alternative
            As for ``effects``. Each later level is compared with each earlier one.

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
        table = pairwise(
            analysis,
            question,
            weights,
            chosen,
            level,
            adjust=how,
            comparison=comparison,
            alternative=alternative,
        )
        table = adjusted(table, how, family)
        return self._averages(
            table, "pairwise", alpha=level, adjust=how, family=family, alternative=alternative
        )

    @in_fit_context
    def anova(
        self,
        methods: Methods = None,
        *,
        type: int = 2,
        adjust: str | None = None,
        family: str = "coefficients",
    ) -> pd.DataFrame:
        """Test each term, as ``wald`` does. The result does not depend on how factors are coded.

        In a balanced design of independent rows, the F of ``hadamard-welch`` equals the classical
        one, and only its degrees of freedom differ.

        Parameters
        ----------
        type
            2 tests a term after those that do not contain it. 3 tests it with equal weights on the
            levels of the factors that it interacts with, and with such numbers at zero. That is the
            hypothesis of R's ``car::Anova(type = 3)`` under sum contrasts. Under 3, a term that
            needs an empty cell is ``aliased``.
        adjust, family
            As for ``tidy``, but without max-t: among the terms of one fit, or with
            ``family="cells"``, each term across the groups, outcomes or grid points.

        Examples
        --------
        >>> fit.anova("hadamard-t")[["term", "df_num"]]
           term  df_num
        0     x     1.0
        1  C(g)     2.0
        """
        how = joint_adjustment(adjust, family)
        table = anova(self._analysis, self._analysis.request.methods_or_default(methods), type)
        asked = {"adjust": how, "family": family} if how else {}
        return self._answers(adjusted_terms(table, how, family), "anova", **asked)

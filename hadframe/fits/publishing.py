"""What maketables reads from a fit, to set it in a publication table."""

from typing import Any

import numpy as np
import pandas as pd

from hadframe.core.intervals.method import Method
from hadframe.core.intervals.status import Status
from hadframe.core.numerics.arrays import Array
from hadframe.design.parts import Effect, absorbed_effects, coefficient_parts
from hadframe.display.text.confidence_sets import name_set, sets_of
from hadframe.display.text.rows import Row
from hadframe.display.text.scales import link_words, model_conditions, name_model
from hadframe.display.text.tables import (
    DEGREES,
    ESTIMATES,
    FLAGGED,
    MODEL,
    for_latex,
    has_few_degrees,
    name_degrees,
    name_errors,
    name_flagged,
    without_intercept,
)
from hadframe.display.wording import wording_of
from hadframe.errors import UnsupportedError
from hadframe.fits.etable import Column
from hadframe.fits.view import View
from hadframe.models.iv.methods import ANDERSON_RUBIN
from hadframe.models.iv.model import strength_of
from hadframe.models.iv.two_stages import instrument_methods
from hadframe.results.glance import certificate, goodness
from hadframe.results.headline import headline
from hadframe.results.model_facts import model_attrs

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
    "ll": "log_likelihood",
}

# maketables takes the labels of statistics from a table's first model only, which may be another
# package's. So these keys are their own labels, and have no mark that LaTeX would read.
_TEST = "Test of instrumented"
_SET = "Confidence set (0.95)"
_FIRST_STAGE_F = "First-stage F"
_METHOD_OF_F = "Method of F"
_STRENGTH = {
    _FIRST_STAGE_F: "first_stage_f",
    "Effective F": "effective_f",
    "Instruments": "n_instruments",
}


class Publishable(View, Column):
    """The plug-in attributes of maketables."""

    __slots__ = ()

    def latex_labels(self) -> dict[str, str]:
        r"""Return the fit's names escaped for LaTeX, which maketables does not do by itself.

        Pass them as ``ETable(fits, labels=fit.latex_labels(), cat_template="")``. A dummy reads
        ``g=b``, as it does in HTML. A column that has a label from ``maketables.set_var_labels``
        gets that label, escaped. Rename variables that way, before the fit: a factor's name that is
        added to this dict does not reach its dummies. For several fits, merge their dicts by ``|``.

        Examples
        --------
        >>> print(df.assign(x_1=df["x"]).hadamard.ols("y ~ x_1").latex_labels()["x_1"])
        x\_1
        """
        program = self._analysis.program
        names = [*program.outcome_names, *program.variables]
        return for_latex({name: name for name in names}) | self._escaped_labels()

    def _table_rows(self) -> list[Row]:
        analysis = self._analysis
        parts = coefficient_parts(analysis.layouts, analysis.program)
        return [Row(name, parts.get(name, ())) for name in analysis.coefficients]

    def _table_effects(self) -> list[Effect]:
        return absorbed_effects(self._analysis.program)

    def _table_outcome(self) -> str:
        self._refuse_several()
        return self._with_group(self._analysis.program.outcomes[0].name)

    def _with_group(self, outcome: str) -> str:
        """Head the column of a group that was split from a fit with its keys too."""
        group = self._analysis.group_label
        return f"{outcome} ({group})" if group else outcome

    def _refuse_several(self) -> None:
        if len(self._analysis.keys) > 1 or self._analysis.is_lazy:
            raise UnsupportedError(
                "A table has one column for each fit, and this holds "
                f"{len(self._analysis.keys):,}. Pass fit.split(), which has each alone."
            )

    def _table_numbers(self) -> pd.DataFrame:
        table = headline(self._analysis, [*_FOR_MAKETABLES, "df"], alpha=0.05)
        table = table.rename(columns=_FOR_MAKETABLES)
        narrower = headline(self._analysis, ["conf_low", "conf_high"], alpha=0.1)
        table[["ci90l", "ci90u"]] = narrower.to_numpy()
        table["df_t"] = table.pop("df")
        return table.set_axis(pd.Index(table.index.get_level_values(-1), name="Coefficient"))

    def _se_type(self, method: Method) -> str:
        """Name a method, and the columns that it clusters by or runs along."""
        request = self._analysis.request
        by = " + ".join(request.assumes.cluster) or request.assumes.serial
        return name_errors(method.name, None if method.pools_residuals else by)

    def _statuses(self) -> pd.Series:
        return headline(self._analysis, ["status"], alpha=0.05)["status"]

    def _degrees(self) -> Array:
        df = headline(self._analysis, ["df"], alpha=0.05)["df"]
        return without_intercept(df.to_numpy(), df.index.get_level_values(-1) == "Intercept")

    def _degrees_if_few(self) -> list[str]:
        """Return the key of the degrees of freedom, if they are needed to explain the stars."""
        self._refuse_several()
        return [DEGREES] if has_few_degrees(self._degrees()) else []

    def __maketables_stat__(self, key: str) -> Any:
        self._refuse_several()
        if key == "se_type":
            return self._se_type(self._analysis.request.methods[0])
        if key == ESTIMATES:
            return "coefficients"
        if key == MODEL:
            return name_model(model_attrs(self._analysis)) or self._analysis.request.model.title
        if key == FLAGGED:
            return name_flagged(self._statuses())
        if key == DEGREES:
            return name_degrees(self._degrees())
        design = self._analysis.fitted_designs[0]
        _, inference = design.batches[0]
        statistics = goodness(design, inference.regression, self._analysis.request)
        if key in ("max_leverage", "certified"):
            statistics |= certificate(design.widest)
        value = statistics.get(_STATISTICS.get(key, key))
        return value.item() if isinstance(value, np.ndarray) else value

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        within = ["r2_within"] if self._analysis.program.absorbed else []
        sizes = wording_of(self._analysis).table_sizes
        return [*sizes, "r2", *within, "rmse", "se_type", *self._degrees_if_few()]

    @property
    def __maketables_var_labels__(self) -> dict[str, str]:
        labels = self._analysis.variable_labels
        outcome = self._analysis.program.outcomes[0].name
        if self._analysis.group_label:
            labels[self._with_group(outcome)] = self._with_group(labels.get(outcome, outcome))
        return labels

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        request = self._analysis.request
        return {
            "vcov_type": request.methods[0].name,
            "clustervar": list(request.assumes.cluster) or None,
        }


class PublishableWithLink(Publishable):
    """The same for logit and Poisson, whose columns name the model, the scale and the event."""

    __slots__ = ()

    def _table_effects(self) -> list[Effect]:
        attrs = self._analysis.request.assumes.attrs | model_attrs(self._analysis)
        marked = model_conditions(attrs, self._analysis.program.outcomes[0].name)
        return [*super()._table_effects(), *(Effect(text, (text,)) for text in marked)]

    def __maketables_stat__(self, key: str) -> Any:
        self._refuse_several()
        request = self._analysis.request
        if key == ESTIMATES and (words := link_words(model_attrs(self._analysis))):
            return words.scale
        design = self._analysis.fitted_designs[0]
        _, inference = design.batches[0]
        own = request.model.statistics(design, inference, request)
        column = _STATISTICS.get(key, key)
        value = own[column] if column in own else super().__maketables_stat__(key)
        return None if isinstance(value, float) and np.isnan(value) else value

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        sizes = wording_of(self._analysis).table_sizes
        degrees = self._degrees_if_few()
        flagged = [FLAGGED] if name_flagged(self._statuses()) else []
        return [MODEL, ESTIMATES, *sizes, "ll", "se_type", *degrees, *flagged]


class PublishableWithInstruments(Publishable):
    """The same for a fit with instruments.

    Under ``anderson-rubin`` or ``hadamard-score``, the stars of the instrumented coefficient are
    that test's, and do not follow from the error below them. So the table names the test and gives
    its set. If the 95% set is empty or unbounded there is no p-value, and so no stars: they would
    suggest a sign or a size that the test does not support.
    """

    __slots__ = ()

    @property
    def _is_inverted(self) -> bool:
        return not self._analysis.request.methods[0].interval.serves_any_target

    def _table_numbers(self) -> pd.DataFrame:
        table = super()._table_numbers()
        has_no_stars = self._statuses().isin([Status.WEAK.label, Status.REJECTED.label])
        table.loc[has_no_stars.to_numpy(), "p"] = np.nan
        return table

    def _se_type(self, method: Method) -> str:
        """Name the method of the instrumented coefficient's error, and of the controls' too."""
        if not self._is_inverted:
            return super()._se_type(method)
        analysis = self._analysis
        method_table = instrument_methods(analysis.request)
        of_controls = analysis.request.general_methods[0]
        own = method_table.defaults[0] if method.name == ANDERSON_RUBIN else method
        has_controls = len(analysis.featured) < len(analysis.coefficients)
        controls = (
            f"; controls: {of_controls.name}" if has_controls and own is not of_controls else ""
        )
        return super()._se_type(own) + controls

    def _customary_errors(self) -> str:
        """Name the method of the first stage's F, which is not the headline."""
        return super()._se_type(instrument_methods(self._analysis.request).customary)

    def _set(self) -> str | None:
        analysis = self._analysis
        sets = sets_of(analysis, analysis.request.methods[0], 0.05)
        if sets:
            (pieces,) = sets.values()
            return name_set(pieces)
        return name_set([]) if Status.REJECTED.label in set(self._statuses()) else None

    def __maketables_stat__(self, key: str) -> Any:
        self._refuse_several()
        if key == _TEST:
            return self._analysis.request.methods[0].name
        if key == _METHOD_OF_F:
            return self._customary_errors()
        if key == _SET:
            return self._set() if self._is_inverted else None
        column = _STRENGTH.get(key, key)
        if column in _STRENGTH.values():
            value = strength_of(self._analysis.fitted_designs[0], self._analysis.request)[column]
            return (
                "inf" if np.isinf(value) else np.asarray(value).item()
            )  # maketables cannot format an infinity
        return super().__maketables_stat__(key)

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        of_test = [_TEST, _SET] if self._is_inverted else []
        sizes = wording_of(self._analysis).table_sizes
        return [*sizes, "se_type", *self._degrees_if_few(), *of_test, _FIRST_STAGE_F, _METHOD_OF_F]

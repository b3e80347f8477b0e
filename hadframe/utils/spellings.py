"""The right spelling for the names that statsmodels, pyfixest and R have taught people."""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from typing import Any, TypeVar, cast

from hadframe.errors import KeywordError, UnsupportedError, nearest

F = TypeVar("F", bound=Callable[..., Any])

_CLUSTERED = re.compile(r"^cr|clus|hac-panel|two.?way|^cv\d")
_SERIAL = re.compile(r"^hac|new+e|^nw|^dk|driscoll|kraay|^ewc|serial|kernel|autocorr")

_METHODS = {"nonrobust": "classical", "iid": "classical", "hetero": "hc1", "robust": "hc1"}

_CHOOSING = ("cov_type", "vcov", "se_type", "cov", "robust", "method", "methods", "estimator")
"""The keywords by which packages choose the standard errors."""

_KEYWORDS = {
    "typ": "type",
    "groups": "cluster",
    "clusters": "cluster",
    "maxlags": "lags",
    "time": "serial",
    "B": "n_boot",
    "reps": "n_boot",
    "seed": "rng",
    "random_state": "rng",
    "exog": "newdata",
    "by": "within",
    "first_treat": "start",
    "gname": "start",
    "cohort": "start",
    "treatment": "treated",
}

_COUNTS = (
    "If a row stands for n identical observations, repeat it, as in "
    "data.iloc[np.repeat(np.arange(len(data)), data['n'])]: weights= would give the same "
    "coefficients but other standard errors."
)
_SAMPLING = (
    "For sampling weights, give the fit weights= with weights_type='sampling'. methods='hc1' gives "
    "Stata's errors."
)
_WEIGHTS = (
    "By default weights= takes precisions (inverse variances), or the trials of a logit. "
    f"{_COUNTS} {_SAMPLING}"
)
_SAMPLING_UNIT = (
    "Give cluster= the primary sampling unit, as one column in which no two strata share a label."
)

_ABOUT_THE_MODEL = {
    "freqweight frequencyweight fweight fw freq frequency count": _COUNTS,
    "pweight pw samplingweight surveyweight survey probweight prob probability": _SAMPLING,
    "varweight aweight aw analyticweight precision": (
        "Give precisions (inverse variances) to the fit as weights=."
    ),
    "sigma": "If the rows have the variances v, give ols() weights=1 / v. GLS is not offered.",
    "strata stratum": (
        "Strata are not supported. Without them, the intervals may be shorter or longer than the "
        f"survey's design gives. {_SAMPLING_UNIT}"
    ),
    "psu": _SAMPLING_UNIT,
    "fpc": (
        "There is no finite population correction. Without it, the intervals are longer than a "
        "survey of much of its population needs."
    ),
    "family link dist distribution": (
        "For yes or no, call logit(); for counts or money, poisson(). Other families and links, "
        "such as probit, are not offered: use statsmodels."
    ),
    "exposure": "An exposure is given to poisson().",
    "offset": (
        "Subtract the offset from the outcome, as in 'I(y - offset) ~ x'. Predictions, means and "
        "effects are then those of the difference."
    ),
    "subset subpop": (
        "Select the rows before the fit, as in data[condition]. Make any lag a column first, "
        "so that it can use the rows left out."
    ),
    "absorb fixef fe fixedeffect entityeffect timeeffect": (
        "Write fixed effects after a bar in the formula, as in 'y ~ x | firm + year'."
    ),
    "reformula vcformula random": (
        "Random effects are not fitted. For rows that are correlated within groups, give ols() "
        "cluster=."
    ),
    "contrast": "Choose a factor's coding in the formula, as in 'y ~ C(g, Sum)'.",
    "instrument iv": "Instruments go in the formula of iv(), as in iv('y ~ x + [d ~ z]').",
    "bandwidth bw": (
        "For Newey-West errors, give ols() serial=, methods='newey-west' and lags=, the last lag "
        "that has any weight."
    ),
}
"""Keywords that no new spelling can replace, written without underscores or a plural s."""

NO_SERIAL = (
    "Logit and Poisson have no errors for serial correlation. Give cluster= the unit of a panel, "
    "or long blocks of time; or fit a linear model with ols(..., serial=...)."
)

_WITH_A_LINK = ("logit", "poisson")
"""The functions that take no ``serial``, and for which some hints about ``ols`` do not hold."""

_NOT_FOR_DID = {
    "by": "Fit each group in turn.",
    "outcomes": "It takes one outcome. Fit each in turn.",
    "serial": "Its clusters already allow any correlation over time within a unit.",
}

_ATTRIBUTES = {
    "coef coefs coef_ coefficients coeffs beta": ".params",
    "se std_errors stderr std_err standard_errors": ".bse",
    "tstat tstats t_values": ".tvalues",
    "pvalue p_values p_value": ".pvalues",
    "confint ci": ".conf_int()",
    "residuals resids": ".resid",
    "fitted fitted_values": ".fittedvalues",
    "r2 r_squared": ".rsquared",
    "cov covariance": ".vcov()",
    "t_test": ".contrast()",
    "f_test wald_test": ".wald()",
    "fvalue f_pvalue": ".anova() to test each term, or .wald() to test several together",
    "get_prediction": ".predict()",
    "get_margeff": ".effects()",
    "emmeans": ".means()",
    "fixef getfe estimated_effects": ".fixed_effects()",
    "het_breuschpagan het_white bptest hettest": ".heteroskedasticity()",
    "coefplot": ".plot()",
    "iplot": ".plot.event_study()",
    "mse_resid scale ssr rmse": ".glance(), whose rmse is the root of the mean squared residual",
    "fit": "the result as it is, since the call has already fitted it",
    "get_robustcov_results": "tidy() with methods=, or fit again to say which rows are correlated",
}


def meant_method(name: object) -> tuple[str | None, str | None]:
    """Return the keyword that another package's kind of errors needs here, and our name for it."""
    key = str(name).strip().lower()
    if _CLUSTERED.search(key):
        number = re.search(r"[0-3]", key)
        return "cluster", f"cr{number[0] if number else 1}"
    if re.match(r"ar.?1", key):
        return "serial", "ar1"
    if _SERIAL.search(key):
        return "serial", "ewc" if key.startswith("ewc") else "newey-west"
    return None, key if re.fullmatch(r"hc[0-5]", key) else _METHODS.get(key)


def _errors_wanted(keyword: str, given: Mapping[str, Any], known: Iterable[str]) -> str:
    """Spell the whole request for standard errors, with its clusters or lags."""
    value = given[keyword]
    extra = given.get("cov_kwds") or given.get("vcov_kwargs")
    extra = {**given, **(extra if isinstance(extra, Mapping) else {})}
    if isinstance(value, Mapping) and value:
        value, extra["groups"] = next(iter(value.items()))
    elif isinstance(value, str) and value.startswith("~"):
        extra["groups"] = value[1:]
        value = "cr1"
    needs, method = meant_method(value) if isinstance(value, str) else (None, None)
    if keyword in ("method", "methods", "estimator") and isinstance(value, str):
        method = value if method is None or re.fullmatch(r"cr[0-3](-bm|-t)?", value) else method

    def first(*names: str) -> Any:
        return next((extra[name] for name in names if extra.get(name) is not None), None)

    groups = first("cluster", "clusters", "groups")
    lags = first("lags", "maxlags", "lag")
    # Newey-West within each unit of a panel takes the units as independent, as clusters do.
    if str(value).lower() == "nw" and first("panel_id") is not None:
        needs = "cluster"
        groups = first("panel_id")
        method = None
    if needs is None and (groups is not None or lags is not None or "serial" in given):
        needs = "serial" if groups is None else "cluster"
        method = None
    parameter = "method" if "method" in known else "methods"
    if needs is None and method:
        return f"Write {parameter}={method!r}."
    if needs is None:
        return (
            f"Choose the errors with {parameter}=. "
            "For correlated rows, give ols() cluster= or serial=."
        )
    column = groups if needs == "cluster" else first("serial", "time_id", "time")
    column = column if isinstance(column, str) else getattr(column, "name", None)
    ways = [one.strip() for one in column.split("+")] if isinstance(column, str) else ["..."]
    method = "cr1" if len(ways) > 1 else method
    arguments = [f"{needs}={ways if len(ways) > 1 else ways[0]!r}"]
    if lags is not None and needs == "serial":
        arguments.append(f"lags={lags}")
    if method is not None:
        arguments.append(f"methods={method!r}")
    return f"Write ols(..., {', '.join(arguments)})."


def _model_hint(word: object) -> str | None:
    """Say what to do for a feature of another package's models, if the word names one."""
    stem = re.sub(r"[_.]", "", str(word).lower()).removesuffix("s")
    return next((hint for stems, hint in _ABOUT_THE_MODEL.items() if stem in stems.split()), None)


def weights_hint(kind: object) -> str:
    """Say what to do for a kind of weights that another package names so."""
    return _model_hint(kind) or _WEIGHTS


def _keyword_hint(keyword: str, given: Mapping[str, Any], known: list[str]) -> str:
    if keyword in ("weights_type", "weight_type"):
        return weights_hint(given[keyword])
    if keyword == "family" and str(given[keyword]) in ("cells", "coefficients"):
        return (
            "Give adjust= and family= to tidy(), contrast(), anova(), means(), effects() or "
            "pairwise()."
        )
    if hint := _model_hint(keyword):
        return hint
    # Weights are of several kinds, so the nearest spelling alone could give other errors.
    if re.search(r"wei?gh|wieg|wgt|^wts?$|^w$", keyword.lower()):
        return f"Did you mean 'weights'? {_WEIGHTS}" if "weights" in known else _WEIGHTS
    choosing = [one for one in _CHOOSING if one in given and one not in known]
    if choosing and {"method", "methods"} & set(known):
        return _errors_wanted(choosing[0], given, known)
    if keyword in ("level", "conf_level", "confidence") and "alpha" in known:
        return "Write alpha=, which is one minus the level: 0.05 for 95% intervals."
    ours = _KEYWORDS.get(keyword, keyword)
    if ours in known:
        return f"Write {ours}=."
    if ours in ("cluster", "serial", "lags", "cov_kwds") or choosing:
        return "Clusters and serial correlation are given to ols(), as cluster= or serial=."
    return nearest(keyword, known)


def _fitter(called: str, args: tuple[Any, ...]) -> str:
    """Name the function that made the fit whose member was called; or else the one called."""
    analysis = getattr(args[0], "_analysis", None) if args else None
    return called if analysis is None else str(analysis.request.model.function)


def _refusal_with_link(fitter: str, start: str, keyword: str, hint: str) -> Exception:
    """Fit a hint about ``ols`` to ``logit`` or ``poisson``."""
    asks_for_serial = re.search(r"[(,)] ?serial=", hint) is not None
    if asks_for_serial or keyword in ("serial", "lags", "maxlags", "time"):
        return UnsupportedError(f"{start} {NO_SERIAL}")
    if keyword == "offset":
        hint = "An offset is given to poisson(). In a logit, make it a predictor."
    elif keyword == "sigma":
        hint = "GLS is for linear models. The robust methods allow for any variances."
    hint = hint.replace(" and serial correlation", "").replace(" or serial=", "")
    return KeywordError(f"{start} {hint.replace('ols(', f'{fitter}(')}")


def spelled(function: F) -> F:
    """Answer an unknown keyword with the right spelling."""
    known = [name for name in inspect.signature(function).parameters if name != "self"]
    is_plot = function.__module__ == "hadframe.display.plots"
    called = f"plot.{function.__name__}" if is_plot else function.__name__

    @wraps(function)
    def run(*args: Any, **given: Any) -> Any:
        for keyword in given:
            if keyword not in known:
                hint = _keyword_hint(keyword, given, known)
                start = f"{called}() has no argument {keyword!r}."
                if (fitter := _fitter(called, args)) in _WITH_A_LINK:
                    raise _refusal_with_link(fitter, start, keyword, hint)
                if fitter == "did" and keyword in _NOT_FOR_DID:
                    raise UnsupportedError(f"{start} {_NOT_FOR_DID[keyword]}")
                raise KeywordError(f"{start} {hint}")
        return function(*args, **given)

    return cast(F, run)


def no_attribute(owner: object, name: str) -> AttributeError:
    """Word the error for a member that an object lacks."""
    members = [one for one in dir(owner) if not one.startswith("_")]
    ours = next((new for old, new in _ATTRIBUTES.items() if name in old.split()), None)
    hint = f"Use {ours}." if ours and "tidy" in members and "params" in members else None
    hint = hint or nearest(name, members)
    return AttributeError(f"A {type(owner).__name__} has no {name!r}. {hint}")

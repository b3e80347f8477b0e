"""``did``."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal

from hadframe.api.analyse import read_context, require_supported
from hadframe.backends.pandas import labels_of
from hadframe.data.foreign import is_foreign
from hadframe.data.source import ForeignSource, FrameSource, unknown_name
from hadframe.data.table import Table, read_table, side_names, split_sides
from hadframe.errors import FormulaError, HadframeError, InputWarning, UnsupportedError, warn
from hadframe.fits.did_fit import DidFit
from hadframe.fitting.arguments import read_noise
from hadframe.fitting.model import Request
from hadframe.formula.program import Program, compile_formula
from hadframe.models.did.model import STAGGERED
from hadframe.models.did.rows import read_rows
from hadframe.models.did.study import Study
from hadframe.utils.spellings import spelled


def _read(
    formula: str, data: Any, sides: Mapping[str, Any], context: Mapping[str, Any]
) -> tuple[Program, Table]:
    """Bind the formula, and read its variables and the side columns."""
    source = ForeignSource(data) if is_foreign(data) else FrameSource(data)
    sides = split_sides(sides, source)
    reserved = side_names(sides)
    if isinstance(formula, str) and "~" not in formula:
        is_odd_name = source.has(formula) and not formula.isidentifier()
        formula = f"`{formula}` ~ 1" if is_odd_name else f"{formula} ~ 1"
    program, external = compile_formula(formula, source, context, reserved=reserved)
    if len(program.outcomes) > 1:
        raise UnsupportedError("did() takes one outcome. Fit each in turn.")
    if program.absorbed:
        raise FormulaError(
            "did() has effects for the units and periods already, so its formula takes no bar. "
            "Write any others as covariates, as in 'y ~ C(region):C(year)'."
        )
    if isinstance(source, ForeignSource):
        for name in reserved:
            if not source.has(name):
                raise unknown_name(name, source)
        used = [*program.variables, *reserved]
        source = FrameSource(source.collected(used).read(used))
    return program, read_table(source, program.variables, external, sides)


@spelled
def did(
    formula: str,
    data: Any,
    *,
    unit: Any,
    time: Any,
    treated: Any = None,
    start: Any = None,
    cluster: Any = None,
    weights: Any = None,
    weights_type: Literal["sampling", "precision"] | None = None,
    methods: str | Iterable[str] | None = None,
    alpha: float = 0.05,
    missing: Literal["drop", "raise"] = "drop",
    context: Mapping[str, Any] | None = None,
    progress: bool | None = None,
) -> DidFit:
    """Estimate the effect of a treatment that units start at different times, by imputation.

    Unit effects, period effects and any covariates are fitted on the untreated rows. The effect on
    a treated row is its outcome less that prediction. Treated rows that cannot be predicted, as in
    a unit that is always treated, are left out with a warning. The arguments that are not
    described here are those of ``ols``.

    Parameters
    ----------
    formula
        The outcome, as ``"y"``; or with covariates, ``"y ~ x1 + x2"``. The treatment must not
        affect them.
    data
        A pandas or polars DataFrame, a polars LazyFrame or an Arrow Table, with at most one row
        for each unit and period. It is not changed.
    unit, time
        The columns of the units, and of the periods: numbers, dates or ordered categories.
    treated
        A column of 0 and 1 that stays 1 once it is 1. Give this or ``start``.
    start
        Each unit's first treated period, on all its rows. It is missing, 0 or infinite if there is
        none. A start between two periods begins with the later, and one after the last is none.
    cluster
        One way to group the rows. By default each unit is a cluster.
    weights, weights_type
        The weights count in the fit and in every mean effect, as populations should. With
        ``weights_type="precision"`` they count in the fit alone.
    methods
        ``hadamard-wilson``, the default, or ``cr1``, which covers too little with small cohorts.

    Examples
    --------
    >>> panel = df.assign(firm=df.index // 6, year=2001 + df.index % 6)
    >>> panel["law"] = panel["year"] >= 2003 + panel["firm"]
    >>> staggered = hadframe.did("y ~ x", panel, unit="firm", time="year", treated="law")
    >>> staggered.cohorts()["cohort"].tolist()
    [2003, 2004, 2005, 2006]
    """
    if (treated is None) == (start is None):
        raise HadframeError(
            "Give one of treated=, a column that is 1 from each unit's start, and start=, each "
            "unit's first treated period."
        )
    if isinstance(unit, list | tuple) and len(unit) == 2:
        raise HadframeError(
            f"unit takes one column. For the combinations of {list(unit)}, make one, as with "
            f"df.groupby({list(unit)}).ngroup()."
        )
    if weights_type is None:
        weights_type = "precision" if weights is None else "sampling"
    assumes, sides = read_noise(
        weights, unit if cluster is None else cluster, weights_type=weights_type
    )
    request = Request.checked(
        STAGGERED,
        assumes,
        methods=methods,
        alpha=alpha,
        fallback=None,
        n_boot=2,
        rng=0,
        solver="auto",
        missing=missing,
        progress=progress,
    )
    require_supported(STAGGERED, data)
    timing = {"start": start} if treated is None else {"treated": treated}
    sides = {"unit": unit, "time": time, **timing, **sides}
    with request.fit_context():
        program, table = _read(formula, data, sides, read_context(context))
        rows, losses, hints = read_rows(program, table, request.missing, assumes.cluster[0])
        for hint in hints:
            warn(hint, InputWarning)
        treatment = treated if isinstance(treated, str) else "treated"
        labels = labels_of(data, [*program.variables, *side_names(sides)])
        fit = DidFit(Study(program, request, rows, losses, treatment=treatment, labels=labels))
        fit._announce()
    return fit

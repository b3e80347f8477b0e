"""What the summary says of the instruments: their strength, and whether they agree."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hadframe.core.instruments import diagnostics as instrument_tests
from hadframe.core.intervals.status import Status
from hadframe.core.numerics.arrays import Array
from hadframe.display.notes.notices import Finding
from hadframe.display.text.report import Verdict, number, span
from hadframe.display.wording import wording_of
from hadframe.errors import ConvergenceError, LimitError, counted
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.design import FittedDesign
from hadframe.models.iv.methods import ANDERSON_RUBIN, SCORE
from hadframe.models.iv.two_stages import InstrumentedDesign, instrument_methods
from hadframe.models.iv.views import instrumented_designs

_WEAK_BELOW = 10
"""The customary rule of thumb for a first stage's F."""

_MOST_MEASURED = 50
"""The first stages of only this many designs are measured, to keep the display instant."""

_MOST_FOR_HANSEN = 2e9
"""Hansen's J is left to ``tests()`` if rows × instruments² × outcomes is more than this."""


class _FirstStage(NamedTuple):
    """The strength of one design's instruments, for the weakest of its instrumented columns."""

    cells: Array
    n_instruments: int
    n_instrumented: int
    robust_f: float
    effective_f: float
    partial_r_squared: float
    absorbs_noise: bool

    @property
    def deciding_f(self) -> float:
        """The effective F, or for several columns the conditional F."""
        return self.effective_f if self.n_instrumented == 1 else self.robust_f


def _first_stage(analysis: Analysis, design: InstrumentedDesign) -> _FirstStage:
    request = analysis.request
    customary = instrument_methods(request).customary

    def measure(prepared: FittedDesign) -> instrument_tests.Strength:
        assert isinstance(prepared, InstrumentedDesign)
        return instrument_tests.strength(prepared.stages, customary, request)

    strength = design.run_with_dense_fallback(request.needs_of([customary]), measure)
    return _FirstStage(
        cells=design.cells,
        n_instruments=design.stages.first.count,
        n_instrumented=len(design.instrumented),
        robust_f=strength.first_stage_f.min(),
        effective_f=strength.effective_f.min(),
        partial_r_squared=strength.partial_r_squared.min(),
        absorbs_noise=bool(design.stages.instruments.has_leverage_one.any()),
    )


def _range(values: Sequence[float]) -> str:
    """Write one number, or the least and the greatest of those that exist."""
    low = number(np.fmin.reduce(values))
    high = number(np.fmax.reduce(values))
    return low if low == high else f"{low} to {high}"


def _has_several_columns(stages: Sequence[_FirstStage]) -> bool:
    return any(stage.n_instrumented > 1 for stage in stages)


def _first_stage_line(stages: Sequence[_FirstStage], method: str, where: str) -> str:
    count = span([stage.n_instruments for stage in stages])
    facts = ["1 instrument" if count == "1" else f"{count} instruments"]
    measures = {"robust F": [stage.robust_f for stage in stages]}
    if _has_several_columns(stages):
        where += ", for the weakest column given the others"
        measures = {"conditional F": measures["robust F"]}
    else:
        measures["effective F"] = [stage.effective_f for stage in stages]
    measures["partial R-squared"] = [stage.partial_r_squared for stage in stages]
    for name, values in measures.items():
        facts.append(f"no {name}" if np.isnan(values).all() else f"{name} {_range(values)}")
    line = f"First stage ({method}){where}: {', '.join(facts)}."
    if any(stage.absorbs_noise for stage in stages):
        line += " An instrument rests on a single row, cluster or period, so F may be far too high."
    return line


def _hansen_lines(analysis: Analysis) -> list[str]:
    """Report Hansen's J, for a single design that has more instruments than it needs."""
    if not analysis.one_design:
        return []
    (design,) = instrumented_designs(analysis)
    n_instruments = design.stages.first.count
    df = n_instruments - len(design.instrumented)
    if not df:
        return []
    if design.noise.nobs * n_instruments**2 * len(design.cells) > _MOST_FOR_HANSEN:
        return ["tests() has Hansen's J, which asks whether the instruments agree."]
    uncorrected = instrument_methods(analysis.request).uncorrected

    def line(prepared: FittedDesign) -> list[str]:
        assert isinstance(prepared, InstrumentedDesign)
        test = instrument_tests.over_identification(prepared.two_stages, uncorrected)
        if np.isnan(test.p_value).any():
            return []
        least = test.p_value.argmin()
        p_value = "< 0.0001" if test.p_value[least] < 1e-4 else f"= {test.p_value[least]:.4f}"
        which = "" if len(design.cells) == 1 else ", at its largest among the outcomes"
        result = f"{number(test.statistic[least])} on {df:,} df, p {p_value}"
        return [f"Hansen's J, of whether the instruments agree{which}: {result}."]

    try:
        return design.run_with_dense_fallback(analysis.request.needs_of([uncorrected]), line)
    except (LimitError, ConvergenceError):
        return ["Hansen's J could not be worked out: tests() says why."]


def _in_cells(analysis: Analysis, count: int) -> str:
    """Say in how many cells something was found, unless it is all of them."""
    if count == len(analysis.keys):
        return ""
    is_partial = len(instrumented_designs(analysis)) > _MOST_MEASURED
    return f" in {'at least ' if is_partial else ''}{counted(count, analysis.cell_noun)}"


def _weak_proof_advice(analysis: Analysis, stages: Sequence[_FirstStage]) -> str:
    """Say what there is for weak instruments, to one whose headline is a Wald method."""
    method_table = instrument_methods(analysis.request)
    if ANDERSON_RUBIN not in method_table.methods:
        return "No method here allows for weak ones with noise of this kind."
    if _has_several_columns(stages):
        return "No method here allows for weak ones with several instrumented columns."
    return f"methods={ANDERSON_RUBIN!r} allows for weak ones."


def _unbounded_though_strong(analysis: Analysis, where: str) -> Verdict:
    """Explain a set that is unbounded although the effective F is not low."""
    request = analysis.request
    units = wording_of(analysis).certificate().units
    meaning = f"The set is unbounded{where} because few {units} inform the first stage."
    reason = f"The effective F is {_WEAK_BELOW} or more, but"
    if request.methods[0].name == SCORE:
        reason += f" {SCORE} is cautious with so few. Try methods={ANDERSON_RUBIN!r}, or add"
    else:
        reason += " so few cannot establish that at this level (tests() has the df). Add"
    return Verdict("plain", meaning, f"{reason} {units}.")


def _verdicts(analysis: Analysis, stages: Sequence[_FirstStage], unbounded: Array) -> list[Verdict]:
    """Say what the strength means for the intervals, the most pressing thing first."""
    headline = analysis.request.methods[0]
    weak = [cell for one in stages if one.deciding_f < _WEAK_BELOW for cell in one.cells]
    strong = [cell for one in stages if one.deciding_f >= _WEAK_BELOW for cell in one.cells]
    measure = "conditional" if _has_several_columns(stages) else "effective"
    is_single = all(stage.n_instruments == 1 for stage in stages)
    subject = "The instrument is" if is_single else "The instruments are"
    weakness = f"{subject} weak{_in_cells(analysis, len(weak))} ({measure} F under {_WEAK_BELOW})"

    if headline.interval.serves_any_target:
        condition = "These Wald intervals hold only with strong instruments."
        advice = _weak_proof_advice(analysis, stages)
        if weak:
            meaning = f"{weakness}, so the estimates and intervals can mislead."
            return [Verdict("bad", meaning, f"{condition} {advice}")]
        return [Verdict("plain", condition, advice)]

    verdicts = []
    if weak:
        meaning = f"{weakness}, so Wald intervals and the estimate itself can mislead."
        verdicts.append(Verdict("plain", meaning, f"The {headline.name} test allows for that."))
    n_open = len(np.intersect1d(unbounded, strong))
    if n_open:
        verdicts.append(_unbounded_though_strong(analysis, _in_cells(analysis, n_open)))
    return verdicts


def describe_instruments(
    analysis: Analysis, flagged: Mapping[Status, Finding]
) -> tuple[list[str], list[Verdict]]:
    """Return the lines on the first stage and on Hansen's J, and what the first stage means."""
    designs = instrumented_designs(analysis)
    try:
        stages = [_first_stage(analysis, design) for design in designs[:_MOST_MEASURED]]
    except (LimitError, ConvergenceError) as error:
        unknown = "Wald intervals hold only with strong instruments."
        return [f"The first stage's strength was not worked out. {error} {unknown}"], []
    where = ""
    if len(stages) < len(designs):
        n_measured = sum(len(stage.cells) for stage in stages)
        where = f" of the first {counted(n_measured, analysis.cell_noun)} (glance() has all)"
    unbounded = flagged[Status.WEAK].cells if Status.WEAK in flagged else np.empty(0, np.intp)
    method = instrument_methods(analysis.request).customary.name
    lines = [_first_stage_line(stages, method, where), *_hansen_lines(analysis)]
    return lines, _verdicts(analysis, stages, unbounded)

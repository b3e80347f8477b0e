"""The summary of a logit or Poisson fit: what is modelled, on what scale, and the table."""

from collections.abc import Iterator, Sequence

import numpy as np

from hadframe.core.intervals.status import Status
from hadframe.display.notes.notices import coefficient_findings, differing_events
from hadframe.display.summary.assumptions import assumption
from hadframe.display.summary.coefficient_table import describe_coefficients
from hadframe.display.summary.fit import notes_on_errors, report_of, rows_line, with_warnings
from hadframe.display.summary.verdict import status_verdict
from hadframe.display.text.report import Report, number, shorten
from hadframe.display.text.scales import link_words
from hadframe.display.wording import wording_of
from hadframe.errors import counted
from hadframe.fitting.analysis import Analysis
from hadframe.models.glm.families import BINOMIAL
from hadframe.models.glm.model import GLM, GLMDesign
from hadframe.results.model_facts import model_attrs


def _is_binary(model: GLM, designs: Sequence[GLMDesign]) -> bool:
    return model.family is BINOMIAL and all(BINOMIAL.sides(one.outcome).all() for one in designs)


def _what_is_modelled(analysis: Analysis, model: GLM, designs: Sequence[GLMDesign]) -> str:
    """Name the event of a logit, or the offset or exposure of a Poisson fit."""
    outcome = shorten(analysis.program.outcomes[0].name)
    if (offset := analysis.request.assumes.offset) is not None:
        role, column = offset
        named = f"The {role} {shorten(column)}" if column else f"The given {role}"
        does = "multiplies the mean" if role == "exposure" else "is added to the log of the mean"
        return f"{named} {does}."
    if model.family is not BINOMIAL:
        return ""
    if warnings := differing_events(analysis):
        return " ".join(warnings)
    if designs[0].event is not None:
        return f"The event is {outcome} = {shorten(repr(designs[0].event))}."
    if _is_binary(model, designs):
        return f"The event is that {outcome} is 1 or True."
    return f"{outcome} is the share of each row's trials that are events."


def _estimate_and_scale(analysis: Analysis, model: GLM) -> str:
    words = link_words(model_attrs(analysis))
    assert words is not None
    estimates = "Firth's estimate" if model.firth else "Maximum likelihood"
    return f"{estimates}. The coefficients are on the scale of the {words.scale}."


def _dispersion(analysis: Analysis, model: GLM, designs: Sequence[GLMDesign]) -> Iterator[str]:
    """Give Pearson's dispersion, or its range over the groups, where it is estimated."""
    values = np.array([one.working.dispersion for one in designs if not one.estimates_nothing])
    if _is_binary(model, designs) or not len(values):
        return
    spread = " to ".join(dict.fromkeys([number(values.min()), number(values.max())]))
    takes_one = analysis.request.methods[0].pools_residuals
    errors = "These errors take it" if takes_one else "These errors do not need it"
    yield f"Pearson's dispersion is {spread}. {errors} to be 1."


def _separation(model: GLM, designs: Sequence[GLMDesign], *, is_flagged: bool) -> Iterator[str]:
    """Say what became of the separated rows, and what to do about them."""
    n_dropped = sum(design.n_separated for design in designs if not design.estimates_nothing)
    if n_dropped:
        yield (
            f"Separation: the outcome of {counted(n_dropped, 'row')} is predicted perfectly. The "
            "estimates, means and effects are those of the other rows."
        )
    if n_dropped or is_flagged:
        refit = "Refit" if model.family is BINOMIAL else "If the outcome is a count, refit"
        yield (
            f"{refit} with firth=True, which keeps every row and gives finite estimates. Or merge "
            "the levels in which the outcome never varies."
        )


def _other_scales(analysis: Analysis) -> str:
    words = link_words(model_attrs(analysis))
    assert words is not None
    return f"tidy(exponentiate=True) gives {words.ratio}s. effects() works on the outcome's scale."


def summarise_glm(analysis: Analysis, max_rows: int | None) -> Report:
    """Build the summary. No variance is exactly unbiased here, so it quotes no certificate."""
    request = analysis.request
    model = request.model
    assert isinstance(model, GLM)
    designs = [design for design in analysis.loose_designs if isinstance(design, GLMDesign)]
    most = max_rows or len(analysis.keys) * max(len(analysis.coefficients), 1)
    statuses = analysis.estimates(request.methods[:1], request.alpha, ["status", "df"])
    flagged = coefficient_findings(analysis, statuses)
    is_customary = request.methods[0] is request.assumes.method_table.customary
    body = describe_coefficients(analysis, most, flagged, with_ratios=not is_customary)
    verdict, other_warnings = with_warnings(
        status_verdict(analysis, flagged), [wording_of(analysis).autocorrelation_note()]
    )
    lines = [
        _estimate_and_scale(analysis, model),
        *filter(None, [_what_is_modelled(analysis, model, designs)]),
        rows_line(analysis),
        assumption(analysis),
        *_dispersion(analysis, model, designs),
        *other_warnings,
    ]
    notes = [*notes_on_errors(analysis, statuses, most), *body.notes]
    if separation := " ".join(_separation(model, designs, is_flagged=Status.SEPARATED in flagged)):
        notes.append(separation)
    return report_of(analysis, lines, body, [*notes, _other_scales(analysis)], verdict)

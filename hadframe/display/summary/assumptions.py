"""The line that says what a fit's errors assume."""

from hadframe.design.layout import absorbed_factor
from hadframe.display.text.report import shorten
from hadframe.display.wording import wording_of
from hadframe.fitting.analysis import Analysis


def _clustering_to_try(analysis: Analysis) -> str:
    """Name the keyword that would cluster by the largest absorbed factor."""
    program = analysis.program
    levels = analysis.layouts[0].levels
    largest = max(program.absorbed, key=lambda term: len(levels[absorbed_factor(term)]))
    cores = [program.expressions[factor].core for factor in largest.factors]
    name = ":".join(cores)
    plain = all(core in program.variables for core in cores)
    keyword = f"cluster={name!r}" if plain else "cluster="
    return f"If the rows of one {shorten(name)} may be correlated, give {keyword}."


def assumption(analysis: Analysis) -> str:
    """Say what the headline's errors assume, and that the fit is weighted."""
    request = analysis.request
    wording = wording_of(analysis)
    if request.methods[0].pools_residuals and wording.has_link:
        keyword = request.assumes.method_table.keyword
        ignored = f", and ignore {keyword}=" if keyword else ""
        line = f"The errors assume independent rows with the model's own variance{ignored}."
    elif request.methods[0].pools_residuals:
        line = f"The errors {wording.equal_variance_assumption}."
    else:
        line = f"The errors {wording.assumption()}."
    if request.assumes.weights:
        kind = "the sampling weights " if request.assumes.has_sampling_weights else ""
        line += f" The fit is weighted by {kind}{shorten(request.assumes.weights)}."
    if note := request.invalid_note(request.methods):
        line += f" {note}"
    if analysis.program.absorbed and wording.suggests_clustering:
        line += f" {_clustering_to_try(analysis)}"
    return line

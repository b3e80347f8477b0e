"""The line that says what a fit's errors assume."""

from hadframe.core.noise.rows.row_estimators import Pooled
from hadframe.design.layout import absorbed_factor
from hadframe.display.report import shorten
from hadframe.display.verdict import clusters_used, span
from hadframe.fitting.analysis import Analysis
from hadframe.results.glance import counts


def _noise(analysis: Analysis) -> str:
    assumes, known = analysis.request.assumes, not analysis.is_lazy
    estimator = analysis.request.methods[0].estimator
    if isinstance(estimator, Pooled) or estimator.name == "residual":
        ignored = "cluster" if assumes.cluster else "serial" if assumes.serial else None
        start = "assume independent rows of equal variance"
        return f"{start}, and ignore {ignored}=" if ignored else start
    if assumes.cluster:
        named = " and ".join(f"clusters of {shorten(name)}" for name in assumes.cluster)
        return f"allow any correlation within the {clusters_used(analysis) if known else named}"
    if assumes.serial:
        sizes = [counts(design)["n_periods"] for design in analysis.loose_designs]
        periods = f"the {span(sizes)} periods of " if known else ""
        return f"allow serial correlation along {periods}{shorten(assumes.serial)}"
    return "assume independent rows, each with its own variance"


def _clustering_to_try(analysis: Analysis) -> str:
    """Name the keyword that would cluster by the largest absorbed factor."""
    program, levels = analysis.program, analysis.layouts[0].levels
    term = max(program.absorbed, key=lambda one: len(levels[absorbed_factor(one)]))
    name = ":".join(program.expressions[factor].core for factor in term.factors)
    plain = all(program.expressions[factor].core in program.variables for factor in term.factors)
    keyword = f"cluster={name!r}" if plain else "cluster="
    return f"If the rows of one {shorten(name)} may be correlated, give {keyword}."


def assumption(analysis: Analysis) -> str:
    """Say what the headline's errors assume, and that the fit is weighted."""
    assumes, line = analysis.request.assumes, f"The errors {_noise(analysis)}."
    if assumes.weights:
        line += f" The fit is weighted by {shorten(assumes.weights)}."
    if analysis.program.absorbed and not (assumes.cluster or assumes.serial):
        line += f" {_clustering_to_try(analysis)}"
    return line

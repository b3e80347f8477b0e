"""What a model says of all the designs of a fit together."""

from hadframe.fitting.analysis import Analysis

DIFFERS = "differs by group"
"""What stands for a value on which the designs disagree."""


def values_by_attribute(analysis: Analysis) -> dict[str, list[str]]:
    """List the distinct values that the designs have for each of the model's attributes."""
    found: dict[str, dict[str, None]] = {}
    for design in analysis.loose_designs:
        for name, value in analysis.request.model.attrs(design).items():
            found.setdefault(name, {})[value] = None
    return {name: list(values) for name, values in found.items()}


def model_attrs(analysis: Analysis) -> dict[str, str]:
    """Return the model's attributes, such as its ``link`` and ``event``. Least squares has none."""
    found = values_by_attribute(analysis)
    return {name: values[0] if len(values) == 1 else DIFFERS for name, values in found.items()}

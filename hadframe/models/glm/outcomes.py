"""Taking an outcome as people have it, or saying why it cannot be fitted."""

import numpy as np

from hadframe.core.numerics.arrays import Array
from hadframe.data.table import name_rows
from hadframe.design.build import Design
from hadframe.errors import DataError, listing
from hadframe.models.glm.families import BINOMIAL, Family


def _name_values(design: Design, marked: Array) -> str:
    """Give the first few values that are marked, and their rows."""
    sample = design.sample
    values = np.unique(design.outcomes[0][marked])
    rows = name_rows(sample.index[sample.used][marked])
    return f"{listing((f'{value:g}' for value in values), len(values))} in {rows}"


def _from_labels(design: Design, name: str) -> tuple[Array, object]:
    """Code text or categories of two values. The later one is the event."""
    (codes,) = design.outcomes
    labels = design.outcome_labels
    assert labels is not None
    used = np.unique(codes).astype(np.intp)
    values = labels[used].tolist()
    if len(values) > 2:
        raise DataError(
            f"The outcome {name} has {len(values):,} values, {listing(map(repr, values))}, and "
            f"logit() takes two. Say which is the event, as in I({name} == {values[-1]!r}), or "
            "make the others missing."
        )
    if len(values) == 1:
        raise _constant(name, repr(values[0]))
    return (codes == used[1]).astype(float), values[1]


def _constant(name: str, value: str) -> DataError:
    return DataError(
        f"The outcome {name} is {value} on every row that is used, so there is nothing to explain. "
        "Check its coding, and which rows were dropped."
    )


def _require_proportions(design: Design, name: str, *, has_trials: bool) -> None:
    (outcome,) = design.outcomes
    is_other = (outcome < 0) | (outcome > 1) if has_trials else (outcome != 0) & (outcome != 1)
    if not is_other.any():
        return
    if np.all((outcome >= 0) & (outcome <= 1)):
        cure = "For proportions, give the numbers of trials as weights=, with no weights_type."
    else:
        cure = (
            f"Say which value is the event, as in I({name} == {outcome.max():g}). For a count of "
            "events, divide it by its trials and give those as weights=, or use poisson()."
        )
    allowed = "between 0 and 1" if has_trials else "0 or 1"
    raise DataError(
        f"logit() needs an outcome that is {allowed}, but {name} has "
        f"{_name_values(design, is_other)}. {cure}"
    )


def read_outcome(design: Design, family: Family, *, has_trials: bool) -> tuple[Array, object]:
    """Return the (n,) outcome, and the label of its event if it has labels.

    It ``has_trials`` if there are weights that could count them.
    """
    name = design.factors.program.outcomes[0].name
    if design.outcome_labels is not None:
        return _from_labels(design, name)
    (outcome,) = design.outcomes
    if family is BINOMIAL:
        _require_proportions(design, name, has_trials=has_trials)
    elif (outcome < 0).any():
        raise DataError(
            f"poisson() needs an outcome that is not negative, but {name} has "
            f"{_name_values(design, outcome < 0)}. Make any codes for gaps missing; or for an "
            "outcome of either sign, use ols()."
        )
    # The same count at unlike exposures is not the same rate.
    has_rates = design.sample.offset is not None and outcome[0] > 0
    if outcome.min() == outcome.max() and not has_rates:
        raise _constant(name, f"{outcome[0]:g}")
    return outcome, None

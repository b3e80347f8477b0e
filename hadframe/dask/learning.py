"""Learning centres and scales over all partitions, and refusing what cannot be learnt so."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hadframe.core.numerics.arrays import Array
from hadframe.data.table import Table
from hadframe.design.rows import Missing, incomplete, settle
from hadframe.errors import UnsupportedError
from hadframe.formula.evaluate import State, evaluate
from hadframe.formula.expression import Expression
from hadframe.formula.transforms import BUILT_IN, CENTRING, numbers_for

_FIXED_SPLINE = frozenset({"knots", "lower_bound", "upper_bound"})

_DEFAULTS: dict[str, dict[str, Any]] = {
    "center": {"center": True, "scale": False, "ddof": 1},
    "scale": {"center": True, "scale": True, "ddof": 1},
    "standardize": {"center": True, "rescale": True, "ddof": 0},
}


def not_partitionable(
    name: str, cause: str, cure: str = "Make it a column first"
) -> UnsupportedError:
    """Word the refusal of an expression that would mean something else on each partition."""
    return UnsupportedError(
        f"{name} {cause}, so it cannot be worked out exactly partition by partition. "
        f"{cure}, or fit ddf.compute()."
    )


def refuse_unlearnable(expression: Expression) -> None:
    """Refuse an expression that needs more of the whole data than a mean and a variance."""
    name = expression.name
    if expression.ordered:
        raise not_partitionable(name, "depends on the order of the rows")
    if expression.nested_state:
        raise not_partitionable(name, "nests transforms that learn from the data")
    for call, given in expression.stateful:
        if call == "poly" and not ("raw" in given or "2" in given):
            raise not_partitionable(name, "learns its polynomials from the data", "Add raw=True")
        if call in ("bs", "cr", "cs", "cc") and (
            not given >= _FIXED_SPLINE or "constraints" in given
        ):
            cure = "Give knots=, lower_bound= and upper_bound=, and no constraints="
            raise not_partitionable(name, "takes its knots from the data", cure)
        if call == "elapsed" and not given & {"origin", "2"}:
            raise not_partitionable(name, "counts from the first time", "Add origin='2000-01-01'")
        if call.endswith("()"):
            raise not_partitionable(name, "learns from the data")


def learns(expression: Expression) -> bool:
    """Say whether an expression centres or scales."""
    return any(call.name in CENTRING for call in expression.stateful)


@dataclass(frozen=True)
class Moments:
    """What one call of a transform needs of its argument, and the options of the call."""

    count: int
    mean: Array
    squares: Array
    options: list[Any]

    def __add__(self, other: Moments) -> Moments:
        """Pool two partitions. Their squares about the mean are S₁ + S₂ + (m₂ − m₁)² n₁n₂/n."""
        count = self.count + other.count
        gap = other.mean - self.mean
        share = other.count / count
        squares = self.squares + other.squares + gap**2 * self.count * share
        return Moments(count, self.mean + gap * share, squares, self.options)

    def state(self) -> dict[str, Any]:
        """Return what formulaic's ``scale`` would have learnt from all the rows."""
        centre, scale, ddof = self.options
        if centre is True:
            centre = self.mean
        elif centre is False:
            centre = None
        else:
            centre = np.array(centre)
        if scale is True:
            gap = self.mean if centre is None else self.mean - centre
            with np.errstate(all="ignore"):
                scale = np.sqrt((self.squares + self.count * gap**2) / (self.count - ddof))
        return {
            "ddof": ddof,
            "center": centre,
            "scale": None if scale is False else np.array(scale),
        }


def _recorder(name: str) -> Callable[..., Array]:
    def record(data: Any, *args: Any, _state: dict[str, Any], **kwargs: Any) -> Array:
        options = _DEFAULTS[name] | dict(zip(_DEFAULTS[name], args, strict=False)) | kwargs
        argument = numbers_for(name, data)
        if not _state:
            _state.update(argument=argument, options=list(options.values()))
        return argument

    return record


AllMoments = dict[tuple[int, int], Moments]
"""The moments for each call, by the number of its expression and its own number there."""


def learn(
    table: Table, expressions: Sequence[Expression], names: Mapping[str, Any], missing: Missing
) -> tuple[int, AllMoments]:
    """Return the number of one partition's usable rows, and their moments."""
    others = [one for one in expressions if not learns(one)]
    settled = settle(table, others, names, missing, incomplete(table, expressions, missing))
    rows = settled.positions(table)
    recording = BUILT_IN | {name: _recorder(name) for name in CENTRING}
    calls = {}
    usable = np.ones(len(rows), bool)
    for place, expression in enumerate(expressions):
        state: State = {}
        if learns(expression) and len(rows):
            evaluate(expression, table, rows, names, state, recording)
        for slot, call in state.items():
            if "argument" in call:
                usable &= np.isfinite(call["argument"].reshape(len(rows), -1)).all(axis=1)
                calls[place, slot] = call
    if not usable.any():
        return 0, {}
    learnt = {}
    for key, call in calls.items():
        values = call["argument"][usable]
        mean = values.mean(axis=0)
        squares = ((values - mean) ** 2).sum(axis=0)
        learnt[key] = Moments(len(values), mean, squares, call["options"])
    return int(usable.sum()), learnt


def pool(parts: Sequence[AllMoments], count: int) -> list[State]:
    """Return the states of ``count`` expressions, from the moments of all partitions."""
    totals: AllMoments = {}
    for part in parts:
        for key, moments in part.items():
            totals[key] = totals[key] + moments if key in totals else moments
    states: list[State] = [{} for _ in range(count)]
    for (place, slot), moments in totals.items():
        states[place][slot] = moments.state()
    return states

"""Checking the arguments that users give."""

import numbers
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from hadframe.core.inference import Settings
from hadframe.core.methods import METHODS, Method, find_method, find_methods
from hadframe.core.model import SolverName
from hadframe.design.rows import Missing
from hadframe.errors import HadframeError, LimitError, listing
from hadframe.progress import showing
from hadframe.threads import keeping_warning_filters

T = TypeVar("T")


@dataclass(frozen=True)
class Request(Settings):
    """The user's choices, checked. ``methods`` is empty where only the design is wanted."""

    methods: tuple[Method, ...]
    solver: SolverName
    missing: Missing
    progress: bool | None

    def own_methods(self, names: str | Iterable[str] | None) -> tuple[Method, ...]:
        """Return the methods named, or else the fit's own."""
        return self.methods if names is None else find_methods(names)

    def own_method(self, name: str | None) -> Method:
        """Return the method named, or else the headline."""
        return self.methods[0] if name is None else find_method(name)

    def own_alpha(self, alpha: object) -> float:
        """Return the level given, or else the fit's own."""
        return self.alpha if alpha is None else read_alpha(alpha)

    @contextmanager
    def working(self) -> Iterator[None]:
        """Show progress as asked, keep the warning filters, and word a failure to allocate."""
        try:
            with showing(self.progress), keeping_warning_filters():
                yield
        except MemoryError as error:
            raise LimitError(
                f"This process has too little memory for the fit. {error} Use fewer rows or terms, "
                "or a Dask DataFrame. hadframe.set_options(memory_limit=...) refuses sooner."
            ) from None


def read_alpha(alpha: object) -> float:
    """Return a level of significance."""
    if not isinstance(alpha, numbers.Real) or not 0 < float(alpha) < 1:
        raise HadframeError(
            f"alpha must be between 0 and 1, not {alpha!r}. Use 0.05 for 95% intervals."
        )
    return float(alpha)


def read_fallback(name: str | None) -> Method | None:
    """Return a stand-in that cannot itself fail."""
    if name is None:
        return None
    allowed = [one for one in METHODS.values() if not one.may_be_negative and not one.resamples]
    method = find_method(name)
    if method not in allowed:
        raise HadframeError(
            f"{method.name} cannot be the fallback, which must always give a variance. "
            f"Use None, or one of {listing(one.name for one in allowed)}."
        )
    return method


def read_choice(name: str, value: T, choices: tuple[Any, ...]) -> T:
    """Return one of a few allowed values."""
    if not (value is None or isinstance(value, str | bool)) or value not in choices:
        raise HadframeError(f"{name} must be one of {listing(map(repr, choices))}, not {value!r}.")
    return value


def read_count(name: str, value: object, least: int) -> int:
    """Return a whole number."""
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < least:
        raise HadframeError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def read_seed(rng: Any) -> int:
    """Draw the one seed that makes later work repeatable."""
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError):
        raise HadframeError(
            f"rng must be None, a whole number or a NumPy Generator, not {rng!r}."
        ) from None

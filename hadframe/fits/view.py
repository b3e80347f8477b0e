"""The base of the objects that users hold."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Any, TypeVar, cast

from hadframe.display.text.report import Report
from hadframe.fitting.analysis import Analysis
from hadframe.utils.spellings import no_attribute, spelled

F = TypeVar("F", bound=Callable[..., Any])


def in_fit_context(method: F) -> F:
    """Run a method of a view inside ``Request.fit_context``, with its keywords checked."""

    @wraps(method)
    def run(self: "View", *args: Any, **options: Any) -> Any:
        with self._analysis.request.fit_context():
            return method(self, *args, **options)

    return spelled(cast(F, run))


class View(ABC):
    """An immutable view of an analysis, which prints as its summary."""

    __slots__ = ("_analysis",)
    _analysis: Analysis

    def __init__(self, analysis: Analysis) -> None:
        object.__setattr__(self, "_analysis", analysis)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A {type(self).__name__} cannot be changed. Make another instead.")

    if not TYPE_CHECKING:  # or else every name would pass the type checker

        def __getattr__(self, name: str) -> Any:
            if name.startswith("_") or hasattr(type(self), name):
                return object.__getattribute__(self, name)
            raise no_attribute(self, name)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._analysis,)

    @abstractmethod
    def summary(self) -> Report:
        """Return what is shown."""

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

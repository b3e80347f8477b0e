"""The base of the objects that users hold."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Any, TypeVar, cast

from hadframe.display.text.report import Report
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.model import Request
from hadframe.utils.spellings import no_attribute, spelled

F = TypeVar("F", bound=Callable[..., Any])


def in_fit_context(method: F) -> F:
    """Run a method of a view inside ``Request.fit_context``, with its keywords checked."""

    @wraps(method)
    def run(self: "Shown", *args: Any, **options: Any) -> Any:
        with self._request.fit_context():
            return method(self, *args, **options)

    return spelled(cast(F, run))


class Shown(ABC):
    """An immutable result, which prints as its summary."""

    __slots__ = ()

    @property
    @abstractmethod
    def _request(self) -> Request:
        """The user's choices."""

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A {type(self).__name__} cannot be changed. Make another instead.")

    if not TYPE_CHECKING:  # or else every name would pass the type checker

        def __getattr__(self, name: str) -> Any:
            if name.startswith("_") or hasattr(type(self), name):
                return object.__getattribute__(self, name)
            raise no_attribute(self, name)

    @abstractmethod
    def summary(self) -> Report:
        """Return what is shown."""

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


class View(Shown):
    """A view of an analysis."""

    __slots__ = ("_analysis",)
    _analysis: Analysis

    def __init__(self, analysis: Analysis) -> None:
        object.__setattr__(self, "_analysis", analysis)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._analysis,)

    @property
    def _request(self) -> Request:
        return self._analysis.request

"""Work that is done on first use, and kept."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

T = TypeVar("T")


class lazy(cached_property[T]):  # noqa: N801 - a decorator
    """``cached_property`` without the lock that Python 3.11 shares among all instances."""

    if not TYPE_CHECKING:

        def __get__(self, instance, owner=None):
            if instance is None:
                return self
            value = vars(instance)[self.attrname] = self.func(instance)
            return value


class Memo(dict[Hashable, Any]):
    """Results by key, for work that can be done again. It pickles as empty."""

    def __call__(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Return the result under this key, computing it if there is none yet."""
        value: T = self[key] if key in self else self.setdefault(key, compute())
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, ()

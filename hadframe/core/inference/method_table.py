"""The methods that suit one kind of noise, and how their names are looked up."""

from __future__ import annotations

import copyreg
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from hadframe.core.covariance.protocol import Noise
from hadframe.core.intervals.method import Method
from hadframe.core.noise.groupings import Groupings
from hadframe.core.projection.needs import Need
from hadframe.core.regression.factored import FactoredDesign
from hadframe.errors import HadframeError, UnsupportedError, nearest
from hadframe.utils.spellings import meant_method

TABLES: dict[str, MethodTable] = {}
"""Each table by what it ``suits``. It enters itself when it is made."""

_PAPER_NAMES = {"white": "hc0", "mw": "hc2", "jackknife": "hc3"}


class MethodTable:
    """The methods for one kind of noise.

    Attributes
    ----------
    suits
        The name of that kind in a sentence.
    build
        Makes the noise of one design.
    keyword, n_columns, asked_by
        The argument of ``ols`` that asks for it, if any; how many columns that names; and the same
        in a sentence.
    defaults, fallback, customary
        The methods of a plain call, their fallback, and the one that other packages report.
    of_noise
        The table of ``ols`` for the same noise. That is this one, unless it is another model's.
    """

    function = "ols"
    only_with: str | None = None
    """The function that takes this table, and what its own methods need, for messages."""

    def __init__(
        self,
        noise: type[Noise],
        methods: Iterable[Method],
        *,
        suits: str,
        build: Callable[[FactoredDesign, Groupings], Noise],
        keyword: str | None,
        n_columns: int,
        asked_by: str,
        defaults: str,
        fallback: str | None,
        customary: str,
        aliases: Mapping[str, str],
    ) -> None:
        self.noise = noise
        self.methods = {method.name: method for method in methods}
        self.suits = suits
        self.build = build
        self.keyword = keyword
        self.n_columns = n_columns
        self.asked_by = asked_by
        self.defaults = tuple(self.methods[name] for name in defaults.split())
        self.fallback = None if fallback is None else self.methods[fallback]
        self.customary = self.methods[customary]
        self.of_noise = self
        self.aliases = {old: new for old, new in aliases.items() if new in self.methods}
        parts = {part for method in self.methods.values() for part in method.estimator.parts}
        assert len({part.name for part in parts}) == len(parts), "Two estimators share a name."
        TABLES[suits] = self

    def __reduce__(self) -> tuple[Any, ...]:
        return _known_table, (self.suits,)

    @property
    def advised(self) -> str:
        """The name of the method to offer in place of one that is refused."""
        return "hadamard-wilson" if "hadamard-wilson" in self.methods else self.defaults[0].name

    @property
    def hadamard_needs(self) -> Need:
        """What a design must offer for this kind's Hadamard estimator, if it has one."""
        return Need.NOTHING if self.noise.unbiased is None else self.noise.unbiased.needs

    @property
    def offered(self) -> list[Method]:
        """Its methods, but for those that would ignore its keyword."""
        methods = self.methods.values()
        return [method for method in methods if not (self.keyword and method.pools_residuals)]

    def _look_up(self, key: str) -> Method | None:
        return self.methods.get(self.aliases.get(key, key))

    def find(self, name: object) -> Method:
        """Look a method up by any of its names, in any letter case."""
        key = _key(name)
        if method := self._look_up(key):
            return method
        is_of_another = any(key in method_table.methods for method_table in TABLES.values())
        raise (UnsupportedError if is_of_another else HadframeError)(self._refusal(name, key))

    def find_all(self, names: str | Iterable[str]) -> tuple[Method, ...]:
        """Look up one name or several, dropping repeats."""
        methods = tuple(dict.fromkeys(map(self.find, _listed(names))))
        if not methods:
            raise HadframeError(
                f"methods is empty. Name at least one, such as {self.defaults[0].name!r}."
            )
        return methods

    def find_preferred(self, keys: Sequence[str]) -> tuple[Method, ...]:
        """Return the methods that it offers of some ``known_names``; none if it lacks the first.

        So a method that was listed only for comparison never becomes the headline.
        """
        methods, offered = [self._look_up(key) for key in keys], self.offered
        if not methods or methods[0] not in offered:
            return ()
        return tuple(dict.fromkeys(method for method in methods if method and method in offered))

    def _refusal(self, name: object, key: str) -> str:
        """Say why a name cannot be used. Never offer a method that ignores the keyword given."""
        owner = next(
            (method_table for method_table in TABLES.values() if key in method_table.methods), None
        )
        if owner is not None and owner.only_with not in (None, self.only_with):
            return f"The method {key!r} needs {owner.only_with}."
        keyword, meant = meant_method(key)
        if keyword is not None and keyword != self.keyword:
            needed = owner.asked_by if owner else f"{keyword}="
            instead = f" in place of {self.keyword}=" if self.keyword else ""
            column = "firm" if keyword == "cluster" else "year"
            is_modelled = owner is not None and owner.methods[key].estimator.parameters
            otherwise = f" For {self.suits}, use {self.advised!r}." if is_modelled else ""
            return (
                f"The method {name!r} needs {needed}{instead}, "
                f"as in {self.function}(..., {keyword}={column!r}, "
                f"methods={key if owner else meant!r}).{otherwise}"
            )
        offered = [method.name for method in self.offered]
        choices = f"The methods for {self.suits} are {', '.join(offered)}."
        if owner is not None:
            return f"The method {key!r} does not allow for {self.suits}. {choices}"
        meant = self.aliases.get(meant or "", meant)
        if meant in self.methods:
            advice = f"Unknown method {name!r}. Write {meant!r}."
            return f"{advice} {choices}" if self.keyword else advice
        known = offered if self.keyword else [*offered, *_PAPER_NAMES]
        return f"Unknown method {name!r}. {nearest(name, known)}"


def _key(name: object) -> str:
    """Spell a name as the tables do."""
    key = name.strip().lower() if isinstance(name, str) else ""
    return _PAPER_NAMES.get(key, key)


def _listed(names: str | Iterable[str]) -> list[str]:
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]


def known_names(names: str | Iterable[str]) -> tuple[str, ...]:
    """Spell one name or several as the tables do, and refuse any that no table has."""
    listed = _listed(names)
    if not listed:
        raise HadframeError("methods is empty. Name at least one, or give None for the defaults.")
    known = list(dict.fromkeys(name for table in TABLES.values() for name in table.methods))
    for name in listed:
        if _key(name) not in known:
            _, meant = meant_method(_key(name))
            advice = f"Write {meant!r}." if meant in known else nearest(name, known)
            raise HadframeError(f"Unknown method {name!r}. {advice}")
    return tuple(map(_key, listed))


def _find_again(method: Method) -> tuple[Any, ...]:
    """Pickle a method as its place in a table, since methods are told apart by identity."""
    table = next(table for table in TABLES.values() if method in table.methods.values())
    return MethodTable.find, (table, method.name)


copyreg.pickle(Method, _find_again)


def _known_table(suits: str) -> MethodTable:
    return TABLES[suits]

"""A factor's code, bound to its columns, and what its syntax shows of how it uses the rows."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self


class StatefulCall(NamedTuple):
    """A call of a transform that learns. The ``name`` of one of the caller's ends in ``()``.

    ``given`` holds the keywords of its options, and the positions of the others as text.
    """

    name: str
    given: frozenset[str]


@dataclass
class Expression:
    """A factor, ready to evaluate on any rows.

    Attributes
    ----------
    code
        Its source with every name replaced, or None for a plain variable. ``_v0`` is the first of
        ``variables`` as a Series, ``_n0`` the same in its own precision, and ``_r0`` the same as a
        ``Variable``. ``_b_log`` is a built-in function, ``_u_f`` a name of the caller's, and
        ``_state(0)`` what a transform has learnt.
    core
        Its name without any ``C()``, ``I()`` or ``Q()`` round it, and so without its coding.
    arithmetic
        The variables that are operands of arithmetic.
    stateful
        The calls of transforms that learn from the data.
    tolerated
        The variables that go through a lag or a filler of gaps, and so may be missing.
    rowwise
        Whether its syntax proves that, once its transforms have learnt, each row's value depends
        on that row alone. If not, it may or may not.
    ordered, ungrouped
        Whether it looks at neighbouring rows; and whether it does so with no regard to groups.
    needs_whole
        Whether it must see a whole column: an object of the caller's, or times to find the first.
    calls_user
        Whether it calls a function of the caller's.
    indicators
        Whether it is the factor of an ``i()``.
    may_pool
        If so, whether ``ref=`` may name several levels.
    multipliers
        If so, the variables of the other factors in its terms.
    switches
        The plain variables that multiply it wherever its own variables are used, as ``post`` does
        in ``post:C(cohort)``. Where one of them is zero, its value does not matter.
    blind
        Whether to put NaN for each number made of a whole column, to see whether it matters.
    strict
        Whether to refuse a comparison that cannot work, as of text with numbers, and not to warn.
    """

    name: str
    core: str
    code: str | None = None
    variables: list[str] = field(default_factory=list)
    arithmetic: set[str] = field(default_factory=set)
    stateful: list[StatefulCall] = field(default_factory=list)
    tolerated: set[str] = field(default_factory=set)
    rowwise: bool = True
    ordered: bool = False
    ungrouped: bool = False
    needs_whole: bool = False
    calls_user: bool = False
    nested_state: bool = False
    indicators: bool = False
    may_pool: bool = False
    multipliers: set[str] = field(default_factory=set)
    switches: frozenset[str] = frozenset()
    blind: bool = False
    strict: bool = False

    @property
    def sees_all(self) -> bool:
        """Whether it must be evaluated before any row is dropped."""
        return self.ordered or self.needs_whole or bool(self.tolerated)

    @property
    def required(self) -> list[str]:
        """The variables that a row must have."""
        return [name for name in self.variables if name not in self.tolerated]

    def as_ordered(self) -> Self:
        """Return it as a lag is treated, once it has been found to depend on the order."""
        return replace(self, ordered=True, tolerated=set(self.variables))

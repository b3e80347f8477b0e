"""What the rest of the core asks of a solver."""

from collections.abc import Callable
from typing import Protocol, runtime_checkable

from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.block import Rows
from hadframe.core.projection.targets import Targets

Contract = Callable[[Array, Array], Array]
"""Takes inner products of two (m, rows) arrays: ``dots`` gives (m,), and ``inner`` (m, m)."""

Weigh = Callable[[Rows], Array]
"""Takes m vectors to their (m, q) inner products with the q weights in question."""


Bracket = Callable[[Targets], tuple[Array, Array]]
"""Gives a lower and an upper bound on the form of each target."""


class Form(Protocol):
    """A quadratic form in s: half the variance of a variance estimate, at unit noise."""

    def cost(self, count: int) -> float:
        """Return the operations that ``exact`` takes for this many weights."""

    def exact(self, weights: Rows, count: int) -> Array:
        """Return the value for each of ``count`` weights."""

    def apply(self, values: Rows, count: int) -> Rows:
        """Multiply ``count`` vectors by the matrix of the form."""


@runtime_checkable
class BracketedForm(Form, Protocol):
    """A form with an exact term for the rows of high leverage, and cheap bounds for the rest."""

    def edge(self, weigh: Weigh) -> Array | float:
        """Return the term of the high-leverage rows."""

    def bounds(self, weights: Rows, contract: Contract) -> tuple[Array, Array]:
        """Return a lower and an upper bound on the bulk's term, in a single pass."""

    def ceiling(self, complement: Array) -> Array:
        """Return the diagonal of a matrix above the form's, where every leverage is low."""

    def local(self) -> Bracket | None:
        """Return bounds on the bulk's term for targets mostly in a few groups, if there are any."""


class Solver(Form, Protocol):
    """Solves T σ = b by ``apply``. Its form is s'T⁺s."""

    @property
    def singular(self) -> bool:
        """Whether T is singular."""

    @property
    def nullity(self) -> int:
        """The dimension of the null space of T."""

    @property
    def probes(self) -> Rows | None:
        """Two probes of the null space (see ``phases``), without the rows fitted exactly."""

"""What the rest of the core asks of a solver, and of the form behind some degrees of freedom.

A target with the influence vector g has the weights s = g∘g. Under equal noise its estimated
variance has (Σs)² / s'A s degrees of freedom, where the n×n matrix A depends on the method:

==============  =====================================
``hadamard-t``  A = T⁺
``hc2-bm``      A = diag(1 − h)⁻¹ T diag(1 − h)⁻¹
``hc3-t``       A = diag(1 − h)⁻² T diag(1 − h)⁻²
==============  =====================================

We call s'A s the *form*. See "The analytic methods" and "Degrees of freedom" in docs/methods.md.
"""

from collections.abc import Callable
from typing import Protocol, runtime_checkable

from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.block import Rows
from hadframe.core.projection.targets import Targets

Contract = Callable[[Array, Array], Array]
"""Takes inner products of two (m, rows) arrays: ``dots`` gives (m,), and ``inner`` (m, m)."""

Weigh = Callable[[Rows], Array]
"""Takes m vectors to their (m, q) inner products with the weights s of q targets.

It stands for the weights where they are too many to be written out.
"""

FormBounds = Callable[[Targets], tuple[Array, Array]]
"""Gives a lower and an upper bound on the form of each of q targets, both (q,)."""


class Form(Protocol):
    """The quadratic form s'A s: half the variance of a variance estimate, at unit noise."""

    def cost(self, count: int) -> float:
        """Estimate the floating-point operations that ``exact`` takes for ``count`` vectors.

        Callers use it to choose between ``exact`` and bounds, and to refuse work past the limit.
        """

    def exact(self, weights: Rows, count: int) -> Array:
        """Return s'A s for each vector s of the (count, n) ``weights``, as (count,).

        ``count`` is given because ``weights`` may be a function, which has no length.
        """

    def apply(self, values: Rows, count: int) -> Rows:
        """Return A v for each vector v of the (count, n) ``values``, as (count, n)."""


@runtime_checkable
class BoundedForm(Form, Protocol):
    """A form that can be bounded for far less than it costs to work out.

    It is the sum of two terms. That of the high-leverage part, the few rows of high leverage, is
    exact. That of the low-leverage part, all the other rows, is bounded by ``bounds`` or by
    ``local``. So high-leverage part + lower ≤ s'A s ≤ high-leverage part + upper.
    """

    def high_leverage(self, weigh: Weigh) -> Array | float:
        """Return the exact term of the high part for q targets: (q,), or 0.0 if there is none."""

    def bounds(self, weights: Rows, contract: Contract) -> tuple[Array, Array]:
        """Return a lower and an upper bound on the low part's term, in one pass over the rows.

        Each is a form itself, contracted with the (m, n) ``weights``. With ``dots`` it is (m,),
        the bound for each vector. With ``inner`` it is an (m, m) Gram matrix, from which follows
        the bound for any combination of the vectors.
        """

    def ceiling(self, complement: Array) -> Array:
        """Return c with A ⪯ diag(c), on rows whose 1 − h is ``complement``; both are (rows,).

        It is the loosest and cheapest bound, and holds only if every leverage is under ½.
        """

    def local(self) -> FormBounds | None:
        """Prepare bounds on the low part's term for targets that lie mostly in a few groups each.

        The effects of an absorbed factor are such targets. Bounding all G of them takes time
        linear in n + G, where ``bounds`` takes n G. Return None if the form has no such bounds.
        """


class Solver(Form, Protocol):
    """The form with A = T⁺, so that ``apply`` solves T σ = b and ``exact`` gives s'T⁺s.

    Any generalised inverse may stand for T⁺: all agree on the targets that are identified.
    """

    @property
    def singular(self) -> bool:
        """Whether T is singular. This can be known where ``nullity`` cannot."""

    @property
    def nullity(self) -> int:
        """The dimension of the null space of T, to which each row fitted exactly adds one."""

    @property
    def probes(self) -> Rows | None:
        """Two generic vectors in the null space of T, (2, n): see ``semidefinite.phases``.

        Weights s that are orthogonal to both are taken to be orthogonal to the null space. The
        probes leave out the rows fitted exactly, and are None if those make up all of it.
        """

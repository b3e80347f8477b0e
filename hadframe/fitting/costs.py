"""Refusing, from a design's size alone, the work that would be refused after it."""

from hadframe.core.methods import ROWS
from hadframe.core.noise.direct import require_direct_memory
from hadframe.fitting.arguments import Request


def refuse_hopeless(request: Request, nobs: int, width: int, reported: int) -> None:
    """Refuse a design of this many rows, built columns and coefficients before it is factored."""
    if request.solver == "dense" and request.assumes.family is ROWS:
        require_direct_memory(nobs)

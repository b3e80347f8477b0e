"""Keeping numbers exact, so that two labels never merge by passing through a double."""

from decimal import Decimal
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from hadframe.core.numerics.arrays import Array

EVERY_INTEGER = 2**53
"""A double holds every integer under this, and only some of those past it."""


def as_doubles(numbers: Array) -> Array:
    """Convert numbers held as objects. An integer past the largest double becomes infinite."""
    try:
        return numbers.astype(np.float64)
    except OverflowError:
        return np.array([float(Decimal(one) if isinstance(one, int) else one) for one in numbers])


def exact_numbers(numbers: Array, doubles: Array, inferred: str) -> Array | None:
    """Return numbers held as objects with all their digits; None if the doubles serve."""
    if inferred == "integer" and numbers.min() >= -(2**63) and numbers.max() < 2**63:
        return numbers.astype(np.int64)
    if inferred in ("floating", "boolean"):
        return None
    pairs = list(zip(numbers, doubles.tolist(), strict=True))
    if not any(_loses_digits(number, double) for number, double in pairs):
        return None
    return np.array([plainest(number, double) for number, double in pairs], object)


def _loses_digits(number: Any, double: float) -> bool:
    if isinstance(number, Decimal) and number.is_finite():
        # Decimal('0.1') is not the double 0.1, but is what that prints as.
        return abs(double) >= EVERY_INTEGER or number not in (Decimal(repr(double)), double)
    return isinstance(number, Integral) and abs(double) >= EVERY_INTEGER


def plainest(number: Any, double: float) -> Any:
    """Return a number as an integer if it is whole, and else as a double if that loses nothing."""
    if _loses_digits(number, double):
        return int(number) if number == int(number) else number
    return int(double) if double.is_integer() else double


def narrow_dtype(dtype: Any) -> Any:
    """Return the NumPy dtype of floats narrower than a double, and None for any other."""
    dtype = getattr(dtype, "numpy_dtype", dtype)
    return dtype if dtype.kind == "f" and dtype.itemsize < 8 else None


def as_typed(values: Array) -> Array:
    """Return narrow floats as the doubles nearest to their shortest decimal form."""
    return values.astype(str).astype(np.float64)


def code_exactly(values: Array, missing: Array | None) -> tuple[Array, Array]:
    """Return the codes, with −1 where missing, and the sorted labels of exact numbers."""
    present = values if missing is None else values[~missing]
    if (
        len(present)
        and values.dtype.kind == "i"
        and int(present.max()) - int(present.min()) < 4 * len(present)
    ):
        offsets = present.astype(np.intp) - int(present.min())
        used = np.bincount(offsets) > 0
        codes = (np.cumsum(used) - 1)[offsets]
        labels = np.flatnonzero(used) + int(present.min())
    else:
        codes, labels = pd.factorize(present, sort=True)
    if missing is None:
        return codes, labels
    all_codes = np.full(len(values), -1)
    all_codes[~missing] = codes
    return all_codes, labels

"""A confidence set as the values of one coefficient that a test does not reject."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hadframe.core.intervals.status import Status
from hadframe.core.numerics.arrays import Array


class Interval(NamedTuple):
    """One piece of a set. Its ends may be infinite."""

    low: float
    high: float


class Tested(NamedTuple):
    """The tests of some values of β. The statistic has the sign of the estimate less the value."""

    statistic: Array
    df: Array
    p_value: Array


class Inversion(ABC):
    """A test of any value of the coefficient of one instrumented column, for one outcome.

    Attributes
    ----------
    std_error
        None if the test has no error of its own.
    status
        What holds at any level. With ``has_test`` false, there are no p-values and no set.
    """

    estimate: float
    std_error: float | None
    status: Status
    has_test: bool

    @abstractmethod
    def test(self, values: Array) -> Tested:
        """Test each of some values."""

    @abstractmethod
    def pieces(self, alpha: float) -> list[Interval]:
        """Return the values whose p-value is at least ``alpha``, in rising order."""

    def status_of(self, pieces: list[Interval]) -> Status:
        """Return the status of such a set."""
        if not self.has_test:
            return self.status
        if not pieces:
            return Status.REJECTED
        return self.status if np.isfinite(pieces).all() else Status.WEAK


def union(intervals: Iterable[Interval]) -> list[Interval]:
    """Join the intervals that overlap, and sort them."""
    pieces: list[Interval] = []
    for interval in sorted(intervals):
        if pieces and interval.low <= pieces[-1].high:
            pieces[-1] = Interval(pieces[-1].low, max(pieces[-1].high, interval.high))
        else:
            pieces.append(interval)
    return pieces


def where_not_positive(constant: float, linear: float, square: float) -> list[Interval]:
    """Solve constant + linear x + square x² ≤ 0."""
    everything = [Interval(-np.inf, np.inf)]
    if square == 0:
        if linear == 0:
            return everything if constant <= 0 else []
        root = -constant / linear
        return [Interval(-np.inf, root) if linear > 0 else Interval(root, np.inf)]
    largest = max(abs(constant), abs(linear), abs(square))  # or their products could overflow
    constant, linear, square = constant / largest, linear / largest, square / largest
    discriminant = linear**2 - 4 * square * constant
    if discriminant <= 0:
        return everything if square < 0 else []
    # The larger root has no cancellation, and the product of the roots gives the other.
    larger = -(linear + np.copysign(np.sqrt(discriminant), linear)) / (2 * square)
    low, high = sorted([float(larger), float(constant / (square * larger))])
    if square > 0:
        return [Interval(low, high)]
    return [Interval(-np.inf, low), Interval(high, np.inf)]

"""Searching the directions of a plane for those that a test does not reject.

A test of a − r b is a test of a direction, which we give by an angle θ between ±π/2, where
r = centre + scale · tan θ. The two ends are the same direction, and stand for r = ±∞. The
Anderson–Rubin set and the interval of a ratio are both found so. N tests are searched at once.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array

PValues = Callable[[Array, Array], Array]
"""Takes the numbers of R tests, (R,), and some angles for each, (R, K), to their p-values."""

_SAMPLED_ANGLES = 257
"""Angles at which the slow change of the df is followed."""

_PARTS = np.linspace(0, 1, 9)
"""Each step of a search cuts an interval at these shares of its length."""

_STEPS_TO_A_TURN = 12
"""Each step keeps a quarter of the interval, so these find a turn to 10⁻⁹, and its height fully."""


def spaced_angles(degree: int) -> Array:
    """Return the degree + 1 angles that determine a form best."""
    return np.arange(degree + 1) * np.pi / (degree + 1)


def monomials(angles: Array, degree: int) -> Array:
    """Return cos θ^(degree − j) sin θ^j, with j along a new last axis. A *form* is their sum."""
    cosine, sine = np.cos(angles), np.sin(angles)
    terms = [np.ones_like(cosine)]
    for _ in range(degree):  # products are several times faster than powers
        terms = [*(term * cosine for term in terms), terms[-1] * sine]
    return np.stack(terms, axis=-1)


class Pieces(NamedTuple):
    """The stretches that are not rejected: the number of the test, and the two angles, of each."""

    test: Array
    low: Array
    high: Array


def _cut(low: Array, high: Array) -> Array:
    return np.asarray(low[:, None] * (1 - _PARTS) + high[:, None] * _PARTS)


def _turns(p_values: PValues, angles: Array, excess: Array, alpha: float) -> tuple[Array, Array]:
    """Find where a p-value turns back without having passed alpha at any of the (N, K) angles.

    ``excess`` is each p-value less alpha. Return the numbers of the tests, and the very turns.
    """
    # Each end has a neighbour beyond the other.
    around = np.hstack([angles[:, -2:-1] - np.pi, angles, angles[:, 1:2] + np.pi])
    before = np.hstack([excess[:, -2:-1], excess[:, :-1]])
    after = np.hstack([excess[:, 1:], excess[:, 1:2]])
    sides = np.sign(excess)
    tests, places = np.nonzero((sides * (before - excess) > 0) & (sides * (after - excess) > 0))
    side, turns = sides[tests, places, None], angles[tests, places]
    low, high = around[tests, places], around[tests, places + 2]
    each = np.arange(len(tests))
    for _ in range(_STEPS_TO_A_TURN if len(tests) else 0):
        tried = _cut(low, high)
        distance = np.nan_to_num(side * (p_values(tests, tried) - alpha), nan=np.inf)
        best = 1 + distance[:, 1:-1].argmin(axis=1)
        low, turns, high = tried[each, best - 1], tried[each, best], tried[each, best + 1]
    return tests, (turns + np.pi / 2) % np.pi - np.pi / 2


def _boundaries(
    p_values: PValues, tests: Array, inside: Array, outside: Array, alpha: float, least: float
) -> Array:
    """Find the last angle that is accepted, from each one ``inside`` towards one ``outside``."""
    inside, outside = inside.copy(), outside.copy()
    while True:
        resolution = np.maximum(len(_PARTS) * tolerances.EPSILON * np.abs(inside), least)
        (wide,) = np.nonzero(np.abs(outside - inside) > resolution)
        if not len(wide):
            return inside
        tried = _cut(inside[wide], outside[wide])
        is_accepted = p_values(tests[wide], tried[:, 1:-1]) >= alpha
        n_accepted = np.cumprod(is_accepted, axis=1).sum(axis=1)
        each = np.arange(len(wide))
        inside[wide], outside[wide] = tried[each, n_accepted], tried[each, n_accepted + 1]


def accepted_pieces(p_values: PValues, known: Array, alpha: float, least: float) -> Pieces:
    """Return the stretches whose p-value is at least alpha, in rising order for each test.

    Parameters
    ----------
    known : (N, J)
        Angles that no even spacing would find, such as that of the estimate in a narrow trough.
    least
        The ends are found to rounding, or to this if they are so near zero.
    """
    numbers = np.arange(len(known))
    evenly = np.tile(np.linspace(-np.pi / 2, np.pi / 2, _SAMPLED_ANGLES), (len(known), 1))
    sampled = np.sort(np.hstack([evenly, known]), axis=1)
    excess = p_values(numbers, sampled) - alpha
    of_turns, turns = _turns(p_values, sampled, excess, alpha)
    at_turns = p_values(of_turns, turns[:, None]) - alpha if len(turns) else np.empty(0)

    # Between any two of all these angles, a p-value passes alpha at most once.
    tests = np.append(numbers.repeat(sampled.shape[1]), of_turns)
    angles = np.append(sampled, turns)
    order = np.lexsort((angles, tests))
    tests, angles, is_accepted = (
        tests[order],
        angles[order],
        np.append(excess, at_turns)[order] >= 0,
    )

    # The neighbour of each angle, or the angle itself where a test's range ends.
    places = np.arange(len(tests))
    before = places - (np.diff(tests, prepend=-1) == 0)
    after = places + (np.diff(tests, append=-1) == 0)
    (firsts,) = np.nonzero(is_accepted & ((before == places) | ~is_accepted[before]))
    (lasts,) = np.nonzero(is_accepted & ((after == places) | ~is_accepted[after]))
    inside, outside = np.append(firsts, lasts), np.append(before[firsts], after[lasts])
    ends = _boundaries(p_values, tests[inside], angles[inside], angles[outside], alpha, least)
    return Pieces(tests[firsts], *np.split(ends, 2))


def tangents(angles: Array) -> Array:
    """Return tan θ, which is infinite at the two ends."""
    return np.where(np.abs(angles) == np.pi / 2, np.copysign(np.inf, angles), np.tan(angles))

"""Nonlinear functions of the coefficients, and their gradients."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hadframe.core.numerics.arrays import Array, dots

CONSTANT = -1


@dataclass(frozen=True, eq=False)
class Call:
    """An operation on one or two sums."""

    name: str
    operands: tuple[Sum, ...]


Sum = dict[int | Call, float]
"""The weight of each coefficient's number, of ``CONSTANT``, and of each nonlinear part."""

FUNCTIONS = ("exp", "log", "sqrt")


def coefficients_in(total: Sum) -> set[int]:
    """Return the numbers of the coefficients that a sum depends on."""
    linear = {
        key for key, weight in total.items() if isinstance(key, int) and key != CONSTANT and weight
    }
    calls = (key for key in total if isinstance(key, Call))
    return linear.union(*(coefficients_in(operand) for call in calls for operand in call.operands))


def with_gradient(
    total: Sum, values: Array, rounding: Array, places: Mapping[int, int]
) -> tuple[Array, Array]:
    """Return a sum's (m,) values and (m, r) gradients, at (m, r) values of its coefficients.

    A sum is exactly zero where the ``rounding`` errors of those values could account for it, so
    that nothing is divided by such an error.
    """
    value = np.zeros(len(values))
    gradient = np.zeros(values.shape)
    for key, weight in total.items():
        if isinstance(key, Call):
            call_value, call_gradient = _call(key, values, rounding, places)
            value = value + weight * call_value
            gradient = gradient + weight * call_gradient
        elif key == CONSTANT:
            value += weight
        elif weight:
            value += weight * values[:, places[key]]
            gradient[:, places[key]] += weight
    is_rounding = np.abs(value) < dots(np.abs(gradient), rounding)
    return np.where(is_rounding & np.isfinite(gradient).all(axis=1), 0.0, value), gradient


def _call(
    call: Call, values: Array, rounding: Array, places: Mapping[int, int]
) -> tuple[Array, Array]:
    """Return f(a, b) and its gradient, ∂f/∂a ∇a + ∂f/∂b ∇b. A function of one sum ignores b."""
    operands = [with_gradient(operand, values, rounding, places) for operand in call.operands]
    a, gradient_a = operands[0]
    b, gradient_b = operands[-1]
    match call.name:
        case "*":
            value = a * b
            by_a = b
            by_b = a
        case "/":
            value = a / b
            by_a = 1 / b
            by_b = -value / b
        case "**":
            value = a**b
            by_a = b * a ** (b - 1)
            by_b = value * np.log(a) if gradient_b.any() else 0 * a
        case "exp":
            value = np.exp(a)
            by_a = np.exp(a)
            by_b = 0 * a
        case "log":
            value = np.log(a)
            by_a = 1 / a
            by_b = 0 * a
        case _:
            value = np.sqrt(a)
            by_a = 0.5 / np.sqrt(a)
            by_b = 0 * a
    return value, by_a[:, None] * gradient_a + by_b[:, None] * gradient_b

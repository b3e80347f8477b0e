"""Finding the outcomes that take just two values, such as yes and no."""

import numpy as np

from hadframe.core.numerics.arrays import Array


def telling_values(outcomes: Array) -> Array:
    """Return each outcome's least value, its greatest, and the greatest under that: (m, 3).

    These take as many distinct values as the (m, n) outcomes do, up to three.
    """
    low = outcomes.min(axis=1, keepdims=True)
    high = outcomes.max(axis=1, keepdims=True)
    under_high = np.where(outcomes < high, outcomes, low).max(axis=1, keepdims=True)
    return np.hstack([low, high, under_high])


def two_values(outcomes: Array) -> Array:
    """Return the values a < b, (m, 2), of each of (m, n) outcomes; NaN unless it has just two."""
    values = np.full((len(outcomes), 2), np.nan)
    first_rows = np.sort(outcomes[:, :3], axis=1)
    starts_with_three = np.count_nonzero(np.diff(first_rows), axis=1) == 2
    others = np.flatnonzero(~starts_with_three)
    low, high, under_high = telling_values(outcomes[others]).T
    has_two = (under_high == low) & (low < high)
    values[others[has_two]] = np.column_stack([low, high])[has_two]
    return values

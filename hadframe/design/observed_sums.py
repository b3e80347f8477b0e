"""The sums over each subgroup's rows, from which a mean as observed is made."""

from collections.abc import Mapping, Sequence

import numpy as np

from hadframe.core.numerics.arrays import Array
from hadframe.design.row_sums import Job, RowSums
from hadframe.design.sample import Sample
from hadframe.design.scenarios import Scenarios
from hadframe.design.subgroups import selected_group_numbers
from hadframe.formula.syntax import Factor


def observed_sums(
    sums: RowSums,
    jobs: Sequence[Job],
    groups: Scenarios,
    factors: Mapping[str, Factor],
    weighted: bool,
    sample: Sample,
) -> tuple[Array, ...]:
    """Return the weight of each group's selected rows, and each job's sums over them."""
    count = len(groups)
    numbers = selected_group_numbers(groups, factors, sample)
    weights = sample.weights if weighted else None
    sizes = np.bincount(numbers, weights, count + 1)[:count]
    return sizes, *sums.total(jobs, numbers, count, sample, weights)

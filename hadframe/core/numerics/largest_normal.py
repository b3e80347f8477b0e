"""The tail of M = max |Zⱼ|, for q standard normal variables with any correlation matrix C.

Given Zⱼ = s > 0, the others are ρₖ s + Eₖ, where ρₖ = Cⱼₖ and E is independent of s. So |Zⱼ| is the
largest just when s is over the threshold Bⱼ = maxₖ |Eₖ| / (1 − sign(Eₖ) ρₖ). Summing over j,

    P(M > w) = Σⱼ E 2Φ(−max(w, Bⱼ)).

An average of this over draws of E keeps its relative error however far out w is. Where Bonferroni's
bound is over one, counting the draws of M is more precise, and is used instead.

For one-sided tests M = max Zⱼ, and Bⱼ = maxₖ Eₖ / (1 − ρₖ). The same sum is then 2 P(M > w),
for w of either sign.
"""

import numpy as np
import scipy

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, batches

DRAWS = 2**18
"""With so many draws, the standard error of any chance is at most about 0.001."""

_AT_ONCE = 2**15
"""The numbers that are drawn together, few enough to stay in the processor's cache."""


def without_repeats(correlation: Array, *, one_sided: bool = False) -> Array:
    """Drop from a (q, q) correlation each variable that has the test of an earlier one."""
    same = (correlation if one_sided else np.abs(correlation)) > 1 - tolerances.PERFECT_CORRELATION
    kept = ~np.tril(same, -1).any(axis=1)
    return np.asarray(correlation[np.ix_(kept, kept)])


def _draw(correlation: Array, seed: int, *, one_sided: bool) -> tuple[Array, Array]:
    """Return draws of the largest M, and of the threshold B with each j equally often."""
    count = len(correlation)
    eigenvalues, vectors = np.linalg.eigh(correlation)
    # Unlike the eigenvectors, the symmetric root hardly moves when C is rounded differently.
    root = (vectors * np.sqrt(np.maximum(eigenvalues, 0.0))) @ vectors.T
    rng = np.random.default_rng(seed)
    largest = []
    thresholds = []
    for given in range(count):
        others = np.arange(count) != given
        slopes = correlation[others, given, None]  # ρ
        for run in batches(DRAWS // count, count, max(_AT_ONCE, count**2)):
            normals = root @ rng.standard_normal((count, run.stop - run.start))  # Z
            rest = normals[others] - slopes * normals[given]  # E
            passed_at = rest / (1 - slopes)
            if not one_sided:
                passed_at = np.maximum(passed_at, rest / (-1 - slopes))
                normals = np.abs(normals)
            thresholds.append(passed_at.max(axis=0))
            largest.append(normals.max(axis=0))
    return np.concatenate(largest), np.concatenate(thresholds)


def _two_sided(bounds: Array) -> Array:
    """Return 2Φ(−w)."""
    return np.asarray(2 * scipy.special.ndtr(-bounds))


def largest_normal_tail(
    correlation: Array, seed: int, bounds: Array, *, one_sided: bool = False
) -> Array:
    """Return P(M > w) at each of the rising ``bounds``, for a (q, q) correlation with no repeats.

    The correlation may be singular. See "Simultaneous intervals" in docs/methods.md. If M is
    ``one_sided``, twice the chance is returned.
    """
    count = len(correlation)
    single = _two_sided(bounds)
    if count == 1:
        return single
    largest, thresholds = map(np.sort, _draw(correlation, seed, one_sided=one_sided))
    draws = len(largest)

    n_under = np.searchsorted(thresholds, bounds)
    sums_from = np.append(np.cumsum(_two_sided(thresholds[::-1]))[::-1], 0.0)
    tail = count * (n_under * single + sums_from[n_under]) / draws

    # Up to the join, the counts of M share out the chance that the tail there leaves.
    join = np.argmax(count * single <= 1)
    n_within = np.searchsorted(largest, bounds[: join + 1])
    most = 2 if one_sided else 1
    tail[: join + 1] = most - (most - tail[join]) * n_within / n_within[join]
    return np.asarray(np.clip(tail, single, count * single))

"""The paper's two conditions for the Hadamard variance and the t statistic to be near normal.

See "Bias and normality" in docs/methods.md.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from hadframe.core.covariance.corrected import HadamardCovariance
from hadframe.core.noise.rows.estimators import HADAMARD
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, batches, dots, ratio
from hadframe.core.projection.base import Projection
from hadframe.core.projection.block import Block
from hadframe.utils.limits import require_work
from hadframe.utils.progress import track

_MOST_STEPS = 400
"""A Ritz value is within about 1/steps² of the norm even where the eigenbasis has no gap."""

_STEPS_BETWEEN_CHECKS = 10
"""A check for convergence decomposes a matrix for each operator, so is not made at every step."""


def diagnose(targets: HadamardCovariance) -> dict[str, Array]:
    """Return df, ‖Q diag(a) Q‖₂ / √(a'Ta) with a = T⁻¹s, and max s / Σs, each (q,)."""
    factored = targets.factored
    projection = factored.projection
    count = len(targets)
    projection.require_rows("diagnose()")
    require_work(
        50.0 * count * projection.nobs * (8 * projection.width + 400),
        f"Diagnosing {count:,} coefficients",
        "Fit fewer rows or terms, or absorb a large factor with 'y ~ x | factor'",
    )
    share = np.full(count, np.nan)
    normality = np.full(count, np.nan)
    identified = ~(targets.aliased | targets.unidentified(HADAMARD))
    for run in track(batches(count, projection.nobs), "diagnose"):
        weights = projection.gather(partial(Block.squared_influence, targets=targets.unit[run]))
        share[run] = weights.max(axis=1)  # a unit target has Σs = 1
        weights = weights[identified[run]]
        if not len(weights):
            continue
        solved = projection.gather(factored.system.solver(count).apply(weights, len(weights)))
        solved /= np.sqrt(dots(solved, weights))[:, None]  # a'Ta = a's
        norms = _spectral_norms(partial(_sandwich, projection, solved), solved.shape)
        normality[run][identified[run]] = norms
    share[targets.aliased] = np.nan
    df = targets.df(HADAMARD, identified).copy()
    return {"df": df, "normality_ratio": normality, "max_influence_share": share}


def _residual(projection: Projection, vectors: Array) -> Array:
    """Return Q v for (count, n) vectors."""
    _, residual = projection.split(vectors)
    return residual


def _sandwich(projection: Projection, diagonals: Array, which: Array, vectors: Array) -> Array:
    """Return Q diag(a) Q v for (count, n) vectors, each with its row ``which`` of the diagonals."""
    return _residual(projection, _residual(projection, vectors) * diagonals[which])


class _RitzValue(NamedTuple):
    """The absolute value of an approximate eigenvalue, and the length of its vector's residual."""

    size: float
    residual: float


def _extreme_ritz_value(diagonal: Array, off_diagonal: Array) -> _RitzValue:
    """Return the eigenvalue furthest from zero of Lanczos' tridiagonal matrix.

    Both arrays have an entry for each step. The last off-diagonal one lies outside the matrix, and
    the residual is its product with the last entry of the eigenvector.
    """
    if len(diagonal) == 1:
        return _RitzValue(abs(diagonal[0]), abs(off_diagonal[0]))
    values, vectors = linalg.eigh_tridiagonal(diagonal, off_diagonal[:-1])
    extreme = np.argmax(np.abs(values))
    return _RitzValue(abs(values[extreme]), abs(off_diagonal[-1] * vectors[-1, extreme]))


def _spectral_norms(multiply: Callable[[Array, Array], Array], shape: tuple[int, ...]) -> Array:
    """Run Lanczos on many symmetric operators side by side, each of Frobenius norm one.

    ``shape`` is (operators, n), and ``multiply`` takes the numbers of some operators and a vector
    for each. Step j finds βⱼvⱼ₊₁ = A vⱼ − αⱼvⱼ − βⱼ₋₁vⱼ₋₁, with α on the diagonal and β off it.
    Only the extreme eigenvalue is wanted, and losing orthogonality does not harm it.
    """
    count, _ = shape
    active = np.arange(count)
    norms = np.empty(count)
    vector = np.random.default_rng(0).standard_normal(shape)
    vector /= np.sqrt(dots(vector, vector))[:, None]
    previous = np.zeros(shape)
    diagonal = np.zeros((count, _MOST_STEPS + 1))
    off_diagonal = np.zeros((count, _MOST_STEPS + 1))
    for step in range(1, _MOST_STEPS + 1):
        image = multiply(active, vector) - off_diagonal[active, step - 1, None] * previous
        diagonal[active, step] = dots(image, vector)
        image -= diagonal[active, step, None] * vector
        off_diagonal[active, step] = np.sqrt(dots(image, image))
        previous, vector = vector, ratio(image, off_diagonal[active, step, None])

        can_go_on = off_diagonal[active, step].min() > tolerances.SINGULAR
        if can_go_on and step % _STEPS_BETWEEN_CHECKS != 0:
            continue
        steps = slice(1, step + 1)
        unconverged = np.ones(len(active), bool)
        for place, operator in enumerate(active):
            ritz = _extreme_ritz_value(diagonal[operator, steps], off_diagonal[operator, steps])
            norms[operator] = ritz.size
            unconverged[place] = ritz.residual > tolerances.LANCZOS * ritz.size
        active = active[unconverged]
        previous = previous[unconverged]
        vector = vector[unconverged]
        if not len(active):
            break
    return norms

"""The paper's two conditions for the Hadamard variance and the t statistic to be near normal."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg

from hadframe.core.estimators.protocol import Covariance
from hadframe.core.noise.rows.row_estimators import HADAMARD
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, batches, dots, ratio
from hadframe.core.projection.base import Projection
from hadframe.core.projection.block import Block
from hadframe.limits import require_work
from hadframe.progress import track

_MOST_STEPS = 400
"""A Ritz value is within about 1/steps² of the norm even where the spectrum has no gap."""


def diagnose(targets: Covariance) -> dict[str, Array]:
    """Return df, ‖Q diag(a) Q‖₂ / √(a'Ta) with a = T⁻¹s, and max s / Σs, for each target."""
    model, projection = targets.model, targets.model.projection
    projection.require_rows("diagnose()")
    require_work(
        50.0 * len(targets) * projection.nobs * (8 * projection.width + 400),
        f"Diagnosing {len(targets):,} coefficients",
        "Absorb the large factor with 'y ~ x | factor'",
    )
    share, normality = np.full((2, len(targets)), np.nan)
    identified = ~(targets.aliased | targets.unidentified(HADAMARD))
    for run in track(batches(len(targets), projection.nobs), "diagnose"):
        weights = projection.gather(partial(Block.squared_influence, targets=targets.unit[run]))
        share[run] = weights.max(axis=1)
        weights = weights[identified[run]]
        if len(weights):
            solved = projection.gather(model.solver(len(targets)).apply(weights, len(weights)))
            solved /= np.sqrt(dots(solved, weights))[:, None]
            norms = _spectral_norms(partial(_sandwich, projection, solved), solved.shape)
            normality[run][identified[run]] = norms
    share[targets.aliased] = np.nan
    df = targets.df(HADAMARD, identified).copy()
    return {"df": df, "normality_ratio": normality, "max_influence_share": share}


def _sandwich(projection: Projection, diagonals: Array, which: Array, vectors: Array) -> Array:
    return projection.split(projection.split(vectors)[1] * diagonals[which])[1]


def _spectral_norms(multiply: Callable[[Array, Array], Array], shape: tuple[int, ...]) -> Array:
    """Run Lanczos on many symmetric operators side by side, each of Frobenius norm one.

    Only the extreme eigenvalue is wanted, and losing orthogonality does not harm it.
    """
    count = shape[0]
    active, norms = np.arange(count), np.empty(count)
    vector = np.random.default_rng(0).standard_normal(shape)
    vector /= np.sqrt(dots(vector, vector))[:, None]
    previous = np.zeros(shape)
    diagonal, off = np.zeros((2, count, _MOST_STEPS + 1))
    for step in range(1, _MOST_STEPS + 1):
        image = multiply(active, vector) - off[active, step - 1, None] * previous
        diagonal[active, step] = dots(image, vector)
        image -= diagonal[active, step, None] * vector
        off[active, step] = np.sqrt(dots(image, image))
        previous, vector = vector, ratio(image, off[active, step, None])
        if step % 10 and off[active, step].min() > tolerances.SINGULAR:
            continue
        going = np.ones(len(active), bool)
        for place, index in enumerate(active):
            values, vectors = (
                linalg.eigh_tridiagonal(diagonal[index, 1 : step + 1], off[index, 1:step])
                if step > 1
                else (diagonal[index, 1:2], np.ones((1, 1)))
            )
            extreme = np.argmax(np.abs(values))
            norms[index] = abs(values[extreme])
            going[place] = (
                abs(off[index, step] * vectors[-1, extreme]) > tolerances.LANCZOS * norms[index]
            )
        active, previous, vector = active[going], previous[going], vector[going]
        if not len(active):
            break
    return norms

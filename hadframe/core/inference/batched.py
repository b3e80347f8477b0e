"""Inference on a batch of small designs, each of which stands where an outcome would."""

from collections.abc import Iterable

import numpy as np

from hadframe.core.inference.equal_noise import ChiSquared, EqualNoise
from hadframe.core.inference.estimation import Estimation
from hadframe.core.inference.joint import Hypothesis
from hadframe.core.inference.summaries import name_summaries
from hadframe.core.intervals.method import Method, Settings
from hadframe.core.noise.rows.batched_variances import (
    BatchedVariances,
    CoefficientVariances,
    is_batchable,
)
from hadframe.core.noise.rows.estimators import WHITE
from hadframe.core.noise.rows.small_designs import SmallDesigns, are_noisy, basis_products
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, dots, ratio, transposed


def can_batch(methods: Iterable[Method]) -> bool:
    """Say whether a batch can give the results of all these methods."""
    return all(is_batchable(method.estimator) for method in methods)


def estimate_batched(designs: SmallDesigns, settings: Settings) -> Estimation:
    """Return the estimation of every design's coefficients."""
    return Estimation(designs, CoefficientVariances(designs), settings)


def coordinates_of(designs: SmallDesigns, weights: Array) -> Array:
    """Return the (c, q, p) coordinates of (q, p) or (c, q, p) weights on the coefficients."""
    return np.asarray(weights @ transposed(designs.transform))


def shifts_without_rows(designs: SmallDesigns, places: Array) -> Array:
    """Return −g e / (1 − h), (c, n, q): how some coefficients move without each row."""
    influence = transposed(designs.basis) @ designs.transform[:, :, places]
    predictive_residual = designs.residual / (1 - designs.leverage)
    return np.asarray(-influence * predictive_residual[:, :, None])


def estimate_targets(
    designs: SmallDesigns,
    coordinates: Array,
    null: Array | float,
    settings: Settings,
    *,
    are_means: bool = False,
) -> tuple[Estimation | None, Array]:
    """Estimate (c, q, p) targets in the designs where they need no care, and say which."""
    sound = BatchedVariances(designs, coordinates).are_sound()
    if not sound.any():
        return None, sound
    kept = designs.select(sound)
    kept_null = np.broadcast_to(null, coordinates.shape[:2])[sound]
    targets = BatchedVariances(kept, coordinates[sound])
    return Estimation(kept, targets, settings, kept_null, are_means=are_means), sound


def batched_hypothesis(
    designs: SmallDesigns, weights: Array, null: Array, settings: Settings
) -> tuple[Hypothesis | None, Array]:
    """State q constraints for the designs in which they need no care, and say which those are.

    They need care where they are nearly redundant, or where some combination of them has a
    variance that is near zero or far under the others. As in ``constraints.orthonormal``,
    C x = null with C = L S R' becomes R'x = S⁻¹L' null.
    """
    if len(weights) > designs.width:
        return None, np.zeros(len(designs.basis), bool)
    coordinates = coordinates_of(designs, weights)
    scale = ratio(1.0, np.sqrt(dots(coordinates, coordinates)))
    left, values, right = np.linalg.svd(coordinates * scale[:, :, None], full_matrices=False)
    white = np.linalg.eigvalsh(BatchedVariances(designs, right).matrix(designs, WHITE))
    sound = (
        (values[:, -1] > tolerances.BATCHED_SAFE)
        & are_noisy(white, designs.rss, designs.root.shape[1])
        & (white[:, -1] < tolerances.GRADED / 2 * white[:, 0])
    )
    if not sound.any():
        return None, sound
    rotated_null = ((null * scale)[:, None] @ left)[sound, 0] / values[sound]
    kept = designs.select(sound)
    inference = Estimation(kept, BatchedVariances(kept, right[sound]), settings)
    return Hypothesis(inference, rotated_null), sound


def batched_summaries(designs: SmallDesigns, slopes: Array) -> dict[str, Array]:
    """Return the paper's summaries of each design, over the coefficients marked ``slopes``."""
    variances = designs.hadamard_variance * designs.lengths**2
    mse = variances[:, slopes].sum(axis=1)
    signal = np.square(designs.coefficients[:, slopes]).sum(axis=1) - mse
    return name_summaries(signal, mse, *designs.noise_and_explained())


def equal_noise_tests(designs: SmallDesigns) -> tuple[ChiSquared, ChiSquared]:
    """Test each design of a batch against its own columns, of which the first is the constant."""
    present = designs.root > 0
    unweighted = designs.basis * ratio(1.0, designs.root)[:, None]
    orthonormal, _ = np.linalg.qr(transposed(unweighted))
    complement = np.where(present, 1 - designs.leverage, 0.0)
    products = basis_products(designs.basis)

    def multiply(vectors: Array) -> Array:
        local = vectors * (1 - 2 * designs.leverage[:, None])
        return np.asarray(local + vectors @ transposed(products) @ products)

    squares = designs.residual**2
    pooled = squares.sum(axis=1) / complement.sum(axis=1)
    equal_noise = EqualNoise(transposed(orthonormal)[:, 1:], complement, present, multiply)
    return equal_noise.tests((squares / pooled[:, None])[:, None])

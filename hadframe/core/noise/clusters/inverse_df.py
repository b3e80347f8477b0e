"""The inverse df of a clustered variance under equal noise. See "Clusters" in methods.md.

Each cluster has pseudo-rows W, with leverages λ and residuals r (see ``eigenbasis``), and E r r' is
T of their covariance (see ``system``). A target c has the pseudo-weights z = W c there.

An estimator of its variance is Σ r'A r over the clusters. If its mean is one, its inverse df is
⟨A, T(A)⟩. For CR2, A = a a' with a = z / √(1 − λ), and that is

    Σ_g (a_g'(1 − λ) a_g)²  +  Σ_{g ≠ h} (t_g't_h)²,    where t_g = W_g'a_g.

Targets come in *sets*, (sets, q, K): one target each for t tests, or one set for a joint test. The
inverse df of a set is the mean over its q(q + 1) / 2 pairs of targets.
"""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hadframe.core.covariance.df_bounds import Bounds, InverseDf
from hadframe.core.noise.clusters.batch import ClusterBatch
from hadframe.core.noise.clusters.eigenbasis import ClusterEigenbasis
from hadframe.core.noise.clusters.system import System
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import BATCH, Array, add_up, batches, dots, pair_products
from hadframe.utils import limits
from hadframe.utils.caching import Memo
from hadframe.utils.progress import track
from hadframe.utils.threads import parallel_map

CURE = "Ask for fewer at once, or use 'cr1', whose degrees of freedom are the clusters less one"


class ClusterBounds(NamedTuple):
    """Bounds on the sum over the pairs of each set: one from below, and three from above.

    Within a cluster T lies between 1 − 2 max λ and 1. So each is Σ ‖z‖⁴ over the clusters, weighted
    by a function of the cluster's largest λ. That of ``hadamard`` is for the low-leverage part
    alone.
    """

    lower: Array
    cr2: Array
    cr3: Array
    hadamard: Array


class SandwichSums(NamedTuple):
    """Sums over the clusters and over the pairs of each set, (sets,), for a = z / (1 − λ)^power.

    They are given here for one target.

    Attributes
    ----------
    within, between
        Σ (a'(1 − λ) a)², and Σ (t_g't_h)² over different clusters.
    alone, against_z
        Σ (t't)² and Σ (z'a)².
    """

    within: Array
    between: Array
    alone: Array
    against_z: Array


class SetsOfTargets:
    """Some (sets, q, K) targets, with the work on them that several estimators share."""

    def __init__(self, sets: Array) -> None:
        self.sets = sets
        self.n_pairs = _pairs_in(sets)
        self._memo = Memo()

    def bounds(self, eigenbasis: ClusterEigenbasis, which: Array) -> ClusterBounds | None:
        """Return the bounds of the sets at these positions; None if the clusters are few."""
        if eigenbasis.count <= tolerances.ALWAYS_SOLVE:
            return None
        compute = partial(cluster_bounds, eigenbasis)
        return ClusterBounds(*self._kept("bounds", compute, which))

    def sums(self, eigenbasis: ClusterEigenbasis, power: float, which: Array) -> SandwichSums:
        """Return the exact sums of the sets at these positions."""
        return SandwichSums(*self._kept(power, partial(_sandwich_sums, eigenbasis, power), which))

    def rough_sums(self, eigenbasis: ClusterEigenbasis, power: float) -> SandwichSums | None:
        """Return all sets' sums, with an upper bound for ``between``.

        That is only for more targets than there are coefficients, whose exact sums would be slow.
        """
        work = len(self.sets) * eigenbasis.shapes.inverse_df_work()
        if self.n_pairs > 1 or len(self.sets) <= eigenbasis.width or work <= tolerances.SLOW:
            return None
        return self._memo("rough", partial(_rough_sums, eigenbasis, self.sets[:, 0]))[power]

    def _kept(self, name: Hashable, compute: Callable[[Array], Any], which: Array) -> Array:
        """Return four values for each of some sets, working out only those not yet known."""
        known = self._memo(name, lambda: np.full((4, len(self.sets)), np.nan))
        new = which[np.isnan(known[0, which])]
        if len(new):
            known[:, new] = compute(self.sets[new])
        return known[:, which]


def sandwich_inverse_df(
    eigenbasis: ClusterEigenbasis, targets: SetsOfTargets, chosen: Array, power: float, mean: Array
) -> InverseDf:
    """Say how to find 1 / df of CR2 or CR3 for the ``chosen`` sets, whose ``mean`` is given."""
    divisor = targets.n_pairs * mean**2

    def find_bounds(which: Array) -> Bounds | None:
        sums = targets.bounds(eigenbasis, chosen[which])
        if sums is None:
            return None
        upper = sums.cr2 if power < 1 else sums.cr3
        return Bounds(sums.lower / divisor[which], upper / divisor[which])

    def within_clusters(which: Array) -> Bounds | None:
        sums = targets.rough_sums(eigenbasis, power)
        if sums is None:
            return None
        lower = sums.within[chosen[which]] / divisor[which]
        upper = lower + sums.between[chosen[which]] / divisor[which]
        return Bounds(lower, upper, tolerances.CRITICAL_VALUE_AT_SCALE)

    def solve(which: Array) -> Array:
        sums = targets.sums(eigenbasis, power, chosen[which])
        return np.asarray((sums.within + sums.between) / divisor[which])

    return InverseDf(len(chosen), solve, [find_bounds, within_clusters], targets.sets.shape[1])


def hadamard_inverse_df(
    eigenbasis: ClusterEigenbasis, targets: SetsOfTargets, chosen: Array, system: System
) -> InverseDf:
    """Say how to find the inverse df of the Hadamard estimator, ⟨z z', T⁺(z z')⟩."""
    n_pairs = targets.n_pairs
    sets = targets.sets[chosen]
    high_leverage = _over_pairs(system.high_leverage_form, sets)

    def by_eigenvalues(which: Array) -> Bounds | None:
        sums = targets.bounds(eigenbasis, chosen[which])
        if sums is None:
            return None
        return Bounds(
            (sums.lower + high_leverage[which]) / n_pairs,
            (sums.hadamard + high_leverage[which]) / n_pairs,
        )

    def within_clusters(which: Array) -> Bounds | None:
        sums = None if system.n_high else targets.rough_sums(eigenbasis, 1.0)
        if sums is None:
            return None
        lower, upper = _around_jackknife(eigenbasis, sums)
        upper += sums.between  # which may be as little as zero
        tolerance = tolerances.CRITICAL_VALUE_AT_SCALE
        return Bounds(lower[chosen[which]], upper[chosen[which]], tolerance)

    def by_jackknife(which: Array) -> Bounds | None:
        solving = system.work(len(which) * n_pairs)
        bounding = len(which) * eigenbasis.shapes.inverse_df_work(sets.shape[1])
        if system.n_high or solving < max(tolerances.SLOW, bounding):
            return None
        lower, upper = _around_jackknife(eigenbasis, targets.sums(eigenbasis, 1.0, chosen[which]))
        return Bounds(lower / n_pairs, upper / n_pairs)

    def solve(which: Array) -> Array:
        return np.asarray(
            (_over_pairs(system.low_leverage_form, sets[which]) + high_leverage[which]) / n_pairs
        )

    df_bounds = [by_eigenvalues, within_clusters, by_jackknife]
    return InverseDf(len(sets), solve, df_bounds, constraints=sets.shape[1])


def _around_jackknife(eigenbasis: ClusterEigenbasis, cr3: SandwichSums) -> tuple[Array, Array]:
    """Bound ⟨s, T⁻¹s⟩ for s = z z', taking CR3's x = a a' for a first solution of T x = s.

    It equals 2⟨s, x⟩ − ⟨x, T x⟩ + ⟨r, T⁻¹r⟩, where T⁻¹ is at most 1 / (1 − 2 max λ). The residual
    r = s − T x is W (t t' − M) W' in each cluster, with M = Σ t t'.
    """
    largest = max(float(batch.largest.max()) for batch in eigenbasis.batches)
    lower = 2 * cr3.against_z - cr3.within - cr3.between
    from_meat = np.sqrt(largest * np.maximum(cr3.between + cr3.alone, 0.0))
    residual = from_meat + largest * np.sqrt(cr3.alone)
    return lower, lower + residual**2 / (1 - 2 * largest)


def _pairs_in(sets: Array) -> int:
    size = sets.shape[1]
    return int(size * (size + 1) // 2)


def _over_pairs(form: Callable[[Array, Array], Array], sets: Array) -> Array:
    """Sum a form of two (r, K) arrays of targets over each set's ordered pairs, (sets,)."""
    _, size, width = sets.shape
    first, second = np.triu_indices(size)
    values = form(sets[:, first].reshape(-1, width), sets[:, second].reshape(-1, width))
    return np.asarray(values.reshape(-1, len(first)) @ np.where(first == second, 1.0, 2.0))


def pair_sums(left: Array, right: Array) -> Array:
    """Return ((tr C)² + ‖C‖²) / 2 for C = left right', (...,), from two (..., q, k) arrays.

    For left = right = z, that is Σₛₜ ‖(zₛzₜ' + zₜzₛ') / 2‖².
    """
    if left.shape[-2] == 1:
        return np.asarray(dots(left, right)[..., 0] ** 2)
    grams = left @ right.swapaxes(-1, -2)
    return np.asarray((np.trace(grams, axis1=-2, axis2=-1) ** 2 + (grams**2).sum((-2, -1))) / 2)


def pseudo_weights(batch: ClusterBatch, sets: Array) -> Array:
    """Return z, (c, sets, q, m)."""
    flat = batch.weights(sets.reshape(-1, sets.shape[2]))
    return flat.reshape(len(flat), *sets.shape[:2], -1)


def _bounding_factors(largest: Array) -> Array:
    """Return the weights of the four ``ClusterBounds``, (4, c), from each cluster's largest λ."""
    divisor = 1 - 2 * largest
    return np.array(
        ClusterBounds(
            lower=np.where(divisor >= tolerances.EDGE_DIVISOR, divisor, 0.0),
            cr2=(1 - largest) ** -2,
            cr3=(1 - largest) ** -4,
            hadamard=1 / np.maximum(divisor, tolerances.EDGE_DIVISOR),
        )
    )


def cluster_bounds(eigenbasis: ClusterEigenbasis, sets: Array) -> ClusterBounds:
    """Work out all four bounds in one pass over the pseudo-rows."""
    count, size, width = sets.shape
    n_products = width * (width + 1) // 2
    if size == 1 and count > 4 * n_products and n_products**2 < 2**22:
        return _bounds_by_products(eigenbasis, sets[:, 0])

    def sums(run: slice, batch: ClusterBatch) -> Array:
        z = pseudo_weights(batch, sets[run])
        return np.asarray(_bounding_factors(batch.largest) @ pair_sums(z, z))

    work = float(count) * size * (2 * eigenbasis.shapes.numbers + eigenbasis.size * (2 * size + 20))
    limits.require_work(work, f"The degrees of freedom of {count * size:,} estimates", CURE)
    parts = [eigenbasis.total(partial(sums, run)) for run in eigenbasis.runs(count, size)]
    return ClusterBounds(*np.hstack(parts))


def _bounds_by_products(eigenbasis: ClusterEigenbasis, targets: Array) -> ClusterBounds:
    """Bound very many (q, K) targets, as quadratic forms in the products cₐcᵦ: ‖z‖² = c'W'W c."""
    first, second = np.triu_indices(targets.shape[1])

    def moments(batch: ClusterBatch) -> Array:
        basis = batch.widen(batch.basis)
        packed = (basis.swapaxes(1, 2) @ basis)[:, first, second]
        packed *= np.where(first == second, 1.0, 2.0)
        return np.asarray(packed.T * _bounding_factors(batch.largest)[:, None] @ packed)

    grams = eigenbasis.total(moments)
    parts = []
    for run in batches(len(targets), len(first), 2**19):
        products = pair_products(targets[run].T.copy()).T
        parts.append(dots(products @ grams, products))
    return ClusterBounds(*np.hstack(parts))


def _rough_sums(eigenbasis: ClusterEigenbasis, targets: Array) -> dict[float, SandwichSums]:
    """Return the sums of CR2 and CR3 for (q, K) targets by power, with no work between clusters.

    Since W W' = Λ, each ‖t‖² is Σ λ a². And (t_g't_h)² ≤ ‖t_g‖²‖t_h‖² bounds ``between``.
    """
    powers = (0.5, 1.0)
    work = 2 * len(targets) * eigenbasis.shapes.numbers
    limits.require_work(work, f"The degrees of freedom of {len(targets):,} estimates", CURE)

    def of_batch(batch: ClusterBatch) -> Array:
        """Return ``within``, Σ ‖t‖², ``alone`` and ``against_z``, (4, powers, q)."""
        complement = 1 - batch.leverage[:, :, None]
        inflation = complement ** -np.array(powers)
        weights = [complement * inflation**2, (1 - complement) * inflation**2, inflation]
        sums = np.empty((4, len(powers), len(targets)))
        for run in batches(len(targets), batch.leverage.size, BATCH // 16):
            forms = np.square(batch.weights(targets[run])) @ np.concatenate(weights, axis=2)
            own, t_squared, against_z = np.split(forms, 3, axis=2)
            terms = np.array([own**2, t_squared, t_squared**2, against_z**2])
            sums[:, :, run] = terms.sum(axis=1).swapaxes(1, 2)
        return sums

    within, t_squared, alone, against_z = eigenbasis.total(of_batch)
    between = np.maximum(t_squared**2 - alone, 0.0)
    by_power = zip(within, between, alone, against_z, strict=True)
    return {power: SandwichSums(*sums) for power, sums in zip(powers, by_power, strict=True)}


def _sandwich_sums(eigenbasis: ClusterEigenbasis, power: float, sets: Array) -> SandwichSums:
    """Work out the sums of each set, by the formula at the top of this file."""
    count, size, width = sets.shape
    clusters = eigenbasis.count
    apart = np.concatenate([batch.largest for batch in eigenbasis.batches]) > tolerances.SHARP
    if clusters <= width:  # then taking each two clusters is the cheaper way for all
        apart[:] = True
    numbers_in_t = float(clusters) * size * width
    numbers_in_moments = 0.0 if apart.all() else float(size * width) ** 2
    what = f"The degrees of freedom of {count * size:,} estimates"
    limits.require_memory(max(numbers_in_t, numbers_in_moments), what, CURE)
    limits.require_work(count * eigenbasis.shapes.inverse_df_work(size), what, CURE)
    ends = np.cumsum([len(batch.clusters) for batch in eigenbasis.batches])
    end_of = dict(zip(eigenbasis.batches, ends, strict=True))

    def of_run(run: slice) -> Array:
        t = np.empty((run.stop - run.start, clusters, size, width))

        def of_batch(batch: ClusterBatch) -> Array:
            """Fill in the batch's t. Return its part of ``within``, ``alone`` and ``against_z``."""
            z = pseudo_weights(batch, sets[run])
            a = z * batch.inflation(power)[:, None]
            narrow = a.reshape(len(a), -1, a.shape[3]) @ batch.basis
            wide = batch.widen(narrow).reshape(len(a), -1, size, width)
            t[:, end_of[batch] - len(a) : end_of[batch]] = wide.swapaxes(0, 1)
            narrow = narrow.reshape(*a.shape[:3], -1)
            within = pair_sums(a * (1 - batch.leverage)[:, None, None], a)
            terms = [within, pair_sums(narrow, narrow), pair_sums(z, a)]
            return np.asarray(np.sum(terms, axis=1))

        # Several runs already keep the threads busy.
        sums = eigenbasis.total(of_batch) if len(runs) == 1 else add_up(map(of_batch, end_of))
        within, alone, against_z = sums
        return np.array(SandwichSums(within, between_clusters(t, apart), alone, against_z))

    runs = batches(count, numbers_in_t + numbers_in_moments, BATCH // 4)
    parts = []
    for step in track(batches(len(runs), 1, 8), "degrees of freedom"):
        parts += parallel_map(of_run, runs[step])
    return SandwichSums(*np.hstack(parts))


def between_clusters(t: Array, apart: Array) -> Array:
    """Return ``between``, (sets,). The clusters that are not ``apart`` go through their moments."""
    rest = t[:, ~apart] if apart.any() else t
    among_rest = _all_pairs_by_moments(rest) - pair_sums(rest, rest).sum(axis=1)
    return np.asarray(_between_each_two(t, apart) + among_rest)


def _between_each_two(t: Array, apart: Array) -> Array:
    """Sum the terms of two different clusters, one or both of them marked ``apart``.

    ``t`` is (sets, clusters, q, K). With C = t_g t_h', a term is ((tr C)² + tr C²) / 2.
    """
    count, clusters, size, width = t.shape
    columns = t.reshape(count, -1, width).swapaxes(1, 2)
    numbers = np.flatnonzero(apart)
    orders = np.where(apart, 1.0, 2.0)  # a pair with one cluster apart is met in one order only
    total = np.zeros(count)
    for run in batches(len(numbers), count * clusters * size**2):
        chosen = numbers[run]
        cross = t[:, chosen].reshape(count, -1, width) @ columns
        cross = cross.reshape(count, len(chosen), size, clusters, size)
        terms = np.einsum("ngshs->ngh", cross) ** 2 + np.einsum("ngsht,ngths->ngh", cross, cross)
        terms[:, np.arange(len(chosen)), chosen] = 0.0
        total += terms.sum(axis=1) @ orders / 2
    return total


def _all_pairs_by_moments(t: Array) -> Array:
    """Sum those terms over all pairs of clusters, each with itself included, from Σ t t'."""
    count, clusters, size, width = t.shape
    if not clusters:
        return np.zeros(count)
    flat = t.reshape(count, clusters, -1)
    moments = flat.swapaxes(1, 2) @ flat
    squares = np.einsum("nab,nab->n", moments, moments)
    if size == 1:
        return np.asarray(squares)
    moments = moments.reshape(count, size, width, size, width)
    return np.asarray((squares + np.einsum("nsatb,ntasb->n", moments, moments)) / 2)

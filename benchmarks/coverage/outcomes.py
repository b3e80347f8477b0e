"""Measure the intervals for skewed, binary and count outcomes, on the real designs.

python -m benchmarks.coverage.outcomes [number of designs of each kind]

Each outcome is a function of a normal draw for each row. With clusters, half of that draw's
variance is shared by the rows of a cluster.

There are 2,000 outcomes of each of eight kinds:

- exponential, lognormal, and medical spending resampled from Ecdat's MedExp;
- binary, with a risk of 50%, of 10%, or rising from 5% to 50% along the first predictor;
- Poisson with a mean of 1, and geometric counts whose mean rises from 0.5 to 3.

A draw that gives no interval counts as not rejecting.
"""

from functools import partial

import numpy as np
import xarray as xr
from scipy import special, stats

from benchmarks.common.coverage_study import design_count, report_intervals, run, score_ends
from benchmarks.common.real_data import medical_spending
from benchmarks.coverage.clusters import cluster_studies, report_by_tested, what_is_tested
from benchmarks.coverage.rows import row_studies

ROW_METHODS = "hadamard-wilson hadamard-welch hadamard-t hc2-bm hc1".split()
CLUSTER_METHODS = "hadamard-wilson hadamard-welch hadamard-max cr2-bm cr1".split()
REPETITIONS = 2000


# Each of these turns uniform draws into outcomes, and returns them with their true mean.
def exponential(uniform):
    return -np.log1p(-uniform), 1.0


def lognormal(uniform):
    return np.exp(special.ndtri(uniform)), np.exp(0.5)


def spending(uniform):
    amounts = medical_spending()
    return amounts[(uniform * len(amounts)).astype(int)], amounts.mean()


def binary(risk, uniform):
    return (uniform < risk).astype(float), risk


def poisson(mean, uniform):
    return np.searchsorted(stats.poisson.cdf(np.arange(50), mean), uniform).astype(float), mean


def geometric(mean, uniform):
    return np.floor(np.log1p(-uniform) / np.log(mean / (1 + mean))), mean


def outcome_patterns(study, rng):
    """Return each kind of outcome. A mean that rises does so linearly in the first predictor."""
    first = study.frame["x0"].to_numpy()
    rise = (first - first.min()) / (np.ptp(first) or 1)
    return {
        "exponential": exponential,
        "lognormal": lognormal,
        "spending": spending,
        "risk 50%": partial(binary, 0.5),
        "risk 10%": partial(binary, 0.1),
        "rising risk": partial(binary, 0.05 + 0.45 * rise),
        "Poisson": partial(poisson, 1.0),
        "rising count": partial(geometric, 0.5 + 2.5 * rise),
    }


def draw_uniform(study, rng):
    normal = rng.standard_normal((REPETITIONS, len(study.frame)))
    if study.cluster:
        cluster = study.frame[study.cluster].to_numpy()
        shared = rng.standard_normal((REPETITIONS, cluster.max() + 1))[:, cluster]
        normal = (normal + shared) / np.sqrt(2)
    return special.ndtr(normal)


def score(methods, study, make_outcomes, rng):
    """Score each coefficient and method. The true error is the spread of the estimates."""
    outcomes, mean = make_outcomes(draw_uniform(study, rng))
    influence = study.influence[list(study.scored)].to_numpy()
    truth = xr.DataArray(np.full(len(influence), mean) @ influence, dims="coefficient")
    std_error = xr.DataArray((outcomes @ influence).std(axis=0), dims="coefficient")
    found = study.fit(outcomes, methods).to_xarray().sel(coefficient=list(study.scored))
    scores = score_ends(found, truth, std_error)
    return scores.assign(tested=what_is_tested(study)) if study.cluster else scores


if __name__ == "__main__":
    rows = run(row_studies(), design_count(90), outcome_patterns, partial(score, ROW_METHODS))
    print("\nRows")
    report_intervals(rows)
    clusters = run(
        cluster_studies(), design_count(100), outcome_patterns, partial(score, CLUSTER_METHODS)
    )
    print("\nClusters")
    report_intervals(clusters)
    report_by_tested(clusters)

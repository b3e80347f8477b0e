"""The size and the power of tests of a trend, under an AR(1) and under noise that is not one.

python -m benchmarks.coverage.trends

There are 10,000 series of each kind. Power is against a trend that would be found 80% of the time
if the noise were known. Long memory is fractional noise with a Hurst exponent of 0.8.
"""

import warnings

import numpy as np
import xarray as xr
from scipy import linalg, stats

import hadframe

METHODS = ["ar1", "ewc", "newey-west"]
LENGTHS = (20, 50, 120)
DRAWS = 10_000
TRUE_ERRORS = 2.8
"""A trend of this many true standard errors is found 80% of the time, if the noise is known."""


def covariances(length):
    """Return each kind of noise, by its covariance."""
    lags = np.arange(length)
    spread = np.linspace(1, 3, length)
    fractional = (np.abs(lags - 1) ** 1.6 - 2 * lags**1.6 + (lags + 1) ** 1.6) / 2
    return {
        **{f"AR(1), {rho}": linalg.toeplitz(rho**lags) for rho in (0.0, 0.3, 0.6, 0.8, 0.95)},
        "AR(1), 0.8, plus as much white noise": linalg.toeplitz(0.8**lags + (lags == 0)),
        "long memory, Hurst 0.8": linalg.toeplitz(fractional),
        "MA(1), 0.7": linalg.toeplitz(1.49 * (lags == 0) + 0.7 * (lags == 1)),
        "AR(1), 0.3, whose scale triples": linalg.toeplitz(0.3**lags) * np.outer(spread, spread),
    }


def effective_sample_size(outcomes, time):
    """Return the p-values of Santer and others (2000), who put n (1 − r) / (1 + r) for n."""
    slope = outcomes @ time / (time @ time)
    residual = outcomes - outcomes.mean(axis=1, keepdims=True) - np.outer(slope, time)
    squares = (residual**2).sum(axis=1)
    lag_one = (residual[:, 1:] * residual[:, :-1]).sum(axis=1) / squares
    df = len(time) * (1 - lag_one) / (1 + lag_one) - 2
    df = np.where(df > 0, df, np.nan)  # where there is no test, nothing is rejected
    return 2 * stats.t.sf(np.abs(slope) / np.sqrt(squares / df / (time @ time)), df)


def fit(formula, outcomes, time, methods):
    grid = xr.Dataset({"y": (("draw", "time"), outcomes)}, {"time": time})
    return hadframe.ols(formula, grid, dim="time", serial="time", methods=methods)


def rejections(outcomes, time):
    p_values = fit("y ~ time", outcomes, time, METHODS).to_xarray()["p_value"][:, 1].to_numpy()
    return 100 * (np.column_stack([p_values, effective_sample_size(outcomes, time)]) < 0.05).mean(0)


def row(covariance, rng):
    """Write each method's size and power; and the size of ar1's joint test of a cubic."""
    time = np.arange(len(covariance)) - (len(covariance) - 1) / 2
    noise = rng.standard_normal((DRAWS, len(time))) @ np.linalg.cholesky(covariance).T
    true_error = np.sqrt(time @ covariance @ time) / (time @ time)
    size, power = rejections(noise, time), rejections(noise + TRUE_ERRORS * true_error * time, time)
    joint = fit("y ~ poly(time, 3)", noise, time, "ar1").anova()["p_value"]
    cells = [f"{one:.1f} ({other:.0f})" for one, other in zip(size, power, strict=True)]
    return [*cells, f"{100 * (joint < 0.05).mean():.1f}"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", hadframe.HadframeWarning)
    generator = np.random.default_rng(0)
    print("Size in percent, with the power in brackets.\n")
    print(f"| noise | periods | {' | '.join(METHODS)} | effective sample size | ar1, joint |")
    print("| --- " * 7 + "|")
    for name in covariances(LENGTHS[0]):
        for length in LENGTHS:
            cells = row(covariances(length)[name], generator)
            print(f"| {name} | {length} | {' | '.join(cells)} |", flush=True)

"""Measure how often ``adjust="bh"`` finds anything at 5%, among many cells that have no effect.

python -m benchmarks.coverage.false_discoveries [repetitions]

Each cell compares a treated group with a control group that has the same mean.

There are 10,000 cells. Loud treated rows have three times the standard deviation of the controls.
With 200 repetitions, a rate has a Monte Carlo error of 2 to 3 points.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import xarray as xr

import hadframe

ALPHA = 0.05
N_CELLS = 10_000
NOISE = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "exponential": lambda rng, shape: rng.exponential(size=shape) - 1,
    "binary, risk 20%": lambda rng, shape: 1.0 * (rng.random(shape) < 0.2),
}
CASES = [
    (5, 20, "normal", 1),
    (50, 200, "normal", 1),
    (5, 20, "normal", 3),
    (10, 10, "normal", 3),
    (10, 50, "exponential", 1),
    (10, 50, "exponential", 3),
    (10, 50, "binary, risk 20%", 1),
]
"""The treated rows, the control rows, the noise, and how many times louder the treated are."""
METHODS = ["hadamard-wilson", "hadamard-welch", "hadamard-t", "hadamard-max", "hc2-bm", "hc3"]


def finds_any(n_treated, n_controls, kind, loudness, rng):
    """Say for each method whether it makes a discovery on one grid of pure noise."""
    treated = np.repeat([1.0, 0.0], [n_treated, n_controls])
    noise = NOISE[kind](rng, (N_CELLS, len(treated))) * np.where(treated, loudness, 1)
    grid = xr.Dataset({"y": (("cell", "row"), noise), "treated": ("row", treated)})
    fit = hadframe.ols("y ~ treated", grid, dim="row", methods=METHODS)
    adjusted = fit.to_xarray(adjust="bh", family="cells")["p_adjusted"]
    return (adjusted.sel(coefficient="treated") < ALPHA).any("cell").to_series()


def main(repetitions):
    """Print the share of grids with a discovery, in percent."""
    warnings.simplefilter("ignore", hadframe.InferenceWarning)
    rng = np.random.default_rng(0)
    shares = {
        case: pd.DataFrame([finds_any(*case, rng) for _ in range(repetitions)]).mean()
        for case in CASES
    }
    print((100 * pd.DataFrame(shares).T).round().to_string())


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)

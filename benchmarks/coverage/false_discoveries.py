"""Measure how often ``adjust="bh"`` finds anything at 5%, among many cells that have no effect.

python -m benchmarks.coverage.false_discoveries [repetitions]

Each cell compares a treated group with a control group, under normal noise of equal variance.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import xarray as xr

import hadframe

ALPHA = 0.05
N_CELLS = 10_000
GROUP_SIZES = [(5, 20), (50, 200)]
METHODS = ["hadamard-t", "hadamard-max", "hadamard-welch", "hc3"]


def finds_any(n_treated, n_controls, rng):
    """Say for each method whether it makes a discovery on one grid of pure noise."""
    treated = np.repeat([1.0, 0.0], [n_treated, n_controls])
    noise = rng.normal(size=(N_CELLS, len(treated)))
    grid = xr.Dataset({"y": (("cell", "row"), noise), "treated": ("row", treated)})
    fit = hadframe.ols("y ~ treated", grid, dim="row", methods=METHODS)
    adjusted = fit.to_xarray(adjust="bh", family="cells")["p_adjusted"]
    return (adjusted.sel(coefficient="treated") < ALPHA).any("cell").to_series()


def main(repetitions):
    """Print the share of grids with a discovery, in percent."""
    warnings.simplefilter("ignore", hadframe.InferenceWarning)
    rng = np.random.default_rng(0)
    shares = {
        f"{n_treated} against {n_controls}": pd.DataFrame(
            [finds_any(n_treated, n_controls, rng) for _ in range(repetitions)]
        ).mean()
        for n_treated, n_controls in GROUP_SIZES
    }
    print((100 * pd.DataFrame(shares).T).round().to_string())


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)

"""Reproduce the experiments of Dobriban, Su, Yang and Zhang (arXiv:1807.00347).

It prints the tables of docs/paper.md, and saves its figures.
"""

import argparse
import warnings
from pathlib import Path
from types import SimpleNamespace

import error_rates
import existence
import numpy as np
import variances

import hadframe

EXPERIMENTS = [
    error_rates.over_all_coordinates,
    error_rates.against_dimension,
    error_rates.bootstraps,
    variances.bias_in_the_mse,
    variances.z_scores,
    variances.rate_of_convergence,
    existence.eigenvalues,
    existence.threshold,
]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="n = 160 and 100 repetitions")
    parser.add_argument(
        "--out", type=Path, default="build/paper", help="the folder for the figures"
    )
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    nobs, repetitions = (160, 100) if options.quick else (1000, 1000)
    warnings.simplefilter("ignore", hadframe.InferenceWarning)
    for seed, experiment in enumerate(EXPERIMENTS):
        rng = np.random.default_rng(seed)
        experiment(SimpleNamespace(nobs=nobs, repetitions=repetitions, folder=options.out, rng=rng))

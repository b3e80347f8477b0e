"""Measure how often max-t rejects anything at the 5% level, when no group differs from the control.

python -m benchmarks.coverage.family_wise_error [repetitions]

There is a control and four other groups. Where the noise is unequal, the standard deviation in the
other groups is three times the control's. Clusters have four rows, with a correlation of a half.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import hadframe

ALPHA = 0.05
DESIGNS = {
    "rows, 10 in each group, equal noise": ([10] * 5, 1, 1),
    "rows, 30 and 10 in each other group": ([30, 10, 10, 10, 10], 1, 3),
    "clusters, 30 and 10 in each other group": ([30, 10, 10, 10, 10], 4, 3),
    "clusters, 12 and 4 in each other group": ([12, 4, 4, 4, 4], 4, 3),
}
"""The units in each group, the rows in a unit, and the other groups' standard deviation."""


def null_outcomes(sizes, rows, deviation, repetitions, rng):
    """Return the design, and a column for each draw of the noise."""
    unit = np.arange(sum(sizes)).repeat(rows)
    group = np.repeat(np.arange(len(sizes)), sizes)[unit]
    shared = rng.normal(size=(sum(sizes), repetitions))[unit]
    noise = shared + rng.normal(size=shared.shape)
    noise[group > 0] *= deviation
    return pd.DataFrame({"unit": unit, "group": group}), pd.DataFrame(noise).add_prefix("y")


def error_rates(design, outcomes, method, cluster):
    """Return the share of the draws with any rejection, under max-t and under Holm's method."""

    def least_p_values(names, adjust):
        formula = f"{' + '.join(names)} ~ C(group)"
        fit = hadframe.ols(formula, design.join(outcomes[names]), cluster=cluster, rng=0)
        table = fit.effects("group", method or fit.methods[0], adjust=adjust)
        return table.groupby("outcome")[["p_value", "p_adjusted"]].min()

    holm = least_p_values(list(outcomes), "holm")
    by_holm = (holm["p_adjusted"] < ALPHA).sum()
    # Max-t lies between no adjustment and Bonferroni's, so only the draws between need it.
    undecided = holm.index[(holm["p_value"] < ALPHA) & (holm["p_adjusted"] >= ALPHA)]
    further = (least_p_values(list(undecided), "max-t")["p_adjusted"] < ALPHA).sum()
    return (by_holm + further) / outcomes.shape[1], by_holm / outcomes.shape[1]


def main(repetitions):
    warnings.simplefilter("ignore", hadframe.HadframeWarning)
    rng = np.random.default_rng(0)
    print("| design | `hadamard-welch` | the default | `classical` |\n| --- | --- | --- | --- |")
    for name, (sizes, rows, deviation) in DESIGNS.items():
        design, outcomes = null_outcomes(sizes, rows, deviation, repetitions, rng)
        cluster = "unit" if rows > 1 else None
        methods = ("hadamard-welch", None, "classical")
        rates = [error_rates(design, outcomes, method, cluster) for method in methods]
        cells = " | ".join(f"{max_t:.1%} ({holm:.1%})" for max_t, holm in rates)
        print(f"| {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000)

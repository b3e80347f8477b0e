"""How often a 5% test rejects a true null under AR(1) noise: ewc, then newey-west.

python -m benchmarks.coverage.serial

Each entry rests on 10,000 series. The predictor is a trend, a step at 70% of the series, or an
AR(1) with a correlation of 0.9. The noise's standard deviation is constant, or triples over time.
"""

import itertools

import numpy as np
import pandas as pd
from scipy import signal

import hadframe

LENGTHS, CORRELATIONS = (30, 60, 120, 480, 1000), (0, 0.5, 0.8, 0.9)


def predictors(kind, periods, rng):
    """Yield the predictors to average over: one fixed, or twenty persistent ones."""
    time = np.arange(periods)
    if kind == "persistent":
        yield from signal.lfilter([1], [1, -0.9], rng.standard_normal((20, periods + 50)))[:, 50:]
    else:
        yield time if kind == "trend" else 1.0 * (time >= 0.7 * periods)


def rates(kind, periods, correlation, changing, rng):
    designs, found = list(predictors(kind, periods, rng)), []
    variance = np.linspace(1, 3, periods) ** 2 if changing else 1.0
    for x in designs:
        frame = pd.DataFrame({"x": x, "y": rng.normal(size=periods), "time": range(periods)})
        fit = hadframe.ols("y ~ x", frame, serial="time")
        table = fit.simulate(
            variance, correlation=correlation, n_sim=10_000 // len(designs), rng=rng
        )
        found.append(table["rejection_rate"][2:])
    return " / ".join(f"{100 * rate:.0f}" for rate in np.mean(found, axis=0))


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    for changing in (False, True):
        print(f"\nchanging variance: {changing}\n")
        print(f"| predictor | ρ | {' | '.join(f'T = {one:,}' for one in LENGTHS)} |")
        print("| --- " * (2 + len(LENGTHS)) + "|")
        for kind, correlation in itertools.product(("trend", "step", "persistent"), CORRELATIONS):
            cells = (rates(kind, periods, correlation, changing, rng) for periods in LENGTHS)
            print(f"| {kind} | {correlation} | {' | '.join(cells)} |", flush=True)

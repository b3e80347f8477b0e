"""Measure the size, power and length of the default tests with instruments, and of hc1 or cr1.

python -m benchmarks.coverage.instruments [draws] [numbers of the designs to run]

Each design is drawn once, and its noise anew in each draw. The true coefficient is zero.

There are 200 rows and 1,500 draws. The noise is normal, and largest where the instruments move
most. Clusters and judges are of uneven size. Instruments "by cluster" are constant within it, and
"judges" are dummies. Irrelevant, weak and strong ones have an effective F of about 1, 3 and 31.

Power is against values three ideal standard errors from the truth. The ideal test knows the first
stage and the noise's variances, and has a power of 85%. Length is the sets' median length over the
ideal interval's. Unbounded sets count as infinite, and empty ones are left out.
"""

import sys
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

import hadframe
from hadframe.core.regression.extension import extend
from hadframe.core.regression.least_squares import regress

ALPHA = 0.05
N_ROWS = 200
ENDOGENEITY = 0.8
"""The correlation of the two stages' noise."""
SHARED = 0.5
"""The share of a variable's variance that is common to its cluster."""
STRENGTHS = {"irrelevant": 0, "weak": 2, "strong": 30}
"""‖Π‖² / tr Var(Π̂) for the first stage's coefficients. The effective F is about one more."""


class Setting(NamedTuple):
    n_clusters: int | None
    n_instruments: int
    kind: str
    n_controls: int


SETTINGS = [
    Setting(None, 1, "normal", 15),
    Setting(None, 1, "judges", 1),
    Setting(None, 3, "normal", 1),
    Setting(None, 10, "judges", 15),
    Setting(None, 40, "normal", 15),
    Setting(None, 40, "judges", 1),
    Setting(10, 1, "normal", 1),
    Setting(10, 5, "normal", 15),
    Setting(12, 1, "by cluster", 1),
    Setting(15, 20, "judges", 1),
    Setting(15, 40, "normal", 1),
    Setting(19, 3, "by cluster", 1),
    Setting(20, 1, "normal", 15),
    Setting(20, 3, "normal", 1),
    Setting(20, 20, "normal", 1),
    Setting(25, 10, "judges", 15),
    Setting(30, 5, "by cluster", 1),
    Setting(50, 40, "normal", 1),
]


def uneven_groups(count):
    """Assign the rows to groups. Each has three, and shares of the rest that vary tenfold."""
    shares = np.geomspace(1, 10, count)
    ends = np.round(np.cumsum(shares) / shares.sum() * (N_ROWS - 3 * count)).astype(int)
    return np.repeat(np.arange(count), 3 + np.diff(ends, prepend=0))


class Study:
    """The controls, the instruments, the clusters and the noise's scale of one setting."""

    def __init__(self, setting, rng):
        self.cluster = "g" if setting.n_clusters else None
        self.codes = uneven_groups(setting.n_clusters) if self.cluster else np.arange(N_ROWS)
        controls = self.normal(setting.n_controls, rng)
        if setting.kind == "judges":
            judge = rng.permutation(uneven_groups(setting.n_instruments + 1))
            instruments = np.eye(setting.n_instruments + 1)[judge, 1:]
        elif setting.kind == "by cluster":
            of_clusters = rng.standard_normal((setting.n_clusters, setting.n_instruments))
            instruments = of_clusters[self.codes]
        else:
            instruments = self.normal(setting.n_instruments, rng)
        control_names = [f"x{number}" for number in range(setting.n_controls)]
        instrument_names = [f"z{number}" for number in range(setting.n_instruments)]
        self.formula = f"y ~ {' + '.join(control_names)} + [d ~ {' + '.join(instrument_names)}]"
        self.frame = pd.DataFrame(
            np.hstack([controls, instruments]), columns=control_names + instrument_names
        ).assign(g=self.codes)

        exogenous = np.column_stack([np.ones(N_ROWS), controls])
        of_both, _ = np.linalg.qr(np.hstack([exogenous, instruments]))
        self.of_controls, self.of_instruments = np.hsplit(of_both, [exogenous.shape[1]])
        basis = self.of_instruments
        direction = basis @ rng.standard_normal(setting.n_instruments)
        direction /= np.linalg.norm(direction)
        # The noise is loudest in the rows that the instruments move most, and varies by cluster.
        of_cluster = np.exp(0.5 * rng.standard_normal(self.codes.max() + 1))
        self.scale = np.sqrt(0.2 + N_ROWS * direction**2) * of_cluster[self.codes]
        same_cluster = self.codes[:, None] == self.codes
        correlation = SHARED * same_cluster + (1 - SHARED) * np.eye(N_ROWS)
        covariance = correlation * np.outer(self.scale, self.scale)
        self.unit_signal = direction * np.sqrt(np.trace(basis.T @ covariance @ basis))
        self.noise_along_signal = np.sqrt(direction @ covariance @ direction)

    def normal(self, count, rng):
        """Draw standard normal columns that are correlated within clusters."""
        common = rng.standard_normal((self.codes.max() + 1, count))[self.codes]
        return np.sqrt(SHARED) * common + np.sqrt(1 - SHARED) * rng.standard_normal((N_ROWS, count))

    def ideal_error(self, strength):
        """Return the asymptotic standard error of the estimate that knows the first stage."""
        return self.noise_along_signal / np.linalg.norm(np.sqrt(strength) * self.unit_signal)

    def draw(self, strength, rng):
        """Return an outcome and its instrumented column."""
        first, other = self.scale * self.normal(2, rng).T
        y = ENDOGENEITY * first + np.sqrt(1 - ENDOGENEITY**2) * other
        return y, np.sqrt(strength) * self.unit_signal + first

    def fit(self, y, d):
        return hadframe.iv(self.formula, self.frame.assign(y=y, d=d), cluster=self.cluster)

    def customary_p_value(self, y, d):
        """Test zero by two-stage least squares with hc1 or cr1, written out for speed."""
        fitted = self.of_instruments @ (d @ self.of_instruments)
        estimate = y @ fitted / (d @ fitted)
        residual = y - estimate * d
        residual -= self.of_controls @ (residual @ self.of_controls)
        scores = np.bincount(self.codes, residual * fitted)
        count = len(scores)
        df_resid = N_ROWS - self.of_controls.shape[1] - 1
        correction = count / (count - 1) * (N_ROWS - 1) / df_resid
        statistic = y @ fitted / np.sqrt(correction * scores @ scores)
        return 2 * special.stdtr(count - 1 if self.cluster else np.inf, -abs(statistic))


class Refitter:
    """The default test of new y and d on a design that is factored once.

    It is checked against ``hadframe.iv``, as is the customary test.
    """

    def __init__(self, study, rng):
        fit = study.fit(*study.draw(1, rng))
        (design,) = fit._analysis.parts
        self.study = study
        self.stages = design.stages
        self.request = fit._analysis.request
        self.default = self.request.methods[0]

        y, d = study.draw(1, rng)
        default, _, customary = study.fit(y, d).tidy().query("coefficient == 'd'")["p_value"]
        np.testing.assert_allclose(self.invert(y, d).test(np.zeros(1)).p_value, default, 1e-5)
        np.testing.assert_allclose(study.customary_p_value(y, d), customary, 1e-5)

    def invert(self, y, d):
        first = self.stages.first
        first_stage = regress(first.factored, d[None])
        explained = first.expand(first_stage.coordinates[:, first.places])
        second = extend(regress(self.stages.controls, d[None]), explained)
        stages = replace(self.stages, second=second, first_stage=first_stage)
        stages.instruments = self.stages.instruments
        return self.default.invert(stages.fit(y[None]), 0, self.request)


def simulate(refitter, strength, n_draws, rng):
    """Return a row for each draw. Where the instruments are strong, it describes the set too."""
    study = refitter.study
    ideal_error = study.ideal_error(STRENGTHS["strong"])
    rows = []
    for _ in range(n_draws):
        y, d = study.draw(strength, rng)
        inversion = refitter.invert(y, d)
        assert inversion.has_test
        at_truth, *at_false = inversion.test(np.array([0, -3, 3]) * ideal_error).p_value < ALPHA
        row = {"default": at_truth, "customary": study.customary_p_value(y, d) < ALPHA}
        if strength == STRENGTHS["strong"]:
            pieces = inversion.pieces(ALPHA)
            length = pieces[-1].high - pieces[0].low if pieces else np.nan
            row["power"] = np.mean(at_false)
            row["length"] = length / (2 * stats.norm.isf(ALPHA / 2) * ideal_error)
        rows.append(row)
    return pd.DataFrame(rows)


def measure(study, n_draws, rng):
    """Return one row of the report. An empty set counts as bounded, and has no length."""
    refitter = Refitter(study, rng)
    draws = {name: simulate(refitter, value, n_draws, rng) for name, value in STRENGTHS.items()}

    def sizes(test):
        return ", ".join(f"{100 * table[test].mean():.1f}" for table in draws.values())

    strong = draws["strong"]
    return {
        "default": f"`{refitter.default.name}`",
        "its size": sizes("default"),
        "size of `hc1` or `cr1`": sizes("customary"),
        "power": f"{strong['power'].mean():.0%}",
        "bounded": f"{1 - np.isinf(strong['length']).mean():.0%}",
        "length": f"{strong['length'].median():.2f}",
    }


def main(n_draws=1500, *numbers):
    error = np.sqrt(ALPHA * (1 - ALPHA) / n_draws)
    print(f"Sizes in percent, for {', '.join(STRENGTHS)} instruments. Standard error {error:.2%}.")
    for place, number in enumerate(numbers or range(len(SETTINGS))):
        setting = SETTINGS[number]
        rng = np.random.default_rng(number)
        row = {
            "design": number,
            "clusters": setting.n_clusters or "none",
            "instruments": f"{setting.n_instruments} {setting.kind}",
            "controls": setting.n_controls,
            **measure(Study(setting, rng), n_draws, rng),
        }
        if place == 0:
            print(f"| {' | '.join(row)} |\n|{' --- |' * len(row)}")
        print(f"| {' | '.join(map(str, row.values()))} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", hadframe.HadframeWarning)
    main(*map(int, sys.argv[1:]))

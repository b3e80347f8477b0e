"""Measure the tests of logit and Poisson, for coefficients and average effects, on real designs.

python -m benchmarks.coverage.glm [--designs 30 28] [--draws 320] [--failures FOLDER]

Every draw is a whole fit, so each design gets only one kind of outcome, in turn. Each row's mean
follows the model exactly. With clusters, the rows are joined by a Gaussian copula of correlation ½.

An outcome is binary, Poisson or overdispersed. The first and last also come with lognormal sampling
weights. In a logit with fixed effects, the rows of a cluster share only those effects. Coefficients
are scored, and one average effect where there are no fixed effects.

The rivals use maximum likelihood. A separated coefficient has no interval, and counts as not
rejecting. Length and power take the spread of the default's estimates for the true error.
With 320 draws, chance alone puts an exact test over 7.5% in 1.9% of cases.
"""

import argparse
import itertools
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special, stats

import hadframe
from benchmarks.common.coverage_study import ALPHA, TOO_OFTEN, Study, percent, score_ends, show
from benchmarks.coverage.clusters import cluster_studies
from benchmarks.coverage.outcomes import binary, geometric
from benchmarks.coverage.rows import row_studies

DEFAULT = "hadamard-glm"
NUMBERS = ["estimate", "conf_low", "conf_high"]
EFFECT = "average effect"
MOST_SAVED = 3  # inputs that raised, for each design


def poisson(mean, uniform):
    return stats.poisson.ppf(uniform, mean), mean


@dataclass(frozen=True)
class Outcome:
    """A kind of outcome: the model that fits it, and how uniform draws become its values."""

    name: str
    model: str
    of_uniform: Callable
    is_weighted: bool = False


OUTCOMES = [
    Outcome("binary", "logit", binary),
    Outcome("Poisson", "poisson", poisson),
    Outcome("overdispersed", "poisson", geometric),
    Outcome("binary, weighted", "logit", binary, is_weighted=True),
    Outcome("overdispersed, weighted", "poisson", geometric, is_weighted=True),
]


@dataclass
class Setting:
    """A design with a true model: the (n,) linear predictor, and the (n,) sampling weights."""

    study: Study
    outcome: Outcome
    predictor: np.ndarray
    weights: np.ndarray

    @classmethod
    def drawn(cls, study, outcome, rng):
        """Draw the slopes, any fixed effects, the typical risk or count, and the weights."""
        columns = study.frame[re.findall(r"\w+", study.predictors.partition("|")[0])]
        standardised = ((columns - columns.mean()) / columns.std()).fillna(0).to_numpy()
        signal = standardised @ rng.standard_normal(columns.shape[1])
        if has_fixed_effects(study):
            cluster = study.frame[study.cluster].to_numpy()
            signal += rng.standard_normal(cluster.max() + 1)[cluster]
        signal = stats.zscore(signal)
        if outcome.model == "logit":
            predictor = special.logit(rng.uniform(0.1, 0.5)) + signal
        else:
            predictor = rng.uniform(np.log(0.5), np.log(5)) + signal / 2
        weights = rng.lognormal(0, 0.75 if outcome.is_weighted else 0, len(signal))
        return cls(study, outcome, predictor, weights)

    @property
    def is_logit(self):
        return self.outcome.model == "logit"

    @property
    def variable(self):
        """The variable whose effect is scored. Fixed effects by cluster leave none to test."""
        slopes = [name for name in self.study.scored if name != "Intercept"]
        return slopes[0] if slopes and not has_fixed_effects(self.study) else None

    def mean(self, shift=0.0):
        return (special.expit if self.is_logit else np.exp)(self.predictor + shift)

    def truth(self):
        """Return the true coefficients, and the true average effect."""
        truth = self.predictor @ self.study.influence[list(self.study.estimable)]
        if self.variable:
            slope, x = truth[self.variable], self.study.frame[self.variable].to_numpy()
            if np.isin(x, [0, 1]).all():
                effects = self.mean(slope * (1 - x)) - self.mean(-slope * x)
            else:
                effects = slope * self.mean() * (1 - self.mean() if self.is_logit else 1)
            truth[EFFECT] = np.average(effects, weights=self.weights)
        return truth

    def draw(self, rng):
        """Return the data with new outcomes.

        A logit's fixed effects would absorb a draw that a cluster shares, and its slopes would
        then estimate something else. So there the rows share their fixed effect alone.
        """
        study = self.study
        normal = rng.standard_normal(len(study.frame))
        if study.cluster and not (self.is_logit and has_fixed_effects(study)):
            cluster = study.frame[study.cluster].to_numpy()
            normal = (normal + rng.standard_normal(cluster.max() + 1)[cluster]) / np.sqrt(2)
        outcomes, _ = self.outcome.of_uniform(self.mean(), special.ndtr(normal))
        return study.frame.assign(y=outcomes, weight=self.weights)

    @property
    def methods(self):
        return [DEFAULT, "cr1" if self.study.cluster else "hc1", "classical"]

    def calls(self):
        """Return the arguments of each fit. Poisson's default is maximum likelihood already."""
        shared = {"formula": f"y ~ {self.study.predictors}", "cluster": self.study.cluster}
        if self.outcome.is_weighted:
            shared |= {"weights": "weight", "weights_type": "sampling"}
        if self.is_logit:
            return [shared, shared | {"methods": self.methods[1:], "firth": False}]
        return [shared | {"methods": self.methods}]

    def answers(self, data, call):
        """Fit once, and return the tables of the coefficients and of the effect."""
        fit = getattr(hadframe, self.outcome.model)(data=data, **call)
        tables = [fit.tidy()]
        if self.variable:
            tables.append(fit.effects(self.variable).assign(coefficient=EFFECT))
        return tables


def has_fixed_effects(study):
    return "|" in study.predictors


def simulate(setting, draws, rng, folder):
    """Return the answers of all draws, and the exceptions. Save some inputs that raised."""
    tables, numbers, errors = [], [], []
    for number in range(draws):
        data = setting.draw(rng)
        for call in setting.calls():
            try:
                answers = setting.answers(data, call)
            except Exception as error:
                errors.append(f"{setting.study.name}, {setting.outcome.model}: {error!r}")
                if folder and len(errors) <= MOST_SAVED:
                    name = re.sub(r"\W+", "-", f"{setting.study.name} {setting.outcome.name}")
                    path = folder / f"{name}-{len(errors)}.csv"
                    data.to_csv(path, index=False)
                    path.with_suffix(".txt").write_text(f"{call}\n{errors[-1]}\n")
            else:
                tables += answers
                numbers += [np.full(len(table), number) for table in answers]
    return pd.concat(tables).assign(draw=np.concatenate(numbers)), errors


def score(setting, answers, draws):
    """Score each target and method. The true error is the spread of the default's estimates."""
    truth = xr.DataArray(setting.truth().rename_axis("coefficient"))
    found = answers.set_index(["draw", "coefficient", "method"])[NUMBERS].to_xarray()
    found = found.reindex(
        {"draw": range(draws), "coefficient": truth["coefficient"], "method": setting.methods}
    )
    default = found.sel(method=DEFAULT, drop=True)
    scores = score_ends(found, truth, default["estimate"].std("draw"))
    is_effect = scores["coefficient"] == EFFECT
    return scores.assign(
        design=setting.study.name,
        noise="clusters" if setting.study.cluster else "rows",
        model=setting.outcome.model,
        outcome=setting.outcome.name,
        target=np.where(is_effect, "effects", "coefficients"),
    )


def settings(counts):
    """Yield the first designs of 30 to 700 rows, of each kind, with their random numbers."""
    for kind, studies in enumerate([row_studies(), cluster_studies()]):
        suitable = (study for study in studies if 30 <= len(study.frame) <= 700)
        for number, study in enumerate(itertools.islice(suitable, counts[kind])):
            print(number, study.name, file=sys.stderr, flush=True)
            rng = np.random.default_rng([kind, number])
            yield Setting.drawn(study, OUTCOMES[number % len(OUTCOMES)], rng), rng


def summary(results, keys):
    """Return a row for each group of cases and each method."""
    by = results.groupby([*keys, "method"], sort=False)
    table = {
        "cases": by.size().astype(str),
        "over 7.5%": percent(by["over"].mean()),
        "if no interval rejects": percent(by["over_if_missed"].mean()),
        "no interval": percent(by["unanswered"].mean()),
        "mean size": percent(by["size"].mean()),
        "worst": percent(by["size"].max()),
        "median length": by["length"].median().map("{:.2f}".format),
        "power": percent(by["power"].mean(), 0),
    }
    table = pd.DataFrame(table).sort_index(level=keys, sort_remaining=False)
    return table.set_axis(pd.Index(map(", ".join, table.index), name="cases of"))


def report(results, errors, draws):
    never = (results["method"] == DEFAULT) & (results["unanswered"] == 1)
    left_out = never.groupby([results[key] for key in ("noise", "design", "coefficient")])
    results = results[~left_out.transform("any")].assign(
        over=lambda cases: cases["size"] > TOO_OFTEN,
        over_if_missed=lambda cases: cases["size"] + cases["unanswered"] > TOO_OFTEN,
    )
    show("By model", summary(results, ["model", "noise", "target"]))
    show("By outcome", summary(results, ["outcome", "noise"]))
    failed = results[results["over"] & (results["method"] == DEFAULT)]
    columns = ["design", "noise", "outcome", "coefficient", "size"]
    print(f"\nWhere {DEFAULT} is over 7.5%:\n{failed[columns].to_string(index=False)}")
    by_chance = stats.binom.sf(np.floor(TOO_OFTEN * draws), draws, ALPHA)
    print(f"\nWith {draws:,} draws, an exact test is over 7.5% in {by_chance:.1%} of cases.")
    print(f"Cases left out, since {DEFAULT} never has an interval: {never.sum()}.")
    print(f"Fits that raised, and count as having no interval: {len(errors)}.")
    for error, count in pd.Series(errors, dtype=object).value_counts().items():
        print(count, error)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", type=int, nargs=2, default=[30, 28], help="rows, clusters")
    parser.add_argument("--draws", type=int, default=320, help="for each design")
    parser.add_argument("--failures", type=Path, help="a folder for some inputs that raise")
    given = parser.parse_args()
    if given.failures:
        given.failures.mkdir(parents=True, exist_ok=True)
    tables, errors = [], []
    for setting, rng in settings(given.designs):
        answers, raised = simulate(setting, given.draws, rng, given.failures)
        tables.append(score(setting, answers, given.draws))
        errors += raised
    report(pd.concat(tables, ignore_index=True), errors, given.draws)


if __name__ == "__main__":
    main()

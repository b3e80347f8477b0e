"""What the coverage benchmarks share: a design, its scores under some noise, and tables."""

import itertools
import sys
import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import hadframe

ALPHA = 0.05
TOO_OFTEN = 0.075  # a 95% interval that misses more often than this covers under 92.5%

warnings.simplefilter("ignore", hadframe.HadframeWarning)


@dataclass
class Study:
    """A design, and the coefficients that are scored on it."""

    name: str
    predictors: str
    frame: pd.DataFrame
    cluster: str | None = None
    scored: tuple[str, ...] = ()

    def fit(self, outcomes, methods):
        """Fit each row of a (draws, n) array."""
        data = self.frame.rename_axis("row").to_xarray()
        data["y"] = xr.Variable(("draw", "row"), outcomes)
        return data.hadamard.ols(
            f"y ~ {self.predictors}", dim="row", cluster=self.cluster, methods=methods
        )

    def check(self):
        return hadframe.check(f"~ {self.predictors}", self.frame, cluster=self.cluster)

    @cached_property
    def estimable(self):
        """The coefficients that are not aliased, and rest on no leverage of one."""
        outcome = np.random.default_rng(0).standard_normal((1, len(self.frame)))
        table = self.fit(outcome, "cr3" if self.cluster else "hc3").tidy()
        return tuple(table.loc[table["status"] == "ok", "coefficient"])

    @cached_property
    def influence(self):
        """The (n, coefficients) weights that turn an outcome into its estimates."""
        fit = self.fit(np.eye(len(self.frame)), "cr1" if self.cluster else "hc1")
        return fit.to_xarray()["estimate"].transpose("draw", "coefficient").to_pandas()

    def covariance(self, root, names):
        """Return the estimates' true covariance, under noise of covariance root @ root.T."""
        responses = root.T @ self.influence[list(names)].to_numpy()
        return responses.T @ responses


def draw_noise(root, repetitions, rng, shape=stats.norm):
    """Return (repetitions, n) outcomes: the root times independent draws of mean 0, variance 1."""
    draws = shape.rvs(size=(repetitions, root.shape[1]), random_state=rng)
    return (draws - shape.mean()) / shape.std() @ root.T


def score_intervals(study, root, outcomes, methods):
    """Score each coefficient and method. The truth is zero, and a missing interval is a miss."""
    found = study.fit(outcomes, methods).to_xarray().sel(coefficient=list(study.scored))
    variances = np.diag(study.covariance(root, study.scored))
    ideal = 2 * stats.norm.isf(ALPHA / 2) * xr.DataArray(np.sqrt(variances), dims="coefficient")
    covers = (found["conf_low"] <= 0) & (found["conf_high"] >= 0)
    scores = {
        "size": 1 - covers.mean("draw"),
        "length": (found["conf_high"] - found["conf_low"]).mean("draw") / ideal,
        "unanswered": found["conf_low"].isnull().mean("draw"),
    }
    return xr.Dataset(scores).to_dataframe().reset_index()


def run(studies, count, patterns, score):
    """Gather score(study, root, rng) over the first designs, under each of their patterns."""
    tables = []
    for number, study in enumerate(itertools.islice(studies, count)):
        print(number, study.name, file=sys.stderr, flush=True)
        rng = np.random.default_rng(number)
        certified = study.check().certified
        for pattern, root in patterns(study, rng).items():
            table = score(study, root, rng)
            tables.append(table.assign(design=study.name, certified=certified, pattern=pattern))
    results = pd.concat(tables, ignore_index=True)
    return results.assign(over=results["size"] > TOO_OFTEN)


def percent(shares, digits=1):
    return shares.map(lambda share: f"{share:.{digits}%}")


def show(title, table):
    """Print a table of strings as Markdown."""
    rows = [[table.index.name, *map(str, table.columns)], ["---"] * (table.shape[1] + 1)]
    rows += [[f"`{name}`", *row] for name, *row in table.itertuples()]
    print(f"\n**{title}**\n\n" + "\n".join(f"| {' | '.join(row)} |" for row in rows), flush=True)


def report_intervals(results):
    """Print the tables of the certified designs, of the others, and by pattern."""
    lengths = results.pivot(
        index=["certified", "design", "coefficient", "pattern"], columns="method", values="length"
    )
    relative = lengths.div(lengths["hadamard-max"], axis=0).groupby("certified").median()
    for certified, rows in results.groupby("certified", sort=False):
        by = rows.groupby("method", sort=False)
        table = {
            "under 92.5%": percent(by["over"].mean(), 2),
            "mean coverage": percent(1 - by["size"].mean()),
            "worst": percent(1 - by["size"].max()),
            "median length": by["length"].quantile(0.5, "higher").map("{:.2f}".format),
            "90th percentile": by["length"].quantile(0.9, "higher").map("{:.3g}".format),
            "over `hadamard-max`": relative.loc[certified].map("{:.2f}".format),
        }
        label = "Certified" if certified else "Not certified"
        title = f"{label}: {rows['design'].nunique()} designs, {by.size().max():,} cases"
        show(title, pd.DataFrame(table, index=by.size().index))
    by_pattern = results.pivot_table("over", "method", "pattern", sort=False)
    show("Under 92.5%, by the pattern of the noise", percent(by_pattern))
    print(f"\nCases with a missing interval: {(results['unanswered'] > 0).sum()}")


def design_count(default):
    return int(sys.argv[1]) if sys.argv[1:] else default

"""What the coverage benchmarks share: a design, its scores under some noise, and tables.

A case is one coefficient under one pattern of noise. Coefficients that are aliased, or rest on a
leverage of one, are left out. Length is a case's mean length, over that of an interval built from
the true variance. Power is against a value 2.8 true standard errors away, on either side.

A case's coverage has a Monte Carlo error of 0.5 points with 2,000 outcomes, and 0.7 with 1,000. So
chance alone puts an exact method under 92.5% in fewer than 1 case in 2,000. The cases of one design
are related, so a share that rests on a few designs is rough.
"""

import itertools
import re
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
IDEAL_POWER = 0.8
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


def score_ends(ends, truth, std_error):
    """Score intervals over their draws. A missing interval rejects nothing, and has no length.

    Power is against the two false values that a z test with the true error rejects 80% of the time.
    """
    low, high = ends["conf_low"], ends["conf_high"]

    def rejected(value):
        return ((low > value) | (high < value)).mean("draw")

    z = stats.norm.isf(ALPHA / 2)
    distance = (z + stats.norm.ppf(IDEAL_POWER)) * std_error
    scores = {
        "size": rejected(truth),
        "power": (rejected(truth - distance) + rejected(truth + distance)) / 2,
        "length": (high - low).mean("draw") / (2 * z * std_error),
        "unanswered": low.isnull().mean("draw"),
    }
    return xr.Dataset(scores).to_dataframe().reset_index()


def score_intervals(study, root, outcomes, methods):
    """Score each coefficient and method, where the outcomes are noise alone."""
    found = study.fit(outcomes, methods).to_xarray().sel(coefficient=list(study.scored))
    variances = np.diag(study.covariance(root, study.scored))
    return score_ends(found, 0, xr.DataArray(np.sqrt(variances), dims="coefficient"))


def two_groups(first, second):
    """Return the design that compares the mean of some rows with that of the rows after them."""
    treated = np.repeat([1.0, 0.0], [first, second])
    return Study("two groups", "treated", pd.DataFrame({"treated": treated}), scored=("treated",))


def difference_ends(first, second, methods):
    """Return the methods' intervals and Welch's, for the difference of two (draws, rows) groups."""
    study = two_groups(first.shape[1], second.shape[1])
    found = study.fit(np.hstack([first, second]), methods).to_xarray()
    ours = found[["conf_low", "conf_high"]].sel(coefficient="treated").reset_coords(drop=True)
    with warnings.catch_warnings(action="ignore"):  # of groups that are constant
        low, high = stats.ttest_ind(first, second, axis=1, equal_var=False).confidence_interval()
    has_noise = high > low
    return with_method(ours, "Welch's test", *np.where(has_noise, [low, high], np.nan))


def with_method(ends, name, low, high):
    """Add another method's ends, one for each draw."""
    other = xr.Dataset({"conf_low": ("draw", low), "conf_high": ("draw", high)})
    return xr.concat([ends, other.expand_dims(method=[name])], "method")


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


def as_code(name):
    """Put the name of one of hadframe's methods in backticks."""
    return f"`{name}`" if re.fullmatch(r"[a-z][a-z0-9-]+", name) else name


def show(title, table):
    """Print a table of strings as Markdown."""
    rows = [[table.index.name, *map(str, table.columns)], ["---"] * (table.shape[1] + 1)]
    rows += [[as_code(name), *row] for name, *row in table.itertuples()]
    print(f"\n**{title}**\n\n" + "\n".join(f"| {' | '.join(row)} |" for row in rows), flush=True)


def report_intervals(results):
    """Print the tables of the certified designs, of the others, and by pattern."""
    lengths = results.pivot(
        index=["certified", "design", "coefficient", "pattern"], columns="method", values="length"
    )
    relative = lengths.div(lengths["hadamard-welch"], axis=0).groupby("certified").median()
    for certified, rows in results.groupby("certified", sort=False):
        by = rows.groupby("method", sort=False)
        table = {
            "under 92.5%": percent(by["over"].mean(), 2),
            "mean coverage": percent(1 - by["size"].mean()),
            "worst": percent(1 - by["size"].max()),
            "median length": by["length"].quantile(0.5, "higher").map("{:.2f}".format),
            "90th percentile": by["length"].quantile(0.9, "higher").map("{:.3g}".format),
            "over `hadamard-welch`": relative.loc[certified].map("{:.2f}".format),
            "power": percent(by["power"].mean(), 0),
        }
        label = "Certified" if certified else "Not certified"
        title = f"{label}: {rows['design'].nunique()} designs, {by.size().max():,} cases"
        show(title, pd.DataFrame(table, index=by.size().index))
    by_pattern = results.pivot_table("over", "method", "pattern", sort=False)
    show("Under 92.5%, by pattern", percent(by_pattern))
    if results["unanswered"].any():
        over_if_missed = results["size"] + results["unanswered"] > TOO_OFTEN
        missing = results.assign(over_if_missed=over_if_missed).pivot_table(
            ["unanswered", "over_if_missed"], "method", "certified", sort=False
        )
        missing.columns = [f"{name}, certified={certified}" for name, certified in missing]
        show("Missing intervals, and under 92.5% if they count as misses", percent(missing, 2))


def design_count(default):
    return int(sys.argv[1]) if sys.argv[1:] else default

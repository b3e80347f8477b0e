"""Measure the intervals for a ratio of two means, on medical spending and on risks.

python -m benchmarks.coverage.ratios

Spending is resampled, and the numerator's is multiplied by the true ratio. For risks, every pair
of counts is fitted once and weighted by its binomial probability, so those figures are exact.
A missing interval rejects nothing.

Spending is drawn 5,000 times at each true ratio of ½, 1 and 2. There are 64 pairs of risks, from 2%
to 90%. Each rate is the worst of those settings. An open interval has an infinite end.
"""

import itertools

import numpy as np
import pandas as pd
from scipy import stats

import hadframe
from benchmarks.common.coverage_study import ALPHA, percent, show
from benchmarks.common.real_data import medical_spending
from benchmarks.coverage.proportions import RISKS

METHOD = "hadamard-wilson"
REPETITIONS = 5000
TRUE_RATIOS = (0.5, 1, 2)
# The rows of the numerator's group, and of the denominator's.
SPENDING_SIZES = [(20, 20), (100, 100), (900, 900), (20, 900), (900, 20), (100, 900), (900, 100)]
RISK_SIZES = [(20, 20), (50, 50), (100, 100), (20, 100), (100, 20)]


def inverted_ends(treated, control):
    """Return hadframe's ends for the ratio of the means of two (draws, rows) groups."""
    frame = pd.DataFrame(np.hstack([treated, control]).T).add_prefix("draw ")
    draws = list(frame)
    frame["treated"] = np.arange(len(frame)) < treated.shape[1]
    fit = hadframe.ols("~ treated", frame, outcomes=draws, methods=METHOD, progress=False)
    table = fit.effects("treated", comparison="ratio").set_index("outcome").loc[draws]
    return table["conf_low"].to_numpy(), table["conf_high"].to_numpy()


def all_ends(treated, control):
    """Return hadframe's ends and the delta method's, which has none where a mean is zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        estimate = treated.mean(axis=1) / control.mean(axis=1)
        relative_errors = [stats.sem(one, axis=1) / one.mean(axis=1) for one in (treated, control)]
        relative_error = np.hypot(*relative_errors)
        relative_error[relative_error == 0] = np.nan
        margins = np.outer([-1, 1], stats.norm.isf(ALPHA / 2) * relative_error)
        return {
            METHOD: inverted_ends(treated, control),
            "delta method": estimate * (1 + margins),
            "delta method on the log": estimate * np.exp(margins),
        }


def score(ends, truth, chances=None):
    """Return how often each method rejects the truth, and how often ours is open or missing."""
    events = {name: (low > truth) | (high < truth) for name, (low, high) in ends.items()}
    low, high = ends[METHOD]
    events |= {"open": np.isinf(low) | np.isinf(high), "unanswered": np.isnan(low)}
    return {name: np.average(happened, weights=chances) for name, happened in events.items()}


def score_spending(sizes):
    """Yield the scores under each true ratio."""
    rng = np.random.default_rng(sizes)
    for truth in TRUE_RATIOS:
        treated, control = (rng.choice(medical_spending(), (REPETITIONS, size)) for size in sizes)
        yield {"truth": str(truth), **score(all_ends(truth * treated, control), truth)}


def score_risks(sizes):
    """Yield the scores under each pair of risks."""
    events = np.indices(np.add(sizes, 1)).reshape(2, -1)
    groups = [1.0 * (np.arange(size) < events[place, :, None]) for place, size in enumerate(sizes)]
    ends = all_ends(*groups)
    for risks in itertools.product(RISKS, repeat=2):
        chances = np.prod(list(map(stats.binom.pmf, events, sizes, risks)), axis=0)
        yield {"truth": "{} / {}".format(*risks), **score(ends, risks[0] / risks[1], chances)}


def report(title, score_sizes, all_sizes):
    """Print each pair of sizes' worst rates of rejection, and its mean shares of the rest."""
    results = pd.DataFrame(
        {"rows": "{} / {}".format(*sizes), **scores}
        for sizes in all_sizes
        for scores in score_sizes(sizes)
    )
    by_size = results.drop(columns="truth").groupby("rows", sort=False)
    table = by_size.max().assign(**by_size[["open", "unanswered"]].mean())
    show(f"{title}: true ratios rejected, at worst", percent(table))
    worst = results.nlargest(10, METHOD).round(4).to_string(index=False)
    print(f"\nThe worst of {len(results)} settings for {METHOD}:\n{worst}", flush=True)


if __name__ == "__main__":
    report("Spending", score_spending, SPENDING_SIZES)
    report("Risks", score_risks, RISK_SIZES)

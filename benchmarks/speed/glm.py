"""Time logit and Poisson beside statsmodels and pyfixest, and check that they agree.

python -m benchmarks.speed.glm [turns]

A ratio is the median over the turns, in each of which every call runs once. The ratio of CPU
times is the steadier on a shared machine.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pyfixest as pf
import scipy
import statsmodels.api as sm
import statsmodels.formula.api as smf

import hadframe
from benchmarks.common.timing import clock_and_cpu, normal_frame, peak_bytes, show, times, versions


def tall(nobs=1_000_000):
    """Return a formula and a frame with ten predictors, and an event on about 30% of rows."""
    formula, frame = normal_frame(nobs, 10)
    chance = scipy.special.expit(frame.drop(columns="y") @ np.linspace(-0.5, 0.5, 10) - 1)
    return formula, frame.assign(y=np.random.default_rng(1).binomial(1, chance))


def panel(nobs, n_firms=10_000):
    """Return a formula and a frame of overdispersed counts, in which some firms have none."""
    rng = np.random.default_rng(2)
    formula, frame = normal_frame(nobs, 5)
    firm = rng.integers(0, n_firms, nobs)
    slopes = frame.drop(columns="y") @ np.linspace(-0.3, 0.3, 5)
    mean = np.exp(slopes + rng.normal(-1, 1.5, n_firms)[firm]) * rng.gamma(2, 0.5, nobs)
    return f"{formula} | firm", frame.assign(y=rng.poisson(mean), firm=firm)


def gravity(n_countries, n_years):
    """Return a formula and a frame of trade between all pairs of countries, with many zeros."""
    rng = np.random.default_rng(3)
    exporter, importer, year = np.indices((n_countries, n_countries, n_years)).reshape(3, -1)
    pair = exporter * n_countries + importer
    place = rng.uniform(size=(n_countries, 2))
    size = rng.normal(0, 1.5, (n_countries, 1)) + rng.normal(0, 0.2, (n_countries, n_years))
    frame = pd.DataFrame(
        {
            "distance": np.log(0.01 + np.linalg.norm(place[exporter] - place[importer], axis=1)),
            "treaty": 1.0 * (year > rng.integers(0, 4 * n_years, n_countries**2)[pair]),
            "exporter_year": exporter * n_years + year,
            "importer_year": importer * n_years + year,
            "pair": pair,
        }
    )
    mean = np.exp(
        size[exporter, year] + size[importer, year] - frame["distance"] + 0.3 * frame["treaty"]
    )
    frame["y"] = rng.poisson(mean / 5) * rng.gamma(2, 2.5, len(frame))
    return "y ~ distance + treaty | exporter_year + importer_year", frame[exporter != importer]


def our_table(function, formula, frame, **options):
    return function(formula, frame, progress=False, **options).tidy()


def print_row(case, against, ours, theirs, linear, turns):
    """Print the times of two calls, and our peak memory beside that of the linear fit."""
    taken = np.array([[clock_and_cpu(ours), clock_and_cpu(theirs)] for _ in range(turns)])
    seconds = map(show, np.median(taken[:, :, 0], axis=0))
    ratios = map(times, np.median(taken[:, 0] / taken[:, 1], axis=0))
    peak = peak_bytes(ours)
    memory = [show(peak, "B"), times(peak / peak_bytes(linear))]
    print(f"| {' | '.join([case, against, *seconds, *ratios, *memory])} |", flush=True)


def compare_logit(case, formula, frame, turns):
    """Print rows against statsmodels, with a formula and on arrays that are ready."""
    ours = partial(our_table, hadframe.logit, formula, frame)
    linear = partial(our_table, hadframe.ols, formula, frame)
    outcome, matrix = frame["y"].to_numpy(), sm.add_constant(frame.drop(columns="y").to_numpy())

    def with_formula():
        return smf.logit(formula, frame).fit(cov_type="HC0", disp=False)

    def on_arrays():
        return sm.Logit(outcome, matrix).fit(cov_type="HC0", disp=False)

    table, peer = ours(methods="hc0", firth=False), with_formula()
    np.testing.assert_allclose(table["estimate"], peer.params, rtol=1e-8)
    np.testing.assert_allclose(table["std_error"], peer.bse, rtol=1e-8)
    print_row(case, "statsmodels HC0", ours, with_formula, linear, turns)
    print_row("the same", "statsmodels HC0, on arrays", ours, on_arrays, linear, turns)
    plain = partial(ours, methods="hc0", firth=False), with_formula, partial(linear, methods="hc0")
    print_row("the same, `hc0`, `firth=False`", "statsmodels HC0", *plain, turns)


def check_against_fepois(formula, frame, cluster, n_sets):
    """Raise unless the rows, the estimates and the errors of cr1 are those of pyfixest.

    It must be told to keep levels of one row. It also takes two factors to have one redundant
    level, where they have one in each connected set. In the gravity model that is each year.
    """
    fit = hadframe.poisson(formula, frame, cluster=cluster, methods="cr1", progress=False)
    peer = pf.fepois(
        formula, frame, vcov={"CRV1": cluster}, fixef_rm="none", iwls_tol=1e-13, fixef_tol=1e-10
    )
    np.testing.assert_equal(fit.glance()["nobs"].item(), len(peer.resid()))
    np.testing.assert_allclose(fit.tidy()["estimate"], peer.coef(), rtol=1e-6)
    df_resid = fit.glance()["df_resid"].item()
    correction = np.sqrt((df_resid - (n_sets - 1)) / df_resid)
    np.testing.assert_allclose(fit.tidy()["std_error"], peer.se() * correction, rtol=1e-6)


def compare_poisson(case, formula, frame, turns, cluster=None, **options):
    """Print a row against pyfixest, with its clustered or robust errors."""
    ours, linear = (
        partial(our_table, function, formula, frame, cluster=cluster, **options)
        for function in (hadframe.poisson, hadframe.ols)
    )

    def peer():
        return pf.fepois(formula, frame, vcov={"CRV1": cluster} if cluster else "hetero").tidy()

    print_row(case, "pyfixest CRV1" if cluster else "pyfixest HC1", ours, peer, linear, turns)


def main(turns):
    print(versions("statsmodels", "pyfixest"))
    print("| case | against | hadframe | peer | ratio | of CPU time | peak memory | over `ols` |")
    print("| --- " * 8 + "|")
    compare_logit("logit, 1,000,000 × 10", *tall(), turns)
    for nobs in (100_000, 1_000_000):
        counts = panel(nobs)
        check_against_fepois(*counts, "firm", n_sets=1)
        case = f"Poisson, {nobs:,} × 5, 10,000 firms absorbed and clustered"
        compare_poisson(case, *counts, turns, "firm")
        compare_poisson("the same, `cr1`", *counts, turns, "firm", methods="cr1")

    trade = gravity(n_countries=100, n_years=20)
    check_against_fepois(*trade, "pair", n_sets=20)
    case = "gravity, 198,000 rows, 2 × 2,000 effects, 9,900 clusters, `cr1`"
    compare_poisson(case, *trade, turns, "pair", methods="cr1")
    # The default method loses by far here, so one turn is enough.
    case = "gravity, 9,900 rows, 2 × 100 effects, 9,900 clusters"
    compare_poisson(case, *gravity(n_countries=100, n_years=1), turns=1, cluster="pair")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(int(sys.argv[1]) if sys.argv[1:] else 5)

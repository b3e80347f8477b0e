"""Time ``fixed_effects()`` and ``heteroskedasticity()`` beside the fits that they describe.

python -m benchmarks.speed.effects_and_noise
"""

import warnings
from functools import partial

import numpy as np

import hadframe
from benchmarks.common.timing import normal_frame, print_header, print_row, seconds


def compare(case, member, formula, frame, *arguments, **options):
    """Time the member on a new fit each time, so that nothing is kept from an earlier call."""
    latest = []

    def fit():
        latest[:] = [hadframe.ols(formula, frame, progress=False, **options)]
        return latest[0].tidy()

    of_fit, of_member = seconds(fit, lambda: getattr(latest[0], member)(*arguments), budget=1)
    print_row(f"`{member}`: {case}", of_member, "the fit", of_fit)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_header()
    rng = np.random.default_rng(1)
    formula, tall = normal_frame(1_000_000, 5)
    for name, levels in {"worker": 100_000, "firm": 20_000, "year": 20, "part": 1_000}.items():
        tall[name] = rng.integers(0, levels, len(tall))
        tall["y"] += rng.standard_normal(levels)[tall[name]]

    effects = partial(compare, member="fixed_effects", frame=tall)
    effects("1,000,000 rows, 100,000 levels", formula=f"{formula} | worker")
    effects("the same, `hc1`", formula=f"{formula} | worker", methods="hc1")
    effects("and 20,000 more, `hc1`", formula=f"{formula} | worker + firm", methods="hc1")
    effects("100,000 slopes, `hc1`", formula=f"{formula} | worker[year]", methods="hc1")

    noise = "heteroskedasticity"
    compare("1,000,000 rows, 5 predictors", noise, formula, tall)
    compare("the same, `hc1`", noise, formula, tall, methods="hc1")
    compare("the same, 100,000 levels", noise, f"{formula} | worker", tall)
    compare("100,000 rows, 1,000 groups of `by`", noise, formula, tall[:100_000], by="part")
    compare("100,000 rows, 50 predictors", noise, *normal_frame(100_000, 50))
    compare("the same, against two of them", noise, *normal_frame(100_000, 50), "x0 + x1")
    compare("2,000 rows, 400 predictors", noise, *normal_frame(2_000, 400))

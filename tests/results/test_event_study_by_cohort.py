"""An event study with a path for each cohort, against differences of means."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hadframe


@pytest.mark.filterwarnings("ignore::hadframe.HadframeWarning")
def test_it_averages_each_treated_units_difference_from_the_never_treated():
    starts = np.array([3, 3, 4, 4, 4, 4, 5, 5, 5, 0, 0, 0, 0])
    outcome = np.random.default_rng(0).standard_normal((len(starts), 7))
    unit, year = np.divmod(np.arange(outcome.size), 7)
    frame = pd.DataFrame({"y": outcome.ravel(), "unit": unit, "year": year, "cohort": starts[unit]})
    frame["since"] = np.where(frame["cohort"] > 0, year - frame["cohort"], -1)
    formula = "y ~ C(since, Treatment(-1)):C(cohort) | unit + year"
    fit = hadframe.ols(formula, frame, cluster="unit", methods="cr1")
    found = fit.effects("since", where="cohort > 0", at={"since": range(-3, 3)})

    gap = outcome - outcome[starts == 0].mean(axis=0)
    treated = np.flatnonzero(starts)
    before = gap[treated, starts[treated] - 1]
    expected = [np.mean(gap[treated, starts[treated] + since] - before) for since in (-3, -2, 0, 1)]
    assert_allclose(found["estimate"][:4], expected)
    assert found["status"].iloc[-1] == "aliased"  # the last cohort does not reach two years

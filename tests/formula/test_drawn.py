"""A drawn expression gives the fit of its column in pandas on every path, or is refused."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

import hadframe
from tests.formula.drawn import run_case


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_no_path_gives_another_answer(first):
    counts = Counter()
    for seed in range(first, first + 50):
        formula, outcomes = run_case(seed)
        assert "WRONG" not in outcomes.values(), (seed, formula, outcomes)
        counts.update(outcomes.items())
    assert counts["pandas", "equal"] >= 45
    assert all(counts[path, "equal"] >= 10 for path in ("dask", "grid", "predict"))


def test_a_running_total_at_its_cap_is_refused_on_rows_whose_place_is_unknown():
    assert run_case(12258)[1]["predict"] == "refused"


@pytest.mark.parametrize("term", ["x.cumsum().clip(upper=20)", "x.cummax()"])
def test_new_rows_are_not_taken_to_continue_the_fitted_ones(term):
    frame = pd.DataFrame({"x": np.arange(12.0), "y": np.random.default_rng(0).normal(size=12)})
    fit = hadframe.ols(f"y ~ I({term})", frame, methods="hc1")
    np.testing.assert_allclose(fit.predict(frame)["estimate"], fit.fittedvalues)
    with pytest.raises(hadframe.HadframeError, match="would mean something else"):
        fit.predict(pd.DataFrame({"x": [30.0, 31.0]}))

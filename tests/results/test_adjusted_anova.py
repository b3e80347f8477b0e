"""Adjusted joint tests, against statsmodels' adjustments."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

import hadframe


@pytest.fixture
def fit():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(90, 6)), columns=list("abcdex"))
    frame = frame.assign(g=np.resize(list("klm"), 90), site=np.arange(90) // 45)
    frame.loc[:4, "b"] = np.nan
    frame["a"] += frame["x"]
    return hadframe.ols("~ x * g", frame, outcomes=list("abcde"), by="site", methods=["hc1", "hc3"])


@pytest.mark.parametrize(("ours", "theirs"), [("holm", "holm"), ("bh", "fdr_bh")])
@pytest.mark.parametrize(
    ("family", "keys"), [("coefficients", ["site", "outcome"]), ("cells", ["term"])]
)
def test_each_family_is_adjusted_together(fit, ours, theirs, family, keys):
    table = fit.anova(adjust=ours, family=family)
    families = table.groupby([*keys, "method"])["p_value"]
    expected = families.transform(lambda p_values: multipletests(p_values, method=theirs)[1])
    np.testing.assert_allclose(table["p_adjusted"], expected)
    pd.testing.assert_frame_equal(table.drop(columns="p_adjusted"), fit.anova())
    assert "p_adjusted is by" in hadframe.explain(table).note


def test_max_t_is_refused(fit):
    with pytest.raises(hadframe.UnsupportedError, match=r"joint tests\. Use adjust='holm'"):
        fit.anova(adjust="max-t")

"""A design whose width alone makes a fit long says so before it is factored."""

import pytest

import hadframe
from hadframe.fitting import factoring
from hadframe.utils import limits
from tests.support import make_trial


@pytest.mark.parametrize(
    ("fit", "formula", "cure"),
    [
        (hadframe.ols, "y ~ x | firm + judge", "'cr1'"),
        (hadframe.iv, "y ~ x + [d ~ C(judge)]", "fewer instruments"),
    ],
)
def test_the_warning_comes_first(fit, formula, cure, monkeypatch):
    monkeypatch.setattr(limits, "LONG_WORK", 1e4)
    monkeypatch.delattr(factoring, "factor_design")
    with pytest.raises(hadframe.HadframeWarning, match=f"a minute or more.*{cure}"):
        fit(formula, make_trial())

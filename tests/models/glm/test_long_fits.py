"""What a user sees while a logit or Poisson fit iterates."""

import re

import pytest

import hadframe
from hadframe.utils import limits
from tests.core.intervals.test_wilson import with_outcomes
from tests.support import make_panel

FRAME = with_outcomes(make_panel([6, 12, 18, 9] * 4))


def test_the_bar_counts_iterations_and_promises_no_total(capsys):
    hadframe.poisson("count ~ x", FRAME, progress=True)
    shown = [line for line in capsys.readouterr().err.split("\r") if "iterations" in line]
    assert shown
    assert all(re.fullmatch(r"iterations: \d+ \[[\d:]+\] *", line) for line in shown)


@pytest.mark.parametrize("firth", [True, False])
def test_a_wide_design_warns_once(firth, monkeypatch):
    monkeypatch.setattr(limits, "LONG_WORK", 1e3)
    with pytest.warns(hadframe.HadframeWarning, match="a minute or more") as caught:
        hadframe.logit("event ~ x", FRAME, firth=firth, methods="hc1")
    assert len(caught) == 1

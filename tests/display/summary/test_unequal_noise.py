"""The summary points to hadamard-welch where its interval is much longer."""

import numpy as np
import pandas as pd
import pytest

from hadframe.display.summary import unequal_noise
from tests.support import fit_quietly, make_frame


def loud_firms():
    """Four treated firms are far noisier than four others, and x varies within the firms."""
    frame = make_frame(160).assign(firm=np.arange(160) // 20)
    frame["treated"] = 1.0 * (frame["firm"] < 4)
    frame["y"] += 30 * frame["treated"] * np.array([-2, 1, 3, -1, 0, 0, 0, 0])[frame["firm"]]
    return frame


def line(fit):
    return next((note for note in fit.summary().notes if "hadamard-welch" in note), None)


def test_the_line_names_the_coefficient_and_the_ratio():
    fit = fit_quietly("y ~ treated", loud_firms(), cluster="firm")
    table = fit.tidy(["hadamard-max", "hadamard-welch"]).query("coefficient == 'treated'")
    released, welch = table["conf_high"] - table["conf_low"]
    assert line(fit).startswith("For treated, the interval of hadamard-welch")
    assert f"is {welch / released:.1f} times as long" in line(fit)


def test_the_line_counts_the_groups():
    frame = pd.concat([loud_firms().assign(k=0), loud_firms().assign(k=1)], ignore_index=True)
    assert " in 2 groups" in line(fit_quietly("y ~ treated", frame, cluster="firm", by="k"))


@pytest.mark.parametrize(
    "options",
    [{"cluster": "firm", "methods": "hadamard-welch"}, {}, {"cluster": ["firm", "g"]}],
    ids=["it is the headline", "it is no longer", "it does not exist"],
)
def test_there_is_no_line_where(options):
    assert line(fit_quietly("y ~ treated", loud_firms(), **options)) is None


def test_a_costly_check_is_skipped(monkeypatch):
    monkeypatch.setattr(unequal_noise, "_MOST_WORK", 1e3)
    assert line(fit_quietly("y ~ treated", loud_firms(), cluster="firm")) is None


def test_two_treated_clusters_that_agree_are_pointed_out():
    frame = make_frame(200).assign(firm=np.arange(200) // 10)
    frame["treated"] = frame["firm"] < 2
    frame.loc[10:19, "y"] = frame["y"][:10].to_numpy() + 0.01
    fit = fit_quietly("y ~ treated", frame, cluster="firm", methods="hadamard-welch")
    assert line(fit).startswith("About two rows or clusters decide")
    rates = fit.simulate(1.0, methods=["hadamard-welch", "hadamard-max"], n_sim=4000, rng=0)
    welch, released = rates["rejection_rate"][2:]
    assert welch > 0.075 > 0.05 > released

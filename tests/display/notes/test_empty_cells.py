"""Empty cells of an interaction get one line, and cohorts of one cluster get their cure."""

import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure

import hadframe
from tests.support import fit_quietly, make_frame, one_warning, quiet, reference

BY_COHORT = "l_homicide ~ post:C(cohort):C(year) | sid + year"
EMPTY = "empty cells of post:C(cohort):C(year)"


def castle(never=0):
    states = reference("castle")
    start = states["year"].where(states["post"] == 1).groupby(states["sid"]).transform("min")
    return states.assign(cohort=start.fillna(never))


def large_cohorts(never=0):
    states = castle(never)
    return states[~states["cohort"].isin([2006, 2009, 2010])]


def messages_of(formula, data, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        hadframe.ols(formula, data, **options)
    return [str(one.message) for one in caught]


def flat(report):
    return " ".join(str(report).split())


@pytest.mark.parametrize("never", [0, np.inf])
def test_empty_cells_get_one_line_and_keep_their_rows(never):
    with one_warning(f"26 {EMPTY}") as caught:  # of 3 × 11 cells, 4 + 3 are treated
        fit = hadframe.ols(BY_COHORT, large_cohorts(never), cluster="sid")
    assert "[" not in str(caught[0].message)
    summary = flat(fit.summary())
    assert f"Not shown: 26 {EMPTY}" in summary
    assert summary.count("aliased") == 1
    assert summary.count("[ok]") == 1
    assert len(fit.summary().rows) == 7
    assert fit.tidy("cr1")["status"].value_counts().to_dict() == {"aliased": 26, "ok": 7}
    assert fit.to_xarray().sizes["coefficient"] == 33


def test_other_aliased_columns_are_still_named():
    states = large_cohorts().assign(twice=lambda frame: 2 * frame["poverty"])
    formula = BY_COHORT.replace("~", "~ poverty + twice +")
    empty, other = messages_of(formula, states, cluster="sid")
    assert f"26 {EMPTY}" in empty
    assert other.startswith("Status 'aliased' for twice: a column is a combination")
    summary = flat(fit_quietly(formula, states, cluster="sid"))
    assert "Take care with twice (aliased)." in summary
    assert "aliased (1 coefficient)" in summary


def test_a_term_that_is_zero_throughout_is_not_passed_over():
    with one_warning("Status 'aliased' for none:C(g)[a]"):
        hadframe.ols("y ~ x + none:C(g)", make_frame().assign(none=0.0))


def test_each_group_leaves_out_its_own_empty_cells():
    frame = make_frame(240)
    frame["dose"] = np.where((frame["h"] == "u") & (frame["g"] == "c"), 0.0, frame["z"])
    with one_warning("1 empty cell of dose:C(g) (dose:C(g)[c]), in 1 of 2 groups"):
        fit = hadframe.ols("y ~ dose:C(g)", frame, by="h")
    assert [row[0] for row in fit.summary().rows if row[1] == "dose:C(g)[c]"] == ["v"]
    assert len(fit.plot(ax=Figure().subplots()).get_yticks()) == 5


def test_the_plot_counts_empty_cells_and_draws_one_that_is_named():
    fit = fit_quietly(BY_COHORT, castle(), cluster="sid")
    for wanted in (None, "post:*"):
        ax = fit.plot(wanted, ax=Figure().subplots())
        assert len(ax.get_yticks()) == 15
        assert "not shown: 51 empty cells" in ax.get_xlabel()
    names = ["post:C(cohort)[2007]:C(year)[2000]", "post:C(cohort)[2007]:C(year)[2008]"]
    assert len(fit.plot(iter(names), ax=Figure().subplots()).get_yticks()) == 2


def test_cohorts_of_one_state_are_told_the_cure():
    cure = "Use hadframe.did(), which gives such"
    _, lone = messages_of(BY_COHORT, castle(), cluster="sid")
    assert "clusters 10, 27" in lone
    assert "a cohort of one cluster" in lone
    fit = fit_quietly(BY_COHORT, castle(), cluster="sid")
    with quiet():
        assert all(cure in flat(text) for text in (lone, fit, fit.check))


def test_one_treated_state_is_not_told_of_cohorts():
    states = castle()
    one_treated = states[states["cohort"].isin([0, 2006])]
    (message,) = messages_of("l_homicide ~ post | sid + year", one_treated, cluster="sid")
    assert "cohort" not in message


@pytest.mark.parametrize("partitions", [None, 3])
def test_controls_with_no_cohort_do_not_vanish_in_silence(partitions):
    states = castle(np.nan)
    if partitions:
        states = pytest.importorskip("dask.dataframe").from_pandas(states, npartitions=partitions)
    messages = " ".join(messages_of(BY_COHORT, states, cluster="sid"))
    assert "cohort, which is multiplied by post, has no value in 319 rows" in messages
    assert "fillna(0)" in messages


def test_a_gap_that_matters_elsewhere_is_dropped_as_any_other():
    frame = make_frame().assign(treated=np.arange(60) % 2)
    frame.loc[0, "g"] = None
    assert not messages_of("y ~ treated * C(g)", frame)
    assert len(messages_of("y ~ treated:C(g)", frame)) == 1
    frame.loc[0, "y"] = np.nan
    assert not messages_of("y ~ treated:C(g)", frame)

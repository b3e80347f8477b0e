"""What a DidFit shows: its summary, its plot and its column in a publication table."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from maketables import ETable
from numpy.testing import assert_allclose

import hadframe
from tests.models.did.panels import did, make_panel


@pytest.fixture(scope="module")
def fit():
    return did(make_panel(), "y ~ x")


def test_the_short_names_are_columns_of_tidy(fit):
    table = fit.tidy().set_index("coefficient")
    assert fit.params.index.tolist() == ["post"]
    pd.testing.assert_series_equal(fit.bse, table["std_error"])
    pd.testing.assert_series_equal(fit.pvalues, table["p_value"])
    assert_allclose(fit.conf_int(0.1), fit.tidy(alpha=0.1)[["conf_low", "conf_high"]])
    assert (fit.nobs, fit.methods, fit.alpha) == (77, ("hadamard-wilson",), 0.05)
    with pytest.raises(AttributeError, match="cannot be changed"):
        fit.alpha = 0.1


def test_a_one_sided_bound_is_an_end_at_twice_the_level(fit):
    sided = fit.tidy(alternative="greater")
    assert sided["conf_low"].item() == fit.tidy(alpha=0.1)["conf_low"].item()
    assert sided["conf_high"].item() == np.inf
    assert "one-sided" in hadframe.explain(sided).note


def test_glance_counts_the_panel(fit):
    counts = fit.glance().iloc[0]
    assert counts[["n_treated", "n_units", "n_treated_units", "n_cohorts"]].tolist() == [
        18,
        11,
        6,
        3,
    ]


def test_it_pickles(fit):
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).cohorts(), fit.cohorts())


def test_the_summary_keeps_a_users_text_as_text():
    panel = make_panel().rename(columns={"unit": "<b>id", "y": "$y_1$"})
    fit = did(panel, "$y_1$", unit="<b>id", weights="w")
    assert "11 units of <b>id" in str(fit)
    assert "the mean effect are weighted by w" in " ".join(str(fit).split())
    assert "<b>" not in fit._repr_html_()
    ax = fit.plot()
    assert "$y_1$" in ax.get_ylabel()
    assert not ax.yaxis.label.get_parse_math()
    plt.close(ax.figure)


def test_the_plot_draws_the_table_and_no_reference(fit):
    figure, ax = plt.subplots()
    assert fit.plot(2, alpha=0.1, ax=ax) is ax
    table = fit.event_study(2, alpha=0.1)
    series = [line for line in ax.lines if not line.get_label().startswith("_")]
    points = np.vstack([line.get_xydata() for line in series if len(line.get_xdata())])
    assert_allclose(points, table[["since", "estimate"]])
    assert ax.get_xticklabels()[-1].get_text() == "4\n(1)"
    assert "90% intervals" in ax.get_ylabel()
    plt.close(figure)


def test_it_shares_a_row_of_a_table_with_the_pooled_regression(fit):
    pooled = hadframe.ols("y ~ post | unit + year", make_panel(), cluster="unit")
    table = ETable([pooled, fit], coef_fmt="b:.3f [ci90l:.3f]", model_stats=["N", "se_type"]).df
    cells = table.droplevel(0).iloc[:, 1]
    assert cells["post"] == f"{fit.params.item():.3f} [{fit.conf_int(0.1).iloc[0, 0]:.3f}]"
    assert cells[["unit", "year", "Adjusted for x"]].tolist() == ["x"] * 3
    assert {"DiD by imputation", "mean effect on the treated"} <= set(ETable([fit]).df.iloc[:, 0])


def test_the_event_study_and_the_cohorts_can_be_published(fit):
    models = [hadframe.as_model(fit.event_study(1)), hadframe.as_model(fit.cohorts())]
    rows = ETable(models).df.index.get_level_values(-1)
    assert {"since=-1", "since=4", "cohort=2002"} <= set(rows)


def test_a_horizon_leaves_out_the_later_times_and_changes_no_number(fit):
    whole = fit.event_study(2)
    pd.testing.assert_frame_equal(fit.event_study(2, horizon=1), whole[whole["since"] <= 1])
    assert fit.plot(2, horizon=1).get_xlim()[1] < 2


def test_plots_of_effects_use_the_labels_that_the_data_carry():
    panel = make_panel()
    panel.attrs["variable_labels"] = {"y": "Crime rate", "post": "the law"}
    assert did(panel).plot().get_ylabel().startswith("effect on Crime rate")
    effects = hadframe.ols("y ~ post", panel).plot.effects("post")
    assert effects.get_ylabel().startswith("effect of the law on Crime rate")
    events = hadframe.ols("y ~ i(year, ref=2000)", panel).plot.event_study()
    assert events.get_ylabel().startswith("effect on Crime rate")

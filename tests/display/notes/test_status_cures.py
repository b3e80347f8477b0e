"""A warning of a status names what is at fault, and a cure that works."""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hadframe

pytestmark = pytest.mark.filterwarnings("ignore::hadframe.HadframeWarning")


def warned(status, call, *args, **options):
    """Return the one warning of a status."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*args, **options)
    (message,) = (str(one.message) for one in caught if f"Status '{status}'" in str(one.message))
    return message


@pytest.fixture
def three_clusters():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(400, 4)), columns=list("xzue"))
    frame["y"] = frame.x + 2 * (frame.index % 2) * frame.x + frame.u + frame.e
    return frame.assign(c=frame.index // 180)


@pytest.mark.parametrize("kind", ["pandas", "dask", "grid"])
def test_the_method_at_fault_is_named(three_clusters, kind):
    data, options = {
        "pandas": (three_clusters, {}),
        "dask": (dd.from_pandas(three_clusters, npartitions=2), {}),
        "grid": (xr.Dataset.from_dataframe(three_clusters).set_coords("c"), {"dim": "index"}),
    }[kind]
    message = warned("negative", hadframe.ols, "y ~ x + z", data, cluster="c", **options)
    assert "for x under hadamard-t, though not under hadamard-max: " in message
    table = hadframe.ols("y ~ x + z", data, cluster="c", **options).tidy()
    assert table.loc[table["status"] == "negative", "method"].tolist() == ["hadamard-t"]


@pytest.mark.parametrize(
    ("methods", "subject"),
    [("hadamard-t", "for x: "), (["hadamard-t", "cr1"], "for x under hadamard-t: ")],
)
def test_a_headline_at_fault_is_not_excused(three_clusters, methods, subject):
    options = {"cluster": "c", "methods": methods}
    assert subject in warned("negative", hadframe.ols, "y ~ x + z", three_clusters, **options)


def test_a_joint_test_is_told_of_a_method_that_gives_one(three_clusters):
    fit = hadframe.ols("y ~ x + z + u", three_clusters, cluster="c", methods="cr1")
    constraints = ["x = 0", "z = 0", "u = 0"]
    assert "use 'hadamard-wilson'" in warned("low-df", fit.wald, constraints)
    assert fit.wald(constraints, "hadamard-wilson")["p_value"].notna().all()


@pytest.fixture
def panel():
    """Twelve units over six years. Cohorts 2 and 4 start in those years, and cohort 9 never."""
    unit, year = np.divmod(np.arange(72), 6)
    cohort = np.array([2, 4, 9])[unit % 3]
    frame = pd.DataFrame({"unit": unit, "year": year, "cohort": cohort, "post": year >= cohort})
    frame["since"] = np.where(cohort == 9, -1, year - cohort)
    return frame.assign(y=np.random.default_rng(0).normal(size=72)).astype({"post": int})


@pytest.mark.parametrize("partitioned", [False, True])
def test_a_time_that_a_cohort_never_reaches_names_the_empty_cell(panel, partitioned):
    data = dd.from_pandas(panel, npartitions=2) if partitioned else panel
    formula = "y ~ C(since, Treatment(-1)):C(cohort) | unit + year"
    study = hadframe.ols(formula, data, methods="hc1")
    late = {"since": [-1, 1, 2]}
    message = warned("aliased", study.effects, "since", where="cohort < 9", at=late)
    assert "needs the empty cell C(since, Treatment(-1))[T.2]:C(cohort)[4], which" in message
    assert "always" not in message
    for where, at in [("cohort == 2", late), ("cohort < 9", {"since": [-1, 1]})]:
        assert (study.effects("since", where=where, at=at)["status"] == "ok").all()


def test_units_that_are_always_treated_are_still_blamed(panel):
    panel.loc[panel["cohort"] == 2, "post"] = 1
    fit = hadframe.ols("y ~ post:C(cohort):C(year) | unit + year", panel, methods="hc1")
    message = warned("aliased", fit.effects, "post", where="post == 1")
    assert "always treated" in message
    assert "needs the empty cell" not in message
    assert fit.effects("post", where="post == 1 and cohort == 4")["status"].item() == "ok"


def test_absorbed_clusters_are_not_told_to_be_absorbed(panel):
    panel["one"] = panel["post"] * (panel["unit"] == 0)
    message = warned("leverage-one", hadframe.ols, "y ~ one | unit", panel, cluster="unit")
    assert message.endswith("Add treated clusters.")
    assert (hadframe.ols("y ~ post | unit", panel, cluster="unit").tidy()["status"] == "ok").all()


def test_observed_weights_are_not_advised_where_they_are_in_use(panel):
    fit = hadframe.ols("y ~ C(cohort) + C(unit)", panel, methods="hc1")
    assert "weights='observed'" not in warned("aliased", fit.means, "unit", weights="observed")


def test_partitioned_rows_are_not_sent_to_members_that_refuse_them():
    frame = pd.DataFrame(np.random.default_rng(6).normal(size=(8, 2)), columns=["x", "y"])
    partitioned = dd.from_pandas(frame, npartitions=2)
    assert "see diagnose()" in warned("negative", hadframe.ols, "y ~ x", frame)
    assert "diagnose" not in warned("negative", hadframe.ols, "y ~ x", partitioned)
    assert "influence()" in str(hadframe.ols("y ~ x", frame, methods="hc3-t"))
    assert "influence()" not in str(hadframe.ols("y ~ x", partitioned, methods="hc3-t"))


@pytest.mark.parametrize(
    "noise", [{}, {"cluster": "unit"}, {"cluster": ["unit", "year"]}, {"serial": "year"}]
)
@pytest.mark.parametrize(
    "member", ["check", "diagnose", "influence", "heteroskedasticity", "simulate"]
)
def test_iv_advises_a_member_of_its_stages_just_where_they_have_it(panel, member, noise):
    fit = hadframe.iv("y ~ [post ~ since]", panel, **noise)
    with pytest.raises(AttributeError) as caught:
        getattr(fit, member)
    try:
        answer = getattr(fit.reduced_form(), member)
        if member != "check":
            answer(*[1.0] * (member == "simulate"))
        is_served = True
    except hadframe.UnsupportedError:
        is_served = False
    assert (f"().{member}" in str(caught.value)) == is_served


def test_iv_takes_the_frames_that_it_asks_for(panel):
    formula = "y ~ [post ~ since]"
    expected = hadframe.iv(formula, panel).params
    partitioned = dd.from_pandas(panel, npartitions=2)
    with pytest.raises(hadframe.UnsupportedError, match=r"ddf\.compute\(\)"):
        hadframe.iv(formula, partitioned)
    pd.testing.assert_series_equal(hadframe.iv(formula, partitioned.compute()).params, expected)
    grid = xr.Dataset.from_dataframe(panel).expand_dims(cell=[0, 1])
    with pytest.raises(hadframe.UnsupportedError, match=r"ds\.to_dataframe\(\), with by="):
        hadframe.iv(formula, grid, dim="index")
    by_cell = hadframe.iv(formula, grid.to_dataframe(), by="cell").tidy("hc1")
    np.testing.assert_allclose(by_cell["estimate"], np.tile(expected, 2))

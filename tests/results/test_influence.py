"""Estimates without each row or cluster, against refits of the design's own columns."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import hadframe
from hadframe.core.projection.needs import Need
from hadframe.design import layout

pytestmark = pytest.mark.filterwarnings("ignore::hadframe.HadframeWarning")


def panel(n_firms=12, n_years=6):
    """Return a shuffled panel with a missing value, a firm of one row, and one treated firm."""
    rng = np.random.default_rng(0)
    firm, year = np.divmod(np.arange(n_firms * n_years - n_years + 1), n_years)
    frame = pd.DataFrame(rng.standard_normal((len(firm), 4)), columns=["x", "z", "y", "y2"])
    frame = frame.assign(
        firm=[f"f{number:03}" for number in firm],
        year=year,
        w=rng.uniform(0.2, 3, len(firm)),
        treated=np.where((firm == 2) & (year > 2), 1.0, 0.0),
        spike=np.where((firm == 4) & (year == 1), 1.0, 0.0),
        half=firm % 2,
    )
    frame.loc[7, "x"] = np.nan
    return frame.rename(index="r{}".format).sample(frac=1, random_state=1)


def dummies(values):
    return pd.get_dummies(values).to_numpy(float)


def firms_and_years(frame):
    return np.hstack([dummies(frame["firm"]), dummies(frame["year"])])


ABSORBED = {
    "": lambda frame: np.ones((len(frame), 1)),
    "| firm": lambda frame: dummies(frame["firm"]),
    "| year": lambda frame: dummies(frame["year"]),
    "| firm + year": firms_and_years,
    "| firm[z]": lambda frame: np.hstack(
        [dummies(frame["firm"]), dummies(frame["firm"]) * frame[["z"]].to_numpy()]
    ),
}


def refit(matrix, frame, kept):
    """Return weighted least squares on some rows, with NaN for what they cannot estimate."""
    root = np.sqrt(frame["w"].to_numpy()[kept])
    weighted = matrix[kept] * root[:, None]
    inverse = np.linalg.pinv(weighted, 1e-10)
    is_estimable = np.isclose(np.diag(inverse @ weighted), 1, rtol=0, atol=1e-9)
    return np.where(is_estimable, inverse @ (frame["y"].to_numpy()[kept] * root), np.nan)


def assert_equals_refits(table, matrix, frame, cluster, most=None):
    units = frame[cluster] if cluster else frame.index
    unit = "cluster" if cluster else "row"
    assert set(table[unit]) == set(units)
    for label, found in list(table.groupby(unit))[:most]:
        expected = refit(matrix, frame, np.asarray(units != label))[: len(found)]
        assert_allclose(found["estimate"], expected, 1e-7, 1e-9, err_msg=str(label))


@pytest.mark.parametrize("cluster", [None, "firm"])
@pytest.mark.parametrize("absorbed", ABSORBED)
def test_it_equals_refits(absorbed, cluster):
    frame = panel()
    fit = hadframe.ols(f"y ~ x + treated + spike {absorbed}", frame, weights="w", cluster=cluster)
    names = ["x", "treated", "spike"]
    table = fit.influence(names)
    used = frame.dropna()
    assert_equals_refits(table, np.hstack([used[names], ABSORBED[absorbed](used)]), used, cluster)
    assert table["estimate"].isna().sum() == (2 if cluster else 1)


@pytest.mark.parametrize(("cluster", "method"), [(None, "hc1"), ("firm", "cr1"), ("half", "cr1")])
def test_it_equals_refits_where_the_factors_stay_sparse(cluster, method, monkeypatch):
    monkeypatch.setattr(layout, "_FEWEST_SPARSE", (1, 0))
    frame = panel(30, 20).sample(200, random_state=0).dropna()
    frame["half"] = frame["firm"].str[-1].astype(int) % 5
    frame["year"] = frame["year"] % 4 + 4 * frame["half"]  # both factors are nested in "half"
    frame["spike"] = np.where(frame.index == frame.index.min(), 1.0, 0.0)
    fit = hadframe.ols(
        "y ~ x + spike | firm + year", frame, weights="w", cluster=cluster, methods=method
    )
    assert not fit._analysis.fitted_designs[0].offers(Need.COLUMNS)
    table = fit.influence()
    matrix = np.hstack([frame[["x", "spike"]], firms_and_years(frame)])
    assert_equals_refits(table, matrix, frame, cluster)
    assert table["estimate"].isna().sum() == 1


@pytest.mark.parametrize("cluster", [None, "firm", "year"])
@pytest.mark.parametrize("formula", ["y ~ C(firm) + x", "y ~ C(firm) * x"])
def test_the_coefficients_of_a_large_factor_equal_refits(formula, cluster, monkeypatch):
    monkeypatch.setattr(layout, "_FEWEST_SPARSE", (1, 0))
    frame = panel(45).dropna().query("firm != 'f044'")
    fit = hadframe.ols(formula, frame, weights="w", cluster=cluster)
    firms = dummies(frame["firm"])[:, 1:]
    columns = [np.ones((len(frame), 1)), firms, frame[["x"]]]
    if "*" in formula:
        columns.append(firms * frame[["x"]].to_numpy())
    assert_equals_refits(fit.influence(), np.hstack(columns), frame, cluster, most=10)


@pytest.mark.parametrize("cluster", [None, "firm"])
def test_a_slight_reliance_on_one_row_still_leaves_no_estimate(cluster):
    frame = panel().dropna()
    frame["twin"] = frame["x"] + 1e5 * frame["spike"]
    table = hadframe.ols("y ~ x + twin", frame, cluster=cluster).influence()
    assert list(table["coefficient"][table["estimate"].isna()]) == ["x", "twin"]


def test_the_change_is_signed_and_in_the_headlines_standard_errors():
    frame = panel().assign(copy=lambda frame: 2 * frame["x"])
    fit = hadframe.ols("y ~ x + copy", frame, cluster="firm", methods=["cr3", "cr1"])
    full = fit.tidy("cr3").set_index("coefficient").loc["x"]
    table = fit.influence("x")
    assert list(table) == ["cluster", "coefficient", "estimate", "change"]
    assert_allclose(table["change"], (table["estimate"] - full["estimate"]) / full["std_error"])
    assert fit.influence("copy")[["estimate", "change"]].isna().all(axis=None)


@pytest.mark.parametrize("cluster", [None, "firm"])
def test_groups_and_outcomes_equal_separate_fits(cluster):
    frame = panel()
    frame.loc["r20", "y2"] = np.nan
    table = hadframe.ols("y + y2 ~ x", frame, by="half", cluster=cluster).influence()
    assert table.groupby(["half", "outcome"]).ngroups == 4
    for (half, outcome), found in table.groupby(["half", "outcome"]):
        alone = hadframe.ols(f"{outcome} ~ x", frame[frame["half"] == half], cluster=cluster)
        pd.testing.assert_frame_equal(found.iloc[:, 2:].reset_index(drop=True), alone.influence())


def test_stacked_groups_equal_separate_fits():
    frame = panel(40, 14).drop(["r30", "r31", "r100"])
    frame.loc["r20", "y2"] = np.nan
    frame.loc[frame["firm"] == "f009", "z"] = 1.0
    fit = hadframe.ols("y + y2 ~ x + z", frame, by="firm", weights="w")
    assert fit._analysis.batched_designs
    table = fit.influence(["Intercept", "z"])
    assert table["firm"].is_monotonic_increasing
    assert table["firm"].nunique() == 39  # the last has too few rows
    for (firm, outcome), found in list(table.groupby(["firm", "outcome"]))[:22]:
        alone = hadframe.ols(f"{outcome} ~ x + z", frame[frame["firm"] == firm], weights="w")
        expected = alone.influence(["Intercept", "z"])
        pd.testing.assert_frame_equal(found.iloc[:, 2:].reset_index(drop=True), expected)


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize("n_sites", [3, 20])
def test_a_grid_equals_separate_fits(n_sites, chunked):
    values = np.random.default_rng(1).standard_normal((n_sites, 20))
    np.fill_diagonal(values, np.nan)
    grid = xr.Dataset({"y": (("site", "t"), values)}, {"t": np.arange(5, 25)})
    if chunked:
        pytest.importorskip("dask")
        grid = grid.chunk(site=18)
    table = hadframe.ols("y ~ t", grid, dim="t").influence("t").query("site == 1")
    frame = pd.DataFrame({"y": values[1], "t": np.arange(5, 25)}, np.arange(5, 25))
    alone = hadframe.ols("y ~ t", frame).influence("t")
    assert_allclose(table[["row", "estimate", "change"]], alone[["row", "estimate", "change"]])


@pytest.mark.parametrize("absorbed", ["", "| firm", "| year"])
def test_partitions_give_clusters_and_refuse_rows(absorbed):
    dd = pytest.importorskip("dask.dataframe")
    frame = panel().reset_index(drop=True)
    partitioned = dd.from_pandas(frame, npartitions=3)
    formula = f"y + y2 ~ x + treated {absorbed}"
    found = hadframe.ols(formula, partitioned, cluster="firm", weights="w").influence()
    expected = hadframe.ols(formula, frame, cluster="firm", weights="w").influence()
    assert list(found["cluster"]) == list(expected["cluster"])
    assert_allclose(found[["estimate", "change"]], expected[["estimate", "change"]], 1e-6, 1e-9)
    with pytest.raises(hadframe.UnsupportedError, match="cooks_distance"):
        hadframe.ols("y ~ x", partitioned).influence()


def test_what_cannot_be_done_is_refused():
    frame = panel()
    with pytest.raises(hadframe.UnsupportedError, match="each way alone"):
        hadframe.ols("y ~ x", frame, cluster=["firm", "year"]).influence()
    with pytest.raises(hadframe.UnsupportedError, match="cluster= on the periods"):
        hadframe.ols("y ~ x", frame, serial="year").influence()
    with pytest.raises(AttributeError, match=r"reduced_form\(\).influence"):
        hadframe.iv("y ~ 1 + [x ~ z]", frame).influence()
    fit = hadframe.ols("y ~ x", frame)
    with pytest.raises(hadframe.HadframeError, match="no coefficient or term 'xx'"):
        fit.influence("xx")
    with pytest.raises(hadframe.HadframeError, match="Name a coefficient"):
        fit.influence([])


def test_the_plot_names_the_lost_and_then_the_most_influential():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    frame = panel().assign(firm=lambda frame: "$\\" + frame["firm"] + "$")
    fit = hadframe.ols("y ~ treated + x + C(year)", frame, cluster="firm")
    ax = fit.plot.influence(ax=figure.subplots())
    figure.draw_without_rendering()
    table = fit.influence("treated")
    distance = (table["estimate"] - fit.params["treated"]).abs()
    largest = table["cluster"][distance.nlargest(9).index]
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert labels == ["$\\f002$", *largest, "the other 2"]
    with pytest.raises(hadframe.HadframeError, match="draws one coefficient"):
        fit.plot.influence("C(year)")
    with pytest.raises(hadframe.UnsupportedError, match="its own influence"):
        hadframe.ols("y + y2 ~ x", frame).plot.influence()

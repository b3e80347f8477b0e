"""``where`` and a free ``within``, against averages done by hand."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hadframe

FORMULA = "y ~ x * d + I(x**2) + C(g)"


@pytest.fixture
def frame():
    random = np.random.default_rng(3)
    n = 240
    frame = pd.DataFrame(
        {
            "x": random.normal(size=n),
            "d": random.integers(0, 2, n),
            "g": random.choice(list("abc"), n),
            "site": random.choice(list("pqr"), n),
            "age": random.integers(20, 24, n),
            "firm": random.integers(0, 20, n),
            "w": random.uniform(0.5, 3, n),
        },
        index=random.permutation(n) + 100,
    )
    frame["y"] = frame.x * (1 + frame.d) + frame.x**2 + random.normal(size=n)
    frame.iloc[:5, -1] = np.nan
    return frame


def by_hand(fit, rows):
    """The effect of d, as a contrast at the rows' mean of x."""
    return fit.contrast({"d": 1, "x:d": rows.dropna(subset="y").x.mean()}, fit.tidy().method[0])


def same(table, expected):
    columns = ["estimate", "std_error", "df"]
    np.testing.assert_allclose(table[columns], expected[columns], rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (FORMULA, {"methods": "hadamard-t"}),
        (FORMULA, {"methods": "cr2-bm", "cluster": "firm"}),
        ("y ~ x * d | firm + g", {"methods": "hc1"}),
    ],
)
def test_effects_are_averaged_over_the_chosen_rows(frame, formula, options):
    fit = hadframe.ols(formula, frame, **options)
    rows = frame.query("age > 20 and x > 0")
    same(fit.effects("d", where="age > 20 and x > 0"), by_hand(fit, rows))
    table = fit.effects("d", where="age > 20 and x > 0", within=["site", "age"])
    groups = rows.groupby(["site", "age"])
    assert list(zip(table.site, table.age, strict=True)) == list(groups.groups)
    same(table, pd.concat([by_hand(fit, part) for _, part in groups]))


def test_every_spelling_of_where_agrees(frame):
    frame["in years"] = frame.age
    fit = hadframe.ols(FORMULA, frame, methods="hc1")
    least = 22
    mask = frame.age >= least
    gaps = mask.astype("boolean").where(mask)
    spellings = ["`in years` >= @least", "age in [22, 23]", mask, mask.sort_index(), gaps]
    for where in (*spellings, mask.to_numpy(), mask.tolist(), mask.astype(int)):
        same(fit.effects("d", where=where), by_hand(fit, frame[mask]))


def test_a_repeated_index_is_matched_only_if_it_is_the_same(frame):
    frame.index = frame.firm.to_numpy()
    fit = hadframe.ols(FORMULA, frame, methods="hc1")
    for where in ("age > 21", frame.age > 21):
        same(fit.effects("d", where=where), by_hand(fit, frame[frame.age > 21]))
    with pytest.raises(hadframe.DataError, match="repeated labels"):
        fit.effects("d", where=(frame.age > 21).sort_index())


def test_means_pairs_and_slopes(frame):
    fit = hadframe.ols(FORMULA, frame, methods="hc1")
    rows = frame.dropna().query("site == 'p'")
    means = [fit.predict(rows.assign(g=g)).estimate.mean() for g in "abc"]
    np.testing.assert_allclose(fit.means("g", where="site == 'p'").estimate, means)
    np.testing.assert_allclose(fit.means("g", within="site").estimate[:3], means)
    assert fit.pairwise("g", where="site == 'p'").estimate[0] == pytest.approx(means[1] - means[0])
    b = fit.params
    slope = (b["x"] + b["x:d"] * rows.d + 2 * b["I(x ** 2)"] * rows.x).mean()
    assert fit.effects("x", where="site == 'p'").estimate[0] == pytest.approx(slope)
    at_means = fit.predict({"g": list("abc"), "x": rows.x.mean(), "d": rows.d.mean()})
    equal = fit.means("g", where="site == 'p'", weights="equal")
    np.testing.assert_allclose(equal.estimate, at_means.estimate)


def test_rows_in_no_subgroup_are_counted(frame):
    frame["site"] = frame.site.where(frame.age > 20)
    fit = hadframe.ols(FORMULA, frame, methods="hc1")
    count = frame.dropna(subset="y").site.isna().sum()
    with pytest.warns(hadframe.InputWarning, match=f"site is missing on {count} rows"):
        table = fit.effects("d", within="site")
    same(table, fit.effects("d", within="site", where="site.notna()"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": "age > 99"}, "selects none"),
        ({"where": "y.isna()"}, "selects none"),
        ({"where": "agee > 1"}, "no column 'agee'.*age"),
        ({"where": "age = 21"}, "write =="),
        ({"where": "age >"}, "cannot be evaluated"),
        ({"where": "age"}, "True or False"),
        ({"where": [True, False]}, "2 values for 240 rows"),
        ({"where": lambda rows: rows.age > 21}, "not a function"),
        ({"within": "w"}, "pd.cut"),
        ({"within": "sitee"}, "no such column.*site"),
        ({"within": "site", "weights": "equal"}, "weights='observed'"),
    ],
)
def test_mistakes_are_named(frame, options, message):
    with pytest.raises(hadframe.HadframeError, match=message):
        hadframe.ols(FORMULA, frame).means("g", **options)


def test_later_edits_and_pickling_change_nothing(frame):
    fit = hadframe.ols(FORMULA, frame)
    before = fit.effects("d", where="age > 21", within="site")
    frame.loc[:, "age"] = 0
    frame.loc[:, "site"] = "z"
    for one in (fit, pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(one.effects("d", where="age > 21", within="site"), before)


@pytest.mark.skipif(not pd.__version__.startswith("2."), reason="later versions copy on write")
def test_a_column_that_was_not_copied_is_refused(frame, monkeypatch):
    monkeypatch.setattr("hadframe.data.table._CHEAP_COPY", 0)
    fit = hadframe.ols(FORMULA, frame, methods="hc1")
    with pytest.raises(hadframe.UnsupportedError, match="copy_on_write"):
        fit.effects("d", within="site")
    same(fit.effects("d", where=frame.age > 21), by_hand(fit, frame.query("age > 21")))


def test_the_plots_draw_the_same_numbers(frame):
    plt = pytest.importorskip("matplotlib.pyplot")
    fit = hadframe.ols(FORMULA, frame, methods="hc1")
    options = {"where": "age > 21", "within": "site"}
    for name in ("means", "effects"):
        ax = getattr(fit.plot, name)("d", **options)
        drawn = np.concatenate([line.get_ydata() for line in ax.lines])
        assert np.isin(getattr(fit, name)("d", **options).estimate, drawn).all()
        plt.close(ax.figure)


def test_groups_and_outcomes(frame):
    frame["z"] = frame.w + frame.x
    fit = hadframe.ols("y + z ~ x * d", frame, by="g", methods="hc1")
    table = fit.effects("d", where="age > 21 and g != 'c'", within="site")
    assert set(table.query("g == 'c'").status) == {"no-data"}
    alone = hadframe.ols("y ~ x * d", frame.query("g == 'b'"), methods="hc1")
    same(
        table.query("g == 'b' and outcome == 'y'"),
        alone.effects("d", where="age > 21", within="site"),
    )


def asked(data, where="age > 21", **options):
    return hadframe.ols(FORMULA, data, methods="hc1", **options).effects(
        "d", where=where, within="site"
    )


def test_polars(frame):
    pl = pytest.importorskip("polars")
    data = pl.DataFrame(frame.to_dict("list"))
    same(asked(data), asked(frame))
    same(asked(data, data["age"] > 21), asked(frame))
    with pytest.raises(hadframe.UnsupportedError, match="collect"):
        asked(data.lazy())


def test_dask(frame):
    dd = pytest.importorskip("dask.dataframe")
    frame = frame.sort_values("site", ascending=False).reset_index(drop=True)
    data = dd.from_pandas(frame, npartitions=4)
    same(asked(data), asked(frame))
    same(asked(data, data.x > data.x.mean()), asked(frame, "x > x.mean()"))
    with pytest.raises(hadframe.UnsupportedError, match="Dask Series"):
        asked(data, "x > x.mean()")


def test_grids(frame):
    data = frame.rename_axis("row").to_xarray()
    data["y"] = data.y.expand_dims(cell=2)
    for where in ("age > 21", data.age > 21):
        same(asked(data, where, dim="row").query("cell == 1"), asked(frame))
    with pytest.raises(hadframe.UnsupportedError, match="varies by cell"):
        asked(data, "y > 0", dim="row")
    pytest.importorskip("dask")
    with pytest.raises(hadframe.UnsupportedError, match="not kept age"):
        asked(data.assign(age=data.age.chunk()), dim="row")


def test_a_fit_does_not_hold_on_to_the_file_of_a_dataset(frame, tmp_path):
    path = tmp_path / "data.nc"
    frame.rename_axis("row").to_xarray().to_netcdf(path, engine="scipy")
    with path.open("rb") as file:
        fit = hadframe.ols(FORMULA, xr.open_dataset(file, engine="scipy"), methods="hc1")
    path.unlink()
    table = pickle.loads(pickle.dumps(fit)).effects("d", where="age > 21", within=["site", "site"])
    same(table, asked(frame))


@pytest.mark.filterwarnings("ignore::hadframe.InferenceWarning")
def test_the_effect_on_the_treated_is_estimable_where_the_overall_effect_is_not():
    castle = pd.read_csv(Path(__file__).parents[1] / "reference" / "castle.csv")
    first = castle.year.where(castle.post == 1).groupby(castle.sid).transform("min")
    castle = castle.assign(cohort=first.fillna(0), since=castle.year - first)
    fit = hadframe.ols("l_homicide ~ post:C(cohort):C(year) | sid + year", castle, methods="hc1")
    overall = fit.effects("post", where="post == 1")
    assert overall.estimate[0] == pytest.approx(0.06689984, abs=1e-8)
    assert overall.status[0] != "aliased"
    table = fit.effects("post", where="post == 1", within="since")
    counts = castle.query("post == 1").groupby("since").size()
    assert table.since.tolist() == counts.index.tolist()
    assert np.average(table.estimate, weights=counts) == pytest.approx(overall.estimate[0])
    assert fit.effects("post").status[0] == "aliased"

"""``cluster=`` with every kind of data and every member, and its errors and displays."""

import pickle

import dask.dataframe as dd
import maketables
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import hadframe
from tests.support import (
    assert_same,
    fit_quietly,
    make_panel,
    one_warning,
    peak_bytes,
    quiet,
    reference,
)


@pytest.fixture
def frame():
    return make_panel([4, 9, 5, 22, 6, 7, 15, 8, 3, 11])


def test_every_spelling_of_the_clusters(frame):
    frame = frame.assign(a=frame["firm"] // 3, b=(frame["firm"] % 3).astype(str))
    expected = hadframe.ols("y ~ x + z", frame, cluster="firm").tidy()
    assert expected["method"][:4].tolist() == ["hadamard-max", "hadamard-t", "cr2-bm", "cr1"]
    firm = frame["firm"]
    for given in (
        "a:b",
        ["firm"],
        firm[::-1],
        firm.to_numpy(),
        list(firm),
        firm.astype("category"),
    ):
        assert_same(hadframe.ols("y ~ x + z", frame, cluster=given).tidy(), expected)
    assert_same(hadframe.ols("y ~ x + z", frame.set_index("firm"), cluster="firm").tidy(), expected)
    assert_same(
        hadframe.ols("y ~ .", frame[["y", "x", "z", "a", "b"]], cluster="a:b").tidy(), expected
    )
    assert hadframe.check("~ x", frame, cluster="a:b").clusters["cluster"][1] == (0, "1")


def test_a_missing_cluster_drops_the_row(frame):
    gappy = frame.assign(firm=frame["firm"].where(frame.index > 2))
    assert_same(*(hadframe.ols("y ~ x", one, cluster="firm").tidy() for one in (gappy, frame[3:])))
    with pytest.raises(hadframe.DataError, match="firm is missing in rows 0, 1, 2"):
        hadframe.ols("y ~ x", gappy, cluster="firm", missing="raise")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": "frim"}, "Did you mean 'firm'"),
        ({"cluster": np.zeros(90)}, "in one cluster"),
        ({"cluster": [1, 2] * 9}, "18 values for 90 rows"),
        ({"cluster": ["firm", "g", "h"]}, "a list of two"),
        ({"cluster": "firm + g"}, r"cluster=\['firm', 'g'\]"),
        ({"cluster": "firm", "methods": "kss"}, "does not allow for clusters.*cr2-bm"),
        ({"cluster": "firm", "methods": "residual-bootstrap"}, "does not allow for clusters"),
        ({"cluster": ["firm", "g"], "methods": "hadamard-t"}, "two-way clusters are cr1, cr0"),
        ({"methods": "cr1"}, "needs cluster="),
    ],
)
def test_mistakes_are_named(frame, options, message):
    with pytest.raises(hadframe.HadframeError, match=message):
        hadframe.ols("y ~ x", frame, **options)


def test_a_measurement_as_clusters_is_pointed_out(frame):
    with one_warning("z holds fractions"):
        hadframe.ols("y ~ x", frame, cluster="z")


def test_groups_outcomes_and_grids_equal_separate_fits(frame):
    frame["other"] = frame["z"].where(frame.index != 4)
    found = fit_quietly("y + other ~ x", frame, by="h", cluster="firm", weights="w").tidy()
    for (h, outcome), rows in found.groupby(["h", "outcome"]):
        alone = fit_quietly(f"{outcome} ~ x", frame[frame["h"] == h], cluster="firm", weights="w")
        assert_same(rows.drop(columns=["h", "outcome"]), alone.tidy())
    time = pd.date_range("2000", periods=90, freq="MS")
    grid = xr.Dataset(
        {"v": (("time", "cell"), frame[["y", "other"]]), "x": ("time", frame["x"])}, {"time": time}
    )
    expected = (
        hadframe.ols("y + other ~ x", frame, cluster=time.year).tidy().drop(columns="outcome")
    )
    for data in (grid, grid.chunk(cell=1)):
        fit = data.hadamard.ols("v ~ x", dim="time", cluster="time.year")
        assert_same(fit.tidy().drop(columns="cell"), expected)
        assert_allclose(fit.to_xarray()["std_error"].to_numpy().ravel(), expected["std_error"])
        assert fit.to_xarray().attrs["cluster"] == "time.year"


@pytest.mark.parametrize("cluster", ["firm", "firm:h", ["firm", "g"]])
@pytest.mark.parametrize("terms", ["x + C(g)", "x + z | firm + h"])
def test_clusters_may_span_partitions(frame, terms, cluster):
    frame = frame.assign(firm="f" + frame["firm"].astype(str), again=frame["y"] ** 2)
    lazy, held = (
        fit_quietly(f"y + again ~ {terms}", one, cluster=cluster, weights="w", rng=1, n_boot=99)
        for one in (dd.from_pandas(frame, npartitions=5), frame)
    )
    with quiet():
        for member in ("tidy", "anova", "glance"):
            assert_same(getattr(lazy, member)(), getattr(held, member)())
        assert_same(lazy.augment().compute(), held.augment())
        if isinstance(cluster, str):
            assert_same(lazy.check.clusters, held.check.clusters)
            assert_same(lazy.tidy("wild-bootstrap"), held.tidy("wild-bootstrap"))


@pytest.mark.parametrize("cluster", ["g:h", "firm", ["g", "h"]])
def test_a_large_factor_gives_what_its_dummies_give(cluster):
    frame = make_panel([6] * 40)
    frame = frame.join(pd.get_dummies(frame["firm"], prefix="d"))
    dummies = " + ".join(f"d_{firm}" for firm in range(1, 40))
    grouped, built = (
        fit_quietly(f"y ~ x + {one}", frame, cluster=cluster) for one in ("C(firm)", dummies)
    )
    assert_same(grouped.tidy(), built.tidy(), ignore=["coefficient"])
    with quiet():
        for method in grouped.methods:
            assert_same(grouped.predict(method=method), built.predict(method=method))
            assert_allclose(grouped.vcov(method), built.vcov(method), 1e-6, 1e-10)


def test_contrasts_and_predictions_are_coefficients_of_another_coding(frame):
    fit, cells = (
        hadframe.ols(f"y ~ {one}", frame, cluster="firm") for one in ("g + x", "0 + g + x")
    )
    assert_allclose(fit.pairwise("g")["std_error"][:8], fit.tidy()["std_error"][4:12])
    found = fit.predict({"g": ["a", "b", "c"], "x": 0})
    assert_allclose(found[["std_error", "df"]], cells.tidy("hadamard-max")[["std_error", "df"]][:3])
    assert_same(pickle.loads(pickle.dumps(fit)).anova("cr3-t"), fit.anova("cr3-t"))


def test_more_constraints_than_clusters_give_no_test(frame):
    with pytest.warns(hadframe.InferenceWarning, match="too few clusters.*hadamard-wilson"):
        found = hadframe.ols("y ~ x + z + age", frame, cluster="g", methods="cr1").wald(
            "x = z = age = 0"
        )
    assert found["status"][0] == "low-df"
    assert np.isnan(found["p_value"][0])


@pytest.mark.parametrize("methods", [None, "cr1"])
def test_one_treated_state_has_no_valid_error(methods):
    organs = reference("organ_donations").eval(
        "treated = State == 'California' and Quarter_Num > 3"
    )
    with one_warning("no clustered error is valid", "cluster 'California'"):
        fit = hadframe.ols(
            "Rate ~ treated | State + Quarter_Num", organs, cluster="State", methods=methods
        )
    assert set(fit.tidy()["status"]) == {"leverage-one"}
    assert "No valid error exists for treated" in repr(fit.check)
    assert fit.check.clusters.query("max_eigenvalue >= 0.5")["cluster"].tolist() == ["California"]
    assert [text.get_text() for text in fit.plot.clusters().texts] == ["California"]


def test_the_certificate_has_the_eigenvalues_of_each_cluster(frame):
    basis = np.linalg.qr(frame[["x", "z"]].assign(one=1))[0]
    blocks = [basis[frame["firm"] == firm] for firm in range(10)]
    check = hadframe.check("~ x + z", frame, cluster="firm")
    assert_allclose(
        check.clusters["max_eigenvalue"], [np.linalg.norm(one, 2) ** 2 for one in blocks]
    )
    assert_allclose(check.clusters["leverage"], [(one**2).sum() for one in blocks])
    assert check.clusters["nobs"].tolist() == list(map(len, blocks))
    assert check.certified
    assert hadframe.check("~ x | firm", frame, cluster="firm").certified


def test_the_castle_laws_are_not_significant_by_state():
    fit = hadframe.ols("l_homicide ~ post | sid + year", reference("castle"), cluster="sid")
    assert round(fit.pvalues["post"], 2) == 0.22
    assert "50 clusters of sid" in repr(fit)
    assert fit.glance()["n_clusters"][0] == 50
    assert fit.augment()["noise_variance"].isna().all()
    assert "hadamard-max by sid" in maketables.ETable([fit], model_stats=["se_type"]).df.to_string()


@pytest.mark.parametrize("cluster", ["firm", ["firm", "age"]])
def test_simulated_noise_has_the_stated_correlation(cluster):
    fit = hadframe.ols("y ~ x", make_panel([12] * 40), cluster=cluster)
    found = fit.simulate("z", correlation=0.5, methods=["cr1", "classical"], n_sim=3000, rng=0)
    assert found["variance_bias"][0] == pytest.approx(0, abs=0.06)
    assert found["rejection_rate"][0] < 0.08 < 0.25 < found["rejection_rate"][1]


def test_too_many_crossed_levels_leave_cr1():
    frame = make_panel([3] * 2500)
    with pytest.raises(hadframe.LimitError, match="methods='cr2-bm' or 'cr1'"):
        hadframe.ols("y ~ x | firm", frame, cluster="age")
    fit = hadframe.ols("y ~ x | firm", frame, cluster="age", methods="cr1")
    assert fit.glance()["n_clusters"][0] == 52
    assert "52 clusters of age" in repr(fit)


def test_a_large_cluster_is_never_squared():
    frame = make_panel([20_000] * 4)
    assert peak_bytes(lambda: hadframe.ols("y ~ x + z", frame, cluster="firm").anova()) < 30e6


def test_quiet_clusters_beside_loud_ones_are_right_or_refused():
    frame = make_panel([5] * 30).assign(loud=lambda d: d["firm"] < 10)
    expected = hadframe.ols("y ~ 1", frame[~frame["loud"]], cluster="firm").tidy()["variance"]

    def variances(ratio, methods=None):
        scaled = frame.assign(y=frame["y"] * np.where(frame["loud"], ratio, 1))
        return hadframe.ols("y ~ 0 + C(loud)", scaled, cluster="firm", methods=methods).tidy()[
            "variance"
        ]

    assert_allclose(variances(1e3)[:3], expected[:3], 1e-6)
    assert_allclose(variances(1e8, "cr2")[0], expected[2], 1e-6)
    with pytest.raises(hadframe.ConvergenceError, match="cr2-bm"):
        variances(1e8)

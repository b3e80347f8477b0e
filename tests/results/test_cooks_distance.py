"""Cook's distance in ``augment()``."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hadframe
from tests.results.test_influence import ABSORBED, panel

pytestmark = pytest.mark.filterwarnings("ignore::hadframe.HadframeWarning")


@pytest.mark.parametrize("cluster", [None, "firm"])
@pytest.mark.parametrize("absorbed", ABSORBED)
def test_it_equals_statsmodels_on_the_weighted_rows(absorbed, cluster):
    sm = pytest.importorskip("statsmodels.api")
    frame = panel()
    fit = hadframe.ols(f"y ~ x + spike {absorbed}", frame, weights="w", cluster=cluster)
    rows = fit.augment().dropna(subset="x")
    root = np.sqrt(rows["w"].to_numpy())
    matrix = np.hstack([rows[["x", "spike"]], ABSORBED[absorbed](rows)]) * root[:, None]
    basis = np.linalg.svd(matrix)[0][:, : np.linalg.matrix_rank(matrix)]
    peer = sm.OLS(rows["y"].to_numpy() * root, basis).fit().get_influence()
    with np.errstate(all="ignore"):
        expected = np.where(peer.hat_matrix_diag > 1 - 1e-9, np.nan, peer.cooks_distance[0])
    assert np.isnan(expected).any()
    assert_allclose(rows["cooks_distance"], expected, 1e-7)


def test_it_comes_last_and_overwrites_nothing():
    rows = hadframe.ols("y + y2 ~ x", panel().assign(cooks_distance_y=7)).augment()
    assert list(rows)[-3:] == ["noise_variance_y2", "cooks_distance_y_", "cooks_distance_y2"]
    assert (rows["cooks_distance_y"] == 7).all()
    alone = hadframe.ols("y2 ~ x", panel()).augment()
    assert_allclose(rows["cooks_distance_y2"], alone["cooks_distance"])


def test_it_is_missing_for_a_perfect_fit_and_with_instruments():
    frame = panel().assign(line=lambda frame: 0.1 + 0.3 * frame["x"])
    assert hadframe.ols("line ~ x", frame).augment()["cooks_distance"].isna().all()
    assert hadframe.iv("y ~ 1 + [x ~ z]", frame).augment()["cooks_distance"].isna().all()


@pytest.mark.parametrize("kind", ["polars", "pyarrow", "xarray", "dask.dataframe"])
def test_every_kind_of_data_gives_the_same(kind):
    library = pytest.importorskip(kind)
    frame = panel()[["y", "x", "spike", "w", "year"]].reset_index(drop=True)
    columns = {name: frame[name].to_numpy() for name in frame}
    options = {}
    if kind == "polars":
        data = library.DataFrame(columns)
    elif kind == "pyarrow":
        data = library.table(columns)
    elif kind == "xarray":
        data = frame.to_xarray()
        options = {"dim": "index"}
    else:
        data = library.from_pandas(frame, npartitions=3)
    formula = "y ~ x + spike | year"
    found = hadframe.ols(formula, data, weights="w", **options).augment()["cooks_distance"]
    expected = hadframe.ols(formula, frame, weights="w").augment()["cooks_distance"]
    assert_allclose(np.asarray(found), expected)

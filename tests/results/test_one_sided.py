"""One-sided tests, against SciPy's."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import hadframe
from tests.support import assert_same, make_frame, make_trial, quiet

FRAME = make_frame(90)
ENDS = ["conf_low", "conf_high"]
SIDES = ["greater", "less"]


def samples(key):
    return [rows["y"] for _, rows in FRAME.groupby(key)]


@pytest.mark.parametrize("alternative", SIDES)
@pytest.mark.parametrize("method", ["classical", "hadamard-welch"])
def test_two_groups_give_scipys_test_and_bound(method, alternative):
    first, second = samples("h")
    options = {"equal_var": method == "classical", "alternative": alternative}
    theirs = stats.ttest_ind(second, first, **options)
    fit = hadframe.ols("y ~ h", FRAME, methods=method)
    before = fit.tidy(), fit.effects("h")
    for table in (
        fit.tidy(alternative=alternative),
        fit.contrast("h[T.v]", alternative=alternative),
        fit.effects("h", alternative=alternative),
        fit.pairwise("h", alternative=alternative),
    ):
        expected = [theirs.pvalue, *theirs.confidence_interval()]
        assert_allclose(table[["p_value", *ENDS]].iloc[-1], expected, 1e-9)
    for margin in (-0.5, 0.5):
        ours = fit.contrast(f"h[T.v] = {margin}", alternative=alternative)["p_value"].item()
        assert ours == pytest.approx(stats.ttest_ind(second - margin, first, **options).pvalue)
    assert_same(fit.tidy(), before[0], 0)
    assert_same(fit.effects("h"), before[1], 0)


@pytest.mark.parametrize("alternative", SIDES)
def test_max_t_gives_dunnetts_one_sided_comparisons(alternative):
    control, *others = samples("g")
    theirs = stats.dunnett(*others, control=control, alternative=alternative, random_state=0)
    fit = hadframe.ols("y ~ g", FRAME, methods="classical", rng=0)
    table = fit.effects("g", adjust="max-t", alternative=alternative)
    assert_allclose(table["p_adjusted"], theirs.pvalue, atol=2e-3)
    bound = theirs.confidence_interval()
    assert_allclose(table[ENDS].T, [bound.low, bound.high], atol=5e-3)
    alone = fit.contrast("g[T.c]", adjust="max-t", alternative=alternative)
    assert alone["p_adjusted"].item() == pytest.approx(alone["p_value"].item(), abs=1e-4)


@pytest.mark.parametrize("adjust", ["bonferroni", "max-t"])
def test_the_two_sides_of_one_contrast_are_its_two_sided_test(adjust):
    fit = hadframe.ols("y ~ g", FRAME, methods="hc2-bm", rng=0)
    both = fit.contrast(["g[T.b]", "-g[T.b]"], adjust=adjust, alternative="greater")
    assert both["p_adjusted"][0] == pytest.approx(fit.pvalues["g[T.b]"], rel=1e-3)


@pytest.mark.parametrize("comparison", ["difference", "ratio", "lift"])
def test_wilsons_bounds_are_the_ends_at_twice_the_level(comparison):
    fit = hadframe.ols("np.exp(y / 2) ~ g", FRAME, methods="hadamard-wilson")
    both = fit.effects("g", comparison=comparison, alpha=0.1)
    above = fit.effects("g", comparison=comparison, alternative="greater")
    below = fit.effects("g", comparison=comparison, alternative="less")
    assert_allclose([above["conf_low"], below["conf_high"]], both[ENDS].T)
    assert_allclose(above["p_value"] + below["p_value"], 1)
    assert_allclose(
        np.where(both["statistic"] > 0, above["p_value"], below["p_value"]) * 2, both["p_value"]
    )
    assert (above["status"] == "ok").all()


@pytest.mark.parametrize("chunks", [None, {"cell": 1}])
def test_a_grid_keeps_the_side_in_its_dataset(chunks):
    values = np.array([FRAME["y"], -FRAME["y"], np.full(90, np.nan)])
    grid = xr.Dataset({"y": (("cell", "row"), values), "x": ("row", FRAME["x"].to_numpy())})
    with quiet():
        fit = hadframe.ols(
            "y ~ x", grid.chunk(chunks) if chunks else grid, dim="row", methods="hc3"
        )
        table = fit.tidy(alternative="less", adjust="holm")
    stored = fit.to_xarray(alternative="less", adjust="holm")
    assert stored.attrs["alternative"] == "less"
    for name in ("p_value", "p_adjusted", *ENDS):
        assert_allclose(stored[name].to_numpy().ravel(), table[name])
    assert table["p_value"][1] + table["p_value"][3] == pytest.approx(1)
    assert table[ENDS][4:].isna().all(axis=None)


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda fit: fit.tidy(alternative="larger"), "'two-sided', 'greater' or 'less'"),
        (lambda fit: fit.effects("g", alternative=None), "'two-sided', 'greater' or 'less'"),
        (lambda fit: fit.tidy(alternative="less", alpha=0.95), "under 0.5"),
        (lambda fit: fit.contrast("x", "wild-bootstrap", alternative="less"), "hadamard-wilson"),
        (lambda fit: fit.pairwise("g", adjust="tukey", alternative="less"), "max-t"),
    ],
)
def test_mistakes_name_their_cures(ask, words):
    with pytest.raises(hadframe.HadframeError, match=words):
        ask(hadframe.ols("y ~ g + x", FRAME))


def test_instruments_have_one_sided_wald_tests():
    fit = hadframe.iv("y ~ [d ~ z1]", make_trial())
    with pytest.raises(hadframe.UnsupportedError, match="methods='hc2-bm'"):
        fit.tidy(alternative="greater")
    one, two = fit.tidy("hc2-bm", alternative="greater"), fit.tidy("hc2-bm")
    assert one["p_value"][1] == pytest.approx(two["p_value"][1] / 2)

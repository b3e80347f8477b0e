"""A limit is met before the heavy work, and the cure that it names does work."""

import tracemalloc

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import hadframe
from hadframe.core.numerics import tolerances
from hadframe.models.iv.model import TwoStages
from hadframe.models.ols import LeastSquares
from hadframe.utils import limits

pytestmark = pytest.mark.filterwarnings("ignore::hadframe.HadframeWarning")

WIDE = " + ".join(f"x{place}" for place in range(12))


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(400, 12))).add_prefix("x")
    frame["t"], frame["f"] = np.divmod(np.arange(400), 20)
    frame["z"] = rng.normal(size=400)
    frame["p"] = frame.z + frame.f / 5 + rng.normal(size=400)
    return frame.assign(y=frame.x0 + frame.p + rng.normal(size=400))


@pytest.fixture
def small_memory():
    with hadframe.set_options(memory_limit=30_000):
        yield


def refusal(call, *args, error=hadframe.LimitError, **options):
    with pytest.raises(error) as caught:
        call(*args, **options)
    return str(caught.value)


def is_fitted(fit):
    return np.isfinite(fit.tidy()["estimate"]).all()


@pytest.mark.usefixtures("small_memory")
class TestTheDesign:
    @pytest.mark.parametrize("formula", ["y ~ [p ~ C(f)]", "y ~ [p:C(f) ~ z:C(f)]"])
    def test_no_stage_of_iv_is_told_to_absorb_its_own_columns(self, frame, formula):
        message = refusal(hadframe.iv, formula, frame)
        assert "absorb" not in message
        assert "Dask" not in message
        assert "simplify it. Or fit fewer rows" in message
        assert is_fitted(hadframe.iv(formula.replace("C(f)", "C(f // 5)"), frame))
        assert is_fitted(hadframe.iv(formula, frame[:160], methods="hc1"))

    @pytest.mark.parametrize(("fit", "rest"), [(hadframe.ols, "p"), (hadframe.iv, "[p ~ z]")])
    def test_a_control_is_absorbed(self, frame, fit, rest):
        assert "absorb it" in refusal(fit, f"y ~ C(f) + {rest}", frame)
        assert is_fitted(fit(f"y ~ {rest} | f", frame))

    def test_numbers_and_absorbed_factors_are_not_absorbed(self, frame):
        frame["many"] = np.arange(400) // 4
        message = refusal(hadframe.ols, "y ~ p | f + many", frame)
        assert "Absorbing f takes 19 of them: leave it out" in message
        assert "absorb it" not in message
        assert "Dask" not in message
        assert is_fitted(hadframe.ols("y ~ p | many", frame))
        with hadframe.set_options(memory_limit=100_000):
            formula = "y ~ poly(x0, 6):poly(x1, 6)"
            assert "absorb" not in refusal(hadframe.ols, formula, frame)

    def test_dask_is_advised_where_it_serves(self, frame):
        assert "Dask" in refusal(hadframe.ols, f"y ~ {WIDE}", frame)
        assert is_fitted(hadframe.ols(f"y ~ {WIDE}", dd.from_pandas(frame, npartitions=4)))

    def test_dask_is_not_advised_where_it_is_refused(self, frame):
        grid = xr.Dataset.from_dataframe(frame)
        messages = [
            refusal(hadframe.iv, f"y ~ {WIDE} + [p ~ z]", frame),
            refusal(hadframe.ols, f"y ~ {WIDE}", frame.assign(one=1), by="one"),
            refusal(hadframe.ols, f"y ~ {WIDE}", frame, methods="pairs-bootstrap"),
            refusal(hadframe.ols, f"y ~ {WIDE}", grid, dim="index"),
        ]
        assert all("Use fewer terms" in one and "Dask" not in one for one in messages)
        assert is_fitted(hadframe.ols("y ~ x0", grid, dim="index"))

    @pytest.mark.parametrize("formula", [f"y ~ {WIDE}", "y ~ p + C(f)", "y ~ p | f"])
    def test_partitions_are_made_smaller(self, frame, formula):
        data = dd.from_pandas(frame, npartitions=1)
        message = refusal(hadframe.ols, formula, data)
        assert "ddf.repartition()" in message
        assert "absorb it" not in message
        assert "Dask" not in message
        assert is_fitted(hadframe.ols(formula, data.repartition(npartitions=4)))


@pytest.mark.parametrize(
    ("limit", "value"),
    [("MAX_WORK", 1e4), ("MAX_CROSSING_LEVELS", 5), ("memory_limit", lambda: 3e4)],
)
class TestLevelsThatCrossClusters:
    @pytest.fixture(autouse=True)
    def _limited(self, monkeypatch, limit, value):
        monkeypatch.setattr(limits, limit, value)

    @pytest.mark.parametrize(("fit", "rest"), [(hadframe.ols, "p"), (hadframe.iv, "[p ~ z]")])
    def test_a_fit_takes_cr1(self, frame, fit, rest):
        assert "methods='cr1'" in refusal(fit, f"y ~ {rest} | f", frame, cluster="t")
        assert is_fitted(fit(f"y ~ {rest} | f", frame, cluster="t", methods="cr1"))

    @pytest.mark.parametrize(
        "member",
        [
            lambda fit: fit.influence(),
            lambda fit: fit.check.tidy(),
            lambda fit: fit.check.clusters,
            lambda fit: fit.check.summary().as_text(),
        ],
    )
    def test_a_member_that_no_method_spares_takes_fewer_levels(self, frame, member):
        message = refusal(member, hadframe.ols("y ~ p | f", frame, cluster="t", methods="cr1"))
        assert "cr1" not in message
        assert "fit fewer rows, terms or levels" in message
        assert len(member(hadframe.ols("y ~ p", frame[:60], cluster="t", methods="cr1")))

    def test_the_tests_of_instruments_take_their_own_argument(self, frame):
        fit = hadframe.iv("y ~ [p ~ z] | f", frame, cluster="t", methods="cr1")
        assert "tests(method='cr1')" in refusal(fit.tests)
        assert fit.tests(method="cr1")["p_value"][0] < 1e-6


def test_influence_is_not_told_of_cr1_where_the_columns_cannot_be_built(frame, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CARRIED_LEVELS", 5)
    options = {"formula": "y ~ p | f + t", "data": frame, "cluster": np.arange(400) % 7}
    assert "'cr1' with cluster=" in refusal(hadframe.ols, **options)
    assert "cr1" not in refusal(hadframe.ols(**options, methods="cr1").influence)


def test_the_methods_advised_in_place_of_welch_are_those_of_iv_too(frame, monkeypatch):
    monkeypatch.setattr(limits, "MAX_WORK", 1e3)
    assert "use 'hc2-bm' or 'hc1'" in refusal(hadframe.iv, "y ~ [p ~ z] | f", frame)
    assert is_fitted(hadframe.iv("y ~ [p ~ z] | f", frame, methods="hc1"))


def test_a_solver_that_fails_on_partitions_is_replaced_by_a_method(frame, monkeypatch):
    monkeypatch.setattr(tolerances, "MAX_STEPS", 1)
    data = dd.from_pandas(frame, npartitions=2)
    assert "'hc2-bm'" in refusal(hadframe.ols, f"y ~ {WIDE}", data, error=hadframe.ConvergenceError)
    advised = hadframe.ols(f"y ~ {WIDE}", data, methods="hc2-bm")
    assert_allclose(advised.bse, hadframe.ols(f"y ~ {WIDE}", frame, methods="hc2").bse)


def test_a_wide_fit_is_not_told_to_use_its_own_method(frame, monkeypatch):
    monkeypatch.setattr(limits, "LONG_WORK", 1e5)
    with pytest.warns(hadframe.HadframeWarning, match="a minute or more") as caught:
        hadframe.ols(f"y ~ {WIDE}", frame, methods="hc1")
    assert not any("hc1" in str(one.message) for one in caught)


@pytest.mark.parametrize("absorbed", ["", " | court"])
def test_many_judges_are_refused_before_their_columns_are_built(monkeypatch, absorbed):
    nobs, n_judges = 50_000, 500
    rng = np.random.default_rng(0)
    cases = pd.DataFrame(rng.normal(size=(nobs, 2)), columns=["y", "p"])
    cases["judge"] = rng.integers(n_judges, size=nobs)
    cases["court"] = rng.integers(10, size=nobs)
    design_bytes = 8 * nobs * n_judges
    monkeypatch.setattr(limits, "_room", lambda: 2.5 * design_bytes)
    tracemalloc.start()
    try:
        message = refusal(hadframe.iv, f"y ~ [p ~ C(judge)]{absorbed}", cases)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert "C(judge) has 499 of them" in message
    assert peak < design_bytes / 10


@pytest.mark.parametrize(
    ("fit", "formula"), [(hadframe.ols, f"y ~ {WIDE}"), (hadframe.iv, f"y ~ {WIDE} + [p ~ z]")]
)
def test_costly_clusters_are_refused_before_the_design_is_factored(
    frame, monkeypatch, fit, formula
):
    monkeypatch.setattr(limits, "MAX_WORK", 1e6)
    assert is_fitted(fit(formula, frame, cluster="t", methods="cr1"))
    monkeypatch.delattr(LeastSquares, "factor")
    monkeypatch.delattr(TwoStages, "factor")
    assert "methods='cr1'" in refusal(fit, formula, frame, cluster="t")


def test_a_costly_first_stage_is_refused_only_where_a_method_needs_it(frame, monkeypatch):
    monkeypatch.setattr(limits, "MAX_WORK", 1e6)
    assert is_fitted(hadframe.iv("y ~ [p ~ C(f)]", frame, cluster="t", methods="cr2-bm"))
    monkeypatch.setattr("hadframe.models.iv.two_stages.factor_columns", None)
    assert "methods='cr1'" in refusal(hadframe.iv, "y ~ [p ~ C(f)]", frame, cluster="t")

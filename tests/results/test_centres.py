"""The warning of an unweighted centre comes just where a weighted one changes a coefficient."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hadframe
from tests.support import one_warning, quiet

SAMPLING = {"weights": "w", "weights_type": "sampling", "methods": "hc1"}
WARNING = ("is unweighted", "effects()")

random = np.random.default_rng(0)
DATA = pd.DataFrame(random.normal(size=(400, 4)), columns=list("xzue"))
DATA["g"] = random.choice(list("abc"), 400)
DATA["t"], DATA["f"] = np.divmod(np.arange(400), 20)
DATA["tr"], DATA["w"] = DATA.f % 2, np.exp(DATA.x)
DATA["y"] = DATA.x + 2 * DATA.tr * DATA.x + DATA.u + DATA.e
DATA["p"] = DATA.z + DATA.u

CHANGED = [
    "tr * {x}",
    "g * {x}",
    "g + g:{x}",
    "tr:{x}",
    "0 + {x}",
    "{x} + I({x}**2)",
    "tr + {x} + I(tr * {x})",
    "z * {x} | f",
    "C(f) * {x}",
    "I({x} > 0)",
]
UNCHANGED = [
    "{x}",
    "tr + {x}",
    "tr * z + I({x} / 10)",
    "{x} + C(t)",
    "{x} + tr:{x} | f",
    "tr:{x} | f + t",
    "C(f):{x} | f",
]


def slopes(formula):
    with quiet():
        params = hadframe.ols(formula, DATA, **SAMPLING).params
    return params.drop("Intercept", errors="ignore").to_numpy()


@pytest.mark.parametrize("terms", CHANGED + UNCHANGED)
def test_the_cases_are_those_in_which_a_weighted_centre_changes_a_slope(terms):
    by_hand = f"I(x - {np.average(DATA.x, weights=DATA.w)})"
    weighted, unweighted = (slopes("y ~ " + terms.format(x=x)) for x in (by_hand, "center(x)"))
    assert np.allclose(weighted, unweighted) == (terms in UNCHANGED)


@pytest.fixture(params=["pandas", "dask"])
def data(request):
    if request.param == "pandas":
        return DATA
    return pytest.importorskip("dask.dataframe").from_pandas(DATA, npartitions=3)


@pytest.mark.parametrize("terms", CHANGED)
def test_a_centre_that_matters_is_warned_of(data, terms):
    with one_warning(*WARNING):
        hadframe.ols("y ~ " + terms.format(x="center(x)"), data, **SAMPLING)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("terms", UNCHANGED)
def test_a_centre_that_moves_only_the_intercept_is_not(data, terms):
    assert hadframe.ols("y ~ " + terms.format(x="center(x)"), data, **SAMPLING).nobs == 400


@pytest.mark.parametrize("call", ["center(x)", "scale(x)", "standardize(x)", "poly(x, 1)"])
def test_the_numbers_are_kept_and_each_cure_gives_the_populations_effect(call):
    with one_warning(call, *WARNING):
        fit = hadframe.ols(f"y ~ tr * {call}", DATA, **SAMPLING)
    mean = np.average(DATA.x, weights=DATA.w)
    by_hand = hadframe.ols(f"y ~ tr * I(x - {mean})", DATA, **SAMPLING)
    found = [fit.params["tr"], fit.effects("tr").estimate[0], by_hand.params["tr"]]
    assert_allclose(found, [0.0400, 1.8338, 1.8338], atol=5e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("tr * scale(x, center=False)", {}),
        ("tr * scale(x, 1.0)", {}),
        ("tr * poly(x, 2, raw=True)", {}),
        ("tr + poly(x, 2) + scale(z)", {}),
        ("tr * bs(center(x), df=4)", {}),
        ("tr * center(x)", {"weights": np.full(400, 0.3)}),
        ("tr * center(x)", {"weights_type": "precision"}),
        ("z * center(t)", {"weights": 1 + DATA.tr}),
    ],
)
def test_nothing_is_said_where_the_weights_move_no_centre_that_matters(terms, options):
    assert hadframe.ols(f"y ~ {terms}", DATA, **SAMPLING | options).nobs == 400


@pytest.mark.parametrize(
    ("formula", "data", "options"),
    [
        ("y + u ~ tr * poly(x, 2)", DATA, {"by": "t"}),
        ("y ~ tr * center(lag(x))", DATA.assign(w=DATA.w.shift(fill_value=1)), {}),
        (
            "y ~ tr * center(x)",
            DATA.assign(y=DATA.y.where(DATA.t > 0), w=DATA.w * (DATA.f > 0)),
            {},
        ),
        ("y ~ tr * center(x)", DATA, {"cluster": "f", "methods": "cr1"}),
        ("y ~ tr * center(x)", DATA.to_xarray().expand_dims(cell=2), {"dim": "index"}),
    ],
)
def test_other_kinds_of_fit_warn_too(formula, data, options):
    with one_warning(*WARNING):
        hadframe.ols(formula, data, **SAMPLING | options)


def test_a_chunked_grid_is_judged_by_its_formula():
    pytest.importorskip("dask")
    grid = DATA[["x", "tr", "w", "y"]].to_xarray()
    grid["y"] = grid.y.expand_dims(cell=2).chunk(cell=1)
    with one_warning(*WARNING):
        hadframe.ols("y ~ tr * center(x)", grid, dim="index", **SAMPLING)
    hadframe.ols("y ~ tr + center(x)", grid, dim="index", **SAMPLING)


def test_with_instruments_the_cure_is_to_subtract_the_mean():
    formula = "y ~ {x} + [p + p:{x} ~ z + z:{x}]"
    with one_warning("is unweighted", "has no effects(), so subtract"):
        hadframe.iv(formula.format(x="center(x)"), DATA, **SAMPLING)
    hadframe.iv(formula.format(x="I(x - 1)"), DATA, **SAMPLING)
    hadframe.iv("y ~ center(x) + [p ~ z + z:center(x)]", DATA, **SAMPLING)


@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_the_warning_does_not_depend_on_the_unit(unit):
    data = DATA.assign(x=unit * DATA.x, z=DATA.z / unit)
    for terms in ("z * center(x)", "center(x) + I(center(x)**2)"):
        with one_warning(*WARNING):
            hadframe.ols(f"y ~ {terms}", data, **SAMPLING)
    hadframe.ols("y ~ z + center(x) + tr:center(x) | f", data, **SAMPLING)

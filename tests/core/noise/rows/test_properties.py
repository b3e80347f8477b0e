"""Random designs, singular ones included, against the dense formulas."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.literal import ANALYTIC, Literal
from tests.support import SOLVERS, assert_literal, assert_same, fit_quietly, make_panel, quiet

FORMULAS = [
    "y ~ x",
    "y ~ 0 + x + z",
    "y ~ x + skewed + C(firm)",
    "y ~ 0 + C(firm) + x",
    "y ~ x + z + C(firm) + C(h)",
    "y ~ x + C(g) * C(h)",
    "y ~ x + twice + C(firm) + firm",
]


@st.composite
def cases(draw, formulas=tuple(FORMULAS)):
    sizes = draw(st.lists(st.sampled_from([1, 2, 2, 3, 4, 9]), min_size=2, max_size=40))
    seed = draw(st.integers(0, 10**6))
    frame = make_panel([*sizes, 12], seed)
    frame["skewed"] = np.random.default_rng(seed).lognormal(0, 1.5, len(frame))
    frame["twice"] = 2 * frame["x"] + 1
    return draw(st.sampled_from(formulas)), frame, draw(st.sampled_from([None, "w"]))


@pytest.mark.parametrize("solver", SOLVERS)
@given(case=cases())
def test_every_method_equals_the_dense_formula(case, solver):
    formula, frame, weights = case
    fit = fit_quietly(formula, frame, weights=weights, methods=ANALYTIC, solver=solver)
    literal, table = Literal.of(formula, frame, weights), fit.tidy()
    assert table["coefficient"].unique().tolist() == literal.all_names
    assert table.query("status != 'aliased'")["coefficient"].unique().tolist() == literal.names
    assert_literal(table, literal)
    assert fit.check.nullity == literal.null.shape[1]


@pytest.mark.parametrize("solver", SOLVERS)
@given(case=cases())
def test_contrasts_equal_the_dense_formula(case, solver):
    formula, frame, weights = case
    fit = fit_quietly(formula, frame, weights=weights, methods=ANALYTIC, solver=solver)
    literal = Literal.of(formula, frame, weights)
    own = np.random.default_rng(0).integers(-1, 2, (6, literal.p)) * (np.arange(literal.p) % 3 != 2)
    own = own[own.any(axis=1)]
    matrix = np.zeros((len(own), len(literal.all_names)))
    matrix[:, literal.kept] = own
    assert_literal(fit.contrast(matrix), literal, own)


@pytest.mark.parametrize("solver", SOLVERS)
@given(case=cases())
def test_the_variance_is_exactly_unbiased(case, solver):
    """With σᵢ½ eᵢ as n outcomes, the squared residuals sum to T σ, which is their expectation."""
    formula, frame, weights = case
    assume(len(frame) < 90)
    literal, noise = Literal.of(formula, frame, weights), frame["z"].to_numpy() ** 2
    outcomes = pd.DataFrame(np.diag(np.sqrt(noise) / literal.root)).add_prefix("y")
    several = " + ".join(outcomes) + formula[1:]
    fit = fit_quietly(
        several, frame.join(outcomes), weights=weights, methods="hadamard", solver=solver
    )
    total = fit.to_xarray()["variance"].sel(coefficient=literal.names).sum("outcome", skipna=False)
    s = literal.S**2
    assert_allclose(total[:, 0], np.where(literal.identified(s), s @ noise, np.nan), 1e-7)


@given(case=cases(), exponent=st.integers(-15, 15))
def test_row_order_and_units_do_not_matter(case, exponent):
    formula, frame, weights = case
    assume("twice" not in formula)
    plain = fit_quietly(formula, frame, weights=weights).tidy()
    other = frame.sample(frac=1, random_state=0).assign(x=lambda d: d["x"] * 10.0**exponent)
    table = fit_quietly(formula, other, weights=weights).tidy()
    slope = table["coefficient"] == "x"
    table.loc[slope, ["estimate", "std_error", "conf_low", "conf_high"]] *= 10.0**exponent
    table.loc[slope, "variance"] *= 100.0**exponent
    assert_same(table, plain, 1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
@given(case=cases(("y ~ x + skewed | firm", "y ~ x + z | firm + h", "y ~ x * C(h) | g + firm")))
def test_absorbing_equals_the_dummies(case, solver):
    formula, frame, weights = case
    slopes, absorbed = formula.split(" | ")
    dummies = " + ".join(f"C({name})" for name in absorbed.split(" + "))
    literal = Literal.of(slopes.replace("~", f"~ {dummies} +"), frame, weights)
    fit = fit_quietly(formula, frame, weights=weights, methods=ANALYTIC, solver=solver)
    table = fit.tidy()
    names = table.query("status != 'aliased'")["coefficient"].unique()
    assert_literal(table, literal, np.eye(literal.p)[[literal.names.index(name) for name in names]])
    assert (fit.check.rank, fit.check.nullity) == (literal.p, literal.null.shape[1])
    rows = fit.augment()
    assert_allclose(rows["leverage"], 1 - literal.complement, atol=1e-10)
    assert_allclose(rows["residual"], literal.e / literal.root, atol=1e-9)
    noise = np.where(literal.identified(np.eye(literal.n)), literal.noise("hadamard"), np.nan)
    assert_allclose(rows["noise_variance"], noise / literal.root**2, 1e-6, 1e-7)


@pytest.mark.parametrize("solver", SOLVERS)
@given(case=cases())
def test_covariances_and_predictions_equal_the_dense_formula(case, solver):
    formula, frame, weights = case
    fit = fit_quietly(formula, frame, weights=weights, solver=solver)
    literal = Literal.of(formula, frame, weights)
    found, expected = (
        fit.vcov().loc[literal.names, literal.names].to_numpy(),
        literal.vcov("hadamard"),
    )
    known = ~np.isnan(found)
    assert np.diag(known).tolist() == literal.identified(literal.S**2).tolist()
    scale = np.sqrt(np.diag(literal.vcov("classical")))
    assert_allclose(((found - expected) / np.outer(scale, scale))[known], 0, atol=1e-7)

    rows = literal.X / literal.root[:, None]
    with quiet():
        expected = fit.contrast(pd.DataFrame(rows, columns=literal.names), "hadamard-t")
    assert_literal(expected, literal, rows)
    for table in (fit.predict(), fit.predict(frame)):
        assert_same(table, expected[list(table)], 1e-6)

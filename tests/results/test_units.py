"""No test, status or confidence set depends on a column's unit, or divides by a rounding error."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hadframe
from tests.support import assert_same, fit_quietly, iv_quietly, make_trial, one_warning, quiet

FRAME = make_trial().assign(t=np.arange(120), half=np.arange(120) % 2)
COLUMNS = ["y", "x", "z", "d", "z1", "z2", "w"]
WITH_UNITS = ["estimate", "std_error", "conf_low", "conf_high"]
NOISES = {
    "rows": {},
    "weights": {"weights": "w"},
    "groups": {"by": "half"},
    "clusters": {"cluster": "firm"},
    "two ways": {"cluster": ["firm", "age"]},
    "serial": {"serial": "t"},
}


def draw_units(seed):
    """Return a factor for each column. Even seeds take only the two extremes."""
    rng = np.random.default_rng(seed)
    powers = rng.uniform(-50, 50, 7) if seed % 2 else rng.choice([-50.0, 50.0], 7)
    return dict(zip(COLUMNS, (10.0**powers).tolist(), strict=True))


def in_units(units):
    return FRAME.assign(**{name: FRAME[name] * unit for name, unit in units.items()})


def assert_same_but_for(unit, scaled, plain):
    """Compare two tables, of which the first has its estimates in another unit."""
    restored = scaled.assign(**{name: scaled[name] / unit for name in WITH_UNITS if name in plain})
    labels = [name for name in ("variance", "contrast", "hypothesis") if name in plain]
    assert_same(restored, plain, 1e-6, ignore=labels)


def methods_for(options):
    if "serial" in options or isinstance(options.get("cluster"), list):
        return None
    wald = ["cr1", "cr2-bm"] if "cluster" in options else ["hc1", "hc2-bm"]
    return ["hadamard-t", "hadamard-max", "hadamard-welch", *wald]


@pytest.mark.parametrize("seed", [0, 1, 2, 10])
@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("formula", ["y ~ x + z + d", "y ~ x + z + d | g + h"])
def test_wald_and_contrast_do_not_depend_on_units(formula, noise, seed):
    units = draw_units(seed)
    options = {"methods": methods_for(NOISES[noise]), **NOISES[noise]}
    plain = fit_quietly(formula, FRAME, **options)
    scaled = fit_quietly(formula, in_units(units), **options)
    as_were = {name: f"({units[name] / units['y']!r} * {name})" for name in "xzd"}
    as_are = {name: name for name in "xzd"}

    for constraints in (
        ["{x} = {z}", "{z} = 0.1"],
        ["{x} = {z}", "{z} = {d}", "{x} = {d}"],
        ["{x} + {d} = 1", "{z} + {d} = 0", "{d} = 0.5", "{x} - {z} = 1"],
    ):
        with quiet():
            ours = scaled.wald([one.format(**as_were) for one in constraints])
            theirs = plain.wald([one.format(**as_are) for one in constraints])
        assert_same_but_for(1, ours, theirs)
    contrasts = ["{x} - {d}", "{x} / {d}", "{x} / ({d} + {z}) = 1", "log({d})"]
    ours = scaled.contrast([one.format(**as_were) for one in contrasts])
    assert_same_but_for(1, ours, plain.contrast([one.format(**as_are) for one in contrasts]))
    assert_same_but_for(units["z"] / units["x"], scaled.contrast("x / z"), plain.contrast("x / z"))
    assert_same_but_for(1, scaled.anova(), plain.anova())


@pytest.mark.parametrize("unit", [1e-50, 1e-10, 1e10, 1e50])
def test_constraints_that_span_two_coefficients_test_both_in_any_unit(unit):
    fit = hadframe.ols("y ~ x + z", FRAME.assign(x=FRAME["x"] * unit), methods="hc1")
    estimates = fit.params[["x", "z"]].to_numpy() / fit.bse[["x", "z"]].to_numpy()
    correlation = fit.vcov().loc["x", "z"] / fit.bse["x"] / fit.bse["z"]
    wald = estimates @ np.linalg.solve([[1, correlation], [correlation, 1]], estimates)
    test = fit.wald(["x = z", "z = 0"]).iloc[0]
    assert (test["statistic"], test["df_num"]) == (pytest.approx(wald / 2), 2)
    with pytest.raises(hadframe.FormulaError, match="contradict"):
        fit.wald([f"x = {1 / unit!r}", f"x = {2 / unit!r}", f"z = {unit!r}"])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize(
    "formula", ["y ~ x + [d ~ z1]", "y ~ x + [d ~ z1 + z2] | g", "y ~ h + [d:h ~ z1:h + z2:h]"]
)
def test_instruments_do_not_depend_on_units(formula, noise, seed):
    units = draw_units(seed)
    options = NOISES[noise]
    if methods_for(options) and ":" not in formula:
        options = {"methods": ["anderson-rubin", "hadamard-score", "hc1"], **options}
    plain = iv_quietly(formula, FRAME, **options)
    scaled = iv_quietly(formula, in_units(units), **options)
    unit = units["y"] / units["d"]
    of_d = "coefficient.str.startswith('d')"
    assert_same_but_for(unit, scaled.tidy().query(of_d), plain.tidy().query(of_d))
    assert_same_but_for(unit, scaled.confidence_set(), plain.confidence_set())
    assert_same_but_for(1, scaled.tests(), plain.tests())
    strength = ["first_stage_f", "effective_f", "partial_r_squared"]
    assert_allclose(scaled.glance()[strength], plain.glance()[strength], 1e-6)


@pytest.mark.parametrize("by", [None, "half"])
@pytest.mark.parametrize("unit", [1e-50, 1, 1e50])
@pytest.mark.parametrize(
    "contrast", ["b / Intercept", "1 / (Intercept * b)", "log(Intercept)", "Intercept ** -2"]
)
def test_a_contrast_does_not_divide_by_a_rounding_error(contrast, unit, by):
    frame = FRAME.assign(b=(FRAME["h"] == "u") * 1.0)
    fit = fit_quietly("y ~ b", frame.assign(y=unit * frame["b"] * (frame["x"] > 0.5)), by=by)
    with pytest.warns(hadframe.InputWarning, match="divides by zero"):
        table = fit.contrast(contrast)
    assert table["estimate"].isna().all()
    assert (table["status"] == "no-data").all()


def test_a_noisy_mean_that_cancels_is_no_divisor_either():
    values = np.array([0.1, 0.2, -0.3, 0.7, -0.4, -0.3, 1.1, 2.3, 0.4, 1.9, 0.6, 1.2])
    frame = pd.DataFrame({"y": np.tile(values, 20), "b": np.tile([0] * 6 + [1] * 6, 20)})
    fit = hadframe.ols("y ~ b", frame.assign(copy=np.arange(240) // 12), by="copy")
    with pytest.warns(hadframe.InputWarning, match="divides by zero"):
        assert fit.contrast("b / Intercept")["estimate"].isna().all()


def test_the_jackknife_has_no_estimate_where_one_row_is_the_whole_first_stage():
    frame = FRAME.assign(d=(FRAME["t"] == 0) * 1.0)
    with one_warning("weak"):
        row = hadframe.iv("y ~ [d ~ C(judge)]", frame, methods="hadamard-score").tidy().iloc[-1]
    assert row[["estimate", "std_error"]].isna().all()
    assert (row["conf_low"], row["conf_high"], row["status"]) == (-np.inf, np.inf, "weak")

"""A spline's variable is set to other values."""

import numpy as np
import pandas as pd
import pytest

import hadframe
from hadframe.design import row_sums


def make_ages():
    rng = np.random.default_rng(0)
    age = np.tile(np.arange(21, 65), 3)
    return pd.DataFrame({"age": age, "x": rng.normal(size=132), "y": rng.normal(size=132)})


def test_values_outside_the_fitted_range_are_named():
    frame = make_ages()
    fit = hadframe.ols("y ~ bs(age, df=5)", frame)
    words = "only for age from 21 to 64.*extrapolation='extend'"
    for ask in (fit.effects, fit.means):
        with pytest.raises(hadframe.FormulaError, match=words):
            ask("age", at={"age": range(18, 66)})
    with pytest.raises(hadframe.FormulaError, match=words):
        fit.predict(frame.assign(age=18))
    extended = hadframe.ols("y ~ bs(age, df=5, extrapolation='extend')", frame)
    assert extended.effects("age", at={"age": [18, 65]})["estimate"].notna().all()


def test_the_bounds_of_an_expression_are_not_given_as_the_variable_s():
    fit = hadframe.ols("y ~ bs(age - 20, df=5)", make_ages())
    with pytest.raises(hadframe.FormulaError, match="the spline's argument from 1 to 44"):
        fit.predict(pd.DataFrame({"age": [18]}))


def test_a_slope_at_a_set_value_is_worked_out_on_one_row(monkeypatch):
    frame = make_ages()
    fit = hadframe.ols("y ~ x * bs(age, df=5)", frame)
    above = fit.predict(frame.assign(age=30.001), "hc2")["estimate"].mean()
    below = fit.predict(frame.assign(age=29.999), "hc2")["estimate"].mean()
    sizes = set()
    evaluate = row_sums.evaluate

    def counting(expression, table, *others):
        if "age" in expression.variables:
            sizes.add(len(table))
        return evaluate(expression, table, *others)

    monkeypatch.setattr(row_sums, "evaluate", counting)
    slope = fit.effects("age", "hc2", at={"age": 30})["estimate"].item()
    assert slope == pytest.approx((above - below) / 0.002, rel=1e-5)
    assert sizes == {1}

"""Weights so heavy that their rows pass for fitted exactly are never taken in silence."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hadframe

pytestmark = pytest.mark.filterwarnings("error")
HEAVY = "Some weights in 'w' are over 100,000,000 times the median"


def panel(weight_of_first_unit):
    unit, year = np.indices((30, 8)).reshape(2, -1)
    return pd.DataFrame(
        {
            "unit": unit,
            "year": year,
            "half": unit % 2,
            "law": 1.0 * ((unit < 15) & (year >= 2 + unit % 3)),
            "y": np.random.default_rng(0).normal(size=len(unit)),
            "w": np.where(unit == 0, weight_of_first_unit, 1.0),
        }
    )


def two_way(data, **options):
    formula = "y ~ law | unit + year"
    return hadframe.ols(formula, data, cluster="unit", weights="w", methods="cr3", **options)


def by_half(data):
    return two_way(data, by="half")


def in_partitions(data):
    return two_way(pytest.importorskip("dask.dataframe").from_pandas(data, npartitions=2))


def staggered(data):
    return hadframe.did("y", data, unit="unit", time="year", treated="law", weights="w")


@pytest.mark.parametrize("fit", [two_way, by_half, in_partitions, staggered])
def test_a_unit_that_outweighs_the_rest_is_warned_of_once(fit):
    with pytest.warns(hadframe.HadframeWarning) as caught:
        fit(panel(1e12))
    assert "".join(str(one.message) for one in caught).count(HEAVY) == 1


def test_the_heaviest_weight_without_a_warning_gives_the_jackknife():
    data = panel(9e7)

    def effect(rows):
        columns = np.column_stack([rows.law, pd.get_dummies(rows.unit), pd.get_dummies(rows.year)])
        root = np.sqrt(rows.w.to_numpy())
        return np.linalg.lstsq(columns * root[:, None], rows.y * root, rcond=1e-12)[0][0]

    moves = np.array([effect(data[data.unit != unit]) for unit in range(30)]) - effect(data)
    assert_allclose(two_way(data).bse, np.sqrt(np.sum(moves**2)), rtol=1e-6)


def test_a_few_negligible_weights_are_harmless():
    data = panel(1e-30)
    assert_allclose(two_way(data).params, two_way(data[data.unit != 0]).params)


@pytest.mark.parametrize("fit", [two_way, in_partitions])
def test_weights_of_zero_do_not_count_in_the_median(fit):
    data = panel(1.0).assign(w=lambda rows: 1.0 * (rows.unit % 4 == 0))
    assert fit(data).glance()["nobs"].item() == 64

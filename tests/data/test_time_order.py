"""Labels that sort out of the calendar's order are refused, and honest ones are not."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hadframe

MONTHS = pd.date_range("2010-01-01", periods=60, freq="MS")
DAYS = pd.date_range("2010-12-01", periods=60)
RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": np.arange(60.0), "y": RNG.normal(size=60).cumsum()})


def alphabetical(texts):
    return pd.Categorical(texts, ordered=True)


def errors(times):
    return hadframe.ols("y ~ x", DATA.assign(t=times), serial="t").tidy()["std_error"]


@pytest.mark.parametrize(
    "times",
    [
        MONTHS.strftime("%m.%Y").astype(float),
        MONTHS.strftime("%m.%Y").astype("float32"),
        MONTHS.strftime("%m%Y").astype(int),
        pd.Categorical(MONTHS.strftime("%m%Y").astype(int)),
        DAYS.strftime("%d%m%Y").astype(int),
        DAYS.strftime("%m%d%Y").astype(int),
        [int(f"{one.year}{one.month}") for one in MONTHS],
        [float(f"{one.year}.{one.month}") for one in MONTHS],
        *(alphabetical(MONTHS.strftime(form)) for form in ("%b %Y", "%B %Y", "%b-%y", "%m%Y")),
        *(alphabetical(DAYS.strftime(form)) for form in ("%d/%m/%Y", "%m/%d/%Y", "%d%b%Y")),
        alphabetical([f"Q{one.quarter} {one.year}" for one in MONTHS]),
        alphabetical([f"{one.year}m{one.month}" for one in MONTHS]),
        alphabetical([f"wave {one}" for one in range(60)]),
        pd.Categorical(MONTHS, RNG.permutation(MONTHS), ordered=True),
    ],
)
def test_labels_out_of_order_are_refused(times):
    with pytest.raises(hadframe.DataError, match=r"'t' looks like .* not the calendar's.*format="):
        errors(times)


@pytest.mark.parametrize(
    "times",
    [
        *(2010 + np.arange(60) / parts for parts in (2, 4, 10, 12, 100, 365)),
        np.round(2010 + (np.arange(60) + 0.5) / 12, 2),
        1.19 + np.arange(60) / 100,
        *(start + np.arange(60) for start in (1990, 11990, 20085, 201001)),
        *(MONTHS.strftime(form).astype(float) for form in ("%Y%m", "%Y.%m", "%Y%m%d", "%y%m%d")),
        pd.date_range("2010-01-01", periods=60).strftime("%m%d%Y").astype(int),
        pd.Categorical(MONTHS.strftime("%b %Y"), MONTHS.strftime("%b %Y"), ordered=True),
        pd.Categorical(MONTHS, MONTHS[::-1], ordered=True),
        alphabetical(DAYS.strftime("%Y-%m-%d")),
        alphabetical([f"wave {one:02d}" for one in range(60)]),
    ],
)
def test_honest_labels_give_the_errors_of_dates(times):
    assert_allclose(errors(times), errors(MONTHS))


def test_a_dataset_is_checked_too():
    data = DATA.assign(t=MONTHS.strftime("%m%Y").astype(int)).set_index("t").to_xarray()
    with pytest.raises(hadframe.DataError, match="not the calendar's"):
        hadframe.ols("y ~ x", data, serial="t")


def test_advice_on_dates_as_text_names_the_format():
    polars = pytest.importorskip("polars")
    data = polars.DataFrame({"y": DATA["y"].to_numpy(), "t": list(DAYS.strftime("%d/%m/%Y"))})
    with pytest.raises(hadframe.DataError, match=r"format='%d/%m/%Y'.*to_datetime\(format="):
        hadframe.ols("y ~ 1", data, serial="t")

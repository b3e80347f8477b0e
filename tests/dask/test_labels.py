"""Labels are judged as a whole, and not one partition at a time."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import hadframe
import hadframe.dask
from tests.support import assert_same, fit_quietly, make_frame


def test_months_out_of_order_are_refused_though_each_partition_holds_one_year():
    months = [float(f"{month}.{year}") for year in range(2011, 2016) for month in range(1, 13)]
    frame = make_frame(60).assign(month=months)
    with pytest.raises(hadframe.DataError, match="periods in order"):
        hadframe.ols("y ~ x", dd.from_pandas(frame, npartitions=5), serial="month")


def test_long_labels_stay_apart_beside_a_partition_of_fractions():
    labels = [0.5, 1.5, 2.5] * 10 + [10**18, 10**18 + 1, 10**18 + 2] * 10
    frame = make_frame(60).assign(k=pd.Series(labels, dtype=object), code=np.arange(60) % 3)
    frame.loc[30:, "code"] += 3
    with dask.config.set({"dataframe.convert-string": False}):
        fit = fit_quietly("y ~ x | k", dd.from_pandas(frame, npartitions=2), cluster="k")
    assert_same(fit.tidy(), fit_quietly("y ~ x | code", frame, cluster="code").tidy())

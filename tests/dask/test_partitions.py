"""Which rows and columns the partitions of a fit hold."""

import dask.dataframe as dd
import pytest

import hadframe
from tests.support import assert_same, make_frame

FRAME = make_frame(240)


@pytest.fixture
def files(tmp_path):
    """Return a frame whose labels start again in each partition."""
    for part in range(4):
        FRAME[60 * part : 60 * (part + 1)].to_csv(tmp_path / f"part{part}.csv", index=False)
    return dd.read_csv(tmp_path / "part*.csv")


def test_weights_from_before_persist_stay_on_their_rows(files):
    fit = hadframe.ols("y ~ x", files.persist(), weights=files["w"])
    assert_same(fit.tidy(), hadframe.ols("y ~ x", FRAME, weights="w").tidy())


@pytest.mark.parametrize("change", [lambda d: d.repartition(npartitions=2), lambda d: d[d.x > 0]])
def test_weights_that_cannot_be_matched_are_refused(files, change):
    with pytest.raises(hadframe.DataError, match="pass the column's name"):
        hadframe.ols("y ~ x", change(files).persist(), weights=files["w"])


@pytest.mark.parametrize("known", [True, False])
def test_an_emptied_partition_gains_no_rows(known):
    frame = FRAME.assign(row=range(240))
    data = dd.from_pandas(frame, npartitions=4)
    data = data if known else data.clear_divisions()
    fit = hadframe.ols("y ~ x", data[data.row >= 70], weights=data["w"])
    assert_same(fit.augment().compute(), hadframe.ols("y ~ x", frame[70:], weights="w").augment())


def test_weights_with_other_known_divisions_are_matched_by_label():
    weights = dd.from_pandas(FRAME["w"], npartitions=5)
    fit = hadframe.ols("y ~ x", dd.from_pandas(FRAME[70:], npartitions=3), weights=weights)
    assert_same(fit.augment().compute(), hadframe.ols("y ~ x", FRAME[70:], weights="w").augment())


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + g"])
def test_a_categorized_frame_may_have_unused_columns(formula):
    data = dd.from_pandas(FRAME, npartitions=3).categorize()
    fit = hadframe.ols(formula, data)
    assert_same(fit.tidy(), hadframe.ols(formula, data.compute()).tidy())
    assert len(fit.augment().compute()) == len(FRAME)

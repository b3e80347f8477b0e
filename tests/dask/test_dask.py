import itertools
import logging
import pickle

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import hadframe
import hadframe.dask
from tests.literal import ANALYTIC
from tests.support import assert_same, fit_quietly, make_frame, make_panel, one_warning, quiet


def partitioned(frame, cuts=(0, 25, 25, 60, 61)):
    """Split a frame unevenly, with an empty partition and one of a single row."""
    pieces = [frame.iloc[start:stop] for start, stop in itertools.pairwise([*cuts, len(frame)])]
    return dd.from_delayed([dask.delayed(piece) for piece in pieces], meta=frame[:0])


def awkward():
    frame = make_panel([40, 30, 3, 2, 1, 24]).sort_values("firm", ascending=False, kind="stable")
    frame.iloc[[3, 60], 0] = np.nan
    frame.iloc[70, frame.columns.get_loc("w")] = 0.0
    frame["twice"] = 2 * frame["z"]
    frame["kind"] = pd.Categorical(frame["g"], ["c", "unused", "a", "b"])
    return frame


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x + z + C(firm)",
        "y ~ center(x) * g + I(scale(log(z)) ** 2)",
        "scale(y) ~ 0 + kind + standardize(age) + scale(z, center=False)",
        "y ~ z + twice + log(x + 1) + center(age)",
        "y + x ~ z + C(h, contr.sum)",
        "y + age ~ z | firm + g",
        "y ~ poly(z, 2, raw=True) + bs(x, knots=[0], lower_bound=-9, upper_bound=9)",
    ],
)
@pytest.mark.parametrize("weights", [None, "w"])
def test_equals_the_fit_in_memory(formula, weights):
    frame = awkward()
    fit, expected = (
        fit_quietly(formula, data, weights=weights) for data in (partitioned(frame), frame)
    )
    with quiet():
        assert_same(fit.tidy(ANALYTIC), expected.tidy(ANALYTIC))
        assert_same(fit.glance(), expected.glance())
        assert_same(
            fit.augment().compute().iloc[:, len(frame.columns) :],
            expected.augment().iloc[:, len(frame.columns) :],
        )
        assert_same(fit.predict(frame[:30]), expected.predict(frame[:30]), 1e-6)


def test_tests_checks_and_warnings_equal_those_in_memory():
    frame, formula = awkward(), "y ~ x + g + C(firm)"
    with pytest.warns(hadframe.InferenceWarning) as caught:
        fit = partitioned(frame).hadamard.ols(formula)
    with pytest.warns(hadframe.InferenceWarning) as wanted:
        expected = frame.hadamard.ols(formula)
    assert [str(one.message) for one in caught] == [str(one.message) for one in wanted]
    assert caught[0].filename == __file__
    calls = (
        lambda f: f.anova(),
        lambda f: f.pairwise("g"),
        lambda f: f.vcov(),
        lambda f: f.bias(2.0),
        lambda f: f.check.tidy(),
        lambda f: f.check.levels,
        lambda f: f.check.rows.reset_index(),
    )
    for call in calls:
        assert_same(call(fit), call(expected))
    # influence() is refused on Dask, so the summary does not point to it.
    assert "See influence()." in repr(expected)
    assert repr(fit) == repr(expected).replace("See influence().\n", "")
    assert partitioned(frame).hadamard.check("~ x + C(firm)").nullity == 2


def test_parquet_at_a_size_where_the_bracket_serves(tmp_path, caplog):
    frame = make_frame(60_000)
    dd.from_pandas(frame, npartitions=20).to_parquet(tmp_path)
    data = dd.read_parquet(tmp_path)
    with caplog.at_level(logging.DEBUG, "hadframe.dask"):
        fit = hadframe.ols("y ~ x + z + g", data, weights=data["w"] * 2)
    assert len(caplog.records) <= 9
    expected = frame.hadamard.ols("y ~ x + z + g", weights="w")
    assert_same(fit.tidy(), expected.tidy())
    assert len(pickle.dumps(fit)) < frame["y"].nbytes / 2
    assert_same(pickle.loads(pickle.dumps(fit)).tidy("hc3"), expected.tidy("hc3"))
    assert_same(
        fit.augment().compute()[["fitted", "leverage"]], expected.augment()[["fitted", "leverage"]]
    )


def test_augment_is_lazy():
    frame, reads = awkward(), []
    data = partitioned(frame).map_partitions(lambda part: reads.append(1) or part, meta=frame[:0])
    fit = data.hadamard.ols("y ~ x")
    before = len(reads)
    rows = fit.augment()
    assert isinstance(rows, dd.DataFrame)
    assert len(reads) == before
    assert rows.compute().index.equals(frame.index)


def test_rows_that_a_transform_drops_are_counted_once():
    frame = make_frame(100)
    with one_warning(f"log(x) has no value in {(frame['x'] < 0).sum()} rows"):
        partitioned(frame).hadamard.ols("y ~ log(x)")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ bs(x, df=4)", {}, "knots="),
        ("y ~ poly(x, 2)", {}, "raw=True"),
        ("y ~ lag(x)", {}, "order of the rows"),
        ("y ~ I(x - x.mean())", {}, "depends on all the rows"),
        ("y ~ I(part - part.max())", {}, "depends on all the rows"),
        ("y ~ scale(center(x))", {}, "nests"),
        ("y ~ log(center(z))", {}, "loses rows"),
        ("y ~ x", {"methods": "wild-bootstrap"}, r"ddf.compute\(\)"),
        ("y ~ x", {"by": "g"}, "groupby"),
        ("y ~ x", {"solver": "dense"}, "auto"),
        ("y ~ x", {"weights": np.ones(6000)}, "column"),
        ("y ~ x | many", {}, r"ddf.compute\(\)"),
        ("y ~ text", {}, "looks numeric"),
        ("y ~ gone", {}, "No rows are left of 6,000"),
    ],
)
def test_what_cannot_be_exact_is_refused_with_the_way_round(formula, options, message):
    frame = make_frame(6000).assign(
        many=lambda d: d.index // 2,
        part=lambda d: d.index // 2000,
        text=lambda d: d["age"].astype(str),
        gone=np.nan,
    )
    with pytest.raises(hadframe.HadframeError, match=message):
        hadframe.ols(formula, dd.from_pandas(frame, npartitions=3), **options)


def test_work_on_all_rows_at_once_is_refused():
    fit = partitioned(make_frame(100)).hadamard.ols("y ~ x")
    for call in (
        fit.predict,
        fit.diagnose,
        fit.plot.leverage,
        lambda: fit.simulate(1),
        lambda: fit.tidy("pairs-bootstrap"),
    ):
        with pytest.raises(hadframe.UnsupportedError):
            call()


def test_partitions_that_change_between_passes_are_refused():
    frame, rng = awkward(), np.random.default_rng(0)
    redrawn = partitioned(frame).map_partitions(
        lambda part: part.assign(y=rng.normal(size=len(part))), meta=frame[:0]
    )
    with pytest.raises(hadframe.DataError, match="other values"):
        redrawn.hadamard.ols("y ~ x")
    shuffled = partitioned(frame).map_partitions(
        lambda part: part.sample(frac=1, random_state=rng), meta=frame[:0]
    )
    with pytest.raises(hadframe.DataError, match="another order"):
        shuffled.hadamard.ols("y ~ x + C(firm)")
    assert_same(shuffled.hadamard.ols("y ~ z").tidy(), frame.hadamard.ols("y ~ z").tidy())


def test_progress_is_shown(capsys):
    partitioned(make_frame(100)).hadamard.ols("y ~ x", progress=True)
    assert "pass 2" in capsys.readouterr().err

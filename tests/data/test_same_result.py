"""Frames that must give the fit of the clean frame, with no warning."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import hadframe
from tests.support import assert_same, make_frame, peak_bytes

NAMES = ["coefficient"]


@pytest.fixture
def clean():
    return make_frame()


def tidy(formula, frame, **options):
    return hadframe.ols(formula, frame, **options).tidy()


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
def test_converted_dtypes(clean, backend):
    formula = "y ~ x + I(age**2) + g + C(h) + I(age > 40)"
    assert_same(tidy(formula, clean.convert_dtypes(dtype_backend=backend)), tidy(formula, clean))


@pytest.mark.parametrize(
    "dtype",
    [
        "object",
        "string",
        "string[pyarrow]",
        "category",
        pd.ArrowDtype(pa.string()),
        pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string())),
    ],
    ids=str,
)
def test_text_of_any_dtype_is_a_factor(clean, dtype):
    assert_same(tidy("y ~ g", clean.astype({"g": dtype})), tidy("y ~ g", clean))


@pytest.mark.parametrize("convert", [float, Decimal, np.float64, np.longdouble])
def test_numbers_held_as_objects(clean, convert):
    held = clean.assign(x=pd.Series([*map(convert, clean["x"][:-1]), pd.NA], dtype=object))
    assert_same(tidy("y ~ x", held), tidy("y ~ x", clean[:-1]))


@pytest.mark.parametrize(
    "dtype", ["int8", "uint8", "float16", "float32", "Int8", "int8[pyarrow]", "Sparse[int8]"]
)
def test_narrow_numbers_neither_overflow_nor_round(clean, dtype):
    clean["k"] = clean["age"] % 7 + 20
    formula = "y ~ I(age**2) + age:k + log(age) + I(k - age)"
    assert_same(
        tidy(formula, clean.astype({"age": dtype, "k": dtype})),
        tidy(formula, clean.astype({"age": float})),
        1e-12,
    )


@pytest.mark.parametrize(
    "term",
    [
        "center(x)",
        "scale(x)",
        "poly(x, 2)",
        "bs(x, df=2, degree=1)",
        "I(x > 0.3)",
        "I(g == 'a')",
        "C(x > 0)",
        "np.where(x > 0, 1, 0)",
        "I(x - x.mean())",
    ],
)
@pytest.mark.parametrize("column", ["used", "outcome"])
def test_a_missing_value_drops_its_row_before_any_transform(clean, term, column):
    holed = clean.copy()
    holed.loc[5, ["x", "g"] if column == "used" else "y"] = np.nan
    fit = hadframe.ols(f"y ~ {term}", holed)
    assert_same(fit.tidy(), tidy(f"y ~ {term}", clean.drop(5)))
    assert fit.glance()[["nobs", "n_dropped"]].iloc[0].tolist() == [59, 1]
    assert "59 rows used, 1 dropped" in repr(fit)


def test_an_arrow_float_that_holds_nan(clean):
    values = pa.array(np.where(clean.index == 3, np.nan, clean["x"]), from_pandas=False)
    assert_same(
        tidy("y ~ x", clean.assign(x=pd.arrays.ArrowExtensionArray(values))),
        tidy("y ~ x", clean.drop(3)),
    )


def test_a_boolean_outcome_with_gaps(clean):
    outcome = pd.Series([None, *(clean["y"][1:] > 1)], dtype=object)
    assert_same(
        tidy("y ~ x", clean.assign(y=outcome)),
        tidy("y ~ x", clean[1:].assign(y=lambda d: 1.0 * (d["y"] > 1))),
    )


def test_unused_and_emptied_levels(clean):
    unused = clean.assign(g=pd.Categorical(clean["g"], ["0", "a", "b", "c", "d"]))
    assert_same(tidy("y ~ g", unused), tidy("y ~ g", clean))
    emptied = unused.assign(y=clean["y"].where(clean["g"] != "a"))
    assert_same(tidy("y ~ C(g)", emptied), tidy("y ~ C(g)", clean.query("g != 'a'")))


def test_a_categoricals_own_order_sets_the_reference(clean):
    fit = hadframe.ols("y ~ g", clean.assign(g=pd.Categorical(clean["g"], ["c", "a", "b"])))
    assert fit.params.index.tolist() == ["Intercept", "g[T.a]", "g[T.b]"]


def test_a_repeated_index(clean):
    holed = clean.assign(x=clean["x"].where(clean.index != 4)).set_axis(np.tile(range(30), 2))
    fit = hadframe.ols("y ~ center(x) + g", holed)
    assert_same(fit.tidy(), tidy("y ~ center(x) + g", clean.drop(4)))
    assert np.flatnonzero(fit.augment()["fitted"].isna()).tolist() == [4]


def test_a_level_labelled_other(clean):
    renamed = clean.assign(g=clean["g"].map({"a": "A", "b": "__other__", "c": "c"}))
    assert_same(tidy("y ~ g", renamed), tidy("y ~ g", clean), ignore=NAMES)


def test_a_column_or_local_named_like_a_function(clean):
    C = I = log = 3  # noqa: E741, F841, N806
    expected = tidy("y ~ x + z + C(g) + I(x**2) + log(w)", clean)
    assert_same(hadframe.ols("y ~ x + z + C(g) + I(x**2) + log(w)", clean).tidy(), expected)
    renamed = clean.rename(columns={"x": "C", "z": "I", "w": "log"})
    assert_same(tidy("y ~ C + I + C(g) + I(C**2) + log(log)", renamed), expected, ignore=NAMES)


@pytest.mark.parametrize(
    "name", ["my col", "class", "1st", "a+b", "x:y", "ünï", "it's", "f(x)", "~", "{}"]
)
def test_any_name_in_backticks(clean, name):
    found = tidy(
        f"y ~ C(`{name}`) + `{name} 2` + I(`{name} 2`**2)",
        clean.rename(columns={"g": name, "x": f"{name} 2"}),
    )
    assert_same(found, tidy("y ~ C(g) + x + I(x**2)", clean), ignore=NAMES)


def test_a_level_of_the_index(clean):
    assert_same(tidy("y ~ x + C(g)", clean.set_index(["g", "x"])), tidy("y ~ x + C(g)", clean))


def test_the_callers_functions_and_the_common_ones(clean):
    def root(values):
        return np.cbrt(values)

    expected = tidy(
        "y ~ a + b + c",
        clean.assign(a=np.cbrt(clean["x"]), b=clean["z"] ** 0.5, c=10 ** clean["w"]),
    )
    formula = "y ~ root(x) + sqrt(z) + exp10(w)"
    assert_same(clean.hadamard.ols(formula).tidy(), expected, ignore=NAMES)
    assert_same(tidy(formula, clean, context={"root": root}), expected, ignore=NAMES)
    with pytest.raises(hadframe.FormulaError, match="no function 'root'"):
        hadframe.ols(formula, clean, context={})


def test_a_series_is_matched_by_label(clean):
    extra, weights = clean["z"][::-1], clean["w"].sample(frac=1, random_state=0)
    found = tidy("y ~ extra + log(extra)", clean, weights=weights, context={"extra": extra})
    assert_same(found, tidy("y ~ z + log(z)", clean, weights="w"), ignore=NAMES)


def test_the_dot_leaves_out_the_outcome_and_the_weights(clean):
    fit = hadframe.ols("scale(y) ~ .", clean[["x", "y", "w", "z"]], weights="w")
    assert fit.params.index.tolist() == ["Intercept", "x", "z"]


@pytest.mark.parametrize("unit", [1e15, 1e-15])
def test_extreme_units(clean, unit):
    found = hadframe.ols("y ~ x + z", clean.assign(x=clean["x"] * unit))
    assert_allclose(found.tvalues, hadframe.ols("y ~ x + z", clean).tvalues, 1e-10)


def test_a_raw_year_and_its_square(clean):
    raw = tidy("y ~ year + I(year**2)", clean.assign(year=clean["age"] + 1950))
    assert_same(raw[8:], tidy("y ~ age + I(age**2)", clean)[8:], ignore=NAMES)


def test_rows_of_weight_zero_leave_the_fit(clean):
    clean.loc[:9, "w"] = 0
    fit = hadframe.ols(
        "y ~ center(x)", clean, weights="w", methods=["hadamard-t", "hc1", "classical"]
    )
    assert_same(fit.tidy(), tidy("y ~ center(x)", clean[10:], weights="w", methods=fit.methods))
    assert fit.glance()["nobs"].item() == 50


def test_unused_columns_are_never_read(clean):
    junk = clean.assign(gaps=np.nan, lists=[[1]] * 60, other=1j)
    junk.insert(0, "gaps", "twice", allow_duplicates=True)
    assert_same(tidy("y ~ x", junk), tidy("y ~ x", clean))


def test_a_thousand_other_columns_are_not_copied():
    narrow = make_frame(5000)
    wide = pd.concat([narrow, pd.DataFrame(np.zeros((5000, 1000)))], axis=1)
    assert peak_bytes(lambda: wide.hadamard.ols("y ~ x + C(g)")) < 5000 * 1000 * 8 / 10


def test_the_frame_is_not_changed_even_by_the_callers_function(clean):
    def double(values):
        values *= 2
        return values

    before = clean.copy()
    fit = hadframe.ols("y ~ double(x) + g", clean, weights="w")
    fit.augment(), fit.predict(clean)
    pd.testing.assert_frame_equal(clean, before)


def test_names_and_labels_are_never_run(clean, tmp_path):
    target = tmp_path / "ran"
    code = f"open({str(target)!r}, 'w')"
    frame = (
        clean[["y", "x", "g"]].rename(columns={"x": code}).assign(g=clean["g"].replace("b", code))
    )
    fit = hadframe.ols("y ~ .", frame)
    assert fit.contrast(f"{code} - g[T.{code}]")["estimate"][0] == pytest.approx(
        fit.params[code] - fit.params[f"g[T.{code}]"]
    )
    fit.predict(frame), fit.anova(), fit.pairwise("g")
    with pytest.raises(hadframe.FormulaError):
        fit.contrast(f"{code}.close()")
    assert not target.exists()


NUMERIC = ["float64", "Float64", "double[pyarrow]", "object"]
WHOLE = ["int8", "uint16", "Int32", "int64[pyarrow]", "float32", "object"]
TEXT = ["object", "string", "string[pyarrow]", "category"]


@given(
    seed=st.integers(0, 1000),
    dtypes=st.fixed_dictionaries(
        {
            name: st.sampled_from(kinds)
            for name, kinds in {
                "y": NUMERIC,
                "x": NUMERIC,
                "w": NUMERIC,
                "age": WHOLE,
                "k": WHOLE,
                "g": TEXT,
            }.items()
        }
    ),
    holes=st.lists(st.sampled_from(["y", "x", "g", "w"]), max_size=4),
    index=st.sampled_from(["range", "repeated", "text", "multi"]),
    formula=st.sampled_from(
        [
            "y ~ scale(x) + g + I(age**2)",
            "y ~ x * g + C(k)",
            "y ~ poly(age, 2) + x + C(g, contr.sum)",
            "y ~ x + age | g + k",
        ]
    ),
)
def test_a_disguised_frame_gives_the_same_fit(seed, dtypes, holes, index, formula):
    clean = make_frame(80, seed).assign(k=lambda d: d.index % 3)
    extra = make_frame(len(holes), seed + 1).assign(k=9, g="zz")
    for row, column in enumerate(holes):
        extra.loc[row, column] = np.nan
    frame = (
        pd.concat([clean, extra] if holes else [clean])
        .sample(frac=1, random_state=seed)
        .astype(dtypes)
    )
    frame["unused"] = np.nan
    if index != "repeated":
        frame = frame.reset_index(drop=True)
        frame = {
            "range": frame,
            "text": frame.rename(index=str),
            "multi": frame.set_index(["h", "g"]),
        }[index]
    assert_same(tidy(formula, frame, weights="w"), tidy(formula, clean, weights="w"))

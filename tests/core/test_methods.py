"""The table of methods."""

import pickle

import matplotlib.pyplot as plt
import pytest
from numpy.testing import assert_allclose

import hadframe
from hadframe.core.methods import ROWS
from tests.support import fit_quietly, make_frame, reference

FROM_R = reference("hc4_hc5").fillna("").groupby(["data", "formula", "weights"])


@pytest.mark.parametrize("method", ["hc4", "hc5"])
@pytest.mark.parametrize("case", FROM_R.groups, ids=lambda case: case[0])
def test_hc4_and_hc5_equal_r_sandwich(case, method):
    data, formula, weights = case
    fit = hadframe.ols(formula, reference(data), weights=weights or None, methods=method)
    assert_allclose(fit.tidy()["variance"], FROM_R.get_group(case)[method], 1e-9)


def test_no_two_estimators_give_the_same_variances():
    table = fit_quietly("y ~ x + z", make_frame(), methods=ROWS.methods, rng=0).tidy()
    distinct = table.query("coefficient == 'x'")["variance"].nunique()
    names = {method.estimator.name for method in ROWS.methods.values()}
    assert distinct == len(names - {"hadamard-max"})  # which is one of two others


def test_a_method_is_itself_after_pickling():
    assert all(pickle.loads(pickle.dumps(one)) is one for one in ROWS.methods.values())


def test_a_plot_takes_every_method_at_once():
    ax = hadframe.ols("y ~ x", make_frame(), rng=0).plot.coefficients(methods=ROWS.methods)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == list(ROWS.methods)
    plt.close(ax.figure)

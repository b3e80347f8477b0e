"""The one routine that bounds, accepts or solves degrees of freedom."""

import numpy as np
from numpy.testing import assert_allclose

from hadframe.core.covariance.df_bounds import Bounds, InverseDf, bound_or_solve


def test_only_what_no_bracket_settles_is_solved():
    solved = []

    def solve(which):
        solved.append(which.tolist())
        return np.full(len(which), 1 / 7)

    def loose(which):
        return Bounds(1 / np.array([1001.0, 20.0, 9.0]), 1 / np.array([1000.0, 10.0, 5.0]))

    def tighter(which):
        assert which.tolist() == [1, 2]
        return Bounds(1 / np.array([15.0001, 9.0]), 1 / np.array([15.0, 5.0]))

    df = bound_or_solve(InverseDf(3, solve, [lambda _: None, loose, tighter]))
    assert_allclose(df, [1000, 15, 7])
    assert solved == [[2]]


def test_the_bounds_of_each_outcome_are_judged_by_themselves():
    def find_bounds(which):
        return Bounds(1 / np.array([[1001.0], [20.0]]), 1 / np.array([[1000.0], [10.0]]))

    df = bound_or_solve(InverseDf(1, lambda _: 1 / np.array([[1000.5], [12.0]]), [find_bounds]))
    assert_allclose(df, [[1000], [12]])

"""The advice of a clustered fit's warnings fits the case."""

import numpy as np
import pandas as pd
import pytest

import hadframe


def make_states(sizes=(12,) * 6):
    rng = np.random.default_rng(0)
    state = np.repeat(np.arange(len(sizes)), sizes)
    frame = pd.DataFrame({name: rng.normal(size=len(state)) for name in ("x", "y", "z")})
    return frame.assign(state=state, year=np.arange(len(state)) % 12).eval("d = 3 * z + x")


def advice(status, call, *args, **options):
    with pytest.warns(hadframe.InferenceWarning) as caught:
        call(*args, **options)
    return next(str(one.message) for one in caught if f"'{status}'" in str(one.message))


@pytest.mark.parametrize(
    ("call", "formula", "cluster"),
    [
        (hadframe.iv, "y ~ C(state) + [d ~ z]", "state"),
        (hadframe.ols, "y ~ C(state) + x", "state"),
        (hadframe.ols, "y ~ C(state) + x", ["state", "year"]),
    ],
)
def test_the_clusters_own_dummies_are_to_be_absorbed(call, formula, cluster):
    text = advice("leverage-one", call, formula, make_states(), cluster=cluster)
    assert "leave out C(state), and write state after the bar" in text
    assert "treated" not in text


@pytest.mark.parametrize("formula", ["y ~ post", "y ~ post + C(state)", "y ~ post | state"])
def test_one_treated_cluster_needs_others(formula):
    frame = make_states().eval("post = state == 0 and year > 5")
    text = advice("leverage-one", hadframe.ols, formula, frame, cluster="state")
    assert "add treated clusters" in text.lower()


def test_few_degrees_of_freedom_speak_of_constraints_only_in_a_joint_test():
    frame = make_states((40, 8, 8, 8))
    text = advice("low-df", hadframe.ols, "y ~ x", frame, cluster="state", methods="hadamard-t")
    assert "Add clusters, or use 'hadamard-wilson'." in text
    assert "constraints" not in text
    fit = hadframe.ols("y ~ x + C(year)", make_states(), cluster="state", methods="cr1")
    assert "any number of constraints" in advice("low-df", fit.anova)

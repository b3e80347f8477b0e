"""The stopping rules, and the preconditioner between its block part and T that they need."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

from hadframe.core.hadamard.leverages import combine_summaries, summarise_block
from hadframe.core.hadamard.low_leverage import _preconditioner
from hadframe.core.hadamard.split import Split
from hadframe.core.noise.rows.estimators import HADAMARD
from hadframe.core.numerics import tolerances
from hadframe.core.projection.dense import project_dense
from hadframe.core.projection.factoring import factor_design
from hadframe.core.regression.factored import FactoredDesign
from hadframe.core.regression.least_squares import regress


@pytest.mark.parametrize("outlier", [1.0, 30.0])
@pytest.mark.parametrize("width", [1, 4, 12])
def test_preconditioner_is_just_under_the_system(width, outlier):
    columns = np.random.default_rng(0).normal(size=(width, 120))
    columns[:, 0] = outlier
    system = (np.eye(120) - np.linalg.pinv(columns) @ columns) ** 2
    projection = project_dense(columns, None, intercept=False).projection
    split = Split(projection, combine_summaries(projection.map(summarise_block)))
    inverse = _preconditioner(split)(np.eye(120))

    high_leverage = split.high_leverage.positions
    assert (len(high_leverage) > 0) == (outlier > 1)
    assert not inverse[high_leverage].any()
    low_leverage = np.setdiff1d(np.arange(120), high_leverage)
    eigenvalues = np.linalg.eigvals((inverse @ system)[np.ix_(low_leverage, low_leverage)]).real
    assert eigenvalues.min() >= 1 - 1e-12
    assert eigenvalues.max() <= 1 / (1 - split.gap)


def unequal_noise(kind, nobs=2100):
    """Return a design with a factor, a continuous column, and noise of some kind."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=nobs), "g": rng.integers(8, size=nobs)})
    deviation = {
        "equal": 1.0,
        "by column": frame["x"],
        "one quiet group": np.where(frame["g"] == 0, 0.2, 1.0),
        "one silent group": np.where(frame["g"] == 0, 1e-3, 1.0),
    }[kind]
    return frame.assign(y=deviation * rng.normal(size=nobs))


@pytest.mark.parametrize("kind", ["equal", "by column", "one quiet group", "one silent group"])
@pytest.mark.parametrize("allowed", [1e-3, tolerances.VARIANCE])
def test_a_costly_solve_stops_once_every_variance_is_close_enough(kind, allowed, monkeypatch):
    frame = unequal_noise(kind)
    columns = np.vstack([np.eye(8)[frame["g"]].T, frame["x"]])
    factored = FactoredDesign(
        *factor_design(columns, None, None, None, intercept=False), len(frame), "iterative"
    )
    projection = factored.projection
    products = []
    moments = projection.moments
    monkeypatch.setattr(projection, "moments", lambda v: products.append(1) or moments(v))

    def solve():
        products.clear()
        fit = regress(factored, np.array([frame["y"], np.zeros(len(frame)), 1e100 * frame["y"]]))
        return fit.residual**2, projection.gather(HADAMARD.noise(fit)), len(products)

    squares, exact, all_steps = solve()
    basis = projection.gather(lambda block: block.basis)
    image = exact @ (np.eye(len(frame)) - basis.T @ basis) ** 2
    np.testing.assert_allclose(image[0], squares[0], rtol=0, atol=1e-10)

    monkeypatch.setattr(tolerances, "COSTLY_PRODUCT", 0)
    monkeypatch.setattr(tolerances, "VARIANCE", allowed)
    _, rough, steps = solve()
    assert steps == all_steps if kind == "one silent group" else steps < all_steps
    assert not rough[1].any()
    for outcome in (0, 2):
        # The generalised eigenvalues are the extremes, over all targets, of error / White's.
        error, white = moments(np.array([(rough - exact)[outcome], squares[outcome]]))
        assert np.abs(linalg.eigvalsh(error, white)).max() <= allowed

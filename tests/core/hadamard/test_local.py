"""The bounds on the forms of many groups' effects at once, against the dense formulas."""

import numpy as np
import pytest

from hadframe.core.hadamard.local import LocalBounds
from hadframe.core.noise.rows import satterthwaite
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.distributions import t_critical
from tests.literal import Literal
from tests.support import fit_quietly, make_panel


def jackknife_df(literal, contrasts):
    """Return (Σ aᵢ (1 − hᵢ))² / a'T a, with a = s / (1 − h)²."""
    weights = (contrasts @ literal.S) ** 2 * literal.inverse_complement**2
    return (weights @ literal.complement) ** 2 / np.sum(weights @ literal.T * weights, axis=1)


def all_pairs(count):
    """Return the differences of the first ``count`` coefficients, with none on one more."""
    earlier, later = np.triu_indices(count, 1)
    unit = np.eye(count, count + 1)
    return unit[later] - unit[earlier]


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("skew", [0.1, 2.0])
def test_the_jackknifes_bounds_hold_its_form(weights, skew, monkeypatch):
    monkeypatch.setattr(tolerances, "ALWAYS_SOLVE", 0)
    frame = make_panel([3, 4, 6, 12, 30] * 14)
    frame["x"] = np.exp(skew * frame["x"])
    seen = []

    def record(projection, form, targets):
        bounds = form.local()
        assert isinstance(bounds, LocalBounds)
        high_leverage = form.high_leverage(lambda rows: projection.weigh(targets, rows))
        seen.append(np.add(bounds(targets), high_leverage))

    monkeypatch.setattr(satterthwaite, "_bound_by_products", lambda *_: None)
    fit = fit_quietly("y ~ 0 + C(firm) + x", frame, weights=weights, methods="hc0")
    monkeypatch.setattr(satterthwaite, "_bound_by_groups", record)
    fit.contrast(all_pairs(70), "hc3-t")
    ((lower, upper),) = seen
    inverse_df = 1 / jackknife_df(Literal.of("y ~ 0 + C(firm) + x", frame, weights), all_pairs(70))
    assert np.all(lower <= inverse_df * (1 + 1e-9))
    assert np.all(inverse_df <= upper * (1 + 1e-9))


def test_all_pairs_under_hadamard_max_are_mostly_bounded_together(monkeypatch):
    frame = make_panel([30, 40] * 35)
    fit = fit_quietly("y ~ 0 + C(firm) + x", frame, methods="hadamard-max")
    bracket_each = satterthwaite._bound_each
    left_open = []

    def count(projection, form, targets):
        left_open.append(len(targets))
        return bracket_each(projection, form, targets)

    monkeypatch.setattr(satterthwaite, "_bound_each", count)
    found = fit.pairwise("firm")["df"].to_numpy()
    exact = jackknife_df(Literal.of("y ~ 0 + C(firm) + x", frame), all_pairs(70))
    assert sum(left_open) < len(found) / 4
    assert np.all(found <= exact * (1 + 1e-9))
    widening = t_critical(found, 0.05) / t_critical(exact, 0.05)
    assert widening.max() <= 1 + tolerances.CRITICAL_VALUE

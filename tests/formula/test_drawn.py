"""A drawn expression gives the fit of its column in pandas on every path, or is refused."""

from collections import Counter

import pytest

from tests.formula.drawn import run_case


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_no_path_gives_another_answer(first):
    counts = Counter()
    for seed in range(first, first + 50):
        formula, outcomes = run_case(seed)
        assert "WRONG" not in outcomes.values(), (seed, formula, outcomes)
        counts.update(outcomes.items())
    assert counts["pandas", "equal"] >= 45
    assert all(counts[path, "equal"] >= 10 for path in ("dask", "grid", "predict"))

"""The summary's verdict is that of the check, and it prints no absurd interval."""

import re

import numpy as np
import pandas as pd
import pytest

import hadframe
from tests.support import fit_quietly, make_frame, make_panel, quiet, reference


def outlying_car():
    cars = reference("mtcars")
    cars.loc[0, "hp"] = 3000
    return cars


def groups(*sizes):
    return pd.concat(
        [make_panel(one).assign(k=k) for k, one in enumerate(sizes)], ignore_index=True
    )


@pytest.mark.parametrize(
    ("formula", "frame", "options", "said"),
    [
        ("mpg ~ hp + wt", outlying_car(), {}, "Take care with hp (low-df)."),
        ("y ~ x + I(2 * x)", make_frame(), {}, "Take care with I(2 * x) (aliased)."),
        (
            "y ~ x + C(firm)",
            make_panel([30, 30, 2]),
            {"methods": "hc1"},
            "No unbiased variance exists for C(firm)[T.2].",
        ),
        (
            "y ~ x | firm",
            groups([30, 30, 2], [30, 30, 9]),
            {"by": "k"},
            "Every coefficient has an unbiased variance.",
        ),
        (
            "y ~ x + C(firm)",
            groups([30, 30, 2], [30, 30, 9]),
            {"by": "k"},
            "No unbiased variance exists for C(firm)[T.2] in 1 of 2 groups.",
        ),
    ],
)
def test_the_summary_and_the_check_give_one_verdict(formula, frame, options, said):
    fit = fit_quietly(formula, frame, **options)
    verdict = fit.summary().verdict
    assert verdict.meaning == said
    assert fit.check.summary().verdict == verdict
    assert verdict.tone == "good" or "Nothing needs doing" not in repr(fit.check)


def test_a_check_with_no_outcome_points_out_an_aliased_column():
    with quiet():
        assert "[!] Take care with I(2 * x)" in repr(hadframe.check("~ x + I(2 * x)", make_frame()))


@pytest.mark.parametrize("options", [{}, {"cluster": "firm"}], ids=["rows", "clusters"])
def test_the_certificate_takes_one_line(options):
    fit = fit_quietly("y ~ 1", make_panel([2] * 3000), **options)
    line = next(line for line in repr(fit).splitlines() if line.startswith("[ok]"))
    assert line.endswith(f" {fit.check.max_leverage:.3g} < 1/2.")


def test_an_interval_of_under_one_df_is_neither_printed_nor_given_the_axis():
    fit = fit_quietly("mpg ~ hp + wt", outlying_car())
    with quiet():
        assert fit.conf_int().loc["hp", 1] > 1e20
        low, high = fit.tidy("hadamard-wilson").loc[1, ["conf_low", "conf_high"]]
        limits = fit.plot("hp", methods="hadamard-t").get_xlim()
    for text in (" ".join(repr(fit).split()), fit._repr_html_()):
        assert not re.search(r"\de\+\d|\binf\b", text)
        assert "the data cannot bound the interval" in text
        assert f"For hp, use hadamard-wilson, which gives {low:#.4g} to {high:#.4g}." in text
    assert np.abs(limits).max() < 1

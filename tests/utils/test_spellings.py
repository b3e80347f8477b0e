"""Other packages' spellings get ours."""

import copy
import re

import numpy as np
import pytest
import statsmodels.formula.api as smf

import hadframe
from tests.support import make_panel

FRAME = make_panel([8] * 12)
FIT = hadframe.ols("y ~ x + g", FRAME)
IGNORING = re.compile(r"\bhc\d|classical|hadamard|kss")


@pytest.mark.parametrize(
    ("options", "hint"),
    [
        ({"method": "hc3"}, "Write methods='hc3'."),
        ({"method": "hadamard-t"}, "Write methods='hadamard-t'."),
        ({"cov_type": "HC1"}, "Write methods='hc1'."),
        ({"vcov": "iid"}, "Write methods='classical'."),
        ({"vcov": {"CRV3": "firm"}}, "cluster='firm', methods='cr3'"),
        ({"vcov": {"CRV1": "firm + g"}}, "cluster=['firm', 'g'], methods='cr1'"),
        ({"cov_kwds": {"groups": FRAME["firm"]}, "cov_type": "cluster"}, "cluster='firm'"),
        ({"cov_type": "HAC", "cov_kwds": {"maxlags": 4}}, "lags=4, methods='newey-west'"),
        ({"method": "cr2-bm", "cluster": "firm"}, "cluster='firm', methods='cr2-bm'"),
        ({"vcov": {"CRV3": "firm + g"}}, "cluster=['firm', 'g'], methods='cr1'"),
        ({"cov_type": "robust", "groups": "firm"}, "ols(..., cluster='firm')."),
        ({"vcov": "~firm"}, "cluster='firm', methods='cr1'"),
        ({"vcov": "NW", "vcov_kwargs": {"panel_id": "firm", "lag": 3}}, "(..., cluster='firm')."),
        ({"vcov": "DK", "vcov_kwargs": {"panel_id": "firm", "time_id": "age"}}, "serial='age'"),
        ({"cov_type": "hac-panel", "cov_kwds": {"groups": "g", "maxlags": 2}}, "'g', methods="),
        ({"vcov": "conley"}, "cluster= or serial="),
        ({"groups": "firm"}, "Write cluster=."),
        ({"weight": "w"}, "Did you mean 'weights'"),
        ({"freq_weights": "w", "cov_type": "HC1"}, "repeat it"),
        ({"fweights": "w"}, "repeat it"),
        ({"weights": "w", "weights_type": "fweights"}, "not 'fweights'. If a row stands for"),
        ({"sample_weight": "w"}, "weights= takes precisions"),
        ({"pweights": "w"}, "weights= with weights_type='sampling'"),
        ({"weights": "w", "weights_type": "pweights"}, "weights= with weights_type='sampling'"),
        ({"var_weights": "w"}, "Give precisions"),
        ({"aweights": "w"}, "Give precisions"),
        ({"strata": "g"}, "Give cluster= the primary sampling unit"),
        ({"fpc": "w"}, "no finite population correction"),
        ({"family": "binomial"}, "call logit()"),
        ({"link": "log"}, "call logit()"),
        ({"offset": "w"}, "I(y - offset)"),
        ({"subset": "x > 0"}, "Select the rows"),
        ({"absorb": "firm"}, "after a bar"),
        ({"re_formula": "~x"}, "Random effects are not fitted"),
        ({"B": 99}, "Write n_boot=."),
        ({"bw": 4}, "lags=, the last lag"),
        ({"conf_level": 0.9}, "one minus the level"),
    ],
)
def test_a_keyword_of_ols(options, hint):
    with pytest.raises(TypeError, match=re.escape(hint)) as error:
        FRAME.hadamard.ols("y ~ x", **options)
    assert isinstance(error.value, hadframe.HadframeError)


@pytest.mark.parametrize(
    ("call", "hint"),
    [
        (lambda: FIT.anova(typ=3), "Write type=."),
        (lambda: FIT.anova(robust="hc3"), "Write methods='hc3'."),
        (lambda: FIT.tidy(method="hc3"), "Write methods='hc3'."),
        (lambda: FIT.predict(methods="hc3"), "Write method='hc3'."),
        (lambda: FIT.plot(method="hc3"), "Write methods='hc3'."),
        (lambda: FIT.tidy(cluster="firm"), "given to ols()"),
        (lambda: FIT.pairwise("g", by="h"), "Write within=."),
        (lambda: FIT.coef(), "Use .params."),
        (lambda: FIT.fit(), "already fitted"),
        (lambda: FIT.glanse, "Did you mean 'glance'"),
        (lambda: FIT.check.certifed, "Did you mean 'certified'"),
    ],
)
def test_a_member(call, hint):
    with pytest.raises((TypeError, AttributeError), match=re.escape(hint)):
        call()


@pytest.mark.parametrize(
    ("name", "keyword"),
    [
        *((name, "cluster=") for name in ("CRV1", "crv3", "cluster", "Clustered", "cr1", "cr2bm")),
        *((name, "serial=") for name in ("HAC", "NW", "newey_west", "hac-groupsum", "DK", "ewc")),
    ],
)
@pytest.mark.parametrize("given", [{}, {"cluster": "firm"}, {"serial": "age"}])
def test_no_hint_leads_to_a_method_that_ignores_what_was_asked(name, keyword, given):
    if (name, *given) in (("cr1", "cluster"), ("ewc", "serial")):
        assert hadframe.ols("y ~ x", FRAME, methods=name, **given).methods == (name,)
        return
    with pytest.raises(hadframe.HadframeError) as error:
        hadframe.ols("y ~ x", FRAME, methods=name, **given)
    message = str(error.value)
    assert "classical" not in message
    if keyword[:-1] in given:
        assert re.search(r"Write '(cr\d|newey-west)'", message)
    else:
        assert f"needs {keyword}" in message
        assert not IGNORING.search(message)


def test_a_fit_still_answers_the_questions_of_other_libraries():
    assert not hasattr(FIT, "_ipython_display_")
    assert copy.copy(FIT).params.equals(FIT.params)


def test_the_code_in_the_hint_for_counts_gives_the_errors_of_frequency_weights():
    data = FRAME.assign(n=np.arange(len(FRAME)) % 4).set_index("firm")
    with pytest.raises(TypeError) as error:
        hadframe.ols("y ~ x", data, freq_weights="n")
    repeated = eval(re.search(r"as in (.*\]):", str(error.value))[1], {"data": data, "np": np})
    expected = smf.glm("y ~ x", data, freq_weights=data["n"]).fit()
    np.testing.assert_allclose(
        hadframe.ols("y ~ x", repeated, methods="classical").bse, expected.bse
    )


def test_sampling_weights_give_the_sandwich_that_their_hint_promises():
    weights = 1.0 + np.arange(len(FRAME)) % 5
    fit = hadframe.ols("y ~ x", FRAME, weights=weights, methods="hc1")
    design = np.column_stack([np.ones(len(FRAME)), FRAME["x"]])
    influence = np.linalg.solve(design.T * weights @ design, design.T * weights)
    residuals = FRAME["y"].to_numpy() - design @ influence @ FRAME["y"].to_numpy()
    variances = influence**2 @ residuals**2 * len(FRAME) / (len(FRAME) - 2)
    np.testing.assert_allclose(fit.bse, np.sqrt(variances))

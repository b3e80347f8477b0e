"""Other packages' spellings get ours."""

import copy
import re

import pytest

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

"""The plots of a fit with instruments."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import hadframe
from tests.support import iv_quietly, make_trial


@pytest.fixture
def ax():
    return Figure().subplots()


def two_rays():
    sizes = (60, 8, 8)
    frame = make_trial(sizes, strength=2).assign(state=np.arange(3).repeat(sizes))
    return iv_quietly("y ~ [d ~ z1]", frame, cluster="state")


def empty_set():
    frame = make_trial().eval("y = y + 9 * z2")
    return iv_quietly("y ~ x + [d ~ z1 + z2]", frame, methods="anderson-rubin")


def unidentified():
    frame = make_trial()
    frame.loc[:1, "judge"] = 9
    return iv_quietly("y ~ x + [d ~ C(judge)]", frame)


def spans(collection):
    return np.array([segment[:, 0] for segment in collection.get_segments()])


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(
    "options", [{}, {"cluster": "firm"}, {"weights": "weight"}, {"by": "half"}], ids=str
)
def test_an_inverted_method_is_drawn_only_for_the_instrumented(ax, options):
    frame = make_trial((8,) * 30, strength=2)
    frame = frame.assign(weight=1 + frame["judge"], half=frame["firm"] % 2)
    fit = hadframe.iv("y ~ x + [d ~ z1] | firm", frame, **options)
    fit.plot(ax=ax)
    expected = fit.confidence_set()[["conf_low", "conf_high"]]
    np.testing.assert_allclose(spans(ax.collections[0]), expected)
    assert len(spans(ax.collections[2])) == 2 * len(expected)


@pytest.mark.parametrize("plot", ["coefficients", "confidence"])
def test_two_rays_show_their_gap(ax, plot):
    fit = two_rays()
    getattr(fit.plot, plot)(ax=ax)
    pieces = fit.confidence_set()
    left, right = ax.get_xlim()
    expected = [[left, pieces["conf_high"][0]], [pieces["conf_low"][1], right]]
    np.testing.assert_allclose(spans(ax.collections[0]), expected)
    assert (np.diff(np.ravel(expected)) > 0).all()
    assert "unbounded" in " ".join(legend(ax))


@pytest.mark.parametrize(
    ("plot", "words"), [("coefficients", "every value is rejected"), ("confidence", "(empty)")]
)
def test_an_empty_set_has_no_line(ax, plot, words):
    getattr(empty_set().plot, plot)(ax=ax)
    assert not len(spans(ax.collections[0]))
    assert words in " ".join(legend(ax))


def test_a_method_without_an_estimate_says_so(ax):
    assert "not-identified" in legend(unidentified().plot(ax=ax))[0]


@pytest.mark.parametrize("method", ["anderson-rubin", "hadamard-score"])
def test_the_curve_meets_the_level_at_the_ends_of_the_set(ax, method):
    fit = hadframe.iv("y ~ x + [d ~ z1 + z2]", make_trial())
    fit.plot.confidence(method, 0.1, ax)
    ends = fit.confidence_set(method, 0.1).loc[0, ["conf_low", "conf_high"]].to_numpy(float)
    np.testing.assert_allclose(np.interp(ends, *ax.lines[0].get_data()), 0.1)
    wald = fit.confidence_set("hc2-bm", 0.1)[["conf_low", "conf_high"]]
    np.testing.assert_allclose(spans(ax.collections[1]), wald)


def test_what_cannot_be_drawn_is_refused(ax):
    frame = make_trial()
    for fit, words in [
        (iv_quietly("y ~ [d ~ z1]", frame, methods="hc1"), "Give method='anderson-rubin'"),
        (iv_quietly("y ~ [d + x ~ z1 + z2]", frame), "This model has none"),
        (iv_quietly("y + x ~ [d ~ z1]", frame), "There are 2 fits"),
        (unidentified(), r"C\(judge\) = 9"),
    ]:
        with pytest.raises(hadframe.UnsupportedError, match=words):
            fit.plot.confidence(ax=ax)
    with pytest.raises(hadframe.UnsupportedError, match="add a Wald method"):
        empty_set().plot("x", ax=ax)

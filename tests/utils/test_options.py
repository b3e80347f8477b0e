"""set_options: the methods of a fit that is given none, beside the memory limit."""

import pickle

import pandas as pd
import pytest

import hadframe
from hadframe.utils.limits import fits_in_memory
from tests.backends.test_xarray import make_grid
from tests.support import make_frame

pytestmark = pytest.mark.filterwarnings("ignore::hadframe.HadframeWarning")

FRAME = make_frame().assign(
    firm=lambda frame: [row % 10 for row in range(len(frame))],
    year=lambda frame: [row // 2 for row in range(len(frame))],
)
FITS = {
    "rows": lambda **given: FRAME.hadamard.ols("y ~ x", **given),
    "clusters": lambda **given: hadframe.ols("y ~ x", FRAME, cluster="firm", **given),
    "two ways": lambda **given: hadframe.ols("y ~ x", FRAME, cluster=["firm", "year"], **given),
    "serial": lambda **given: hadframe.ols("y ~ x", FRAME, serial="year", **given),
    "iv": lambda **given: hadframe.iv("y ~ [x ~ z]", FRAME, **given),
}


@pytest.fixture(autouse=True)
def _restored():
    with hadframe.set_options(methods=None, memory_limit=None):
        yield


def methods_of(fit):
    return fit.tidy()["method"].unique().tolist()


@pytest.mark.parametrize(
    ("option", "taken"),
    [
        ("hadamard-wilson", {"rows": "hadamard-wilson", "clusters": "hadamard-wilson"}),
        (
            [" Hadamard-Wilson", "hc4", "cr1", "classical"],
            {"rows": "hadamard-wilson hc4 classical", "clusters": "hadamard-wilson cr1"},
        ),
        (["hc1", "cr1"], {"rows": "hc1", "clusters": "cr1", "two ways": "cr1", "iv": "hc1"}),
        ("jackknife", {"rows": "hc3", "clusters": "cr3", "iv": "hc3"}),
        (["newey-west", "hc0"], {"serial": "newey-west"}),
        ("hadamard-score", {"iv": "hadamard-score"}),
        ("classical", {"rows": "classical", "iv": "classical"}),
    ],
)
@pytest.mark.parametrize("kind", FITS)
def test_a_fit_that_offers_the_first_takes_all_it_offers_and_any_other_keeps_its_defaults(
    kind, option, taken
):
    expected = FITS[kind](methods=taken[kind].split() if kind in taken else None)
    with hadframe.set_options(methods=option):
        fit = FITS[kind]()
    pd.testing.assert_frame_equal(fit.tidy(), expected.tidy())
    assert str(fit.summary()) == str(expected.summary())


def test_methods_that_are_given_win():
    hadframe.set_options(methods="hc3")
    assert methods_of(FITS["rows"](methods="hc1")) == ["hc1"]


def test_a_plain_call_holds_until_none_restores_the_defaults():
    earlier = FITS["rows"]()
    hadframe.set_options(methods=iter(["hc3", "hc1"]))
    assert methods_of(FITS["rows"]()) == methods_of(FITS["rows"]()) == ["hc3", "hc1"]
    assert methods_of(earlier) == ["hadamard-t", "hadamard", "hc2", "hc0"]
    hadframe.set_options(methods=None)
    assert methods_of(FITS["rows"]()) == methods_of(earlier)


def test_each_option_leaves_the_other_alone():
    hadframe.set_options(memory_limit=2**20)
    with hadframe.set_options(methods="hc3"):
        assert not fits_in_memory(2**18)
        hadframe.set_options(memory_limit=None)
        assert methods_of(FITS["rows"]()) == ["hc3"]
    assert fits_in_memory(2**18)


def test_a_block_restores_the_outer_methods_even_after_an_error():
    hadframe.set_options(methods="hc3")
    with pytest.raises(hadframe.FormulaError), hadframe.set_options(methods="hc1"):
        hadframe.ols("y ~ x +", FRAME)
    assert methods_of(FITS["rows"]()) == ["hc3"]


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ("hadamard-welsh", "Unknown method 'hadamard-welsh'.*'hadamard-welch'"),
        (["hc1", "robust"], "Unknown method 'robust'. Write 'hc1'"),
        (3, "Unknown method 3"),
        ([None], "Unknown method None"),
        ([], "methods is empty"),
    ],
)
def test_a_bad_name_is_refused_at_once_and_sets_nothing(methods, message):
    with pytest.raises(hadframe.HadframeError, match=message):
        hadframe.set_options(methods=methods, memory_limit=64)
    assert methods_of(FITS["rows"]())[0] == "hadamard-t"


def test_a_bad_limit_sets_no_methods():
    with pytest.raises(hadframe.HadframeError, match="memory_limit must be"):
        hadframe.set_options(methods="hc3", memory_limit=0)
    assert methods_of(FITS["rows"]())[0] == "hadamard-t"


def test_a_lazy_or_pickled_fit_keeps_the_methods_that_it_was_made_with():
    with hadframe.set_options(methods="hc3"):
        lazy = hadframe.ols("temp ~ year", make_grid().chunk({"lat": 1}), dim="time")
        pickled = pickle.dumps(FITS["rows"]())
    hadframe.set_options(methods="hc1")
    assert lazy.to_xarray().compute()["method"].to_numpy().tolist() == ["hc3"]
    assert methods_of(pickle.loads(pickled)) == ["hc3"]

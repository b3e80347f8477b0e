"""A program written against a release keeps working, and keeps its numbers.

Each ``answers_*.json.gz`` is what that release answered, and ``stored_*.nc`` what it saved.
Never write them from later code.
"""

import gzip
import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.compatibility import calls_8296eff, calls_e366f0b, calls_e6575e7
from tests.support import quiet

CALLS = {"e6575e7": calls_e6575e7, "8296eff": calls_8296eff, "e366f0b": calls_e366f0b}
RELEASED = {
    release: json.loads(gzip.decompress(calls.ANSWERS.read_bytes()))
    for release, calls in CALLS.items()
}
# The residuals of a perfect fit are rounding errors, and their ratios depend on the processor.
del RELEASED["e6575e7"]["perfect"]["bias"]["columns"]["relative_bias"]
# Corrected: these joint tests had negative df. That of hadamard-t is now the fallback's.
_ANOVA = RELEASED["8296eff"]["event study"]["anova"]["columns"]
_MAX, _HADAMARD_T, _FALLBACK = 8, 9, 10
assert max(_ANOVA["df_denom"][_MAX], _ANOVA["df_denom"][_HADAMARD_T]) < 0
for _name in ("statistic", "df_denom", "p_value"):
    _ANOVA[_name][_HADAMARD_T] = _ANOVA[_name][_FALLBACK]
_ANOVA["df_denom"][_MAX] = np.nan
_ANOVA["fallback"][_HADAMARD_T] = True
_TYPE_THREE = RELEASED["8296eff"]["event study"]["anova of type 3"]["columns"]
_TYPE_THREE["df_denom"] = [df if df > 0 else np.nan for df in _TYPE_THREE["df_denom"]]
# Corrected: rmse, noise and snr grew with the scale of sampling weights. They are now as if the
# mean weight were one.
_SAMPLED = RELEASED["e366f0b"]["sampling"]
_GLANCE = _SAMPLED["glance"]["columns"]
_MEAN_WEIGHT = calls_e366f0b.panel().dropna(subset=["y", "x", "g", "treated"])["w"].mean()
for _name, _power in {"rmse": -0.5, "noise": -1, "snr": 1}.items():
    _GLANCE[_name] = [float(value * _MEAN_WEIGHT**_power) for value in _GLANCE[_name]]
_SAMPLED["published"]["statistics"]["rmse"] = _GLANCE["rmse"][0]
# Corrected: with no spare instrument, the test of over-identification read low-df.
for _case in RELEASED["e366f0b"].values():
    _TESTS = _case["tests"]["columns"] if isinstance(_case.get("tests"), dict) else {"df_num": []}
    for _place in np.flatnonzero(np.array(_TESTS["df_num"]) == 0):
        _TESTS["status"][_place] = "just-identified"
# The default of simulate's correlation was 0.0. None means the same for all released calls.
_SIMULATE = RELEASED["e366f0b"]["interface"]["Fit"]["simulate"]
assert _SIMULATE["correlation"]["default"] == "0.0"
_SIMULATE["correlation"]["default"] = "None"


def assert_kept(now, then, where):
    """Check that all of the old answer is in the new one, which may have gained entries."""
    if isinstance(then, dict):
        assert isinstance(now, dict), f"{where} is refused"
        assert then.keys() <= now.keys(), where
        if where.endswith("columns"):
            assert list(now)[: len(then)] == list(then), where
        for key, item in then.items():
            if item is not None:
                assert_kept(now[key], item, f"{where} / {key}")
    elif isinstance(then, list) and then and all(type(item) is float for item in then):
        now, then = np.array(now, float), np.array(then)
        # Under one degree of freedom, an interval's ends magnify the rounding of df.
        steady = ~(np.abs(then) > 1e6) if "conf_" in where or where[-1] in "01" else slice(None)
        assert_allclose(now[steady], then[steady], 1e-6, 1e-10, err_msg=where)
    elif isinstance(then, list):
        assert isinstance(now, list), f"{where} is refused"
        assert len(now) == len(then), where
        for place, pair in enumerate(zip(now, then, strict=True)):
            assert_kept(*pair, f"{where} / item {place}")
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=1e-6, abs=1e-10, nan_ok=True), where
    else:
        assert now == then, where


@pytest.mark.parametrize(
    ("release", "case"), [(release, case) for release in RELEASED for case in RELEASED[release]]
)
def test_the_released_answers_are_kept(release, case):
    assert_kept(CALLS[release].run(case), RELEASED[release][case], case)


@pytest.mark.parametrize("release", ["8296eff", "e366f0b"])
def test_a_stored_dataset_opens_whole_and_equals_a_new_one(release):
    stored = xr.load_dataset(CALLS[release].STORED, engine="scipy")
    with quiet():
        new = CALLS[release].to_store()
    assert_kept(calls_e6575e7.encode(new), calls_e6575e7.encode(stored), "stored")
    meanings = stored["status"].attrs["flag_meanings"]
    assert new["status"].attrs["flag_meanings"].startswith(meanings)

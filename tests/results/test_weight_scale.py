"""No reported number depends on the scale of sampling weights."""

import functools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import hadframe
from tests.members import answers_of
from tests.support import quiet

random = np.random.default_rng(3)
N = 480
DATA = pd.DataFrame(random.normal(size=(N, 4)), columns=["x", "z", "z2", "u"])
DATA["g"] = random.choice(list("abc"), N)
DATA["firm"], DATA["year"] = np.divmod(np.arange(N), 30)
DATA["d"] = DATA.z + DATA.z2 + DATA.u
DATA["y"] = DATA.x + DATA.u + random.normal(size=N)
DATA["w"] = np.exp(DATA.x / 4)
SAMPLING = {"weights": "w", "weights_type": "sampling", "rng": 0}
BOOTSTRAPS = ["classical", "wild-bootstrap", "pairs-bootstrap"]


def partitions(data):
    return pytest.importorskip("dask.dataframe").from_pandas(data, npartitions=2)


def grid(data):
    return data.set_index(["firm", "year"])[["x", "y", "w"]].to_xarray()


CASES = {
    "rows": ("y ~ x * g", {}),
    "bootstraps": ("y ~ x + g", {"methods": BOOTSTRAPS, "n_boot": 20}),
    "absorbed": ("y + d ~ x + g | firm[z] + year", {}),
    "clusters": ("y ~ x + g | firm", {"cluster": "firm"}),
    "two ways": ("y ~ x + g", {"cluster": ["firm", "year"]}),
    "serial": ("y ~ x + g", {"serial": "year"}),
    "small groups": ("y ~ x + g", {"by": "firm", "methods": "hadamard-t"}),
    "iv": ("y ~ x + g + [d ~ z + z2]", {}),
    "clustered iv": ("y ~ x + [d ~ z] | firm", {"cluster": "year"}),
    "dask": ("y ~ x + g", {"methods": "hadamard-t"}),
    "clustered dask": ("y ~ x + g", {"cluster": "firm", "methods": "cr2"}),
    "grid": ("y ~ x + g", {"dim": "year", "methods": "hadamard-t"}),
}


def drawn(ax):
    """Return the places and sizes of what a plot has drawn."""
    parts = [line.get_xydata() for line in ax.lines] + [ax.get_xlim(), ax.get_ylim()]
    for collection in ax.collections:
        parts += [collection.get_offsets(), getattr(collection, "get_sizes", list)()]
        parts += [path.vertices for path in collection.get_paths()]
    return pd.Series(np.concatenate([np.ravel(np.asarray(part, float)) for part in parts]))


def comparable(answer):
    if isinstance(answer, xr.Dataset | xr.DataArray):
        return answer.to_dataframe()
    if hasattr(answer, "compute"):
        answer = answer.compute()
    if isinstance(answer, pd.Series | float):
        return pd.Series(answer).to_frame()
    if isinstance(answer, pd.DataFrame):
        return answer.drop(columns="w", errors="ignore")
    return repr(answer)


@functools.cache
def report(case, scale):
    formula, options = CASES[case]
    data = DATA.assign(w=scale * DATA.w)
    if "dask" in case:
        data = partitions(data)
    elif case == "grid":
        data = grid(data).assign(g=("year", list("abc") * 10))
    with quiet():
        fit = (hadframe.iv if "~ z" in formula else hadframe.ols)(
            formula, data, **SAMPLING, **options
        )
        answers = dict(answers_of(fit))
        plot = answers.pop("plot")
        if case in ("rows", "clusters", "iv"):
            keys = [*fit.__maketables_default_stat_keys__, "rmse"]
            answers["published"] = pd.DataFrame(
                {key: [fit.__maketables_stat__(key)] for key in keys}
            )
        if case == "rows":
            pytest.importorskip("matplotlib")
            plots = [plot(), plot.means("g"), plot.influence("x"), plot.leverage(), plot.noise()]
            answers |= {f"plot {place}": drawn(ax) for place, ax in enumerate(plots)}
        return {name: comparable(answer) for name, answer in answers.items()}


@pytest.mark.parametrize("scale", [1e-20, 1e20])
@pytest.mark.parametrize("case", CASES)
def test_every_answer_is_the_same_at_any_scale(case, scale):
    expected, found = report(case, 1.0), report(case, scale)
    assert found.keys() == expected.keys() >= {"glance", "summary", "to_xarray", "augment"}
    for name, answer in expected.items():
        if isinstance(answer, str):
            assert found[name] == answer, name
        else:
            pd.testing.assert_frame_equal(found[name], answer, rtol=1e-6, atol=1e-9, obj=name)


@pytest.mark.parametrize("by", [None, "firm"])
def test_the_noise_is_the_populations(by):
    with quiet():
        fit = hadframe.ols("y ~ x", DATA.assign(w=1000 * DATA.w), by=by, **SAMPLING)
    rows = fit.augment()
    rows = rows if by is None else rows.query("firm == 0")
    found = fit.glance().iloc[0]
    noise = np.average(rows.noise_variance, weights=rows.w)
    rmse = np.sqrt(np.average(rows.residual**2, weights=rows.w))
    assert_allclose([found.rmse, found.noise, found.snr], [rmse, noise, found.signal / noise])


def test_precisions_still_set_the_unit_of_the_noise():
    plain = hadframe.ols("y ~ x", DATA).glance()
    precise = hadframe.ols("y ~ x", DATA, weights=np.full(N, 100.0)).glance()
    assert_allclose(precise[["rmse", "noise"]], plain[["rmse", "noise"]] * [10, 100])

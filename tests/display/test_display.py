"""Text, HTML, plots and publication tables."""

import sys
from html.parser import HTMLParser

import maketables
import matplotlib.pyplot as plt
import numpy as np
import pytest
import statsmodels.formula.api as smf
import xarray as xr
from numpy.testing import assert_allclose

import hadframe
from tests.support import fit_quietly, make_frame, make_panel

NASTY = r"<b>R&D_$\frac$"


@pytest.fixture(scope="module")
def nasty():
    frame = make_panel([30, 30, 2]).replace({"firm": {0: "0", 1: "1", 2: NASTY}})
    frame = frame.rename(columns={"x": f"x{NASTY}", "y": f"y{NASTY}"}).rename(
        index=lambda i: f"{NASTY}{i}"
    )
    return fit_quietly(f"`y{NASTY}` ~ `x{NASTY}` + C(firm)", frame)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += f"{data} "


def test_the_summary_tells_the_whole_story():
    frame = make_panel([30, 30, 2])
    frame.loc[frame.index[frame["firm"] == 0][0], "y"] = np.nan
    fit = fit_quietly("y ~ x + C(firm)", frame, alpha=0.1)
    against = fit.bse["x"] / fit.tidy("hc0")["std_error"][1]
    for text in (repr(fit), str(fit.summary()), Page(fit._repr_html_()).text):
        words = " ".join(text.split())
        for part in (
            fit.formula,
            "61 rows used, 1 dropped",
            "Not certified",
            "hadamard-t, with 90% intervals",
            f"{fit.bse['x']:#.4g}",
            f"{against:.2f}x",
            "vs White",
            "not-identified (1 coefficient)",
            "hc2-bm stands in",
        ):
            assert part in words


def test_large_fits_are_abridged():
    fit = make_panel([5] * 2000).hadamard.ols("y ~ C(firm) + x")
    assert len(repr(fit).splitlines()) < 45
    assert "times White's" in repr(fit)
    assert "... 1,971 more" in repr(fit)
    assert "\nx " in repr(fit)
    assert len(str(fit.summary(None)).splitlines()) > 2001
    values = np.random.default_rng(0).normal(size=(200, 300, 40))
    grid = xr.DataArray(values, dims=("lat", "lon", "t"), name="y").hadamard.ols("y ~ t", dim="t")
    assert "60,000 cells" in repr(grid)
    assert len(grid._repr_html_()) < 20_000


def test_names_stay_text_in_html(nasty):
    for html in (
        nasty._repr_html_(),
        nasty.check._repr_html_(),
        maketables.ETable([nasty]).make("html"),
    ):
        page = Page(html)
        assert NASTY in page.text
        assert "b" not in page.tags
    assert "mathjax_ignore" in nasty._repr_html_()


@pytest.mark.parametrize("plot", ["coefficients", "leverage", "noise"])
def test_names_stay_text_in_plots_on_the_callers_axes(nasty, plot):
    figure, ax = plt.subplots()
    assert getattr(nasty.plot, plot)(ax=ax) is ax
    figure.canvas.draw()  # \frac with no arguments fails here if it is read as mathematics
    assert any(NASTY in text.get_text() for text in figure.findobj(plt.Text))
    assert plt.get_fignums() == [figure.number]


def test_the_intervals_drawn_are_the_tables(nasty):
    ax = nasty.plot.coefficients("C(firm)", "hadamard-t")
    table = nasty.tidy("hadamard-t")[2:]
    assert [label.get_text() for label in ax.get_yticklabels()] == table["coefficient"].tolist()
    solid, dashed = (np.array(lines.get_segments())[0, :, 0] for lines in ax.collections)
    assert_allclose(solid, table[["conf_low", "conf_high"]].iloc[0])
    assert_allclose(dashed, table[["conf_low", "conf_high"]].iloc[1].clip(*ax.get_xlim()))
    assert "fallback (hc2-bm)" in ax.get_legend_handles_labels()[1]


def test_an_enormous_interval_does_not_flatten_the_rest():
    frame = make_frame()
    frame.loc[0, "x"] = 30
    fit = fit_quietly("y ~ x + z + g", frame)
    assert fit.conf_int().abs().max(axis=None) > 1e6
    ax = fit.plot.coefficients()
    assert np.ptp(ax.get_xlim()) < 20
    assert "runs off the axis" in ax.get_legend_handles_labels()[1]


def test_coefficients_can_be_picked():
    fit = make_frame(120).hadamard.ols("y ~ x + C(g)", by="h")
    labels = [label.get_text() for label in fit.plot.coefficients(["C(g)[T.*]"]).get_yticklabels()]
    assert labels == ["C(g)[T.b], u", "C(g)[T.b], v", "C(g)[T.c], u", "C(g)[T.c], v"]
    with pytest.raises(hadframe.HadframeError, match="Did you mean 'x'"):
        fit.plot.coefficients("X")


def test_the_leverage_plot_labels_the_rows_at_fault(nasty):
    ax = nasty.plot.leverage()
    assert [text.get_text() for text in ax.texts] == nasty.check.rows.index.tolist()
    assert any(list(line.get_ydata()) == [0.5, 0.5] for line in ax.lines)


def test_a_missing_matplotlib_is_explained(nasty, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        nasty.plot.noise()


def test_maketables_sets_fits_beside_statsmodels():
    frame = make_frame().rename(columns={"y": "wage", "g": "firm"})
    ours = frame.hadamard.ols("wage ~ x + C(firm)", methods="hc3")
    fits = [
        ours,
        smf.ols("wage ~ x + C(firm)", frame).fit(cov_type="HC3"),
        frame.hadamard.ols("wage ~ x | firm"),
    ]
    table = maketables.ETable(fits, model_stats=["N", "r2", "adj_r2"])
    assert table.df.iloc[:, 0].tolist() == table.df.iloc[:, 1].tolist()
    assert table.df.xs("firm", level=-1).iloc[0].tolist() == ["-", "-", "x"]
    for kind in ("html", "tex"):
        assert "wage" in table.make(kind)
        assert f"({fits[2].bse['x']:.3f})" in table.make(kind)
    with pytest.raises(hadframe.UnsupportedError, match="holds 2"):
        maketables.ETable([frame.hadamard.ols("wage ~ x", by="h")])


def test_latex_labels_keep_names_as_text(nasty):
    text = maketables.ETable([nasty], labels=nasty.latex_labels(), cat_template="").make("tex")
    assert text.count(r"\textless{}b\textgreater{}R\&D\_\$\textbackslash{}frac\$") == 3
    assert "R&D" not in text


def test_an_interval_at_leverage_one_is_drawn_as_not_to_be_trusted():
    ax = fit_quietly("y ~ x + C(firm)", make_panel([30, 30, 1])).plot(methods="hc0")
    solid, _, dotted = ax.collections
    assert (len(solid.get_segments()), len(dotted.get_segments())) == (2, 1)
    assert "not to be trusted (leverage-one)" in ax.get_legend_handles_labels()[1]


@pytest.mark.parametrize("size", [None, (6.4, 4.8), (4, 2.5)])
def test_a_legend_is_never_clipped(size):
    frame = make_panel([30, 30, 2, 1]).rename(columns={"x": "x" * 44})
    fit = fit_quietly(f"y ~ {'x' * 44} + C(firm)", frame)
    methods = [*fit.methods, "hc3", "hc2-bm", "hadamard-max"]
    ax = fit.plot(methods=methods, ax=size and plt.subplots(figsize=size)[1])
    ax.figure.canvas.draw()
    box, page = ax.get_legend().get_window_extent(), ax.figure.bbox
    assert page.contains(box.x0, box.y0)
    assert page.contains(box.x1, box.y1)


def test_the_noise_of_an_anova_is_each_cells_variance():
    frame = make_frame(62)
    frame.loc[[0, 1], "g"] = "d"
    frame.loc[[0, 1], "h"] = "u"
    ax = fit_quietly("y ~ g * h", frame).plot.noise()
    assert_allclose([bar.get_width() for bar in ax.patches], frame.groupby(["g", "h"])["y"].var())
    assert ax.get_yticklabels()[-1].get_text() == "d, u (n = 2)"

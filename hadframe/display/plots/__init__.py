"""Plots of a fit. Matplotlib is imported only when one is drawn."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NoReturn

from hadframe.data.source import caller_scope
from hadframe.display.plots import confidence, events, forest, influential, maps, points
from hadframe.display.plots.average_plot import AveragePlot, require_drawable
from hadframe.errors import UnsupportedError
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.arguments import read_choice
from hadframe.results.adjust import plot_adjustment
from hadframe.results.effects import effects
from hadframe.results.influence import Asked
from hadframe.results.means import means
from hadframe.results.questions import Question
from hadframe.utils.spellings import spelled

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CoefficientPlot:
    """The plots that every fit has."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis

    @spelled
    def coefficients(
        self,
        coefficients: str | Iterable[str] | None = None,
        methods: str | Iterable[str] | None = None,
        *,
        alpha: float | None = None,
        adjust: str | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw each coefficient's intervals side by side by method.

        A hollow marker on a dashed line is a fallback, an arrow is an interval that runs off the
        axis, and a cross is an estimate with no interval. A question mark on a dotted line is an
        interval that is not to be trusted. ``fit.plot()`` is the same call.

        Parameters
        ----------
        coefficients
            Names of coefficients or terms, or patterns such as ``"C(firm)*"``. By default, the
            first 40 other than the intercept.
        methods, alpha
            By default, the fit's own.
        adjust
            ``"max-t"`` draws the intervals of ``tidy(adjust="max-t")``. They hold at once for all
            the coefficients of one fit, drawn or not.
        """
        return self._forest(coefficients, methods, alpha, adjust, ax, exponentiate=False)

    __call__ = coefficients

    def _forest(
        self,
        coefficients: str | Iterable[str] | None,
        methods: str | Iterable[str] | None,
        alpha: float | None,
        adjust: str | None,
        ax: Axes | None,
        *,
        exponentiate: bool,
    ) -> Axes:
        analysis = self._analysis
        simultaneous = plot_adjustment(adjust) is not None
        if simultaneous:
            analysis = analysis.for_any_target()
        chosen = analysis.request.methods_or_default(methods)
        level = analysis.request.alpha_or_default(alpha)
        with analysis.request.fit_context():
            return forest.draw(
                analysis,
                coefficients,
                chosen,
                level,
                ax,
                simultaneous=simultaneous,
                exponentiate=exponentiate,
            )

    @spelled
    def event_study(
        self,
        term: str | None = None,
        method: str | None = None,
        *,
        alpha: float | None = None,
        adjust: str | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the coefficients of ``i(year, treated, ref=...)``, with the references at zero.

        The ends of a window are labelled as in "≥ 5". An aliased period has a dotted line and no
        point. ``term`` says which term to draw, as ``anova`` names it, if the formula has several.
        ``adjust="max-t"`` adds a band that covers all the periods at once. With instruments, the
        method must be a Wald method, and is by default the fit's first.
        """
        analysis = self._analysis.for_any_target()
        chosen = analysis.request.one_for_any_target(method, "plot.event_study()")
        level = analysis.request.alpha_or_default(alpha)
        with analysis.request.fit_context():
            return events.event_study(analysis, term, chosen, level, adjust, ax)


class IVPlots(CoefficientPlot):
    """Each plot of ``iv_fit.plot`` draws on ``ax``, or on a new figure, and returns the Axes.

    In ``coefficients``, ``anderson-rubin`` and ``hadamard-score`` are drawn only for the
    instrumented coefficient, piece by piece. A hollow arrow is an infinite end, and ∅ an empty set.
    """

    @spelled
    def confidence(
        self, method: str | None = None, alpha: float | None = None, ax: Axes | None = None
    ) -> Axes:
        """Draw the p-value of each value of the instrumented coefficient.

        The confidence set is where the curve is above the level. It is drawn below the curve, with
        the Wald interval of the fit's next method.

        Parameters
        ----------
        method
            ``anderson-rubin`` or ``hadamard-score``. By default, the headline.
        alpha
            By default, the fit's own.
        """
        request = self._analysis.request
        chosen = request.method_or_headline(method)
        with request.fit_context():
            return confidence.draw(self._analysis, chosen, request.alpha_or_default(alpha), ax)


class Plots(CoefficientPlot):
    """Each plot of ``fit.plot`` draws on ``ax``, or on a new figure, and returns the Axes."""

    @spelled
    def means(
        self,
        factor: str,
        method: str | None = None,
        *,
        within: Any = None,
        at: Any = None,
        where: Any = None,
        weights: str | None = None,
        data: bool = False,
        alpha: float | None = None,
        adjust: str | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw ``fit.means``, with a line for each level of ``within`` and each group of ``by``.

        A number is drawn as a line with a band if ``at`` gives it five or more values, or if
        ``within`` finds more than twelve. Up to twelve groups of ``by`` are drawn. Up to six
        outcomes get a panel each, and the first is returned.

        Parameters
        ----------
        data
            Whether to draw the fitted rows that ``where`` and the levels in ``at`` select. They are
            not adjusted for the other predictors, so a mean need not lie at their centre. Rows take
            the colour of their line, or grey where the lines are values of a number. They are
            jittered, and a heavier row has a larger point. Past 5,000 rows, a random 5,000 are
            drawn. A Dask DataFrame is refused, and so is a grid of several cells.
        adjust
            ``"max-t"`` draws the table's simultaneous intervals. A band then holds at the values
            that were asked for. Otherwise it holds at one value at a time.
        """
        analysis = self._analysis
        question = Question(factor, within, at, caller_scope(), where)
        require_drawable(analysis, "means()", data, ax)
        level = analysis.request.alpha_or_default(alpha)
        chosen = [analysis.request.method_or_headline(method)]
        how = plot_adjustment(adjust)
        with analysis.request.fit_context():
            table = means(analysis, question, weights, chosen, level, adjust=how)
        return AveragePlot(analysis, question, table).draw(level, ax, data=data)

    @spelled
    def effects(
        self,
        variable: str,
        method: str | None = None,
        *,
        within: Any = None,
        at: Any = None,
        where: Any = None,
        data: bool = False,
        alpha: float | None = None,
        adjust: str | None = None,
        comparison: str = "difference",
        ax: Axes | None = None,
    ) -> Axes:
        """Draw ``fit.effects``, along the values of ``at`` or the levels of ``within``.

        ``data=True`` adds a rug, which shows where along the axis the fitted rows lie. Lines,
        bands, panels and ``adjust`` are as in ``plot.means``.

        ``comparison="ratio"`` draws ratios about a line at 1, and ``"lift"`` percents about 0. A
        hollow arrow is an infinite end. An estimate that is off the axis is written at its edge.
        """
        analysis = self._analysis
        question = Question(variable, within, at, caller_scope(), where)
        require_drawable(analysis, "effects()", data, ax)
        level = analysis.request.alpha_or_default(alpha)
        chosen = [analysis.request.method_or_headline(method)]
        how = plot_adjustment(adjust)
        with analysis.request.fit_context():
            table = effects(analysis, question, chosen, level, adjust=how, comparison=comparison)
        return AveragePlot(analysis, question, table).draw(level, ax, data=data)

    @spelled
    def influence(
        self,
        coefficient: str | None = None,
        *,
        effect: str | None = None,
        within: Any = None,
        at: Any = None,
        where: Any = None,
        contrast: Any = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw one estimate without each cluster or row, and name the ten that move it most.

        ``coefficient`` is by default the first other than the intercept. The other arguments are
        as for ``fit.influence``, and must give one effect or contrast. The weights of an average
        stay those of the full sample.
        """
        asked = Asked(coefficient, contrast, Question(effect, within, at, caller_scope(), where))
        with self._analysis.request.fit_context():
            return influential.draw(self._analysis, asked, ax)

    def map(
        self,
        coefficient: str | None = None,
        method: str | None = None,
        *,
        alpha: float | None = None,
        sel: Mapping[str, Any] | None = None,
        x: str | None = None,
        y: str | None = None,
        ax: Axes | None = None,
        **options: Any,
    ) -> Axes:
        """Draw one coefficient over a grid, or over two keys of ``by``, and dot where it passes.

        The colours are centred on zero. A dot is a cell whose two-sided test passes after
        Benjamini and Hochberg's adjustment among the cells of this map. Grey is a cell with no
        estimate, and a green cross is one whose status is not ``ok``. Where the cells are too small
        for a mark each, only every so many are marked, and the key says so.

        Parameters
        ----------
        coefficient
            Its name, as in ``tidy`` or the summary, or a pattern. It may be left out if there is
            only one besides the intercept.
        method, alpha
            The test, and the false discovery rate. By default, the fit's headline and level.
        sel
            Labels that leave two dimensions, as in ``{"level": 500, "outcome": "wind"}``. A slice
            selects a region. Dimensions of length one need none.
        x, y
            The coordinates to draw on, which may have two dimensions.
        options
            Passed to xarray's ``pcolormesh``, as are ``vmax``, ``robust``, ``cmap`` and
            ``cbar_kwargs``. Cartopy's ``transform`` places the marks too.
        """
        analysis = self._analysis
        chosen = analysis.request.method_or_headline(method)
        level = analysis.request.alpha_or_default(alpha)
        selected = {} if sel is None else sel
        with analysis.request.fit_context():
            return maps.draw(
                analysis, coefficient, chosen, level, sel=selected, x=x, y=y, ax=ax, options=options
            )

    def leverage(self, *, ax: Axes | None = None) -> Axes:
        """Draw each row's leverage against the certificate's ½, and label the rows at fault."""
        return points.leverage(self._analysis, ax)

    def clusters(self, *, ax: Axes | None = None) -> Axes:
        """Draw each cluster's largest eigenvalue against its size, and label those at fault."""
        return points.clusters(self._analysis, ax)

    def noise(self, *, ax: Axes | None = None) -> Axes:
        """Draw each row's estimated noise variance against its fitted value, with means by bin.

        One row's estimate is unbiased but noisy, and may be negative. The means show the pattern.
        Where all the predictors are factors, as in an ANOVA, each cell gets a bar.
        """
        return points.noise(self._analysis, ax)


class GLMPlots(Plots):
    """The plots of logit and Poisson. Those that are not listed here are as in ``fit.plot``.

    ``means`` and ``effects`` are on the outcome's scale, and ``event_study`` is on the link's.
    ``leverage`` and ``clusters`` are those of the working regression.
    """

    @spelled
    def coefficients(
        self,
        coefficients: str | Iterable[str] | None = None,
        methods: str | Iterable[str] | None = None,
        *,
        alpha: float | None = None,
        adjust: str | None = None,
        exponentiate: bool = False,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the coefficients; or with ``exponentiate``, odds or rate ratios on a log axis."""
        as_ratios = read_choice("exponentiate", exponentiate, (True, False))
        return self._forest(coefficients, methods, alpha, adjust, ax, exponentiate=as_ratios)

    __call__ = coefficients

    def influence(self, *_given: Any, **_options: Any) -> NoReturn:
        """Refused: only least squares can leave out each row or cluster without a new fit."""
        raise UnsupportedError(
            "plot.influence() is for least squares. Use plot.leverage() or plot.clusters(), and "
            "fit again without the rows or clusters that stand out."
        )

    def noise(self, *_given: Any, **_options: Any) -> NoReturn:
        """Refused: only least squares estimates each row's noise variance."""
        raise UnsupportedError(
            "plot.noise() is for least squares. Plot residual against fitted from augment(), or "
            "see the dispersion in glance()."
        )

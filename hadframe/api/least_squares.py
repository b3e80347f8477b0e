"""``ols``, and the check of its design."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Literal

from hadframe.api.analyse import Names, analyse
from hadframe.fits.design_check import DesignCheck
from hadframe.fits.fit import Fit
from hadframe.fitting.arguments import read_noise
from hadframe.fitting.model import Request
from hadframe.models.ols import OLS
from hadframe.utils.spellings import spelled


@spelled
def ols(
    formula: str,
    data: Any,
    *,
    outcomes: Iterable[Hashable] | None = None,
    methods: str | Iterable[str] | None = None,
    alpha: float = 0.05,
    weights: Any = None,
    weights_type: Literal["precision", "sampling"] = "precision",
    cluster: Any = None,
    serial: Any = None,
    lags: int | None = None,
    by: Names = None,
    dim: Names = None,
    missing: Literal["drop", "raise"] = "drop",
    fallback: str | None = "hc2-bm",
    solver: Literal["auto", "dense", "iterative"] = "auto",
    n_boot: int = 999,
    rng: Any = None,
    context: Mapping[str, Any] | None = None,
    progress: bool | None = None,
) -> Fit:
    """Fit a linear regression, with variances that are unbiased under heteroskedasticity.

    Parameters
    ----------
    formula
        A formulaic formula such as ``"y ~ x + C(group)"``. ``"y1 + y2 ~ x"`` fits each outcome,
        and ``"y ~ x | firm + year"`` absorbs the factors after the bar. A formula is Python code:
        never take one from a source that you do not trust. ``"y ~ ."`` takes all columns but the
        outcomes, the fixed effects, and those given as ``weights``, ``cluster``, ``serial`` or
        ``by``. Spaces in a name are tidied, so ``I(x**2)`` is reported as ``I(x ** 2)``.
    data
        A pandas, polars or Dask DataFrame, a polars LazyFrame, an Arrow Table, an xarray Dataset
        or a named DataArray. It is not changed. The rows of polars and Arrow data are labelled by
        their positions. A LazyFrame is collected once, for the used columns only.
    outcomes
        Any number of columns, of any names, for a formula with no left side, such as ``"~ group"``.
        Each is fitted on the rows that it has. Tables name them as text.
    methods
        One or more names. The first is the headline, which serves wherever one is needed.
        ``set_options(methods=...)`` changes the defaults below.
        We recommend ``hadamard-wilson``, for rows and for one way of clusters. It allows for very
        unequal noise, and for skewed or discrete outcomes. Its interval need not be symmetric, and
        its ``std_error`` and ``statistic`` are those of ``hadamard-welch``. The rule is our own, is
        not proved, and is too cautious on very skewed data.
        For independent rows: ``hadamard-t``, ``hadamard``, ``hc2`` and ``hc0`` by default; also
        ``hadamard-max``, ``hc1`` to ``hc5``, ``hc2-bm``, ``hc3-t``, ``kss``, ``classical``,
        ``pairs-bootstrap``, ``residual-bootstrap`` and ``wild-bootstrap``.
        For clusters: ``hadamard-max``, ``hadamard-t``, ``cr2-bm`` and ``cr1`` by default; also
        ``hadamard``, ``cr0`` to ``cr3``, ``cr3-t``, ``classical``, ``wild-bootstrap`` and
        ``pairs-bootstrap``.
        For ``serial``: ``ewc`` and ``newey-west`` by default, ``classical``, and ``ar1``, which
        has more power on a short series but trusts its model.
    alpha
        Intervals cover ``1 - alpha``.
    weights
        A column's name, an array, or a Series, which is matched by its index. Rows of weight zero
        leave the fit. Weights are never counts of rows: for those, repeat the rows.
    weights_type
        ``"precision"``: the weights are inverse variances. ``"sampling"``: each row stands for that
        many units of the population, so ``effects``, ``means`` and ``pairwise`` weight their
        averages over rows. The coefficients and their errors are the same under both.
        No result depends on the scale of sampling weights. ``center`` and its kin ignore weights.
    cluster
        The groups within which the noise may be correlated: a column's name, ``"a:b"`` for
        combinations, a Series or an array; or a list of two, for two-way clustering.
    serial, lags
        The column or dimension along which the noise may be correlated. Rows that share a value
        are one period. ``lags`` is for ``newey-west``; by default ⌊4 (T/100)^(2/9)⌋ for T periods.
        ``serial`` may also be a Series or an array, and cannot be combined with ``cluster``.
        Times must sort in calendar order, as 2010.25 and 201001 do. Labels that plainly do not are
        refused, such as 31012010, or "wave 10" before "wave 2". Dask checks each partition alone.
        To ``ar1``, rows three steps apart have the correlation ``rho`` cubed. A step is the longest
        that fits all of a series' times. In ``glance()``, ``max_leverage``, ``signal``, ``noise``,
        ``snr``, ``mse`` and ``r_squared_debiased`` are NaN. Without ``serial``, a fit along a time
        dimension or a DatetimeIndex reports the residuals' autocorrelation in its summary.
    by
        A column or several: one separate fit for each group.
    dim
        For xarray data, the dimension or dimensions that hold the observations.
    missing
        Whether to drop the rows that lack a value, or to refuse them.
    fallback
        The method that stands in where a variance is negative or not identified. None leaves NaN.
        With clusters, the default is ``cr2-bm``; with two ways, the larger one-way variance.
        The column ``variance`` still holds the raw estimate. A negative one is never set to zero,
        since an interval of no width rejects every hypothesis.
    solver
        How to solve for the noise variances. The results agree; ``"auto"`` takes the cheaper.
    n_boot, rng
        The number of bootstrap resamples, and a seed or a Generator for them and for max-t.
    context
        Names that the formula may use besides the columns. By default, the caller's.
    progress
        Whether to show a bar. By default one appears after two seconds, in a terminal or notebook.
        True shows it at once, even in a log.

    Notes
    -----
    NumPy, nullable and Arrow dtypes give the same fit. Decimals, and numbers held as objects, count
    as numbers. A level stored as 3.0 is labelled 3. Integers and Decimals that serve as labels keep
    every digit. If one of a factor's dummies is collinear, that of the base level that you named is
    dropped. Columns count as collinear at R's tolerance, 1e-7.

    Expressions are evaluated after rows are dropped. Two kinds run before: those that depend on the
    order of the rows, and those that call ``fillna``, ``combine_first``, ``isna`` or
    ``np.nan_to_num``. In a float32 column, ``x == 0.2`` and ``x.isin([0.2])`` find 0.2, but
    ``x * 10 == 2`` does not.

    An expression on a variable of your own is worked out on the whole variable. It is then matched
    to the rows: a Series by its index, and an array by position. So if you fit a subset of
    ``full``, ``I(full.x.shift(1))`` can take a value from outside the subset.

    Examples
    --------
    >>> fit = hadframe.ols("y ~ x + C(g)", df)  # or df.hadamard.ols("y ~ x + C(g)")
    >>> fit.tidy().query("coefficient == 'x'")[["method", "estimate", "std_error", "df"]].round(3)
           method  estimate  std_error      df
    4  hadamard-t     0.879      0.164  19.868
    5    hadamard     0.879      0.164     inf
    6         hc2     0.879      0.164     inf
    7         hc0     0.879      0.157     inf
    """
    assumes, sides = read_noise(weights, cluster, serial, lags, weights_type)
    request = Request.checked(
        OLS,
        assumes,
        methods=methods,
        alpha=alpha,
        fallback=fallback,
        n_boot=n_boot,
        rng=rng,
        solver=solver,
        missing=missing,
        progress=progress,
    )
    return Fit(
        analyse(request, formula, data, sides, outcomes=outcomes, by=by, dim=dim, context=context)
    )


@spelled
def check(
    formula: str,
    data: Any,
    *,
    weights: Any = None,
    cluster: Any = None,
    by: Names = None,
    dim: Names = None,
    missing: Literal["drop", "raise"] = "drop",
    solver: Literal["auto", "dense", "iterative"] = "auto",
    context: Mapping[str, Any] | None = None,
    progress: bool | None = None,
) -> DesignCheck:
    """Say whether the Hadamard estimator exists for a design, and if not, why.

    The arguments are those of ``ols``. The formula needs no outcome; if it has one, the rows that
    lack it are dropped, as in the fit.

    Each row of a level with m rows has a leverage of at least 1/m. So a design with a level of one
    or two rows is never certified. The two residuals of a level of two rows are equal and opposite.
    They reveal the sum of the rows' noise variances, but not how it is split. An estimate that
    weighs both rows equally needs only the sum, so it is ``ok``, with about one degree of freedom.
    A covariate makes the level's dummy weigh them unequally, and it is then ``not-identified``.

    Examples
    --------
    >>> hadframe.check("~ x + C(g)", df).certified
    True
    """
    assumes, sides = read_noise(weights, cluster)
    request = Request.for_design(OLS, assumes, solver=solver, missing=missing, progress=progress)
    return DesignCheck(analyse(request, formula, data, sides, by=by, dim=dim, context=context))

"""``iv``."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Literal

from hadframe.api.analyse import Names, analyse
from hadframe.fits.iv_fit import IVFit
from hadframe.fitting.arguments import read_noise
from hadframe.fitting.model import Request
from hadframe.models.iv.model import IV
from hadframe.utils.spellings import spelled


@spelled
def iv(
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
) -> IVFit:
    """Fit a regression with instruments.

    The default interval holds where they are weak or many, except with ``serial``, two-way
    clusters or several instrumented columns. The arguments that are not described here are those
    of ``ols``.

    Parameters
    ----------
    formula
        ``"y ~ x + [d ~ z] | firm"``, or the same as ``"y ~ x | firm | d ~ z"``. Here z instruments
        d, x is a control, and the fixed effects may be left out. Both stages have the intercept of
        the controls: to drop it, write ``"y ~ 0 + x + [d ~ z]"``. Instruments are built as columns,
        so ``C(judge)`` takes one for each judge. Redundant ones are dropped, with a warning.
        An instrument that uses the outcome or the instrumented variable is refused, unless it is a
        lag. If you mean it, as for a leave-out mean, make it a column first.
    data
        A pandas or polars DataFrame, a polars LazyFrame or an Arrow Table. It is not changed.
        For Dask, pass ``ddf.compute()``. For xarray, pass ``ds.to_dataframe()`` with ``by``.
    methods
        The first is the headline. With one instrumented column, and independent rows or one way of
        clusters, that is by default ``anderson-rubin`` for one instrument or under 20 clusters, and
        else ``hadamard-score``. Both hold however weak the instruments are. ``hc2-bm`` and ``hc1``
        follow, or with clusters ``cr2-bm`` and ``cr1``. Those are two-stage least squares with a
        Wald interval, as are ``classical``, ``hc0`` to ``hc3``, ``cr0`` to ``cr2``, and
        ``newey-west``.
        For ``anderson-rubin``, the ``statistic`` of ``tidy`` is the signed root of its F, and
        ``df`` is that of F's denominator. Its ``std_error`` is that of ``hc2-bm`` or ``cr2-bm``.
    by
        All groups share one headline. It is ``anderson-rubin`` if any group has too few clusters
        for ``hadamard-score``.

    Examples
    --------
    >>> iv_fit = hadframe.iv("y ~ x + [d ~ z]", trial)  # or trial.hadamard.iv("y ~ x + [d ~ z]")
    >>> iv_fit.tidy().query("coefficient == 'd'")[["method", "conf_low", "conf_high"]].round(2)
               method  conf_low  conf_high
    4  anderson-rubin      0.24       1.58
    5          hc2-bm      0.58       1.70
    6             hc1      0.63       1.65
    """
    assumes, sides = read_noise(weights, cluster, serial, lags, weights_type)
    request = Request.checked(
        IV,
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
    return IVFit(
        analyse(request, formula, data, sides, outcomes=outcomes, by=by, dim=dim, context=context)
    )

"""``logit`` and ``poisson``."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from hadframe.api.analyse import Names, analyse
from hadframe.errors import HadframeError
from hadframe.fits.glm_fit import GLMFit
from hadframe.fitting.arguments import read_choice, read_noise
from hadframe.fitting.model import Request
from hadframe.models.glm.families import BINOMIAL, POISSON, Family
from hadframe.models.glm.model import GLM
from hadframe.utils.spellings import spelled


def _fit(
    family: Family,
    formula: str,
    data: Any,
    offsets: Mapping[str, Any],
    *,
    firth: bool,
    weights: Any,
    weights_type: str,
    cluster: Any,
    by: Names,
    context: Mapping[str, Any] | None,
    **choices: Any,
) -> GLMFit:
    firth = read_choice(
        "firth", bool(firth) if isinstance(firth, np.bool_) else firth, (True, False)
    )
    assumes, sides = read_noise(weights, cluster, weights_type=weights_type)
    for role, given in offsets.items():
        assumes = replace(assumes, offset=(role, given if isinstance(given, str) else None))
    request = Request.checked(
        GLM(family, firth=firth), assumes, fallback="hc2-bm", n_boot=2, solver="auto", **choices
    )
    return GLMFit(analyse(request, formula, data, {**sides, **offsets}, by=by, context=context))


@spelled
def logit(
    formula: str,
    data: Any,
    *,
    methods: str | Iterable[str] | None = None,
    alpha: float = 0.05,
    weights: Any = None,
    weights_type: Literal["precision", "sampling"] = "precision",
    cluster: Any = None,
    by: Names = None,
    missing: Literal["drop", "raise"] = "drop",
    firth: bool = True,
    rng: Any = None,
    context: Mapping[str, Any] | None = None,
    progress: bool | None = None,
) -> GLMFit:
    """Fit a logistic regression. The arguments that are not described here are those of ``ols``.

    The fit has no ``check``, ``diagnose``, ``bias``, ``simulate``, ``influence`` or
    ``heteroskedasticity``, which are for least squares.

    Parameters
    ----------
    formula
        It has one outcome: 0 and 1, booleans, or text or categories of two values. The event is
        then the later in alphabetical order, or the later category. To choose it, write
        ``I(works == 'no') ~ ...``. For proportions, write ``I(events / trials) ~ ...`` with
        ``weights="trials"``.
    data
        A pandas or polars DataFrame, a polars LazyFrame or an Arrow Table. It is not changed.
    methods
        By default ``hadamard-glm``, or ``cr1`` with two ways of clusters. The others are
        ``classical``, ``hc0`` to ``hc3`` and ``hc2-bm``; or with clusters, their ``cr`` twins.
    weights
        The number of trials behind each row's proportion, unless they are sampling weights. The
        robust methods take each row for one observation, whatever its trials.
    firth
        Whether to use Firth's estimate, which is always finite and has far less bias in small
        samples. ``False`` gives maximum likelihood, as in other packages. Rows that are predicted
        perfectly are then dropped, and a coefficient with no finite estimate is ``separated``.
        Those rows include any level of a fixed effect whose outcome never varies. ``glance`` counts
        them in ``n_separated``.

    Examples
    --------
    >>> hadframe.logit("I(y > 0) ~ x", df).params.round(2).tolist()
    [-0.26, 1.21]
    """
    return _fit(
        BINOMIAL,
        formula,
        data,
        {},
        firth=firth,
        weights=weights,
        weights_type=weights_type,
        cluster=cluster,
        by=by,
        context=context,
        methods=methods,
        alpha=alpha,
        missing=missing,
        rng=rng,
        progress=progress,
    )


@spelled
def poisson(
    formula: str,
    data: Any,
    *,
    offset: Any = None,
    exposure: Any = None,
    methods: str | Iterable[str] | None = None,
    alpha: float = 0.05,
    weights: Any = None,
    weights_type: Literal["precision", "sampling"] = "precision",
    cluster: Any = None,
    by: Names = None,
    missing: Literal["drop", "raise"] = "drop",
    firth: bool = False,
    rng: Any = None,
    context: Mapping[str, Any] | None = None,
    progress: bool | None = None,
) -> GLMFit:
    """Fit a Poisson regression: the log of the mean is linear in the predictors.

    The outcome is a count, money, or any other number that is not negative. Only ``classical``
    takes it to have Poisson's variance, under which the ``dispersion`` in ``glance`` would be near
    1. With money, the slopes and their default intervals do not depend on the unit. The other
    arguments are those of ``logit``.

    Parameters
    ----------
    offset, exposure
        An offset is added to the log of the mean. An exposure, such as the time at risk, multiplies
        the mean. Give one of them: as a column's name, or else as a Series or an array, with which
        new rows cannot be predicted. Means and effects are at the rows' own exposures, or at the
        mean exposure under equal weights. For a rate, predict rows whose exposure is 1.
    firth
        Whether to use Firth's estimate. That is for counts, since it depends on the outcome's unit.

    Examples
    --------
    >>> hadframe.poisson("np.exp(y) ~ x", df).params.round(2).tolist()
    [0.58, 0.95]
    """
    if offset is not None and exposure is not None:
        raise HadframeError("Give offset or exposure, not both. The offset is the exposure's log.")
    given = {"offset": offset, "exposure": exposure}
    offsets = {role: one for role, one in given.items() if one is not None}
    return _fit(
        POISSON,
        formula,
        data,
        offsets,
        firth=firth,
        weights=weights,
        weights_type=weights_type,
        cluster=cluster,
        by=by,
        context=context,
        methods=methods,
        alpha=alpha,
        missing=missing,
        rng=rng,
        progress=progress,
    )

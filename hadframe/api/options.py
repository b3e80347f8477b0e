"""``set_options``, and the checks of its arguments."""

import numbers
from collections.abc import Iterable

from hadframe.core.inference.method_table import known_names
from hadframe.errors import HadframeError
from hadframe.utils import options


class _Unchanged:
    """Stands for an option that is left out."""

    def __repr__(self) -> str:
        return "unchanged"


_UNCHANGED = _Unchanged()


class set_options:  # noqa: N801 - named as in xarray, since it also serves as a plain call
    """Set options for the process, or for the span of a ``with`` block.

    An option that is left out stays as it is, and ``None`` restores its default.

    Parameters
    ----------
    methods
        One or more names, for every later fit that is given no ``methods``. A fit that offers the
        first takes all that it offers. Any other keeps its own defaults: so ``hadamard-wilson``
        leaves ``iv``, ``serial`` and two-way clusters as they are. ``classical`` does not count as
        offered with ``cluster`` or ``serial``, which it ignores. A fit keeps the methods that it
        was made with, even if it is lazy.
    memory_limit
        The size in bytes of the largest array that a fit may build: the design, the n×n matrix
        of the dense solver, or a covariance matrix. It starts at 8 GiB. Dask's workers use
        the value that is set here when the work is sent to them.

    Examples
    --------
    >>> with hadframe.set_options(methods="hadamard-wilson", memory_limit=32 * 2**30):
    ...     fit = hadframe.ols("y ~ x", df)
    >>> fit.tidy()["method"].tolist()
    ['hadamard-wilson', 'hadamard-wilson']
    """

    def __init__(
        self,
        *,
        methods: str | Iterable[str] | _Unchanged | None = _UNCHANGED,
        memory_limit: float | _Unchanged | None = _UNCHANGED,
    ) -> None:
        given: dict[str, object] = {}
        if not isinstance(methods, _Unchanged):
            given["methods"] = None if methods is None else known_names(methods)
        if not isinstance(memory_limit, _Unchanged):
            given["memory_limit"] = None if memory_limit is None else _read_bytes(memory_limit)
        self._outer = options.change(given)

    def __enter__(self) -> None:
        return None

    def __exit__(self, *exception: object) -> None:
        options.change(self._outer)


def _read_bytes(limit: object) -> float:
    if not isinstance(limit, numbers.Real) or not float(limit) > 0:
        raise HadframeError(f"memory_limit must be a positive number of bytes, not {limit!r}.")
    return float(limit)

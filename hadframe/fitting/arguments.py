"""Checking the arguments that users give."""

import numbers
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from hadframe.core.inference.method_table import MethodTable
from hadframe.core.intervals.method import Method
from hadframe.core.methods import KINDS_OF_NOISE
from hadframe.errors import HadframeError, KeywordError, listing
from hadframe.utils.spellings import weights_hint

T = TypeVar("T")

_KINDS = {(kind.keyword, kind.n_columns): kind for kind in KINDS_OF_NOISE}
"""Each kind of noise, by the keyword that asks for it and the number of columns given."""

_MOST_WAYS_NAMED = 4
"""A list of up to this many distinct items names ways to cluster, and not the rows' labels."""


@dataclass(frozen=True)
class Assumption:
    """What a fit assumes of its noise, with the names of the columns that say so.

    ``offset`` has the keyword of any offset or exposure, and its column if that was named.
    """

    method_table: MethodTable
    weights: str | None = None
    cluster: tuple[str, ...] = ()
    serial: str | None = None
    lags: int | None = None
    weights_type: str = "precision"
    offset: tuple[str, str | None] | None = None

    @property
    def has_sampling_weights(self) -> bool:
        """Whether a row stands for as many units of the population as its weight says."""
        return self.weights_type == "sampling"

    @property
    def attrs(self) -> dict[str, str]:
        """The same, as attributes of a stored result."""
        given = {
            "weights": self.weights,
            "weights_type": self.weights_type if self.weights else None,
            "cluster": " + ".join(self.cluster),
            "serial": self.serial,
        }
        if self.offset is not None:
            given[self.offset[0]] = self.offset[1] or self.offset[0]
        return {name: value for name, value in given.items() if value}


def _name(given: Any, unnamed: str) -> str:
    return str(given if isinstance(given, str) else getattr(given, "name", None) or unnamed)


def _ways(cluster: Any) -> list[Any]:
    """Tell a list of ways to cluster from the labels of the rows."""
    if isinstance(cluster, pd.DataFrame):
        return [column for _, column in cluster.items()]
    if isinstance(cluster, np.ndarray) and cluster.ndim == 2:
        return list(cluster.T)
    if isinstance(cluster, list | tuple):
        distinct = list({one if isinstance(one, str) else id(one): one for one in cluster}.values())
        if len(cluster) <= 2 or len(distinct) == len(cluster) <= _MOST_WAYS_NAMED:
            return distinct
    return [] if cluster is None else [cluster]


def _read_weights_type(weights_type: object, weights: Any) -> str:
    if not isinstance(weights_type, str) or weights_type not in ("precision", "sampling"):
        raise KeywordError(
            f"weights_type must be 'precision' or 'sampling', not {weights_type!r}. "
            f"{weights_hint(weights_type)}"
        )
    if weights_type == "sampling" and weights is None:
        raise HadframeError(
            "weights_type='sampling' needs weights=, the number of units of the population that "
            "each row stands for."
        )
    return weights_type


def read_noise(
    weights: Any,
    cluster: Any,
    serial: Any = None,
    lags: Any = None,
    weights_type: Any = "precision",
) -> tuple[Assumption, dict[str, Any]]:
    """Return the assumption that some arguments make, and their side columns by role."""
    ways = [str(one) if pd.api.types.is_scalar(one) else one for one in _ways(cluster)]
    keyword = None if cluster is None else "cluster"
    if (keyword, len(ways)) not in _KINDS:
        raise HadframeError(
            f"cluster takes one way to group the rows, or a list of two, and not {len(ways)}. "
            "For the combinations of several columns, write 'a:b'."
        )
    sides = {} if weights is None else {"weights": weights}
    assumption = Assumption(
        _KINDS[keyword, len(ways)],
        None if weights is None else _name(weights, "weights"),
        tuple(_name(way, "cluster") for way in ways),
        weights_type=_read_weights_type(weights_type, weights),
    )
    if serial is None and lags is not None:
        raise HadframeError("lags is for 'newey-west', which needs serial=, as in serial='time'.")
    if serial is not None:
        if ways:
            raise HadframeError(
                "Give cluster or serial, not both. cluster='firm' allows any correlation over time "
                "within a firm; serial='year' allows it over time and between all rows of a year."
            )
        serial = serial[0] if isinstance(serial, list | tuple) and len(serial) == 1 else serial
        if isinstance(serial, bool | np.bool_):
            raise HadframeError(
                "serial takes the column that orders the rows, as in serial='time'."
            )
        sides["serial"] = str(serial) if pd.api.types.is_scalar(serial) else serial
        lags = None if lags is None else read_count("lags", lags, 0)
        assumption = replace(
            assumption, method_table=_KINDS["serial", 1], serial=_name(serial, "serial"), lags=lags
        )
    return assumption, sides | {f"cluster:{place}": way for place, way in enumerate(ways)}


def read_alpha(alpha: object) -> float:
    """Return a level of significance."""
    if not isinstance(alpha, numbers.Real) or not 0 < float(alpha) < 1:
        raise HadframeError(
            f"alpha must be between 0 and 1, not {alpha!r}. Use 0.05 for 95% intervals."
        )
    return float(alpha)


def read_fallback(name: str | None, method_table: MethodTable) -> Method | None:
    """Return a fallback that cannot itself fail."""
    if name is None:
        return None
    if name == "hc2-bm":  # the default, which stands for each kind of noise's own
        return method_table.fallback
    methods = method_table.methods.values()
    allowed = [one for one in methods if not one.may_be_negative and not one.resamples]
    method = method_table.find(name)
    if method not in allowed:
        raise HadframeError(
            f"{method.name} cannot be the fallback, which must always give a variance. "
            f"Use None, or one of {listing(one.name for one in allowed)}."
        )
    return method


def read_choice(name: str, value: T, choices: tuple[Any, ...]) -> T:
    """Return one of a few allowed values."""
    if not (value is None or isinstance(value, str | bool)) or value not in choices:
        raise HadframeError(f"{name} must be one of {listing(map(repr, choices))}, not {value!r}.")
    return value


def read_count(name: str, value: object, least: int) -> int:
    """Return a whole number."""
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < least:
        raise HadframeError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def read_seed(rng: Any) -> int:
    """Draw the one seed that makes later work repeatable."""
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError):
        raise HadframeError(
            f"rng must be None, a whole number or a NumPy Generator, not {rng!r}."
        ) from None

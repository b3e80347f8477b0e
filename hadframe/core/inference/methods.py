"""The table of methods. To add one, add a row."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from hadframe.core.estimators.bootstrap import (
    Bootstrap,
    Resampling,
    pairs_draws,
    residual_draws,
    wild_draws,
)
from hadframe.core.estimators.derived import Larger, Multiple, Rescaled
from hadframe.core.estimators.protocol import Covariance, Estimator, Noise
from hadframe.core.noise.clusters.cluster_bootstraps import WildClusters, cluster_pairs
from hadframe.core.noise.clusters.clustered import CLUSTER_HADAMARD, CR0, CR2, CR3, Clusters
from hadframe.core.noise.clusters.two_way import BOTH_WAYS, FIRST_WAY, SECOND_WAY, TwoWays
from hadframe.core.noise.rows.row_estimators import (
    HADAMARD,
    WHITE,
    CrossFitted,
    Inflated,
    LeaveOneOut,
    Pooled,
    Unbiased,
)
from hadframe.core.noise.serial.serial_noise import BARTLETT, COSINES
from hadframe.core.numerics.arrays import Array
from hadframe.errors import HadframeError, nearest
from hadframe.spellings import meant_method


@dataclass(frozen=True, eq=False)
class Method:
    """An estimator of the variance, and the t distribution that its statistic is referred to.

    Attributes
    ----------
    df
        A function that gives all targets the same degrees of freedom, or else the estimator
        whose Satterthwaite degrees of freedom each target takes.
    at_leverage_one
        What becomes of a target that rests on a row fitted exactly: it has no variance, it keeps
        the customary one and is flagged, or it does not matter.
    may_be_negative
        Whether the variance can fall below zero, so that the method may need a fallback.
    """

    name: str
    estimator: Estimator
    df: Callable[[Any], float] | Estimator
    at_leverage_one: Literal["undefined", "customary", "unaffected"]
    may_be_negative: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        kind = next(name for name, one in FAMILIES.items() if self in one.methods.values())
        return _known_method, (kind, self.name)

    @property
    def resamples(self) -> bool:
        """Whether it is a bootstrap."""
        return isinstance(self.estimator, Resampling)

    def degrees(self, targets: Covariance, wanted: Array) -> Array:
        """Return the degrees of freedom of the targets, at least where they are ``wanted``."""
        if isinstance(self.df, Estimator):
            return targets.df(self.df, wanted)
        return np.asarray(np.zeros(len(targets)) + self.df(targets.noise))

    def undefined(self, targets: Covariance) -> Array:
        """Say which targets have no variance under this method."""
        lacking: Array = targets.aliased | targets.unidentified(self.estimator)
        return lacking | targets.exposed if self.at_leverage_one == "undefined" else lacking


class Family:
    """The methods for one kind of noise.

    Attributes
    ----------
    needs, suits
        The argument that asks for this kind of noise, and its name in a sentence.
    defaults, fallback, customary
        The methods of a plain call, their stand-in, and the one that other packages report.
    """

    def __init__(
        self,
        needs: str,
        suits: str,
        methods: Iterable[Method],
        defaults: str,
        fallback: str | None,
        customary: str,
        aliases: Mapping[str, str],
    ) -> None:
        self.needs, self.suits = needs, suits
        self.methods = {method.name: method for method in methods}
        self.defaults = tuple(self.methods[name] for name in defaults.split())
        self.fallback = None if fallback is None else self.methods[fallback]
        self.customary = self.methods[customary]
        self._aliases = {old: new for old, new in aliases.items() if new in self.methods}

    def __reduce__(self) -> tuple[Any, ...]:
        return _known_family, (next(name for name, one in FAMILIES.items() if one is self),)

    def find(self, name: object) -> Method:
        """Look a method up by any of its names, in any letter case."""
        key = name.strip().lower() if isinstance(name, str) else ""
        key = _PAPER_NAMES.get(key, key)
        if method := self.methods.get(self._aliases.get(key, key)):
            return method
        raise HadframeError(self._refusal(name, key))

    def _refusal(self, name: object, key: str) -> str:
        """Say why a name cannot be used. Never offer a method that ignores the noise meant."""
        owner = next((one for one in FAMILIES.values() if key in one.methods), None)
        keyword, ours = meant_method(key)
        robust = [one for one in self.methods if self is ROWS or one != _CLASSICAL.name]
        choices = f"The methods for {self.suits} are {', '.join(robust)}."
        if keyword is not None and keyword not in self._keyword:
            example = f"{keyword}={'firm' if keyword == 'cluster' else 'year'!r}"
            instead = f" in place of {self._keyword}=" if self._keyword else ""
            return (
                f"The method {name!r} needs {owner.needs if owner else f'{keyword}='}{instead}, "
                f"as in ols(..., {example}, methods={key if owner else ours!r})."
            )
        if owner is not None:
            return f"The method {key!r} does not allow for {self.suits}. {choices}"
        if (ours := self._aliases.get(ours or "", ours)) in self.methods:
            return f"Unknown method {name!r}. Write {ours!r}." + f" {choices}" * (self is not ROWS)
        known = [*robust, *(one for one in _PAPER_NAMES if self is ROWS)]
        return f"Unknown method {name!r}. {nearest(name, known)}"

    @property
    def _keyword(self) -> str:
        return "" if self is ROWS else "serial" if self is SERIAL else "cluster"

    def find_all(self, names: str | Iterable[str]) -> tuple[Method, ...]:
        """Look up one name or several, dropping repeats."""
        several = isinstance(names, Iterable) and not isinstance(names, str)
        methods = tuple(dict.fromkeys(map(self.find, names if several else [names])))
        if not methods:
            raise HadframeError(
                f"methods is empty. Name at least one, such as {self.defaults[0].name!r}."
            )
        return methods


def _known_family(kind: str) -> Family:
    return FAMILIES[kind]


def _known_method(kind: str, name: str) -> Method:
    return FAMILIES[kind].methods[name]


def _normal(noise: Noise) -> float:
    return np.inf


def _residual(noise: Noise) -> float:
    return noise.model.df_resid


def _clusters_less_one(noise: Clusters | TwoWays) -> float:
    return noise.count - 1


def _small_sample(noise: Clusters | TwoWays) -> float:
    nobs = noise.model.projection.nobs
    return noise.count / (noise.count - 1) * (nobs - 1) / (nobs - noise.counted)


_HC1 = Multiple("hc1", WHITE, lambda noise: noise.model.projection.nobs / noise.model.df_resid)

# Each divisor of e² is a function of c = 1 − h, the rows n, the rank p and the largest leverage.
_HC2 = Unbiased("hc2", lambda c, n, p, top: c)
_HC3 = LeaveOneOut("hc3", lambda c, n, p, top: c**2)
_HC4 = Inflated("hc4", lambda c, n, p, top: c ** np.minimum((1 - c) * n / p, 4))
_HC5 = Inflated(
    "hc5",
    lambda c, n, p, top: c ** (np.minimum((1 - c) * n / p, np.maximum(4, 0.7 * top * n / p)) / 2),
)

_CR1 = Multiple("cr1", CR0, _small_sample)
_CLASSICAL = Method("classical", Pooled("classical"), _residual, "unaffected")

_PAPER_NAMES = {"white": "hc0", "mw": "hc2", "jackknife": "hc3"}
_TWINS = {f"hc{rest}": f"cr{rest}" for rest in ("0", "1", "2", "3", "2-bm", "3-t")}

ROWS = Family(
    "neither cluster= nor serial=",
    "independent rows",
    (
        Method("hadamard-t", HADAMARD, HADAMARD, "undefined", may_be_negative=True),
        Method("hadamard", HADAMARD, _normal, "undefined", may_be_negative=True),
        Method("hc0", WHITE, _normal, "customary"),
        Method("hc1", _HC1, _normal, "customary"),
        Method("hc2", _HC2, _normal, "undefined"),
        Method("hc3", _HC3, _normal, "undefined"),
        Method("hc4", _HC4, _normal, "undefined"),
        Method("hc5", _HC5, _normal, "undefined"),
        Method("hc2-bm", _HC2, _HC2, "undefined"),
        Method("hc3-t", Rescaled("hc3-t", _HC3), _HC3, "undefined"),
        Method("hadamard-max", Larger("hadamard-max", HADAMARD, _HC2), _HC3, "undefined"),
        Method("kss", CrossFitted("kss", _HC2.divisor), _normal, "undefined", may_be_negative=True),
        _CLASSICAL,
        Method("pairs-bootstrap", Bootstrap("pairs", pairs_draws), _normal, "undefined"),
        Method("residual-bootstrap", Bootstrap("residual", residual_draws), _normal, "unaffected"),
        Method("wild-bootstrap", Bootstrap("wild", wild_draws), _normal, "undefined"),
    ),
    defaults="hadamard-t hadamard hc2 hc0",
    fallback="hc2-bm",
    customary="hc0",
    aliases={},
)

CLUSTERS = Family(
    "cluster=",
    "clusters",
    (
        Method("hadamard-max", Larger("hadamard-max", CLUSTER_HADAMARD, CR2), CR3, "undefined"),
        Method("hadamard-t", CLUSTER_HADAMARD, CLUSTER_HADAMARD, "undefined", may_be_negative=True),
        Method("hadamard", CLUSTER_HADAMARD, _normal, "undefined", may_be_negative=True),
        Method("cr0", CR0, _clusters_less_one, "customary"),
        Method("cr1", _CR1, _clusters_less_one, "customary"),
        Method("cr2", CR2, _clusters_less_one, "undefined"),
        Method("cr3", CR3, _clusters_less_one, "undefined"),
        Method("cr2-bm", CR2, CR2, "undefined"),
        Method("cr3-t", Rescaled("cr3-t", CR3), CR3, "undefined"),
        Method("wild-bootstrap", WildClusters("wild", _CR1), _normal, "undefined"),
        Method("pairs-bootstrap", Bootstrap("pairs", cluster_pairs), _normal, "undefined"),
        _CLASSICAL,
    ),
    defaults="hadamard-max hadamard-t cr2-bm cr1",
    fallback="cr2-bm",
    customary="cr1",
    aliases=_TWINS,
)

_ONE_WAY = Larger(
    "one-way", *(Multiple(f"cr1 {way.name}", way, _small_sample) for way in (FIRST_WAY, SECOND_WAY))
)

TWO_WAYS = Family(
    "two columns in cluster=",
    "two-way clusters",
    (
        Method(
            "cr1",
            Multiple("cr1", BOTH_WAYS, _small_sample),
            _clusters_less_one,
            "customary",
            may_be_negative=True,
        ),
        Method("cr0", BOTH_WAYS, _clusters_less_one, "customary", may_be_negative=True),
        Method("cr1-one-way", _ONE_WAY, _clusters_less_one, "customary"),
        _CLASSICAL,
    ),
    defaults="cr1",
    fallback="cr1-one-way",
    customary="cr1",
    aliases=_TWINS,
)

SERIAL = Family(
    "serial=",
    "serial correlation",
    (
        Method("ewc", Rescaled("ewc", COSINES), COSINES, "undefined"),
        Method("newey-west", BARTLETT, _normal, "customary"),
        _CLASSICAL,
    ),
    defaults="ewc newey-west",
    fallback=None,
    customary="newey-west",
    aliases={},
)

FAMILIES = {"rows": ROWS, "clusters": CLUSTERS, "two ways": TWO_WAYS, "serial": SERIAL}

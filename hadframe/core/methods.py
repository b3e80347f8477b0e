"""The table of methods. To add one, add a row: a name, an estimator and an interval rule.

A name that ends in -bm has Bell and McCaffrey's df.
"""

import numpy as np

from hadframe.core.covariance.bootstrap import Bootstrap
from hadframe.core.covariance.derived import Larger, Multiple, Pooled, Rescaled
from hadframe.core.covariance.df_rules import CappedDf, FittedDf, Fixed, Satterthwaite, WelchDf
from hadframe.core.covariance.protocol import Assumed
from hadframe.core.inference.method_table import MethodTable
from hadframe.core.intervals.bootstrap import FromDraws
from hadframe.core.intervals.method import Method
from hadframe.core.intervals.student import FittedT, StudentT
from hadframe.core.intervals.welch import Welch
from hadframe.core.intervals.wilson import Wilson
from hadframe.core.noise.clusters.bootstraps import WildClusters, cluster_pairs
from hadframe.core.noise.clusters.clustered import Clusters
from hadframe.core.noise.clusters.estimators import CLUSTER_HADAMARD, CR0, CR2, CR3
from hadframe.core.noise.clusters.two_way import BOTH_WAYS, FIRST_WAY, SECOND_WAY, TwoWays
from hadframe.core.noise.rows.bootstraps import PAIRS, RESIDUALS, WILD
from hadframe.core.noise.rows.by_products import row_noise
from hadframe.core.noise.rows.estimators import HADAMARD, HC2, HC3, HC4, HC5, KSS, WHITE
from hadframe.core.noise.rows.independent import RowNoise
from hadframe.core.noise.serial.estimators import AR1, BARTLETT, COSINES
from hadframe.core.noise.serial.serial_noise import Serial
from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.needs import Need


def _hc1_factor(noise: Assumed) -> float | Array:
    """Return n / (n − p)."""
    return noise.nobs / noise.df_resid


def _cr1_factor(noise: Clusters | TwoWays) -> float:
    """Return G / (G − 1) × (n − 1) / (n − K), as if exactly fitted clusters were not there."""
    rows = noise.counted.rows
    return noise.count / (noise.count - 1) * (rows - 1) / (rows - noise.counted.coefficients)


_INFINITE_DF = Fixed(lambda noise: np.inf)
_NORMAL = StudentT(_INFINITE_DF)
_DRAWN = FromDraws(_INFINITE_DF)
_RESIDUAL_DF = Fixed(lambda noise: noise.df_resid)
_CLUSTERS_LESS_ONE = StudentT(Fixed(lambda noise: noise.count - 1))

_CLASSICAL = Method(
    "classical",
    estimator=Pooled("classical"),
    interval=StudentT(_RESIDUAL_DF),
    at_leverage_one="unaffected",
    pools_residuals=True,
)
_ROW_MAX = Larger("hadamard-max", HADAMARD, HC2)

ROWS = MethodTable(
    RowNoise,
    (
        Method(
            "hadamard-t",
            estimator=HADAMARD,
            interval=StudentT(Satterthwaite(HADAMARD)),
            may_be_negative=True,
        ),
        Method("hadamard", estimator=HADAMARD, interval=_NORMAL, may_be_negative=True),
        Method("hc0", estimator=WHITE, interval=_NORMAL, at_leverage_one="customary"),
        Method(
            "hc1",
            estimator=Multiple("hc1", WHITE, _hc1_factor),
            interval=_NORMAL,
            at_leverage_one="customary",
        ),
        Method("hc2", estimator=HC2, interval=_NORMAL),
        Method("hc3", estimator=HC3, interval=_NORMAL),
        Method("hc4", estimator=HC4, interval=_NORMAL),
        Method("hc5", estimator=HC5, interval=_NORMAL),
        Method("hc2-bm", estimator=HC2, interval=StudentT(Satterthwaite(HC2))),
        Method("hc3-t", estimator=Rescaled("hc3-t", HC3), interval=StudentT(Satterthwaite(HC3))),
        Method("hadamard-max", estimator=_ROW_MAX, interval=StudentT(Satterthwaite(HC3))),
        Method("hadamard-welch", estimator=_ROW_MAX, interval=Welch(WelchDf(Satterthwaite(HC3)))),
        Method(
            "hadamard-wilson", estimator=_ROW_MAX, interval=Wilson(CappedDf(Satterthwaite(HC3)))
        ),
        Method("kss", estimator=KSS, interval=_NORMAL, may_be_negative=True),
        _CLASSICAL,
        Method("pairs-bootstrap", estimator=PAIRS, interval=_DRAWN),
        Method(
            "residual-bootstrap",
            estimator=RESIDUALS,
            interval=_DRAWN,
            at_leverage_one="unaffected",
            pools_residuals=True,
        ),
        Method("wild-bootstrap", estimator=WILD, interval=_DRAWN),
    ),
    suits="independent rows",
    build=row_noise,
    keyword=None,
    n_columns=0,
    asked_by="neither cluster= nor serial=",
    defaults="hadamard-t hadamard hc2 hc0",
    fallback="hc2-bm",
    customary="hc0",
    aliases={},
)

_TWINS = {f"hc{rest}": f"cr{rest}" for rest in ("0", "1", "2", "3", "2-bm", "3-t")}
_CR1 = Multiple("cr1", CR0, _cr1_factor)
_CLUSTER_MAX = Larger("hadamard-max", CLUSTER_HADAMARD, CR2)
_CLUSTER_PAIRS = Bootstrap("pairs", cluster_pairs, Need.CROSSING_COLUMNS)

CLUSTERS = MethodTable(
    Clusters,
    (
        Method("hadamard-max", estimator=_CLUSTER_MAX, interval=StudentT(Satterthwaite(CR3))),
        Method(
            "hadamard-t",
            estimator=CLUSTER_HADAMARD,
            interval=StudentT(Satterthwaite(CLUSTER_HADAMARD)),
            may_be_negative=True,
        ),
        Method(
            "hadamard-welch", estimator=_CLUSTER_MAX, interval=Welch(WelchDf(Satterthwaite(CR3)))
        ),
        Method(
            "hadamard-wilson", estimator=_CLUSTER_MAX, interval=Wilson(CappedDf(Satterthwaite(CR3)))
        ),
        Method("hadamard", estimator=CLUSTER_HADAMARD, interval=_NORMAL, may_be_negative=True),
        Method("cr0", estimator=CR0, interval=_CLUSTERS_LESS_ONE, at_leverage_one="customary"),
        Method("cr1", estimator=_CR1, interval=_CLUSTERS_LESS_ONE, at_leverage_one="customary"),
        Method("cr2", estimator=CR2, interval=_CLUSTERS_LESS_ONE),
        Method("cr3", estimator=CR3, interval=_CLUSTERS_LESS_ONE),
        Method("cr2-bm", estimator=CR2, interval=StudentT(Satterthwaite(CR2))),
        Method("cr3-t", estimator=Rescaled("cr3-t", CR3), interval=StudentT(Satterthwaite(CR3))),
        Method("wild-bootstrap", estimator=WildClusters("wild", _CR1), interval=_DRAWN),
        Method("pairs-bootstrap", estimator=_CLUSTER_PAIRS, interval=_DRAWN),
        _CLASSICAL,
    ),
    suits="clusters",
    build=Clusters.build,
    keyword="cluster",
    n_columns=1,
    asked_by="cluster=",
    defaults="hadamard-max hadamard-t cr2-bm cr1",
    fallback="cr2-bm",
    customary="cr1",
    aliases=_TWINS,
)

_TWO_WAY_CR1 = Multiple("cr1", BOTH_WAYS, _cr1_factor)
_LARGER_WAY = Larger(
    "one-way",
    Multiple("cr1 first", FIRST_WAY, _cr1_factor),
    Multiple("cr1 second", SECOND_WAY, _cr1_factor),
)

TWO_WAYS = MethodTable(
    TwoWays,
    (
        Method(
            "cr1",
            estimator=_TWO_WAY_CR1,
            interval=_CLUSTERS_LESS_ONE,
            at_leverage_one="customary",
            may_be_negative=True,
        ),
        Method(
            "cr0",
            estimator=BOTH_WAYS,
            interval=_CLUSTERS_LESS_ONE,
            at_leverage_one="customary",
            may_be_negative=True,
        ),
        Method(
            "cr1-one-way",
            estimator=_LARGER_WAY,
            interval=_CLUSTERS_LESS_ONE,
            at_leverage_one="customary",
        ),
        _CLASSICAL,
    ),
    suits="two-way clusters",
    build=TwoWays.build,
    keyword="cluster",
    n_columns=2,
    asked_by="two columns in cluster=",
    defaults="cr1",
    fallback="cr1-one-way",
    customary="cr1",
    aliases=_TWINS,
)

SERIAL = MethodTable(
    Serial,
    (
        Method(
            "ewc", estimator=Rescaled("ewc", COSINES), interval=StudentT(Satterthwaite(COSINES))
        ),
        Method("newey-west", estimator=BARTLETT, interval=_NORMAL, at_leverage_one="customary"),
        Method("ar1", estimator=AR1, interval=FittedT(FittedDf(AR1)), at_leverage_one="unaffected"),
        _CLASSICAL,
    ),
    suits="serial correlation",
    build=Serial.build,
    keyword="serial",
    n_columns=1,
    asked_by="serial=",
    defaults="ewc newey-west",
    fallback=None,
    customary="newey-west",
    aliases={},
)

KINDS_OF_NOISE = (ROWS, CLUSTERS, TWO_WAYS, SERIAL)
"""Each kind of noise, with the methods of least squares for it."""

"""The table of methods. To add one, add a row: a name, an estimator and a rule for its df.

The fourth entry is ``Method.at_leverage_one``. A name that ends in -bm has Bell and McCaffrey's df.
"""

import numpy as np

from hadframe.core.covariance.bootstrap import Bootstrap
from hadframe.core.covariance.derived import Larger, Multiple, Pooled, Rescaled
from hadframe.core.covariance.df_rules import Fixed, Satterthwaite, Welch
from hadframe.core.covariance.protocol import Assumed
from hadframe.core.inference.method_table import Method, MethodTable
from hadframe.core.noise.clusters.bootstraps import WildClusters, cluster_pairs
from hadframe.core.noise.clusters.clustered import Clusters
from hadframe.core.noise.clusters.estimators import CLUSTER_HADAMARD, CR0, CR2, CR3
from hadframe.core.noise.clusters.two_way import BOTH_WAYS, FIRST_WAY, SECOND_WAY, TwoWays
from hadframe.core.noise.rows.bootstraps import PAIRS, RESIDUALS, WILD
from hadframe.core.noise.rows.estimators import HADAMARD, HC2, HC3, HC4, HC5, KSS, WHITE
from hadframe.core.noise.rows.independent import RowNoise
from hadframe.core.noise.serial.serial_noise import BARTLETT, COSINES, Serial
from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.needs import Need


def _hc1_factor(noise: Assumed) -> float | Array:
    """Return n / (n − p)."""
    return noise.nobs / noise.df_resid


def _cr1_factor(noise: Clusters | TwoWays) -> float:
    """Return G / (G − 1) × (n − 1) / (n − K), as if exactly fitted clusters were not there."""
    rows = noise.counted.rows
    return noise.count / (noise.count - 1) * (rows - 1) / (rows - noise.counted.coefficients)


_NORMAL = Fixed(lambda noise: np.inf)
_RESIDUAL_DF = Fixed(lambda noise: noise.df_resid)
_CLUSTERS_LESS_ONE = Fixed(lambda noise: noise.count - 1)

_CLASSICAL = Method("classical", Pooled("classical"), _RESIDUAL_DF, "unaffected")
_ROW_MAX = Larger("hadamard-max", HADAMARD, HC2)

ROWS = MethodTable(
    RowNoise,
    (
        Method("hadamard-t", HADAMARD, Satterthwaite(HADAMARD), "undefined", may_be_negative=True),
        Method("hadamard", HADAMARD, _NORMAL, "undefined", may_be_negative=True),
        Method("hc0", WHITE, _NORMAL, "customary"),
        Method("hc1", Multiple("hc1", WHITE, _hc1_factor), _NORMAL, "customary"),
        Method("hc2", HC2, _NORMAL, "undefined"),
        Method("hc3", HC3, _NORMAL, "undefined"),
        Method("hc4", HC4, _NORMAL, "undefined"),
        Method("hc5", HC5, _NORMAL, "undefined"),
        Method("hc2-bm", HC2, Satterthwaite(HC2), "undefined"),
        Method("hc3-t", Rescaled("hc3-t", HC3), Satterthwaite(HC3), "undefined"),
        Method("hadamard-max", _ROW_MAX, Satterthwaite(HC3), "undefined"),
        Method("hadamard-welch", _ROW_MAX, Welch(Satterthwaite(HC3)), "undefined"),
        Method("kss", KSS, _NORMAL, "undefined", may_be_negative=True),
        _CLASSICAL,
        Method("pairs-bootstrap", PAIRS, _NORMAL, "undefined"),
        Method("residual-bootstrap", RESIDUALS, _NORMAL, "unaffected"),
        Method("wild-bootstrap", WILD, _NORMAL, "undefined"),
    ),
    suits="independent rows",
    keyword=None,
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
        Method("hadamard-max", _CLUSTER_MAX, Satterthwaite(CR3), "undefined"),
        Method(
            "hadamard-t",
            CLUSTER_HADAMARD,
            Satterthwaite(CLUSTER_HADAMARD),
            "undefined",
            may_be_negative=True,
        ),
        Method("hadamard-welch", _CLUSTER_MAX, Welch(Satterthwaite(CR3)), "undefined"),
        Method("hadamard", CLUSTER_HADAMARD, _NORMAL, "undefined", may_be_negative=True),
        Method("cr0", CR0, _CLUSTERS_LESS_ONE, "customary"),
        Method("cr1", _CR1, _CLUSTERS_LESS_ONE, "customary"),
        Method("cr2", CR2, _CLUSTERS_LESS_ONE, "undefined"),
        Method("cr3", CR3, _CLUSTERS_LESS_ONE, "undefined"),
        Method("cr2-bm", CR2, Satterthwaite(CR2), "undefined"),
        Method("cr3-t", Rescaled("cr3-t", CR3), Satterthwaite(CR3), "undefined"),
        Method("wild-bootstrap", WildClusters("wild", _CR1), _NORMAL, "undefined"),
        Method("pairs-bootstrap", _CLUSTER_PAIRS, _NORMAL, "undefined"),
        _CLASSICAL,
    ),
    suits="clusters",
    keyword="cluster",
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
        Method("cr1", _TWO_WAY_CR1, _CLUSTERS_LESS_ONE, "customary", may_be_negative=True),
        Method("cr0", BOTH_WAYS, _CLUSTERS_LESS_ONE, "customary", may_be_negative=True),
        Method("cr1-one-way", _LARGER_WAY, _CLUSTERS_LESS_ONE, "customary"),
        _CLASSICAL,
    ),
    suits="two-way clusters",
    keyword="cluster",
    asked_by="two columns in cluster=",
    defaults="cr1",
    fallback="cr1-one-way",
    customary="cr1",
    aliases=_TWINS,
)

SERIAL = MethodTable(
    Serial,
    (
        Method("ewc", Rescaled("ewc", COSINES), Satterthwaite(COSINES), "undefined"),
        Method("newey-west", BARTLETT, _NORMAL, "customary"),
        _CLASSICAL,
    ),
    suits="serial correlation",
    keyword="serial",
    asked_by="serial=",
    defaults="ewc newey-west",
    fallback=None,
    customary="newey-west",
    aliases={},
)

LEAST_SQUARES = (ROWS, CLUSTERS, TWO_WAYS, SERIAL)

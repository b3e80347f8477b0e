"""What is said of each kind of noise. This is the only place that asks which kind a fit has."""

from collections.abc import Mapping

from hadframe.core.inference.method_table import MethodTable
from hadframe.core.methods import CLUSTERS, ROWS, SERIAL, TWO_WAYS
from hadframe.display.wording.base import Wording
from hadframe.display.wording.clusters import ClusterWording
from hadframe.display.wording.rows import RowWording
from hadframe.display.wording.serial import SerialWording
from hadframe.display.wording.two_way import TwoWayWording
from hadframe.fitting.analysis import Analysis

_WORDINGS: Mapping[MethodTable, type[Wording]] = {
    ROWS: RowWording,
    CLUSTERS: ClusterWording,
    TWO_WAYS: TwoWayWording,
    SERIAL: SerialWording,
}


def wording_of(analysis: Analysis) -> Wording:
    """Return the wording for the kind of noise that a fit assumes, or else the general one."""
    kind = analysis.request.assumes.method_table.of_noise
    return _WORDINGS.get(kind, Wording)(analysis)

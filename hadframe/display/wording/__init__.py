"""What is said of each kind of noise. This is the only place that asks which kind a fit has."""

from collections.abc import Mapping

from hadframe.core.inference.family import Family
from hadframe.core.inference.methods import CLUSTERS, ROWS, SERIAL, TWO_WAYS
from hadframe.display.wording.base_wording import Wording
from hadframe.display.wording.cluster_wording import ClusterWording
from hadframe.display.wording.row_wording import RowWording
from hadframe.display.wording.serial_wording import SerialWording
from hadframe.display.wording.two_way_wording import TwoWayWording
from hadframe.fitting.analysis import Analysis

_WORDINGS: Mapping[Family, type[Wording]] = {
    ROWS: RowWording,
    CLUSTERS: ClusterWording,
    TWO_WAYS: TwoWayWording,
    SERIAL: SerialWording,
}


def wording_of(analysis: Analysis) -> Wording:
    """Return the wording for the kind of noise that a fit assumes."""
    return _WORDINGS[analysis.request.assumes.family.least_squares](analysis)

"""How the rows of a design are grouped, as a kind of noise asks when it is built."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from hadframe.core.noise.clustering import Clustering
from hadframe.core.numerics.arrays import Array


class Counted(NamedTuple):
    """The n and the K in the factor of CR1."""

    rows: int
    coefficients: int


class Timing(NamedTuple):
    """What a model of the noise along time must know of a design.

    Attributes
    ----------
    steps
        Counts the periods in whole steps, or raises an error if they have none.
    """

    steps: Callable[[], Array]
    has_weights: bool
    has_fixed_effects: bool


class Groupings(Protocol):
    """The columns given as ``cluster=`` or ``serial=``. Each is read only if it is asked for."""

    @property
    def lags(self) -> int | None:
        """The argument of that name."""

    def clusters(self) -> tuple[list[Clustering], Counted]:
        """Return each way of clustering, and the sizes that allow for nested fixed effects."""

    def crossed(self, *ways: Clustering) -> Clustering:
        """Return the clustering by the combinations of several ways."""

    def periods(self) -> Clustering:
        """Return the periods, numbered in their order."""

    def timing(self) -> Timing:
        """Return what a model of the noise along time must know of the rows."""

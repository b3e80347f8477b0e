"""How the rows of a design are grouped, as a kind of noise asks when it is built."""

from typing import NamedTuple, Protocol

from hadframe.core.noise.clustering import Clustering


class Counted(NamedTuple):
    """The n and the K in the factor of CR1."""

    rows: int
    coefficients: int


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

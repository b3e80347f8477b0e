"""What work may need of a projection, beyond the operations that every projection has."""

from enum import Flag, auto


class Need(Flag):
    """Methods, members and solvers declare these, and ``Noise.offers`` answers them.

    Needs are joined with ``|``. A design whose columns are built and in memory offers them all.
    """

    NOTHING = 0

    MEMORY = auto()
    """Room to keep a value for every row."""

    LEVERAGES = auto()
    """The leverages h, at a cost within the limits."""

    CHEAP_LEVERAGES = auto()
    """The leverages at next to no cost, as for a remark that is not worth a wait."""

    PRODUCTS_WITH_T = auto()
    """Products with T = Q∘Q that keep their digits on every row."""

    ROWS_OF_T = auto()
    """Single rows of P, and so of T, at the cost of a pass over the basis."""

    NULLITY = auto()
    """A count of the null space of the Hadamard system. The noise answers this one by itself."""

    ABSORBED_EFFECTS = auto()
    """Targets with weight on the absorbed effects, as a prediction or a mean has."""

    CROSSING_COLUMNS = auto()
    """Each absorbed level that lies in several clusters or periods, as a column or a group."""

    COLUMNS = auto()
    """All of P as the orthonormal columns U and the groups D."""

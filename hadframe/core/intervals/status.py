"""The status of one estimate under one method."""

from enum import IntEnum


class Status(IntEnum):
    """The numbers are part of the stored format: add to them, and never reorder them."""

    OK = 0
    LOW_DF = 1
    NEGATIVE = 2
    NOT_IDENTIFIED = 3
    LEVERAGE_ONE = 4
    ALIASED = 5
    ZERO_VARIANCE = 6
    NO_DATA = 7
    RANK_LOST = 8
    TOO_LARGE = 9
    WEAK = 10
    REJECTED = 11
    JUST_IDENTIFIED = 12
    SEPARATED = 13

    @property
    def label(self) -> str:
        """The name that tables show."""
        return self.name.lower().replace("_", "-")

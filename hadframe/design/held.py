"""How a mean under equal weights held the variables that it did not set."""

from dataclasses import dataclass, field


@dataclass
class Held:
    """What the average rows of one design have used so far.

    Attributes
    ----------
    means
        The numbers that were held at their means, with those means.
    balanced
        The factors whose levels weighed equally.
    averaged
        The expressions that were held at their own means, such as a lag.
    """

    means: dict[str, float] = field(default_factory=dict)
    balanced: set[str] = field(default_factory=set)
    averaged: set[str] = field(default_factory=set)

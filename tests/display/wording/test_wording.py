"""Each kind of noise has its wording."""

from hadframe.core.inference.method_table import TABLES
from hadframe.core.intervals.status import Status
from hadframe.display.wording import _WORDINGS


def test_every_kind_of_noise_has_words_for_every_status():
    for family in TABLES.values():
        assert set(_WORDINGS[family.of_noise].statuses) == set(Status) - {Status.OK}

"""Each kind of noise has its wording, and no other part of the display asks for the kind."""

import re
from pathlib import Path

import hadframe
from hadframe.core.inference.family import FAMILIES
from hadframe.core.status import Status
from hadframe.display.wording import _WORDINGS

PACKAGE = Path(hadframe.__file__).parent

ASKS_FOR_THE_KIND = re.compile(
    r"core\.noise\.|\b(ROWS|CLUSTERS|TWO_WAYS|SERIAL)\b|\b(if|and|not) \S*assumes\.(cluster|serial)"
)


def test_every_kind_of_noise_has_words_for_every_status():
    for family in FAMILIES.values():
        assert set(_WORDINGS[family].statuses) == set(Status) - {Status.OK}


def test_only_the_wordings_ask_for_the_kind_of_noise():
    paths = [path for path in (PACKAGE / "display").rglob("*.py") if path.parent.name != "wording"]
    paths += [PACKAGE / f"{name}.py" for name in ("design_check", "hypotheses", "publishing")]
    assert not [path.name for path in paths if ASKS_FOR_THE_KIND.search(path.read_text("utf-8"))]

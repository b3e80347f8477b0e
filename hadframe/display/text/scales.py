"""The words for a model and for the scale of its coefficients, from the model's attributes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from hadframe.core.regression.link import LOG, LOGIT
from hadframe.display.text.report import shorten
from hadframe.results.model_facts import DIFFERS


class LinkWords(NamedTuple):
    """What the coefficients are, and what a slope and the intercept are once exponentiated."""

    scale: str
    ratio: str
    baseline: str


_WORDS = {
    LOGIT.name: LinkWords("log odds", "odds ratio", "baseline odds"),
    LOG.name: LinkWords("log of the mean", "rate ratio", "baseline rate"),
}


def link_words(attrs: Mapping[str, Any]) -> LinkWords | None:
    """Return the words for a model's link, if it has one."""
    return _WORDS.get(attrs.get("link", ""))


def name_model(attrs: Mapping[str, Any]) -> str | None:
    """Name a model and how it was fitted, as in ``Logit (Firth)``, if it has such attributes."""
    if "model" not in attrs:
        return None
    return f"{attrs['model']} (Firth)" if attrs["fitted_by"] == "Firth" else str(attrs["model"])


def name_event(attrs: Mapping[str, Any], outcome: str) -> str | None:
    """Say which label is the event, as in ``vote = yes``, if the outcome has labels."""
    if "event" not in attrs:
        return None
    event = attrs["event"]
    return f"{outcome}, whose event {DIFFERS}" if event == DIFFERS else f"{outcome} = {event}"


def model_conditions(attrs: Mapping[str, Any], outcome: str) -> list[str]:
    """Name the event, the offset or the exposure, as rows that a publication table marks."""
    event = name_event(attrs, outcome)
    offsets = [f"{role.title()}: {attrs[role]}" for role in ("offset", "exposure") if role in attrs]
    return [f"Event: {event}", *offsets] if event else offsets


def name_chance(attrs: Mapping[str, Any], outcome: str) -> str | None:
    """Name the mean of an outcome for an axis, as in ``Pr(vote = yes)``, if it is a chance."""
    if attrs.get("link") != LOGIT.name:
        return None
    return f"Pr({shorten(name_event(attrs, outcome) or outcome)})"

"""The sentences under a table of results, from the facts in its ``attrs``."""

from collections.abc import Collection

from hadframe.core.intervals.method import TWO_SIDED
from hadframe.core.numerics.arrays import Array
from hadframe.display.text.scales import link_words, name_event
from hadframe.display.text.tables import has_few_degrees, name_degrees
from hadframe.errors import listing
from hadframe.results.adjust import MAX_T, SIMULTANEOUS
from hadframe.results.ratios import LIFT, NO_CHANGE, RATIO
from hadframe.results.table_facts import TableFacts

_ADJUSTMENTS = {
    "holm": "Holm's method",
    "bonferroni": "Bonferroni's method",
    "bh": "Benjamini and Hochberg's method",
    "tukey": "Tukey's method",
}

_COMPARISONS = {
    RATIO: "Each estimate is a ratio of two means, so 1 is no change.",
    LIFT: "Each estimate is a ratio of two means, less one, so 0.1 is 10% more.",
}


def _headline(facts: TableFacts, methods: Collection[str]) -> list[str]:
    if len(methods) < 2:
        return []
    headline = facts["headline"]
    if headline not in methods:
        return [f"The fit's headline method, {headline}, is not among these."]
    if controls := facts.get("headline_of_controls"):
        return [f"The headline method is {headline}, and {controls} for the controls."]
    return [f"The headline method is {headline}."]


def _comparison(facts: TableFacts) -> list[str]:
    if facts.get("comparison") not in _COMPARISONS:
        return []
    return [
        _COMPARISONS[facts["comparison"]],
        "p_value tests no change. Report the interval, which does not follow from std_error.",
    ]


def _null_value(facts: TableFacts) -> float:
    """Return the estimate that means no change."""
    comparison = RATIO if facts.get("exponentiated") else facts.get("comparison", "")
    return NO_CHANGE.get(comparison, 0)


def _scale(facts: TableFacts) -> list[str]:
    """Say which label is the event, and on what scale a model with a link has its estimates."""
    words = link_words(facts)
    if words is None:
        return []
    event = name_event(facts, facts["outcomes"][0])
    sentences = [f"The estimates are for {event}."] if event else []
    if facts.get("exponentiated"):
        sentences += [
            f"Each slope is exponentiated, so that it is its {words.ratio} and 1 is no change.",
            f"An intercept is the {words.baseline}.",
            "Report the interval, which does not follow from std_error.",
        ]
    elif facts["table"] in ("tidy", "contrast"):
        sentences.append(f"The coefficients are on the scale of the {words.scale}.")
    elif facts.get("averaging") == "equal":
        sentences.append(f"Equal weights average the {words.scale}, which is then mapped back.")
    return sentences


def side_tested(facts: TableFacts) -> str | None:
    """Return ``greater`` or ``less``, if the tests are one-sided."""
    alternative: str = facts.get("alternative", TWO_SIDED)
    return None if alternative == TWO_SIDED else alternative


def _side(facts: TableFacts) -> list[str]:
    side = side_tested(facts)
    if side is None:
        return []
    null = f"{_null_value(facts):g}"
    if facts["table"] == "contrast":
        null = "the number that it is set equal to, or else 0"
    bound = "a lower" if side == "greater" else "an upper"
    return [
        f"The tests are one-sided: a small p-value says that the true value is {side} than {null}.",
        f"Each interval is {bound} bound.",
    ]


def name_family(facts: TableFacts) -> str:
    """Say which tests were adjusted together, as ``within each region``. Nothing means all."""
    keys = facts["key_columns"]
    if facts.get("family") == "cells":
        return f"across {' and '.join(keys)}" if keys else ""
    if facts["table"] == "pairwise":
        keys = [*keys, *facts["item_columns"][1:]]
    return f"within each {' and '.join(keys)}" if keys else ""


def has_lone_tests(facts: TableFacts) -> bool:
    """Say whether each test is a family by itself, so that adjusting changed nothing."""
    return bool(facts["largest_family"] == 1)


def _lone_tests(facts: TableFacts) -> str:
    unchanged = "Each family has one test, so nothing is adjusted"
    if facts.get("family") == "cells":
        return f"{unchanged}: family='cells' is for several groups, outcomes or grid points."
    if keys := facts["key_columns"]:
        cure = "adjust='holm' or 'bh' with " if facts["adjust"] in SIMULTANEOUS else ""
        return f"{unchanged}: use {cure}family='cells' to adjust across {' and '.join(keys)}."
    return f"{unchanged}."


def _adjustment(facts: TableFacts, df: Array) -> list[str]:
    adjust = facts["adjust"]
    how = _ADJUSTMENTS.get(adjust, adjust)
    family = name_family(facts)
    sentences = [f"p_adjusted is by {how}, {family}." if family else f"p_adjusted is by {how}."]
    if has_lone_tests(facts):
        return [*sentences, _lone_tests(facts)]
    intervals = "are simultaneous" if adjust in SIMULTANEOUS else "are not adjusted"
    sentences.append(f"The intervals {intervals}.")
    if adjust == MAX_T and has_few_degrees(df):
        sentences.append(
            f"The degrees of freedom are {name_degrees(df)}. With under about 10, max-t can "
            "reject too often: prefer adjust='holm'."
        )
    return sentences


def _equal_weights(facts: TableFacts) -> list[str]:
    sentences = []
    if means := facts["at_means"]:
        values = [
            f"{name} (in each fit)" if mean is None else f"{name} = {mean:.6g}"
            for name, mean in means.items()
        ]
        sentences.append(f"Held at the mean: {listing(values)}.")
    if facts["averaged"]:
        sentences.append(f"Held at its own mean: {listing(facts['averaged'])}.")
    if facts["balanced"]:
        sentences.append(f"Levels weighted equally: {listing(facts['balanced'])}.")
    return sentences


def _averaging(facts: TableFacts) -> list[str]:
    """Say how a mean or a difference treated the variables that it is not about."""
    sentences = []
    if facts["at"]:
        sentences.append(f"Set to the values shown: {listing(facts['at'])}.")
    rows = f"the fitted rows where {facts['where']}" if facts["where"] else "the fitted rows"
    is_weighted = facts.get("weights_type") == "sampling"
    if is_weighted:
        rows += f", with the sampling weights {facts['weights']}"
    is_of_all_rows = not (facts["where"] or is_weighted)
    if facts["averaging"] == "equal":
        sentences += _equal_weights(facts)
        if (facts["at_means"] or facts["averaged"]) and not is_of_all_rows:
            sentences.append(f"Those means are over {rows}.")
    elif facts["table"] != "effects" or not is_of_all_rows:
        sentences.append(f"Other variables are as observed, averaged over {rows}.")
    for role in ("offset", "exposure"):
        if role in facts and facts["averaging"] != "equal":  # or else it is among those held
            sentences.append(f"Each row keeps its own {role}.")
    return sentences


def table_note(facts: TableFacts, methods: Collection[str], df: Array, *, is_adjusted: bool) -> str:
    """Say what the columns do not, of a table with these methods and df. It may be nothing."""
    sentences = [*_headline(facts, methods), *_scale(facts), *_comparison(facts), *_side(facts)]
    if is_adjusted:
        sentences += _adjustment(facts, df)
    if "averaging" in facts:
        sentences += _averaging(facts)
    return " ".join(sentences)

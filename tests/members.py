"""Calling every public member of a fit, so that a test of them all takes in any new one."""

import inspect

import pandas as pd

import hadframe

ARGUMENTS = {
    "contrast": ["x"],
    "wald": ["x = 0"],
    "means": ["g"],
    "effects": ["g"],
    "pairwise": ["g"],
    "simulate": [1.0],
}
"""Those of the members that need any. A new member without them fails the tests."""


def answers_of(holder):
    """Yield the name and the answer of each member that is not refused, and of the check's."""
    for name in (name for name in dir(type(holder)) if not name.startswith("_")):
        try:
            answer = getattr(holder, name)
            if inspect.ismethod(answer):
                options = {"n_sim": 5, "rng": 0} if name == "simulate" else {}
                answer = answer(*ARGUMENTS.get(name, ()), **options)
        except hadframe.UnsupportedError:
            continue
        if isinstance(answer, hadframe.DesignCheck):
            yield from ((f"check.{inner}", one) for inner, one in answers_of(answer))
        else:
            yield name, answer


def tables_of(holder):
    """Yield the answers that are tables, with a Series as a frame."""
    for name, answer in answers_of(holder):
        if isinstance(answer, pd.Series | pd.DataFrame):
            yield name, answer.to_frame("value") if answer.ndim == 1 else answer

"""Choosing coefficients by name, term or pattern."""

import fnmatch

from hadframe.errors import HadframeError, nearest


def matching_coefficients(terms: dict[str, str], pattern: str) -> list[str]:
    """Return the coefficients of this name or term, or else those that match it as a wildcard."""
    exact = [name for name, term in terms.items() if pattern in (name, term)]
    wildcard = str(pattern).replace("[", "[[]")
    names = exact or [name for name in terms if fnmatch.fnmatchcase(name, wildcard)]
    if not names:
        known = nearest(pattern, [*terms, *terms.values()])
        raise HadframeError(f"There is no coefficient or term {pattern!r}. {known}")
    return names

"""Suggestions for misspelt names, among names that resemble those of other real things."""

from __future__ import annotations

from collections.abc import Iterable

_SHORTEST = 4  # letters; below this, one slip makes another code or word


def if_misspelt(word: object, known: Iterable[str], remedy: str) -> str:
    """A remedy that first offers the known name that is one slip of the pen away, if any is.

    Mere likeness is not enough: Somalia is not Mali, and godchildren are not children.
    """
    given = str(word)[:100].strip().casefold()
    near = [name for name in known if _one_slip_apart(given, name.casefold())]
    return f"If you meant '{near[0]}', write that. {remedy}" if len(near) == 1 else remedy


def _one_slip_apart(one: str, other: str) -> bool:
    """A letter after the first is added, dropped, changed or moved."""
    if min(len(one), len(other)) < _SHORTEST or one[0] != other[0]:
        return False
    first, second = ({w[:k] + w[k + 1 :] for k in range(len(w) + 1)} for w in (one, other))
    return not first.isdisjoint(second)

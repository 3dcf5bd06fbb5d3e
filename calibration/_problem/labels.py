"""Matching the labels in data to those of a model."""

from __future__ import annotations

import functools
import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from jaxsim.core import InputError
from jaxsim.io.files import shown
from jaxsim.kit.inputs import SEX_WORDS, did_you_mean

_NUMBER = r"(\d{1,3}(?:\.\d{1,6})?)"
_BAND = re.compile(rf"<\s*{_NUMBER}|{_NUMBER}\s*(?:\+|(?:-|\u2013|to)\s*{_NUMBER})")
_TIME_OF_DAY = re.compile(r"\d{4}-\d\d-\d\d[t ]\d\d:\d\d:\d\d")
_SHOWN = 12


def folded(label: Any, axis: str) -> str:
    """A label without its case, blanks or way of writing a number."""
    word = str(label).strip().casefold()
    if _TIME_OF_DAY.fullmatch(word):
        return word.replace(" ", "t").removesuffix("t00:00:00")
    word = {"true": "1", "false": "0"}.get(word, word)
    try:
        return f"{float(word):.12g}"
    except ValueError:
        return SEX_WORDS.get(word, word) if axis == "sex" else word


def keyed(known: Sequence[Any], axis: str) -> Callable[[Any], str]:
    """What labels are matched by: `folded`, unless that would merge some of the model's own, such
    as "AA", "Aa" and "aa"."""
    counts = Counter(folded(label, axis) for label in {str(each).strip() for each in known})

    @functools.cache
    def key(label: Any) -> str:
        word = folded(label, axis)
        return word if counts[word] < 2 else f"={str(label).strip()}"

    return key


def refusal(where: str, kind: str, label: Any, known: Sequence[Any]) -> InputError:
    words = [str(each) for each in known]
    some = ", ".join(words if len(words) <= _SHOWN else [*words[:3], "...", words[-1]])
    remedy = f"Use {some}" if words else "Leave it out"
    remedy = remedy if isinstance(label, Real) else did_you_mean(str(label), words, remedy)
    return InputError(where, f"the model has no {kind} {shown(str(label))}", remedy)


def band(label: Any) -> tuple[float, float] | None:
    """The ages from which, and below which, a label such as 30-39, 80+ or <5 reaches."""
    match = _BAND.fullmatch(str(label).strip().lower())
    if match is None:
        return None
    under, first, last = (float(word) if word else None for word in match.groups())
    if first is None:
        return 0.0, under or 0.0
    return first, math.inf if last is None else last + (first.is_integer() and last.is_integer())


def age_edges(labels: Sequence[Any]) -> Any:
    """The lower bounds of a model's bands of age, or None if these are no such bands."""
    bands = [(label, 0) if isinstance(label, Real) else band(label) for label in labels]
    edges = np.array([each[0] for each in bands if each], float)
    return edges if edges.size == len(labels) and (np.diff(edges) > 0).all() else None

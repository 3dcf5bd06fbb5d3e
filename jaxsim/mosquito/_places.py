"""The labelled axes that a mosquito model's arrays lie along."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxsim.core import InputError
from jaxsim.core._column import distinct_labels, listed
from jaxsim.core._errors import did_you_mean
from jaxsim.core._units import whole

MAX_PLACES = 1_000_000
Labels = tuple[Any, ...]


@dataclass(frozen=True)
class Places:
    """The labels of a `Landscape`'s axes. A site is a patch or a habitat, with patches first."""

    patch: Labels
    habitat: Labels
    stratum: Labels

    @property
    def site(self) -> Labels:
        return (*(f"patch {p}" for p in self.patch), *(f"habitat {h}" for h in self.habitat))

    def count(self, axis: str) -> int:
        return len(getattr(self, axis))

    def positions(self, axis: str, labels: Labels | int, where: str) -> NDArray[np.intp]:
        """Where each of these labels, or of so many unlabelled entries, stands on an axis."""
        own = getattr(self, axis)
        if isinstance(labels, int):
            if labels != len(own):
                cause = f"it has {labels} entries by {axis} and the landscape has {len(own)}"
                raise InputError(where, cause, f"Give one for each {axis}")
            return np.arange(labels)
        known = {_folded(label): place for place, label in enumerate(own)}
        for label in labels:
            if _folded(label) not in known:
                otherwise = f"Use the labels given to Landscape, such as {own[0]!r}"
                remedy = did_you_mean(str(label), map(str, own), otherwise)
                raise InputError(where, f"the landscape has no {axis} {label!r}", remedy)
        places = np.array([known[_folded(label)] for label in labels], np.intp)
        if np.unique(places).size < places.size:
            raise InputError(where, f"a {axis} is given twice", "Keep one entry for each")
        return places


def _folded(label: Any) -> str:
    is_whole = isinstance(label, float) and label.is_integer()
    return str(int(label) if is_whole else label).strip().lower()


def axis_labels(given: int | Sequence[Any], where: str) -> Labels:
    """Names or whole numbers; for a count, the numbers from 0."""
    if isinstance(given, Real):
        return tuple(range(whole(given, where, 1, MAX_PLACES)))
    labels = np.asarray(listed(given)).tolist()
    names = distinct_labels(labels, where)
    return tuple(labels) if all(type(label) is int for label in labels) else names

"""The labelled axes that a mosquito model's arrays lie along."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxsim.core import InputError
from jaxsim.kit.inputs import aligned, did_you_mean, distinct_labels, listed, plain_array, whole

MAX_PLACES = 1_000_000
Labels = tuple[Any, ...]


class OwnLabels(tuple[Any, ...]):
    """The index of a Series that stands where a list could, and so may not be meant as labels."""

    name: Any = None

    @classmethod
    def of(cls, index: Any) -> OwnLabels:
        labels = cls(index.tolist())
        labels.name = index.name
        return labels

    @property
    def may_be_rows(self) -> bool:
        return self.name is None and all(isinstance(label, int) for label in self)

    def series(self) -> Any:
        """Each label's position."""
        import pandas as pd

        return pd.Series(range(len(self)), pd.Index(list(self), name=self.name))

    def on_clock(self, axis: str, where: str) -> Labels | int:
        """The labels, if they are those of an axis that counts; or else how many there are."""
        counts = self.name == axis and isinstance(self[0], Real) and self != tuple(range(len(self)))
        if counts or axis == "from_day":
            return tuple(self)
        is_text = isinstance(self[0], str) and not self[0][:4].isdigit()  # which sorts otherwise
        if not (self.may_be_rows or is_text or self.series().index.is_monotonic_increasing):
            remedy = "Sort it with sort_index(), or pass values.to_numpy() to keep its order"
            raise InputError(where, f"its labels on '{axis}' do not rise", remedy)
        return len(self)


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
        exact = {str(label): place for place, label in enumerate(own)}  # where case tells apart
        found = [exact.get(str(label).strip(), known.get(_folded(label))) for label in labels]
        if isinstance(labels, OwnLabels) and (None in found or labels.may_be_rows):
            self.positions(axis, len(labels), where)
            return np.argsort(aligned(labels.series(), {axis: own}, where))
        if None in found:
            label = labels[found.index(None)]
            otherwise = f"Use the labels given to Landscape, such as {own[0]!r}"
            remedy = did_you_mean(str(label), map(str, own), otherwise)
            raise InputError(where, f"the landscape has no {axis} {label!r}", remedy)
        places = np.array(found, np.intp)
        if np.unique(places).size < places.size:
            raise InputError(where, f"a {axis} is given twice", "Keep one entry for each")
        return places


def _folded(label: Any) -> str:
    is_whole = isinstance(label, float) and label.is_integer()
    return str(int(label) if is_whole else label).strip().lower()


def axis_labels(given: int | Sequence[Any], where: str) -> Labels:
    """Names or whole numbers; for a count, the numbers from 0."""
    if given is None or isinstance(given, bool):
        raise InputError(where, f"it is {given}", "Give names, or a count")
    if isinstance(given, Real):
        return tuple(range(whole(given, where, 1, MAX_PLACES)))
    items = given if isinstance(given, set | frozenset) else listed(given)  # a set is refused next
    labels = plain_array(items, where).tolist()
    names = distinct_labels(labels, where)
    return tuple(labels) if all(type(label) is int for label in labels) else names

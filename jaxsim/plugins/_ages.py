"""Age groups as a column that is always current."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from jaxsim.core import Column, Duration, InputError
from jaxsim.core._model.bands import Bands
from jaxsim.kit.inputs import caution, number, text
from jaxsim.kit.time import OLDEST, YEAR, in_years


class AgeGroups(Bands):
    """A labelled column that changes on the very birthday, for strata, partitions and contacts.

    Args:
        bounds: lower bounds, rising from 0: numbers of years, or lengths of time.

    >>> AgeGroups([0, 18, 65]).labels
    ('0-17', '18-64', '65+')
    """

    static = ("labels",)

    def __init__(self, bounds: Sequence[float | Duration], *, name: str = "age_group") -> None:
        where, name = "AgeGroups(bounds=)", text(name, "AgeGroups(name=)")
        ages = [number(age, where) for age in in_years(list(bounds), where, dates=False).tolist()]
        if not ages or ages[0] != 0 or not np.all(np.diff(ages) > 0):
            remedy = "List each group's lower bound in order, with 0 first"
            raise InputError(where, "they do not rise from 0", remedy)
        if ages[-1] > OLDEST:
            remedy = (
                "Give lower bounds in years, or as days(n) or months(n). The last group is open"
            )
            caution(where, f"nobody reaches the age of {ages[-1]:g}", remedy)
        whole = all(age.is_integer() for age in ages)
        closed = [f"{low:g}-{high - whole:g}" for low, high in itertools.pairwise(ages)]
        super().__init__(name, np.array(ages[1:]) * YEAR)
        self.labels = (*closed, f"{ages[-1]:g}+")

    def columns(self) -> Sequence[Column]:
        return [Column(self.name, labels=self.labels, default=-1, checked=True)]

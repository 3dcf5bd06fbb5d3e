"""People sorted by their columns, as the argument `by` asks."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxsim.core import InputError
from jaxsim.demography.kin._genealogy import Genealogy, bounds_of
from jaxsim.kit.inputs import caution, did_you_mean, listed
from jaxsim.kit.people import SEX
from jaxsim.kit.time import SLACK

By = str | Sequence[str] | Mapping[str, Sequence[Any] | None] | None

_MOST_CELLS = 100_000
_TAKEN: tuple[str, ...] = (
    "age",
    "year",
    "kin",
    "kin_age",
    "person",
    "people",
    "scenario",
    "draw",
    "seed",
)
_TAKEN += ("birth", "emigrated", "complete", "covered", "cause_of_death")
# Columns that shipped components change during a life. A table has only their last values.
_CHANGING = ("status", "mstat", "parity", "union", "household", "state", "infection", "smoking")


class PeopleStrata(NamedTuple):
    """The labels of each axis, and [people] each one's flat cell, or -1 for none."""

    axes: dict[str, list[Any]]
    cell: NDArray[np.intp]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    def labels_of(self, rows: NDArray[np.intp]) -> dict[str, Any]:
        """As coordinates along `person`, for people who are each in a cell."""
        places = np.unravel_index(self.cell[rows], self.shape) if self.axes else ()
        pairs = zip(self.axes.items(), places, strict=True)
        return {name: ("person", np.take(labels, at)) for (name, labels), at in pairs}


def strata(genealogy: Genealogy, by: By, where: str, earliest: float) -> PeopleStrata:
    """`earliest` is the first date that is to be measured."""
    where = f"{where}(by=)"
    asked = dict(by) if isinstance(by, Mapping) else dict.fromkeys(() if by is None else listed(by))
    axes, cell = {}, np.zeros(genealogy._links.size, np.intp)
    for name, wanted in asked.items():
        if name in _TAKEN:
            remedy = "Use `ages` for age and 'cohort' for the year of birth, or rename the column"
            raise InputError(where, f"the name '{name}' is taken", remedy)
        axes[name], place = _axis(column_of(genealogy, name, where, earliest), wanted, name, where)
        if math.prod(map(len, axes.values())) > _MOST_CELLS:
            cause = f"it makes over {_MOST_CELLS:,} groups"
            raise InputError(where, cause, f"List the values wanted, as in {{'{name}': [1, 2]}}")
        cell = np.where((cell < 0) | (place < 0), -1, cell * len(axes[name]) + place)
    return PeopleStrata(axes, cell)


def column_of(genealogy: Genealogy, name: str, where: str, earliest: float) -> pd.Series[Any]:
    """[people] a column of the table, or one of those that follow from it."""
    if name == "sex":
        codes: Any = genealogy._links.female.astype(np.int8)
        return pd.Series(pd.Categorical.from_codes(codes, pd.Index(SEX.labels)))
    table = genealogy._table()
    if name == "cohort" and name not in table:
        return pd.Series(genealogy._birth + SLACK, name="cohort")
    if name == "immigrant" and name not in table:
        return pd.Series(np.isfinite(genealogy._immigrated))
    if name not in table:
        known = ["cohort", "immigrant", *map(str, table.columns)]
        remedy = did_you_mean(str(name), known, f"Use {', '.join(known)}")
        raise InputError(where, f"the people have no column {name!r}", remedy)
    if earliest < genealogy.end - SLACK and name in (*_CHANGING, *genealogy._changing):
        cause = f"'{name}' is as it was at death or at the run's end, and not in {earliest:g}"
        caution(where, cause, "End a run at that date, or use a column that is for life")
    return table[name].rename(None)


def _axis(
    values: pd.Series[Any], wanted: Sequence[Any] | None, name: str, where: str
) -> tuple[list[Any], NDArray[np.intp]]:
    """An axis's labels, and [people] each one's place on it, or -1."""
    if values.name == "cohort" and wanted is None:
        values = np.floor(values).astype(int)
    if values.dtype.kind == "f" and wanted is not None:
        bounds = bounds_of(wanted, where)
        place = np.searchsorted(bounds, values, "right") - 1
        return bounds.tolist(), np.where(values.isna(), -1, place)
    if values.dtype.kind == "M" or (values.dtype.kind == "f" and (values.dropna() % 1 != 0).any()):
        remedy = f"For numbers, give the lower bounds of bands, as in {{'{name}': [0, 25, 30]}}"
        raise InputError(where, f"'{name}' holds real numbers or dates", remedy)
    every = pd.Categorical(values, [False, True] if values.dtype == bool else None)
    labels, codes = every.categories.tolist(), every.codes.astype(np.intp)
    if wanted is None:
        return labels, codes
    chosen = list(dict.fromkeys(listed(wanted)))
    is_text = any(isinstance(each, str) for each in (*labels, *chosen))
    if not chosen or (is_text and set(chosen) - set(labels)):
        cause = f"'{name}' does not have the values {chosen}"
        raise InputError(where, cause, f"Use some of {labels[:20]}")
    places = [chosen.index(label) if label in chosen else -1 for label in labels]
    return chosen, np.array([*places, -1])[codes]

"""People's ids, sexes and parents, checked and held by row."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from jaxsim.core import InputError
from jaxsim.kit.inputs import listed, named_levels, plain_array
from jaxsim.kit.people import Columns, refuse_rows

Relation = Any  # a sparse boolean matrix: each row is a set of people
NOBODY = -1
DEEPEST = 4  # generations of record that any kind of kin needs


def whole_columns(table: Any, name: str, wanted: Iterable[str]) -> Columns:
    """Columns of a table such as `read_opop` gives, which must hold whole numbers from 0 up."""
    if not isinstance(table, pd.DataFrame):
        cause = f"it is a {type(table).__name__}, not a table"
        raise InputError(name, cause, f"Give what read_{name} returns")
    if levels := named_levels(table):
        table = table.reset_index(levels)
    columns = {}
    for column in wanted:
        if column not in table:
            remedy = f"Read it with read_{name}"
            if {"id", "birth"} <= set(table) or {"wife", "husband"} <= set(table):
                remedy = "A run's own tables go together, as in Genealogy(people, unions=unions)"
            raise InputError(name, f"it has no column '{column}'", remedy)
        given = table[column].to_numpy()
        if given.ndim > 1:
            raise InputError(name, f"it has two columns named '{column}'", "Keep one")
        if table[column].dtype.kind in ("mM" if column == "fem" else "mMb"):
            cause = f"{column} holds {table[column].dtype} values"
            raise InputError(name, cause, "Give whole numbers: SOCSIM's ids, codes and months")
        values = given if given.dtype.kind == "i" else pd.to_numeric(given, errors="coerce")
        with np.errstate(invalid="ignore"):
            columns[column] = values.astype(np.int64)
        bad = (columns[column] != values) | (values < 0) | ((values > 1) & (column == "fem"))
        remedy = "Give 0 or 1" if column == "fem" else "Give a whole number, or 0 for none"
        refuse_rows(name, bad, f"{column} is {{value}}", remedy, value=given)
    return columns


class Ids:
    """A table's ids, which find its rows."""

    def __init__(self, ids: NDArray[Any], table: str) -> None:
        self.values, self._table, self._index = ids, table, pd.Index(ids)
        self._numbered = np.array_equal(ids, np.arange(1, ids.size + 1))
        if not self._numbered:
            remedy = "Give each row its own id above 0; read_opop and read_omar can stack seeds"
            bad = self._index.duplicated() | (ids == 0)
            refuse_rows(table, bad, "the id {id} is repeated or 0", remedy, id=ids)

    def find(self, wanted: NDArray[Any]) -> NDArray[np.intp]:
        """The row of each id, or `NOBODY`."""
        if self._numbered:
            return np.where((wanted > 0) & (wanted <= self.values.size), wanted - 1, NOBODY)
        return self._index.get_indexer(pd.Index(wanted))

    def follow(self, links: NDArray[Any], table: str, name: str) -> NDArray[np.intp]:
        """The rows that a column of links points to; `NOBODY` for 0."""
        rows = self.find(links)
        cause = f"{name} is {{id}}, but the {self._table} table has no such id"
        remedy = "Give whole tables from the same run, and select people afterwards"
        refuse_rows(table, (rows == NOBODY) & (links != 0), cause, remedy, id=links)
        return rows

    def chosen(self, given: ArrayLike, where: str) -> NDArray[np.intp]:
        """The rows of ids that a user asks about."""
        wanted = plain_array(given if hasattr(given, "shape") else listed(given), where)
        if sum(size > 1 for size in wanted.shape) > 1:
            raise InputError(where, "it is a table", "Give only the column of ids")
        if wanted.dtype == bool:
            remedy = "Give ids, such as opop['pid'][mask]"
            raise InputError(where, "it holds True and False", remedy)
        wanted = wanted.ravel()
        if wanted.size and (wanted.dtype.kind not in "iuf" or (wanted % 1 != 0).any()):
            raise InputError(where, "an id is not a whole number", "Give people's ids")
        rows = self.find(wanted.astype(np.int64))
        if (lost := wanted[rows == NOBODY]).size:
            raise InputError(where, f"nobody has the id {lost[0]}", "Give ids from this population")
        return rows


def relation(one: NDArray[Any], other: NDArray[Any], shape: tuple[int, int]) -> Relation:
    """The matrix that leads from each of the rows `one` to its row in `other`, if it has one."""
    known = (one != NOBODY) & (other != NOBODY)
    pairs = one[known].astype(np.int32), other[known].astype(np.int32)
    return sparse.csr_array((np.ones(pairs[0].size, bool), pairs), shape)


class Links:
    """[people] each person's id, sex, and mother's and father's rows."""

    def __init__(self, columns: Columns, table: str, names: tuple[str, str, str, str]) -> None:
        """`names` are the columns of id, sex (1 is female), mother and father."""
        ids, sex, mother, father = names
        self.ids, self.female = Ids(columns[ids], table), columns[sex] == 1
        self.size = self.female.size
        if not self.size:
            raise InputError(table, "it has no people", "Check that the result's file was found")
        self.mother = self.ids.follow(columns[mother], table, mother)
        self.father = self.ids.follow(columns[father], table, father)
        for name, rows, female in ((mother, self.mother, True), (father, self.father, False)):
            wrong = (rows != NOBODY) & (self.female[rows] != female)
            cause = f"{name} is {{id}}, who is {'male' if female else 'female'}"
            refuse_rows(table, wrong, cause, "Correct the link or the sex", id=columns[name])

    @cached_property
    def parents(self) -> Relation:
        everyone = np.tile(np.arange(self.size), 2)
        return relation(everyone, np.append(self.mother, self.father), (self.size, self.size))

    @cached_property
    def children(self) -> Relation:
        return self.parents.T.tocsr()

    def depth_to(self, roots: NDArray[np.bool_]) -> NDArray[np.int8]:
        """[people] generations back to the nearest ancestor among `roots`, up to `DEEPEST`."""
        depth = np.where(roots, 0, DEEPEST).astype(np.int8)
        for _ in range(DEEPEST - 1 if roots.any() else 0):
            above = np.append(depth, np.int8(DEEPEST))  # an unknown parent sets no limit
            depth = np.minimum(depth, np.minimum(above[self.mother], above[self.father]) + 1)
        return depth

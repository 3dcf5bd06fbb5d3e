"""A user's table of people or other rows, as plain columns. Its index is not lost unsaid."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxsim.core._base.column import Column, Columns
from jaxsim.core._base.errors import InputError, caution, refuse_rows
from jaxsim.core._base.labels import SEX_WORDS, folded, position_of
from jaxsim.core._base.user_arrays import is_series, named_levels, plain_array

_DERIVED = ("next_event", "next_outcome")  # in results, and passed over when one is fed back


def as_columns(name: str, table: Any, declared: Sequence[Column] | None = None) -> Columns:
    """With the ids in its index, and the named levels of that which are `declared`, or all."""
    if not hasattr(table, "keys") or is_series(table):
        raise InputError(f"{name} table", "it is not a table", "Give a DataFrame or dict of arrays")
    given = _paired({key: table[key] for key in table if key not in _DERIVED})
    wanted = {*named_levels(table)} if declared is None else {c.name for c in declared}
    if name == "people":
        ages = {"age", "birth"}
        wanted = wanted - ages if given.keys() & ages else wanted | ages
    given |= {n: table.index.get_level_values(n) for n in named_levels(table) if n in wanted}
    is_named, index = _index_of(table)
    if is_named and "id" not in given and _are_ids(index):
        given["id"] = index
    columns = {str(k): plain_array(v, f"{name} table, column '{k}'") for k, v in given.items()}
    shapes = {key: values.shape for key, values in columns.items()}
    if len(set(shapes.values())) > 1 or any(len(shape) != 1 for shape in shapes.values()):
        remedy = "Give every column one value per row, and a name of its own"
        raise InputError(f"{name} table", f"its columns have the shapes {shapes}", remedy)
    return columns


def _paired(given: dict[Any, Any]) -> dict[Any, Any]:
    """As in a DataFrame, Series with the same index in another order are paired by it."""
    first = next((values.index for values in given.values() if is_series(values)), None)
    for key, values in given.items():
        if first is None or not is_series(values) or values.index.equals(first):
            continue
        if first.is_unique and len(first) == len(values) and first.isin(values.index).all():
            given[key] = values.loc[first]
    return given


def _index_of(table: Any) -> tuple[bool, NDArray[Any]]:
    """Whether a table's index is named as its ids; and its values, if it is not the default."""
    if "id" in getattr(table, "coords", ()):  # an xarray Dataset
        return True, table["id"].to_numpy()
    if isinstance(table, Mapping):
        table = next((values for values in table.values() if is_series(values)), None)
    index = getattr(table, "index", None)
    if index is None or not hasattr(index, "names"):
        return False, np.zeros(0)
    if named := [level for level in index.names if folded(level) == "id"]:
        return True, index.get_level_values(named[0]).to_numpy()
    is_default = getattr(index, "start", None) == 0 and index.step == 1
    return False, np.zeros(0) if is_default else index.to_numpy()


def _are_ids(index: NDArray[Any]) -> bool:
    is_whole = index.dtype.kind in "iuf" and np.all((index >= 1) & (index == np.floor(index)))
    if not is_whole:
        return False
    return bool(np.all(index[1:] > index[:-1]) or len(np.unique(index)) == len(index))


def check_unused_index(name: str, table: Any, links: Sequence[NDArray[Any]]) -> None:
    """Of a table with no ids, whose rows are numbered from 1, and the columns that link to it."""
    (is_named, index), where = _index_of(table), f"{name} table"
    linked = [own[own > 0] for own in links if own.dtype.kind in "iuf" and np.any(own > 0)]
    if is_named:
        cause = "its index of ids cannot be used, as they are not distinct whole numbers from 1 up"
        if linked:
            raise InputError(where, cause, "Renumber them and the links, in which 0 is nobody")
        remedy = "Renumber them, or number the rows afresh with reset_index(drop=True)"
        caution(where, cause, remedy)
    elif linked and index.dtype.kind in "iu" and np.unique(index).size == index.size:
        in_order = index[0] in (0, 1) and np.all(np.diff(index) == 1)
        if not in_order and all(np.isin(own, index).all() for own in linked):
            cause = "it has no 'id', so links to it could mean its index, or its rows from 1"
            remedy = "For the index write table.rename_axis('id'); for rows, reset_index(drop=True)"
            raise InputError(where, cause, remedy)


def holds_labels(table: str, column: Column, values: NDArray[Any]) -> bool:
    """Whether a labelled column is given its labels, such as "male" or 1 for "1", or its codes."""
    where, labels = f"{table} table, column '{column.name}'", [*map(str, column.labels)]
    if values.dtype.kind not in "biuf":
        return True
    if values.dtype == bool:
        if values.size and folded(labels[0]) not in ("no", "false", "0"):
            cause = f"False is read as '{labels[0]}', and True as '{labels[:2][-1]}'"
            caution(where, cause, "Give the labels themselves, as np.where(values, ...) does")
        return False
    numbers = np.array([float(own) if re.fullmatch(r"-?\d+", own) else np.nan for own in labels])
    if np.isnan(numbers).all() or not np.isin(values, numbers).all():
        return False
    used = np.unique(values).astype(int)
    if np.all((used >= 0) & (used < numbers.size)) and not np.array_equal(numbers[used], used):
        cause = "its numbers could be its labels, or their codes from 0"
        raise InputError(where, cause, "Give the labels as text, as values.astype(str) does")
    return True


def codes_of(table: str, column: Column, values: NDArray[Any]) -> NDArray[np.int32]:
    """The code of each row's label."""
    whole = values.astype(int) if values.dtype.kind == "f" else values
    text = np.strings.strip(whole.astype(str))
    labels, codes = [str(own).strip() for own in column.labels], np.full(text.size, -1, np.int32)
    for code, label in enumerate(labels):
        codes[text == label] = code
    if (rest := codes < 0).any():  # most tables spell their labels as the column does
        words, place = np.unique(text[rest], return_inverse=True)
        found = (_position(word, column.name, labels) for word in words.tolist())
        codes[rest] = np.array([-1 if code is None else code for code in found])[place]
    cause = f"{column.name} is '{{value}}'"
    refuse_rows(table, codes < 0, cause, f"Use {', '.join(labels)}", value=values)
    return codes


def _position(word: str, name: str, labels: list[str]) -> int | None:
    """A sex may be spelt in any of the ways that a table's axis takes, such as "F"."""
    found = position_of(word, labels)
    if found is None and name == "sex" and folded(word) in SEX_WORDS:
        return position_of(SEX_WORDS[folded(word)], labels)
    return found

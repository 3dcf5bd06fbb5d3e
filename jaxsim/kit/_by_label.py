"""Arguments that users give by label, or as names."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence, Set
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import Column, InputError
from jaxsim.core._base.column import distinct_labels, listed, one_code
from jaxsim.core._base.errors import caution
from jaxsim.core._base.user_arrays import is_series


def has_labels(given: Any) -> bool:
    """Test whether an argument's values come with labels of their own.

    Args:
        given: the argument.

    Returns:
        True for a mapping, a Series, a DataFrame, or a DataArray with one labelled dimension.
    """
    if hasattr(given, "dims"):
        return len(given.dims) == 1 and given.dims[0] in given.coords
    return hasattr(given, "items")


def by_label(given: Any, where: str) -> dict[str, Any]:
    """Read an argument that gives a value for each of some labels.

    Args:
        given: a mapping, a Series, a DataArray, a DataFrame with one row or column of values, or
            None. A label that occurs twice is refused.
        where: what errors call the argument, such as "Falls(rates=)".

    Returns:
        The values by label, with the labels as text. For None, it is empty.
    """
    if given is None:
        return {}
    if not has_labels(given):
        raise InputError(where, "its values have no labels", "Give a dict of values by label")
    if hasattr(given, "dims"):
        given = given.to_series()
    if hasattr(given, "columns"):
        if given.shape[1] == 2 and all(isinstance(label, str) for label in given.iloc[:, 0]):
            given = given.set_index(given.columns[0])
        if 1 not in given.shape:
            remedy = "Give one column of values, with the labels as its index"
            raise InputError(where, f"it is a table of shape {given.shape}", remedy)
        given = given.iloc[:, 0] if given.shape[1] == 1 else given.iloc[0]
    labels = [str(label) for label in given.keys()]  # noqa: SIM118
    refuse_repeats(labels, where)
    return dict(zip(labels, given.tolist() if is_series(given) else given.values(), strict=True))


def by_code(column: Column, given: Any, where: str) -> dict[int, Any]:
    """Read an argument that gives a value for some of a column's labels.

    Args:
        column: the column. A label that it lacks is refused.
        given, where: as for `by_label`.

    Returns:
        The values, by the integer codes of their labels.
    """
    values, known = by_label(given, where), Column(column.name, labels=(*map(str, column.labels),))
    codes = [known.code_of(label) for label in values]
    refuse_repeats([known.labels[code] for code in codes], where)
    return dict(zip(codes, values.values(), strict=True))


def refuse_repeats(names: Sequence[str], where: str) -> None:
    """Raise `InputError` if a name occurs twice.

    Args:
        names: the names.
        where: what the error calls the argument.
    """
    if twice := [name for name, uses in Counter(names).items() if uses > 1]:
        raise InputError(where, f"'{twice[0]}' is given twice", "Give it once")


def ordered_labels(labels: Any, where: str) -> tuple[str, ...]:
    """Check a list of distinct labels whose order will give their codes.

    Args:
        labels: the labels. A set is warned of, since its order changes between Python sessions.
        where: what messages call the argument.

    Returns:
        The labels, as a tuple.
    """
    if isinstance(labels, Set) and not hasattr(labels, "mapping"):  # a dict's keys have an order
        cause = "a set's order changes from one session to the next, and the results with it"
        caution(where, cause, "Give a list")
    return distinct_labels(labels, where)


def text(value: Any, where: str) -> str:
    """Check that an argument is one name.

    Args:
        value: the argument. Anything but non-empty text raises `InputError`.
        where: what the error calls the argument.

    Returns:
        The name.
    """
    if not isinstance(value, str) or not value:
        raise InputError(where, f"{value!r} is not one name", "Give a name, as text")
    return str(value)


def matching(match: Mapping[str, Any] | None, where: str) -> tuple[tuple[str, Any], ...]:
    """The values wanted in each field of an event."""
    pairs = tuple((field, listed(values)) for field, values in by_label(match, where).items())
    if empty := [field for field, values in pairs if not values]:
        raise InputError(where, f"no event can match an empty '{empty[0]}'", "Give a value for it")
    return pairs


def truth(when: Any) -> Array:
    """A mask, from one that may be of 0 and 1, or of slots with 0 for nobody."""
    return jnp.asarray(when).astype(bool)


def codes_of(column: Column, given: Any) -> Any:
    """As `code_of`, also for a list of labels."""
    if isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim):
        return jnp.asarray([one_code(column, value) for value in given])
    return one_code(column, given)

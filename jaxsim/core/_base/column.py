"""The declaration of a typed column, or of any other typed property."""

from __future__ import annotations

import math
from collections.abc import Sequence, Set
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from jaxsim.core._base.argument_types import flag
from jaxsim.core._base.errors import InputError, caution, did_you_mean
from jaxsim.core._base.labels import folded, position_of

Columns = dict[str, NDArray[Any]]  # a table on the host

_INT32 = 2**31 - 1


@dataclass(frozen=True)
class Column:
    """The declaration of a column of the people table, or of another table.

    Give it to `Model(columns=)`, or return it from a component's `columns`.

    Args:
        name: its name in tables, rates and results. A name that starts with `_` is for working
            state, and is left out of results.
        dtype: `int` (32 bits), which is the default, `float` (64 bits) or `bool`.
        default: the value, or the label, of a row that is given none. Without a default, every row
            must be given a value.
        labels: the names of the categories, which an `int` column stores as the codes 0, 1, ...
            None by default.
        least: the smallest value that a starting table may hold. By default there is no limit.
        is_time: whether a `float` column holds dates. They are in days inside a step, and in the
            model's unit in inputs and results. NaN means "never". False by default.
        link: the table whose ids the column holds, such as "people" for a person's mother. An id of
            0 means "none". By default it is not a link.
        inherited: whether a newborn takes its mother's value. False by default.
        checked: whether to stop the run if a component sets a value that a starting table could not
            hold. False by default.
        since: an optional column of dates, which you also declare, that records when this column
            last changed.
        scales: the names of what each person's value multiplies, such as "state.susceptibility".
            None by default.

    >>> import jaxsim as js
    >>> bmi = js.Column("bmi", float, least=0)
    >>> region = js.Column("region", labels=["north", "south"], default="north", inherited=True)
    >>> region.code_of("south")
    1
    """

    name: str
    dtype: type = int
    _: KW_ONLY
    default: float | str | None = None
    labels: tuple[str, ...] = ()
    least: float = -math.inf
    is_time: bool = False
    link: str | None = None
    inherited: bool = False
    checked: bool = False
    since: str | None = None
    scales: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        where = f"column '{self.name}'"
        if not isinstance(self.name, str) or not self.name:
            raise InputError("Column(name=)", f"{self.name!r} is not a name", "Give text")
        if not any(self.dtype is kind for kind in (int, float, bool)):
            remedy = "Use int, float or bool; for text, give its `labels`"
            raise InputError(where, f"its dtype {self.dtype!r} is not a column type", remedy)
        for name in ("is_time", "inherited", "checked"):
            flag(getattr(self, name), f"{where}, {name}")
        has_default = self.default is not None and not isinstance(self.default, str)
        if not _is_number(self.least) or (has_default and not _is_number(self.default)):
            cause = "its `default` or `least` is not one number"
            raise InputError(where, cause, "Give each person's own value in the table of people")
        object.__setattr__(self, "labels", _labels(self.labels, where))
        object.__setattr__(self, "scales", listed(self.scales))
        if isinstance(self.default, str):
            object.__setattr__(self, "default", self.code_of(self.default))
        elif self.default is not None and math.isnan(self.default):
            # One NaN object, so that equal declarations compare equal.
            object.__setattr__(self, "default", math.nan)
        self._check(where)

    def _check(self, where: str) -> None:
        """Refuse what its type could not hold."""
        if self.dtype is float and (self.labels or self.link):
            raise InputError(where, "`labels` and a `link` are for whole numbers", "Use dtype=int")
        if self.dtype is not float and self.is_time:
            raise InputError(where, "with `is_time` it holds dates", "Give it the dtype float")
        if self.dtype is not float and self.default is not None:
            default = float(self.default)
            if not (default.is_integer() and abs(default) <= _INT32):
                cause = f"its `default` of {self.default:g} does not fit a whole number"
                raise InputError(where, cause, f"Write Column('{self.name}', float, ...)")
            if self.labels and default >= len(self.labels):
                cause = f"its `default` of {self.default:g} is not the code of a label"
                raise InputError(where, cause, f"Use {', '.join(map(str, self.labels))}")
        if self.least > 0 and (self.labels or self.dtype is bool):
            caution(where, "`least` has no effect on labels or bool", "Leave it out")

    def __eq__(self, other: object) -> bool:
        # As dicts, in which that NaN equals itself. From Python 3.13 a dataclass's own does not.
        return type(other) is type(self) and vars(other) == vars(self)

    def code_of(self, value: object) -> Any:
        """Convert a label to the integer code that the column stores.

        Args:
            value: a label, or a value that is not text. An unknown label raises `InputError`.

        Returns:
            The label's code. A value that is not text is returned unchanged.
        """
        if not isinstance(value, str):
            return value
        code = position_of(value, self.labels)
        if code is None:
            otherwise = (
                f"Use {', '.join(map(str, self.labels))}" if self.labels else "Give a number"
            )
            remedy = did_you_mean(value, map(str, self.labels), otherwise)
            raise InputError(f"'{self.name}'", f"it has no value {value!r}", remedy)
        return code

    def check_case(self, labels: Sequence[Any], where: str) -> None:
        """Refuse a table that has only one of several labels that differ just in letter case.

        A table's labels are put in lower case unless case tells them apart. So a lone "aa" could
        have been any of a column's "AA", "Aa" and "aa".

        Args:
            labels: the table's labels for this column.
            where: what error messages call the argument.
        """
        for label in labels:
            alike = [known for known in self.labels if folded(known) == folded(label)]
            if len(alike) > 1 and [*map(folded, labels)].count(folded(label)) == 1:
                cause = f"it has only one of {', '.join(alike)}, which differ just in letter case"
                raise InputError(where, cause, "Add rows for the others, if only of 0")

    def misfits(self, values: ArrayLike | str) -> Array:
        """Find the values that the column does not allow, inside a step or outside one.

        Args:
            values: numbers or codes, as a NumPy or JAX array.

        Returns:
            An array of the same shape, True where a value is not allowed.
        """
        xp = jnp if isinstance(values, Array) else np
        values = xp.asarray(values)
        if self.dtype is float:
            may_lack = self.default is math.nan
            return ~((xp.isfinite(values) & (values >= self.least)) | (xp.isnan(values) & may_lack))
        top = 1 if self.dtype is bool else len(self.labels) - 1
        low, high = (0, top) if top >= 0 else (max(self.least, -_INT32), _INT32)
        return ~((values >= low) & (values <= high) & (values == xp.floor(values)))

    def allowed(self) -> str:
        """Describe the values that the column allows, for an error message.

        Returns:
            A phrase such as "one of male, female" or "a finite number of at least 0".
        """
        if self.labels or self.dtype is bool:
            return f"one of {', '.join(map(str, self.labels or ('false', 'true')))}"
        least = f" of at least {self.least:g}" if math.isfinite(self.least) else ""
        return f"a {'finite' if self.dtype is float else 'whole'} number{least}"

    def cast(self, values: ArrayLike | str | None, shape: tuple[int, ...]) -> Array:
        """Convert values to the type that reading the column gives.

        Args:
            values: numbers, codes or one label.
            shape: the shape to broadcast them to.

        Returns:
            A JAX array of that shape.
        """
        real = np.float32 if isinstance(self, DenseColumn) else np.float64
        kind = real if self.dtype is float else np.int32
        array = jnp.broadcast_to(jnp.asarray(self.code_of(values)).astype(kind), shape)
        return array != 0 if self.dtype is bool else array

    def recorded_as(self, name: str) -> Column:
        """Declare another column in which to record this one's values, as in a log of events.

        Args:
            name: the other column's name.

        Returns:
            A `Column` with the same `dtype`, `labels`, `is_time` and `link`, and no other options.
        """
        return Column(name, self.dtype, labels=self.labels, is_time=self.is_time, link=self.link)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real | np.bool_) or getattr(value, "ndim", None) == 0


def _labels(given: Any, where: str) -> tuple[str, ...]:
    if isinstance(given, str | Set) or not np.iterable(given):
        raise InputError(where, f"its `labels` are {given!r}", "Give a list of them, in order")
    labels = given if isinstance(given, tuple) else tuple(given)  # a subclass has its meaning
    if len({str(label).strip() for label in labels}) < len(labels):
        raise InputError(where, "one of its `labels` is given twice", "List each once")
    return labels


class DenseColumn(Column):
    """A column of working state that every step reads for everyone.

    It is stored as a separate array of 32-bit values, and its unused rows hold its default too.

    Args:
        name, dtype, default, labels, least, is_time, link, inherited, checked, since, scales: as
            for `Column`.
    """


class ScannedColumn(Column):
    """A column that is often read whole, and so is stored apart in a table that is kept by row."""


class PlannedColumn(Column):
    """A column of dates that are drawn in advance, and so may be after the start in a starting
    table.

    Args:
        name, dtype, default, labels, least, is_time, link, inherited, checked, since, scales: as
            for `Column`.
    """


class Bounds(tuple[Any, ...]):
    """Numbers that label an axis, of which a step needs only how many there are."""

    __slots__ = ()


def time_column(name: str, *, required: bool = False) -> Column:
    """Declare a column of dates.

    Args:
        name: the column's name.
        required: whether every row must be given a date. By default a row without one has NaN,
            which means "never".

    Returns:
        A `Column` of floats with `is_time`.
    """
    return Column(name, float, default=None if required else math.nan, is_time=True)


def listed(values: Any) -> tuple[Any, ...]:
    """Treat one value and several values alike.

    Args:
        values: one value or an iterable of them. A string counts as one value.

    Returns:
        A tuple of the values.
    """
    return tuple(values) if np.iterable(values) and not isinstance(values, str) else (values,)


def distinct_labels(labels: Any, where: str) -> tuple[str, ...]:
    """Check that labels are not empty and stay distinct when letter case is ignored.

    A table's cells can then be matched with them in any letter case.

    Args:
        labels: one label or several.
        where: what error messages call the argument.

    Returns:
        The labels as text, without spaces at either end.
    """
    names = tuple(str(label).strip() for label in listed(labels))
    if not names or "" in names or len({name.lower() for name in names}) < len(names):
        cause = "its names are missing, or repeat apart from letter case"
        raise InputError(where, cause, "Give each a name of its own")
    return names


def one_code(column: Column, value: Any) -> Any:
    """As `code_of`, with a warning if a number is the code of one label and spells another."""
    labels = [str(label) for label in column.labels]
    is_number = isinstance(value, int | np.integer) and str(value) in labels
    if is_number and labels.index(str(value)) != value:
        cause = f"{value} is read as a code, counted from 0, and not as the label '{value}'"
        caution(f"'{column.name}'", cause, "Write labels as text")
    return column.code_of(value)


# Declared alike by every field that uses it.
SEX = Column("sex", labels=("male", "female"))

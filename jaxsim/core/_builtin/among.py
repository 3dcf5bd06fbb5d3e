"""`among`: a choice of people by their columns and their age."""

from __future__ import annotations

import functools
import math
import operator
import re
from collections.abc import Callable, Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core._base.age_bands import band_of
from jaxsim.core._base.column import Column, listed, one_code
from jaxsim.core._base.errors import InputError
from jaxsim.core._base.labels import position_of
from jaxsim.core._base.pytree import Node
from jaxsim.core._base.units import YEAR, number
from jaxsim.core._builtin.ages import age_edges, ages_reached, comparison
from jaxsim.core._model.bands import band_column
from jaxsim.core._model.model import Model
from jaxsim.core._tables.table import Rows

Among = Mapping[str, Any] | None

MOST_ITEMS = 10_000  # in the list for one column
_ORDERINGS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}
_FORMS = "Give a label, a number, a list of them, True or such as '>= 140'"
_HAS_UNIT = re.compile(r"\d ?[ymwd]", re.I)
_CLOSED_RANGE = re.compile(r"\s*[\d.]+\s*(?:[-_\u2010-\u2015]+|to)\s*([\d.]+)\s*")


@dataclass(frozen=True)
class ColumnTest:
    """One column's test in a `Selection`.

    A value passes if it is in any of `values` or `ranges`, and is not in `unwanted`.

    Args:
        name: the column's name.
        truth: if given, the whole test: True passes any value but 0, and False passes only 0.
        values: the labels or numbers that pass. None by default.
        unwanted: the values that do not pass. None by default.
        ranges: for each range, the signs of its one or two limits, such as (">=", "<"). The limits
            themselves are in the selection's `limits`. None by default.
        written: the items as the user gave them, kept until it is known whether they are labels of
            the column. None by default.
    """

    name: str
    truth: bool | None = None
    values: tuple[Any, ...] = ()
    unwanted: tuple[Any, ...] = ()
    ranges: tuple[tuple[str, ...], ...] = ()
    written: tuple[Any, ...] = ()

    @property
    def signs(self) -> list[str]:
        """One for each of its limits."""
        return [sign for signs in self.ranges for sign in signs]


class Selection(Node):
    """The people who pass every test in an `among` argument.

    A component makes one in its constructor. Once the model is known, it calls `bound` and keeps
    the copy that this returns.

    Args:
        among: a test for each column: a label, a number, True, False, a comparison such as ">=
            140", a range, or a list of them. "age" is in completed years. None selects everyone.
        where: what error messages call the component.
        kept: follow people's ages in a column that changes exactly on the birthday, as risks and
            running counts need. By default `passes` works ages out from the date that it is given.

    Attributes:
        limits: for each column, the limits of its comparisons.
        ages: [edges] the ages in years at which people begin to pass, cease to, begin again and so
            on; or None if age is not tested.

    >>> from jaxsim.kit.people import Selection
    >>> Selection({"age": ">= 65", "sex": "female"}, "Screening").reads
    ('sex', 'birth')
    """

    keeps_arguments = False
    static = ("where", "tests", "_band")

    def __init__(self, among: Among, where: str, *, kept: bool = False) -> None:
        if not isinstance(among, Mapping | None):
            remedy = "Write {'column': values}, as in {'state': 'I', 'age': '>= 65'}"
            raise InputError(self._place(where), "it is not a mapping", remedy)
        self.where, self._band = where, None
        self.limits: dict[str, list[Any]] = {}
        self.ages: Any = None
        given = dict(among or {})
        if "age" in given:
            ages = np.array(age_edges(self._items("age", given.pop("age")), self._at("age")))
            self.ages = None if ages.tolist() == [0] else ages
        if kept and self.ages is not None:
            self._band = band_column("age", (self.ages[self.ages > 0] * YEAR).tolist())
        self.tests = tuple(self._parsed(name, test) for name, test in given.items())

    def _place(self, where: str) -> str:
        return f"{where}, among"

    def _at(self, name: str) -> str:
        return f"{self._place(self.where)}, '{name}'"

    def _items(self, name: str, given: Any) -> Sequence[Any]:
        if isinstance(given, Sized) and np.iterable(given) and len(given) > MOST_ITEMS:
            raise InputError(self._at(name), f"it has over {MOST_ITEMS:,} items", "Give a range")
        items = (
            () if isinstance(given, Mapping) else [given] if comparison(given) else listed(given)
        )
        if not items:
            raise InputError(self._at(name), f"{given!r:.60} is no test", _FORMS)
        return [item.item() if isinstance(item, np.bool_ | np.str_) else item for item in items]

    def _limit(self, given: Any, where: str) -> Any:
        """A limit as it is kept. A field whose limits can be tables overrides it."""
        return np.float64(number(given, where))

    def _parsed(self, name: str, given: Any) -> ColumnTest:
        """As it reads for a column of numbers."""
        if given is None or isinstance(given, bool | np.bool_):
            return ColumnTest(name, None if given is None else bool(given))
        lists: list[list[Any]] = [[], [], [], [], []]
        values, unwanted, ranges, limits, written = lists
        for item in self._items(name, given):
            sign, value = comparison(item) or ("==", item)
            value = _as_number(value)
            if sign in _ORDERINGS and not isinstance(value, str):
                ranges.append((sign,))
                limits.append(value)
            elif sign == "==" and (bounds := _range_of(value)):
                ranges.append(tuple(bounds))
                limits += bounds.values()
            elif isinstance(value, str | Real):
                (unwanted if sign == "!=" else values).append(item if sign in _ORDERINGS else value)
            else:
                raise InputError(self._at(name), f"{given!r:.60} is no test", _FORMS)
            if sign in _ORDERINGS and not isinstance(item, str):
                item = f"{sign} a limit"
            written.append(item if np.isscalar(item) else f"{sign} {value}")
        if limits:
            self.limits[name] = [self._limit(limit, self._at(name)) for limit in limits]
        return ColumnTest(name, None, *map(tuple, (values, unwanted, ranges, written)))

    @property
    def is_everyone(self) -> bool:
        """Whether it tests nothing."""
        return not self.tests and self.ages is None

    @property
    def reads(self) -> Sequence[str]:
        """The people columns that it depends on."""
        age = () if self.ages is None else (self._band or "birth",)
        return (*(test.name for test in self.tests), *age)

    def bound(self, model: Model) -> Self:
        """Check every test against the model's columns.

        Args:
            model: the model that declares the columns.

        Returns:
            A copy that is ready to use in a step.
        """
        return self.on_columns([model.column(test.name, self.where) for test in self.tests])

    def on_columns(self, columns: Sequence[Column]) -> Self:
        """Check the tests of some columns, as `bound` does for all of them.

        Args:
            columns: the declarations of those columns.

        Returns:
            A copy in which the tests of other columns are unchanged.
        """
        known = {column.name: column for column in columns}
        tests = tuple(self._fitted(t, known[t.name]) if t.name in known else t for t in self.tests)
        limits = {test.name: self.limits[test.name] for test in tests if test.ranges}
        return self.replace(tests=tests, limits=limits)

    def _fitted(self, test: ColumnTest, column: Column) -> ColumnTest:
        where = self._at(test.name)
        if column.is_time or (column.link and test.truth is None):
            remedy = "Test a column of labels or amounts. A link can be tested with True or False"
            raise InputError(where, "it holds dates or links", remedy)
        if column.labels and test.truth is None:
            return _on_labels(test, column, where)
        for value in (*test.values, *test.unwanted):
            if isinstance(value, str):
                raise InputError(where, f"it has no value {value!r}", "Give a number, or '>= 140'")
            if value != value or column.misfits(float(value)):
                cause = f"'{test.name}' will never be {value}"
                raise InputError(where, cause, f"Give {column.allowed()}")
        for text in (item for item in test.written if isinstance(item, str)):
            if column.dtype is float and _CLOSED_RANGE.fullmatch(text):
                cause = f"it holds real numbers, so it is unclear where {text!r} ends"
                raise InputError(where, cause, "Write such as '18.5 to <25' or '[18.5, 25)'")
        return replace(test, written=())

    def codes(self, column: Column) -> set[int]:
        """Find which of a column's labels pass. The selection must be bound.

        Args:
            column: a column with labels.

        Returns:
            The codes of the labels that pass, which is all of them if the column is not tested.
        """
        codes = set(range(len(column.labels)))
        for test in (test for test in self.tests if test.name == column.name):
            if test.truth is not None:
                return codes - {0} if test.truth else {0}
            return {column.labels.index(label) for label in test.values}
        return codes

    def results(self, people: Any, limit_of: Callable[[Any], Any] = lambda x: x) -> list[Any]:
        """Apply each column's test separately. Age is not tested.

        Args:
            people: rows of people, or any object that has `[name]` and `column(name)`.
            limit_of: turns a stored limit into the array to compare with. By default a limit is
                used as it is.

        Returns:
            For each test, a boolean array [people] of who passes it.
        """
        return [self._result(test, people, limit_of) for test in self.tests]

    def _result(self, test: ColumnTest, people: Any, limit_of: Callable[[Any], Any]) -> Any:
        value, column = people[test.name], people.column(test.name)
        if test.truth is not None:
            passes = (value != 0) == test.truth
            return passes & (value == value) if column.dtype is float else passes
        limits = map(limit_of, self.limits.get(test.name, ()))

        def compared(sign: str) -> Any:
            limit = next(limits)
            # If either has 32 bits the other is rounded alike, so that 0.1 is ">= 0.1".
            kind = np.float32 if np.float32 in (value.dtype, limit.dtype) else np.float64
            return _ORDERINGS[sign](value.astype(kind), limit.astype(kind))

        ways = [value == column.code_of(each) for each in test.values]
        ways += [functools.reduce(operator.and_, map(compared, signs)) for signs in test.ranges]
        passes = functools.reduce(operator.or_, ways or [value == value])  # NaN passes nothing
        for each in test.unwanted:
            passes &= value != each
        return passes

    def passes(self, people: Rows, now: Any = math.inf) -> Array:
        """Find who passes every test, whether they are alive or dead.

        Args:
            people: rows of people.
            now: the date in days at which to take ages. It is optional only if age is `kept` or is
                not tested. The dead are as old as they were at death.

        Returns:
            [people] whether each person passes.
        """
        passes = people.index > 0
        for result in self.results(people):
            passes &= result
        if self.ages is None:
            return passes
        reached = ages_reached(people, self.ages * YEAR, self._band, now)
        if self._band is not None and self._band in people:  # which does not count an edge at 0
            reached += (self.ages[0] == 0).astype(jnp.int32)
        return passes & (reached % 2 == 1)


def _as_number(value: Any) -> Any:
    """A text that spells a number, as that number. Anything else stays as it is."""
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, str) or "_" in value:
        return value
    try:
        real = float(value)
    except ValueError:
        return {"true": True, "false": False}.get(value.lower(), value)
    return value if not math.isfinite(real) else int(real) if real.is_integer() else real


def _range_of(value: Any) -> dict[str, float] | None:
    """By sign, the limits of such as "1-3", "3+" or "18.5 to <25"."""
    if isinstance(value, str) and _HAS_UNIT.search(value):
        return None
    if (band := band_of(value)) is None:
        return None
    if isinstance(value, str) and (closed := _CLOSED_RANGE.fullmatch(value)):
        return {">=": band[0], "<=": float(closed[1])}
    return {">=": band[0]} | ({"<": band[1]} if band[1] < math.inf else {})


def _on_labels(test: ColumnTest, column: Column, where: str) -> ColumnTest:
    """As the labels that pass. A text that is a label means that label, whatever it looks like."""
    wanted: list[int] = []
    unwanted: list[int] = []
    for item in test.written or test.values:
        is_label = not isinstance(item, str) or position_of(item, column.labels) is not None
        sign, label = (None if is_label else comparison(item)) or ("==", item)
        if sign in _ORDERINGS:
            remedy = f"Use {', '.join(map(str, column.labels))}"
            raise InputError(where, f"'{column.name}' holds labels", remedy)
        try:
            code = one_code(column, label)
        except InputError as error:
            raise InputError(where, error.cause, error.remedy) from None
        if code not in range(len(column.labels)):
            raise InputError(where, f"it has no value {label!r}", f"Give {column.allowed()}")
        (unwanted if sign == "!=" else wanted).append(int(code))
    codes = sorted(set(wanted or range(len(column.labels))) - set(unwanted))
    if not codes:
        raise InputError(where, "it leaves out every label", "Let one or more pass")
    return ColumnTest(test.name, values=tuple(column.labels[code] for code in codes))

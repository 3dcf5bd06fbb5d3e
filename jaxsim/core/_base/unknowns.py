"""Uncertain numbers among a constructor's arguments: finding them, and putting values for them."""

from __future__ import annotations

import dataclasses
import operator
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from jaxsim.core._base.units import Duration, number

if TYPE_CHECKING:
    from jaxsim.core._uncertainty.families import Density
    from jaxsim.core._uncertainty.uncertain import Uncertain

_PLAIN = frozenset([float, int, bool, str, type(None), Duration])


def _built(kind: type, arguments: Mapping[str, Any]) -> Any:
    made: Any = object.__new__(kind)  # since its own `__new__` would put it off again
    made.__init__(**arguments)
    return made


_OPERATIONS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "[]": operator.getitem,
    "()": _built,
}


class Use(NamedTuple):
    """An uncertain number that something was made from.

    Attributes:
        by_seed: a component took it whole, and draws it from the run's seed.
    """

    number: Uncertain
    by_seed: bool = False


class NotYetDrawn:
    """An `Uncertain`, or arithmetic on some. A constructor is handed a value in its place."""

    __slots__ = ()
    __array_ufunc__: ClassVar[None] = None  # so that NumPy's numbers leave the arithmetic to it
    __pandas_priority__: ClassVar[int] = 5000  # and so that a DataFrame does
    __iter__: ClassVar[None] = None  # or Python would go through it by `__getitem__`

    def __add__(self, other: Operand) -> Formula:
        return formula("+", self, other)

    def __radd__(self, other: Operand) -> Formula:
        return formula("+", other, self)

    def __sub__(self, other: Operand) -> Formula:
        return formula("-", self, other)

    def __rsub__(self, other: Operand) -> Formula:
        return formula("-", other, self)

    def __mul__(self, other: Operand) -> Formula:
        return formula("*", self, other)

    def __rmul__(self, other: Operand) -> Formula:
        return formula("*", other, self)

    def __truediv__(self, other: Operand) -> Formula:
        return formula("/", self, other)

    def __rtruediv__(self, other: Operand) -> Formula:
        return formula("/", other, self)

    def __neg__(self) -> Formula:
        return formula("*", -1, self)

    def __getitem__(self, label: str | int) -> Formula:
        return formula("[]", self, label)

    def _times_unit(self, unit: Duration) -> Formula:
        number(central(self), "a count of days, weeks, months or years")
        return Formula("*", self, unit)


Operand = object  # a number, an array, a duration, or another that is not yet drawn


@dataclasses.dataclass(frozen=True, eq=False)
class Formula(NotYetDrawn):
    """Arithmetic that is done anew for each draw, such as `1 - share` or `days(length)`; or the
    making of a `Rate`, which keeps no arguments of its own."""

    operation: str
    left: Any
    right: Any

    def __repr__(self) -> str:
        if self.operation == "()":
            words = (repr(v) if k == "values" else f"{k}={v!r:.60}" for k, v in self.right.items())
            return f"{self.left.__name__}({', '.join(words)})"
        if self.operation == "[]":
            return f"{self.left!r}[{self.right!r}]"
        return f"({self.left!r} {self.operation} {self.right!r})"

    def density(self) -> Density | None:
        """For use as a prior, in days, if it is such as `weeks(Uncertain(...))`."""
        is_length = self.operation == "*" and isinstance(self.right, Duration)
        is_plain = isinstance(self.left, NotYetDrawn) and not isinstance(self.left, Formula)
        return self.left.density(self.right.days) if is_length and is_plain else None

    def of(self, left: Any, right: Any) -> Any:
        """Its value, given these for its two sides."""
        if isinstance(left, Duration) != isinstance(right, Duration):  # which cannot be traced
            left, right = (x if isinstance(x, Duration | Real) else float(x) for x in (left, right))
        operation = _OPERATIONS[self.operation]
        if self.is_arithmetic and any(map(_has_no_arithmetic, (left, right))):
            return uses_in(self)[0].number._cell_by_cell(operation, left, right)
        return operation(left, right)

    @property
    def is_arithmetic(self) -> bool:
        """Whether its value is another number than that which is drawn, and not only in a unit."""
        return self.operation in ("+", "-", "*", "/") and not isinstance(self.right, Duration)


def _has_no_arithmetic(value: Any) -> bool:
    """Of a table whose own would reach its labels, as a DataFrame's does, or would repeat it."""
    is_made = hasattr(value, "_made") or hasattr(value, "cell_values")
    return is_made or isinstance(value, Mapping | list | tuple) or hasattr(value, "columns")


def formula(operation: str, left: Any, right: Any) -> Formula:
    made = Formula(operation, left, right)
    central(made)  # so that a slip raises at the user's own line
    return made


def members_of(value: Any) -> Mapping[Any, Any]:
    """The items of a list, tuple or dict, or the fields of a dataclass."""
    if isinstance(value, dict):
        return value
    if isinstance(value, list | tuple):
        return dict(enumerate(value))
    if hasattr(type(value), "__dataclass_fields__") and not hasattr(value, "_made"):
        return {f.name: getattr(value, f.name, None) for f in dataclasses.fields(value) if f.init}
    return {}


def with_members(value: Any, members: Mapping[Any, Any]) -> Any:
    """The reverse of `members_of`."""
    if isinstance(value, Formula):
        return value.of(members["left"], members["right"])
    if isinstance(value, dict):
        return dict(members)
    if hasattr(value, "_fields"):
        return type(value)(*members.values())
    if isinstance(value, list | tuple):
        return type(value)(members.values())
    return dataclasses.replace(value, **members)


def uses_in(value: Any) -> list[Use]:
    """The uncertain numbers in a value, at any depth. One may be listed more than once."""
    if type(value) in _PLAIN:
        return []
    if isinstance(value, NotYetDrawn) and not isinstance(value, Formula):
        return [Use(value)]  # type: ignore[arg-type]
    items = value if isinstance(value, list | tuple) else members_of(value).values()
    inner = [use for item in items if type(item) not in _PLAIN for use in uses_in(item)]
    return inner or list(getattr(value, "_uses", ()) if hasattr(type(value), "_uses") else ())


def distinct_uses(uses: Iterable[Use]) -> tuple[Use, ...]:
    return tuple({(id(use.number), use.by_seed): use for use in uses}.values())


def central(value: Any) -> Any:
    """With the central value in place of each uncertain number. An object that was made from some
    is left as it is, since it holds their central values already."""
    if isinstance(value, NotYetDrawn) and not isinstance(value, Formula):
        return value.central  # type: ignore[attr-defined]
    old = members_of(value)
    new = {key: item if type(item) in _PLAIN else central(item) for key, item in old.items()}
    is_same = all(new[key] is item for key, item in old.items())
    return value if is_same and not isinstance(value, Formula) else with_members(value, new)

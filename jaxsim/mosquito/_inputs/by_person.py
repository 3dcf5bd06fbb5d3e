"""Parameters that, among `Individuals`, may be tables by age or by people's columns."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from jax import Array

from jaxsim.core import Context, Lookup, Rate, Rows
from jaxsim.kit import Node
from jaxsim.kit.arrays import take
from jaxsim.kit.tables import cells_from, hazard_or_table, is_table, looked_up, number_or_table
from jaxsim.mosquito._inputs.varying import chance

_OF_COUNTS = {"patch", "habitat", "stratum", "day", "from_day", "date", "year", "day_of_year"}


def _varies_by_person(given: Any, where: str) -> bool:
    if not is_table(given):
        return False
    if isinstance(given, Mapping):
        axes = [axis for key in given for axis in str(key).split(",")] if len(given) == 1 else []
    else:
        axes = list(getattr(given, "dims", None) or cells_from(given, where).labels)
    return bool({str(axis).strip().lower() for axis in axes} - _OF_COUNTS)


class ByPerson(Node):
    """The tables by person among a component's arguments. Each multiplies a parameter by stratum,
    which is 1 in its place."""

    keeps_arguments = False

    def __init__(self) -> None:
        self.tables: dict[str, Lookup] = {}

    def chance(self, name: str, given: Any, where: str) -> Any:
        """Take a chance if it is by person. It returns what the strata are to have."""
        if not _varies_by_person(given, where):
            return given
        return self._kept(name, number_or_table(given, where, 1))

    def rate(self, name: str, given: Any, where: str) -> Any:
        """As `chance`, for a rate."""
        if not _varies_by_person(given, where):
            return given
        return Rate(self._kept(name, hazard_or_table(given, where)), per="day")

    def _kept(self, name: str, value: float | Lookup) -> float:
        if isinstance(value, Lookup):
            self.tables[name] = value
        return 1.0 if isinstance(value, Lookup) else value

    @property
    def reads(self) -> list[str]:
        return [name for table in self.tables.values() for name in table.reads]

    def times(self, value: Any, name: str, ctx: Context, people: Rows) -> Any:
        """A value, times each person's own today; NaN for anyone whom the table lacks."""
        return value * self.tables[name].of(people, ctx.time) if name in self.tables else value

    def checked(self, ctx: Context, people: Rows, *names: str, needed: Any = True) -> Context:
        """The context, with a fault if one of these tables lacks someone."""
        for name in (name for name in names if name in self.tables):
            ctx, _ = looked_up(ctx, self.tables[name], people, ctx.time, needed=needed)
        return ctx


class PersonalChance(Node):
    """A chance that is a number, or a table by stratum, the calendar, age or people's columns."""

    keeps_arguments = False

    def __init__(self, given: Any, where: str) -> None:
        self._personal = ByPerson()
        self.by_stratum = chance(self._personal.chance("own", given, where), where, "stratum")

    @property
    def reads(self) -> list[str]:
        return self._personal.reads

    @property
    def is_one_number(self) -> bool:
        return not self._personal.tables and self.by_stratum._values.size == 1

    def of(
        self, ctx: Context, people: Rows, stratum: Array, needed: Any = True
    ) -> tuple[Context, Array]:
        """Each person's today. The run stops if a table lacks one that is `needed`."""
        ctx = self._personal.checked(ctx, people, "own", needed=needed)
        return ctx, self.unchecked(ctx, people, stratum)

    def unchecked(self, ctx: Context, people: Rows, stratum: Array) -> Array:
        """As `of`, with NaN for anyone whom a table lacks."""
        shared = take(self.by_stratum.today(ctx), stratum)
        return self._personal.times(shared, "own", ctx, people)

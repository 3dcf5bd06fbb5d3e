"""The chances of moving between states in a cycle."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import Column, Context, InputError, Lookup, Probability, Rate
from jaxsim.economics._states.entries import REST, ROUNDING, Entries
from jaxsim.kit import Node
from jaxsim.kit.arrays import take
from jaxsim.kit.inputs import is_traced, listed
from jaxsim.kit.tables import hazard_or_table, number_or_table

CHANCE, PROBABILITY, RATE = range(3)


class TransitionMatrix(Node):
    """The chances of leaving each state. Whoever takes none of them stays.

    Attributes:
        fatal: the codes of the states that are death.
    """

    keeps_arguments = False
    static = ("fatal", "_places", "_has_rates", "_given_survival")

    def __init__(
        self,
        entries: Entries,
        column: Column,
        fatal: Sequence[str],
        cycle: float,
        given_survival: bool,
        where: str,
    ) -> None:
        self.fatal = tuple(sorted({column.code_of(str(state)) for state in listed(fatal)}))
        self._cycle, self._given_survival = cycle, given_survival
        self.tables: list[Lookup] = []
        size, places, staying = len(column.labels), [], {}
        # [chances and then hazards in a cycle, from, to], of those that are the same for everyone.
        cells: list[Any] = [0.0] * (2 * size * size)
        self._has_rates = any(isinstance(given, Rate) for given in entries.values())
        for (source, target), given in entries.items():
            old, new = column.code_of(source), column.code_of(target)
            at = f"{where}, '{source}' to '{target}'"
            if isinstance(given, str) and given == REST:
                if old != new:
                    remedy = "Give the chance of each way out. Whoever is left stays"
                    raise InputError(at, "only the chance of staying can be the rest", remedy)
                continue
            kind, value = _read(given, at)
            if old == new:
                staying[old] = value if kind == CHANCE else None
            elif old in self.fatal and not (isinstance(value, float) and value == 0):
                raise InputError(at, f"'{source}' is death", "Drop that, or give other `fatal`")
            elif isinstance(value, Lookup):
                self.tables.append(value)
                places.append((old, new, kind))
            else:
                cells[(kind == RATE) * size**2 + old * size + new] = self._in_a_cycle(kind, value)
        xp: Any = jnp if any(map(is_traced, cells)) else np
        self._constant, self._places = xp.array(cells).reshape(2, size, size), tuple(places)
        if xp is np:
            self._check_rows(staying, column.labels, where)
        if given_survival and not self.fatal:
            raise InputError(where, "`given_survival` needs a state that is death", "Give `fatal`")

    def _in_a_cycle(self, kind: int, value: Any) -> Any:
        """A chance or, for a `RATE`, a hazard."""
        if kind == CHANCE:
            return value
        xp: Any = jnp if isinstance(value, Array) else np
        return value * self._cycle if kind == RATE else -xp.expm1(-value * self._cycle)

    def _check_rows(self, staying: dict[int, Any], states: Sequence[str], where: str) -> None:
        chances, hazards = self._constant
        for old, state in enumerate(states):
            leaving = (
                chances[old].sum() - self._given_survival * chances[old, list(self.fatal)].sum()
            )
            at, total = f"{where}, from '{state}'", leaving
            if old in staying:
                varies = hazards[old].any() or any(place[0] == old for place in self._places)
                if varies or not isinstance(staying[old], float):
                    cause = "the chance of staying is given, in a row that is not all numbers"
                    raise InputError(at, cause, "Leave it out, as it is what the others leave")
                total += staying[old]
                if self._given_survival and old in self.fatal:
                    continue
            if total > 1 + ROUNDING or (old in staying and total < 1 - ROUNDING):
                remedy = "Make that 1, or less with the chance of staying left out"
                raise InputError(at, f"the chances add up to {total:.7g}", remedy)

    def checked(self, ctx: Context, leaving: Array, needed: Array, *who: Array) -> Context:
        """Stop the run where a summed chance of leaving is `needed` and cannot be used."""
        lacking = "a table of the transitions has no value at this age, duration or date"
        ctx = ctx.fail(needed & jnp.isnan(leaving), f"{lacking}. Add rows, if only of 0", *who)
        too_many = "the chances of leaving a state add up to more than 1"
        remedy = "Correct the transitions, or see `given_survival`"
        return ctx.fail(needed & (leaving > 1 + ROUNDING), f"{too_many}. {remedy}", *who)

    @property
    def reads(self) -> list[str]:
        return [name for table in self.tables for name in table.reads]

    @property
    def clocks(self) -> set[str]:
        """The axes of time that its tables have."""
        return {clock for table in self.tables for clock in table._clocks}

    def chances(self, rows: Any, state: Array, time: Any, since: Any) -> list[Array]:
        """[states][rows] the chance of moving to each, in the cycle that begins at `time`."""
        size = self._constant.shape[1]
        own = [[take(part[:, new], state) for new in range(size)] for part in self._constant]
        for table, (old, new, kind) in zip(self.tables, self._places, strict=True):
            value = self._in_a_cycle(kind, table.of(rows, time, since))
            own[kind == RATE][new] = jnp.where(state == old, value, own[kind == RATE][new])
        chances, hazards = own
        living = [new for new in range(size) if new not in self.fatal]
        groups = [self.fatal, living] if self._given_survival else [range(size)]
        for group in groups if self._has_rates else ():  # whose rates compete
            total: Any = sum(hazards[new] for new in group)
            safe = jnp.where(total == 0, 1, total)
            each = jnp.where(total == 0, 1, -jnp.expm1(-safe) / safe)
            for new in group:
                chances[new] += hazards[new] * each
        if self._given_survival:
            survives = 1 - sum(chances[new] for new in self.fatal)
            for new in living:
                chances[new] *= survives
        return chances


def _read(given: Any, where: str) -> tuple[int, Any]:
    """Its kind, and a chance or a hazard per day."""
    if isinstance(given, Rate | Probability):
        # Or those past a life table's last age would live for ever.
        hazard = hazard_or_table(given, where, lapses=False)
        return RATE if isinstance(given, Rate) else PROBABILITY, hazard
    return CHANCE, given if is_traced(given) else number_or_table(given, where, 1)

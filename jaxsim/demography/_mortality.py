"""Deaths."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from jax import Array

from jaxsim.core import Column, Context, Draws, Due, InputError, Output, Risk, Rows, schedule
from jaxsim.demography._net_rates import net
from jaxsim.demography._shared.columns import Demographic, Priority, traits
from jaxsim.demography._shared.plausibility import checked
from jaxsim.kit import Needs
from jaxsim.kit.inputs import listed
from jaxsim.kit.rates import AGE, Grid, Rates
from jaxsim.kit.tables import AnyRate
from jaxsim.kit.time import YEAR


class Mortality(Demographic):
    """People die at the given rates.

    Args:
        rates: a `Rate` or `Probability` by age, the calendar and any people columns, or a hazard by
            age such as `Gompertz`.
        net_of: deaths per head from causes that `rates` include and other components bring about: a
            table by age, or a list of them. They are taken off, so that none counts twice. By
            default there are none.
        name: the cause of death, which tells competing ones apart. With the default, "death", the
            output is `deaths`, and otherwise `<name>_deaths`.

    >>> import jaxsim as js
    >>> deaths = Mortality(js.Rate([0.02, 0.001, 0.05], per="year", age=[0, 1, 65]))
    """

    independent = True

    def __init__(
        self,
        rates: Rates,
        *,
        net_of: AnyRate | Sequence[AnyRate] = (),
        name: str = "death",
    ) -> None:
        where = "Mortality(rates=)"
        if not isinstance(name, str) or not name:
            raise InputError("Mortality(name=)", f"{name!r} is not a name", "Give a word")
        self.name = name
        table = checked(rates, "death", where)
        if isinstance(table, Grid) and table.first_band > 0 and (table.clocks == AGE).all():
            cause = "it has no rate from age 0, so the young would never die"
            raise InputError(where, cause, "Add a row for age 0, if only of 0")
        if isinstance(table, Grid) and table.last_band < math.inf:
            age = f"{table.last_band / YEAR:g}"
            cause = f"its last band ends at {age}, so the old would never die"
            raise InputError(
                where, cause, f"Add a row for '{age}+', or give fill={{'age': 'previous'}}"
            )
        if causes := listed(net_of):
            table = net(table, causes)
        self.rates = schedule(table, where, open_top=["parity"]).without_duration()

    def engine_needs(self) -> Needs:
        return Needs(events="rare", removes=True)

    @property
    def _output(self) -> str:
        return "deaths" if self.name == "death" else f"{self.name}_deaths"

    def columns(self) -> Sequence[Column]:
        return traits(self.rates.reads)

    def causes(self) -> Sequence[str]:
        return [self.name]

    def risks(self) -> Sequence[Risk]:
        return [Risk(self.name, self._draw, self._die, self.rates.reads, Priority.DEATH)]

    def outputs(self) -> Mapping[str, Output]:
        return {self._output: Output("deaths since the previous report", tally=True)}

    def _draw(self, people: Rows, now: Array, draws: Draws) -> tuple[Array, Array]:
        return self.rates.next_event(people, now, draws.exponential())

    def _die(self, ctx: Context, due: Due) -> Context:
        ctx = ctx.remove(due.who, due.time, self.name)
        return ctx.tally(self._output, due.who > 0, who=due.who)

"""People who join the population from outside, and people who leave it alive."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import (
    Column,
    Context,
    Draws,
    Due,
    InputError,
    Lookup,
    Model,
    Output,
    Rate,
    Risk,
    Rows,
    Tabulated,
    schedule,
)
from jaxsim.demography._partners.open_pools import seats_for
from jaxsim.demography._shared.age_structure import by_age_and_sex
from jaxsim.demography._shared.columns import (
    EMIGRATED,
    MARRIED,
    STATUSES,
    Demographic,
    Priority,
    traits,
)
from jaxsim.demography._shared.plausibility import checked, doubt
from jaxsim.kit import Needs
from jaxsim.kit.arrays import in_batches, in_order, last_true, take
from jaxsim.kit.people import EMIGRATION, IDENTITY, Columns, is_alive, time_column
from jaxsim.kit.rates import Rates, entrant_identity
from jaxsim.kit.tables import at_dates
from jaxsim.kit.time import MONTH, SAME_DATE, YEAR

_WHERE = "Immigration(arrivals=)"
_MOST_IN_A_STEP = 1e9
_FEW_FOUNDERS = 1000  # fewer may be only the seed of a population that arrivals are to build


class Immigration(Demographic):
    """People arrive at random moments, without partner or kin. `immigrated` holds the date.

    Args:
        arrivals: a `Rate` of people per period, in the whole population and not per head. It is
            by `age` on arrival and `sex`, and may be by the calendar and by further people columns,
            which arrivals then take. Ages are even within a band, and the last band must be 0.

    >>> sexes = ["male", "female"]
    >>> young = Immigration(Rate([[40, 0], [50, 0]], per="year", sex=sexes, age=[20, 35]))
    """

    name = "immigration"
    static = ("_axes",)
    _seasons: Lookup | None = None  # the place of each day's season
    _dates: Any = None  # as a `Grid` has them
    order = 200  # after the markets, whose guess at the room for entrants it corrects

    def __init__(self, arrivals: Rate | Tabulated) -> None:
        grid = by_age_and_sex(arrivals, _WHERE)
        if grid.hazards[..., -1].any():
            cause = "its last age band is open and not 0, so arrivals would have no oldest age"
            raise InputError(_WHERE, cause, "Add a row of 0 at the age where arrivals end")
        axes, hazards = dict(grid.axes), np.moveaxis(grid.hazards, -2, 0)
        if (seasons := axes.pop("day_of_year", None)) is not None:
            self._seasons = Lookup(range(len(seasons)), day_of_year=seasons)
            hazards = np.moveaxis(hazards, list(grid.axes).index("day_of_year") + 1, 1)
        self._axes, self._edges = tuple(axes.items()), grid.edges
        self._periods = np.append(-np.inf if grid.periods is None else grid.periods, np.inf)
        if grid.dated:
            self._dates = grid.dates
        flows = hazards.reshape((self._periods.size - 1) * len(seasons or [None]), -1)
        # [periods and seasons, strata and bands] people per day
        self._through = np.cumsum(flows, axis=1)
        if 0 < (yearly := self._through.max() * YEAR) < 0.5:
            cause = f"only {yearly:.2g} people arrive in a year, in all"
            doubt(_WHERE, cause, "If these are rates per head, multiply them by the people")

    def engine_needs(self) -> Needs:
        return Needs(events="rare", adds=True)

    def bind_to(self, model: Model) -> Immigration:
        if self._dates is None:
            return self
        starts = model.calendar.days_of(self._dates.astype("M8[s]"))
        return self.replace(_periods=np.append(starts, np.inf))

    def columns(self) -> Sequence[Column]:
        return [*traits(self.reads()), time_column("immigrated")]

    def reads(self) -> Sequence[str]:
        return [name for name, _ in self._axes]

    def outputs(self) -> Mapping[str, Output]:
        return {"immigrants": Output("arrivals since the previous report", tally=True)}

    def check_model(self, model: Model) -> None:
        if self._through.max() * float(model.step) > _MOST_IN_A_STEP:
            raise InputError(_WHERE, "over a billion arrive in a step", "Check its period")
        for name, labels in self._axes:
            column, where = model.column(name), f"{_WHERE}, axis '{name}'"
            column.check_case(labels, where)
            codes = np.array([column.code_of(label) for label in labels])
            is_partnered = column.labels == STATUSES and max(codes) >= MARRIED
            if column.link or column.is_time or is_partnered:
                cause = "arrivals come without partner, kin or past"
                raise InputError(where, cause, "Drop the axis, or the partnered statuses")
            if column.misfits(codes).any():
                raise InputError(where, "a label does not fit", f"Give {column.allowed()}")

    def prepare(self, tables: Mapping[str, Columns]) -> None:
        """Warn of flows that are too large for the founders."""
        founders = int(is_alive(tables["people"]).sum())
        fewest = float(self._through[:, -1].min()) * YEAR
        if _FEW_FOUNDERS <= founders < fewest:
            cause = f"{fewest:,.0f} people a year join a population of {founders:,}"
            doubt(_WHERE, cause, "Scale a real population's flows by the share that is simulated")

    def starting_capacity(self, used: Mapping[str, int], days: float) -> Mapping[str, int]:
        return seats_for(float(self._through.max()) * MONTH)

    def step(self, ctx: Context) -> Context:
        starts, totals, length = self._periods, self._through[:, -1], ctx.model.step
        message = "Immigration has no rates for this year. Add it to the table, or start later"
        ctx = ctx.fail(ctx.time + SAME_DATE < starts[0], message)
        # Candidates come at the step's highest rate and are thinned, in case a period ends in it.
        begun = starts[:-1] < ctx.time + length - SAME_DATE
        current = begun & (starts[1:] > ctx.time + SAME_DATE)
        seasons = totals.size // current.size
        highest = jnp.max(totals * (current if seasons == 1 else jnp.repeat(current, seasons)))
        candidates = ctx.random_cells(self.name, (1,)).poisson(highest * length)[0]

        def arrive(ctx: Context, place: Array) -> Context:
            identity = entrant_identity(self.name, ctx.step.astype(jnp.int64) << 32 | place)
            draws = ctx.draws(f"{self.name} arrival", dict(zip(IDENTITY, identity, strict=True)), 0)
            time = ctx.time + draws.uniform(0) * length
            period = last_true(lambda p: take(starts, p) <= time, current.size, place.shape)
            if self._seasons is not None:
                period = period * seasons + at_dates(self._seasons, time).astype(jnp.int32)
            point = draws.uniform(1) * highest
            comes = (place < candidates) & (point < take(totals, period))
            through, cells = self._through, self._through.shape[1]
            cell = last_true(lambda c: take(through, period, c - 1) <= point, cells, place.shape)
            shape = (*(len(labels) for _, labels in self._axes), self._edges.size)
            *strata, band = jnp.unravel_index(cell, shape)
            values = {
                name: take(np.array([ctx.people.column(name).code_of(x) for x in labels]), at)
                for (name, labels), at in zip(self._axes, strata, strict=True)
            }
            youngest, oldest = take(self._edges, band), take(self._edges, band + 1)
            if ctx.model.whole_steps:
                time = jnp.full(place.shape, ctx.time)
            birth = time - youngest - draws.uniform(2) * (oldest - youngest)
            ctx, who = ctx.add(comes, time, identity, birth=birth, immigrated=time, **values)
            return ctx.tally("immigrants", comes, who=who)

        ctx, candidates = in_order((ctx, candidates.astype(jnp.int32)))
        return in_batches(candidates, ctx.width, arrive, ctx)


class Emigration(Demographic):
    """People leave for good, each alone. `emigrated` holds the date, and so does `death`, which
    is when anyone ceases to be followed. A union ends, and its other partner counts as separated.

    Args:
        rates: a `Rate` or `Probability` per head by age, year and any people columns, or a hazard.
    """

    independent = True
    name = "emigration"

    def __init__(self, rates: Rates) -> None:
        where = "Emigration(rates=)"
        table = checked(rates, "emigration", where)
        self.rates = schedule(table, where, open_top=["parity"]).without_duration()

    def engine_needs(self) -> Needs:
        return Needs(events="rare", removes=True)

    def columns(self) -> Sequence[Column]:
        return [*traits(self.rates.reads), EMIGRATED]

    def causes(self) -> Sequence[str]:
        return [EMIGRATION]

    def risks(self) -> Sequence[Risk]:
        return [Risk(self.name, self._draw, self._leave, self.rates.reads, Priority.EMIGRATION)]

    def outputs(self) -> Mapping[str, Output]:
        return {"emigrants": Output("departures since the previous report", tally=True)}

    def _draw(self, people: Rows, now: Array, draws: Draws) -> tuple[Array, Array]:
        return self.rates.next_event(people, now, draws.exponential())

    def _leave(self, ctx: Context, due: Due) -> Context:
        ctx = ctx.write(due.who, due.time, emigrated=due.time)
        ctx = ctx.remove(due.who, due.time, EMIGRATION)
        return ctx.tally("emigrants", due.who > 0, who=due.who)

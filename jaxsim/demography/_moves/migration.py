"""People who join the population from outside, and people who leave it alive."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxsim.core import (
    Column,
    Component,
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
from jaxsim.demography._moves.arriving_families import GROWN_UP, ArrivingFamilies, Flows
from jaxsim.demography._moves.households import Households
from jaxsim.demography._partners.open_pools import seats_for
from jaxsim.demography._shared.age_structure import by_age_and_sex
from jaxsim.demography._shared.columns import (
    EMIGRATED,
    FATHER,
    IMMIGRATED,
    MARRIED,
    MOTHER,
    STATUSES,
    Demographic,
    Priority,
    traits,
)
from jaxsim.demography._shared.plausibility import checked, doubt
from jaxsim.kit import Needs
from jaxsim.kit.arrays import in_batches, in_order, last_true, take
from jaxsim.kit.people import EMIGRATION, IDENTITY, Columns, is_alive
from jaxsim.kit.rates import Grid, Rates, entrant_identity
from jaxsim.kit.tables import at_dates
from jaxsim.kit.time import MONTH, SAME_DATE, YEAR

_WHERE = "Immigration(arrivals=)"
_MOST_IN_A_STEP = 1e9
_FEW_FOUNDERS = 1000  # fewer may be only the seed of a population that arrivals are to build


class Immigration(Demographic):
    """People arrive at random moments. The column `immigrated` holds the date.

    Args:
        arrivals: a `Rate` of people per period, in the whole population and not per head. It is
            by `age` on arrival and `sex`, and may be by the calendar and by further people columns,
            which arrivals then take. Ages are even within a band, and the last band must be 0.
        families: bring each child under 18 with a woman who is its mother, and bring four in five
            of those mothers with the father, where the table has such men. The numbers by age and
            sex stay those of the table. If False, everyone arrives alone and without kin. By
            default there are families if the model has `Households`.

    >>> sexes = ["male", "female"]
    >>> young = Immigration(Rate([[40, 0], [50, 0]], per="year", sex=sexes, age=[20, 35]))
    """

    name = "immigration"
    static = ("_axes", "_all_alone")
    _seasons: Lookup | None = None  # the place of each day's season
    _dates: Any = None  # as a `Grid` has them
    _families: ArrivingFamilies | None = None
    _all_alone = False  # whether that was asked for
    order = 200  # after the markets, whose guess at the room for entrants it corrects

    def __init__(self, arrivals: Rate | Tabulated, *, families: bool | None = None) -> None:
        grid = by_age_and_sex(arrivals, _WHERE)
        if grid.hazards[..., -1].any():
            cause = "its last age band is open and not 0, so arrivals would have no oldest age"
            raise InputError(_WHERE, cause, "Add a row of 0 at the age where arrivals end")
        self._lay_out(grid)
        if families:
            vars(self).update(self._in_families(self._flows()))
        elif families is not None:
            self._all_alone = True
        if 0 < (yearly := self._totals.max() * YEAR) < 0.5:
            cause = f"only {yearly:.2g} people arrive in a year, in all"
            doubt(_WHERE, cause, "If these are rates per head, multiply them by the people")

    def _lay_out(self, grid: Grid) -> None:
        axes, hazards = dict(grid.axes), np.moveaxis(grid.hazards, -2, 0)
        if (seasons := axes.pop("day_of_year", None)) is not None:
            self._seasons = Lookup(range(len(seasons)), day_of_year=seasons)
            hazards = np.moveaxis(hazards, list(grid.axes).index("day_of_year") + 1, 1)
        self._axes, self._edges = tuple(axes.items()), grid.edges
        self._periods = np.append(-np.inf if grid.periods is None else grid.periods, np.inf)
        if grid.dated:
            self._dates = grid.dates
        flows = hazards.reshape((self._periods.size - 1) * len(seasons or [None]), -1)
        # [periods and seasons, strata and bands] people per day, less those who come with others
        self._through = np.cumsum(flows, axis=1)

    def _flows(self) -> Flows:
        """Those of a table that is not yet in families."""
        shape = (-1, *(len(labels) for _, labels in self._axes), self._edges.size)
        people = np.diff(self._through, prepend=0).reshape(shape)
        return Flows(dict(self._axes), self._edges, np.moveaxis(people, 0, -2))

    def _in_families(self, flows: Flows) -> dict[str, Any]:
        """The attributes with which these flows arrive as families."""
        flows = flows.by_year_and_sex()
        families = ArrivingFamilies(flows.by_period(), flows.edges, _WHERE)
        through = np.cumsum(families.heads_among(flows.by_period()), axis=1)
        axes = tuple(flows.axes.items())
        return {"_axes": axes, "_edges": flows.edges, "_through": through, "_families": families}

    @property
    def _totals(self) -> NDArray[np.float64]:
        """[periods and seasons] all who arrive in a day."""
        return self._through[:, -1] if self._families is None else self._families.totals

    def engine_needs(self) -> Needs:
        return Needs(events="rare", adds=True)

    def bind_to(self, model: Model) -> Immigration:
        if self._dates is None:
            return self
        starts = model.calendar.days_of(self._dates.astype("M8[s]"))
        return self.replace(_periods=np.append(starts, np.inf))

    def columns(self) -> Sequence[Column]:
        parents = [] if self._families is None else [MOTHER, FATHER]
        return [*traits(self.reads()), *parents, IMMIGRATED]

    def reads(self) -> Sequence[str]:
        return [name for name, _ in self._axes]

    def outputs(self) -> Mapping[str, Output]:
        return {"immigrants": Output("arrivals since the previous report", tally=True)}

    def check_model(self, model: Model) -> None:
        if self._totals.max() * float(model.step) > _MOST_IN_A_STEP:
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

    def revise_model(self, model: Model) -> Sequence[Component] | None:
        """With households, a child who came alone would live alone."""
        if self._families is not None or not model.components_of(Households):
            return None
        if not self._flows().people[..., self._edges < GROWN_UP * YEAR].any():
            return None
        if not self._all_alone:
            with suppress(InputError):  # the table has too few women
                together = self.replace(**self._in_families(self._flows()))
                return [together if each is self else each for each in model.components]
        remedy = "Give families=True, with enough women of childbearing age among the arrivals"
        doubt("Immigration", "children arrive alone, and each is a household of one", remedy)
        return None

    def prepare(self, tables: Mapping[str, Columns]) -> None:
        """Warn of flows that are too large for the founders."""
        founders = int(is_alive(tables["people"]).sum())
        fewest = float(self._totals.min()) * YEAR
        if _FEW_FOUNDERS <= founders < fewest:
            cause = f"{fewest:,.0f} people a year join a population of {founders:,}"
            doubt(_WHERE, cause, "Scale a real population's flows by the share that is simulated")

    def starting_capacity(self, used: Mapping[str, int], days: float) -> Mapping[str, int]:
        return seats_for(float(self._totals.max()) * MONTH)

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
            ctx = ctx.tally("immigrants", comes, who=who)
            if self._families is None:
                return ctx
            return self._families.brought_by(ctx, who, (period, cell), time, draws, values)

        ctx, candidates = in_order((ctx, candidates.astype(jnp.int32)))
        return in_batches(candidates, ctx.width, arrive, ctx)


class Emigration(Demographic):
    """People leave for good, each alone. For families who leave together, use `NetMigration`.

    The column `emigrated` holds the date. So does `death`, which is when anyone ceases to be
    followed. A union ends, and the partner who stays counts as separated. The output is
    `emigrants`.

    Args:
        rates: a `Rate` or `Probability` per person, by age, year and any people columns; or a
            hazard.

    >>> import jaxsim as js
    >>> young = Emigration(js.Rate([0.01, 0.001], per="year", age=[18, 40]))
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
        return departed(ctx, due.who, due.time)


def departed(ctx: Context, who: Array, time: Array) -> Context:
    """Record that a batch of people have emigrated."""
    ctx = ctx.write(who, time, emigrated=time).remove(who, time, EMIGRATION)
    return ctx.tally("emigrants", who > 0, who=who)

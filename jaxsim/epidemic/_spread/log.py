"""The record of who infected whom."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core import Column, Context, Model, On, Rows
from jaxsim.epidemic._diseases.disease import DEFAULT, Seeded, disease_in, named
from jaxsim.epidemic._routes.mixing import Route
from jaxsim.epidemic._spread.sources import Cases
from jaxsim.epidemic._spread.transmission import Transmission, routes_of
from jaxsim.kit import Extension, Needs
from jaxsim.kit.inputs import listed, refuse_repeats, text
from jaxsim.kit.people import snug_capacity, time_column

SEEDED = "seeded"
_ROWS_AT_ONCE = 1024
_OWN = ("time", "person", "source", "route")


class InfectionLog(Extension):
    """Record who infected whom, without changing anything else in the run.

    The record is the table `infection_log`, with the prefix `<disease>_` unless the disease is
    "state". It has a row for each infection, in order of `time`, with the ids of the `person` and
    their `source`, and the `route`. An initial or imported case has the route "seeded" and the
    source 0. An infection by `Outside` or `ByVectors` also has the source 0. `TransmissionTree`
    analyses the table.

    Args:
        disease: the name of the disease. By default "state".
        columns: people columns to record too, such as "household". Each is also recorded for the
            source, as `source_<column>`. By default there are none.

    >>> from jaxsim import epidemic as ep
    >>> log = ep.InfectionLog(columns=["household"])
    """

    static = ("_disease", "_wanted", "_recorded", "_labels")

    def __init__(self, disease: str = DEFAULT, *, columns: str | Sequence[str] = ()) -> None:
        self._disease = text(disease, "InfectionLog(disease=)")
        self.name = named(self._disease, "infection_log")
        self._wanted = tuple(text(each, "InfectionLog(columns=)") for each in listed(columns))
        both = [f"{prefix}{name}" for name in self._wanted for prefix in ("", "source_")]
        refuse_repeats([*_OWN, *both], "InfectionLog(columns=)")
        self._recorded: tuple[Column, ...] = ()
        self._labels: tuple[str, ...] = (SEEDED,)
        self._routes: list[Route] = []

    def engine_needs(self) -> Needs:
        return Needs(events="rare", logs={self.name: ["time", "person"]})

    def bind_to(self, model: Model) -> InfectionLog:
        disease_in(model, self._disease, "InfectionLog")
        routes = [route._bound(model) for route in routes_of(model, self._disease, "InfectionLog")]
        labels = (SEEDED, *(route.name for route in routes))
        refuse_repeats(labels, "InfectionLog, the routes' names")
        columns = (model.column(name, "InfectionLog(columns=)") for name in self._wanted)
        recorded = (c.recorded_as(prefix + c.name) for c in columns for prefix in ("", "source_"))
        return self.replace(_routes=routes, _labels=labels, _recorded=tuple(recorded))

    @property
    def _pooled(self) -> list[int]:
        """The places of the routes whose sources are among a pool's cases."""
        return [k for k, route in enumerate(self._routes) if route._sources == "pools"]

    @property
    def _row(self) -> str:
        return f"_row.{self.name}"  # of the `Cases`: a people column, and the name of their size

    def columns(self) -> Sequence[Column]:
        return [Column(self._row, default=0)]

    def tables(self) -> Mapping[str, Sequence[Column]]:
        people = (Column(name, link="people") for name in ("person", "source"))
        route = Column("route", labels=self._labels)
        return {self.name: [time_column("time"), *people, route, *self._recorded]}

    def starting_capacity(self, used: Mapping[str, int], days: float) -> Mapping[str, int]:
        return {self._row: snug_capacity(used["people"] / 2)}

    def state(self, capacity: Mapping[str, int]) -> Any:
        cases = Cases(capacity[self._row], [self._routes[k]._places() for k in self._pooled])
        trails = [route._blank_trail(capacity) for route in self._routes]
        return {"cases": cases if self._pooled else None, "trails": trails}

    def handlers(self) -> Sequence[On]:
        return [On(Seeded, self._seeded, immediate=True, name=self._disease)]

    def _seeded(self, ctx: Context, case: Seeded) -> Context:
        return self._noted(ctx, ctx.people[case.who], case.time, 0, 0 * case.who)

    def _spread(self, ctx: Context) -> Transmission:
        return ctx.plugin(named(self._disease, "infection"))

    def _moved(
        self, ctx: Context, before: Rows, after: Rows, rest: Array
    ) -> tuple[Context, dict[str, Array]]:
        """Follow people in the ledgers. Also returns the values of its own column."""
        if not self._pooled:
            return ctx, {}
        spread = self._spread(ctx)
        names = [spread._own("weight", self._routes[k]) for k in self._pooled]
        weights: Any = [[rows[name] for name in names] for rows in (before, after)]
        pools: Any = [[spread._held(rows)[k] for k in self._pooled] for rows in (before, after)]
        row, who = before[self._row] * (before.index > 0), (before.index, before["_id"])
        cases, row = ctx.states[self.name]["cases"].moved(row, who, weights, pools, rest)
        ctx = ctx.with_entries(self.name, cases=cases).using(self._row, cases.size)
        return ctx, {self._row: row}

    def _opened(self, ctx: Context, met: Sequence[tuple[Array, Array]]) -> Context:
        """Keep what a step's hazards came from: for each route, its infectious and its people."""
        spread = self._spread(ctx)
        trails = [route._trail(ctx, *own) for route, own in zip(spread._routes, met, strict=True)]
        ctx = ctx.with_entries(self.name, trails=trails)
        if not self._pooled:
            return ctx
        exits = f"_due.{ctx.plugin(self._disease)._risk}"

        def cut(people: Any, slots: Array) -> Array:
            return spread._rest(ctx, people.read(slots, exits)) / ctx.model.step

        def follow(people: Any, slots: Array, rows: Array) -> Any:
            return people.set(slots, {self._row: rows})

        cases, people = ctx.states[self.name]["cases"].opened(
            _ROWS_AT_ONCE, cut, follow, ctx.people
        )
        return ctx.with_table("people", people).with_entries(self.name, cases=cases)

    def _infected(self, ctx: Context, people: Rows, time: Array, route: Array) -> Context:
        """Draw and record the sources of these people's infections, by these routes from 0."""
        spread, state = self._spread(ctx), ctx.states[self.name]
        draws = ctx.draws(self.name, people, people[f"_draws.{spread.name}"])
        source, held = jnp.zeros_like(people.index), spread._held(people)
        for k, own in enumerate(spread._routes):

            def drawn(k: int = k, own: Route = own) -> Array:
                force = ctx.states[spread.name][1][k].force
                origin = own._origin(state["trails"][k], held[k], force, draws)
                if own._sources == "trail":
                    return origin
                return state["cases"].source(self._pooled.index(k), origin, draws.uniform())

            if own._sources != "none":
                here = (people.index > 0) & (route == k)
                found = lax.cond(here.any(), drawn, lambda: jnp.zeros_like(people.index))
                source = jnp.where(here, found, source)
        return self._noted(ctx, people, time, route + 1, source)

    def _noted(self, ctx: Context, people: Rows, time: Array, route: Any, source: Array) -> Context:
        values = {"time": time, "person": people["_id"], "source": source, "route": route}
        if self._wanted:
            living, gone = ctx.living(source), ctx.archive[source]
            for name in self._wanted:
                values[name] = people[name]
                values[f"source_{name}"] = jnp.where(living.index > 0, living[name], gone[name])
        if remembered(self._disease, "source") in people:
            latest = {remembered(self._disease, n): values[n] for n in ("time", "source", "route")}
            ctx = ctx.with_table("people", ctx.people.set(people.index, latest))
        return ctx.with_table(self.name, ctx.tables[self.name].append(people.index > 0, values)[0])


def remembered(disease: str, field: str) -> str:
    """A people column with a field of their latest row. The log fills it if it is declared."""
    return f"_{field}.{disease}"

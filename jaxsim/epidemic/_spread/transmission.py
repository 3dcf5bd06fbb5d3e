"""Spreading a disease between people."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import Column, Context, Due, Entered, InputError, Model, On, Output, Risk, Rows
from jaxsim.epidemic._diseases.disease import DEFAULT, Disease, Infected, disease_in, named
from jaxsim.epidemic._policy import policy_factor
from jaxsim.epidemic._routes.birth import MotherToChild, mothers_of
from jaxsim.epidemic._routes.contacts import InGroups
from jaxsim.epidemic._routes.mixing import Outside, Route
from jaxsim.epidemic._routes.vectors import ByVectors
from jaxsim.epidemic._spread.exposure import Exposing, term_sizes
from jaxsim.epidemic._spread.immunity import Immunity
from jaxsim.kit import Exposure, Needs, Outlook, Reach
from jaxsim.kit.arrays import take
from jaxsim.kit.coupling import VectorBorne, add_log_ratios
from jaxsim.kit.inputs import caution, text
from jaxsim.kit.people import Columns, Factors, Multiplier, snug_capacity
from jaxsim.kit.tables import columns_read, looked_up

_FAINT = 1e-4  # infectiousness, of which the ledgers would round off over 0.2%


class Transmission(Exposing, VectorBorne):
    """Spread a disease between people, by one or more routes.

    A susceptible person's hazard of infection is their susceptibility times the sum of the routes'
    forces of infection. The output `infections` counts the infections since the previous report, by
    `route`. Each is attributed to one route, drawn in proportion to its hazard. The output has the
    prefix `<disease>_`, unless the disease is "state".

    Args:
        routes: the routes, each with a different name: `Mixing`, `ContactMatrix`, `InRegions`,
            `InGroups`, `Network`, `InPartnerships`, `Outside`, `ByVectors` or `MotherToChild`.
        disease: the name of the `Disease`. By default "state".
        susceptibility, infectiousness: multipliers of each person's susceptibility and
            infectiousness, by default 1. Each is a number, a table, the name of a people column, or
            a list of these to multiply together. In a table, `duration` is the time in the present
            state.

    >>> import jaxsim as js
    >>> from jaxsim import epidemic as ep
    >>> spread = ep.Transmission(
    ...     ep.Mixing(js.Rate(0.25, per="day")),
    ...     ep.InGroups("household", js.Rate(0.1, per="day")),
    ...     susceptibility=js.Lookup([0.5, 1], age=[0, 15]),
    ... )
    """

    static = ("_immunities",)
    _immunities: tuple[str, ...] = ()

    def __init__(
        self,
        *routes: Route,
        disease: str = DEFAULT,
        susceptibility: Factors = 1.0,
        infectiousness: Factors = 1.0,
    ) -> None:
        disease = text(disease, "Transmission(disease=)")
        self.name, self._disease, self._routes = named(disease, "infection"), disease, list(routes)
        names = {route.name for route in routes if isinstance(route, Route)}
        if not 0 < len(names) == len(routes):
            cause = "it needs routes, each with a name of its own"
            raise InputError("Transmission", cause, "Pass Mixing(...) or others, giving `name`")
        if len(self.carried_diseases()) > 1:
            raise InputError("Transmission", "it has two routes ByVectors", "Keep one")
        self._susceptibility = Multiplier(susceptibility, "Transmission(susceptibility=)")
        weight = Multiplier(infectiousness, "Transmission(infectiousness=)")
        self._infectiousness = [weight for _ in routes]
        self._varies = self._relapses = False
        self._keeps_debts = None

    def engine_needs(self) -> Needs:
        ledgers = [] if self._keeps_debts is None else self.state({})[1]
        terms = sum(term_sizes(ledgers))
        # It only reads its tables, so they cannot show the batches.
        return Needs(events="frequent", sees="nothing", scalable=self._scalable(), exchanges=terms)

    def _scalable(self) -> Sequence[str]:
        own = [f"{route.name}.infectiousness" for route in self._routes]
        return [f"{self._disease}.{name}" for name in ("susceptibility", "infectiousness", *own)]

    def bind_to(self, model: Model) -> Transmission:
        disease = disease_in(model, self._disease, "Transmission")
        if model.whole_steps:
            raise InputError("Transmission", "it needs exact times", "Leave out `whole_steps`")
        susceptibility, everywhere, *own = self._scalable()
        multiplier = self._susceptibility.bound(model, susceptibility, since=self._disease)
        weights = zip(self._infectiousness, own, strict=True)
        routes = [self._bound_route(route, model) for route in self._routes]
        return self.replace(
            **self._companions(model, [multiplier, *filter(None, (r._by_person for r in routes))]),
            _routes=routes,
            _susceptibility=multiplier,
            _infectiousness=[
                weight.bound(model, everywhere, name, since=self._disease)
                for weight, name in weights
            ],
            _varies=bool(multiplier.reads) or len(dict(disease._targets)) != 1,
            _relapses=disease._leaves_no_immunity
            and any(isinstance(r, InGroups) for r in self._routes),
        )

    def _companions(self, model: Model, exposed: Sequence[Multiplier]) -> dict[str, Any]:
        """The attributes that other components call for. Without any, it has none of them."""
        immunities = [c for c in model.components_of(Immunity) if self._disease in c._diseases]
        others = set(model.names_of(Disease)) - {self._disease}
        heeded = {name for each in exposed for name in each.reads}
        heeded |= {name for immunity in immunities for name in immunity._diseases}
        log = named(self._disease, "infection_log")
        own = {
            "_immunities": tuple(immunity.name for immunity in immunities),
            "_competes": bool(others & heeded),
            "_log": log if log in dict(model.layout) else None,
        }
        return {name: value for name, value in own.items() if value or getattr(self, name)}

    def _bound_route(self, route: Route, model: Model) -> Route:
        route = route._bound(model)
        if isinstance(route, ByVectors):
            route = route.replace(_disease=self._disease)
        factors = {"_by_person": route._by_person, "_by_source": route._by_source}
        bound = {n: own.bound(model, since=self._disease) for n, own in factors.items() if own}
        return route.replace(**bound) if bound else route

    def carried_diseases(self) -> Sequence[str]:
        """Its disease, if a route is `ByVectors`."""
        return [self._disease for route in self._routes if isinstance(route, ByVectors)]

    def check_model(self, model: Model) -> None:
        disease: Disease = model.plugin(self._disease)
        if not disease._targets:
            cause = f"the disease '{disease.name}' has no susceptible state"
            raise InputError("Transmission", cause, "Give the Disease `infection`")
        pairs = list(zip(self._routes, self._infectiousness, strict=True))
        inside = [weight for route, weight in pairs if not isinstance(route, Outside)]
        if inside and not disease._infectious:
            cause = f"the disease '{disease.name}' has no infectious state"
            raise InputError("Transmission", cause, "Give the Disease `infectious`")
        felt = {name for weight in inside for name in weight.reads}
        for route, weight in pairs:
            if set(weight.reads) - felt or (not inside and weight.constant != 1):
                cause = f"route '{route.name}' comes from outside, so no infectiousness acts on it"
                remedy = "Scale `susceptibility` in its place, or add a route between people"
                raise InputError("Transmission", cause, remedy)
        most = disease._infectiousness.max() * np.max([0, *(w.constant for w in inside)])
        if 0 < most < _FAINT and not felt:
            cause = f"an infectiousness of {most:g} is rounded, to a multiple of 2**-21"
            remedy = "Keep it near 1, and put the factor in the routes' rates"
            caution("Transmission", cause, remedy)

    def check_outlook(self, model: Model, run: Outlook) -> None:
        for route in self._routes:
            route.check_outlook(model, run)

    def output_limit(
        self, model: Model, output: str, places: Sequence[Sequence[int]], people: float
    ) -> Reach | None:
        disease: Disease = model.plugin(self._disease)
        again = any(new in dict(disease._targets) for _, new in disease._edges)
        return None if again or model.may_write(disease.name) else Reach(people)

    def tables(self) -> Mapping[str, Sequence[Column]]:
        return {name: table for route in self._routes for name, table in route._tables().items()}

    def starting_capacity(self, used: Mapping[str, int], days: float) -> Mapping[str, int]:
        return {name: snug_capacity(used[name] + 4096) for name in self.tables()}

    def prepare(self, tables: Mapping[str, Columns]) -> None:
        for route in self._routes:
            route._prepare(tables)

    def risks(self) -> Sequence[Risk]:
        parts = [self._susceptibility, *self._infectiousness]
        parts += [own for r in self._routes for own in (r._by_person, r._by_source) if own]
        reads = ["_alive", self._disease, *(name for part in parts for name in part.reads)]
        reads += [name for route in self._routes for name in route._reads()]
        raises = [(Infected, self._disease)]  # the disease's own risk lists its changes
        risk = self.name, self._review, self._infect, reads, 70
        return [Exposure(*risk, change=self._catch, raises=raises, couple=self._couple)]

    def outputs(self) -> Mapping[str, Output]:
        coords = {"route": [route.name for route in self._routes]}
        output = Output("infections since the previous report", coords=coords, tally=True)
        return {named(self._disease, "infections"): output}

    def reads(self) -> Sequence[str]:
        """The people columns that it depends on."""
        return columns_read(*(r._chance for r in self._routes if isinstance(r, MotherToChild)))

    def handlers(self) -> Sequence[On]:
        """With a route from mother to child, it follows births."""
        has_births = any(isinstance(route, MotherToChild) for route in self._routes)
        return [On(Entered, self._pass_on, immediate=True)] if has_births else []

    def _tallied(self, ctx: Context, people: Rows, due: Due) -> tuple[Context, Array, Array]:
        """Count the infections, each by a route drawn in proportion to its hazard. Also returns
        that route, and in whom the exposure takes."""
        route, caught = 0 * due.who, ctx.plugin(self._disease)._is_susceptible(people)
        if len(self._routes) > 1:
            route = due.draws.choice(self._forces(ctx, self._facing(people)))
        for k, ledger in enumerate(ctx.states[self.name][1]):
            if ledger.ratios is not None:
                ctx = add_log_ratios(ctx, jnp.log(ledger.ratios) * (caught & (route == k)).sum())
        # To let an exposure fail is exact for any curve of waning, and needs no event to follow it.
        for place, name in enumerate(self._immunities, 1):
            ctx, chance = ctx.plugin(name)._unprotected(ctx, self._disease, people, due.time)
            caught &= due.draws.uniform(place) < chance
        if self._log is not None:
            ctx = ctx.plugin(self._log)._infected(ctx, people.only(caught), due.time, route)
        ctx = ctx.tally(named(self._disease, "infections"), caught, who=people, route=route)
        return ctx, route, caught

    def _catch(self, ctx: Context, people: Rows, due: Due) -> tuple[Context, dict[str, Array]]:
        ctx, new = ctx.plugin(self._disease)._once_infected(ctx, people, due.time)
        ctx, _, caught = self._tallied(ctx, people, due)
        new = jnp.where(caught, new, people[self._disease]) if self._immunities else new
        return ctx, {self._disease: new}

    def _infect(self, ctx: Context, due: Due) -> Context:
        ctx, route, caught = self._tallied(ctx, ctx.people[due.who], due)
        who = ctx.part_of(due.who, caught) if self._immunities else due.who
        return ctx.plugin(self._disease)._infect(ctx, who, due.time, route + 1)

    def _pass_on(self, ctx: Context, born: Entered) -> Context:
        disease: Disease = ctx.plugin(self._disease)
        for k, route in enumerate(self._routes):
            if not isinstance(route, MotherToChild):
                continue
            children, mothers = ctx.people[born.who], mothers_of(ctx, born)
            weight = take(disease._infectiousness, mothers[self._disease]) * mothers.alive
            ctx, chance = looked_up(
                ctx,
                route._chance,
                mothers,
                born.time,
                since=mothers[disease._since],
                needed=weight > 0,
            )
            chance *= weight * self._infectiousness[k].of(mothers) * policy_factor(ctx, route.name)
            luck = ctx.draws(f"{self.name} {route.name}", children, 0).uniform()
            caught = disease._is_susceptible(children) & (weight > 0) & (luck < chance)
            if self._log is not None:
                log = ctx.plugin(self._log)
                ctx = log._noted(ctx, children.only(caught), born.time, k + 1, mothers["_id"])
            ctx = ctx.tally(named(self._disease, "infections"), caught, who=children, route=k)
            ctx = disease._infect(ctx, ctx.part_of(born.who, caught), born.time, k + 1)
        return ctx


def routes_of(model: Model, disease: str, where: str) -> list[Route]:
    """Those by which a disease spreads, for a component that follows them."""
    for spread in model.components_of(Transmission):
        if spread._disease == disease:
            return spread._routes
    raise InputError(where, "the disease does not spread", "Add a Transmission")

"""Services that people get through someone else: through a traced case, or from their mother."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import (
    Changed,
    Column,
    Component,
    Context,
    Due,
    Entered,
    InputError,
    Model,
    On,
    Rows,
)
from jaxsim.epidemic._diseases.disease import DEFAULT, disease_in, named
from jaxsim.epidemic._diseases.transition import Dwell, waiting
from jaxsim.epidemic._routes.birth import check_mothers, mothers_of
from jaxsim.epidemic._routes.mixing import Outside, Route
from jaxsim.epidemic._services.service import Service
from jaxsim.epidemic._services.status import NO
from jaxsim.epidemic._services.tables import complement
from jaxsim.epidemic._spread.log import InfectionLog, remembered
from jaxsim.epidemic._spread.transmission import routes_of
from jaxsim.kit import Needs
from jaxsim.kit.arrays import add_at, take, when
from jaxsim.kit.inputs import by_label, did_you_mean, listed, text
from jaxsim.kit.people import Among, Selection, for_distinct, time_column
from jaxsim.kit.tables import Numbers, columns_read, looked_up, number_or_table
from jaxsim.kit.time import SAME_DATE, Trigger


class _Called(Service):
    """People seek it only once they have been called."""

    @property
    def _called(self) -> str:
        return f"_called.{self.name}"

    def columns(self) -> Sequence[Column]:
        return [*super().columns(), Column(self._called, bool, default=False)]

    @property
    def _seek_reads(self) -> Sequence[str]:
        return [*super()._seek_reads, self._called]

    def _seeks(self, people: Rows) -> Array:
        return super()._seeks(people) & people[self._called]

    def _seek(self, ctx: Context, due: Due) -> Context:
        return super()._seek(ctx, due).write(due.who, due.time, **{self._called: False})

    def _call(self, ctx: Context, who: Array, time: Any, since: Any) -> Context:
        """Those of these people who are free for it. Their wait counts from `since`."""
        people = ctx.people[who]
        is_free = self._among.passes(people) & (people[self.name] == NO) & ~people[self._called]
        values = {self._called: True, self._eligible: since}
        return ctx.write(ctx.part_of(who, is_free), time, **values)


class MaternalImmunity(_Called):
    """Protection from birth, for the children of immune mothers.

    The model needs births, from `demography.Fertility`. The people column `<name>` is "active"
    while a child is protected, so a vaccine's `takes` can be a table by it. The outputs are as for
    `Treatment`.

    Args:
        lasts: how long it protects: a duration, or a `Rate` or distribution from which each child's
            is drawn.
        efficacy: the proportion by which it lowers susceptibility. By default 1. Give a table by
            `duration` for protection that wanes.
        mothers: the mothers who pass it on, written as an `among`; or a list of these, of which a
            mother must meet any one. By default they are those who have recovered: their state
            follows infection, and is neither susceptible nor still infected.
        disease: the name of the disease. By default "state".
        name: the name of the component and its column. By default "maternal_immunity".

    >>> import jaxsim as js
    >>> from jaxsim import epidemic as ep
    >>> immune = [{"state": "R"}, {"vaccination": "active"}]
    >>> antibodies = ep.MaternalImmunity(js.months(6), mothers=immune)
    """

    def __init__(
        self,
        lasts: Dwell,
        *,
        efficacy: Numbers = 1.0,
        mothers: Among | Sequence[Among] = None,
        disease: str = DEFAULT,
        name: str = "maternal_immunity",
    ) -> None:
        disease = text(disease, "MaternalImmunity(disease=)")
        self._setup(name, disease, None, None, (None,) * 4, (), 1.0)
        self._ration(None, 0.0)
        left = complement(efficacy, "MaternalImmunity(efficacy=)")
        self._act({"susceptibility": left}, None, lasts, False)
        given = (
            [mothers]
            if isinstance(mothers, Mapping)
            else ()
            if mothers is None
            else listed(mothers)
        )
        self._mothers = [Selection(each, "MaternalImmunity(mothers=)") for each in given]

    def bind_to(self, model: Model) -> Self:
        check_mothers(model, "MaternalImmunity")
        disease, mothers = disease_in(model, self._disease, "MaternalImmunity"), self._mothers
        if not mothers:
            immune = disease._ever_infected & disease._living - disease._infected
            if not (states := [disease._column.labels[state] for state in sorted(immune)]):
                cause = f"the disease '{disease.name}' has no state of immunity"
                raise InputError("MaternalImmunity", cause, "Say which `mothers` pass it on")
            mothers = [Selection({disease.name: states}, "MaternalImmunity")]
        return super().bind_to(model).replace(_mothers=[each.bound(model) for each in mothers])

    def reads(self) -> Sequence[str]:
        return [*super().reads(), *(name for each in self._mothers for name in each.reads)]

    def handlers(self) -> Sequence[On]:
        return [*super().handlers(), On(Entered, self._born, immediate=True)]

    def _born(self, ctx: Context, born: Entered) -> Context:
        mothers = mothers_of(ctx, born)
        passes = functools.reduce(
            jnp.logical_or, (m.passes(mothers, born.time) for m in self._mothers)
        )
        return self._call(ctx, ctx.part_of(born.who, passes), born.time, born.time)


class ContactTracing(_Called):
    """Trace the contacts of each index case, and put those who are found in quarantine.

    On a route through groups, a network or partnerships, the contacts are everyone whom the case
    meets there, infected or not. On any other route they are the people whom the case infected and
    the person who infected the case, and an `InfectionLog` is added to the model to record them.
    Contacts are looked for at the start of the step after the case is found.

    The people column `<name>` is "active" during quarantine. The outputs are as for `Treatment`.

    Args:
        index: the condition that makes a person an index case, written as an `among`, such as
            `{"testing": "active"}`. Tracing begins when they come to meet it.
        chance: the probability that each contact is found. Give one for all routes, or a dict by
            route, in which case routes that are left out are not traced. It may be a table by the
            contact's age and columns.
        lasts: the length of quarantine: a duration, or a `Rate` or distribution from which each
            person's is drawn. Being found again during quarantine does not lengthen it.
        delay: the time from finding the index case to the start of quarantine, in the same forms.
            By default there is none.
        effects: the multipliers of quarantine, as for `Treatment`. By default both infectiousness
            and susceptibility are 0, on every route.
        backward: whether the person who infected the case counts as a contact. By default True.
        among: the contacts who can be put in quarantine. By default, all.
        start, end: the moments or `Threshold`s between which contacts are traced. By default, the
            whole run.
        disease: the name of the disease. By default "state".
        name: the name of the component and its column. By default "tracing".

    >>> import jaxsim as js
    >>> from jaxsim import epidemic as ep
    >>> tracing = ep.ContactTracing(
    ...     index={"testing": "active"},
    ...     chance={"household": 0.9, "mixing": 0.3},
    ...     delay=js.days(2),
    ...     lasts=js.days(10),
    ... )
    """

    static = ("_backward", "_traced")
    not_taken = dict.fromkeys(("every", "at"), "It follows its `index`. Give those to the Testing")
    not_taken |= {"coverage": "Give `chance`"}

    def __init__(
        self,
        index: Mapping[str, Any],
        chance: Numbers | Mapping[str, Numbers],
        *,
        lasts: Dwell,
        delay: Dwell | None = None,
        effects: Mapping[str, Numbers] | None = None,
        backward: bool = True,
        among: Among = None,
        start: Trigger = None,
        end: Trigger = None,
        disease: str = DEFAULT,
        name: str = "tracing",
    ) -> None:
        disease = text(disease, "ContactTracing(disease=)")
        self._setup(name, disease, among, None, (None, None, end, start), (), 1.0)
        if delay is not None:
            self._after = waiting(delay, "ContactTracing(delay=)")
        self._ration(None, 0.0)
        usual = {"infectiousness": 0, "susceptibility": 0}
        self._act(usual if effects is None else effects, None, lasts, True)
        self._index = Selection(index, "ContactTracing(index=)", kept=True)
        if self._index.is_everyone:
            remedy = "Give such as {'testing': 'active'}"
            raise InputError("ContactTracing(index=)", "it does not say who is a case", remedy)
        is_by_route = isinstance(chance, Mapping) and not _is_table(chance)
        given = by_label(chance, "ContactTracing(chance=)") if is_by_route else {"": chance}
        self._chances = {
            k: number_or_table(v, "ContactTracing(chance=)", 1) for k, v in given.items()
        }
        self._backward = bool(backward)
        self._traced: tuple[tuple[str, bool], ...] = ()  # routes, and whether each knows contacts

    def engine_needs(self) -> Needs:
        return replace(super().engine_needs(), scans=["id", self._indexed])

    @property
    def _indexed(self) -> str:
        return f"_indexed.{self.name}"  # when they became an index case; infinity once traced

    def _routes(self, model: Model) -> list[Route]:
        return routes_of(model, self._disease, "ContactTracing")

    def bind_to(self, model: Model) -> Self:
        bound = super().bind_to(model)
        known = {
            route.name: route for route in self._routes(model) if not isinstance(route, Outside)
        }
        for name in sorted(self._chances.keys() - {"", *known}):
            remedy = did_you_mean(name, known, f"Use {', '.join(known)}")
            raise InputError("ContactTracing(chance=)", f"no route '{name}' has contacts", remedy)
        traced = [r for name, r in known.items() if {"", name} & self._chances.keys()]
        if not traced:
            raise InputError("ContactTracing", "no route has contacts", "Add one between people")
        pairs = tuple((route.name, _knows_contacts(route)) for route in traced)
        if not self._backward and all(knows for _, knows in pairs):
            cause = "every contact on its routes is traced, whoever infected whom"
            raise InputError("ContactTracing(backward=)", cause, "Leave it out")
        return bound.replace(_index=self._index.bound(model), _traced=pairs)

    @property
    def _needs_log(self) -> bool:
        return not all(knows for _, knows in self._traced)

    def revise_model(self, model: Model) -> Sequence[Component] | None:
        if not self._needs_log or named(self._disease, "infection_log") in dict(model.layout):
            return None
        return [*model.components, InfectionLog(self._disease)]

    def columns(self) -> Sequence[Column]:
        time, source, route = (remembered(self._disease, n) for n in ("time", "source", "route"))
        latest = [time_column(time), Column(source, default=0), Column(route, default=0)]
        indexed = Column(self._indexed, float, default=np.inf)
        return [*super().columns(), indexed, *(latest if self._needs_log else ())]

    def reads(self) -> Sequence[str]:
        return [*super().reads(), *columns_read(*self._chances.values())]

    @property
    def _seek_reads(self) -> Sequence[str]:
        # An age in `index` is kept current only if a risk reads it.
        return [*super()._seek_reads, *(name for name in self._index.reads if name[0] == "_")]

    def handlers(self) -> Sequence[On]:
        return [
            *super().handlers(),
            On(Changed, self._notice, immediate=True, name=self._index.reads),
        ]

    def _notice(self, ctx: Context, change: Changed) -> Context:
        people = ctx.people[change.who]
        was = self._index.passes(people.changed({change.name: change.old}))
        is_open = change.time >= self._timetable.dates_in(ctx).opens - SAME_DATE
        who = change.who * (self._index.passes(people) & ~was & is_open)
        return ctx.with_table("people", ctx.people.set(who, {self._indexed: change.time}))

    def _waiting(self, ctx: Context) -> Array:
        """[slots] the dates of the index cases that are yet to be traced; else infinity."""
        everyone = ctx.people.all()
        return jnp.where(everyone.alive, everyone[self._indexed], jnp.inf)

    def may_yet_act(self, ctx: Context) -> Any:
        return jnp.any(self._waiting(ctx) < jnp.inf)

    def step(self, ctx: Context) -> Context:
        return when(self.may_yet_act(ctx), self._trace, ctx)

    def _trace(self, ctx: Context) -> Context:
        everyone, dates = ctx.people.all(), self._waiting(ctx)
        draws, since = ctx.random(self.name, everyone), jnp.full(dates.shape, jnp.inf)
        for k, route in enumerate(self._routes(ctx.model)):
            if route.name in dict(self._traced):
                contacts, first = route._contacts(ctx, dates) or self._linked(ctx, k + 1, dates)
                given = self._chances[route.name if route.name in self._chances else ""]
                ctx, chance = looked_up(ctx, given, everyone, ctx.time, needed=contacts > 0)
                found = (contacts > 0) & (draws.uniform(k) > (1 - chance) ** contacts)
                since = jnp.where(found, jnp.minimum(since, first), since)

        def visit(ctx: Context, who: Array, since: Array) -> Context:
            ctx = ctx.with_table("people", ctx.people.set(who, {self._indexed: jnp.inf}))
            return self._call(ctx, ctx.part_of(who, since < jnp.inf), ctx.time, since)

        return for_distinct(
            ctx, everyone.alive & (jnp.minimum(since, dates) < jnp.inf), visit, since
        )

    def _linked(self, ctx: Context, route: int, dates: Array) -> tuple[Array, Array]:
        """As `Route._contacts`, for those who are joined by an infection on a route, from 1."""
        everyone = ctx.people.all()
        time, source, by = (remembered(self._disease, n) for n in ("time", "source", "route"))
        sources = ctx.living(everyone[source] * (everyone[by] == route))
        # Not if the source has been infected again since, as that is another episode.
        slot = sources.index * (everyone.alive & ~(sources[time] > everyone[time]))
        first = take(dates, slot)
        contacts = (first < jnp.inf).astype(jnp.int32)
        if self._backward:
            contacts = add_at(contacts, (slot,), (slot > 0) & (dates < jnp.inf))
            first = first.at[slot].min(dates)
        return contacts, first


def _knows_contacts(route: Route) -> bool:
    return type(route)._contacts is not Route._contacts


def _is_table(chance: Mapping[str, Any]) -> bool:
    """Whether it is such as {"age": {0: 0.5, 18: 0.9}}, and not {"home": {"age": ...}}."""
    inner = [own for own in chance.values() if isinstance(own, Mapping)]
    return any(not isinstance(value, Mapping) for own in inner for value in own.values())

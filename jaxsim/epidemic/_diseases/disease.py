"""A disease as a graph of states, through which each person moves at their own exact times."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxsim.core import (
    Changed,
    Column,
    Context,
    Draws,
    Due,
    Event,
    InputError,
    Model,
    On,
    Output,
    Risk,
    Rows,
    days,
)
from jaxsim.epidemic._diseases.exits import exit_dates
from jaxsim.epidemic._diseases.graph_checks import check_reachable, check_roles, reachable
from jaxsim.epidemic._diseases.transition import Transition
from jaxsim.kit import Extension, Needs, Reach, Shift
from jaxsim.kit.arrays import take
from jaxsim.kit.inputs import (
    by_code,
    by_label,
    caution,
    did_you_mean,
    has_labels,
    listed,
    names_wrong_types,
    number,
    ordered_labels,
    text,
)
from jaxsim.kit.people import (
    Columns,
    Factor,
    OutputKind,
    for_distinct,
    is_alive,
    recounted,
    refuse,
    time_column,
)
from jaxsim.kit.rates import LAPSE
from jaxsim.kit.runs import must_use

DEFAULT = "state"
IMMIGRATED = "immigrated"  # the column of dates of arrival, in a model with immigration
_NO_PEOPLE = (
    "Give the Disease itself to Model(...). For counts, add Compartments(population=) there"
)
_SHARE_OUT = "To share people out, branch: Transition('I', {'R': 0.9, 'dead': 0.1}, days(5))"


def named(disease: str, word: str) -> str:
    """The name of one of a disease's outputs or parts. The default disease needs no prefix."""
    return word if disease == DEFAULT else f"{disease}_{word}"


def disease_in(model: Model, name: str, where: str) -> Disease:
    """The disease that a component names."""
    known = model.names_of(Disease)
    if name in (c.name for c in model.components_of(Extension) if c.engine_needs().counts):
        raise InputError(where, "it acts on people, and Compartments has only counts", _NO_PEOPLE)
    if name not in known and known:
        remedy = did_you_mean(name, known, f"Give disease={' or '.join(map(repr, known))}")
        raise InputError(where, f"the model has no Disease named {name!r}", remedy)
    return model.plugin(name, Disease, where)


def part_of_everyone(output: str, places: Collection[int], labels: Collection[int]) -> None:
    """Refuse a threshold on a count by label that takes in every label."""
    if set(labels) <= set(places):
        remedy = "Name the labels to count, as in Threshold('prevalence', state='I', ...)"
        raise InputError(f"Threshold('{output}')", "it counts everyone alive", remedy)


@dataclass(frozen=True)
class Infected(Event):
    """An event that is raised for people who have just been infected, by any means.

    Attributes:
        who, time: as for `Event`.
        name: the name of the disease.
        old, new: [batch] the codes of each person's state before and after the infection.
        route: [batch] the route's position in `Transmission`, counting from 1. It is 0 for a case
            from `InitialCases`, `ImportedCases` or `Disease.infect`.
    """

    name: str
    old: Array
    new: Array
    route: Array

    @classmethod
    def field_texts(cls, model: Model, field: str) -> Collection[str] | None:
        return model.names_of(Disease) if field == "name" else None

    @classmethod
    def field_column(cls, model: Model, name: str | None, field: str) -> Column | None:
        if name is None or field != "route":
            return model.column(name) if name else None
        infections = model.outputs.get(named(name, "infections"))
        return Column(field, labels=("seeded", *(infections.coords["route"] if infections else ())))

    def rows_before(self, people: Rows) -> Rows:
        return people.changed({self.name: self.old})


@dataclass(frozen=True)
class Seeded(Event):
    """People who are about to be infected by no route. To hear only these leaves the other
    infections their quick path."""

    name: str


class Disease(Extension):
    """The natural history of a disease: its states, and the transitions between them.

    Each person moves between states at their own exact times. To make the disease spread, add a
    `Transmission` to the model.

    It adds two people columns: `<name>`, the person's state, and `<name>_since`, the date on which
    they entered it. Its outputs are `prevalence` (the number of living people in each state),
    `entries` (the moves into each state since the previous report) and, if a state is fatal,
    `disease_deaths`. Each output has the prefix `<name>_`, unless the name is "state".

    Args:
        transitions: a `Transition` for each way of leaving a state, other than by infection.
        infection: for each susceptible state, the state that infection leads to, as in
            `{"S": "E"}`. Infection can also branch by shares, as in
            `{"S": {"I": 0.3, "A": "rest"}}`. Without `infection` and `infectious`, this is a
            state-transition model in continuous time.
        infectious: the infectious states, or a dict of each one's relative infectiousness. By
            default there are none.
        susceptibility: a dict of the relative susceptibility of susceptible states. By default it
            is 1 in each.
        fatal: the states that a person dies on entering. By default, any that is named "dead".
        states: all the states, in order. People start in the first, unless their table says
            otherwise. By default the states are in order of mention, and each must then be
            reachable from the first, which catches misspellings.
        name: the name by which other components refer to the disease. By default "state". Each
            further disease in a model needs a name of its own.

    >>> import jaxsim as js
    >>> from jaxsim import epidemic as ep
    >>> virus = ep.Disease(
    ...     ep.Transition("E", {"I": 0.6, "asymptomatic": "rest"}, js.days(3)),
    ...     ep.Transition("I", {"dead": 0.01, "R": "rest"}, js.Gamma(2, js.days(5))),
    ...     ep.Transition("asymptomatic", "R", js.Rate(0.2, per="day")),
    ...     infection={"S": "E"},
    ...     infectious={"I": 1, "asymptomatic": 0.5},
    ... )
    """

    independent = True
    static = ("_column", "_targets", "_infectious", "_fatal")
    _branches: Sequence[Transition] = ()  # for each susceptible state whose infections branch

    def __init__(
        self,
        *transitions: Transition,
        infection: Mapping[str, str | Mapping[str, Factor | Literal["rest"]]] | None = None,
        infectious: str | Sequence[str] | Mapping[str, float] = (),
        susceptibility: Mapping[str, float] | None = None,
        fatal: str | Sequence[str] | None = None,
        states: Sequence[str] | None = None,
        name: str = DEFAULT,
    ) -> None:
        where = f"Disease '{text(name, 'Disease(name=)')}'"
        if not all(isinstance(transition, Transition) for transition in transitions):
            raise InputError(where, "an argument is not a Transition", "Pass each on its own")
        self.name, self._transitions = name, list(transitions)
        infection = by_label(infection, f"{where}, infection")
        several = {old: new for old, new in infection.items() if not isinstance(new, str)}
        if not all(map(has_labels, several.values())):
            remedy = "Give a state, or shares such as {'I': 0.3, 'A': 0.7}"
            raise InputError(f"{where}, infection", "it does not lead to a state", remedy)
        branches = {old: Transition(old, new, days(0)) for old, new in several.items()}
        if branches:
            self._branches = list(branches.values())
        infections = [
            (old, to)
            for old, new in infection.items()
            for to in (branches[old].targets if old in branches else [new])
        ]
        edges = [*infections, *((t.source, to) for t in transitions for to in t.targets)]
        mentioned = dict.fromkeys(state for edge in edges for state in edge)
        labels = ordered_labels(mentioned if states is None else states, f"{where}, states")
        self._column = Column(name, labels=labels, default=0, checked=True, since=f"{name}_since")
        if not has_labels(infectious):
            infectious = dict.fromkeys(listed(infectious), 1)
        weights = by_code(self._column, infectious, f"{where}, infectious")
        fatal = [label for label in labels if label.lower() == "dead"] if fatal is None else fatal
        self._targets = tuple((self._code(old), self._code(new)) for old, new in infections)
        self._infectious = tuple(weights)
        self._fatal = tuple(map(self._code, listed(fatal)))
        self._infectiousness = self._by_state(weights, f"{where}, infectious")
        given = dict.fromkeys(by_code(self._column, infection, f"{where}, infection"), 1.0)
        given |= by_code(self._column, susceptibility, f"{where}, susceptibility")
        self._susceptibility = self._by_state(given, f"{where}, susceptibility")
        if states is None:
            check_reachable(where, labels, self._edges)
        roles = dict(self._targets), given, self._infectious, self._fatal
        check_roles(where, labels, self._edges, *roles)
        for state, exits in Counter(t.source for t in transitions if t._fixed).items():
            if exits > 1:
                cause = "has several exits at fixed times, so only the earliest ever happens"
                caution(where, f"'{state}' {cause}", _SHARE_OUT)
        for repeated, uses in Counter(self._scalable).items():
            if uses > 1:
                raise InputError(where, f"it has two transitions '{repeated}'", "Merge them")

    def engine_needs(self) -> Needs:
        scalable = [f"{self.name}.{name}" for name in self._scalable]
        return Needs(removes=bool(self._fatal), tracks=[self.name], scalable=scalable)

    @property
    def _scalable(self) -> list[str]:
        """Its transitions and branches. An infection has no hazard of its own to scale."""
        shares = [name for branch in self._branches for name in branch._scalable[1:]]
        return [*(name for t in self._transitions for name in t._scalable), *shares]

    def _code(self, state: str) -> int:
        return self._column.code_of(str(state))

    def _by_state(self, values: Mapping[int, float], where: str) -> Any:
        table = np.zeros(len(self._column.labels))
        for state, value in values.items():
            table[state] = number(value, f"{where} '{self._column.labels[state]}'", 0)
        return table

    @property
    def _edges(self) -> list[tuple[int, int]]:
        exits = ((t.source, to) for t in self._transitions for to in t.targets)
        return [*self._targets, *((self._code(old), self._code(new)) for old, new in exits)]

    @property
    def _ever_infected(self) -> set[int]:
        """The states that an infection leads to, short of a susceptible one."""
        edges = [(old, new) for old, new in self._edges if old not in dict(self._targets)]
        return reachable({new for _, new in self._targets}, edges) - dict(self._targets).keys()

    @property
    def _infected(self) -> set[int]:
        """Those of them in which people are infectious, or may yet be."""
        back = [(new, old) for old, new in self._edges if old not in dict(self._targets)]
        return reachable(self._infectious, back) & {*self._ever_infected, *self._infectious}

    @property
    def _living(self) -> set[int]:
        return set(range(len(self._column.labels))) - set(self._fatal)

    @property
    def _since(self) -> str:
        return f"{self.name}_since"

    @property
    def _risk(self) -> str:
        return named(self.name, "progression")

    @property
    def _leaves_no_immunity(self) -> bool:
        exits = (t for t in self._transitions if self._code(t.source) in self._infectious)
        return any(self._code(to) in dict(self._targets) for t in exits for to in t.targets)

    def bind_to(self, model: Model) -> Disease:
        own = {"_transitions": self._transitions, "_branches": self._branches}
        bound = {key: [t._bound(model, self.name) for t in each] for key, each in own.items()}
        return self.replace(**{key: each for key, each in bound.items() if each})

    def output_limit(
        self, model: Model, output: str, places: Sequence[Sequence[int]], people: float
    ) -> Reach | None:
        if output == named(self.name, "prevalence"):
            if not self._living & set(places[0]):
                remedy = f"Use the output '{named(self.name, 'disease_deaths')}'"
                raise InputError(f"Threshold('{output}')", "the dead are not counted in it", remedy)
            part_of_everyone(output, places[0], self._living)
        return None if output == named(self.name, "entries") else Reach(people)

    def columns(self) -> Sequence[Column]:
        return [self._column, time_column(self._since)]

    def reads(self) -> Sequence[str]:
        return [name for t in (*self._transitions, *self._branches) for name in t._share_reads]

    def risks(self) -> Sequence[Risk]:
        reads = [self.name, self._since, *(n for t in self._transitions for n in t._timing_reads)]
        raises = [(Changed, self.name), (Changed, self._since)]
        risk = self._risk, self._draw, self._progress, reads, 60
        return [Shift(*risk, change=self._next, raises=raises)]

    def causes(self) -> Sequence[str]:
        cause = "disease" if self.name == DEFAULT else self.name
        return [cause] if self._fatal else []

    def handlers(self) -> Sequence[On]:
        fatal = On(Changed, self._die, immediate=True, name=self.name, new=self._fatal)
        return [fatal] if self._fatal else []

    def outputs(self) -> Mapping[str, Output]:
        coords, since = {self.name: self._column.labels}, "since the previous report"
        outputs = {
            "prevalence": Output("living people in each state", coords=coords),
            "entries": Output(f"moves into each state {since}", coords=coords, tally=True),
        }
        if self._fatal:
            outputs["disease_deaths"] = Output(f"deaths from the disease {since}", tally=True)
        return {named(self.name, word): output for word, output in outputs.items()}

    def output_kinds(self) -> Mapping[str, OutputKind]:
        return dict.fromkeys(self.outputs(), "by person")

    def person_parts(self, ctx: Context, output: str, people: Rows) -> tuple[Array, int] | None:
        return (people[self.name], 1) if output == named(self.name, "prevalence") else None

    def report(self, ctx: Context) -> Mapping[str, Array]:
        return {named(self.name, "prevalence"): ctx.states[self.name]}

    def state(self, capacity: Mapping[str, int]) -> Any:
        return np.zeros(len(self._column.labels), np.int32)

    def prepare(self, tables: Mapping[str, Columns]) -> None:
        people = tables["people"]
        if self._fatal and self.name in people:
            undead = np.isin(people[self.name], self._fatal) & is_alive(people)
            refuse("people", undead, f"{self.name} is fatal", "Give a `death`, or drop the row")

    def track_change(self, ctx: Context, before: Rows | None, after: Rows, time: Array) -> Context:
        if before is not None:
            moves = after.alive & (after[self.name] != before[self.name])
            who = before.changed({"_changed_at": time})  # so that it has their age then
            cell: dict[str, Any] = {"who": who, self.name: after[self.name]}
            ctx = ctx.tally(named(self.name, "entries"), moves, **cell)
        return ctx.with_state(self.name, recounted(ctx.states[self.name], self.name, before, after))

    def _draw(self, people: Rows, now: Array, draws: Draws) -> tuple[Array, Array]:
        time, outcome = jnp.full(now.shape, jnp.inf), jnp.zeros_like(people.index)
        dates = exit_dates(self._transitions, self.name, people, now, people[self._since], draws)
        for k, (transition, (date, cause)) in enumerate(zip(self._transitions, dates, strict=True)):
            here = people.has(self.name, transition.source)
            first = here & ((date < time) | jnp.isnan(date))
            time = jnp.where(first, date, time)
            outcome = jnp.where(first, jnp.where(cause == LAPSE, LAPSE, k), outcome)
        return time, outcome

    def _progress(self, ctx: Context, due: Due) -> Context:
        ctx, values = self._next(ctx, ctx.people[due.who], due)
        return ctx.write(due.who, due.time, **values)

    def _next(self, ctx: Context, people: Rows, due: Due) -> tuple[Context, dict[str, Array]]:
        new, since = people[self.name], people[self._since]
        for k, transition in enumerate(self._transitions):
            # Another event in this round may have changed their state already.
            this = (due.outcome == k) & people.has(self.name, transition.source)
            ctx, target = self._target_of(ctx, transition, people, this, due.time, due.draws)
            new = jnp.where(this, target, new)
            since = jnp.where(this, due.time, since)
        return ctx, {self.name: new, self._since: since}

    def _target_of(
        self, ctx: Context, way: Transition, people: Rows, here: Array, time: Any, draws: Draws
    ) -> tuple[Context, Array]:
        """The state that each of those who are `here` goes to, by its shares."""
        targets: Any = np.array([self._code(target) for target in way.targets], np.int32)
        if targets.size == 1:
            return ctx, take(targets, 0)
        shares, wrong = way._branch_shares(people, time, people[self._since])
        message = f"the shares of '{way._name}' do not add up to 1. Correct them"
        return ctx.fail(here & wrong, message, people["_id"]), take(targets, draws.choice(shares))

    def _die(self, ctx: Context, change: Changed) -> Context:
        dying = ctx.people[change.who].alive
        ctx = ctx.tally(named(self.name, "disease_deaths"), dying, who=change.who)
        return ctx.remove(change.who, change.time, *self.causes())

    def _is_susceptible(self, people: Rows) -> Array:
        return people.alive & people.has(self.name, *dict(self._targets))

    @must_use
    @names_wrong_types
    def infect(
        self, ctx: Context, who: Array, time: ArrayLike, *, state: str | None = None
    ) -> Context:
        """Infect chosen people, from within a component of your own.

        Those who are not in a susceptible state are left as they are. Vaccines and `Immunity` do
        not prevent these infections, which are counted in `entries` but not in `infections`.

        Args:
            ctx: the context.
            who: the people's slots in the people table, or a mask over all slots.
            time: the moment of infection, in days.
            state: the state that they enter. By default, the one that `infection` leads to.

        Returns:
            The updated context, which must be used in place of `ctx`.
        """
        return for_distinct(ctx, who, partial(self._seed, state=state), time)

    def _seed(self, ctx: Context, who: Array, time: Any, state: str | None) -> Context:
        caught = ctx.part_of(who, self._is_susceptible(ctx.people[who]))
        dates = jnp.broadcast_to(jnp.float64(time), who.shape)
        return self._infect(ctx.emit(Seeded(caught, dates, self.name)), who, time, 0, state)

    def _once_infected(
        self, ctx: Context, people: Rows, time: Any, state: str | None = None
    ) -> tuple[Context, Array]:
        """The state that infection would leave each in."""
        new = people[self.name]
        for old, target in self._targets:
            code = target if state is None else self._code(state)
            new = jnp.where(people[self.name] == old, code, new)
        for branch in self._branches if state is None else ():
            # Not by the date, so that a scenario which delays an infection keeps its outcome.
            draws = ctx.draws(f"{self.name} branch", people, people[f"_draws.{self._risk}"])
            here = people.has(self.name, branch.source)
            ctx, drawn = self._target_of(ctx, branch, people, here, time, draws)
            new = jnp.where(here, drawn, new)
        return ctx, new

    def _infect(
        self, ctx: Context, who: Array, time: Any, route: Any, state: str | None = None
    ) -> Context:
        people = ctx.people[who]
        old, (ctx, new) = people[self.name], self._once_infected(ctx, people, time, state)
        caught = self._is_susceptible(people)
        ctx = ctx.write(who, time, **{self.name: new})
        time, route = jnp.float64(time), jnp.int32(route)
        time, route = jnp.broadcast_to(time, who.shape), jnp.broadcast_to(route, who.shape)
        return ctx.emit(Infected(who * caught, time, self.name, old, new, route))

"""Moves between groups, and the group into which a child is born."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import (
    Column,
    Context,
    Draws,
    Due,
    Entered,
    Event,
    InputError,
    Model,
    Output,
    Risk,
    Rows,
    schedule,
)
from jaxsim.demography._moves import following
from jaxsim.demography._moves.following import CARRIED
from jaxsim.demography._shared.columns import (
    FATHER,
    GROUP,
    MOTHER,
    STATUSES,
    Demographic,
    Moved,
    Order,
    Priority,
    is_newborn,
    need_whole_steps,
    traits,
)
from jaxsim.demography._shared.plausibility import checked, doubt, doubt_without_births
from jaxsim.demography._shared.spelling import if_misspelt
from jaxsim.kit.arrays import arange, take
from jaxsim.kit.inputs import whole
from jaxsim.kit.people import SEX, Columns, time_column
from jaxsim.kit.rates import LAPSE, Grid, Schedule, with_period
from jaxsim.kit.runs import Subjects, value_from
from jaxsim.kit.tables import AnyRate

MOVES = (
    Column("person", link="people", least=1),
    time_column("time", required=True),
    Column("from", least=1),
    Column("to", least=1),
)
_WHERE = "Moves(rates=)"

# Whether a son and a daughter follow the father.
RULES = {
    "from_mother": (False, False),
    "from_father": (True, True),
    "from_same_sex_parent": (True, False),
    "from_opposite_sex_parent": (False, True),
}
Rule = Callable[[Rows, Rows, Mapping[str, Array], Draws], Array]


class Moves(Demographic):
    """People move between groups. Each move is a row of the result's "moves" table.

    Args:
        rates: a `Rate` or `Probability` with the axes `group` and `to`, by any other people
            columns, and by `age` or by `duration` since the last move (age, before the first). A
            pair of groups, a sex or a status that it leaves out does not move.
        households: a mover's partners come too, and so do the children under 22, never in a union,
            of a woman or of a man's present and dead partners. It needs `Unions`. By default people
            move alone.

    >>> import jaxsim as js
    >>> to_town = Moves(js.Rate([[0.02]], per="year", group=[1], to=[2]))
    """

    name = "moves"

    def __init__(self, rates: AnyRate | Schedule, *, households: bool = False) -> None:
        # None leaves the feature out of the compiled step; False would only turn it off.
        self.households: Any = True if households else None
        if isinstance(rates, Schedule):
            self.rates = rates
        else:
            grid = _between_groups(checked(with_period(rates, _WHERE), "move", _WHERE, sparse=True))
            optional: dict[str, Any] = {"group": True, "sex": SEX.labels, "status": STATUSES}
            self.rates = schedule(grid, _WHERE, open_top=["parity"], optional=optional)
        [to] = (axis for axis in self.rates.axes if axis.name == "to")
        self.destinations = np.array(to.labels, np.int32)

    def columns(self) -> Sequence[Column]:
        own = [] if self.households is None else [MOTHER, CARRIED]
        return [GROUP, *traits(self.rates.reads), time_column("_last_move"), *own]

    def check_model(self, model: Model) -> None:
        if self.households is not None:
            need_whole_steps(model, "Moves(households=)")
            if "unions" not in dict(model.layout):
                raise InputError("Moves(households=)", "the model has no unions", "Add Unions()")

    def state(self, capacity: Mapping[str, int]) -> Any:
        return None if self.households is None else following.no_chains(capacity)

    def handlers(self) -> Mapping[type[Event], Callable[..., Context]]:
        return {} if self.households is None else {Entered: self._note_births}

    def prime_state(self, ctx: Context) -> Context:
        if self.households is None:
            return ctx
        everyone = ctx.archive.all()
        return self._chained(ctx, everyone.index, everyone["mother"])

    def _note_births(self, ctx: Context, entered: Entered) -> Context:
        children = ctx.people[entered.who]
        return self._chained(ctx, children["_id"], children["mother"])

    def _chained(self, ctx: Context, children: Array, mothers: Array) -> Context:
        chains = following.chained(ctx.states[self.name], children, mothers)
        return ctx.with_state(self.name, chains)

    def review(self, ctx: Context, people: Rows) -> Context:
        if self.households is None:
            return ctx
        return ctx.with_table("people", ctx.people.set(people.index, {CARRIED.name: False}))

    def tables(self) -> Mapping[str, Sequence[Column]]:
        return {"moves": MOVES}

    def risks(self) -> Sequence[Risk]:
        reads = [name for name in self.rates.reads if name != "to"]
        return [Risk("move", self._draw, self._decide, reads, Priority.MOVE)]

    def outputs(self) -> Mapping[str, Output]:
        return {"moves": Output("moves since the previous report", "moves", tally=True)}

    def prepare(self, tables: Mapping[str, Columns]) -> None:
        last = np.full(tables["people"]["birth"].size, np.nan)
        np.fmax.at(last, tables["moves"]["person"], tables["moves"]["time"])
        tables["people"]["_last_move"] = last

    def _draw(self, people: Rows, now: Array, draws: Draws) -> tuple[Array, Array]:
        since = jnp.fmax(people["_last_move"], people["birth"])

        def towards(place: Array, group: Any) -> tuple[Array, Array]:
            exposure = draws.exponential(group)
            return self.rates.next_event(people, now, exposure, since=since, fixed={"to": place})

        times, outcomes = jax.vmap(towards)(arange(self.destinations.size), self.destinations)
        first = jnp.argmin(times, axis=0)
        lapsed = take(outcomes, first, arange(now.size)) == LAPSE
        return times.min(axis=0), jnp.where(lapsed, LAPSE, take(self.destinations, first))

    def _decide(self, ctx: Context, due: Due) -> Context:
        if self.households is not None and ctx.plugin("unions").polygamy:
            # Or each would take the other along, and they would change places.
            follows = following.led(ctx, due.who) & self.households
            due = replace(due, who=jnp.where(follows, 0, due.who))
        return self._move(ctx, due)

    def _move(self, ctx: Context, due: Due) -> Context:
        if self.households is None:
            return _moved(ctx, due.who, due.time, due.outcome)
        who = jnp.where(ctx.people.read(due.who, CARRIED.name), 0, due.who)
        ctx, leaders = _moved(ctx, who, due.time, due.outcome), who * self.households
        chains = ctx.states[self.name]
        return following.follow(ctx, chains, leaders, due.time, due.outcome, _moved)


def _moved(ctx: Context, who: Array, time: Array, to: Array, **marks: Any) -> Context:
    people, moving = ctx.people[who], who > 0
    record = {"person": people["_id"], "time": time, "from": people["group"], "to": to}
    ctx = ctx.with_table("moves", ctx.tables["moves"].append(moving, record)[0])
    ctx = ctx.write(who, time, group=to, _last_move=time, **marks)
    return ctx.emit(Moved(who, time, people["group"], to)).tally("moves", moving, who=people)


def _between_groups(grid: Grid) -> Grid:
    for name in ("group", "to"):
        labels = grid.axes.get(name)
        if not labels or isinstance(labels[0], str) or min(labels) < 1:
            raise InputError(_WHERE, f"it needs an axis '{name}'", "Give group numbers from 1 up")
    axes = [list(grid.axes).index(name) for name in ("group", "to")]
    staying = np.equal.outer(grid.axes["group"], grid.axes["to"])
    if np.moveaxis(grid.hazards, axes, (0, 1))[staying].any():
        raise InputError(_WHERE, "a group has a rate of moving to itself", "Drop it or make it 0")
    return grid


class GroupInheritance(Demographic):
    """Choose each newborn's group. Without this component it is the mother's.

    Args:
        rule: "from_mother", "from_father", "from_same_sex_parent", "from_opposite_sex_parent" (each
            falls back on the mother if there is no father), a group number, or a function
            `rule(mother, father, child, draws)` that returns groups. The function is compiled: each
            argument's columns are JAX arrays over a batch of births, and the father's are 0 where
            there is none.

    >>> patrilineal = GroupInheritance("from_father")
    """

    name = "group_inheritance"
    static = ("function",)
    order = Order.GROUP

    def __init__(self, rule: str | int | Rule) -> None:
        where = "GroupInheritance(rule=)"
        if isinstance(rule, str) and rule not in RULES:
            remedy = if_misspelt(rule, RULES, f"Use {', '.join(RULES)}, a number or a function")
            raise InputError(where, f"'{rule}' is not a rule", remedy)
        if isinstance(rule, bool | np.bool_):
            raise InputError(where, f"{rule} is not a rule", f"Use {', '.join(RULES)}")
        self.function = rule if callable(rule) else None
        self.follows_father = np.array(RULES[rule if isinstance(rule, str) else "from_mother"])
        self.fixed = 0 if isinstance(rule, str) or callable(rule) else whole(rule, where, 1, 2**30)

    def columns(self) -> Sequence[Column]:
        return [SEX, GROUP, MOTHER, FATHER]

    def check_model(self, model: Model) -> None:
        doubt_without_births(model, "GroupInheritance")
        finds_fathers = {"unions", "random_fathers"} & {part.name for part in model.components}
        if np.any(self.follows_father) and not finds_fathers and not model.may_write("father"):
            cause = "no child has a father, so each takes its mother's group"
            doubt("GroupInheritance(rule=)", cause, "Add Unions or RandomFathers")

    def enter(self, ctx: Context, wanted: Array, draft: dict[str, Any]) -> Context:
        if not is_newborn(draft):
            return ctx
        mother, father = ctx.living(draft["mother"]), ctx.living(draft["father"])
        if self.function is None:
            follows = take(self.follows_father, draft["sex"]) & (father.index > 0)
            inherited = jnp.where(follows, father["group"], mother["group"])
            draft["group"] = jnp.where(self.fixed > 0, self.fixed, inherited)
            return ctx
        given = mother, father, dict(draft), ctx.draws(self.name, draft, 0)
        ctx, group = value_from(self.function, ctx, *given, batch=Subjects(wanted, draft["birth"]))
        draft["group"] = jnp.broadcast_to(group, wanted.shape).astype(jnp.int32)
        message = "the group rule gave this mother's child no group. Return whole numbers from 1 up"
        return ctx.fail(wanted & ((group < 1) | (draft["group"] != group)), message, mother["_id"])

"""Plans: a queue for the run, and a column of dates for each kind that people hold."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from numpy.typing import NDArray

from jaxsim.core._base.errors import InputError, did_you_mean
from jaxsim.core._base.pytree import Node
from jaxsim.core._base.units import SLACK
from jaxsim.core._kernels.arrays import arange, count, stack_rows, take
from jaxsim.core._model.risk import Plan
from jaxsim.core._state.callbacks import push, target_code

if TYPE_CHECKING:
    from jaxsim.core._state.context import Context

PLANS = "_plans"  # their name among the capacities
# The priority of a plan that only looks. It keeps no run going, and at the boundary between two
# steps it comes at the end of the first, where the time series is reported.
OBSERVER = -(2**31)
TIME, PRIORITY, MADE, _CODE, _KEY, _DATA, _EVERY, _FIRST, _REPEATS = range(9)
_ROUNDING = 2.0**-49  # of a date: two sums that give the same moment differ by less, and are a tie
_INVALID = (
    "a plan is dated in the past or not at all, or repeats at a negative interval. Dates are in "
    "days: write ctx.time + 5 for five days from now"
)


class Planned(NamedTuple):
    """A pending plan. Where there is none, `time` is infinity."""

    time: Array
    priority: Array
    every: Array
    data: Array


class Plans(Node):
    """The run's plans.

    Attributes:
        rows: [capacity, fields] with an infinite time in the free ones.
        next: [fields] a copy of the row that comes first, by time, priority and creation.
        made: how many times anything has been planned, for the run or for people.
    """

    def __init__(self, capacity: int) -> None:
        self.rows: Any = np.zeros((capacity, _REPEATS + 1))
        self.rows[:, TIME] = np.inf
        self.next: Any = self.rows[0].copy()
        self.made: Any = np.float64(0)

    def with_rows(self, rows: Array) -> Plans:
        return self.replace(rows=rows, next=_first(rows, jnp.array(True)))

    def selected(self, code: Array, key: ArrayLike | None) -> Array:
        mine = (self.rows[:, _CODE] == code) & (self.rows[:, TIME] < jnp.inf)
        return mine if key is None else mine & (self.rows[:, _KEY] == key)

    @property
    def any_acting(self) -> Array:
        return jnp.any((self.rows[:, TIME] < jnp.inf) & (self.rows[:, PRIORITY] != OBSERVER))


def _first(rows: Array, among: Array) -> Array:
    soonest = jnp.where(among, rows[:, TIME], jnp.inf).min()
    among &= rows[:, TIME] <= soonest + _ROUNDING * abs(soonest)
    for field in (PRIORITY, MADE):
        among &= rows[:, field] == jnp.where(among, rows[:, field], jnp.inf).min()
    place = _first_place(among)
    return jnp.where((place == len(rows)) & _is(TIME), jnp.inf, take(rows, place))


def _first_place(among: Array) -> Array:
    """That of the first true entry, or their number if there is none."""
    return jnp.where(among, arange(among.size), among.size).min()


def _is(field: int) -> NDArray[np.bool_]:
    """[fields] true only at this one."""
    return np.arange(_REPEATS + 1) == field


def _invalid(ctx: Context, at: Array, every: ArrayLike) -> Array:
    return ~((at >= ctx.time - SLACK * ctx.model.step) & jnp.greater_equal(every, 0))


def add_for_run(
    ctx: Context,
    callback: Callable[..., Any],
    at: ArrayLike,
    *details: ArrayLike,
) -> Context:
    """Add a plan for each entry of `at` and the `details`: priority, key, data, every, when."""
    code = target_code(ctx, callback)
    entries = jnp.broadcast_arrays(*(jnp.float64(v) for v in (at, *details)))

    def add(ctx: Context, entry: list[Array]) -> tuple[Context, None]:
        at, priority, key, data, every, wanted = entry
        plans, wanted = ctx._plans, wanted != 0
        ctx = ctx.fail(wanted & _invalid(ctx, at, every), _INVALID)
        replaced = plans.selected(code, key) & (key >= 0) & wanted
        free = replaced | (plans.rows[:, TIME] == jnp.inf)
        row = stack_rows(at, priority, plans.made, code, key, data, every, at, 0.0)
        old, spare = _first_place(replaced), _first_place(free)
        here = arange(free.size) == jnp.where(old < free.size, old, spare)
        rows = jnp.where((here & wanted)[:, None], row, plans.rows)
        ctx = ctx.replace(_plans=plans.with_rows(rows).replace(made=plans.made + 1))
        return ctx.using(PLANS, count(~free) + wanted), None

    if not entries[0].ndim:
        return add(ctx, entries)[0]
    return lax.scan(add, ctx, [values.ravel() for values in entries])[0]


def cancel_for_run(
    ctx: Context, callback: Callable[..., Any], key: ArrayLike | None, when: ArrayLike
) -> Context:
    plans = ctx._plans
    dropped = plans.selected(target_code(ctx, callback), key) & when
    rows = jnp.where(dropped[:, None] & _is(TIME), jnp.inf, plans.rows)
    return ctx.replace(_plans=plans.with_rows(rows))


def find_for_run(ctx: Context, callback: Callable[..., Any], key: ArrayLike | None) -> Planned:
    row = _first(ctx._plans.rows, ctx._plans.selected(target_code(ctx, callback), key))
    return Planned(row[TIME], row[PRIORITY].astype(jnp.int32), row[_EVERY], row[_DATA])


def comes_in_step(ctx: Context) -> Array:
    """Whether the run's next plan belongs to the current step."""
    plan = ctx._plans.next
    slack = jnp.where(plan[PRIORITY] == OBSERVER, -SLACK, SLACK)
    return (plan[TIME] - ctx.start) / ctx.model.step + slack < ctx.step + 1


def start_next(ctx: Context) -> Context:
    """Queue the call of the run's next plan. A repeat is planned first, for the call to cancel."""
    plans, plan = ctx._plans, ctx._plans.next
    # From the first date, so that rounding does not build up.
    again = jnp.where(plan[_EVERY] > 0, plan[_FIRST] + (plan[_REPEATS] + 1) * plan[_EVERY], jnp.inf)
    this = (plans.rows[:, MADE] == plan[MADE]) & (plans.rows[:, TIME] < jnp.inf)
    rows = jnp.where(this[:, None], jnp.where(_is(TIME), again, plan + _is(_REPEATS)), plans.rows)
    ctx = ctx.replace(_plans=plans.with_rows(rows))
    return push(ctx, plan[_CODE], jnp.ones(1, jnp.int32), (plan[TIME], plan[_DATA], plan[_KEY]))


def _declared(ctx: Context, name: str) -> Plan:
    plans = {risk.name: risk for risk in ctx.model.risks if isinstance(risk, Plan)}
    if name not in plans:
        otherwise = "Return Plan(name, fire) from a component's `risks`"
        remedy = did_you_mean(str(name), plans, otherwise)
        raise InputError(f"plan {name!r}", "no component declares it", remedy)
    return plans[name]


def add_for_people(
    ctx: Context, name: str, who: Array, at: ArrayLike, every: ArrayLike, data: ArrayLike
) -> Context:
    """Set people's plan of one kind, in place of any that they hold.

    It does the work of `Context.plan`, without first looking for people who appear twice.

    Args:
        ctx: the state of the run.
        name: the name of a `Plan`.
        who: a batch of slots in which nobody appears twice.
        at: the date in days, or one for each place of `who`.
        every: the days between repeats, or 0 for none.
        data: a whole number that is handed back as `due.outcome`.

    Returns:
        The context with the plans set.
    """
    _declared(ctx, name)
    people, made = ctx.people[who], ctx._plans.made
    people = people.only(people.alive)
    ctx = ctx.fail(people.alive & _invalid(ctx, jnp.asarray(at), every), _INVALID, people["_id"])
    values = {"_due": at, "_every": every, "_outcome": data, "_made": made}
    ctx = ctx._marked(people, ctx.time, 0, {f"{key}.{name}": v for key, v in values.items()})
    return ctx.replace(_plans=ctx._plans.replace(made=made + 1))


def find_for_people(ctx: Context, name: str, who: Array) -> Planned:
    priority, people = _declared(ctx, name).priority, ctx.people[who]
    time = jnp.where(people.alive, people[f"_due.{name}"], jnp.inf)
    return Planned(time, jnp.int32(priority), people[f"_every.{name}"], people[f"_outcome.{name}"])

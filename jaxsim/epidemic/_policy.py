"""Measures that start and end at a date, or when a count is reached."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import (
    Call,
    Component,
    Context,
    Duration,
    InputError,
    Lookup,
    Model,
    Output,
    Threshold,
)
from jaxsim.epidemic._diseases.transition import stands_for_people
from jaxsim.kit import Extension, Needs, Outlook, Reach, Timed
from jaxsim.kit.coupling import alike, unscored
from jaxsim.kit.inputs import by_label, caution, did_you_mean, is_traced, listed, text
from jaxsim.kit.tables import Numbers, by_step, in_this_step, is_for_everyone, number_or_table
from jaxsim.kit.time import SAME_DATE, At, Moments, Timetable, Trigger, When, in_days, later
from jaxsim.plugins import Globals

_PRIORITY = 50
_SWITCHES = 3  # in one step of counts; any more come in the next


class Policy(Extension):
    """A population-wide measure that is in force for a time, such as distancing or school closure.

    It can scale routes of transmission and set global properties, and a `Vaccination`, `Testing` or
    `Treatment` can run `during` it. The output `<name>` says whether it is in force.

    Args:
        name: the name of the component and its output.
        start: the moment or `Threshold` at which it comes into force. By default, the start of the
            run. A threshold is tested at the start of each step.
        end: the moment or `Threshold` at which it ends. A duration such as `days(90)` counts from
            the start of the run, as it does for `start`. Without `end` or `lasts`, it stays in
            force.
        every, at: bring it into force in rounds between `start` and `end`, each for as long as it
            `lasts`. `every` is the interval, and `at` is the moment of each round or, with `every`,
            of the first. By default there are no rounds.
        lasts: the time after coming into force at which it ends, if `end` has not come first. By
            default there is no limit.
        delay: the time from the moment or threshold to its coming into force. By default none.
        repeats: if True, a threshold can start it again after it has ended. By default False.
        scales: a dict, by route name, of multipliers of transmission while it is in force. Each may
            be a table by the calendar. Those of different policies are multiplied together. By
            default there are none.
        sets: a dict of the values that global properties have while it is in force. Afterwards each
            takes the value set by the latest policy that is still in force, or else its starting
            value. By default there are none.

    >>> import jaxsim as js
    >>> from jaxsim import epidemic as ep
    >>> surge = js.Threshold("prevalence", state="I", at_least=500)
    >>> distancing = ep.Policy("distancing", start=surge, lasts=js.weeks(6), scales={"mixing": 0.6})
    """

    not_in_metadata = ("_ratios",)
    static = ("_labels", "_on_counts")
    _on_counts: bool = False  # it then makes no plans, which would leave the run without a gradient
    not_taken = dict.fromkeys(
        ("among", "coverage"), "It acts on everyone. Give that to a service that runs `during` it"
    )

    def __init__(
        self,
        name: str,
        *,
        start: Trigger = None,
        end: Trigger = None,
        every: Duration | None = None,
        at: At = None,
        lasts: Duration | None = None,
        delay: Duration | None = None,
        repeats: bool = False,
        scales: Mapping[str, Numbers] | None = None,
        sets: Mapping[str, bool | float | str] | None = None,
    ) -> None:
        self.name, where = text(name, "Policy(name=)"), f"Policy '{name}'"
        self._rounds: Timetable | None = None
        if every is not None or (at is not None and (start is not None or len(listed(at)) > 1)):
            if lasts is None or repeats:
                cause = "it comes in rounds, by `every` or `at`"
                raise InputError(where, cause, "Give the time that each `lasts`, and no `repeats`")
            self._rounds, start, end = Timetable(where, at, every, end, start), None, None
        elif at is not None:
            moments: Any = listed(at) or [at]
            start = moments[0]
        self._start = _trigger(Duration(0.0) if start is None else start, f"{where}, start")
        self._end = None if end is None else _trigger(end, f"{where}, end")
        self._lasts = np.inf if lasts is None else in_days(lasts, f"{where}, lasts", least=1e-6)
        self._delay = 0.0 if delay is None else in_days(delay, f"{where}, delay", least=0)
        self._repeats = bool(repeats)
        if repeats and not (isinstance(start, Threshold) and not isinstance(self._end, Moments)):
            cause = "it repeats, but a date comes only once"
            raise InputError(where, cause, "Use thresholds, or `lasts`")
        if repeats and end is None and lasts is None:
            caution(where, "it never ends, so `repeats` has no effect", "Give `end` or `lasts`")
        scales, sets = by_label(scales, f"{where}, scales"), by_label(sets, f"{where}, sets")
        self._scales = {r: _scale(v, f"{where}, scales '{r}'") for r, v in scales.items()}
        self._sets = {key: value for key, value in sets.items() if not isinstance(value, str)}
        self._labels = tuple((key, v) for key, v in sets.items() if isinstance(v, str))
        for key, value in sets.items():
            if np.ndim(value):
                raise InputError(f"{where}, sets '{key}'", "it is several values", "Give one")
        self._ratios: dict[str, Any] = {}  # by route, of nearby models' factors to its own

    def engine_needs(self) -> Needs:
        return Needs(
            watchable=[self.name],
            same_in_chunks=not (self._thresholds or (self._rounds and self._rounds.thresholds)),
            commutes=self._commutes,
            deterministic=True,
        )

    def scored_against(self, others: Sequence[Policy]) -> Policy:
        """Prepare for a score-function gradient. The library calls this; a modeller need not.

        Args:
            others: this policy in nearby models, which may differ from it only in `scales`.

        Returns:
            A copy that holds the ratios of their multipliers to its own, from which a run works out
            its likelihood under each of them.
        """
        scales, ratios = self._scales, {}
        has_tables = any(isinstance(each, Lookup) for each in scales.values())
        if has_tables or not alike(self, [other.replace(_scales=scales) for other in others]):
            raise unscored(f"policy '{self.name}'")
        for route, own in scales.items():
            theirs = np.array([other._scales[route] for other in others])
            if not (own and theirs.all()) and (theirs != own).any():
                cause = f"its factor on '{route}' is 0, where a score function has no value"
                raise InputError(f"policy '{self.name}'", cause, "Give it a lower bound above 0")
            ratios[route] = theirs / own if own else np.ones(len(others))
        return self.replace(_ratios=ratios)

    def bind_to(self, model: Model) -> Policy:
        where, sets = f"Policy '{self.name}'", {}
        for name, value in {**self._sets, **dict(self._labels)}.items():
            shared, at = model.plugin("globals", Globals, where), f"{where}, sets '{name}'"
            sets[name] = shared.checked_property(name, np.asarray(value).item(), at)
        own = (
            self.replace(_on_counts=True) if any(map(stands_for_people, model.components)) else self
        )
        return own.replace(
            _sets=sets, _labels=(), _scales={r: by_step(v, model) for r, v in self._scales.items()}
        )

    def check_model(self, model: Model) -> None:
        routes = [name for each in model.outputs.values() for name in each.coords.get("route", ())]
        if unknown := self._scales.keys() - set(routes):
            route = min(unknown)
            remedy = did_you_mean(route, routes, f"Use one of: {', '.join(routes)}")
            if not routes:
                remedy = "Add a Transmission. For counts, give it beside Compartments(population=)"
            raise InputError(f"Policy '{self.name}'", f"the model has no route '{route}'", remedy)
        for role, trigger in self._thresholds.items():
            where = f"Policy '{self.name}', {role}"
            trigger.check(model, where, starts=role == "start")
            if self._repeats and trigger.is_total(model) and trigger.below == np.inf:
                cause = f"'{trigger.output}' is a running total, so once reached it always holds"
                remedy = "Leave out `repeats`, or use an output that can fall, such as 'prevalence'"
                remedy += "; or count it `over` a window"
                if role == "end" or not self._delay:
                    raise InputError(where, cause, remedy)
                caution(where, cause, remedy)  # it does give a cycle, with `delay` as the pause
        if len(self._thresholds) == 2 and _overlap(*self._thresholds.values()):
            cause = "some values meet both `start` and `end`, so it can end as soon as it starts"
            caution(f"Policy '{self.name}'", cause, "Swap the two bounds")

    @property
    def _thresholds(self) -> dict[str, Threshold]:
        triggers = {"start": self._start, "end": self._end}
        return {role: each for role, each in triggers.items() if isinstance(each, Threshold)}

    def check_outlook(self, model: Model, run: Outlook) -> None:
        where = f"Policy '{self.name}'"
        if self._rounds is not None:
            return self._rounds.check_within(run, where, outlasts=True)
        for role, trigger in self._thresholds.items():
            trigger.check_reach(model, f"{where}, {role}", run.people)
        dated = isinstance(self._start, Moments)
        first = self._start.within(run)[0] if isinstance(self._start, Moments) else run.start
        first = self._delay + first
        last = self._end.within(run)[0] if isinstance(self._end, Moments) else np.inf
        if last <= first:
            remedy = "Give a later `end`, which counts from the start of the run; or give `lasts`"
            raise InputError(where, "it ends before it starts", remedy)
        run.check_overlap(where, first, min(last, first + self._lasts) if dated else last)

    def output_limit(
        self, model: Model, output: str, places: Sequence[Sequence[int]], people: float
    ) -> Reach | None:
        return Reach(1, whole=False)

    def _commutes(self, other: Component) -> bool:
        # It only reads outputs and plans, and plans of different priorities never tie.
        if isinstance(other, Timed) and type(other).step is Timed.step:
            return other.plan_priority != _PRIORITY
        return type(other).step is Component.step

    def outputs(self) -> Mapping[str, Output]:
        return {self.name: Output("whether the policy is in force", "1")}

    def report(self, ctx: Context) -> Mapping[str, Array]:
        return {self.name: ctx.states[self.name]["active"]}

    def state(self, capacity: Mapping[str, int]) -> Any:
        never = np.float64(np.inf)
        state = {"active": np.False_, "started": -never, "triggered": never}
        return state | ({"share": np.float64(0)} if self._on_counts else {})

    def _date(self, ctx: Context, trigger: Any) -> Any:
        if not isinstance(trigger, Moments):
            return np.inf
        return trigger.days(ctx.start, ctx.model.unit)[0]

    def step(self, ctx: Context) -> Context:
        state = ctx.states[self.name]
        if isinstance(self._start, Threshold):
            waits = ~state["active"] & (state["triggered"] == jnp.inf)
            triggered = jnp.where(waits & self._start.holds(ctx), ctx.time, state["triggered"])
            ctx = ctx.with_entries(self.name, triggered=triggered)
        elif isinstance(self._end, Moments):
            backwards = self._date(ctx, self._end) <= self._date(ctx, self._start) + self._delay
            message = f"policy '{self.name}' ends before it starts. Correct its dates"
            ctx = ctx.fail(backwards, message)
        ends_now = isinstance(self._end, Threshold) and self._end.holds(ctx)
        return (self._through_step if self._on_counts else self._planned)(ctx, ends_now)

    def _planned(self, ctx: Context, ends_now: Any) -> Context:
        date = self._next_switch(ctx, ctx.time, ends_now)
        due = jnp.maximum(date, ctx.time)
        return ctx.plan(self._switch, due, key=0, priority=_PRIORITY, data=date)

    def _through_step(self, ctx: Context, ends_now: Any) -> Context:
        """Make the step's switches at once, and note the share of it that it is in force for."""
        now, closes, days = ctx.time, ctx.time + ctx.model.step, 0.0
        for turn in range(_SWITCHES):
            state, date = ctx.states[self.name], self._next_switch(ctx, now, ends_now & (turn == 0))
            comes, until = date < closes - SAME_DATE, jnp.clip(date, now, closes)
            now, days = until, days + state["active"] * (until - now)
            new = {
                key: jnp.where(comes, own, state[key])
                for key, own in _switched(state, date).items()
            }
            ctx = ctx.with_entries(self.name, **new)
        days += ctx.states[self.name]["active"] * (closes - now)
        return ctx.with_entries(self.name, share=days / ctx.model.step)

    def _next_switch(self, ctx: Context, now: Array, ends_now: Any) -> Array:
        """The date on which it next starts or ends. That may have passed."""
        state, last = ctx.states[self.name], self._date(ctx, self._end)
        starts = jnp.minimum(state["triggered"], self._date(ctx, self._start)) + self._delay
        spent = (state["started"] > -jnp.inf) & ~self._repeats
        spent |= jnp.maximum(starts, now) >= last
        if self._rounds is not None:
            starts, last = self._next_round(ctx, now, self._rounds)
            spent = jnp.maximum(starts, now) >= last - SAME_DATE
        runs_out = later(ctx.model, state["started"], self._lasts)
        ends = jnp.where(ends_now, now, jnp.minimum(runs_out, last))
        return jnp.where(state["active"], ends, jnp.where(spent, jnp.inf, starts))

    def _next_round(self, ctx: Context, now: Array, rounds: Timetable) -> tuple[Array, Any]:
        """The start of the first round that it has not had and that is not over; and its `end`."""
        dates, started = rounds.dates_in(ctx), ctx.states[self.name]["started"]
        least = jnp.maximum(started, later(ctx.model, now, -self._lasts))
        least = least - self._delay + SAME_DATE
        return dates.first_from(least) + self._delay, dates.end

    def _switch(self, ctx: Context, call: Call) -> Context:
        ctx = ctx.with_state(self.name, _switched(ctx.states[self.name], call.data))
        for name in self._sets:
            value, latest = ctx.plugin("globals").initial_properties()[name], jnp.float64(-jnp.inf)
            for policy in ctx.model.components_of(Policy):
                if name in policy._sets:
                    own = ctx.states[policy.name]
                    wins = own["active"] & (own["started"] >= latest)
                    value = jnp.where(wins, policy._sets[name], value)
                    latest = jnp.where(wins, own["started"], latest)
            ctx = ctx.plugin("globals").set(ctx, call.time, **{name: value})
        return self._planned(ctx.redraw(self.name, call.time, jnp.array(True)), False)


def _switched(state: Mapping[str, Array], date: Array) -> dict[str, Array]:
    started = jnp.where(state["active"], state["started"], date)
    return {"active": ~state["active"], "started": started, "triggered": jnp.float64(jnp.inf)}


def _trigger(given: When | Threshold, where: str) -> Moments | Threshold:
    return given if isinstance(given, Threshold) else Moments([given], where)


def _overlap(start: Threshold, end: Threshold) -> bool:
    """Whether one is a lower bound and the other an upper bound above it, on the same count."""
    pairs = (start, end), (end, start)
    crossed = (lo.below == -hi.at_least == np.inf and lo.at_least < hi.below for lo, hi in pairs)
    one, other = ((each.output, each.over, dict(each.cell)) for each in (start, end))
    return one == other and any(crossed)


def _scale(given: Numbers, where: str) -> float | Lookup:
    if is_traced(given):
        return given  # type: ignore[return-value]
    if not is_for_everyone(scale := number_or_table(given, where)):
        remedy = "For some people only, use a Treatment with `among`, `effects`, `start` and `end`"
        raise InputError(where, "a policy acts on a whole route, and this varies by person", remedy)
    return scale


def policy_factor(ctx: Context, route: str) -> Array:
    """What the policies in force multiply a route by."""
    factor = jnp.float64(1)
    for policy in ctx.model.components_of(Policy):
        scale = in_this_step(ctx, policy._scales.get(route, 1.0))
        state = ctx.states[policy.name]
        if policy._on_counts:
            factor *= 1 + (scale - 1) * state["share"]
        else:
            factor *= jnp.where(state["active"], scale, 1)
    return factor


def policy_ratios(ctx: Context, route: str) -> Any:
    """For a score function: nearby models' `policy_factor` over this one's."""
    ratios: Any = 1.0
    for policy in ctx.model.components_of(Policy):
        if route in policy._ratios:
            ratios *= jnp.where(ctx.states[policy.name]["active"], policy._ratios[route], 1)
    return ratios

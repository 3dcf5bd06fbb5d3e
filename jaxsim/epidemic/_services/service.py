"""What vaccination, testing and treatment share: seeking, waiting for stock, and taking effect."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import (
    Call,
    Changed,
    Context,
    Draws,
    Due,
    Duration,
    InputError,
    Model,
    On,
    Plan,
    Risk,
    Rows,
)
from jaxsim.epidemic._diseases.disease import Disease, disease_in
from jaxsim.epidemic._diseases.transition import Dwell, drawn_date, waiting
from jaxsim.epidemic._services.checks import check_during, check_effects, states_after
from jaxsim.epidemic._services.status import ACTIVE, DECLINED, GIVEN, NO, OVER, WAITING, Status
from jaxsim.epidemic._services.tables import (
    bound_to,
    by_disease,
    followed,
    followed_columns,
    followed_only,
    largest,
    length_of,
    value_for,
)
from jaxsim.kit import Needs, Outlook
from jaxsim.kit.arrays import when
from jaxsim.kit.coupling import alike
from jaxsim.kit.inputs import by_label, caution, listed, refuse_repeats, text
from jaxsim.kit.people import (
    Among,
    Factors,
    Multiplier,
    Selection,
    ServiceOrder,
    add_for_people,
    refuse,
)
from jaxsim.kit.rates import Fixed, Schedule
from jaxsim.kit.tables import Numbers
from jaxsim.kit.time import SAME_DATE, At, Timetable, Trigger, later
from jaxsim.plugins import Resource

_AFTER_DELIVERIES = 200  # the priority of handing out stock
Acceptance = Literal["life", "episode"]


class Service(Status):
    """See `Treatment` for the arguments."""

    static: ClassVar[tuple[str, ...]] = ("_resource", "_during", "_unit")
    _for_episode: ClassVar[bool] = False  # it can be had again each time that one is eligible
    _while_eligible: ClassVar[bool] = False  # it ends when one no longer is
    _can_fail: ClassVar[bool] = False  # it can be over without having become active

    def engine_needs(self) -> Needs:
        scans = [] if self._resource is None else [self.name, self._since, *self._priority.reads]
        return Needs(scans=scans, tracks=[self.name])

    def _setup(
        self,
        name: str,
        disease: str | Sequence[str],
        among: Among,
        after: Dwell | None,
        times: tuple[At, Duration | None, Trigger, Trigger],
        during: str | Sequence[str],
        coverage: Numbers,
        acceptance: Acceptance = "life",
    ) -> None:
        """Who seeks it, and when. `times` are `at`, `every`, `end` and `start`."""
        where = type(self).__name__
        self.name, self._unit = text(name, f"{where}(name=)"), "day"
        diseases = [text(each, f"{where}(disease=)") for each in listed(disease) or [disease]]
        refuse_repeats(diseases, f"{where}(disease=)")
        self._disease = diseases[0]
        if diseases[1:]:
            self._others = tuple(diseases[1:])
        if text(acceptance, f"{where}(acceptance=)") not in ("life", "episode"):
            raise InputError(
                f"{where}(acceptance=)", f"it is '{acceptance}'", "Use life or episode"
            )
        if acceptance == "episode":
            self._each_time = True
        self._among = Selection(among, where, kept=True)
        self._during = tuple(text(each, f"{where}(during=)") for each in listed(during))
        self._after = waiting(Duration(0.0) if after is None else after, f"{where}(after=)")
        self._timetable = Timetable(where, *times, lasting=True)
        self._coverage = followed(coverage, f"{where}(coverage=)", 1)

    def _ration(self, resource: str | None, priority: Factors) -> None:
        where = self._among.where
        self._resource = None if resource is None else text(resource, f"{where}(resource=)")
        self._priority = ServiceOrder(priority, f"{where}(priority=)")
        if resource is None and self._priority.reads:
            cause = "without a `resource` nobody waits, so all are served at once"
            remedy = "Name a Resource with a limited stock, or leave out `priority`"
            raise InputError(f"{where}(priority=)", cause, remedy)

    def _act(
        self,
        effects: Mapping[str, Numbers] | None,
        delay: Dwell | None,
        lasts: Dwell | None,
        repeats: bool,
    ) -> None:
        """What it does, and for how long."""
        where = self._among.where
        given = by_disease(by_label(effects, f"{where}(effects=)"), self._disease, self._others)
        self._effects = {k: followed(v, f"{where}, effect '{k}'") for k, v in given.items()}
        self._delay: Any = 0.0 if delay is None else length_of(delay, f"{where}(delay=)")
        self._lasts: Any = np.inf if lasts is None else length_of(lasts, f"{where}(lasts=)")
        self._repeats = bool(repeats)
        if repeats and lasts is None and not self._can_fail:
            caution(f"{where}(repeats=)", "it has no effect, as nothing runs out", "Give `lasts`")

    def _chance(self, ctx: Context, people: Rows, time: Array) -> tuple[Context, Any]:
        """That it works for each of these people."""
        return ctx, 1.0

    def bind_to(self, model: Model) -> Self:
        where = self._among.where
        for name in (self._disease, *self._others):
            disease_in(model, name, where)
        if self._resource is not None:
            model.plugin(self._resource, Resource, where)
        if self.name in self._among.reads:
            remedy = "Use `repeats`, or a second one"
            raise InputError(where, "`among` names its own column", remedy)
        return self.replace(
            _among=self._among.bound(model),
            _unit=model.unit,
            _coverage=bound_to(model, self._coverage, since=self._disease),
            _effects={k: bound_to(model, v, since=self.name) for k, v in self._effects.items()},
        )

    def check_model(self, model: Model) -> None:
        where = self._among.where
        disease: Disease = model.plugin(self._disease)
        if not (states := disease._living & self._among.codes(disease._column)):
            raise InputError(f"{where}(among=)", "only the dead are eligible", "Give other states")
        held_in = states if self._while_eligible else states_after(model, disease, states)
        most = {self._scaled(key): largest(effect) for key, effect in self._effects.items()}
        check_effects(where, model, disease, most, held_in)
        for other in map(model.plugin, self._others):
            check_effects(where, model, other, most, other._living)
        check_during(where, model, self._during, at_once=self._fixed_wait is not None)

    def check_takeover(self, before: Self) -> None:
        own, theirs = (followed_only(each._effects) for each in (self, before))
        if own.keys() != theirs.keys() or not alike(own, [theirs]):
            cause = "a table of its effects differs from that of the segment before"
            raise InputError(
                self._among.where, cause, "Give one table, with an axis of `date` or `year`"
            )

    @property
    def _fixed_wait(self) -> float | None:
        """The days of `after`, if they are the same for everyone."""
        hazard = getattr(self._after, "hazard", None)
        return float(hazard.length) if isinstance(hazard, Fixed) else None

    def check_outlook(self, model: Model, run: Outlook) -> None:
        argument = "at" if self._timetable.in_rounds else "end" if self._timetable.ends else "start"
        self._timetable.check_within(run, f"{self._among.where}({argument}=)")

    def reads(self) -> Sequence[str]:
        tabled = followed_columns(self._coverage, *self._effects.values())
        waits = (name for own in (self._delay, self._lasts) for name in getattr(own, "reads", ()))
        return [*self._priority.reads, *tabled, *waits]

    def prepare(self, tables: Mapping[str, Any]) -> None:
        status = tables["people"].get(self.name, np.zeros(1))
        cause, remedy = f"{self.name} is 'given', so its outcome is unknown", "Write another status"
        refuse("people", status == GIVEN, cause, remedy)
        if self._resource is None:
            cause = f"{self.name} is 'waiting', but there is no resource to wait for"
            refuse("people", status == WAITING, cause, "Write 'no'")

    def founder_values(self, ctx: Context, people: Rows) -> Mapping[str, Any]:
        if self._eligible not in people:  # the dead, who have no working state
            return {}
        # Those who start with it in effect keep it for what is left of `lasts`.
        active = people[self.name] == ACTIVE
        runs_out = self._over(ctx, "lasts", people.only(active), people[self._since], ctx.start)[1]
        ends = jnp.where(active, jnp.maximum(runs_out, ctx.start), jnp.inf)
        return {**self._in_effect(people, active), f"_due.{self._phase}": ends}

    def _over(
        self, ctx: Context, wait: str, people: Rows, since: Array, now: Any = None
    ) -> tuple[Context, Array]:
        """When people's `delay` or `lasts` is over, given that it is not by `now`."""
        length = self._delay if wait == "delay" else self._lasts
        if not isinstance(length, Schedule):
            return ctx, since + length if wait == "delay" else later(ctx.model, since, length)
        since = jnp.broadcast_to(since, people.index.shape)
        draws = ctx.draws(f"{self.name} {wait}", people, people[f"{self.name}_times"])
        date = drawn_date(length, people, since if now is None else now, since, draws)
        message = f"{self._among.where}({wait}=) has no value for someone. Add rows to its table"
        return ctx.fail((people.index > 0) & jnp.isnan(date), message, people["_id"]), date

    @property
    def _seek_reads(self) -> Sequence[str]:
        """The columns that `_seeks` depends on, besides its own status."""
        return self._among.reads

    def risks(self) -> Sequence[Risk]:
        reads = [self.name, self._since, self._eligible, *self._seek_reads, *self._after.reads]
        watches = "start", *self._during, *self._timetable.watches
        seeks = Risk(self.name, self._draw, self._seek, reads, 80, watches)
        return [seeks, Plan(self._phase, self._advance, priority=80)]

    def handlers(self) -> Sequence[On]:
        handlers = [
            (self._on_change, self._among.reads),
            (self._offer_again, () if self._each_time else followed_columns(self._coverage)),
            (self._renew_effects, followed_columns(*self._effects.values())),
        ]
        return [On(Changed, act, immediate=True, name=reads) for act, reads in handlers if reads]

    def _draw(self, people: Rows, now: Array, draws: Draws, start: Array, **watched: Any) -> Any:
        timetable, seeks = self._timetable, self._seeks(people)
        dates = timetable.dates(start, self._unit, watched)
        since = jnp.fmax(people[self._since], people[self._eligible])
        if timetable.in_rounds:
            since = dates.first_from(self._earliest_round(people, since, now))
        else:
            since = jnp.maximum(since, dates.at[0])
        if timetable.in_rounds or timetable.thresholds:  # its time may never come
            seeks, since = seeks & (since < jnp.inf), jnp.where(since < jnp.inf, since, now)
        exposure = draws.exponential()
        for name in dict.fromkeys(self._during):
            exposure /= watched[name]
        first = jnp.maximum(now, since)
        time, outcome = self._after.next_event(people, first, exposure, since=since)
        if timetable.ends:
            seeks &= time <= dates.end + SAME_DATE
        return jnp.where(seeks, time, jnp.inf), outcome

    def _earliest_round(self, people: Rows, since: Array, now: Array) -> Array:
        """Nobody comes twice in a round, nor late for one at which they were to come by now."""
        if isinstance(hazard := getattr(self._after, "hazard", None), Fixed):
            since = jnp.maximum(since, now - hazard.length)
        return jnp.fmax(since - SAME_DATE, people[self._round] + SAME_DATE)

    def _seeks(self, people: Rows) -> Array:
        return self._among.passes(people) & (people[self.name] == NO)

    def _accepts(self, ctx: Context, people: Rows) -> Array:
        """A larger coverage holds the smaller one's people."""
        offers = people[self._offers] if self._each_time else 0
        point = ctx.draws(f"{self.name} coverage", people, offers).uniform()
        return point < value_for(self._coverage, people)

    def _offer_again(self, ctx: Context, change: Changed) -> Context:
        """To those who declined, once their coverage has risen enough."""
        people = ctx.people[change.who]
        who = ctx.part_of(change.who, (people[self.name] == DECLINED) & self._accepts(ctx, people))
        return ctx.write(who, change.time, **{self.name: NO})

    def takeover_values(self, ctx: Context, people: Rows) -> Mapping[str, Any]:
        """A larger coverage is offered to those who declined in this run."""
        if self._each_time:
            return {}
        declined = (people[self.name] == DECLINED) & (people[self._since] >= ctx.start)
        return {self.name: jnp.where(declined & self._accepts(ctx, people), NO, people[self.name])}

    def _seek(self, ctx: Context, due: Due) -> Context:
        people = ctx.people[due.who]
        willing = self._accepts(ctx, people)
        who = ctx.part_of(due.who, self._seeks(people))
        if isinstance(self._coverage, Multiplier):
            lacks = (who > 0) & jnp.isnan(self._coverage.of(people))
            message = f"{self._among.where}(coverage=) has no value for someone. Add rows to it"
            ctx = ctx.fail(lacks, message, people["_id"])
        if self._timetable.in_rounds:
            hazard = getattr(self._after, "hazard", None)
            wait = hazard.length if isinstance(hazard, Fixed) else 0.0
            ctx = ctx.write(who, due.time, **{self._round: due.time - wait})
        if self._each_time:
            ctx = ctx.write(who, due.time, **{self._offers: people[self._offers] + 1})
        # A round is an episode of its own.
        refused = NO if self._each_time and self._timetable.in_rounds else DECLINED
        if self._resource is not None:
            return ctx.write(who, due.time, **{self.name: jnp.where(willing, WAITING, refused)})
        ctx = ctx.write(ctx.part_of(who, ~willing), due.time, **{self.name: refused})
        return self._give(ctx, ctx.part_of(who, willing), due.time)

    def step(self, ctx: Context) -> Context:
        if self._resource is None:
            return ctx
        return ctx.plan(self._hand_out, ctx.time, key=0, priority=_AFTER_DELIVERIES)

    def may_yet_act(self, ctx: Context) -> Any:
        if self._resource is None:
            return False
        everyone = ctx.people.all()
        stocked = ctx.plugin(self._resource).available_to(ctx, everyone) > 0
        waits = everyone.alive & (everyone[self.name] == WAITING) & stocked
        return jnp.any(waits) & self._goes_on(ctx)

    def _goes_on(self, ctx: Context) -> Any:
        """Whether its `end` has yet to pass."""
        return not self._timetable.ends or ctx.time <= self._timetable.dates_in(ctx).end + SAME_DATE

    def _hand_out(self, ctx: Context, call: Call) -> Context:
        resource = ctx.plugin(str(self._resource))

        def serve(ctx: Context) -> Context:
            everyone = ctx.people.all()
            priority = self._priority.of(everyone, ctx.time) if self._priority.reads else 0
            waits, since = everyone[self.name] == WAITING, everyone[self._since]
            ctx, served = resource.request(ctx, waits, ctx.time, priority=priority, asked=since)
            return ctx.each(served, lambda ctx, who: self._give(ctx, who, ctx.time))

        is_open = (ctx.states[self.name][WAITING] > 0) & jnp.any(resource.available(ctx) > 0)
        for name in self._during:
            is_open &= ctx.value(name) > 0
        return when(is_open & self._goes_on(ctx), serve, ctx)

    def _give(self, ctx: Context, who: Array, time: Array) -> Context:
        people, times = ctx.people[who], f"{self.name}_times"
        luck = ctx.draws(f"{self.name} works", people, people[times]).uniform()
        ctx, chance = self._chance(ctx, people, time)
        works = luck < chance
        ctx = ctx.write(who, time, **{self.name: GIVEN}, **{times: people[times] + 1})
        ctx, acts = self._over(ctx, "delay", people, time)
        ctx = add_for_people(ctx, self._phase, who, acts, 0.0, works)
        return ctx.tally(f"{self.name}_given", people.alive, who=people)

    def _in_effect(self, people: Rows, works: Any) -> dict[str, Array]:
        effects = ((key, value_for(effect, people)) for key, effect in self._effects.items())
        values = {self._effect(key): jnp.where(works, value, 1.0) for key, value in effects}
        return values | ({self._works: works} if self._works in people else {})

    def _renew_effects(self, ctx: Context, change: Changed) -> Context:
        people = ctx.people[change.who]
        who = ctx.part_of(change.who, people[self._works])
        return ctx.write(who, change.time, **self._in_effect(people, True))

    def _takes_effect(
        self, ctx: Context, who: Array, given: Array, works: Array
    ) -> tuple[Context, Array]:
        """Which of those whose `delay` is over become active. The others are done."""
        return ctx, given

    def _advance(self, ctx: Context, due: Due) -> Context:
        status, works = ctx.people.read(due.who, self.name), due.outcome != 0
        ctx, begins = self._takes_effect(ctx, due.who, status == GIVEN, works)
        status = jnp.where(begins, ACTIVE, jnp.where(self._repeats, NO, OVER))
        return self._settle(ctx, due.who, due.time, status, begins & works, begins)

    def _settle(
        self, ctx: Context, who: Array, time: Array, status: Any, works: Any, begins: Any
    ) -> Context:
        """Set the status and effects. It ends now, unless it `begins`: then its end is planned."""
        served = (people := ctx.people[who]).has(self.name, GIVEN, ACTIVE)
        ends: Any = jnp.full(who.shape, jnp.inf)
        if begins is not False:
            ctx, runs_out = self._over(ctx, "lasts", people.only(begins), time)
            ends = jnp.where(begins, runs_out, jnp.inf)
        ctx = add_for_people(ctx, self._phase, who, ends, 0.0, 0)
        if self._resource is not None and (resource := ctx.plugin(self._resource)).durable:
            ctx = resource.release(ctx, ctx.part_of(who, served & jnp.logical_not(begins)), time, 1)
        return ctx.write(who, time, **{self.name: status}, **self._in_effect(people, works))

    def _on_change(self, ctx: Context, change: Changed) -> Context:
        people = ctx.people[change.who]
        before = people.changed({change.name: change.old})
        was, now = self._among.passes(before), self._among.passes(people)
        eligible = ctx.part_of(change.who, now & ~was)
        ctx = ctx.write(eligible, change.time, **{self._eligible: change.time})
        lapses = [WAITING, OVER] if self._for_episode else [WAITING]
        if self._each_time:
            lapses += [DECLINED]
        if self._while_eligible:
            lapses += [GIVEN, ACTIVE]
        who = ctx.part_of(change.who, ~now & people.has(self.name, *lapses))
        return when(who.any(), lambda ctx: self._stop(ctx, who, change.time, NO), ctx)

    def _stop(self, ctx: Context, who: Array, time: Array, status: int) -> Context:
        return self._settle(ctx, who, time, status, jnp.array(False), False)

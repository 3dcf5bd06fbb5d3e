"""What comes in rounds, and what is left of earlier rounds of nets or spraying."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import Context, Duration, InputError, Model
from jaxsim.kit import Outlook
from jaxsim.kit.inputs import caution, is_traced
from jaxsim.kit.people import Among
from jaxsim.kit.time import SLACK, Timetable, in_days
from jaxsim.mosquito._control.chosen import Chosen
from jaxsim.mosquito._inputs.varying import Varying, chance, days_gone, share
from jaxsim.mosquito._slots.interfaces import Adults
from jaxsim.mosquito._slots.part import MosquitoPart, parts

_REMEMBERED = ("round", "reached", "latest", "earlier")
_NEAR = 3  # days between a round and a fall in coverage that was likely meant for it


def timetable(owner: str, at: Any, every: Duration | None, end: Any, start: Any) -> Timetable:
    """Rounds, of which a day holds one."""
    rounds = Timetable(owner, at, every, end, start)
    dated, moments = rounds.at.dated, rounds.at.values
    days = np.floor(moments[~dated] + SLACK)
    if (rounds.every is not None and rounds.every < 1) or np.unique(days).size < days.size:
        where = f"{owner}({'at' if every is None else 'every'}=)"
        caution(where, "rounds that fall on one day count as one", "Put them a day or more apart")
    return rounds


def acting(model: Model, kind: Any, species: str | None) -> list[Any]:
    """The controls of a kind that act on one species."""
    return [control for control in parts(model, kind) if control.species in (None, species)]


def biting_species(model: Model) -> list[str | None]:
    return [adults.species for adults in parts(model, Adults) if adults._bites]


class Control(MosquitoPart):
    _acts_on: type[MosquitoPart] = Adults

    def check_model(self, model: Model) -> None:
        targets = [part for part in parts(model, self._acts_on) if getattr(part, "_bites", True)]
        if not any(self.species in (None, part.species) for part in targets):
            whose = f" of the species {self.species!r}" if self.species else ""
            cause = f"the model has no {self._acts_on._slot} model{whose} for it to act on"
            raise InputError(type(self).__name__, cause, "Add one, or correct `species`")


class Rounds(Control):
    """A control that is renewed in rounds, and fades.

    A round picks its share at random among those who can be reached, and the rest keep what they
    have. Its state is of the day before: `latest` and `earlier` are [3, places], the share of
    people covered by the latest round or by others, times the insecticide's strength to the power
    of 0, 1 and 2. Every effect is a sum of those.
    """

    static: ClassVar[tuple[str, ...]] = ("_keeps", "_has_rounds", "_rivals")
    _rivals: tuple[str, ...] = ()  # the names of other kinds, whose rounds may replace its own
    _coverage: Varying

    def _renew(
        self,
        among: Among,
        times: tuple[Any, ...],
        reach: Any,
        lasting: str,
        **fading: Duration | None,
    ) -> None:
        """`times` are `at`, `every`, `end` and `start`. `lasting` names the fading which, if it is
        given, makes a round outlast the next."""
        at, every, end, start = times
        owner, fades = type(self).__name__, any(given is not None for given in fading.values())
        if at is None and every is None and end is not None:
            remedy = "To end the control, give a coverage such as {'from_day': {1: 0.8, 366: 0}}"
            raise InputError(self._at("end"), "it ends the rounds, and there are none", remedy)
        if at is None and every is None and start is None and (fades or reach is not None):
            cause = "it fades, and it is unclear since when"
            cause = cause if fades else "`reach` and `correlation` are of rounds"
            remedy = "Give the date of each round with `at` or `every`, such as at=days(0)"
            raise InputError(owner, cause, remedy)
        self._rounds, self._among = timetable(owner, *times), Chosen(among, owner)
        self._fading = {
            name: 0.0 if lasts is None else 1 / in_days(lasts, self._at(name), least=1e-6)
            for name, lasts in ({"retention": None} | fading).items()
        }
        self._has_rounds = any(given is not None for given in (at, every, start))
        self._keeps = reach is not None or fading[lasting] is not None
        axis = self._coverage._axis
        self._reachable = chance(0 if reach is None else reach, self._at("reach"), axis)
        least, most = self._coverage._values, self._reachable._values
        is_known = reach is not None and not (is_traced(least) or is_traced(most))
        if is_known and (most.max() < least.max() or most.min() < least.min()):
            raise InputError(self._at("reach"), "it is below `coverage`", "Give that or more")
        repeats = every is not None or self._rounds.at.values.size > 1
        changes = (
            fades or self._keeps or self._coverage._other or not self._among.people.is_everyone
        )
        if repeats and not changes:
            cause = "later rounds change nothing, as nothing fades and they reach the same people"
            where = self._at("at" if every is None else "every")
            caution(where, cause, f"Give `{lasting}` or `reach`, or only the first round")

    def _refuse_people(self) -> None:
        self._among.refuse_people(
            "Make strata of those people. With Individuals, hand out a Resource of nets by an "
            "Allocation, and name it as BedNets' `coverage`"
        )

    def bind_to(self, model: Model) -> Any:
        own = super().bind_to(model)
        return own.replace(_among=self._among.bound(model, own.places, self._coverage._axis))

    def _covered_today(self, ctx: Context) -> Array:
        """[places] the share that a round would reach."""
        return self._among.of(self._coverage.today(ctx))

    def check_outlook(self, model: Model, run: Outlook) -> None:
        self._rounds.check_within(run, self._at("at"), outlasts=True)
        self._doubt_falls(run)
        self._doubt_campaigns(run)

    def _doubt_campaigns(self, run: Outlook) -> None:
        """Warn where a table of campaigns by date will lose some of them."""
        coverage, rounds = self._coverage, self._rounds
        if coverage._other != "date" or rounds.thresholds or rounds.every is not None:
            return
        if any(map(is_traced, jax.tree.leaves(self))) or rounds.at.values.size < 2:
            return
        if not (np.diff(coverage._values, axis=0) < 0).any():
            return
        if not self._keeps and self._fading["decay"]:
            cause = "where a round's coverage is lower or 0, it takes away the earlier nets"
            caution(coverage._where, cause, "For people to keep theirs, give `retention`")
        elif self._keeps and np.count_nonzero(rounds.at.within(run) < run.start - SLACK) > 1:
            cause = "of the rounds before the run only the last counts, so the others are lost"
            caution(self._at("at"), cause, "Start the run before the first round")

    def _doubt_falls(self, run: Outlook) -> None:
        """Warn where a smaller round will take away what the one before it gave."""
        coverage, rounds = self._coverage, self._rounds
        if coverage._other != "from_day" or any(map(is_traced, jax.tree.leaves(self))):
            return
        if rounds.thresholds:
            return
        dates = rounds.at.within(run)
        last = np.inf if rounds.end is None else rounds.end.within(run)[0]
        for fall in coverage._changes[1:][(np.diff(coverage._values, axis=0) < 0).any(1)]:
            later = np.sort(dates)[1:]
            if rounds.every is not None:
                gone = fall - 1 - days_gone(dates, run.start, run)
                later = rounds.after_turns(dates, np.maximum(np.round(gone / rounds.every), 1))
            days = days_gone(later[later <= last + SLACK], run.start, run) + 1
            near = days[abs(days - fall) <= _NEAR]
            if self._keeps and near.size and fall not in near:
                cause = f"it falls on day {fall:g}, and the round is on day {near[0]:g}"
                remedy = f"For a smaller round, beside what is left, let it fall on day {near[0]:g}"
                caution(coverage._where, cause, remedy)
            elif near.size and not self._keeps and self._fading["decay"]:
                cause = f"the smaller round of day {near[0]:g} takes away all earlier nets"
                caution(coverage._where, cause, "For people to keep theirs, give `retention`")

    def state(self, capacity: Mapping[str, int]) -> Any:
        """Of one shape whatever the arguments, so that they can differ between segments."""
        size = max(len(self.places.patch), len(self.places.stratum))
        shares = {name: np.zeros((3, size)) for name in ("latest", "earlier")}
        return shares | {"round": np.float64(-np.inf), "reached": np.zeros(size)}

    def _left(self, ctx: Context, name: str) -> Array:
        """The share that has not faded since the last round; 0 before the first."""
        latest = self._rounds.latest(ctx)
        age = jnp.where(latest > -jnp.inf, jnp.maximum(ctx.time - latest, 0), 0)
        return jnp.where(latest > -jnp.inf, jnp.exp(-age * self._fading[name]), 0)

    def _latest(self, ctx: Context) -> Array:
        used = self._covered_today(ctx) * self._left(ctx, "retention")
        strength = self._left(ctx, "decay")
        return jnp.stack([used, used * strength, used * strength**2])

    @property
    def _remembers(self) -> bool:
        """Whether it needs its state."""
        return self._keeps or bool(self._rivals)

    def _is_ousted_by(self, rival: Any, model: Model) -> Any:
        """Whether a rival's rounds go to its own holders."""
        return False

    def _state_for(self, ctx: Context, places: int) -> dict[str, Array]:
        own = self._own(ctx)
        return {n: own[n][..., :places] if own[n].ndim else own[n] for n in _REMEMBERED}

    def _left_over(self, ctx: Context, own: Mapping[str, Array]) -> tuple[Array, Array]:
        """[3, places] each: what is left today of yesterday's `latest` and `earlier`."""
        a_day = jnp.exp(-self._fading["retention"] - self._fading["decay"] * np.arange(3)[:, None])
        return (own["earlier"] + own["latest"]) * a_day, own["earlier"] * a_day

    def _today(self, ctx: Context) -> dict[str, Array]:
        """The state after today's round, if there is one."""
        given, date = self._covered_today(ctx), self._rounds.latest(ctx)
        own = self._state_for(ctx, given.size)
        (every, earlier), is_new = self._left_over(ctx, own), date > own["round"]
        latest = self._latest(ctx)  # whose coverage can rise between rounds
        most, reach = jnp.maximum(own["reached"], every[0]), self._reachable.today(ctx)
        kept: Any = self._keeps or ~is_new
        renewed: Any = 0  # its own round, if that came before the run and a rival's came later
        if self._rivals:
            given, reach, held = given * is_new, reach * is_new, every[0]
            own_round = given
            for rival in map(ctx.plugin, self._rivals):
                ousts = self._is_ousted_by(rival, ctx.model)
                theirs, their_date = rival._state_for(ctx, given.size), rival._rounds.latest(ctx)
                comes = ousts & (their_date > theirs["round"]) & ~_is_later(ctx, date, their_date)
                given, is_new = given + comes * rival._covered_today(ctx), is_new | comes
                reach = jnp.maximum(reach, comes * rival._reachable.today(ctx))
                shared = ousts | rival._is_ousted_by(self, ctx.model)
                held += shared * rival._left_over(ctx, theirs)[0][0]
                most = jnp.maximum(most, jnp.maximum(held, shared * theirs["reached"]))
                # What a later round of a rival's has passed over is among the `earlier`.
                is_old = ousts & _is_later(ctx, their_date, date)
                every = jnp.where(is_old & (date > own["round"]), every + latest, every)
                latest *= ~is_old
                renewed = jnp.where(is_old, own_round, renewed)
        given -= renewed
        most = jnp.maximum(most, jnp.maximum(given, renewed))
        passed_over = kept * (1 - share(given, jnp.maximum(most, reach)))
        earlier = jnp.where(is_new, every * passed_over, earlier)
        room = jnp.where(earlier[0] > 1 - latest[0], share(1 - latest[0], earlier[0]), 1)
        return {
            "round": date,
            "reached": jnp.where(is_new, most, own["reached"]),
            "latest": latest,
            "earlier": earlier * room,
        }

    def _in_use(self, ctx: Context) -> Array:
        """[3, places] today's, as in its state, of all rounds together."""
        if not self._remembers:
            return self._latest(ctx)
        today = self._today(ctx)
        return today["latest"] + today["earlier"]

    def _noted(self, ctx: Context) -> Context:
        """At the end of the day."""
        if not self._remembers:
            return ctx
        own, today = self._own(ctx), self._today(ctx)
        state = {n: own[n].at[..., : v.shape[-1]].set(v) if v.ndim else v for n, v in today.items()}
        return ctx.with_entries(self.name, **state)


def noted(ctx: Context) -> Context:
    """Each one's state at the end of the day, from the others' of the day before."""
    for name, state in [(c.name, c._own(c._noted(ctx))) for c in parts(ctx.model, Rounds)]:
        ctx = ctx.with_state(name, state)
    return ctx


def day_of(ctx: Context, date: Array) -> Array:
    """The day of the run, from 0, in which a date falls."""
    return jnp.floor(date - ctx.start + SLACK)


def _is_later(ctx: Context, date: Array, other: Array) -> Array:
    return day_of(ctx, date) > day_of(ctx, other)

"""Marriage, cohabitation, divorce and widowhood."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import (
    Column,
    Context,
    Draws,
    Due,
    Duration,
    Event,
    InputError,
    Left,
    Model,
    Output,
    Risk,
    Rows,
    schedule,
)
from jaxsim.demography._partners import couples as _couples
from jaxsim.demography._partners import polygamy as _polygamy
from jaxsim.demography._partners.age_gap_scores import Distribution, Preference, Scoring
from jaxsim.demography._partners.cohabitation import Cohabitation
from jaxsim.demography._partners.market import MIN_AGE, Market
from jaxsim.demography._shared.columns import (
    COHABITING,
    EMIGRATED,
    FEMALE,
    MALE,
    MARRIED,
    PARTNER,
    STATUSES,
    Labour,
    Moved,
    Priority,
    need_whole_steps,
    traits,
)
from jaxsim.demography._shared.plausibility import checked, doubt, doubt_without_births, rates_of
from jaxsim.kit.inputs import whole
from jaxsim.kit.people import Columns, next_date
from jaxsim.kit.rates import Grid, Rates, Schedule
from jaxsim.kit.time import in_days

_SAMPLE_SIZE = 1000


class Unions(Market):
    """Women and men form and end unions, each a row of the result's "unions" table.

    No one joins a former partner, a direct ancestor, or anyone with whom they share a parent or
    grandparent. The defaults are SOCSIM's. It adds the columns `status` and `union`, and the
    outputs
    `new_unions` and `separations`.

    Args:
        marriage: the rate of searching for a partner, by any people columns and by `age` or by
            `duration` since the last union ended (age, before the first). Rows for the status
            "cohabiting" are the rate of marrying one's partner, with `duration` since moving in.
            Without them, cohabitants wed only `at_childbirth`. By default nobody searches.
        divorce: by any people columns and by `duration` of the union. Each partner runs this risk,
            so a couple's rate is the sum of the two. By default no union is dissolved.
        queues: with the default, 2, both sexes search, and whoever finds nobody waits to be chosen.
            With 1, only women search, among all men without a partner.
        scoring: how a searcher ranks candidates: `Preference`, which is the default, or
            `Distribution`.
        sample_size: the number of people whom a search sees, before any is ruled out; None for all.
            The default is 1,000.
        min_husband_age: 15 years by default. Women have no minimum.
        endogamy: a pair is allowed with this probability within a group and the rest across groups;
            if negative, the other way round; if 0, which is the default, always.
        groups: the number of groups, which `endogamy` and a `Distribution` by group need. By
            default groups are ignored.
        at_childbirth: a woman who is not married searches once just before giving birth.
        cohabitation: the probability that a new union is a cohabitation. By default all are
            marriages.
        polygamy: the married search too, at their own rates of `marriage`, and with two queues wait
            to be chosen. So men take further wives only with two queues. A further union is always
            a marriage. A person's divorce ends their latest open union, whose husband is also the
            father of a wife's child.

    >>> import jaxsim as js
    >>> searches = js.Rate([0.15, 0], per="year", age=[18, 50])
    >>> unions = Unions(searches, divorce=js.Rate(0.005, per="year"), queues=1)
    """

    name = "unions"
    couples = PARTNER.name
    exclusive = True
    static = ("polygamy", "_emigrants")

    def __init__(
        self,
        marriage: Rates | None = None,
        divorce: Rates | None = None,
        *,
        queues: int = 2,
        scoring: Scoring | None = None,
        sample_size: int | None = _SAMPLE_SIZE,
        min_husband_age: Duration = MIN_AGE,
        endogamy: float = 0.0,
        groups: int | None = None,
        at_childbirth: bool = False,
        cohabitation: Cohabitation | None = None,
        polygamy: bool = False,
    ) -> None:
        if cohabitation and not isinstance(cohabitation, Cohabitation):
            remedy = "Give Cohabitation(share), with a number or a table by age"
            raise InputError("Unions(cohabitation=)", f"it cannot be {cohabitation!r}", remedy)
        is_given = {
            "scoring": scoring is not None,
            "sample_size": sample_size != _SAMPLE_SIZE,
            "min_husband_age": min_husband_age != MIN_AGE,
            "endogamy": endogamy != 0,
            "cohabitation": bool(cohabitation),
        }
        scoring = Preference() if scoring is None else scoring
        if not isinstance(scoring, Scoring):
            remedy = "Pass Preference(...) or Distribution(...)"
            raise InputError("Unions(scoring=)", f"{scoring!r} is not a scoring", remedy)
        if isinstance(scoring, Distribution) and len(scoring._target) not in (1, groups):
            cause = f"it has targets for {len(scoring._target)} groups but `groups` is {groups}"
            raise InputError("Unions(scoring=)", cause, "Make them agree")
        super().__init__(
            scoring,
            sexes=whole(queues, "Unions(queues=)", 1, 2),
            groups=groups,
            endogamy=endogamy,
            sample_size=sample_size,
            youngest_man=in_days(min_husband_age, "Unions(min_husband_age=)", least=0),
        )
        if marriage is None:
            _doubt_without_rates([n for n in is_given if is_given[n]], queues, at_childbirth)
            if polygamy and at_childbirth:
                cause = "the married do not search at childbirth, so nobody forms a further union"
                doubt("Unions(polygamy=)", cause, "Give the married rates of `marriage`")
        self.polygamy, self._emigrants = bool(polygamy), False
        rules = queues == 2, polygamy, at_childbirth
        self.marriage = None if marriage is None else _marriage(marriage, *rules)
        self.divorce = None if divorce is None else _divorce(divorce)
        # None leaves a feature out of the compiled step; False would only turn it off.
        self.two_queues: Any = True if queues == 2 else None
        self.at_childbirth: Any = True if at_childbirth else None
        self.cohabitation = cohabitation

    @property
    def _men_search(self) -> Array:
        return jnp.asarray(False if self.two_queues is None else self.two_queues)

    def bind_to(self, model: Model) -> Self:
        if self.polygamy:
            need_whole_steps(model, "Unions(polygamy=)")
        return super().bind_to(model).replace(_emigrants=EMIGRATED in model.layout[0][1])

    def check_model(self, model: Model) -> None:
        if self.at_childbirth is not None:
            doubt_without_births(model, "Unions(at_childbirth=)")

    def columns(self) -> Sequence[Column]:
        parts = (self.marriage, self.divorce, self.cohabitation)
        used = traits([name for part in parts if part for name in part.reads])
        waiting = Column("_waiting", bool, default=False)
        return [*super().columns(), *used, *_couples.PEOPLE, waiting]

    def reads(self) -> Sequence[str]:
        return [*super().reads(), *(self.cohabitation.reads if self.cohabitation else ())]

    def tables(self) -> Mapping[str, Sequence[Column]]:
        return {"unions": _couples.UNIONS_OF_EMIGRANTS if self._emigrants else _couples.UNIONS}

    def risks(self) -> Sequence[Risk]:
        risks, own = [], ("status", "_union_changed")
        if self.marriage:
            reads = (*self.marriage.reads, *own, "_waiting")
            risks += [Risk("marriage", self._draw_marriage, self._marry, reads, Priority.MARRIAGE)]
        if self.divorce:
            reads = (*self.divorce.reads, *own)
            risks += [Risk("divorce", self._draw_divorce, self._divorce, reads, Priority.DIVORCE)]
        return risks

    def handlers(self) -> Mapping[type[Event], Callable[..., Context]]:
        handlers: dict[type[Event], Callable[..., Context]] = {
            Left: self._widow,
            Moved: self._leave_queue,
        }
        return handlers if self.at_childbirth is None else {**handlers, Labour: self._marry_mother}

    def outputs(self) -> Mapping[str, Output]:
        since = "since the previous report"
        return {
            "new_unions": Output(f"unions opened {since}", "unions", tally=True),
            "separations": Output(f"divorces and break-ups {since}", "unions", tally=True),
        }

    def prepare(self, tables: Mapping[str, Columns]) -> None:
        _couples.prepare(tables, polygamy=self.polygamy)

    def begin(self, people: Rows) -> Mapping[str, bool]:
        """Empty both queues."""
        return {"_waiting": False}

    def review(self, ctx: Context, people: Rows) -> Context:
        queued = jnp.where(self._men_search, people["_waiting"], people["sex"] == MALE)
        return self.pools.listing(ctx, people, people["_alive"] & self._on_offer(people) & queued)

    def _on_offer(self, people: Rows) -> Array:
        return _is_free(people) | people["_waiting"] if self.polygamy else _is_free(people)

    def _may_join(self, people: Rows) -> Array:
        return people["status"] != COHABITING if self.polygamy else _is_free(people)

    def _draw_marriage(self, people: Rows, now: Array, draws: Draws) -> tuple[Array, Array]:
        assert self.marriage
        since = jnp.fmax(people["_union_changed"], people["birth"])
        time, outcome = self.marriage.next_event(people, now, draws.exponential(), since=since)
        able = self._may_join(people) & ~people["_waiting"]
        if "status" in self.marriage.reads:
            able |= people["status"] == COHABITING
        able &= self._men_search | (people["sex"] == FEMALE)
        return jnp.where(able, time, jnp.inf), outcome

    def _draw_divorce(self, people: Rows, now: Array, draws: Draws) -> tuple[Array, Array]:
        assert self.divorce
        since = people["_union_changed"]
        time, outcome = self.divorce.next_event(people, now, draws.exponential(), since=since)
        return jnp.where(_is_free(people), jnp.inf, time), outcome

    def _marry_mother(self, ctx: Context, labour: Labour) -> Context:
        mothers = ctx.people[labour.who]
        draws = ctx.draws("marriage at childbirth", mothers, mothers["parity"])
        mothers = mothers.only(self.at_childbirth)
        if self.polygamy:
            mothers = mothers.only(mothers["status"] != MARRIED)
        return self._unite(ctx, mothers, (labour.time, labour.time), draws)

    def _marry(self, ctx: Context, due: Due) -> Context:
        people = ctx.people[due.who]
        # Someone who joins the queue later in the step would have found this searcher there.
        return self._unite(ctx, people, (due.time, next_date(ctx, people)), due.draws)

    def _unite(
        self, ctx: Context, people: Rows, window: tuple[Array, Array], draws: Draws
    ) -> Context:
        searching = people.only(self._may_join(people)).index
        weds = (people.index > 0) & (people["status"] == COHABITING)
        ctx, found = self._search(ctx, searching, window, draws, self._may_join, self.two_queues)
        if self.two_queues is not None:
            waits = jnp.where((found == 0) & self.two_queues, searching, 0)
            ctx = ctx.write(waits, window[0], _waiting=True)
        partner = ctx.people[jnp.where(weds, people[PARTNER.name], found)]
        time = jnp.maximum(window[0], partner["_changed_at"])
        ctx = self._counted(ctx, people, partner, weds)
        cohabits = jnp.zeros_like(weds)
        if self.cohabitation:
            ctx, chance = self.cohabitation._chance(ctx, people, partner, time)
            cohabits = ~weds & (draws.uniform(-1) < chance)
        if self.polygamy:
            cohabits &= _is_free(people) & _is_free(partner)
            # Or a queued woman who marries at childbirth could be chosen before her review.
            wed = ctx.people[jnp.where(found > 0, searching, 0)]
            ctx = self.pools.listing(ctx, wed, jnp.zeros_like(weds))
        ctx = _couples.unite(ctx, people, partner, time, cohabits)
        return ctx.tally("new_unions", partner.index > 0, who=people)

    def _divorce(self, ctx: Context, due: Due) -> Context:
        ctx = ctx.tally("separations", ~_is_free(ctx.people[due.who]), who=due.who)
        return self._part(ctx, due.who, due.time, by_death=False)

    def _widow(self, ctx: Context, left: Left) -> Context:
        return self._part(ctx, left.who, left.time, by_death=True)

    def _part(self, ctx: Context, who: Array, time: Array, *, by_death: bool) -> Context:
        return (_polygamy if self.polygamy else _couples).part(ctx, who, time, by_death=by_death)

    def _leave_queue(self, ctx: Context, moved: Moved) -> Context:
        return ctx.write(moved.who, moved.time, _waiting=False)


def _is_free(people: Rows) -> Array:
    return people[PARTNER.name] == 0


def _doubt_without_rates(given: list[str], queues: int, at_childbirth: bool) -> None:
    if at_childbirth and queues == 2:
        cause = "mothers find nobody, as with two queues only men who have searched can be chosen"
        doubt("Unions(at_childbirth=)", cause, "Pass queues=1, or give rates of `marriage`")
    elif given and not at_childbirth:
        remedy = "Give rates of `marriage`, or pass at_childbirth=True and queues=1"
        doubt("Unions", f"nobody searches, so there is no use for {', '.join(given)}", remedy)


def _doubt_sexes(grid: Grid, men_search: bool, at_childbirth: bool, where: str) -> None:
    men, women = (rates_of(grid, "sex", sex) for sex in ("male", "female"))
    if men is None or women is None:
        return
    if not men_search and men.any() and not np.array_equal(men, women):
        cause = "men's rates have no effect, as with one queue only women search"
        doubt(where, cause, "Leave them out, or pass queues=2")
    elif men_search and women.any() and not men.any():
        doubt(where, "nobody can marry, as with two queues men must search too", "Pass queues=1")
    elif men_search and men.any() and not (women.any() or at_childbirth):
        doubt(where, "nobody can marry, as women never search", "Give women rates too")


def _marriage(rates: Rates, men_search: bool, polygamy: bool, at_childbirth: bool) -> Schedule:
    where = "Unions(marriage=)"
    table = checked(rates, "marriage", where)
    if isinstance(table, Grid):
        married = rates_of(table, "status", "married")
        if married is not None and married.any() and not polygamy:
            remedy = "Make those rows 0, or pass polygamy=True and use Model(whole_steps=True)"
            raise InputError(where, "it gives the married a rate", remedy)
        _doubt_sexes(table, men_search, at_childbirth, where)
    optional = {"status": STATUSES[MARRIED:], "sex": () if men_search else ("male",)}
    return schedule(table, where, open_top=["parity"], optional=optional)


def _divorce(rates: Rates) -> Schedule:
    optional = {"status": (*STATUSES[:MARRIED], "cohabiting")}
    where = "Unions(divorce=)"
    table = checked(rates, "divorce", where)
    return schedule(table, where, clock="duration", open_top=["parity"], optional=optional)

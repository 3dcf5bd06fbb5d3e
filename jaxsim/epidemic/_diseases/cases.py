"""Cases that come from outside the model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence, Set
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import Call, Context, Duration, InputError, Lookup, Model, Output
from jaxsim.epidemic._diseases.disease import DEFAULT, IMMIGRATED, Disease, disease_in, named
from jaxsim.kit import Chunk, Extension, Outlook, Timed
from jaxsim.kit.arrays import arange, count, first_by, take
from jaxsim.kit.inputs import aligned, is_traced, listed, number, text, whole
from jaxsim.kit.people import IDENTITY, Among, Selection, followers_of, snug_capacity
from jaxsim.kit.tables import Numbers, columns_read, extremes_of, looked_up, number_or_table
from jaxsim.kit.time import At, Timetable, Trigger

_TOO_MANY = "'{}' asks for more cases than there are susceptible people. Ask for fewer"
_NOBODY = "the `share` of '{}' rounds to no case at all"
_MORE = "Give `cases`, or simulate more people"


class _Seeding(Extension):
    static = ("_disease", "_state")

    def _setup(self, name: str, disease: str, state: str | None, among: Among) -> None:
        kind = type(self).__name__
        self.name, self._disease = text(name, f"{kind}(name=)"), text(disease, f"{kind}(disease=)")
        self._state = None if state is None else str(state)
        self._among = Selection(among, kind)

    def bind_to(self, model: Model) -> _Seeding:
        where, among = self._among.where, self._among.bound(model)
        disease = disease_in(model, self._disease, where)
        sources = dict(disease._targets).keys() & disease._living & among.codes(disease._column)
        if not sources:
            remedy = "Leave the disease out of `among`. To say where cases start, give `state`"
            raise InputError(where, "it can choose nobody who is susceptible", remedy)
        if self._state is not None and sources == {disease._code(self._state)}:
            remedy = "Give the state that they go to, or leave it out"
            raise InputError(f"{where}(state=)", f"they are in '{self._state}' already", remedy)
        return self.replace(_among=among)

    def reads(self) -> Sequence[str]:
        """The people columns that it depends on."""
        return self._among.reads

    def _candidates(self, ctx: Context) -> Array:
        everyone = ctx.people.all()
        found = ctx.plugin(self._disease)._is_susceptible(everyone) & self._among.passes(
            everyone, ctx.time
        )
        return found & ~(everyone[IMMIGRATED] > ctx.time) if IMMIGRATED in everyone else found

    def _chosen(self, ctx: Context, people: Any, candidates: Array, cases: Array) -> Array:
        def lot(index: Array) -> Array:
            return ctx.random(self.name, people).bits(index)

        return first_by(candidates, None, cases[None], lot, 2)

    def _seeded(self, ctx: Context, candidates: Array, cases: Array) -> Context:
        return self._infected(ctx, self._chosen(ctx, ctx.people.all(), candidates, cases))

    def _infected(self, ctx: Context, chosen: Array) -> Context:
        return ctx.plugin(self._disease).infect(ctx, chosen, ctx.time, state=self._state)


class InitialCases(_Seeding):
    """Infect susceptible people, chosen at random, at the start of the run.

    They are infected before the first report, and are counted in the output `entries` but not in
    `infections`. Give either `cases` or `share`.

    Args:
        cases: the number of cases, if given. It can be a real number, so that it can be fitted. A
            model of people rounds it to whole cases.
        share: without `cases`, the share of the eligible susceptible people to infect, also rounded
            to whole cases. If it is a table, each person is infected with their own probability.
        state: the state that the cases start in. By default, the one that infection leads to.
        among: who can be chosen, as in `{"age": "15-49"}`. By default, anyone susceptible.
        disease: the name of the disease. By default "state".
        name: the component's name. By default "initial_cases", with the prefix `<disease>_` for a
            named disease.

    >>> from jaxsim import epidemic as ep
    >>> ten_adults = ep.InitialCases(10, among={"age": "15-49"})
    >>> already_infectious = ep.InitialCases(share=0.001, state="I")
    """

    not_in_metadata = ("_dealt",)
    not_taken = dict.fromkeys(("start", "end", "every", "at"), "Use ImportedCases")
    not_taken |= {"coverage": "Give `share`"}

    def __init__(
        self,
        cases: float | None = None,
        *,
        share: Numbers | None = None,
        state: str | None = None,
        among: Among = None,
        disease: str = DEFAULT,
        name: str | None = None,
    ) -> None:
        if (cases is None) == (share is None):
            raise InputError("InitialCases", "it needs `cases` or `share`", "Give one of them")
        if isinstance(cases, float) and 0 < cases < 1:
            raise InputError("InitialCases(cases=)", f"{cases} is no count", f"Write share={cases}")
        self._setup(name or named(disease, "initial_cases"), disease, state, among)
        self._cases: Any = 0 if cases is None else cases
        self._share: Any = 0 if share is None else share
        if not is_traced(cases):
            self._cases = number(self._cases, "InitialCases(cases=)", 0, 2**30)
        if not is_traced(share):
            self._share = number_or_table(self._share, "InitialCases(share=)", 1)
        self._dealt: Any = None  # in a chunk: the number of all the founders, and slots for them

    def reads(self) -> Sequence[str]:
        """The people columns that it depends on."""
        return [*super().reads(), *columns_read(self._share)]

    def check_outlook(self, model: Model, run: Outlook) -> None:
        most = extremes_of(self._share)[1]
        if run.first == run.start and most > 0 and most * run.founders < 0.5:
            raise InputError("InitialCases", _NOBODY.format(self.name), _MORE)

    def for_chunk(self, chunk: Chunk) -> Self | None:
        """If every founder is a candidate, each chunk can draw the lots of all."""
        disease = chunk.model.plugin(self._disease, Disease, self._among.where)
        rivals = (c for c in chunk.model.components_of(_Seeding) if c is not self)
        if (
            self._among.reads
            or isinstance(self._share, Lookup)
            or {self._disease, "death", "id"} & chunk.everyone.keys()
            or any(self._disease == rival._disease for rival in rivals)
            or 0 not in dict(disease._targets)
        ):
            return None
        # Only its length is used, which nearby populations share, and so a compiled start.
        slots = np.zeros((snug_capacity(chunk.founders + 1), 0), bool)
        return self.replace(_dealt=(np.array(chunk.founders), slots))

    def init(self, ctx: Context) -> Context:
        if isinstance(self._share, Lookup):
            everyone, candidates = ctx.people.all(), self._candidates(ctx)
            ctx, chance = looked_up(ctx, self._share, everyone, ctx.time, needed=candidates)
            chosen = candidates & (ctx.random(self.name, everyone).uniform() < chance)
            return ctx.plugin(self._disease).infect(ctx, chosen, ctx.time, state=self._state)
        if self._dealt is None:
            candidates = self._candidates(ctx)
            ctx, cases = self._asked(ctx, candidates)
            return self._seeded(ctx, candidates, cases)
        founders, slots = self._dealt
        ids = arange(len(slots))
        candidates = (ids > 0) & (ids <= founders)
        ctx, cases = self._asked(ctx, candidates)
        identities = dict(zip(IDENTITY, (ids, ids * 0), strict=True))
        chosen = self._chosen(ctx, identities, candidates, cases)
        everyone = ctx.people.all()
        own = take(chosen, everyone[IDENTITY[0]]) & everyone.alive
        return ctx.plugin(self._disease).infect(ctx, own, ctx.time, state=self._state)

    def _asked(self, ctx: Context, candidates: Array) -> tuple[Context, Array]:
        """How many cases there are to be."""
        cases = jnp.round(self._cases + self._share * count(candidates)).astype(jnp.int32)
        ctx = ctx.fail((self._share > 0) & (cases == 0), f"{_NOBODY.format(self.name)}. {_MORE}")
        return ctx.fail(cases > count(candidates), _TOO_MANY.format(self.name)), cases


class ImportedCases(_Seeding, Timed):
    """Infect susceptible residents, chosen at random, at set moments.

    If too few people are susceptible, all of them are infected. The cases are counted in the output
    `<name>` and in `entries`, but not in `infections`. For imports at random times, use the route
    `Outside`.

    Args:
        cases: the number of cases each time; or a list with a number for each moment in `at`.
        start, end: the moments or `Threshold`s before and after which there are no imports. By
            default, the start of the run and never.
        every: the interval between imports. By default they do not repeat.
        at: the moment of each import or, with `every`, of the first. By default it is `start`.
        state, among, disease: as for `InitialCases`.
        name: the name of the component and its output. By default "imported_cases", with the prefix
            `<disease>_` for a named disease.

    >>> import jaxsim as js
    >>> from jaxsim import epidemic as ep
    >>> weekly = ep.ImportedCases(5, every=js.weeks(1), end=js.days(90))
    >>> twice = ep.ImportedCases([3, 10], at=[js.days(10), js.days(40)])
    """

    not_taken: ClassVar = {"coverage": "Give the number of `cases`"}

    def __init__(
        self,
        cases: int | Sequence[int],
        *,
        start: Trigger = None,
        end: Trigger = None,
        every: Duration | None = None,
        at: At = None,
        state: str | None = None,
        among: Among = None,
        disease: str = DEFAULT,
        name: str | None = None,
    ) -> None:
        self._setup(name or named(disease, "imported_cases"), disease, state, among)
        self._timetable = Timetable("ImportedCases", at, every, end, start)
        where = "ImportedCases(cases=)"
        if isinstance(cases, Mapping | Set):
            raise InputError(where, "it is not a list", "Give the numbers, and the moments as `at`")
        numbers = listed(aligned(cases, {"at": self._timetable.at.values}, where))
        self._cases = np.array([whole(n, where, 0, 2**30) for n in numbers])
        if self._cases.size not in (1, self._timetable.at.values.size):
            cause = "`cases` and `at` differ in length"
            raise InputError("ImportedCases", cause, "Give one number, or one for each moment")

    def outputs(self) -> Mapping[str, Output]:
        return {self.name: Output("cases imported since the previous report", tally=True)}

    def own_timetable(self) -> Timetable:
        return self._timetable

    def act_on_time(self, ctx: Context, call: Call) -> Context:
        candidates, cases = self._candidates(ctx), jnp.sum(self._cases * self._timetable.now(ctx))
        cases = jnp.minimum(cases, count(candidates))
        chosen = self._chosen(ctx, ctx.people.all(), candidates, cases)
        if followers_of(ctx, self.name):  # only then is a further pass over everyone needed
            return self._infected(ctx.tally(self.name, chosen, who=chosen), chosen)
        return self._infected(ctx.tally(self.name, cases), chosen)

"""Bed nets."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from jax import Array

from jaxsim.core import Column, Context, Duration, InputError, Model, Output
from jaxsim.kit import Needs, Outlook
from jaxsim.kit.inputs import caution, is_traced
from jaxsim.kit.people import Among, OutputKind, PlannedColumn
from jaxsim.kit.tables import is_table
from jaxsim.kit.time import At, Trigger
from jaxsim.mosquito._control.receipt import correlation_of
from jaxsim.mosquito._control.rounds import Rounds, biting_species
from jaxsim.mosquito._inputs.aliases import PerPlaceAndDay
from jaxsim.mosquito._inputs.by_species import BySpecies, chance_by_species
from jaxsim.mosquito._inputs.varying import chance
from jaxsim.mosquito._slots.interfaces import Humans
from jaxsim.mosquito._slots.part import only, parts

ACCESS = "net_access"  # the column of each one's lifelong luck in rounds, from 0 (the best) to 1


class BedNets(Rounds):
    """Insecticide-treated nets, which repel or kill mosquitoes that try to bite a sleeper.

    The output `<name>_use` is the share of people who used one that day. With `Falciparum`, each
    net belongs to one person, and the people columns `<name>` and `<name>_received` say who has one
    and since when. docs/reference/mosquito.md explains how rounds and kinds of net combine.

    The probabilities that describe a net can vary by patch and day, or between species, as in
    `in_bed={"species": {"gambiae": 0.85, "funestus": 0.78}}`.

    Args:
        coverage: the share of people who get a net in a round, by patch, or by stratum to protect
            the users themselves. With individuals, it may instead name a people column, such as
            that of a `Resource`. Whoever has 1 or more in that column sleeps under a net.
        repelled: the probability that a new net repels a mosquito. The default, 0.56, is that of Le
            Menach et al. (2007).
        killed: the probability that a new net kills a mosquito. The default, 0.41, is also theirs.
        repelled_when_old: the probability that a net without insecticide repels a mosquito. The
            default is 0.
        resistance: the share of mosquitoes that the insecticide does not affect, for which every
            net is an old one. By default there are none.
        decay: the insecticide's mean life, as a duration. By default it does not decay.
        retention: the mean time for which a net is used, unless a new one replaces it. Without this
            or `reach`, every net is used until the next round.
        in_bed: the share of attempts to bite people that are made while they are in bed. The
            default is 1.
        among: the patches or strata that get nets, as in `{"stratum": "children"}`, or, with
            `Falciparum`, the people. By default it is all of them.
        start, end: the moments or thresholds between which rounds take place. By default they are
            the run's start and end. Nets stay in use after `end`.
        every: the interval between rounds of distribution. By default they do not repeat.
        at: the moment of each round or, with `every`, of the first. The default is `start`. Nets
            that do not fade need no rounds, and then act all the time.
        reach: the share of people from whom each round picks at random. 1 makes the rounds
            independent. By default it is the largest coverage so far, so that equal rounds go to
            the same people. People whom a round passes over keep their nets.
        correlation: for `Falciparum` only, in place of `reach`: how strongly the same people are
            reached in each round, from 0 (independent rounds) to 1 (always the same people). By
            default `reach` decides.
        replaces: True sends its rounds to the holders of other kinds of net, and replaces those.
            With False the coverages add up, as do those of rounds on the same day. By default it
            replaces where the coverages come to more than 1, and always with `Falciparum`.
        species: the one species on which it acts. By default it acts on all.
        name: tells several kinds of net apart. The default is "bed_nets".

    >>> import jaxsim as js
    >>> from jaxsim import mosquito as mq
    >>> nets = mq.BedNets(0.6, every=js.years(3), decay=js.years(2), retention=js.years(3))
    """

    static = ("_held", "_replaces", "_is_personal", "_use_by")
    _slot = "bed_nets"
    _resistance: Any = None
    _correlation: Any = None
    _replaces: bool | None = None
    _is_personal: bool = False  # each net is one person's
    _use_by: str = "patch"

    def __init__(
        self,
        coverage: PerPlaceAndDay,
        *,
        repelled: PerPlaceAndDay = 0.56,
        killed: PerPlaceAndDay = 0.41,
        repelled_when_old: PerPlaceAndDay = 0.0,
        resistance: PerPlaceAndDay | None = None,
        decay: Duration | None = None,
        retention: Duration | None = None,
        in_bed: PerPlaceAndDay = 1.0,
        among: Among = None,
        start: Trigger = None,
        end: Trigger = None,
        every: Duration | None = None,
        at: At = None,
        reach: PerPlaceAndDay | None = None,
        correlation: float | None = None,
        replaces: bool | None = None,
        species: str | None = None,
        name: str | None = None,
    ) -> None:
        self._kind(False, species)
        self._call(name)
        self._held = coverage if isinstance(coverage, str) and not is_table(coverage) else None
        of_rounds = [given is not None for given in (reach, correlation, replaces)]
        if self._held and (retention or species or any(of_rounds)):
            cause = (
                "nets that people hold take no `retention`, `reach`, `correlation`, `replaces` or "
                "`species`"
            )
            raise InputError(self._at("coverage"), cause, "Leave those out")
        if self._held and among:
            cause = "whoever holds a net is under it"
            raise InputError(self._at("among"), cause, "Give `among` to the nets' Allocation")
        by_stratum = self._held or (isinstance(among, Mapping) and "stratum" in among)
        places = "stratum" if by_stratum else ("patch", "stratum")
        self._coverage = chance(0 if self._held else coverage, self._at("coverage"), places)
        if correlation is not None:
            if reach is not None:
                cause = "it says who is reached again, and so does `reach`"
                raise InputError(self._at("correlation"), cause, "Give one of them")
            self._correlation, reach = correlation_of(correlation, self._at("correlation")), 1
        if replaces is not None:
            self._replaces = bool(replaces)
        self._renew(
            among, (at, every, end, start), reach, "retention", decay=decay, retention=retention
        )
        self._repelled = chance_by_species(repelled, self._at("repelled"))
        self._killed = chance_by_species(killed, self._at("killed"))
        self._repelled_old = chance_by_species(repelled_when_old, self._at("repelled_when_old"))
        self._in_bed = chance_by_species(in_bed, self._at("in_bed"))
        if resistance is not None:
            self._resistance = chance_by_species(resistance, self._at("resistance"))
        elif decay is None and getattr(self._repelled_old, "_is_set", True):
            cause = "it has no effect, as the insecticide keeps"
            caution(self._repelled_old._where, cause, "Give `decay` or `resistance`, or drop it")

    def bind_to(self, model: Model) -> Any:
        humans, own = only(model, Humans), super().bind_to(model)
        is_personal = humans is not None and humans._holds_nets
        kinds = [] if is_personal else self._kinds_in(model)
        has_rivals = len(kinds) > 1 and any(each._has_rounds for each in kinds)
        return own.replace(
            _is_personal=is_personal,
            _use_by="stratum" if humans else self._coverage._axis,
            _rivals=tuple(n.name for n in kinds if has_rivals and n.name != self.name),
        )

    def _kinds_in(self, model: Model) -> list[BedNets]:
        """The nets, itself among them, that can take each other's place."""
        return [
            each
            for each in parts(model, BedNets)
            if (each.species, each._coverage._axis) == (self.species, self._coverage._axis)
        ]

    def _overflows(self, model: Model) -> Any:
        """Whether the kinds' largest coverages somewhere come to more than 1."""
        kinds = self._kinds_in(model)
        total: Any = sum(n._among.of(n._coverage._values.max(0)) for n in kinds)
        return total.max() > 1 + 1e-12

    def _is_ousted_by(self, rival: Any, model: Model) -> Any:
        return self._overflows(model) if rival._replaces is None else rival._replaces

    def _against(self, species: str | None) -> Self:
        """With the chances that one species meets."""
        own = {n: v.of(species) for n, v in vars(self).items() if isinstance(v, BySpecies)}
        return self.replace(**own) if own else self

    @property
    def _axis(self) -> str:
        """That of its coverages in `_kinds`."""
        return "stratum" if self._is_personal else self._coverage._axis

    def check_model(self, model: Model) -> None:
        super().check_model(model)
        if self._held:
            if not any(self._held in humans.reads() for humans in parts(model, Humans)):
                cause = "it names a people column, and the residents are not people"
                raise InputError(self._at("coverage"), cause, "Use Individuals, or give a share")
            if len(parts(model, Rounds)) > 1:
                cause = "nets that people hold cannot be combined with other nets or spraying"
                raise InputError(self._at("coverage"), cause, "Give a share")
        self._check_holders(model)
        self._among.people.bound(model)
        species = [each for each in biting_species(model) if self.species in (None, each)]
        for own in (own for own in vars(self).values() if isinstance(own, BySpecies)):
            own.check(species)
            if self._held and not self._is_personal:
                cause = "nets that Individuals hold are the same for every species"
                raise InputError(own._where, cause, "Give one value")
        for nets in map(self._against, species):
            given = nets._repelled._values, nets._killed._values
            if not any(map(is_traced, given)) and sum(np.min(g) for g in given) > 1 + 1e-12:
                cause = "`repelled` and `killed` add up to more than 1"
                raise InputError(self._at("killed"), cause, "Lower one of them")

    def _check_holders(self, model: Model) -> None:
        if not self._is_personal:
            self._refuse_people()
        if self._correlation is not None and not self._is_personal:
            cause = "it needs Falciparum, in which each net is one person's"
            raise InputError(self._at("correlation"), cause, "Give `reach` in its place")
        if self._is_personal and self.species:
            remedy = "Give its chances by species, as in killed={'species': {'gambiae': 0.4, ...}}"
            raise InputError(self._at("species"), "a person's net meets every species", remedy)
        if self._is_personal and self._replaces is False:
            cause = "with Falciparum a new net always takes the place of a person's old one"
            raise InputError(self._at("replaces"), cause, "Leave it out")
        if self._replaces and not self._is_personal and not self._rivals:
            cause = "no other nets in rounds have the same `species` and go by the same places"
            remedy = "Give each kind's coverage by patch, or each by stratum; or leave it out"
            raise InputError(self._at("replaces"), cause, remedy)

    def check_outlook(self, model: Model, run: Outlook) -> None:
        super().check_outlook(model, run)
        if self._replaces is not None or self._rounds.thresholds or not self._rivals:
            return
        if is_traced(overflows := self._overflows(model)) or overflows:
            return
        last = self._rounds.at.within(run).max()
        for rival in map(model.plugin, self._rivals):
            shared = np.prod([n._among.of(n._coverage._values.max(0)) for n in (self, rival)], 0)
            if shared.any() and last >= rival._rounds.at.within(run).max() + 1:
                cause = f"'{self.name}' goes to other people than '{rival.name}', so they add up"
                remedy = "Give replaces=True for a switch of nets, or False if this is meant"
                caution(self._at("replaces"), cause, remedy)

    def state(self, capacity: Mapping[str, int]) -> Any:
        """What is left of its rounds."""
        use = {"use": self._zeros(self._use_by)}
        if not self._is_personal:
            return super().state(capacity) | use
        rounds = {"round": np.float64(-np.inf), "reached": self._zeros("stratum")}
        sums = {"span": self._zeros("stratum", 2).T, "shares": self._zeros("stratum", 5).T}
        return use | rounds | sums

    def engine_needs(self) -> Needs:
        return Needs(deterministic=not self._is_personal)

    @property
    def _received(self) -> str:
        return f"{self.name}_received"

    @property
    def _until(self) -> str:
        return f"{self.name}_until"

    def columns(self) -> Sequence[Column]:
        """Where each net is one person's. A newborn sleeps under its mother's."""
        if self._held or not self._is_personal:
            return []
        return [
            Column(self.name, bool, default=False, inherited=True),
            Column(self._received, float, default=np.nan, is_time=True, inherited=True),
            PlannedColumn(self._until, float, default=np.nan, is_time=True, inherited=True),
            Column(ACCESS, float, default=-1, inherited=True),
        ]

    def outputs(self) -> Mapping[str, Output]:
        """The share of people who use its nets."""
        words = "share of people who used one of these nets that day"
        return {f"{self.name}_use": self._output(words, "1", self._use_by, daily=True)}

    def output_kinds(self) -> Mapping[str, OutputKind]:
        return {}

    def report(self, ctx: Context) -> Mapping[str, Array]:
        """The values of its `outputs` now."""
        return {f"{self.name}_use": self._own(ctx)["use"]}

    def _noted(self, ctx: Context) -> Context:
        humans = only(ctx.model, Humans)
        if humans and self._is_personal:
            return ctx.with_entries(self.name, use=humans._net_shares(ctx, self.name)[0])
        use = sum(coverage for coverage, _, _ in self._kinds(ctx))
        if humans and self._coverage._axis == "patch":
            use = humans._time_at_risk.sparse.mean(use)
        return super()._noted(ctx).with_entries(self.name, use=use)

    def _chances(self, ctx: Context, strength: Any) -> tuple[Array, Array]:
        """[patches] that a net with so much of its insecticide repels, and that it kills."""
        old = self._repelled_old.today(ctx)
        if self._resistance is not None:
            strength *= 1 - self._resistance.today(ctx)
        repelled = old + (self._repelled.today(ctx) - old) * strength
        return repelled, self._killed.today(ctx) * strength

    def _kinds(self, ctx: Context) -> Sequence[tuple[Array, Any, Any]]:
        """Today's nets, as coverages that each have one strength of insecticide; and their share of
        infectiousness, where that is known."""
        # The chances are linear in the strength, so any mixture is one of none and all.
        if self._is_personal:
            _, used, potent, *infecting = parts(ctx.model, Humans)[0]._net_shares(ctx, self.name)
            return [(used - potent, 0.0, infecting[0] - infecting[1]), (potent, 1.0, infecting[1])]
        if self._remembers:
            used, potent, _ = self._in_use(ctx)
            return [(used - potent, 0.0, None), (potent, 1.0, None)]
        if self._held:
            coverage = parts(ctx.model, Humans)[0]._covered(ctx)
        else:
            coverage = self._covered_today(ctx)
        return [(coverage * self._left(ctx, "retention"), self._left(ctx, "decay"), None)]

    def _averted(self, ctx: Context) -> Array:
        """[patches] the share of tries at a holder that a net stops."""
        repelled, killed = self._chances(ctx, self._left(ctx, "decay"))
        return self._in_bed.today(ctx) * (repelled + killed) * self._left(ctx, "retention")

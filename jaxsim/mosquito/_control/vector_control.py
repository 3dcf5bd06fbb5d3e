"""Vector control. Each acts on every species, or on the one that it names."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import Context, Duration, InputError, Model
from jaxsim.kit import Outlook
from jaxsim.kit.inputs import caution, is_traced
from jaxsim.kit.people import Among
from jaxsim.kit.tables import is_table
from jaxsim.kit.time import At, Timetable, Trigger, in_days, later
from jaxsim.mosquito._control.chosen import Chosen
from jaxsim.mosquito._control.rounds import Control, Rounds
from jaxsim.mosquito._inputs.aliases import PerPlaceAndDay
from jaxsim.mosquito._inputs.varying import Varying, chance
from jaxsim.mosquito._slots.interfaces import Aquatic, Humans
from jaxsim.mosquito._slots.part import parts

_ROUNDING = 1e-3  # of a day


class BedNets(Rounds):
    """Nets that repel or kill mosquitoes which try to bite a sleeper.

    Args:
        coverage: the share of people under a net, by patch or by stratum. Or, with `Individuals`,
            the name of a people column such as a `Resource`'s: whoever has 1 or more is under one.
        repelled, killed: the chances at a new net. The defaults are Le Menach et al.'s.
        repelled_when_old: what is left of repellency without insecticide.
        decay: the insecticide's mean life. By default it keeps.
        retention: the mean time for which a net is used, unless a new one takes its place. With
            neither this nor `reach`, every net is used until the next round.
        in_bed: the share of bites on people that are tried while they are in bed.
        among: the patches or strata that get them, as in `{"stratum": "children"}`.
        start, end, every, at: the rounds of distribution, each to the share `coverage` of its day.
            They can be left out if nothing fades. Nets stay in use after `end`.
        reach: the share of people among whom each round picks at random; 1 makes the rounds
            independent. By default the largest coverage so far, so that equal rounds go to the
            same people. Those whom a round passes over keep their nets.
        name: tells apart several kinds of net, whose coverages add up.
    """

    static = ("_held",)
    _slot = "bed_nets"

    def __init__(
        self,
        coverage: PerPlaceAndDay,
        *,
        repelled: PerPlaceAndDay = 0.56,
        killed: PerPlaceAndDay = 0.41,
        repelled_when_old: PerPlaceAndDay = 0.0,
        decay: Duration | None = None,
        retention: Duration | None = None,
        in_bed: PerPlaceAndDay = 1.0,
        among: Among = None,
        start: Trigger = None,
        end: Trigger = None,
        every: Duration | None = None,
        at: At = None,
        reach: PerPlaceAndDay | None = None,
        species: str | None = None,
        name: str | None = None,
    ) -> None:
        self._kind(False, species)
        self._call(name)
        self._held = coverage if isinstance(coverage, str) and not is_table(coverage) else None
        if self._held and (retention or species or reach is not None):
            cause = "nets that people hold take no `retention`, `reach` or `species`"
            raise InputError(self._at("coverage"), cause, "Leave those out")
        if self._held and among:
            cause = "whoever holds a net is under it"
            raise InputError(self._at("among"), cause, "Give `among` to the nets' Allocation")
        by_stratum = self._held or (isinstance(among, Mapping) and "stratum" in among)
        places = "stratum" if by_stratum else ("patch", "stratum")
        self._coverage = chance(0 if self._held else coverage, self._at("coverage"), places)
        self._renew(
            among, (at, every, end, start), reach, "retention", decay=decay, retention=retention
        )
        self._repelled = chance(repelled, self._at("repelled"))
        self._killed = chance(killed, self._at("killed"))
        self._repelled_old = chance(repelled_when_old, self._at("repelled_when_old"))
        self._in_bed = chance(in_bed, self._at("in_bed"))
        if decay is None and self._repelled_old._is_set:
            cause = "it has no effect, as the insecticide keeps"
            caution(self._repelled_old._where, cause, "Give `decay`, or drop it")

    def check_model(self, model: Model) -> None:
        super().check_model(model)
        if self._held:
            if not any(self._held in humans.reads() for humans in parts(model, Humans)):
                cause = "it names a people column, and the residents are not people"
                raise InputError(self._at("coverage"), cause, "Use Individuals, or give a share")
            if len(parts(model, Rounds)) > 1:
                cause = "nets that people hold cannot be combined with other nets or spraying"
                raise InputError(self._at("coverage"), cause, "Give a share")
        given = self._repelled._values, self._killed._values
        if not any(map(is_traced, given)) and sum(np.min(g) for g in given) > 1 + 1e-12:
            cause = "`repelled` and `killed` add up to more than 1"
            raise InputError(self._at("killed"), cause, "Lower one of them")

    def _chances(self, ctx: Context, strength: Any) -> tuple[Array, Array]:
        """[patches] that a net with so much of its insecticide repels, and that it kills."""
        old = self._repelled_old.today(ctx)
        repelled = old + (self._repelled.today(ctx) - old) * strength
        return repelled, self._killed.today(ctx) * strength

    def _kinds(self, ctx: Context) -> list[tuple[Array, Any]]:
        """Today's nets, as coverages that each have one strength of insecticide."""
        if self._keeps:  # the chances are linear in it, so any mixture is one of none and all
            used, potent, _ = self._in_use(ctx)
            return [(used - potent, 0.0), (potent, 1.0)]
        if self._held:
            coverage = parts(ctx.model, Humans)[0]._covered(ctx)
        else:
            coverage = self._covered_today(ctx)
        return [(coverage * self._left(ctx, "retention"), self._left(ctx, "decay"))]

    def _averted(self, ctx: Context) -> Array:
        """[patches] the share of tries at a holder that a net stops."""
        repelled, killed = self._chances(ctx, self._left(ctx, "decay"))
        return self._in_bed.today(ctx) * (repelled + killed) * self._left(ctx, "retention")


class IndoorSpraying(Rounds):
    """Sprayed walls, which repel mosquitoes from a house or kill those that have fed in it.

    Args:
        coverage: the share of people in sprayed houses, by patch.
        repelled, killed: the chances at a fresh wall; `killed` is of those not repelled.
        decay: the insecticide's mean life. By default it keeps.
        indoors: the share of bites on people that are tried indoors, those in bed included.
        among, start, end, every, at, reach: the patches and rounds, as for `BedNets`. Given `decay`
            or `reach`, a house that a round passes over keeps what is left on its walls.
    """

    _slot = "spraying"

    def __init__(
        self,
        coverage: PerPlaceAndDay,
        *,
        killed: PerPlaceAndDay,
        repelled: PerPlaceAndDay = 0.0,
        decay: Duration | None = None,
        indoors: PerPlaceAndDay = 0.9,
        among: Among = None,
        start: Trigger = None,
        end: Trigger = None,
        every: Duration | None = None,
        at: At = None,
        reach: PerPlaceAndDay | None = None,
        species: str | None = None,
    ) -> None:
        self._kind(False, species)
        self._coverage = chance(coverage, self._at("coverage"))
        self._renew(among, (at, every, end, start), reach, "decay", decay=decay)
        self._repelled = chance(repelled, self._at("repelled"))
        self._killed = chance(killed, self._at("killed"))
        self._indoors = chance(indoors, self._at("indoors"))

    def check_model(self, model: Model) -> None:
        super().check_model(model)
        if len(parts(model, IndoorSpraying, self.species)) > 1:
            cause = "a species is sprayed twice"
            raise InputError("IndoorSpraying", cause, "Give each a `species`")
        for nets in parts(model, BedNets, self.species):
            given = nets._in_bed._values, self._indoors._values
            if not any(map(is_traced, given)) and given[0].min() > given[1].max():
                remedy = f"Give the nets a lower `in_bed`, such as {min(given[1].min(), 0.85):g}"
                raise InputError(nets._at("in_bed"), "it is above the spraying's `indoors`", remedy)


class SprayContact(Control):
    """Spraying at its simplest: each meal from a person adds this chance to the death rate.

    Args:
        contact: the chance of a deadly contact with insecticide, by patch.
    """

    _slot = "spray_contact"

    def __init__(self, contact: PerPlaceAndDay, *, species: str | None = None) -> None:
        self._kind(False, species)
        self._contact = chance(contact, self._at("contact"))


class LarvalControl(Control):
    """Scale the habitats' capacity, or a trace's emergence.

    Args:
        factor: by habitat, and usually `from_day`: 1 is no control.
        coverage: the share of each habitat that is treated, by default all of it.
        among: the habitats that are treated, as in `{"habitat": "pond"}`.
        start, end: the moments or thresholds between which it acts.
        every, at, lasts: it comes in rounds, each of which acts for as long as it `lasts`.
    """

    _slot, _acts_on = "larval_control", Aquatic

    def __init__(
        self,
        factor: PerPlaceAndDay,
        *,
        coverage: PerPlaceAndDay | None = None,
        among: Among = None,
        start: Trigger = None,
        end: Trigger = None,
        every: Duration | None = None,
        at: At = None,
        lasts: Duration | None = None,
        species: str | None = None,
        name: str | None = None,
    ) -> None:
        self._kind(False, species)
        self._call(name)
        self._factor = Varying(factor, self._at("factor"), "habitat")
        self._factor._doubt(10, "times the habitat", "For a cut of 80%, give 0.2")
        where = self._at("coverage")
        self._coverage = None if coverage is None else chance(coverage, where, "habitat")
        self._among = Chosen(among, "LarvalControl")
        self._among.refuse_people("Choose by 'habitat'")
        self._lasts = None if lasts is None else in_days(lasts, self._at("lasts"), least=1)
        if lasts is None and (at is not None or every is not None):
            cause = "it comes in rounds, by `every` or `at`"
            raise InputError("LarvalControl", cause, "Give the time that each `lasts`")
        is_timed = any(given is not None for given in (start, end, lasts))
        times = Timetable("LarvalControl", at, every, end, start, lasting=True)
        self._times = times if is_timed else None

    def bind_to(self, model: Model) -> Any:
        own = super().bind_to(model)
        return own.replace(_among=self._among.bound(model, own.places, "habitat"))

    def check_outlook(self, model: Model, run: Outlook) -> None:
        if self._times is not None:
            self._times.check_within(run, "LarvalControl", outlasts=self._times.in_rounds)

    def _today(self, ctx: Context) -> Array:
        """[habitats] the factor."""
        treated = self._among.of(1.0 if self._coverage is None else self._coverage.today(ctx))
        if self._times is not None:
            began, ends = self._times.latest(ctx), self._times.dates_in(ctx).end
            if self._lasts is not None:
                ends = jnp.minimum(ends, later(ctx.model, began, self._lasts))
            # A moment belongs to the day in which it falls, which is then the first without it.
            treated = treated * ((began > -jnp.inf) & (ctx.time + 1 <= ends + _ROUNDING))
        factor = self._factor.today(ctx)
        return factor if isinstance(treated, float) else factor * treated + (1 - treated)


def acting(model: Model, kind: Any, species: str | None) -> list[Any]:
    """The controls of a kind that act on one species."""
    return [control for control in parts(model, kind) if control.species in (None, species)]


class Protection(NamedTuple):
    """A term of the chances that a try at a person ends in a meal, and in being repelled: each is
    the sum over terms of [strata] `holders` times a [patches] value. The first is everyone's."""

    holders: Any
    fed: Any
    repelled: Any


_CONTRADICTION = (
    "the nets' coverages add up to more than 1, or their `repelled` and `killed` do, or `in_bed` "
    "is above the spraying's `indoors`. Correct the values for this day"
)


def protection(ctx: Context, species: str | None) -> tuple[Context, list[Protection]]:
    """Nets and spraying cover people independently."""
    indoors, enters, leaves = jnp.ones(3)
    for spray in acting(ctx.model, IndoorSpraying, species):
        _, potent, squared = spray._in_use(ctx)
        repelled, killed = spray._repelled.today(ctx), spray._killed.today(ctx)
        indoors, enters = spray._indoors.today(ctx), 1 - potent * repelled
        leaves = enters - killed * (potent - squared * repelled)
    fed, turned, terms = 1 - indoors * (1 - leaves), indoors * (1 - enters), []
    covered, wrong = {"patch": jnp.float64(0), "stratum": jnp.float64(0)}, jnp.array(False)
    for nets in acting(ctx.model, BedNets, species):
        in_bed = nets._in_bed.today(ctx)
        for coverage, strength in nets._kinds(ctx):
            repelled, killed = nets._chances(ctx, strength)
            stops, turns = -leaves * in_bed * (repelled + killed), enters * in_bed * repelled
            if nets._coverage._axis == "stratum":
                terms.append(Protection(coverage, stops, turns))
            else:
                fed, turned = fed + coverage * stops, turned + coverage * turns
            covered[nets._coverage._axis] += coverage
            wrong |= (in_bed > indoors) | (repelled + killed > 1 + 1e-12)
    wrong |= covered["patch"] + covered["stratum"].max() > 1 + 1e-12
    return ctx.fail(wrong, _CONTRADICTION), [Protection(1.0, fed, turned), *terms]

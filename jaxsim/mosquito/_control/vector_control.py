"""Vector control other than nets. Each acts on every species, or on the one that it names."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxsim.core import Context, Duration, InputError, Model
from jaxsim.kit import Outlook
from jaxsim.kit.inputs import is_traced
from jaxsim.kit.people import Among
from jaxsim.kit.time import At, Timetable, Trigger, in_days, later
from jaxsim.mosquito._control.chosen import Chosen
from jaxsim.mosquito._control.nets import BedNets
from jaxsim.mosquito._control.rounds import Control, Rounds, acting, biting_species
from jaxsim.mosquito._inputs.aliases import PerPlaceAndDay
from jaxsim.mosquito._inputs.varying import Varying, chance
from jaxsim.mosquito._slots.interfaces import Aquatic
from jaxsim.mosquito._slots.part import parts

_ROUNDING = 1e-3  # of a day


class IndoorSpraying(Rounds):
    """Indoor residual spraying, which repels mosquitoes from a house or kills those that feed in
    it.

    It combines with `BedNets`. Each probability is a number or a table by patch and day.

    Args:
        coverage: the share of people whose houses are sprayed in a round.
        killed: the probability that a freshly sprayed wall kills a mosquito that it has not
            repelled.
        repelled: the probability that it repels a mosquito. The default is 0.
        decay: the insecticide's mean life, as a duration. By default it does not decay.
        indoors: the share of attempts to bite people that are made indoors, including those in bed.
            The default is 0.9.
        among: the patches that are sprayed. By default it is all of them.
        start, end, every, at, reach: the rounds, as for `BedNets`. Given `decay` or `reach`, a
            house that a round passes over keeps what is left on its walls.
        species: the one species on which it acts. By default it acts on all.

    >>> import jaxsim as js
    >>> from jaxsim import mosquito as mq
    >>> spraying = mq.IndoorSpraying(0.7, killed=0.6, decay=js.days(120), every=js.years(1))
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
        self._refuse_people()
        self._repelled = chance(repelled, self._at("repelled"))
        self._killed = chance(killed, self._at("killed"))
        self._indoors = chance(indoors, self._at("indoors"))

    def check_model(self, model: Model) -> None:
        super().check_model(model)
        if len(parts(model, IndoorSpraying, self.species)) > 1:
            cause = "a species is sprayed twice"
            raise InputError("IndoorSpraying", cause, "Give each a `species`")
        species = [each for each in biting_species(model) if self.species in (None, each)]
        for nets in (n._against(s) for s in species for n in acting(model, BedNets, s)):
            given = nets._in_bed._values, self._indoors._values
            if not any(map(is_traced, given)) and given[0].min() > given[1].max():
                remedy = f"Give the nets a lower `in_bed`, such as {min(given[1].min(), 0.85):g}"
                raise InputError(nets._at("in_bed"), "it is above the spraying's `indoors`", remedy)


class SprayContact(Control):
    """The simplest model of spraying, in which each meal from a person carries a risk of death.

    The mosquitoes' death rate rises by `contact` times the rate at which they feed on people.

    Args:
        contact: the probability of a deadly contact with insecticide at such a meal, as a number or
            a table by patch and day.
        species: the one species on which it acts. By default it acts on all.

    >>> from jaxsim import mosquito as mq
    >>> spraying = mq.SprayContact({"from_day": {1: 0, 366: 0.2}})
    """

    _slot = "spray_contact"

    def __init__(self, contact: PerPlaceAndDay, *, species: str | None = None) -> None:
        self._kind(False, species)
        self._contact = chance(contact, self._at("contact"))


class LarvalControl(Control):
    """Larval control, which scales the capacity of habitats or the emergence of an `AquaticTrace`.

    Args:
        factor: what is left of a treated habitat, by habitat and day. 1 is no control, and 0.2 is a
            cut of 80%.
        coverage: the share of each habitat that is treated. By default it is all of it.
        among: the habitats that are treated, as in `{"habitat": "pond"}`. By default it is all.
        start, end: the moments or thresholds between which it acts. By default they are the run's
            start and end.
        every, at: the interval between rounds, and the moment of each or of the first. By default
            there are no rounds, and it acts continuously.
        lasts: the time for which a round acts. Rounds need it. By default it acts until `end`.
        species: the one species on which it acts. By default it acts on all.
        name: tells several apart. The default is "larval_control".

    >>> import jaxsim as js
    >>> from jaxsim import mosquito as mq
    >>> larvicide = mq.LarvalControl(0.2, coverage=0.5, every=js.days(28), lasts=js.days(14))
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

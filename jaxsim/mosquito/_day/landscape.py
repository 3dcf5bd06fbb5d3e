"""The places of a mosquito-borne model, and its day. The order is written here and nowhere else:

1. nets for people who hold their own, vaccines, and mass treatment;
2. the bloodmeal, from the state as it then is;
3. for each species, the aquatic step, with the eggs of those adults; then the adult step, which
   adds the day's emergents;
4. the human step;
5. surveys.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array

from jaxsim.core import Component, Context, InputError, Model
from jaxsim.kit import Needs
from jaxsim.kit.runs import context_from, value_from
from jaxsim.mosquito._control.rounds import acting, noted
from jaxsim.mosquito._control.vector_control import LarvalControl
from jaxsim.mosquito._day.biting import Biting, asked, biting_of, hosts_of, offered
from jaxsim.mosquito._day.bloodmeal import Meal
from jaxsim.mosquito._day.mass_treatment import MassTreatment, treated
from jaxsim.mosquito._day.on_people import Survey, bites_on
from jaxsim.mosquito._day.usual_outputs import UsualOutputs
from jaxsim.mosquito._inputs.places import Places, axis_labels
from jaxsim.mosquito._inputs.varying import Varying, days_gone
from jaxsim.mosquito._malaria.held_nets import handed_out
from jaxsim.mosquito._malaria.vaccine import Vaccine
from jaxsim.mosquito._slots.interfaces import Adults, Aquatic, Bites, Humans, OtherHosts, Visitors
from jaxsim.mosquito._slots.part import (
    EQUILIBRIUM,
    LANDSCAPE,
    MosquitoPart,
    is_built_in,
    only,
    parts,
    varying_in,
)

Names = int | Sequence[int | str]


class Landscape(MosquitoPart):
    """The places of a mosquito model. Every such model needs one, and a step of one day.

    It also runs the other mosquito components, in the order that docs/mosquito-equations.md gives.
    Each argument is a list of names, or a count of places to number from 0.

    Args:
        patches: the places where mosquitoes bite. By default there is one.
        habitats: the places where larvae live. By default there is one for each patch.
        strata: the groups of residents. By default there is one for each patch.

    Attributes:
        places: the labels, as `places.patch`, `places.habitat` and `places.stratum`.

    >>> from jaxsim import mosquito as mq
    >>> mq.Landscape(["river", "hill"], habitats=3).places.stratum
    ('river', 'hill')
    """

    _slot = LANDSCAPE

    def __init__(
        self, patches: Names = 1, *, habitats: Names | None = None, strata: Names | None = None
    ) -> None:
        own = axis_labels(patches, self._at("patches"))
        given = {"habitats": habitats, "strata": strata}
        others = (own if v is None else axis_labels(v, self._at(n)) for n, v in given.items())
        self.places = Places(own, *others)

    def engine_needs(self) -> Needs:
        return Needs(counts=True, deterministic=True)

    def check(self, step: float) -> None:
        if step != 1:
            cause = f"the step is {step:g} days, and mosquitoes go a day at a time"
            raise InputError("Landscape", cause, "Give the model step=days(1)")

    def check_model(self, model: Model) -> None:
        for kind in (Aquatic, Adults, Humans, Visitors, OtherHosts):
            is_vector = kind in (Aquatic, Adults)
            species = [part.species if is_vector else None for part in parts(model, kind)]
            if len(set(species)) < len(species):
                remedy = "Keep one, or give each vector's models a `species`"
                raise InputError("Landscape", f"two models fill the {kind._slot} slot", remedy)
        aquatic, adults = ({part.species for part in parts(model, k)} for k in (Aquatic, Adults))
        if (aquatic and adults and aquatic != adults) or (None in adults and len(adults) > 1):
            names = [sorted(name or "(unnamed)" for name in some) for some in (aquatic, adults)]
            cause = "the aquatic models are of {} and the adult models of {}".format(*names)
            raise InputError("Landscape", cause, "Name each species alike in both")
        bites = any(part._bites for part in parts(model, Adults))
        if bites and [*parts(model, Humans), *parts(model, Visitors)] and not parts(model, Meal):
            remedy = "Add Bloodmeal(), or Forcing() to keep them apart"
            raise InputError("Landscape", "nothing joins the mosquitoes and the people", remedy)

    def revise_model(self, model: Model) -> Sequence[Component] | None:
        had, wanted = only(model, UsualOutputs), UsualOutputs.lacking_in(model)
        if (had._names if had else ()) == wanted:
            return None
        others = [component for component in model.components if component is not had]
        return [*others, UsualOutputs(wanted)] if wanted else others

    def _shortest(self, model: Model) -> Varying | None:
        dated = (given for given in varying_in(model.components) if given._days < math.inf)
        return min(dated, key=lambda given: given._days, default=None)

    def check_dates(self, model: Model, start: float, end: float) -> None:
        for each in varying_in(model.components):
            each._check_dates(start, end)
        first, last = (int(days_gone(date, start, model)) for date in (start, end))
        if (given := self._shortest(model)) and (first < 0 or last > given._days):
            cause = f"it has days 1 to {given._days}, and the run needs {first + 1} to {last}"
            raise InputError(given._where, cause, "Give those, or use `day_of_year` or `from_day`")

    def may_yet_act(self, ctx: Context) -> bool:
        return True

    def _within_days(self, ctx: Context) -> Context:
        """Stop on a day that a parameter does not reach."""
        if given := self._shortest(ctx.model):
            message = f"{given._where} has no value for this day. Give it more days"
            return ctx.fail(given._is_past(ctx), message)
        return ctx

    def step(self, ctx: Context) -> Context:
        model, humans, ctx = ctx.model, only(ctx.model, Humans), self._within_days(ctx)
        if humans and humans._holds_nets:
            ctx = handed_out(ctx)
        for vaccine in parts(model, Vaccine):
            ctx = vaccine._give(ctx)
        if humans and (rounds := parts(model, MassTreatment)):
            ctx = treated(ctx, humans, rounds)
        ctx, hosts = hosts_of(ctx)
        bitings: dict[str, Biting] = {}
        for adults in parts(model, Adults):
            ctx, bitings[adults.name] = biting_of(ctx, adults, hosts)
        kappas: dict[str, Array] = {}
        eir = jnp.zeros(len(self.places.stratum))
        by_net: tuple[Array, ...] = ()
        if meal := only(model, Meal):
            ctx, kappas, eir = meal._serve(ctx, bitings)
            by_net = meal._by_net(ctx, bitings) if humans and humans._holds_nets else ()
        for species in dict.fromkeys(p.species for k in (Aquatic, Adults) for p in parts(model, k)):
            ctx = self._breed(ctx, species, bitings, kappas)
        if humans:
            bites = replace(self._bites(ctx, eir, hosts.residents.biting_weight), _by_net=by_net)
            ctx = context_from(humans.advance, ctx, bites)
            for outputs in parts(model, UsualOutputs):
                ctx = outputs._note(ctx, humans)
            for survey in parts(model, Survey):
                ctx = survey._observe(ctx, humans)
        return _checked(noted(ctx))

    def _bites(self, ctx: Context, eir: Array, weight: Array) -> Bites:
        """What an EIR means today for residents of this mean biting weight."""
        return bites_on(ctx, parts(ctx.model, Humans)[0], eir, weight)

    def _breed(
        self,
        ctx: Context,
        species: str | None,
        bitings: dict[str, Biting],
        kappas: dict[str, Array],
    ) -> Context:
        aquatic, adults = (
            next((part for part in parts(ctx.model, kind) if part.species == species), None)
            for kind in (Aquatic, Adults)
        )
        eggs = emergents = jnp.zeros(len(self.places.habitat))
        if isinstance(aquatic, Aquatic):
            if isinstance(adults, Adults):
                ctx, laid = value_from(adults.eggs, ctx, ctx, bitings[adults.name].feeding)
                ctx, eggs = offered(ctx, adults, "eggs", "habitat", laid)
                eggs = _as_held(ctx, eggs, adults, aquatic)
            factors = (c._today(ctx) for c in acting(ctx.model, LarvalControl, species))
            control = math.prod(factors, start=jnp.ones_like(eggs))
            if fitted := ctx.states.get(EQUILIBRIUM):
                control *= fitted["habitats"].get(aquatic.name, 1.0)
            ctx = context_from(aquatic.advance, ctx, eggs, control)
            ctx, emergents = asked(ctx, aquatic, "emergents", "habitat")
        if isinstance(adults, Adults):
            emergents = _as_held(ctx, emergents, aquatic, adults) if aquatic else emergents
            kappa = kappas.get(adults.name, jnp.zeros(len(self.places.patch)))
            if adults._bites and (humans := only(ctx.model, Humans)):
                ctx = humans._beside(ctx, adults, bitings[adults.name], emergents)
            ctx = context_from(adults.advance, ctx, bitings[adults.name].feeding, kappa, emergents)
        return ctx


def _checked(ctx: Context) -> Context:
    """Stop once a sampler has answered NaN, which is how it refuses a count."""
    for part in (part for kind in (Aquatic, Adults, Humans) for part in parts(ctx.model, kind)):
        if part.stochastic and is_built_in(part):
            total = sum(jnp.sum(counts) for counts in jax.tree.leaves(part._own(ctx)))
            message = "has a count that is not a number. Keep counts below 1e15"
            ctx = ctx.fail(jnp.isnan(total), f"{type(part).__name__} {message}")
    return ctx


def _as_held(ctx: Context, values: Array, giver: MosquitoPart, taker: MosquitoPart) -> Array:
    """Real values rounded at random, if they go to a model that holds whole counts."""
    if not taker.stochastic or (giver.stochastic and is_built_in(giver)):
        return values
    draws, whole = ctx.random_cells(f"{taker.name} rounding", values.shape), jnp.floor(values)
    return whole + (draws.uniform() < values - whole)

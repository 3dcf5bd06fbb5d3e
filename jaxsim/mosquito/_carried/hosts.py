"""People whose infections are those of `jaxsim.epidemic`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array
from numpy.typing import NDArray

from jaxsim.core import Context, Duration, InputError, Model, Output, Rows
from jaxsim.kit import Needs
from jaxsim.kit.coupling import Residence, VectorBorne, VectorHosts
from jaxsim.kit.people import Factors, Multiplier, OutputKind
from jaxsim.kit.runs import context_from
from jaxsim.kit.time import unit_days
from jaxsim.mosquito._analysis.day_matrices import conditions
from jaxsim.mosquito._day.biting import Biting, asked
from jaxsim.mosquito._day.bloodmeal import Forcing
from jaxsim.mosquito._day.mass_treatment import MassTreatment
from jaxsim.mosquito._day.on_people import Survey, Travel
from jaxsim.mosquito._humans.compartments import HumanSIS
from jaxsim.mosquito._humans.people import SCALABLE, PeopleAtHome
from jaxsim.mosquito._inputs.aliases import FromTo
from jaxsim.mosquito._inputs.varying import share
from jaxsim.mosquito._slots.interfaces import Adults, Bites, Residents
from jaxsim.mosquito._slots.part import LANDSCAPE, MosquitoPart, only, parts

_IN_THEIR_PLACE = {
    Travel: "Give the Transmission a route Outside",
    Survey: "Use epidemic.Testing, or the disease's `prevalence`",
    MassTreatment: "Use epidemic.Treatment",
}


class DiseaseHosts(PeopleAtHome, VectorHosts):
    """The human model that lets mosquitoes carry any `epidemic.Disease`.

    The disease's `Transmission` needs the route `epidemic.ByVectors`. Several diseases infect
    mosquitoes independently, and share one incubation period. Each then has the outputs
    `<disease>_eir` and `<disease>_infectious_adults`, and the mosquitoes' own outputs count
    infection with any of them.

    Args:
        biting_weight: how much each person is bitten, relative to others: a number, a table by age
            or people's columns, a column's name, or a list of those. The default is 1.
        home, time_at_risk: as for `Individuals`.

    >>> from jaxsim import epidemic as ep
    >>> from jaxsim import mosquito as mq
    >>> hosts = mq.DiseaseHosts()
    >>> spread = ep.Transmission(ep.ByVectors(infection_chance=0.75, infectiousness=0.75))
    """

    static = ("_diseases",)
    not_in_metadata = ("_blanks",)
    order = 150  # its `init` follows the adults'
    _has_outputs, _takes_force = True, False

    def __init__(
        self, *, biting_weight: Factors = 1.0, home: str = "home", time_at_risk: FromTo = None
    ) -> None:
        super().__init__(time_at_risk=time_at_risk)
        self._live_in(home)
        self._weight = Multiplier(biting_weight, self._at("biting_weight"))
        self._diseases: tuple[str, ...] = ()
        self._blanks: dict[str, Any] = {}  # the adults' states, if each disease needs its own

    def engine_needs(self) -> Needs:
        scans = [self._home, *self.reads()]
        return Needs(deterministic=True, scans=scans, tracks=[self._home], scalable=SCALABLE[:1])

    def bind_to(self, model: Model) -> DiseaseHosts:
        diseases = [n for c in model.components_of(VectorBorne) for n in c.carried_diseases()]
        adults = [each for each in parts(model, Adults) if each._bites and len(diseases) > 1]
        return (
            super()
            .bind_to(model)
            .replace(
                _weight=self._weight.bound(model, SCALABLE[0], at_moments=True),
                _diseases=tuple(diseases),
                _blanks={each.name: each.bind_to(model).state({}) for each in adults},
            )
        )

    def check_model(self, model: Model) -> None:
        super().check_model(model)
        if not self._diseases:
            remedy = "Add an epidemic.Disease, and Transmission(ByVectors(...))"
            raise InputError("DiseaseHosts", "no disease is carried by mosquitoes", remedy)
        for kind, remedy in _IN_THEIR_PLACE.items():
            if only(model, kind):
                raise InputError(
                    kind.__name__, "it does not know of DiseaseHosts' diseases", remedy
                )
        if len(self._diseases) > 1 and parts(model, Forcing):
            cause = "its one EIR cannot tell the diseases apart"
            raise InputError("Forcing", cause, "Use Bloodmeal, or give each a route Outside")

    def reads(self) -> Sequence[str]:
        return self._weight.reads

    def track_change(self, ctx: Context, before: Rows | None, after: Rows, time: Array) -> Context:
        return self._with_homes_checked(ctx, after)

    def state(self, capacity: Mapping[str, int]) -> Any:
        """`sums` are [2, strata] the people and their biting weight. The rest is by disease."""
        return {
            "sums": self._zeros("stratum", 2).T,
            "eir": {name: self._zeros("stratum") for name in self._diseases},
            "infectious": {name: self._zeros("stratum") for name in self._diseases},
            "adults": dict.fromkeys(self._diseases, self._blanks),
        }

    def init(self, ctx: Context) -> Context:
        first = {name: ctx.states[name] for name in self._blanks}
        return ctx.with_entries(self.name, adults=dict.fromkeys(self._diseases, first))

    def outputs(self) -> Mapping[str, Output]:
        eir = self._output("infectious bites per person that day", "per day", "stratum", daily=True)
        adults = self._output("adults that can transmit it", "mosquitoes", "patch")
        words = {"eir": eir, "infectious_adults": adults} if self._blanks else {}
        return {f"{name}_{word}": own for name in self._diseases for word, own in words.items()}

    def output_kinds(self) -> Mapping[str, OutputKind]:
        return {}

    def report(self, ctx: Context) -> Mapping[str, Array]:
        values: dict[str, Any] = {}
        for name in self._diseases if self._blanks else ():
            carriers = (self._carrying(ctx, ctx.plugin(each), name) for each in self._blanks)
            values[f"{name}_infectious_adults"] = sum(own.infectious(c) for c, own in carriers)
            values[f"{name}_eir"] = self._own(ctx)["eir"][name]
        return values

    def _counted(self, ctx: Context) -> Context:
        sums = self._totals(ctx, 2, lambda people: [1.0, self._weight.of(people, ctx.time)])
        ctx = ctx.fail(jnp.isnan(sums), "a biting weight is negative or missing. Correct it")
        eir = {name: jnp.zeros_like(sums[0]) for name in self._diseases}
        return ctx.with_entries(self.name, sums=sums, eir=eir)

    def _infectiousness(self, ctx: Context, disease: str) -> Array:
        own = self._own(ctx)
        return jnp.minimum(share(own["infectious"][disease], own["sums"][1]), 1)

    def residents(self, ctx: Context) -> Residents:
        size, weight = self._own(ctx)["sums"]
        any_one = sum(self._infectiousness(ctx, name) for name in self._diseases)
        return Residents(size, share(weight, size), jnp.minimum(any_one, 1))

    def infected(self, ctx: Context) -> Array:
        raise self._cannot("a count of the infected")

    def _carrying(self, ctx: Context, adults: Adults, disease: str) -> tuple[Context, Adults]:
        """A species as one disease sees it. Under another name, it has draws of its own."""
        own, state = f"{disease} {adults.name}", self._own(ctx)["adults"][disease][adults.name]
        return ctx.replace(states={**ctx.states, own: state}), adults.replace(name=own)

    def _beside(self, ctx: Context, adults: Adults, biting: Biting, emergents: Array) -> Context:
        for disease in self._diseases if self._blanks else ():
            kappa, own = biting.kappa(self._infectiousness(ctx, disease)), self._own(ctx)
            inner, carrier = self._carrying(ctx, adults, disease)
            inner, infectious = asked(inner, carrier, "infectious", "patch")
            inner = context_from(carrier.advance, inner, biting.feeding, kappa, emergents)
            states = own["adults"][disease] | {adults.name: carrier._own(inner)}
            ctx = inner.replace(states=ctx.states).with_entries(
                self.name,
                eir=own["eir"] | {disease: own["eir"][disease] + biting.eir(infectious)},
                adults=own["adults"] | {disease: states},
            )
        return ctx

    def advance(self, ctx: Context, bites: Bites) -> Context:
        if self._blanks:
            return ctx
        return ctx.with_entries(self.name, eir=dict.fromkeys(self._diseases, bites.eir))

    def residence(self, model: Model) -> Residence:
        """For `ByVectors`: where people live, and how much they are bitten."""
        weight = self._weight.bound(model, SCALABLE[0], at_moments=True)
        return Residence(self._home, model.plugin(LANDSCAPE).places.stratum, weight)

    def infectious_bites(self, ctx: Context, disease: str) -> Array:
        """For `ByVectors`: [strata] today's, on someone whose biting weight is 1."""
        size, weight = self._own(ctx)["sums"]
        return self._own(ctx)["eir"][disease] * share(size, weight)

    def with_infectious(self, ctx: Context, disease: str, amounts: Array) -> Context:
        """For `ByVectors`: take the [strata] infectiousness that the next bloodmeal meets."""
        infectious = self._own(ctx)["infectious"] | {disease: jnp.float64(amounts)}
        return ctx.with_entries(self.name, infectious=infectious)

    def onward_bites(self, model: Model, weights: NDArray[Any], start: float) -> NDArray[Any]:
        """For `epidemic.r0`: [to, from] the bites that follow from a day of infectiousness."""
        counts = HumanSIS(weights).replace(_time_at_risk=self._time_at_risk)
        others = (part for part in parts(model, MosquitoPart) if part.name != self.name)
        alone = Model(*others, counts, step=Duration(1.0), unit=model.unit)
        date: Any = (
            model.calendar.dates_of(start)[()] if model.dated else start / unit_days(model.unit, "")
        )
        then = conditions(alone, 0, date, 0, "r0")
        if not any(vector.adults.any() for vector in then.vectors.values()):
            raise InputError("r0", "there are no adult mosquitoes at the start", "Give `adults`")
        return then.onward_eir()

    def _onward(self, ctx: Context) -> Array:
        cause = "DiseaseHosts does not know how long people are infectious"
        raise InputError("r0", cause, "Use epidemic.r0(model, population)")

    def _check_balance(self) -> None:
        remedy = "Give the starting `adults` and some InitialCases, and let the run settle"
        raise InputError("Equilibrium", "it does not know of DiseaseHosts' diseases", remedy)

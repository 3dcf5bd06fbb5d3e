"""An equilibrium where the residents are people, whose ages and homes only a run knows."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core import Context, InputError, Model
from jaxsim.kit.inputs import caution
from jaxsim.kit.runs import Program, bound_to
from jaxsim.mosquito._analysis.day_matrices import check_size, conditions_in
from jaxsim.mosquito._analysis.fit import Goal, Response, Values, lasting
from jaxsim.mosquito._day.bloodmeal import Bloodmeal, Forcing
from jaxsim.mosquito._day.on_people import bites_on
from jaxsim.mosquito._humans.people import PeopleAtHome
from jaxsim.mosquito._inputs.varying import Varying
from jaxsim.mosquito._slots.interfaces import Adults, Aquatic
from jaxsim.mosquito._slots.part import EQUILIBRIUM, MosquitoPart, mapped, only, parts

_EIRS = np.logspace(-8, 2, 41)  # a day: where the people's response is worked out


class EquilibriumOfPeople(MosquitoPart):
    """What `Equilibrium` leaves in a model of people.

    Its state has the [strata] `eir` and mean biting `weight`; and by the names of the mosquitoes'
    models, the factors on their `habitats` and their `starting` states.
    """

    static = ("_aquatic",)
    not_in_metadata = ("_blanks",)
    order = 1000  # its `init` replaces the others'
    _slot = EQUILIBRIUM

    def __init__(self, goal: Goal) -> None:
        self._goal = goal
        self._aquatic: tuple[str, ...] = ()
        self._blanks: dict[str, Any] = {}

    def bind_to(self, model: Model) -> Any:
        fitted = [*parts(model, Aquatic), *parts(model, Adults)] if only(model, Bloodmeal) else []
        return (
            super()
            .bind_to(model)
            .replace(
                _aquatic=tuple(part.name for part in fitted if isinstance(part, Aquatic)),
                _blanks={part.name: part.bind_to(model).state({}) for part in fitted},
            )
        )

    def check_model(self, model: Model) -> None:
        humans = only(model, PeopleAtHome)
        if not humans or not (bool(self._aquatic) or parts(model, Forcing)):
            cause = "it needs people, with a bloodmeal and an aquatic model or with Forcing"
            raise InputError("Equilibrium", cause, "Add those. Forcing() holds its EIR")
        humans._check_balance()
        check_size(model, "Equilibrium")

    def check_takeover(self, before: Any) -> None:
        if not np.array_equal(self._goal.target._values, before._goal.target._values):
            cause = "its target differs from that of the segment before, and it acts at the start"
            raise InputError("Equilibrium", cause, "Keep it, and add a control for what changes")

    def state(self, capacity: Mapping[str, int]) -> Any:
        return {
            "eir": self._zeros("stratum"),
            "weight": self._zeros("stratum") + 1,
            "habitats": {name: self._zeros("habitat") for name in self._aquatic},
            "starting": self._blanks,
        }

    def init(self, ctx: Context) -> Context:
        for name, state in self._own(ctx)["starting"].items():
            ctx = ctx.with_state(name, state)
        return ctx

    def fitted_state(self, model: Model, started: Context) -> Any:
        if started.fault:  # which the run itself will report
            return self.state({})
        kept = [p._uncontrolled() if isinstance(p, PeopleAtHome) else p for p in lasting(model)]
        kept = mapped(kept, Varying, lambda given: given._typical(float(started.start)))
        still = model.replace(components=tuple(part for part in kept if part.name != self.name))
        then = conditions_in(still, started, "Equilibrium")
        prevalence, counted, infectiousness = np.moveaxis(
            np.asarray(_RESPONSES(still, started, then.weight)[1]), 1, 0
        )
        if self._goal.by_prevalence and not counted[0].any():
            cause = "nobody is of the ages that it is among"
            raise InputError(self._goal.target._where, cause, "Give some, or give an `eir`")
        response = Response(_between(prevalence), _between(infectiousness), counted[0])
        fit = self._goal.fit(still, then, response)
        _doubt_forcing(only(still, Forcing), fit.eir)
        habitats = {
            part.name: still.plugin(part.name)._supply()._factor_to(part._supply()._values[0])
            for part in fit.settled
            if isinstance(part, Aquatic)
        }
        starting = {p.name: p.bind_to(still).init(started).states[p.name] for p in fit.settled}
        own = {"eir": fit.eir, "weight": then.weight, "habitats": habitats, "starting": starting}
        return jax.tree.map(lambda values: np.array(values, np.float64), own)


def _responses(model: Model, ctx: Context, weight: Array) -> tuple[None, Array]:
    """[EIRs, 3, strata]"""
    ctx, [humans] = bound_to(model, ctx), parts(model, PeopleAtHome)

    def response(eir: Array) -> Array:
        return humans._response(ctx, bites_on(ctx, humans, eir + 0 * weight, weight))

    return None, lax.map(response, jnp.asarray(_EIRS))


_RESPONSES = Program(_responses, "the people's equilibrium", consumes=False)


def _between(values: Values) -> Callable[[Values], Values]:
    """A function of each stratum's EIR, from its [EIRs, strata] values: cubic in the logarithms,
    straight below the least EIR, and flat above the highest."""
    logs, strata = np.log(np.maximum(values, 1e-300)), np.arange(values.shape[1])
    slopes = np.gradient(logs, axis=0)
    slopes[2:-2] = (8 * (logs[3:-1] - logs[1:-3]) - (logs[4:] - logs[:-4])) / 12

    def at(eir: Values) -> Values:
        place = np.log(np.maximum(eir, 1e-300) / _EIRS[0]) / np.log(_EIRS[1] / _EIRS[0])
        before = np.clip(place.astype(int), 0, _EIRS.size - 2)
        t = np.clip(place - before, 0, 1)
        first, last = logs[before, strata], logs[before + 1, strata]
        rising, ending = slopes[before, strata], slopes[before + 1, strata]
        bend = (rising - (last - first)) * (1 - t) - (ending - (last - first)) * t
        cubic = first + t * (last - first) + t * (1 - t) * bend
        return np.exp(cubic + np.minimum(place, 0) * slopes[0])

    return at


def _doubt_forcing(forcing: Forcing | None, eir: Values) -> None:
    if (
        forcing
        and forcing._eir is not None
        and not np.allclose(forcing._eir._values[0], eir, 0.05, 0)
    ):
        cause = f"the people start as under an EIR of {eir.mean():.3g} a day, and this differs"
        caution(forcing._eir._where, cause, "Leave it out to hold theirs, unless a change is meant")

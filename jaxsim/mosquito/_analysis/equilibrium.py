"""Starting where nothing changes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxsim.core import Component, Context, Duration, InputError, Model, Rate, Tabulated
from jaxsim.kit.inputs import is_traced
from jaxsim.kit.runs import Program, bound_to, on_device
from jaxsim.mosquito._analysis.day_matrices import conditions
from jaxsim.mosquito._analysis.fit import Goal, Response, Values, lasting
from jaxsim.mosquito._analysis.of_people import EquilibriumOfPeople
from jaxsim.mosquito._day.bloodmeal import Bloodmeal
from jaxsim.mosquito._day.on_people import bites_on
from jaxsim.mosquito._humans.compartments import Chain
from jaxsim.mosquito._humans.people import PeopleAtHome
from jaxsim.mosquito._inputs.aliases import PerPlace
from jaxsim.mosquito._inputs.varying import Varying, chance, days_gone, eir_of
from jaxsim.mosquito._slots.interfaces import Aquatic, Humans
from jaxsim.mosquito._slots.part import MosquitoPart, is_built_in, mapped, only, parts, varying_in


class EquilibriumRecord(MosquitoPart):
    """What `Equilibrium` leaves in a model: a record, which guards against misuse of the result."""

    static = ("_dated",)
    _slot = "equilibrium"
    _is_record = True

    def __init__(self, target: Varying, scale: Any, supplies: list[Varying], dated: bool) -> None:
        self.target, self.scale, self._supplies, self._dated = target, scale, supplies, dated

    def check_takeover(self, before: Any) -> None:
        own, other = jax.tree.leaves(self), jax.tree.leaves(before)
        if len(own) != len(other) or not all(map(np.array_equal, own, other)):
            cause = "a later segment fits the habitats again, which would undo its changes"
            raise InputError("Equilibrium", cause, "Build it from the first model's `components`")

    def check_dates(self, model: Model, start: float, end: float) -> None:
        if self._dated and days_gone(start, start, model) != 0:
            cause = "it is fitted to dated parameters from day 1, and the run starts later"
            raise InputError("Equilibrium", cause, "Start on day 1, or use `day_of_year`")


class Equilibrium(MosquitoPart):
    """Start a model in the steady state that has a given prevalence or EIR.

    It replaces the starting counts, and scales the larval habitats so that the target holds. The
    steady state is that without control or treatment programmes. Each parameter is taken at its
    mean over the first year or, if it goes `from_day`, at its first value. A stochastic model
    starts at the nearest whole counts.

    If the residents are counts, it acts once, when the `Model` is made. The model's `components`
    then hold the result in place of this. With `Individuals` or `Falciparum`, it is fitted to the
    people as each run starts. Those can do without mosquitoes, as `Forcing()` holds its EIR.

    Give one of the two targets. A number is the mean over all residents, and the habitats then keep
    their relative emergence. With a table by stratum, each habitat is fitted separately.

    Args:
        prevalence: the share of residents who are infected. With `Falciparum`, it is the share
            positive by microscopy at ages 2 to 10. By default `eir` is the target.
        eir: a `Rate` of infectious bites per person or, with `Falciparum`, per average adult. By
            default `prevalence` is the target.

    >>> import jaxsim as js
    >>> from jaxsim import mosquito as mq
    >>> by_prevalence = mq.Equilibrium(prevalence={"stratum": {"river": 0.4, "hill": 0.2}})
    >>> by_eir = mq.Equilibrium(eir=js.Rate(20, per="year"))
    """

    _slot = "equilibrium"

    def __init__(
        self, *, prevalence: PerPlace | None = None, eir: Rate | Tabulated | None = None
    ) -> None:
        if (prevalence is None) == (eir is None):
            raise InputError("Equilibrium", "its target is unclear", "Give `prevalence` or `eir`")
        if eir is None:
            target = chance(prevalence, self._at("prevalence"), "stratum")
        else:
            target = eir_of(eir, self._at("eir"))
        if target._other:
            raise InputError(target._where, "it varies in time", "Give it by stratum at most")
        self._goal = Goal(target, by_prevalence=eir is None)

    def revise_model(self, model: Model) -> Sequence[Component] | None:
        if only(model, PeopleAtHome):
            others = (part for part in model.components if part is not self)
            return [*others, EquilibriumOfPeople(self._goal)]
        if not (only(model, Bloodmeal) and only(model, Aquatic) and only(model, Chain)):
            cause = "it needs a bloodmeal, an aquatic model, and one of the package's human models"
            raise InputError("Equilibrium", cause, "Add them, or give the starting counts")
        if any(map(is_traced, jax.tree.leaves(model))):
            remedy = "Build the model outside, and pass it to the function"
            raise InputError("Equilibrium", "it cannot be found inside `jit` or `grad`", remedy)
        kept = [part for part in lasting(model) if part is not self]
        if all(map(is_built_in, kept)):  # nothing here needs whole counts, or the code to draw them
            kept = [part.replace(stochastic=False) if part.stochastic else part for part in kept]
        still = Model(*mapped(kept, Varying, Varying._typical), step=Duration(1.0), unit="day")
        with jax.enable_x64(True):
            changed = {part.name: part for part in self._settled(model, still)}
        return [changed.get(component.name, component) for component in model.components]

    def _settled(self, model: Model, still: Model) -> list[Any]:
        then = conditions(still, 0, 0.0, 0, "Equilibrium")
        given = on_device((still, then.ctx))
        balance = _BALANCE.compiled(*given, np.ones(then.size.size))

        def people(eir: Values) -> list[Values]:
            return [np.asarray(part) for part in balance(*given, eir)[1]]

        response = Response(lambda eir: people(eir)[1], lambda eir: people(eir)[2], then.size)
        fit = self._goal.fit(model, then, response)
        dated = any(given._other in ("day", "from_day") for given in varying_in(lasting(model)))
        humans = parts(model, Chain)[0]._starting_as(people(fit.eir)[0])
        supplies = [part._supply() for part in fit.settled if isinstance(part, Aquatic)]
        record = EquilibriumRecord(self._goal.target, fit.scale, supplies, dated)
        return [humans, *fit.settled, record]


def _balance(model: Model, ctx: Context, eir: Array) -> tuple[None, tuple[Array, Array, Array]]:
    ctx, [humans] = bound_to(model, ctx), parts(model, Humans)
    return None, humans._balance(ctx, bites_on(ctx, humans, eir, eir).force)


_BALANCE = Program(_balance, "the residents' equilibrium", consumes=False)

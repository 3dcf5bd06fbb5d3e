"""Starting where nothing changes."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxsim.core import Component, Context, Duration, InputError, Model, Rate, Tabulated
from jaxsim.kit.inputs import is_traced
from jaxsim.kit.runs import Program, bound_to, on_device
from jaxsim.mosquito._analysis.day_matrices import Conditions, conditions
from jaxsim.mosquito._control.rounds import Control
from jaxsim.mosquito._day.bloodmeal import Bloodmeal
from jaxsim.mosquito._day.on_people import MassTreatment, Survey, bites_on
from jaxsim.mosquito._humans.compartments import Chain
from jaxsim.mosquito._inputs.aliases import PerPlace
from jaxsim.mosquito._inputs.varying import Varying, chance, days_gone, eir_of
from jaxsim.mosquito._slots.interfaces import Adults, Aquatic, Humans
from jaxsim.mosquito._slots.part import MosquitoPart, is_built_in, mapped, only, parts, varying_in

Values = NDArray[np.float64]
_LEAST, _MOST = 1e-30, 1e9  # the daily EIRs searched
_PASSING = Control | MassTreatment | Survey


class EquilibriumRecord(MosquitoPart):
    """What `Equilibrium` leaves in a model: a record, which guards against misuse of the result."""

    static = ("_dated",)
    _slot = "equilibrium"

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
    """Replace the starting counts, and scale the larval habitats, so that a target holds steady.

    It is the equilibrium without control or treatment, with each parameter at its mean over the
    first year or, if it goes `from_day`, at its first value. A stochastic model starts at the
    nearest whole counts. It acts once: a model's `components` hold the result, and not this.

    Args:
        prevalence, eir: the target; give one. A number is the mean over all residents, and then
            emergence keeps the pattern of the given capacities. By stratum, each habitat is fitted.
    """

    _slot = "equilibrium"

    def __init__(
        self, *, prevalence: PerPlace | None = None, eir: Rate | Tabulated | None = None
    ) -> None:
        if (prevalence is None) == (eir is None):
            raise InputError("Equilibrium", "its target is unclear", "Give `prevalence` or `eir`")
        self._by_prevalence = eir is None
        if eir is None:
            self._target = chance(prevalence, self._at("prevalence"), "stratum")
        else:
            self._target = eir_of(eir, self._at("eir"))
        if self._target._other:
            raise InputError(self._target._where, "it varies in time", "Give it by stratum at most")

    def revise_model(self, model: Model) -> Sequence[Component] | None:
        if not (only(model, Bloodmeal) and only(model, Aquatic) and only(model, Chain)):
            cause = "it needs a bloodmeal, an aquatic model, and one of the human models by stratum"
            raise InputError("Equilibrium", cause, "Add them, or give the starting counts")
        if any(map(is_traced, jax.tree.leaves(model))):
            remedy = "Build the model outside, and pass it to the function"
            raise InputError("Equilibrium", "it cannot be found inside `jit` or `grad`", remedy)
        kept = [part for part in _lasting(model) if part is not self]
        if all(map(is_built_in, kept)):  # nothing here needs whole counts, or the code to draw them
            kept = [part.replace(stochastic=False) if part.stochastic else part for part in kept]
        still = Model(*mapped(kept, Varying, Varying._typical), step=Duration(1.0), unit="day")
        with jax.enable_x64(True):
            changed = {part.name: part for part in self._settled(model, still)}
        return [changed.get(component.name, component) for component in model.components]

    def _settled(self, model: Model, still: Model) -> list[Any]:
        then = conditions(still, 0, 0.0, 0, "Equilibrium")
        larvae = {part.species: part for part in parts(model, Aquatic)}
        aquatic = {a.name: larvae[a.species] for a in parts(model, Adults) if a.species in larvae}
        habitats = np.ones(len(self.places.habitat))
        pattern = {n: p._supply()._typical()._values[0] * habitats for n, p in aquatic.items()}

        given = on_device((still, then.ctx))
        balance = _BALANCE.compiled(*given, np.ones(then.size.size))

        def people(eir: Values) -> list[Values]:
            return [np.asarray(part) for part in balance(*given, eir)[1]]

        def measure(eir: Values) -> Values:
            return people(eir)[1] if self._by_prevalence else eir

        fit = self._fit_overall if self._target._labels is None else self._fit_each
        scale, eir = fit(then, pattern, measure, lambda eir: _kappas(then, people(eir)[2]))
        shares, _, infectiousness = people(eir)
        dated = any(given._other in ("day", "from_day") for given in varying_in(_lasting(model)))
        settled: list[Any] = [parts(model, Chain)[0]._starting_as(shares)]
        for name, kappa in _kappas(then, infectiousness).items():
            emergents, vector = pattern[name] * scale, then.vectors[name]
            counts = np.maximum(np.column_stack(vector.steady(emergents, kappa, keep=True)), 0)
            settled.append(model.plugin(name)._starting_as(counts))
            settled.append(aquatic[name]._steady(emergents, vector.lays @ counts.sum(1)))
        supplies = [part._supply() for part in settled if isinstance(part, Aquatic)]
        return [*settled, EquilibriumRecord(self._target, scale, supplies, dated)]

    def _fit_overall(self, then: Conditions, pattern: Any, measure: Any, kappas: Any) -> Any:
        """One scale for all habitats. The EIR's pattern is found by repeating a generation."""
        target, weights = self._target._values[0], then.size / max(then.size.sum(), _LEAST)
        shape = np.ones(weights.size)

        def overall(shape: Values, level: Values) -> Values:
            return weights @ measure(level * shape)

        for turn in range(2000):
            level = self._solved(functools.partial(overall, shape), target)
            given = _eir(then, pattern, kappas(level * shape))
            if not weights @ given > 0:
                why = "no resident gets an infectious bite, or all habitats are empty"
                raise self._out_of_reach(why)
            shape, before = given / (weights @ given), shape
            if abs(shape - before).max() <= (1e-14 if turn < 200 else 1e-10) * shape.max():
                return level / (weights @ given), level * shape
        raise self._out_of_reach("the search did not settle")

    def _fit_each(self, then: Conditions, pattern: Any, measure: Any, kappas: Any) -> Any:
        """A scale for each habitat. With kappa known, the EIR is linear in them."""
        from scipy import optimize

        if len(self.places.habitat) > len(self.places.stratum):
            raise self._out_of_reach("there are more habitats to fit than strata")
        eir = self._solved(measure, self._target._values[0])
        each = _eir(then, {name: np.diag(own) for name, own in pattern.items()}, kappas(eir))
        scale, miss = optimize.nnls(each / eir[:, None], np.ones(eir.size))
        if miss > 1e-8:
            why = "no emergence gives each stratum its own, as people and mosquitoes mix"
            raise self._out_of_reach(why)
        return scale, eir

    def _solved(self, rising: Callable[[Values], Values], target: Values) -> Values:
        """By bisection, the EIRs at which a function meets its target."""
        low, high = np.full_like(target, _LEAST), np.full_like(target, _MOST)
        if not ((rising(low) < target) & (rising(high) > target)).all():
            why = "no EIR above 0 gives it, as it is 0, too high, or below what travel brings"
            raise self._out_of_reach(why)
        for _ in range(62):
            middle = np.sqrt(low * high)
            short = rising(middle) < target
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return high

    def _out_of_reach(self, why: str) -> InputError:
        remedy = "Give another target"
        if self._target._labels is not None:
            remedy += ", such as one number"
        return InputError(self._target._where, f"it cannot be held: {why}", remedy)


def _lasting(model: Model) -> list[MosquitoPart]:
    """The parts that an equilibrium is of."""
    return [part for part in parts(model, MosquitoPart) if not isinstance(part, _PASSING)]


def _balance(model: Model, ctx: Context, eir: Array) -> tuple[None, tuple[Array, Array, Array]]:
    ctx, [humans] = bound_to(model, ctx), parts(model, Humans)
    return None, humans._balance(ctx, bites_on(ctx, humans, eir, eir).force)


_BALANCE = Program(_balance, "the residents' equilibrium", consumes=False)


def _kappas(then: Conditions, infectiousness: Values) -> dict[str, Values]:
    own = then.size * infectiousness
    return {name: v.beta.T @ own + v.imported for name, v in then.vectors.items()}


def _eir(then: Conditions, emergents: dict[str, Values], kappas: dict[str, Values]) -> Any:
    vectors = then.vectors.items()
    return sum(v.beta @ v.bites(v.steady(emergents[n], kappas[n])[1]) for n, v in vectors)

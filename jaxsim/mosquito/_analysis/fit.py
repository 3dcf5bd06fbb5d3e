"""The search for the habitats' scale, and the EIR, at which a target holds steady."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxsim.core import InputError, Model
from jaxsim.kit import Node
from jaxsim.mosquito._analysis.day_matrices import Conditions
from jaxsim.mosquito._control.rounds import Control
from jaxsim.mosquito._humans.in_rounds import InRounds
from jaxsim.mosquito._inputs.varying import Varying
from jaxsim.mosquito._slots.interfaces import Adults, Aquatic
from jaxsim.mosquito._slots.part import MosquitoPart, parts

Values = NDArray[np.float64]
_LEAST, _MOST = 1e-30, 1e9  # the daily EIRs searched


def lasting(model: Model) -> list[MosquitoPart]:
    """The parts that an equilibrium is of."""
    return [p for p in parts(model, MosquitoPart) if not isinstance(p, Control | InRounds)]


class Response(NamedTuple):
    """How residents settle under a constant EIR. All is by stratum.

    Attributes:
        counted: the people whom the prevalence is among.
    """

    prevalence: Callable[[Values], Values]
    infectiousness: Callable[[Values], Values]
    counted: Values


class SteadyFit(NamedTuple):
    """The EIR by stratum, the scale of emergence, and the aquatic and adult models that hold it."""

    eir: Values
    scale: Any
    settled: list[Any]


class Goal(Node):
    """The target of an `Equilibrium`."""

    keeps_arguments = False
    static = ("by_prevalence",)

    def __init__(self, target: Varying, *, by_prevalence: bool) -> None:
        self.target, self.by_prevalence = target, by_prevalence

    def fit(self, model: Model, then: Conditions, response: Response) -> SteadyFit:
        measure = response.prevalence if self.by_prevalence else lambda eir: eir
        counted = response.counted if self.by_prevalence else then.size
        weights, is_overall = counted / max(counted.sum(), _LEAST), self.target._labels is None
        if not then.vectors:  # so the strata have nothing to tell them apart
            eir = self._solved(
                (lambda eir: weights @ measure(eir + 0 * weights)) if is_overall else measure
            )
            return SteadyFit(eir + 0 * weights, 1.0, [])
        larvae = {part.species: part for part in parts(model, Aquatic)}
        aquatic = {a.name: larvae[a.species] for a in parts(model, Adults) if a.species in larvae}
        pattern = {
            name: part._supply()._typical()._values[0] * np.ones(len(part.places.habitat))
            for name, part in aquatic.items()
        }

        def kappas(eir: Values) -> dict[str, Values]:
            own = then.size * response.infectiousness(eir)
            return {name: v.beta.T @ own + v.imported for name, v in then.vectors.items()}

        if is_overall:
            scale, eir = self._fit_overall(then, pattern, measure, kappas, weights)
        else:
            scale, eir = self._fit_each(then, pattern, measure, kappas)
        settled = []
        for name, kappa in kappas(eir).items():
            emergents, vector = pattern[name] * scale, then.vectors[name]
            counts = np.maximum(np.column_stack(vector.steady(emergents, kappa, keep=True)), 0)
            settled.append(model.plugin(name)._starting_as(counts))
            settled.append(aquatic[name]._steady(emergents, vector.lays @ counts.sum(1)))
        return SteadyFit(eir, scale, settled)

    def _fit_overall(
        self, then: Conditions, pattern: Any, measure: Any, kappas: Any, weights: Values
    ) -> Any:
        """One scale for all habitats. The EIR's pattern is found by repeating a generation."""
        shape = np.ones(weights.size)

        def overall(shape: Values, level: Values) -> Values:
            return weights @ measure(level * shape)

        for turn in range(2000):
            level = self._solved(functools.partial(overall, shape))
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

        if any(own.size > then.size.size for own in pattern.values()):
            raise self._out_of_reach("there are more habitats to fit than strata")
        eir = self._solved(measure)
        each = _eir(then, {name: np.diag(own) for name, own in pattern.items()}, kappas(eir))
        scale, miss = optimize.nnls(each / eir[:, None], np.ones(eir.size))
        if miss > 1e-8:
            why = "no emergence gives each stratum its own, as people and mosquitoes mix"
            raise self._out_of_reach(why)
        return scale, eir

    def _solved(self, rising: Callable[[Values], Values]) -> Values:
        """By bisection, the EIRs at which a function meets the target."""
        target = self.target._values[0]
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
        if self.target._labels is not None:
            remedy += ", such as one number"
        return InputError(self.target._where, f"it cannot be held: {why}", remedy)


def _eir(then: Conditions, emergents: dict[str, Values], kappas: dict[str, Values]) -> Any:
    vectors = then.vectors.items()
    each = sum(v.beta @ v.bites(v.steady(emergents[n], kappas[n])[1]) for n, v in vectors)
    return (np.transpose(each) * (then.exposed / np.where(then.weight > 0, then.weight, 1))).T

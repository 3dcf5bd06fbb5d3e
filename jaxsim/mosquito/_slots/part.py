"""What all of the mosquito components share."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self, TypeVar, cast

import jax
import numpy as np

from jaxsim.core import Context, InputError, Model, Output
from jaxsim.kit import Extension, Needs, Reach, Recent
from jaxsim.kit.inputs import caution
from jaxsim.kit.people import OutputKind, usual_kinds
from jaxsim.mosquito._inputs.matrix import Matrix
from jaxsim.mosquito._inputs.places import Places
from jaxsim.mosquito._inputs.varying import ByPlace, Starting, Varying

P = TypeVar("P")
LANDSCAPE, EQUILIBRIUM = "landscape", "equilibrium"
_OWN = ("jaxsim.core.", __name__.partition("._")[0] + ".")


class MosquitoPart(Extension):
    """A component that lies on a `Landscape`.

    Attributes:
        places: once it is in a model, the labels of each `patch`, `habitat` and `stratum`.
        species: the vector that it is about, if the model has several.
        stochastic: it holds whole counts and draws its flows, and so is handed whole counts.
    """

    static: ClassVar[tuple[str, ...]] = ("places", "species", "stochastic")
    places: Places
    species: str | None = None
    stochastic: bool = False
    _slot: ClassVar[str]
    _is_record = False  # of an `Equilibrium` that has been found

    def engine_needs(self) -> Needs:
        return Needs(deterministic=not self.stochastic)

    def output_kinds(self) -> Mapping[str, OutputKind]:
        return usual_kinds(self.outputs(), tallies=False)

    def output_limit(
        self, model: Model, output: str, places: Sequence[Sequence[int]], people: float
    ) -> Reach | None:
        """None is known. It warns of a threshold on a sum of shares or rates."""
        own = self.outputs()[output]
        if own.units in ("1", "per day") and places and len(places[0]) > 1:
            axis, labels = next(iter(own.coords.items()))
            cause = f"it adds up the values of {len(places[0])} places, and takes no mean"
            caution(f"Threshold('{output}')", cause, f"Name one, as in {axis}={labels[0]!r}")
        return None

    @functools.cached_property
    def name(self) -> str:  # type: ignore[override]
        return self._named(self._slot)

    def _named(self, word: str) -> str:
        return of_species(self.species, word)

    def _kind(self, stochastic: bool, species: str | None = None) -> None:
        where = type(self).__name__
        if species is not None and not (isinstance(species, str) and species.strip()):
            raise InputError(f"{where}(species=)", f"it is {species!r}", "Give a name")
        self.stochastic, self.species = bool(stochastic), species

    def _call(self, name: str | None) -> None:
        if name is not None and not isinstance(name, str):
            raise InputError(self._at("name"), f"it is {name!r}", "Give a word")
        self.name = name or self.name

    def _at(self, parameter: str) -> str:
        return f"{type(self).__name__}({parameter}=)"

    def bind_to(self, model: Model) -> Any:
        if LANDSCAPE not in model.names_of(MosquitoPart):
            remedy = "Add Landscape(patches), which names the patches, habitats and strata"
            raise InputError(type(self).__name__, "the model has no landscape", remedy)
        places = model.plugin(LANDSCAPE).places
        bound = mapped(self, (ByPlace, Matrix), lambda given: given._bound(places))
        return bound.replace(places=places)

    def check_takeover(self, before: Self) -> None:
        if self.stochastic and not before.stochastic:
            cause = "the segment before leaves fractions, which a stochastic model cannot hold"
            raise InputError(self._at("stochastic"), cause, "Make that one stochastic too")

    def _output(
        self,
        description: str,
        units: str,
        *axes: str,
        tally: bool = False,
        daily: bool = False,
        **own: Any,
    ) -> Output:
        coords = {axis: getattr(self.places, axis) for axis in axes} | own
        kind = Recent if daily else Output
        if tally:
            description += " since the previous report"
        return kind(description, units, coords, tally)

    def _starting(self, values: Any, name: str, by: str, other: str | None = None) -> Starting:
        """The argument `name`, of counts on day 0."""
        return Starting(values, self._at(name), by, whole=self.stochastic, other=other)

    def _zeros(self, axis: str, *more: int) -> Any:
        return np.zeros((self.places.count(axis), *more))

    def _own(self, ctx: Context) -> Any:
        return ctx.states[self.name]

    def _cannot(self, what: str) -> InputError:
        remedy = "Leave that out, or use another of the package's models in its slot"
        return InputError(type(self).__name__, f"it does not offer {what}", remedy)


def is_built_in(part: MosquitoPart) -> bool:
    """Whether all of its methods are this package's, whose counts need no checking or rounding."""
    added = (vars(base) for base in type(part).__mro__ if not base.__module__.startswith(_OWN))
    methods = (name for own in added for name, value in own.items() if hasattr(value, "__get__"))
    return all(name[:2] == "__" for name in methods)


def of_species(species: str | None, word: str) -> str:
    """The name of an output or component. A model's only species needs no prefix."""
    return f"{species}_{word}" if species else word


def parts(model: Model, kind: Callable[..., P], species: str | None = None) -> list[P]:
    """The components of a kind, which may be abstract; given a species, those about it or all."""
    found: list[Any] = model.components_of(cast(type, kind))
    return [c for c in found if species is None or c.species in (None, species)]


def only(model: Model, kind: Callable[..., P]) -> P | None:
    return next(iter(parts(model, kind)), None)


def mapped(tree: P, kinds: Any, change: Callable[[Any], Any]) -> P:
    """A copy in which each part of these kinds is changed."""

    def fits(node: Any) -> bool:
        return isinstance(node, kinds)

    return jax.tree.map(lambda node: change(node) if fits(node) else node, tree, is_leaf=fits)


def varying_in(components: Sequence[Any]) -> list[Varying]:
    nodes = jax.tree.leaves(components, is_leaf=lambda node: isinstance(node, Varying))
    return [node for node in nodes if isinstance(node, Varying)]


def is_yet_to_settle(model: Model) -> bool:
    """Whether an `Equilibrium` is to set its start. One from a model of counts has done that."""
    return any(
        c.name == EQUILIBRIUM and not c._is_record for c in model.components_of(MosquitoPart)
    )

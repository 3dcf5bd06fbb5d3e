"""A chance that differs between a model's species of mosquito."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from jaxsim.core import InputError
from jaxsim.kit import Node
from jaxsim.kit.inputs import did_you_mean
from jaxsim.mosquito._inputs.varying import Varying, chance


class BySpecies(Node):
    """From `{"species": {"gambiae": 0.85, "funestus": 0.78}}`. Each value can be a table."""

    keeps_arguments = False
    static = ("_where", "_species")

    def __init__(self, given: Any, where: str) -> None:
        if not isinstance(given, Mapping) or not given:
            remedy = "Write {'species': {'gambiae': 0.85, 'funestus': 0.78}}"
            raise InputError(where, "its species have no names", remedy)
        self._where, self._species = where, tuple(map(str, given))
        self._chances = [chance(own, f"{where}, {name}") for name, own in given.items()]

    def check(self, species: Sequence[str | None]) -> None:
        """Refuse it unless it has just these."""
        if None in species:
            remedy = "Give the aquatic and adult models a `species`, or give one value"
            raise InputError(self._where, "the model's mosquitoes have no species", remedy)
        for name in (name for name in self._species if name not in species):
            remedy = did_you_mean(name, map(str, species), "Leave it out")
            raise InputError(self._where, f"it acts on no species {name!r}", remedy)
        for lacking in (name for name in species if name not in self._species):
            raise InputError(self._where, f"it has no value for the species {lacking!r}", "Add one")

    def of(self, species: str | None) -> Varying:
        return self._chances[self._species.index(str(species))]


def chance_by_species(given: Any, where: str) -> Any:
    """A `Varying` by patch, or one for each species."""
    if isinstance(given, Mapping) and [str(key).strip().lower() for key in given] == ["species"]:
        return BySpecies(next(iter(given.values())), where)
    return chance(given, where)

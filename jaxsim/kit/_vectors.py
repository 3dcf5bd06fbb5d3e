"""Where a field that has vectors meets one that has diseases, so that neither imports the other."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

from jax import Array
from numpy.typing import NDArray

from jaxsim.core._model.extension import Extension
from jaxsim.core._model.model import Model
from jaxsim.core._state.context import Context
from jaxsim.kit._multiplier import Multiplier


class Residence(NamedTuple):
    """The people column that holds each one's stratum; the strata; and their biting weight."""

    column: str
    strata: tuple[Any, ...]
    weight: Multiplier


class VectorHosts(Extension, ABC):
    """The people whom vectors bite. A model has at most one."""

    @abstractmethod
    def residence(self, model: Model) -> Residence:
        """It is asked before the components are bound."""

    @abstractmethod
    def infectious_bites(self, ctx: Context, disease: str) -> Array:
        """[strata] today's, on someone whose biting weight is 1."""

    @abstractmethod
    def with_infectious(self, ctx: Context, disease: str, amounts: Array) -> Context:
        """Take the [strata] sums, over this step, of each one's biting weight times the chance
        that a bite on them infects the vector."""

    @abstractmethod
    def onward_bites(self, model: Model, weights: NDArray[Any], start: float) -> NDArray[Any]:
        """[to, from] the `infectious_bites`, summed over days, that follow from an amount of 1 for
        a day, as a run starts with these [strata] sums of biting weight. `start` is in days."""


class VectorBorne(Extension):
    """A component that may have diseases carried by vectors."""

    def carried_diseases(self) -> Sequence[str]:
        """Their names."""
        return ()

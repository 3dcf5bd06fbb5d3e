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
    """Where people live and how much vectors bite them. It is returned by `VectorHosts.residence`.

    Attributes:
        column: the name of the people column that holds each person's stratum.
        strata: the labels of the strata.
        weight: each person's relative biting weight.
    """

    column: str
    strata: tuple[Any, ...]
    weight: Multiplier


class VectorHosts(Extension, ABC):
    """The base class of a component that stands for the people whom vectors bite.

    It exchanges sums by stratum with a `VectorBorne` disease, once a step. A model has at most one.
    """

    @abstractmethod
    def residence(self, model: Model) -> Residence:
        """Say where people live and how much they are bitten.

        Args:
            model: the model, whose components are not yet bound.

        Returns:
            The column of strata, its labels and the biting weight.
        """

    @abstractmethod
    def infectious_bites(self, ctx: Context, disease: str) -> Array:
        """Give today's entomological inoculation rate.

        Args:
            ctx: the state of the run.
            disease: the name of the disease.

        Returns:
            [strata] today's infectious bites on a person whose biting weight is 1.
        """

    @abstractmethod
    def with_infectious(self, ctx: Context, disease: str, amounts: Array) -> Context:
        """Receive how infectious the people are to vectors in this step.

        Args:
            ctx: the state of the run.
            disease: the name of the disease.
            amounts: [strata] the sum over people, for this step, of their biting weight times the
                probability that a bite on them infects the vector.

        Returns:
            The context with the amounts recorded.
        """

    @abstractmethod
    def onward_bites(self, model: Model, weights: NDArray[Any], start: float) -> NDArray[Any]:
        """Work out the infectious bites that follow from a day of infectiousness, for R0.

        Args:
            model: the model.
            weights: [strata] the sum of people's biting weights at the start of the run.
            start: the run's first date, in days.

        Returns:
            [to, from] the `infectious_bites` in each stratum, summed over all later days, that
            follow from giving `with_infectious` an amount of 1 in one stratum for one day.
        """


class VectorBorne(Extension):
    """The base class of a component that may have diseases which vectors carry."""

    def carried_diseases(self) -> Sequence[str]:
        """Name the component's diseases that vectors carry.

        Returns:
            Their names. By default, none.
        """
        return ()

"""Infection by the bites of mosquitoes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import Context, InputError, Lookup, Model, Rate, Rows
from jaxsim.epidemic._routes.mixing import Route, Scale
from jaxsim.kit.coupling import VectorHosts
from jaxsim.kit.inputs import is_traced
from jaxsim.kit.people import Multiplier, place_among
from jaxsim.kit.tables import Numbers, is_for_everyone, number_or_table


class ByVectors(Route):
    """A route of infection through the bites of the model's mosquitoes.

    The mosquitoes must have `mosquito.DiseaseHosts` as their human model.

    Args:
        infection_chance: the probability that the bite of an infectious mosquito infects a
            susceptible person. It may be a table.
        infectiousness: the probability that a bite on an infectious person infects the mosquito. It
            may be a table, and is multiplied by the person's relative infectiousness.
        name: the route's name, as for `Mixing`. By default "vectors".
        scale: as for `Mixing`.

    >>> from jaxsim import epidemic as ep
    >>> spread = ep.Transmission(ep.ByVectors(infection_chance=0.5, infectiousness=0.3))
    """

    static: ClassVar[tuple[str, ...]] = ("_disease", "_hosts", "_home", "_strata")
    _sources, _finds_new_people = "none", True

    def __init__(
        self,
        infection_chance: Numbers,
        infectiousness: Numbers,
        *,
        name: str = "vectors",
        scale: Scale = (),
    ) -> None:
        own: Any = infection_chance
        if not is_traced(own):
            own = number_or_table(own, "ByVectors(infection_chance=)", 1)
        self._setup(name, Rate(1 if isinstance(own, Lookup) else own, per="day"), scale)
        self._vary(own)
        where = "ByVectors(infectiousness=)"
        # Of the bitten and of the sources, before their biting weight.
        self._factors = [
            Multiplier(1 if is_for_everyone(own) else own, where),
            Multiplier(number_or_table(infectiousness, where, 1), where),
        ]
        self._disease = self._hosts = self._home = ""
        self._strata: tuple[Any, ...] = ()

    def _bound(self, model: Model) -> Route:
        hosts = [each for each in model.components if isinstance(each, VectorHosts)]
        if not hosts:
            remedy = "Add mosquitoes, with mosquito.DiseaseHosts() as their human model"
            raise InputError(f"route '{self.name}'", "nothing in the model bites people", remedy)
        home, strata, weight = hosts[0].residence(model)
        bitten, source = (
            own.replace(
                named=(*weight.named, *weight.scaling),
                lookups=[*own.lookups, *weight.lookups],
                constant=own.constant * weight.constant,
            )
            for own in self._factors
        )
        return (
            super()
            ._bound(model)
            .replace(
                _hosts=hosts[0].name,
                _home=home,
                _strata=strata,
                _by_person=bitten,
                _by_source=source,
            )
        )

    def _reads(self) -> Sequence[str]:
        return [self._home] if len(self._strata) > 1 else []

    def _places(self) -> int:
        return 1

    def _size(self, capacity: Mapping[str, int]) -> int:
        return len(self._strata) + 1

    def _pools(self, people: Rows) -> list[Array]:
        if len(self._strata) == 1:
            return [jnp.ones_like(people.index)]
        column = people.column(self._home)
        strata = tuple(map(str, self._strata)) if column.labels else self._strata
        return [place_among(column, strata, people[self._home]) + 1]

    def _hazard(self, ctx: Context, infectious: Array, present: Array) -> Array:
        bites = ctx.plugin(self._hosts).infectious_bites(ctx, self._disease)
        return jnp.pad(self._rate * bites, (1, 0))

    def _passed_on(self, ctx: Context, infectious: Array) -> Context:
        return ctx.plugin(self._hosts).with_infectious(ctx, self._disease, infectious[1:])

    def _between(self, model: Model, rows: Any, people: Array, start: float) -> Any:
        """For R0: [cells, cells] the hazard, summed over days, on someone whose biting weight is 1,
        from a day of a source's `_by_source`."""
        hosts, [pool] = model.plugin(self._hosts), self._pools(rows)
        stratum, weight = np.asarray(pool) - 1, hosts.residence(model).weight.of(rows, rows.time)
        weights = np.bincount(stratum, np.asarray(weight) * people, len(self._strata))
        return self._rate * hosts.onward_bites(model, weights, start)[np.ix_(stratum, stratum)]

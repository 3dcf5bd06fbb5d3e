"""Routes of infection through a whole population, or through large strata of it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import Column, Context, Draws, InputError, Lookup, Model, Rate, Rows, Tabulated
from jaxsim.epidemic._routes.matrices import as_matrix, in_label_order
from jaxsim.epidemic._routes.travel import Gravity, Radiation
from jaxsim.kit import Node, Outlook
from jaxsim.kit.arrays import count, take
from jaxsim.kit.coupling import alike, unscored
from jaxsim.kit.inputs import Values, caution, is_traced, listed, text
from jaxsim.kit.people import Columns, Multiplier, Strata, check_factor
from jaxsim.kit.rates import with_period
from jaxsim.kit.tables import (
    AnyRate,
    Numbers,
    by_step,
    extremes_of,
    hazard_or_table,
    is_for_everyone,
    number_or_table,
)
from jaxsim.kit.time import YEAR, unit_days
from jaxsim.plugins import Globals, Regions

Scale = str | Sequence[str]
AN_AMOUNT = "Give a property that is a number or a flag"
_UNSCALED = "Give it for one person: divide a rate per 100,000, or a count, by the people at risk"
_MOST_IN_A_DAY = 50  # infections by one case
_MOST_IN_A_YEAR = 10  # from outside, at which hardly anyone would escape for half a year


def transmission_hazard(rate: AnyRate, where: str) -> float | Lookup:
    """The hazard per day of a rate of transmission, as one number or a table."""
    hazard = hazard_or_table(rate, where)
    is_known = not is_traced(with_period(rate, where).cell_values)
    if is_known and (most := extremes_of(hazard)[1]) > _MOST_IN_A_DAY:
        caution(where, f"it is {most:g} for each person in a day", _UNSCALED)
    return hazard


class Route(Node):
    """A way in which people meet. It sorts them into pools, numbered from 1, and turns how many
    are infectious in each into the hazard of those in it."""

    static: ClassVar[tuple[str, ...]] = ("name", "_scale")
    _counts_people: ClassVar[bool] = False  # it needs to know how many are in each pool
    _in_chunks: ClassVar[bool] = False  # its pools are few, and the same in any part of the people
    _finds_new_people: ClassVar[bool] = (
        False  # a case may yet infect, even if nobody is exposed now
    )
    # Where a log finds an infection's source: among a pool's cases, in the `_trail`, or nowhere.
    _sources: ClassVar[Literal["pools", "trail", "none"]] = "pools"
    # A table multiplies `_rate`, as one of these:
    _by_time: Lookup | None = None
    _by_person: Multiplier | None = None  # of whoever is exposed
    _by_source: Multiplier | None = None  # of whoever is infectious, beside their infectiousness

    def _setup(self, name: str, rate: AnyRate, scale: Scale) -> None:
        kind = type(self).__name__
        self.name = text(name, f"{kind}(name=)")
        self._scale = tuple(text(each, f"{kind}(scale=)") for each in listed(scale))
        hazard = transmission_hazard(rate, f"{kind}(rate=)")
        self._rate = 1.0 if isinstance(hazard, Lookup) else hazard  # per day
        self._vary(hazard)
        self._ratios: Any = None  # of nearby models' rates to its own, for a score function

    def _vary(self, factor: float | Lookup) -> None:
        """Multiply its rate by a table, if that is one."""
        if isinstance(factor, Lookup) and is_for_everyone(factor):
            self._by_time = factor
        elif isinstance(factor, Lookup):
            self._by_person = Multiplier(factor, f"route '{self.name}'")

    def scored_against(self, others: Sequence[Route]) -> Route:
        if not (self._rate and alike(self, [other.replace(_rate=self._rate) for other in others])):
            raise unscored(f"route '{self.name}'")
        return self.replace(_ratios=np.array([other._rate for other in others]) / self._rate)

    def _bound(self, model: Model) -> Route:
        for name in self._scale:
            shared = model.plugin("globals", Globals, f"route '{self.name}'")
            check_factor(shared.declared_property(name), f"route '{self.name}', scale", AN_AMOUNT)
        return (
            self if self._by_time is None else self.replace(_by_time=by_step(self._by_time, model))
        )

    def check_outlook(self, model: Model, run: Outlook) -> None:
        """As a component's."""

    def _reads(self) -> Sequence[str]:
        return ()

    def _tables(self) -> Mapping[str, Sequence[Column]]:
        return {}

    def _prepare(self, tables: Mapping[str, Columns]) -> None:
        """Check its starting tables."""

    def _places(self) -> int:
        """How many pools a person can be in; 0 if everyone shares one, numbered 0."""
        return 0

    def _size(self, capacity: Mapping[str, int]) -> int:
        """The number of pools, 0 included."""
        return 1

    def _pools(self, people: Rows) -> list[Array]:
        """Each of people's pools, or 0."""
        return []

    def _hazard(self, ctx: Context, infectious: Array, present: Array) -> Array:
        """[pools] per day, from the infectious and all the people in each, or everyone if it
        does not count them. It is fixed for a step."""
        raise NotImplementedError

    def _passed_on(self, ctx: Context, infectious: Array) -> Context:
        """Hand the [pools] mean infectious of a step to whatever carries the infection."""
        return ctx

    def _weight(self, ctx: Context) -> Any:
        """What multiplies the hazard, in all pools or in each. Read again after every plan."""
        return 1.0

    def _own_hazard(self, ctx: Context, pool: Array) -> Any:
        """The hazard that a case puts on its own pool, where that is too much to ignore."""
        return 0.0

    def _blank_trail(self, capacity: Mapping[str, int]) -> Any:
        """In the form of `_trail`."""

    def _trail(self, ctx: Context, infectious: Array, present: Array) -> Any:
        """What a log must keep of a step, from the arguments of `_hazard`."""

    def _origin(self, trail: Any, pools: Sequence[Array], force: Array, draws: Draws) -> Array:
        """For people who are infected while in these pools: the pool of their source or, if its
        `_sources` are in the trail, the source's id."""
        if len(pools) < 2:
            return pools[0] if pools else jnp.int32(0)
        return jnp.select(
            [
                draws.choice([take(force, pool) for pool in pools], 1) == k
                for k in range(len(pools))
            ],
            list(pools),
        )

    def _contacts(self, ctx: Context, dates: Array) -> tuple[Array, Array] | None:
        """[slots] how many of each person's contacts have one of these [slots] dates, and the
        earliest. None if the route does not know who meets whom."""
        return None


class Mixing(Route):
    """A route of infection by homogeneous mixing: the force of infection is `rate * I / N`.

    I is the sum of people's infectiousness, and N is the number of people alive.

    Args:
        rate: the transmission rate (beta), as a `Rate`. It may be a table. If it varies with the
            calendar, each step gets the mean over its days. Ages and columns are those of the
            person who is exposed, and `duration` is their time in their present state.
        name: the route's label in the output `infections`, by which a `Policy` or an effect also
            refers to it. By default "mixing".
        scale: the names of any global properties (see `plugins.Globals`) that multiply the rate. By
            default there are none.

    >>> import jaxsim as js
    >>> from jaxsim import epidemic as ep
    >>> steady = ep.Mixing(js.Rate(0.4, per="day"))
    >>> seasonal = ep.Mixing(js.Rate([0.5, 0.3, 0.5], per="day", day_of_year=[1, 91, 274]))
    """

    _in_chunks = True

    def __init__(self, rate: Rate | Tabulated, *, name: str = "mixing", scale: Scale = ()) -> None:
        self._setup(name, rate, scale)

    def _hazard(self, ctx: Context, infectious: Array, present: Array) -> Array:
        return self._rate * infectious / jnp.maximum(present, 1)


class Outside(Route):
    """A route of infection from outside the population, which does not depend on prevalence.

    Args:
        rate: the force of infection on each susceptible person, as a `Rate` or `Probability`. It
            may be a table, as for `Mixing`.
        name: the route's name, as for `Mixing`. By default "outside".
        scale: as for `Mixing`.

    >>> import jaxsim as js
    >>> from jaxsim import epidemic as ep
    >>> spillover = ep.Outside(js.Rate(0.01, per="year"))
    """

    _in_chunks, _sources = True, "none"

    def __init__(self, rate: AnyRate, *, name: str = "outside", scale: Scale = ()) -> None:
        self._setup(name, rate := with_period(rate, "Outside(rate=)"), scale)
        is_yearly = rate.per == "year" and not is_traced(rate.cell_values)
        if is_yearly and (most := np.nanmax(rate.per_day()) * YEAR) > _MOST_IN_A_YEAR:
            cause = f"it is {most:g} for each person in a year"
            caution("Outside(rate=)", cause, _UNSCALED)

    def _hazard(self, ctx: Context, infectious: Array, present: Array) -> Array:
        return self._rate * jnp.ones_like(infectious)


class _Stratified(Route):
    """The hazard in stratum a is the rate times the sum over b of matrix[a, b] I[b] / N[b]."""

    static: ClassVar[tuple[str, ...]] = ("_strata", "_labels")
    _counts_people = _in_chunks = True

    def _mix(self, by: Sequence[str], matrix: Any, where: str) -> None:
        self._strata, self._labels = Strata.of(f"route '{self.name}'", by), None
        self._matrix: Any = None
        if matrix is not None:
            self._labels, self._matrix = as_matrix(matrix, where)

    def _bound(self, model: Model) -> Route:
        strata, matrix = self._strata.bound(model), self._matrix
        if matrix is not None:
            name, labels = list(strata.coords.items())[-1]
            matrix = in_label_order(matrix, self._labels, name, labels, strata.where)
        return super()._bound(model).replace(_strata=strata, _labels=None, _matrix=matrix)

    def _reads(self) -> Sequence[str]:
        return self._strata.reads

    def _places(self) -> int:
        return 1

    def _size(self, capacity: Mapping[str, int]) -> int:
        return self._strata.size + 1

    def _pools(self, people: Rows) -> list[Array]:
        return [self._strata.cell(people) + 1]

    def _hazard(self, ctx: Context, infectious: Array, present: Array) -> Array:
        share = self._shares(infectious, present)
        met = share if self._matrix is None else jnp.sum(share[..., None, :] * self._matrix, -1)
        return jnp.pad(self._rate * met.ravel(), (1, 0))

    def _shares(self, infectious: Array, present: Array) -> Array:
        """[*strata] I / N."""
        share = (infectious / jnp.maximum(present, 1))[1:].reshape(self._strata.shape)
        return jnp.where(present[1:].reshape(share.shape) > 0, share, 0)

    def _blank_trail(self, capacity: Mapping[str, int]) -> Any:
        return None if self._matrix is None else np.zeros(self._strata.shape)

    def _trail(self, ctx: Context, infectious: Array, present: Array) -> Any:
        return None if self._matrix is None else self._shares(infectious, present)

    def _origin(self, trail: Any, pools: Sequence[Array], force: Array, draws: Draws) -> Array:
        if self._matrix is None:
            return pools[0]
        width = self._strata.shape[-1]
        within, row = jnp.divmod(jnp.maximum(pools[0] - 1, 0), width)
        sums = jnp.cumsum(take(self._matrix, row) * take(trail.reshape(-1, width), within), -1)
        point = draws.uniform(1) * sums[:, -1]
        return within * width + count(sums < point[:, None], -1) + 1


class ContactMatrix(_Stratified):
    """A route of infection by a matrix of contacts between age groups, or any other groups.

    The force of infection in group a is `chance` times the sum over b of
    `contacts[a, b] * I[b] / N[b]`. I is the sum of a group's infectiousness, and N is its size.

    Args:
        contacts: a square matrix. Row a, column b is the mean number of contacts that one person in
            a has with people in b. An array must be in the order of the labels of `by`. A
            DataArray, a dict of rows, or a DataFrame or file labelled by its first column or index
            is read by its own labels, in any order.
        per: the period in which the contacts are counted, such as "day".
        chance: the probability that a contact with an infectious person infects. It may be a table,
            as `rate` may for `Mixing`.
        by: the labelled people column that defines the groups. By default "age_group", which
            `plugins.AgeGroups` adds.
        within: another labelled column, such as "region". People then meet only those with the same
            value of it. By default the whole population mixes.
        name: the route's name, as for `Mixing`. By default "contacts".
        scale: as for `Mixing`.

    >>> from jaxsim import epidemic as ep
    >>> from jaxsim import plugins
    >>> ages = plugins.AgeGroups([0, 18, 65])
    >>> contacts = ep.ContactMatrix([[8, 5, 1], [2, 8, 1], [1, 3, 2]], per="day", chance=0.03)
    """

    def __init__(
        self,
        contacts: Values,
        *,
        per: str,
        chance: Numbers,
        by: str = "age_group",
        within: str | None = None,
        name: str = "contacts",
        scale: Scale = (),
    ) -> None:
        unit_days(per, "ContactMatrix(per=)")
        own: Any = chance
        if not is_traced(chance):
            own = number_or_table(chance, "ContactMatrix(chance=)", 1)
        self._setup(name, Rate(1 if isinstance(own, Lookup) else own, per=per), scale)
        self._vary(own)
        if contacts is None:
            raise InputError("ContactMatrix(contacts=)", "it is None", "Give a square of numbers")
        if within == text(by, "ContactMatrix(by=)"):
            cause = "it is the same column as `by`"
            raise InputError("ContactMatrix(within=)", cause, "Leave it out, or name another")
        columns = [by] if within is None else [text(within, "ContactMatrix(within=)"), by]
        self._mix(columns, contacts, "ContactMatrix(contacts=)")


class InRegions(_Stratified):
    """A route of infection by homogeneous mixing within each region, with travel between them.

    The force of infection on a resident of a is `rate` times the sum over b of
    `travel[a, b] * I[b] / N[b]`. I is the sum of a region's infectiousness, and N its population.

    Args:
        rate, scale: as for `Mixing`.
        travel: a matrix whose row a, column b is the share of their contacts that the residents of
            a have with those of b. Each row adds up to 1. Give it in any form that `ContactMatrix`
            takes, or give a `Gravity` or `Radiation`. By default there is no travel.
        weight: the name of a property of the `plugins.Regions` that multiplies the force of
            infection on each region's residents. By default there is none.
        by: the labelled people column that holds the region. By default "region".
        name: the route's name, as for `Mixing`. By default "regions".

    >>> import jaxsim as js
    >>> from jaxsim import epidemic as ep
    >>> travel = {"north": {"north": 0.9, "south": 0.1}, "south": {"north": 0.2, "south": 0.8}}
    >>> route = ep.InRegions(js.Rate(0.4, per="day"), travel=travel)
    """

    static: ClassVar[tuple[str, ...]] = ("_weighted",)

    def __init__(
        self,
        rate: Rate | Tabulated,
        *,
        travel: Values | Gravity | Radiation | None = None,
        weight: str | None = None,
        by: str = "region",
        name: str = "regions",
        scale: Scale = (),
    ) -> None:
        self._setup(name, rate, scale)
        travel = travel.shares if isinstance(travel, Gravity | Radiation) else travel
        self._mix([text(by, "InRegions(by=)")], travel, "InRegions(travel=)")
        self._weighted = None if weight is None else text(weight, "InRegions(weight=)")
        if travel is not None and not np.allclose(self._matrix.sum(1), 1, rtol=0, atol=1e-6):
            remedy = "Give shares, with a row for each region of residence"
            raise InputError("InRegions(travel=)", "a row does not add up to 1", remedy)

    def _bound(self, model: Model) -> Route:
        if self._weighted:
            regions = model.plugin(self._reads()[0], Regions, where := self._strata.where)
            check_factor(regions.declared_property(self._weighted), f"{where}, weight", AN_AMOUNT)
        return super()._bound(model)

    def _weight(self, ctx: Context) -> Any:
        if self._weighted is None:
            return 1.0
        return jnp.pad(ctx.plugin(self._reads()[0]).get(ctx, self._weighted), (1, 0))

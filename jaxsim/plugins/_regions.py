"""Where people live."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from jax import Array
from jax.typing import ArrayLike

from jaxsim.core import Column, Context
from jaxsim.kit import Needs
from jaxsim.kit._by_label import codes_of
from jaxsim.kit.inputs import Values, names_wrong_types, ordered_labels, text
from jaxsim.kit.runs import must_use
from jaxsim.kit.tables import Numbers
from jaxsim.plugins._people import Properties
from jaxsim.plugins._properties import FixedOwner


class Regions(FixedOwner, Properties):
    """Everyone is in one region, held in the people column `name`. A newborn is in its mother's.

    Args:
        names: the regions.
        columns: declare properties, as in `Globals`.
        shares: the chance of each region, for people who are given none, as in `Properties`.
        properties: for each, one value, a list in the regions' order, or a mapping, Series or
            DataArray by region. They are outputs too, as `<name>_<property>`.

    >>> regions = Regions(["north", "south"], density={"north": 1.0, "south": 2.5})
    """

    def __init__(
        self,
        names: Sequence[str],
        *columns: Column,
        name: str = "region",
        shares: Mapping[str, Numbers] | Sequence[float] | None = None,
        **properties: Values,
    ) -> None:
        self.name = text(name, "Regions(name=)")
        self._axis = Column(name, labels=ordered_labels(names, "Regions"), inherited=True)
        self._own([self._axis], {} if shares is None else {name: shares}, "Regions")
        self._declare("Regions", columns, properties)

    def engine_needs(self) -> Needs:
        return Needs(events="rare", same_in_chunks=True)

    @must_use
    @names_wrong_types
    def move(self, ctx: Context, who: Array, time: ArrayLike, to: ArrayLike | str) -> Context:
        """Move people. It raises `Changed`, with the region that they left."""
        return ctx.update(who, time, **{self.name: codes_of(self._columns[0], to)})

    @names_wrong_types
    def get(self, ctx: Context, name: str, region: ArrayLike | str | None = None) -> Array:
        """A property of a region, of an array of codes, or of all regions."""
        return self._get(ctx, name, region)

    @must_use
    @names_wrong_types
    def set(
        self,
        ctx: Context,
        region: ArrayLike | str | None,
        time: ArrayLike,
        *,
        when: ArrayLike = True,
        **values: ArrayLike | str,
    ) -> Context:
        """Set properties of regions, given as labels, codes or a mask; or of all if None. Each
        change raises `PropertyChanged`."""
        return self._set(ctx, time, values, region, when)

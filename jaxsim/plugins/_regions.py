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
    """Place everyone in one region, and keep each region's properties.

    It adds the people column `<name>`, and an output `<name>_<property>` for each property. A
    newborn starts in its mother's region.

    Args:
        names: the regions' labels.
        columns: a `Column` for each property that needs a type, as for `Globals`.
        name: the name of the component and of its column. By default "region".
        shares: the probability of each region, for people who are given none: a list in the
            regions' order or a mapping, as in `Properties`. By default no region is drawn.
        properties: each property's starting values, by name: one value for all regions, a list in
            their order, or a mapping, Series or DataArray by region.

    With illustrative numbers:

    >>> from jaxsim import plugins
    >>> density = {"north": 1.0, "south": 2.5}
    >>> regions = plugins.Regions(["north", "south"], shares=[0.3, 0.7], density=density)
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
        """Move people to another region. It emits `Changed`, whose `old` is the region they left.

        Args:
            ctx: the run's context.
            who: the people's slots, or a mask over `ctx.people.all()`.
            time: the date in days: one for all the people, or one for each.
            to: the destination, as a label or a code: one for all the people, or one for each.

        Returns:
            The updated context.
        """
        return ctx.update(who, time, **{self.name: codes_of(self._columns[0], to)})

    @names_wrong_types
    def get(self, ctx: Context, name: str, region: ArrayLike | str | None = None) -> Array:
        """Read a property of regions.

        Args:
            ctx: the run's context.
            name: the property.
            region: a label, or an array of codes such as `people["region"]`. By default all
                regions.

        Returns:
            The value for each region that was asked for.
        """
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
        """Set properties of regions. Each change emits `PropertyChanged`.

        Args:
            ctx: the run's context.
            region: labels, codes, a mask over the regions, or None for all of them.
            time: the date of the change, in days.
            when: a condition: one for all those regions, or one for each. By default True.
            values: the properties by name: one value for all those regions, or one for each.

        Returns:
            The updated context.
        """
        return self._set(ctx, time, values, region, when)

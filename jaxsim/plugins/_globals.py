"""Properties of the whole run."""

from __future__ import annotations

from typing import Any

from jax import Array
from jax.typing import ArrayLike

from jaxsim.core import Column, Context
from jaxsim.kit import Needs
from jaxsim.kit.inputs import names_wrong_types
from jaxsim.kit.runs import must_use
from jaxsim.plugins._properties import FixedOwner, by_place


class Globals(FixedOwner):
    """Hold values that belong to the whole run, and that any component can read and set.

    A component reaches them through `ctx.plugin("globals")`. Each is also an output, under its own
    name.

    Args:
        columns: a `Column` for each property that is a whole number, has labels or has a minimum.
        values: each property's starting value, by name. Without a `Column`, a number is taken as
            real, and True or False as Boolean.

    >>> import jaxsim as js
    >>> from jaxsim import plugins
    >>> alert = js.Column("alert", labels=("low", "high"))
    >>> shared = plugins.Globals(alert, alert="low", contact=1.0)
    """

    name = "globals"

    def __init__(self, *columns: Column, **values: bool | float | str) -> None:
        self._declare("Globals", columns, values)

    def engine_needs(self) -> Needs:
        names = list(self._initial)
        return Needs(events="rare", watchable=names, same_in_chunks=True, deterministic=True)

    def _output(self, name: str) -> str:
        return name

    def initial_properties(self) -> dict[str, Any]:
        """The properties' starting values.

        Returns:
            Each value by the property's name. A label is given as its integer code.
        """
        return {name: values[0] for name, values in self._initial.items()}

    def checked_property(self, name: str, value: bool | float | str, where: str) -> Any:
        """Check that a property can hold a value, and raise `InputError` if it cannot.

        Args:
            name: the property.
            value: the number, Boolean or label to check.
            where: the place that the error names, such as the argument that gave the value.

        Returns:
            The value in the property's own type. A label is given as its integer code.
        """
        return by_place(None, self.declared_property(name), value, where)[0]

    @names_wrong_types
    def get(self, ctx: Context, name: str) -> Array:
        """Read a property. `ctx.value(name)` gives the same.

        Args:
            ctx: the run's context.
            name: the property.

        Returns:
            Its current value, as a scalar. A label is given as its integer code.
        """
        return self._get(ctx, name, None)

    @must_use
    @names_wrong_types
    def set(
        self, ctx: Context, time: ArrayLike, *, when: ArrayLike = True, **values: ArrayLike | str
    ) -> Context:
        """Set properties. Each one that changes emits `PropertyChanged`.

        Args:
            ctx: the run's context.
            time: the date of the change, in days.
            when: a condition. If it is an array, one True is enough. By default True.
            values: each property's new value or label, by name.

        Returns:
            The updated context.
        """
        return self._set(ctx, time, values, None, when)

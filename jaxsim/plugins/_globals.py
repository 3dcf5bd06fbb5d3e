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
    """Typed values that any component can read and set. Each is also an output.

    Args:
        columns: declare a property that is a whole number, has labels or has a least value.
        values: starting values. An undeclared number is real, and True or False is a flag.

    >>> shared = Globals(Column("alert", labels=("low", "high")), alert="low", contact=1.0)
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
        """Each property's starting value, with a code in place of a label."""
        return {name: values[0] for name, values in self._initial.items()}

    def checked_property(self, name: str, value: bool | float | str, where: str) -> Any:
        """A value as the property would hold it. If it cannot, the error is placed at `where`."""
        return by_place(None, self.declared_property(name), value, where)[0]

    @names_wrong_types
    def get(self, ctx: Context, name: str) -> Array:
        """A property's current value, as `ctx.value(name)` also gives it."""
        return self._get(ctx, name, None)

    @must_use
    @names_wrong_types
    def set(
        self, ctx: Context, time: ArrayLike, *, when: ArrayLike = True, **values: ArrayLike | str
    ) -> Context:
        """Set properties if `when` holds anywhere. Each change raises `PropertyChanged`."""
        return self._set(ctx, time, values, None, when)

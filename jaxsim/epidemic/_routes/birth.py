"""Infection that passes from mother to child."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from jaxsim.core import Context, Entered, InputError, Model, Rate, Rows
from jaxsim.epidemic._routes.mixing import Route
from jaxsim.kit.tables import Numbers, number_or_table
from jaxsim.kit.time import SAME_DATE


def check_mothers(model: Model, where: str) -> None:
    if "mother" not in (column.name for column in dict(model.layout)["people"]):
        raise InputError(where, "nobody in the model gives birth", "Add demography.Fertility")


def mothers_of(ctx: Context, entered: Entered) -> Rows:
    """Those of the newborn among these people. An immigrant gets nobody's row."""
    children = ctx.people[entered.who]
    is_newborn = (children.index > 0) & (abs(children["birth"] - entered.time) <= SAME_DATE)
    return ctx.living(children["mother"] * is_newborn)


class MotherToChild(Route):
    """A route of infection at birth, from a mother who is infectious at that moment.

    The model needs births, from `demography.Fertility`.

    Args:
        chance: the probability that she infects the child. It is multiplied by her infectiousness,
            and the product is capped at 1, so a `Treatment` can lower it by the effect
            "birth.infectiousness". It may be a table by the mother's age and columns.
        name: the route's name, as for `Mixing`. By default "birth".

    >>> from jaxsim import epidemic as ep
    >>> spread = ep.Transmission(ep.MotherToChild(0.3))
    """

    _sources, _finds_new_people = "none", True

    def __init__(self, chance: Numbers, *, name: str = "birth") -> None:
        self._setup(name, Rate(0, per="day"), ())
        self._chance = number_or_table(chance, "MotherToChild(chance=)", 1)

    def _bound(self, model: Model) -> Route:
        check_mothers(model, f"route '{self.name}'")
        return self

    def _hazard(self, ctx: Context, infectious: Array, present: Array) -> Array:
        return jnp.zeros_like(infectious)

"""A population of constant size."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import jax.numpy as jnp

from jaxsim.core import Context, InputError, Left, Model, On, Output
from jaxsim.demography._shared.columns import Demographic
from jaxsim.kit import Needs
from jaxsim.kit.people import IDENTITY, SEX
from jaxsim.kit.rates import child_identity


class Replacement(Demographic):
    """A birth for everyone who dies or leaves, so that the population keeps its size.

    The newborn has no parents. It takes the `inherited` columns, such as the home, of the person
    whom it replaces, and is of either sex with equal chance. The output is `replacements`.

    >>> from jaxsim import Model, Rate, simulate, years
    >>> from jaxsim.demography import Mortality
    >>> model = Model(Mortality(Rate(0.05, per="year")), Replacement(), step=years(1))
    >>> simulate(model, {"age": [20] * 100}, years(3)).series["population"].values
    array([100, 100, 100, 100], dtype=int32)
    """

    independent = True

    def __init__(self) -> None:
        pass

    def engine_needs(self) -> Needs:
        return Needs(events="rare", adds=True)

    def reads(self) -> Sequence[str]:
        return ["birth"]

    def check_model(self, model: Model) -> None:
        if not (any(needs.removes for needs in model.needs) or model.may_write("death")):
            raise InputError("Replacement", "nobody in the model dies", "Add Mortality")

    def handlers(self) -> Sequence[On]:
        return [On(Left, self._replace, immediate=True)]

    def outputs(self) -> Mapping[str, Output]:
        return {"replacements": Output("births since the previous report", tally=True)}

    def _replace(self, ctx: Context, left: Left) -> Context:
        gone, born = ctx.people[left.who], left.who > 0
        # Real children have the birth orders from 1.
        identity = child_identity((gone[IDENTITY[0]], gone[IDENTITY[1]]), jnp.zeros_like(left.who))
        child = {c.name: gone[c.name] for c in ctx.people.columns if c.inherited}
        if SEX.name in ctx.people:
            luck = ctx.draws("sex", dict(zip(IDENTITY, identity, strict=True)), 0).uniform()
            child[SEX.name] = (luck < 0.5).astype(jnp.int32)
        return ctx.add(born, left.time, identity, **child)[0].tally("replacements", born, who=gone)

"""Routes of infection between people who know each other."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core import Column, Context, InputError, Model, Rows
from jaxsim.epidemic._routes.mixing import AN_AMOUNT, Route, Scale
from jaxsim.kit import Outlook
from jaxsim.kit.arrays import add_at, take
from jaxsim.kit.inputs import caution, number, text
from jaxsim.kit.people import Columns, check_factor, refuse
from jaxsim.kit.tables import AnyRate
from jaxsim.plugins import Groups


class InGroups(Route):
    """Infection within each group of a type. See `Mixing` for `scale`.

    Args:
        groups: the name of the `Groups`, and by default of the route.
        rate: at which one case infects one other member.
        dilution: that rate is divided by (size - 1) ** dilution. With 0 it is the same for any
            pair, and with 1 a case's total is the same in a group of any size.
        weight: a property of the groups that multiplies it, such as a flag for being open.
    """

    static = ("_groups", "_held", "_weighted")

    def __init__(
        self,
        groups: str,
        rate: AnyRate,
        *,
        dilution: float = 0.0,
        weight: str | None = None,
        name: str | None = None,
        scale: Scale = (),
    ) -> None:
        self._groups = text(groups, "InGroups(groups=)")
        self._setup(name or groups, rate, scale)
        self._weighted = None if weight is None else text(weight, "InGroups(weight=)")
        self._held: tuple[str, ...] = ()
        self._dilution = number(dilution, "InGroups(dilution=)", 0, 1)

    def _bound(self, model: Model) -> Route:
        groups = model.plugin(self._groups, Groups, f"route '{self.name}'")
        if self._weighted:
            weight = groups.declared_property(self._weighted)
            check_factor(weight, f"route '{self.name}', weight", AN_AMOUNT)
        return super()._bound(model).replace(_held=groups.membership_columns())

    def check_outlook(self, model: Model, run: Outlook) -> None:
        groups, members = model.plugin(self._groups), f"{self._groups}_members"
        stays = groups.engine_needs().sees == "nothing" and not model.may_write(self._groups)
        if stays and not {*self._held, members} & set(run.given):
            remedy = f"Give the people a column '{self._groups}', or give the table '{members}'"
            raise InputError(f"route '{self.name}'", "nobody is in any of its groups", remedy)

    def _reads(self) -> Sequence[str]:
        return self._held

    def _places(self) -> int:
        return len(self._held)

    def _size(self, capacity: Mapping[str, int]) -> int:
        return capacity[self._groups]

    def _pools(self, people: Rows) -> list[Array]:
        return [people[name] for name in self._held]

    def _per_case(self, groups: Rows) -> Array:
        others = jnp.maximum(groups["size"] - 1, 1).astype(jnp.float32)
        share = lax.cond(
            (self._dilution == 0) | (self._dilution == 1),  # which need no power, the costly part
            lambda: jnp.where(self._dilution == 0, 1, 1 / others),
            lambda: others ** -jnp.float32(self._dilution),
        )
        return self._rate * jnp.where(groups.index > 0, share, 0)

    def _hazard(self, ctx: Context, infectious: Array, present: Array) -> Array:
        return infectious * self._per_case(ctx.tables[self._groups].all())

    def _weight(self, ctx: Context) -> Any:
        return ctx.tables[self._groups].all()[self._weighted] if self._weighted else 1.0

    def _own_hazard(self, ctx: Context, pool: Array) -> Array:
        groups = ctx.tables[self._groups][pool]
        return self._per_case(groups) * (groups[self._weighted] if self._weighted else 1)


class Network(Route):
    """Infection along the rows of an edge list: the table `name`, with the ids `source` and
    `target` and an optional `weight`. Components may append rows. See `Mixing` for `scale`.

    Args:
        rate: at which a case infects along an edge of weight 1.
        directed: only from source to target.
    """

    static = ("_directed",)

    def __init__(
        self,
        rate: AnyRate,
        *,
        directed: bool = False,
        name: str = "edges",
        scale: Scale = (),
    ) -> None:
        self._setup(name, rate, scale)
        self._directed = bool(directed)

    def _tables(self) -> Mapping[str, Sequence[Column]]:
        ends = [Column(name, link="people") for name in ("source", "target")]
        return {self.name: [*ends, Column("weight", float, default=1.0, least=0)]}

    def _prepare(self, tables: Mapping[str, Columns]) -> None:
        source, target = tables[self.name]["source"], tables[self.name]["target"]
        if source.size == 1:
            remedy = f"Give tables={{'{self.name}': ...}} with `source` and `target`"
            raise InputError(f"route '{self.name}'", "it has no edges", remedy)
        wrong = (source == target) | (source == 0) | (target == 0)
        refuse(self.name, wrong, "the edge does not join two people", "Correct it, or drop it")
        if not self._directed and source.sum() == target.sum():  # which spares most lists a sort
            there, back = np.int64(source) << 32 | target, np.int64(target) << 32 | source
            if np.array_equal(np.sort(there), np.sort(back)):
                cause = "every edge is listed in both directions, so it counts twice"
                caution(f"route '{self.name}'", cause, "Give directed=True, or list each pair once")

    def _places(self) -> int:
        return 1

    def _size(self, capacity: Mapping[str, int]) -> int:
        return max(capacity["archive"], capacity["people"])

    def _pools(self, people: Rows) -> list[Array]:
        return [people["_id"]]  # each is a pool of their own

    def _hazard(self, ctx: Context, infectious: Array, present: Array) -> Array:
        edges, met = ctx.tables[self.name].all(), jnp.zeros_like(infectious)
        forward, backward = ("source", "target"), ("target", "source")
        for one, other in [forward] if self._directed else [forward, backward]:
            met = add_at(met, (edges[other],), take(infectious, edges[one]) * edges["weight"])
        return self._rate * met

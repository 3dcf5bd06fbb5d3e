"""Immigrants grouped into families, in such a way that their numbers by age and sex are kept.

Each arriving child is given to one of the arriving women, by how likely she is to be its mother.
Seen from the woman, that is a Poisson number of children. The ages assumed here are illustrative.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxsim.core import Context, Draws, InputError
from jaxsim.demography._partners.couples import unite
from jaxsim.demography._shared.columns import FEMALE, MALE, PARTNER
from jaxsim.kit import Node
from jaxsim.kit.arrays import count, in_order, take
from jaxsim.kit.people import IDENTITY, SEX
from jaxsim.kit.rates import child_identity
from jaxsim.kit.time import YEAR

Reals = NDArray[np.float64]
GROWN_UP = 18  # years
WITH_FATHER = 0.8  # the share of mothers who come with the father
_YOUNGEST, _OLDEST = 16, 45  # years: a mother's age at a birth
_GAP, _GAP_SD = 3.0, 3.0  # years by which a father is older than the mother
_MOST_CHILDREN = 12  # for one woman, on average


class Flows(NamedTuple):
    """People per day as [*axes, periods, bands], with each band's lower bound in days."""

    axes: dict[str, tuple[Any, ...]]
    edges: Reals
    people: Reals

    def by_year_and_sex(self) -> Flows:
        """The same flows in bands of at most a year, with both sexes as the last of their axes."""
        edges = np.union1d(self.edges, YEAR * np.arange(self.edges[-1] / YEAR))
        band = np.searchsorted(self.edges, edges, "right") - 1
        share = np.append(np.diff(edges) / np.diff(self.edges)[band[:-1]], 0)
        axes = dict(self.axes)
        people = np.moveaxis(self.people[..., band] * share, list(axes).index("sex"), 0)
        sexes = np.array(axes.pop("sex"))
        if unknown := set(sexes.tolist()) - set(SEX.labels):
            raise InputError("axis 'sex'", f"it has {min(unknown)!r}", "Write 'male' and 'female'")
        people = np.stack([people[sexes == sex].sum(axis=0) for sex in SEX.labels], axis=-3)
        return Flows(axes | {"sex": SEX.labels}, edges, people)

    def by_period(self) -> Reals:
        """[periods, cells]"""
        return np.moveaxis(self.people, -2, 0).reshape(self.people.shape[-2], -1)


def likelihoods(edges: Reals) -> tuple[Reals, Reals]:
    """By a woman's band and another's: how likely she is to be that child's mother, in no unit;
    and the share of her partners who are of that band."""
    widths = np.append(np.diff(edges), 0) / YEAR
    ages = edges / YEAR + widths / 2
    is_adult, gap = ages > GROWN_UP, ages[:, None] - ages
    mothers = np.maximum(gap - _YOUNGEST, 0) * np.maximum(_OLDEST - gap, 0) ** 2
    partners = np.exp(-0.5 * ((gap + _GAP) / _GAP_SD) ** 2) * widths * is_adult
    partners /= np.maximum(partners.sum(axis=1, keepdims=True), 1e-300)
    return mothers * np.outer(is_adult * widths > 0, ~is_adult), partners


class ArrivingFamilies(Node):
    """Who comes with whom.

    Args:
        flows: [periods, cells] people per day, from `Flows.by_year_and_sex`.
        edges: [bands] in days.

    Attributes:
        totals: [periods] people per day.
    """

    def __init__(self, flows: Reals, edges: Reals, where: str) -> None:
        self.totals, self._edges = flows.sum(axis=1), edges
        self._mothers, self._partners = likelihoods(edges)
        people = self._by_sex(flows)
        men, women = people[:, :, MALE], people[:, :, FEMALE]
        children, carers = people * (edges < GROWN_UP * YEAR), (women @ self._mothers)[:, :, None]
        # [periods, strata, sex, bands] times `_mothers`, a woman's mean children of each kind.
        self._children = np.divide(children, carers, np.zeros_like(people), where=carers > 0)
        has_too_many = (self._brood() > _MOST_CHILDREN) & (women > 0)
        if ((children > 0) & (carers == 0)).any() or has_too_many.any():
            cause = "too few women arrive who could be the mothers of the children who do"
            remedy = f"Add women {_YOUNGEST} to {_OLDEST} years older than them, in each stratum"
            raise InputError(where, cause, remedy)
        wanted = self._fathers_wanted(women)
        # [periods, strata, bands] the share of the fathers wanted who are among the arrivals
        self._fathers = np.divide(men, np.maximum(men, wanted), 0 * men, where=men > 0)

    def _by_sex(self, flows: Reals) -> Reals:
        return flows.reshape(len(flows), -1, 2, self._edges.size)

    def _brood(self) -> Reals:
        """[periods, strata, bands] a woman's mean number of children."""
        return self._children.sum(axis=2) @ self._mothers.T

    def _fathers_wanted(self, women: Reals) -> Reals:
        return WITH_FATHER * (women * -np.expm1(-self._brood())) @ self._partners

    def heads_among(self, flows: Reals) -> Reals:
        """[periods, cells] the women, and the men who come alone."""
        heads = self._by_sex(flows) * (self._edges >= GROWN_UP * YEAR)
        fathers = self._fathers * self._fathers_wanted(heads[:, :, FEMALE])
        heads[:, :, MALE] = np.maximum(heads[:, :, MALE] - fathers, 0)
        return heads.reshape(flows.shape)

    def brought_by(
        self,
        ctx: Context,
        who: Array,
        place: tuple[Array, Array],
        time: Array,
        draws: Draws,
        columns: Mapping[str, Any],
    ) -> Context:
        """Add the families of a batch of heads, who have just arrived.

        Args:
            place: each head's period and cell.
            draws: the heads', of which the first three are spent.
            columns: the heads' labels, which their families share but for sex.
        """
        heads, bands = ctx.people[who], self._edges.size
        period, stratum, band = place[0], place[1] // (2 * bands), place[1] % bands
        # Each is [heads, sex and band], cumulated.
        children = jnp.asarray(self._children)[period, stratum]
        children *= jnp.asarray(self._mothers)[band, None]
        children = children.reshape(who.size, -1).cumsum(axis=1)
        fathers = jnp.asarray(self._fathers)[period, stratum] * jnp.asarray(self._partners)[band]
        fathers = jnp.pad(WITH_FATHER * fathers, ((0, 0), (0, bands))).cumsum(axis=1)
        brood = children[:, -1] * ((who > 0) & (heads["sex"] == FEMALE))
        own = heads[IDENTITY[0]], heads[IDENTITY[1]]

        # The father has turn 0. A child comes for each point of a Poisson process below `brood`.
        def add_member(carry: tuple[Context, Array, Array, Array, Array]) -> Any:
            ctx, turn, point, father, parity = carry
            # Children who are born here have the birth orders from 1.
            identity = child_identity(own, jnp.full(who.shape, -1 - turn))
            luck = ctx.draws("family arrival", dict(zip(IDENTITY, identity, strict=True)), 0)
            is_child, pick = turn > 0, luck.uniform(0)
            below = jnp.where(is_child, children / children[:, -1:], fathers) <= pick[:, None]
            sex, band = jnp.divmod(count(below, axis=1), bands)
            comes = (point < brood) & (sex <= FEMALE)
            youngest, oldest = take(self._edges, band), take(self._edges, band + 1)
            values = {
                **columns,
                "sex": jnp.minimum(sex, FEMALE),
                "birth": time - youngest - luck.uniform(1) * (oldest - youngest),
                "mother": heads["_id"] * is_child,
                "father": ctx.people.read(father, "_id"),
            }
            ctx, added = ctx.add(comes, time, identity, immigrated=time, **values)
            ctx = ctx.tally("immigrants", comes, who=added)
            point += is_child * luck.exponential(2)
            father = jnp.where(is_child, father, added)
            return ctx, turn + 1, point, father, parity + (comes & is_child)

        start = in_order((ctx, jnp.int32(0), draws.exponential(3), 0 * who, 0 * who))
        ctx, *_, father, parity = lax.while_loop(lambda c: (c[2] < brood).any(), add_member, start)
        if "parity" in ctx.people and "parity" not in columns:
            ctx = ctx.write(who * (parity > 0), time, parity=parity)
        if PARTNER.name not in ctx.people:
            return ctx
        return unite(ctx, ctx.people[who], ctx.people[father], time, jnp.zeros(who.shape, bool))

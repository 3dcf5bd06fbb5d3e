"""What nets and spraying together do to a mosquito's try at a person."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxsim.core import Context
from jaxsim.mosquito._control.nets import BedNets
from jaxsim.mosquito._control.rounds import acting
from jaxsim.mosquito._control.vector_control import IndoorSpraying


class Protection(NamedTuple):
    """A term of the chances that a try at a person ends in a meal, and in being repelled: each is
    the sum over terms of [strata] `holders` times a [patches] value. The first is everyone's.

    Attributes:
        infecting: the holders' share of infectiousness, if it is not their share of the bites.
    """

    holders: Any
    fed: Any
    repelled: Any
    infecting: Any = None


_ROUNDING = 1e-9
_CONTRADICTION = (
    "the nets' coverages add up to more than 1, or their `repelled` and `killed` do, or `in_bed` "
    "is above the spraying's `indoors`. Correct the values for this day"
)


def protection(ctx: Context, species: str | None) -> tuple[Context, list[Protection]]:
    """Nets and spraying cover people independently."""
    indoors, enters, leaves = jnp.ones(3)
    for spray in acting(ctx.model, IndoorSpraying, species):
        _, potent, squared = spray._in_use(ctx)
        repelled, killed = spray._repelled.today(ctx), spray._killed.today(ctx)
        indoors, enters = spray._indoors.today(ctx), 1 - potent * repelled
        leaves = enters - killed * (potent - squared * repelled)
    fed, turned, terms = 1 - indoors * (1 - leaves), indoors * (1 - enters), []
    covered, wrong = {"patch": jnp.float64(0), "stratum": jnp.float64(0)}, jnp.array(False)
    for nets in (each._against(species) for each in acting(ctx.model, BedNets, species)):
        in_bed, axis = nets._in_bed.today(ctx), nets._axis
        for coverage, strength, infecting in nets._kinds(ctx):
            repelled, killed = nets._chances(ctx, strength)
            stops, turns = -leaves * in_bed * (repelled + killed), enters * in_bed * repelled
            if axis == "stratum":
                terms.append(Protection(coverage, stops, turns, infecting))
            else:
                fed, turned = fed + coverage * stops, turned + coverage * turns
            covered[axis] += coverage
            wrong |= (in_bed > indoors) | (repelled + killed > 1 + 1e-12)
    wrong |= covered["patch"] + covered["stratum"].max() > 1 + _ROUNDING
    return ctx.fail(wrong, _CONTRADICTION), [Protection(1.0, fed, turned), *terms]

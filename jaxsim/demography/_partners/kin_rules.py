"""Who is too closely related to be a partner."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core import Context, Rows


def barred(ctx: Context, one: Rows, other: Rows) -> Array:
    """Whether pairs share a parent or grandparent, are in direct descent, or were partners.

    Descent is followed to great-grandparents.
    """
    selves = jnp.stack([one["_id"], other["_id"]])  # [side, pair]
    parents = jnp.stack([jnp.stack([one[name], other[name]]) for name in ("mother", "father")])
    grandparents = _parents_of(ctx, parents)
    near = jnp.concatenate([parents, grandparents])  # [ancestor, side, pair]
    shared = (near[:, None, 0] == near[None, :, 1]) & (near[:, None, 0] > 0)
    ancestors = jnp.concatenate([near, _parents_of(ctx, grandparents)])
    related = shared.any(axis=(0, 1)) | (ancestors == selves[::-1]).any(axis=(0, 1))
    return related | _were_partners(ctx, one, other) if "unions" in ctx.tables else related


def _parents_of(ctx: Context, ids: Array) -> Array:
    return jnp.concatenate([ctx.archive.read(ids, name) for name in ("mother", "father")])


def _were_partners(ctx: Context, one: Rows, other: Rows) -> Array:
    def earlier(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        union, found = ctx.tables["unions"][carry[0]], carry[1]
        is_wife = union["wife"] == one["_id"]
        found |= jnp.where(is_wife, union["husband"], union["wife"]) == other["_id"]
        return jnp.where(is_wife, union["wife_prior"], union["husband_prior"]), found

    latest = jnp.where(other["union"] > 0, one["union"], 0)
    start = (latest, jnp.zeros(latest.shape, bool))
    return lax.while_loop(lambda carry: carry[0].any(), earlier, start)[1]

"""Matrices of shares whose cost follows their non-zeros."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxsim.core._arrays import lanes, take
from jaxsim.core._context import Context
from jaxsim.core._errors import InputError
from jaxsim.core._node import Node
from jaxsim.core._rates import is_traced

Indices = NDArray[np.integer[Any]]


class Sums(Node):
    """Sums of entries by group."""

    static = ("size",)

    def __init__(self, groups: Indices, size: int) -> None:
        sizes = np.bincount(groups, minlength=size)
        self.groups, self.size, self.members = groups.astype(np.int32), size, None
        # Gathering is quicker than scattering, unless one large group pads all the others.
        if sizes.max() * size <= 2 * groups.size:
            order = np.argsort(groups, kind="stable")
            rank = np.arange(groups.size) - (np.cumsum(sizes) - sizes)[groups[order]]
            self.members = np.full((sizes.max(), size), -1, np.int32)
            self.members[rank, groups[order]] = order

    def of(self, entries: Array) -> Array:
        """[groups, ...] from [entries, ...]."""
        if self.members is None:
            return jax.ops.segment_sum(entries, self.groups, self.size)
        present = jnp.expand_dims(self.members >= 0, range(2, entries.ndim + 1))
        terms = jnp.where(present, take(entries, self.members), 0)
        return sum(terms[1:], terms[0]) if len(terms) <= 4 else terms.sum(0)

    def spread(self, values: Array) -> Array:
        """[entries] each one's group's value."""
        return take(values, self.groups)


class Sparse(Node):
    """How what is in each row is shared among the columns, from entries in the order of rows."""

    static = ("is_identity",)

    def __init__(self, rows: Indices, columns: Indices, shares: Any, shape: tuple[int, int]) -> None:
        self.rows, self.columns, self.shares = Sums(rows, shape[0]), Sums(columns, shape[1]), shares
        self.is_identity = shape[0] == shape[1] == rows.size and np.array_equal(rows, columns)
        self.dense = self.splits = None
        if not is_traced(shares):
            self.splits = _splits(rows, shares, shape[0])
            if rows.size >= max(shape[0] * shape[1] / 4, 64):
                self.dense = np.zeros(shape[::-1])
                self.dense[columns, rows] = shares

    def flow(self, amounts: Array) -> Array:
        """[columns, kinds] from [rows, kinds]."""
        if self.is_identity:
            return amounts
        if self.dense is not None:
            return self.dense @ amounts
        sent = self.rows.spread(lax.optimization_barrier(amounts))
        return self.columns.of(self.shares[:, None] * sent)

    def scatter(self, ctx: Context, stream: str, counts: Array, lost: Array | None = None) -> Array:
        """As `flow`, for whole counts of which each goes its own way; or, with the [rows] chance
        `lost`, nowhere."""
        if self.splits is None:
            remedy = "Build the model outside `jit`, `vmap` or `grad`, and pass it in"
            raise InputError(stream, "a matrix of random moves is being traced", remedy)
        first, keepers, takers, chances = self.splits
        size, turns = self.shares.size, (keepers, takers, chances)
        if lost is not None:
            opening = (first, jnp.full_like(first, size), lost)
            turns = tuple(jnp.concatenate([a[None], b]) for a, b in zip(opening, turns, strict=True))
        draws = ctx.random_cells(stream, counts.shape)

        def split(held: Array, turn: Any) -> tuple[Array, None]:
            number, (keeper, taker, chance) = turn
            had = take(held, keeper)
            taken = draws.binomial(had, chance[:, None], number)
            both = jnp.concatenate([keeper, taker]), jnp.concatenate([had - taken, taken])
            return held.at[both[0]].set(both[1], mode="drop", wrap_negative_indices=False), None

        held = jnp.where((self.rows.spread(first) == lanes(size))[:, None], self.rows.spread(counts), 0)
        held = lax.scan(split, held, (lanes(len(turns[0])), turns))[0]
        return held if self.is_identity else self.columns.of(held)


def _splits(rows: Indices, shares: NDArray[Any], width: int) -> tuple[NDArray[Any], ...]:
    """Multinomials as a binomial for each entry: a row's count starts on its first entry, and each
    run of entries hands a part to its second half.

    It returns each row's first entry; then, as [turns, width], the entries that keep and take
    (past the last, where a turn is not full) and the chances.
    """
    size, first = rows.size, np.searchsorted(rows, np.arange(width))
    low, high, padded = first, np.append(first[1:], size), np.append(shares, 0)
    levels = [np.zeros((3, 0))]
    while (long := high - low > 1).any():
        low, high = low[long], high[long]
        middle = (low + high) // 2
        halves = np.add.reduceat(padded, np.stack([low, middle, high], 1).ravel()).reshape(-1, 3)
        idle = np.tile([[size], [size], [0.0]], -low.size % width)
        chance = halves[:, 1] / (halves[:, 0] + halves[:, 1])
        levels += [np.stack([low, middle, chance]), idle]
        low, high = np.concatenate([low, middle]), np.concatenate([middle, high])
    keepers, takers, chances = np.concatenate(levels, 1).reshape(3, -1, width)
    return first.astype(np.int32), keepers.astype(np.int32), takers.astype(np.int32), chances

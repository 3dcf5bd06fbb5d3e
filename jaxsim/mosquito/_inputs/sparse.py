"""Matrices of shares whose cost follows their non-zeros."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxsim.core import Context, InputError
from jaxsim.kit import Node
from jaxsim.kit.arrays import arange, take
from jaxsim.kit.inputs import is_traced

Indices = NDArray[np.integer[Any]]


class Product(Node):
    """Multiplication by a matrix, in whichever way suits its entries."""

    static = ("size",)

    def __init__(
        self, targets: Indices, sources: Indices, values: Any, shape: tuple[int, int]
    ) -> None:
        self.size, lengths = shape[0], np.bincount(targets, minlength=shape[0])
        self.values: Any
        self.sources = self.targets = None
        if targets.size >= max(shape[0] * shape[1] / 4, 64) and not is_traced(values):
            self.values = np.zeros(shape)
            self.values[targets, sources] = values
        elif lengths.max() * self.size <= 2 * targets.size:
            # Gathering is quicker than scattering, unless one long row pads all the others.
            order = np.argsort(targets, kind="stable")
            rank = np.arange(targets.size) - (np.cumsum(lengths) - lengths)[targets[order]]
            entry = np.full((lengths.max(), self.size), -1)
            entry[rank, targets[order]] = order
            self.values = values[entry] * (entry >= 0)
            self.sources = sources[entry].astype(np.int32)
        else:
            self.values = values
            self.sources, self.targets = sources.astype(np.int32), targets.astype(np.int32)

    def of(self, amounts: Array) -> Array:
        """[targets, ...] from [sources] or [sources, kinds]."""
        if self.sources is None:
            return self.values @ amounts
        values = self.values if amounts.ndim == 1 else self.values[..., None]
        amounts = lax.optimization_barrier(amounts)
        if self.targets is not None:
            flows = values * take(amounts, self.sources)
            return jax.ops.segment_sum(flows, self.targets, self.size)
        if len(values) > 8:
            return (values * take(amounts, self.sources)).sum(0)
        if amounts.ndim == 1:
            gathered = lax.optimization_barrier(take(amounts, self.sources))
            return sum(values * gathered, jnp.float64(0))
        terms = [value * take(amounts, at) for value, at in zip(values, self.sources, strict=True)]
        return sum(terms[1:], terms[0])


class Sparse(Node):
    """How what is in each row is shared among the columns, from entries in the order of rows."""

    static = ("is_identity", "shape")

    def __init__(
        self, rows: Indices, columns: Indices, shares: Any, shape: tuple[int, int]
    ) -> None:
        self.rows, self.columns = rows.astype(np.int32), columns.astype(np.int32)
        self.shares, self.shape = shares, shape
        self.is_identity = shape[0] == shape[1] == rows.size and np.array_equal(rows, columns)
        self._forward = self._backward = self._arrivals = None
        self.splits = None if is_traced(shares) else _splits(rows, shares, shape[0])
        if not self.is_identity:
            each = np.arange(rows.size)
            self._forward = Product(columns, rows, shares, shape[::-1])
            self._backward = Product(rows, columns, shares, shape)
            self._arrivals = Product(columns, each, np.ones(each.size), (shape[1], each.size))

    def flow(self, amounts: Array) -> Array:
        """[columns, ...] what arrives, from [rows, ...]."""
        return amounts if self._forward is None else self._forward.of(amounts)

    def mean(self, values: Array) -> Array:
        """[rows] the mean of [columns] values over where each goes."""
        return values if self._backward is None else self._backward.of(values)

    def scatter(self, ctx: Context, stream: str, counts: Array, lost: Array | None = None) -> Array:
        """As `flow`, for whole counts of which each goes its own way; or, with the [rows] chance
        `lost`, nowhere."""
        if self.splits is None:
            remedy = "Build the model outside `jit`, `vmap` or `grad`, and pass it in"
            raise InputError(stream, "a matrix of random moves is being traced", remedy)
        first, keepers, takers, chances = self.splits
        size = self.shares.size
        turns: Any = keepers, takers, chances
        if lost is not None:
            opening: Any = (first, jnp.full_like(first, size), lost)
            turns = [jnp.concatenate([a[None], b]) for a, b in zip(opening, turns, strict=True)]
        draws = ctx.random_cells(stream, counts.shape)

        def split(held: Array, turn: Any) -> tuple[Array, None]:
            number, (keeper, taker, chance) = turn
            had = take(held, keeper)
            taken = draws.binomial(had, chance[:, None], number)
            both = jnp.concatenate([keeper, taker]), jnp.concatenate([had - taken, taken])
            return held.at[both[0]].set(both[1], mode="drop", wrap_negative_indices=False), None

        is_first = take(first, self.rows) == arange(size)
        held = jnp.where(is_first[:, None], take(counts, self.rows), 0)
        held = lax.scan(split, held, (arange(len(turns[0])), turns))[0]
        return held if self._arrivals is None else self._arrivals.of(held)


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

"""A whole run as one pure function, which keeps only the sums that targets need."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import sparse

from jaxsim.core import Context, Model, report, step
from jaxsim.core._runner_interface import begin_run

_KEPT = 2**28  # bytes of state that a gradient may keep; beyond, it recomputes blocks of steps


class Readings:
    """The sums, as what to add to them at the end of each leg of the run.

    Args:
        sums: each output's name and its [rows, reports * cells] weights.
        steps: at which the run reports.

    Attributes:
        stride: the steps in a leg. Leg 0 has none, and ends at the start.
        complete: [sums] the leg by which each is.
    """

    def __init__(self, model: Model, sums: Sequence[tuple[str, Any]], steps: Any) -> None:
        self.names = list(dict.fromkeys(name for name, _ in sums))
        sizes = {n: math.prod(map(len, model.outputs[n].coords.values())) for n in self.names}
        offsets = dict(zip(self.names, np.cumsum([0, *sizes.values()]), strict=False))
        entries, self.size = [], 0
        for name, weights in sums:
            if model.outputs[name].tally:  # the engine holds totals since the start
                weights = weights - weights @ sparse.eye_array(weights.shape[1], k=-sizes[name])
            cells = sparse.coo_array(weights)
            cells.eliminate_zeros()
            at, cell = np.divmod(cells.col, sizes[name])
            entries.append([steps[at], cells.row + self.size, cell + offsets[name], cells.data])
            self.size += weights.shape[0]
        at, row, cell, weight = map(np.concatenate, zip(*entries, strict=True))
        self.stride = max(int(np.gcd.reduce(at)), 1)
        order = np.argsort(leg := at // self.stride, kind="stable")
        counts = np.bincount(leg)
        place = leg[order], np.arange(leg.size) - np.repeat(np.cumsum(counts) - counts, counts)
        self.legs: list[Any] = []
        for values, blank in ((row, self.size), (cell, 0), (weight, 0)):
            self.legs.append(np.full((counts.size, counts.max()), blank, values.dtype))
            self.legs[-1][place] = values[order]
        self.complete = np.zeros(self.size, np.int32)
        np.maximum.at(self.complete, row, leg)

    def added(self, sums: Array, model: Model, ctx: Context, entries: Sequence[Array]) -> Array:
        reported, (row, cell, weight) = report(model, ctx), entries
        cells = jnp.concatenate([reported[n].astype(jnp.float64).ravel() for n in self.names])
        return sums.at[row].add(cells[cell] * weight, mode="drop")


class Stepper:
    """A model's steps on the few arrays of a context that they change."""

    def __init__(self, model: Model, ctx: Context, readings: Readings) -> None:
        self._model, self._readings = model, readings
        self._leaves, self._structure = jax.tree.flatten(ctx)
        self._moving: list[int] = []

        def note(ctx: Context) -> None:
            ctx = ctx.replace(seed=ctx.seed + 0)
            before, after = map(jax.tree.leaves, (ctx, step(model, begin_run(model, ctx))))
            self._moving += [k for k, old in enumerate(before) if after[k] is not old]

        jax.eval_shape(note, ctx)

    def context(self, state: Sequence[Array], seed: Array) -> Context:
        leaves = dict(enumerate(self._leaves)) | dict(zip(self._moving, state, strict=False))
        return jax.tree.unflatten(self._structure, list(leaves.values())).replace(seed=seed)

    def _state(self, ctx: Context) -> list[Array]:
        leaves = jax.tree.leaves(ctx)
        return [leaves[k] for k in self._moving]

    def first(self, seed: Array) -> tuple[list[Array], Array]:
        """The state and the sums at the start."""
        ctx, readings = begin_run(self._model, self.context((), seed)), self._readings
        entries = [values[0] for values in readings.legs]
        return self._state(ctx), readings.added(jnp.zeros(readings.size), self._model, ctx, entries)

    def leg(self, carry: tuple[list[Array], Array], entries: Any, seed: Array) -> Any:
        """The same, a leg later."""

        def one(state: list[Array], _: None) -> list[Array]:
            return self._state(step(self._model, self.context(state, seed)))

        # A step's own workings are cheaper to do again than to keep.
        readings, redone = self._readings, jax.checkpoint(one, prevent_cse=False)
        state = scanned(redone, carry[0], None, readings.stride)
        return state, readings.added(carry[1], self._model, self.context(state, seed), entries)

    def run(self, seed: Array) -> tuple[Array, Context]:
        """The sums, NaN if the run failed; and its last context."""
        later = [values[1:] for values in self._readings.legs]
        leg = functools.partial(self.leg, seed=seed)
        state, sums = scanned(leg, self.first(seed), later, len(later[0]), self._readings.stride)
        ctx = self.context(state, seed)
        return jnp.where(ctx.sound, sums, jnp.nan), ctx


def scanned(
    action: Callable[[Any, Any], Any], carry: Any, each: Any, count: int, steps: int = 1
) -> Any:
    """The last carry. A gradient through a long scan keeps about the root of `count` of them."""

    def plain(carry: Any, each: Any, count: int) -> Any:
        return lax.scan(lambda *turn: (action(*turn), None), carry, each, count)[0]

    size = sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(carry))
    if size * count * steps <= _KEPT or count < 2:
        return plain(carry, each, count)
    length = math.isqrt(count)
    whole = count - count % length
    block = jax.checkpoint(lambda carry, each: (plain(carry, each, length), None))
    blocks = jax.tree.map(lambda own: own[:whole].reshape(-1, length, *own.shape[1:]), each)
    carry = lax.scan(block, carry, blocks, whole // length)[0]
    rest = jax.tree.map(lambda values: values[whole:], each)
    return plain(carry, rest, count - whole) if count > whole else carry

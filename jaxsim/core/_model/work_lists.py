"""Work lists: who is due, who awaits which event, who has changed, and which slots are free."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core._base.column import Column
from jaxsim.core._base.pytree import Node
from jaxsim.core._kernels.arrays import arange, in_batches, put, running_sum, stack_rows, take
from jaxsim.core._kernels.bitset import packed, positions
from jaxsim.core._model.risk import Exposure, Plan, Risk

# The wheel holds a byte for each slot: which of the TURN steps of the current turn has their next
# event, or that it is LATER or NEVER.
TURN = LATER = 254
NEVER = 255

# Bits of a person's `_stale` column. Bit k means that risk k must be drawn again.
MAX_RISKS = 29
NEWCOMER = 1 << MAX_RISKS
CHANGED = 1 << (MAX_RISKS + 1)

# The outcome of a waiting time that only marks when its rates run out.
LAPSE = -1


def agenda_columns(risks: Sequence[Risk]) -> list[Column]:
    """Each person's place in the race between risks. Dates are in days."""
    plans = [risk.name for risk in risks if isinstance(risk, Plan)]
    return [
        Column("_stale", default=0),
        Column("_changed_at", float, default=0.0),
        *(Column(f"_due.{risk.name}", float, default=np.inf) for risk in risks),
        *(Column(f"_draws.{risk.name}", default=0) for risk in risks),
        *(Column(f"_outcome.{r.name}", default=0) for r in risks if not isinstance(r, Exposure)),
        *(Column(f"{key}.{n}", float, default=0.0) for n in plans for key in ("_every", "_made")),
    ]


class Lists(Node):
    """Lists of slots. Each can hold everyone, and nobody is in one twice, so none overflows."""

    def __init__(self, lists: int, capacity: int) -> None:
        self.slots: Any = np.broadcast_to(np.int32(0), (lists, capacity))
        self.lengths: Any = np.zeros(lists, np.int32)

    def push(self, who: Array, which: Array | int = 0) -> Lists:
        """Append the non-zero slots, each to its list."""
        lists, capacity = self.slots.shape
        ends, position = [], jnp.full_like(who, lists * capacity)
        for k in range(lists):
            joins = (who > 0) & (which == k)
            through = self.lengths[k] + running_sum(joins)
            position = jnp.where(joins, k * capacity + through - 1, position)
            ends.append(through[-1])
        slots = put(self.slots, position, who)
        return self.replace(slots=slots, lengths=stack_rows(*ends).reshape(lists))

    def read(self, position: Array, which: int = 0) -> Array:
        """The slots at some positions; 0 outside the list."""
        inside = (position >= 0) & (position < self.lengths[which])
        return jnp.where(inside, take(self.slots, which, position), 0)

    def popped(self, width: int, when: Array) -> tuple[Lists, Array]:
        """Take the last `width` slots off the first list, padded with 0; none unless `when`."""
        left = jnp.maximum(self.lengths - width * when, 0).astype(jnp.int32)
        who = lax.optimization_barrier(self.read(left[0] + arange(width)))
        return self.replace(lengths=left), who

    def cleared(self) -> Lists:
        return self.replace(lengths=jnp.zeros_like(self.lengths))


class Agenda(Node):
    """The step of each slot's next event, and the lists that a step works through."""

    def __init__(self, risks: int, capacity: int, *, closed: bool) -> None:
        # Apart from the people table, because it alone is read whole at every step.
        self.wheel: Any = np.broadcast_to(np.uint8(NEVER), (capacity,))
        self.due = Lists(1, capacity)
        self.events = Lists(risks, capacity)
        self.changed = Lists(1, capacity)
        self.free = Lists(1, 1 if closed else capacity)

    def with_due(self, step: Array, width: int) -> Agenda:
        """List everyone whose next event falls in `step`, in an order that ignores capacity."""
        is_due = self.wheel <= lax.rem(step, np.int32(TURN)).astype(jnp.uint8)
        total, find = positions(packed(is_due))

        def place(slots: Array, rank: Array) -> Array:
            return put(slots, rank, find(rank))

        slots = in_batches(total, width, place, self.due.slots)
        return self.replace(due=self.due.replace(slots=slots, lengths=total[None]))

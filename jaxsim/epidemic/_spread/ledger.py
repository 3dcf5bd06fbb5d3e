"""The account of a route: how much infectious time each pool has had, and has been charged for.

A step is charged in advance, for those infectious at its start and up to any exit that they are
due for. What it really held is found out as people are reviewed, and the difference is charged in
the next step. So every case exerts exactly its own infectious time, whatever the step.

That lag slows a quick epidemic more than a slow one, which matters where strains compete. There a
large pool is also charged in advance for the cases that it can expect within the step.
"""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.kit import Node
from jaxsim.kit.arrays import move_in

# Whole numbers add up the same in any order, and come back to exactly 0.
_ONE = 2**21
MAX_WEIGHT = 1000


def counted(weight: Array) -> Array:
    """Infectiousness in the ledger's units, as int32."""
    return (weight * _ONE + 0.5).astype(jnp.int32)


def uncounted(units: Array) -> Array:
    return units * (1 / _ONE)


def part(units: Array, share: Array) -> Array:
    """The same, for a share of a step."""
    return (units * share + 0.5).astype(jnp.int32)


class Ledger(Node):
    """All are [pools].

    Attributes:
        level: the infectiousness of those in each pool now.
        owed: infectiousness times steps, exerted but not yet charged. It can be negative.
        present: the people in each pool, where the route counts them.
        hazard: per day in this step, before weights and policies.
        force: float32, per day; what people's thresholds have been charged to the step's end.
        ratios: for a score function, [nearby models] their force over this one.
        known, carried: only where it anticipates. Of the last step: the infectiousness that could
            be foreseen, and the debt that it began with.
    """

    known: Any = None
    carried: Any = None

    def __init__(
        self, pools: int, *, counts_people: bool, ratios: Any = None, anticipates: bool = False
    ) -> None:
        self.ratios = ratios
        self.level: Any = np.broadcast_to(np.int64(0), pools)
        self.owed: Any = self.level
        self.present: Any = np.zeros(pools if counts_people else 1, np.int32)
        self.hazard: Any = np.broadcast_to(np.float32(0), pools)
        self.force: Any = self.hazard
        if anticipates:
            self.known = self.carried = self.level

    def moved(
        self, pools: tuple[Array, Array], weights: tuple[Array, Array], rest: Array, counts: bool
    ) -> Ledger:
        """With people gone from their old pool and weight to their new, when `rest` of the step is
        left."""
        return self.replace(
            level=move_in(self.level, *pools, *weights),
            owed=move_in(self.owed, *pools, *(part(weight, rest) for weight in weights)),
            present=move_in(self.present, *pools, 1, 1) if counts else self.present,
        )

    def opened(self, total: Array, foreseen: Array, enough: Any) -> tuple[Ledger, Array]:
        """Charge a step for the `total` of level and debt, less what will be cut short; also
        returns the mean infectious in it.

        Args:
            enough: the infectiousness from which a pool's new cases can be anticipated.
        """
        due = total - foreseen
        charged, ledger = jnp.maximum(due, 0), self
        if self.known is not None:
            known = self.level - foreseen
            # In the last step, what its new cases added for each unit that was foreseen.
            growth = jnp.clip((self.owed - self.carried) / jnp.maximum(self.known, 1), 0, 1)
            expected = jnp.where(uncounted(self.known) >= enough, growth * known, 0)
            charged = jnp.maximum(due + expected.astype(due.dtype), 0)
            ledger = self.replace(known=known, carried=due - charged)
        ledger = ledger.replace(owed=total - charged, force=jnp.zeros_like(self.force))
        return ledger, uncounted(charged)

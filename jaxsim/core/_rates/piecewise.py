"""Piecewise-constant hazards, and waiting times drawn from them. All in days."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from jaxsim.core._base.pytree import Node
from jaxsim.core._base.units import SLACK
from jaxsim.core._kernels.arrays import last_true, padded, take

_TABLES = ("certain_at", "rates", "totals")


class Curves(Node):
    """Several piecewise-constant hazards that share their bands, of which the last is open.

    Args:
        edges: [bands] the lower bounds of the bands in days, increasing from 0.
        rates: [curves, bands] the hazards per day. Infinity makes the event certain.
    """

    static = ("even",)

    def __init__(self, edges: NDArray[np.float64], rates: NDArray[np.float64]) -> None:
        widths = np.diff(edges)
        self.even = bool(widths.size and np.all(widths == widths[0]))
        certain = np.isinf(rates)
        # Kept apart from the integral, where infinity would swamp the bands after it.
        onsets = np.where(certain, edges, np.inf)
        self.certain_at = np.minimum.accumulate(onsets[:, ::-1], axis=1)[:, ::-1].copy()
        self.rates = np.where(certain, 0.0, rates)
        self.totals = np.zeros_like(self.rates)  # the integral up to each band
        np.cumsum(self.rates[:, :-1] * widths, axis=1, out=self.totals[:, 1:])
        # Bands that nobody reaches, so that tables of about one length share a compiled step.
        self.last, self.edges = np.int32(edges.size - 1), padded(edges, np.inf)
        self.rates, self.totals = padded(self.rates, 0.0), padded(self.totals, np.inf)
        self.certain_at, self.used = padded(self.certain_at, np.inf), np.int32(len(rates))

    def _described(self) -> dict[str, Any]:
        # A score function stacks several, which gives every array a first axis.
        curves, bands = slice(np.max(self.used)), slice(np.max(self.last) + 1)
        tables = {name: getattr(self, name)[..., curves, bands] for name in _TABLES}
        return {"edges": self.edges[..., bands], "even": self.even, **tables}

    def with_rows(self, rows: int) -> Curves:
        """Pad with unused curves, so that tables of similar size can share a compiled step.

        Args:
            rows: the least number of curves to have.

        Returns:
            The padded copy.
        """
        widths = [(0, max(rows - len(self.rates), 0)), (0, 0)]
        tables = {name: np.pad(getattr(self, name), widths, "edge") for name in _TABLES}
        return self.replace(**tables)

    def reached(self, curve: ArrayLike, clock: Array) -> tuple[Array, Array]:
        """Find each person's band and cumulative hazard.

        Args:
            curve: [people] the index of each person's curve.
            clock: [people] each person's time on that curve, in days.

        Returns:
            Two arrays [people]: the index of the band, and the integral of the hazard up to
            `clock`.
        """
        bands = self.edges.shape[0]
        band: Any
        if self.even:
            band = jnp.clip(clock / self.edges[1] + SLACK, 0, self.last).astype(jnp.int32)
        else:
            band = last_true(lambda b: take(self.edges, b) <= clock + SLACK, bands, clock.shape)
            band = jnp.minimum(band, self.last)
        inside = clock - take(self.edges, band)
        return band, take(self.totals, curve, band) + take(self.rates, curve, band) * inside

    def event_at(self, curve: ArrayLike, clock: Array, exposure: Array) -> Array:
        """Find when each person has the event, on their own curve.

        Args:
            curve: [people] the index of each person's curve.
            clock, exposure: as for `Hazard.event_at`.

        Returns:
            [people] the time of the event on the same clock, in days, or infinity if there is none.
        """
        bands, (band, total) = self.edges.shape[0], self.reached(curve, clock)
        goal = total + exposure
        last = last_true(lambda b: take(self.totals, curve, b) <= goal, bands, goal.shape)
        rate = take(self.rates, curve, last)
        rest = jnp.where(rate > 0, (goal - take(self.totals, curve, last)) / rate, jnp.inf)
        found = jnp.minimum(take(self.edges, last) + rest, take(self.certain_at, curve, band))
        return jnp.maximum(found, clock)

"""Adults held as uninfected, infectious, and cohorts that turn infectious in 1, 2, ... days."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import Context, InputError, Output
from jaxsim.kit.inputs import is_traced
from jaxsim.mosquito._inputs.varying import Starting, Varying
from jaxsim.mosquito._slots.interfaces import Adults

MAX_INCUBATION = 1000
UNINFECTED, INFECTIOUS = 0, 1  # columns; the cohort that is k days from biting is in column 1 + k

Entries = tuple[Array, Array, Array]  # of a matrix [from, to]: rows, columns and values


class Linear(NamedTuple):
    """A day of an adult model with its parameters held still.

    Attributes:
        moves: survival and movement between sites.
        carries: the part of that which those biting a person today go through.
        exposure: [patches] the share of a site's adults that `kappa` applies to.
        emerges, lays: from habitats to sites, and eggs from sites to habitats.
        incubation: [patches] days.
        adults: [sites] as they are now.
    """

    moves: Entries
    carries: Entries
    exposure: Array
    emerges: Entries
    lays: Entries
    incubation: Array
    adults: Array


def entries(matrix: Any, by_row: Any = 1.0) -> Entries:
    """A `Sparse` with each row scaled."""
    scale = jnp.broadcast_to(by_row, matrix.shape[:1])[matrix.rows]
    return matrix.rows, matrix.columns, matrix.shares * scale


class Cohorts(Adults):
    """Its state is [sites, columns] counts."""

    static = ("_columns",)
    _sites: ClassVar[str]

    def _incubate(self, days: Any, least: int = 0) -> None:
        where = self._at("incubation_days")
        self._incubation = Varying(days, where, low=1, high=MAX_INCUBATION, whole=True)
        if is_traced(self._incubation._values):
            raise InputError(where, "whole days have no gradient", "Give plain numbers")
        self._longest = int(self._incubation._values.max())
        # In eights, so that nearby periods share a compiled step.
        self._columns = -(-(max(self._longest, least) + 2) // 8) * 8
        self._settled: Starting | None = None

    def check_takeover(self, before: Self) -> None:
        super().check_takeover(before)
        if self._columns != before._columns:
            cause = "it needs another number of cohorts than the segment before"
            remedy = "Give both segments the same periods, which change `from_day`"
            raise InputError(self._at("incubation_days"), cause, remedy)

    def _first(self, ctx: Context) -> Array:
        """[sites, up to all columns] at the start."""
        raise NotImplementedError

    def state(self, capacity: Mapping[str, int]) -> Any:
        return self._zeros(self._sites, self._columns)

    def init(self, ctx: Context) -> Context:
        counts = self._first(ctx) if self._settled is None else self._settled.table
        later = self._columns - counts.shape[1]
        return ctx.with_state(self.name, jnp.pad(counts, [(0, 0), (0, later)]))

    def outputs(self) -> Mapping[str, Output]:
        words = {
            "adults": "adult females",
            "infected_adults": "adults that are incubating or infectious",
            "infectious_adults": "adults that can transmit",
        }
        sites = self._sites
        return {self._named(n): self._output(w, "mosquitoes", sites) for n, w in words.items()}

    def report(self, ctx: Context) -> Mapping[str, Array]:
        counts = self._own(ctx)
        values = counts.sum(1), counts[:, INFECTIOUS:].sum(1), counts[:, INFECTIOUS]
        return dict(zip(self.outputs(), values, strict=True))

    def infectious(self, ctx: Context) -> Array:
        return self._own(ctx)[: len(self.places.patch), INFECTIOUS]

    def _a_day_on(self, counts: Array) -> Array:
        """Each cohort a day nearer to biting."""
        column, later = np.arange(self._columns), jnp.pad(counts[:, 1:], [(0, 0), (0, 1)])
        staying = jnp.where(column <= INFECTIOUS, counts, 0)
        return staying + jnp.where(column >= INFECTIOUS, later, 0)

    def _with_infections(self, ctx: Context, counts: Array, chance: Array) -> Array:
        """[patches, columns] once some of the uninfected have joined the cohort of today's EIP."""
        uninfected, chance = counts[:, UNINFECTED], jnp.minimum(chance, 1)
        draws = ctx.random_cells(f"{self.name} infection", uninfected.shape)
        new = draws.binomial(uninfected, chance) if self.stochastic else uninfected * chance
        column = np.arange(self._columns)
        joins = column == INFECTIOUS + self._incubation.today(ctx)[:, None]
        return counts + new[:, None] * (joins.astype(jnp.float64) - (column == UNINFECTED))

    def _laid(self, ctx: Context, mean: Array) -> Array:
        draws = ctx.random_cells(f"{self.name} eggs", mean.shape)
        return draws.poisson(mean) if self.stochastic else mean

    def _starting_as(self, counts: Any) -> Cohorts:
        counts = np.pad(counts, [(0, 0), (0, self._columns - counts.shape[1])])
        blank = Starting(0, self._at("adults"), self._sites, whole=False)
        return self.replace(_settled=blank._set(counts, self.places, whole=self.stochastic))

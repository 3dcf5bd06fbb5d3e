"""The year's counts and sums, by sex and age."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core import Context, Model, Output, Rows
from jaxsim.kit import Amount
from jaxsim.kit.arrays import add_at, arange, stack_rows, take
from jaxsim.kit.people import CAUSE, NOT_DEATHS, SEX, CausesByName, credited, followers_of
from jaxsim.ncd._diseases.chronic import ChronicDisease, Hazardous, lethal_parts
from jaxsim.ncd._diseases.condition import Illness
from jaxsim.ncd._diseases.transitions import total
from jaxsim.ncd._exposures.copula import Factor
from jaxsim.ncd._lifecourse.year import CELL
from jaxsim.ncd._policy.interventions import Scaling
from jaxsim.ncd._tables.float32 import chance_of
from jaxsim.ncd._tables.lives import Lives

ELSEWHERE = "elsewhere"  # the cause of a death by any other component
MULTIMORBID = 1.5
# What a series' `person_years` is said to count, by which a `Burden` knows how the oldest fare.
LIVING = {
    "stay": "people alive at the start of the year, with all who are older at the oldest age",
    "leave": "people alive at the start of the year, up to the oldest age",
}
_LANES = 4

Entry = tuple[str, int | None, str]  # a column, its code or None for any but 0, and their label


def is_counted_death(people: Rows) -> Array:
    """Which of those who have just left were being followed, and neither aged out nor emigrated."""
    counted = (people.index > 0) & (people[CELL] > 0)
    for way in NOT_DEATHS:
        if CAUSE in people and way in people.column(CAUSE).labels:
            counted &= ~people.has(CAUSE, way)
    return counted & jnp.isnan(people["emigrated"]) if "emigrated" in people else counted


@dataclass(frozen=True)
class YearlyOutputs:
    """The labels of a model's outputs.

    Attributes:
        scored: the diseases, each with the column of its known cases.
        expected: the diseases whose expected cases are summed, or None if nothing is.
    """

    ages: range
    diseases: tuple[Entry, ...] = ()
    exposures: tuple[Entry, ...] = ()
    causes: tuple[str, ...] = ()
    scored: tuple[tuple[str, str], ...] = ()
    expected: tuple[str, ...] | None = None

    @classmethod
    def of(cls, model: Model, ages: range) -> YearlyOutputs:
        illnesses = model.components_of(Illness)
        diseases: list[Entry] = []
        exposures: list[Entry] = []
        for each in illnesses:
            diseases.append((each.name, None, each.name))
            diseases += [(each.name, k, f"{each.name}.{n}") for k, n in enumerate(each._labels, 1)]
        for column in (column for part in model.components_of(Factor) for column in part._shown()):
            kinds = [(column.name, k, f"{column.name}.{n}") for k, n in enumerate(column.labels)]
            exposures += kinds or [(column.name, None, column.name)]
        causes = CausesByName(part.name for part in lethal_parts(model))
        scored = tuple((each.name, each._diagnosed) for each in illnesses)
        expected = tuple(model.names_of(ChronicDisease)) if model.components_of(Scaling) else None
        return cls(ages, tuple(diseases), tuple(exposures), causes, scored, expected)

    def outputs(self, oldest: str = "stay") -> dict[str, Output]:
        cells = {"sex": SEX.labels, "age": tuple(self.ages)}

        def tally(text: str, units: str, kind: type = Output, **axis: Sequence[str]) -> Any:
            return kind(text, units, {**axis, **cells}, True) if all(axis.values()) else None

        years, people = "person-years", "people"
        disease = tuple(label for *_, label in self.diseases)
        cause, factor = (*self.causes, ELSEWHERE), tuple(label for *_, label in self.exposures)
        found = {
            "person_years": tally(LIVING[oldest], years),
            "healthy_years": tally("people with a multimorbidity score of 0", years),
            "multimorbid_years": tally(f"people with a score above {MULTIMORBID}", years),
            "new_cases": tally("cases that began in the year", people, disease=disease),
            "case_years": tally("cases, with the year's new ones", years, disease=disease),
            "cause_deaths": tally("deaths by cause", people, cause=cause),
            "case_deaths": tally("deaths among cases, of any cause", people, disease=disease),
            "disease_deaths": tally("deaths from the disease", people, disease=disease),
            "exposure_sums": tally("risk factors summed over people", "", Amount, exposure=factor),
        }
        if any(name != known for name, known in self.scored):
            found["diagnosed_years"] = tally("known cases", years, disease=disease)
        if self.expected is not None:
            onsets = tally("summed chances of onset", people, Amount, disease=disease)
            deaths = tally("summed chances of death", people, Amount, cause=cause)
            found |= {"expected_cases": onsets, "expected_deaths": deaths}
        return {name: output for name, output in found.items() if output}

    def _cases(self, people: Lives | Rows) -> list[tuple[str, Array]]:
        """For each entry of `diseases`, its column and who is a case."""
        entries = self.diseases
        return [(n, people[n].astype(bool) if k is None else people[n] == k) for n, k, _ in entries]

    def count_living(
        self, ctx: Context, lives: Lives, counted: Array, dying: Mapping[str, Array]
    ) -> Context:
        """Add people's year, given their hazard of each cause of death."""
        cases, known = self._cases(lives), dict(self.scored)
        weights = {part.name: part._weight for part in ctx.model.components_of(Illness)}
        known_cases = (weights[n] * lives[k].astype(bool) for n, k in self.scored)
        score = total([jnp.float32(0), *known_cases])
        amounts: dict[str, list[Any]] = {
            "person_years": [counted],
            "healthy_years": [score == 0],
            "multimorbid_years": [score > MULTIMORBID + 1e-6],
            "new_cases": [has & (lives[f"{name}_years"] == 1) for name, has in cases],
            "case_years": [has for _, has in cases],
            "diagnosed_years": [has & (lives[known[name]] != 0) for name, has in cases],
            "exposure_sums": [
                lives[n] if k is None else lives[n] == k for n, k, _ in self.exposures
            ],
        }
        places = {}
        if self.expected is not None:
            amounts["expected_cases"] = [
                chance_of(lives._hazards[name]) if name in self.expected and code is None else None
                for name, code, _ in self.diseases
            ]
            hazard = jnp.maximum(total([jnp.float32(0), *dying.values()]), 1e-30)
            exposed = lax.optimization_barrier(chance_of(hazard) / hazard)
            lethal = lethal_parts(ctx.model)
            amounts["expected_deaths"] = [*(dying[part.name] * exposed for part in lethal), None]
            places["expected_deaths"] = [*(part._cause - 1 for part in lethal), len(lethal)]
        wanted = {name: values for name, values in amounts.items() if name in self.outputs()}
        people, cell = lives._rows.changed(lives._values), jnp.where(counted, lives._cell, -1)
        return self._added(ctx, people, cell, wanted, places)

    def count_dead(self, ctx: Context, people: Rows) -> Context:
        """Add the deaths of those who have just left."""
        cell = jnp.where(is_counted_death(people), people[CELL] - 1, -1)
        codes = {part.name: part._cause for part in lethal_parts(ctx.model)}
        cause, cases = jnp.zeros_like(cell), self._cases(people)
        if any(needs.causes for needs in ctx.model.needs):  # in a column that others share
            for name, code in codes.items():
                cause = jnp.where(people.has(CAUSE, name), code, cause)
        elif codes:
            cause = jnp.where(people[CAUSE] <= len(codes), people[CAUSE], 0)
        parts = {part.name: part for part in ctx.model.components_of(Illness)}

        def kills(name: str) -> Any:
            members = () if isinstance(parts[name], Hazardous) else parts[name]._labels
            return total([cause == codes.get(name, -1), *map(kills, members)])

        amounts = {
            "cause_deaths": [*(cause == code for code in range(1, len(codes) + 1)), cause == 0],
            "case_deaths": [has for _, has in cases],
            "disease_deaths": [has & kills(name) for name, has in cases],
        }
        wanted = {name: each for name, each in amounts.items() if each}
        return self._added(ctx, people, cell, wanted, {})

    def _added(
        self,
        ctx: Context,
        people: Rows,
        cell: Array,
        amounts: Mapping[str, Sequence[Any]],
        places: Mapping[str, Sequence[Any]],
    ) -> Context:
        """Add each output's rows of [people] amounts: in their order, or else at their `places`."""
        size = 2 * len(self.ages)
        # Neighbours are often of one age, and adding to one place in turn takes twice as long.
        spread = jnp.where(cell < 0, size, cell) * _LANES + (arange(cell.size) & _LANES - 1)
        spread = lax.optimization_barrier(spread)

        def by_lane(values: Array, kind: Any) -> Array:
            return add_at(jnp.zeros((size + 1) * _LANES, kind), (spread,), values)

        def by_cell(sums: Array) -> Array:
            return total([sums[lane : size * _LANES : _LANES] for lane in range(_LANES)])

        given = [value for values in amounts.values() for value in values if value is not None]
        flags = [value for value in given if value.dtype == bool]
        sums: dict[int, Array] = {}
        bits = (-(-cell.size // _LANES)).bit_length()  # of a packed count, which cannot overflow
        for first in range(0, len(flags), 63 // bits):
            some = flags[first : first + 63 // bits]
            word = total([flag.astype(jnp.int64) << bits * k for k, flag in enumerate(some)])
            packed = by_lane(word, jnp.int64)
            for k, flag in enumerate(some):
                sums[id(flag)] = by_cell((packed >> bits * k) & 2**bits - 1)
        sums |= {id(v): by_cell(by_lane(v, jnp.float64)) for v in given if v.dtype != bool}
        tallies = dict(ctx.tallies)
        for name, values in amounts.items():
            old = tallies[name]
            new = (np.full(size, np.nan) if value is None else sums[id(value)] for value in values)
            added = stack_rows(*(part.astype(old.dtype) for part in new))
            if name in places:
                sources = (k * (arange(len(values)) == at) for k, at in enumerate(places[name]))
                added = take(added.reshape(len(values), size), total(list(sources)))
            tallies[name] = old + added.reshape(old.shape)
            for row, value in enumerate(values if followers_of(ctx, name) else ()):
                place = places[name][row] if name in places else row
                flat = jnp.where(cell < 0, -1, place * size + cell)
                ctx = credited(ctx, name, people, np.nan if value is None else value, flat)
        return ctx.replace(tallies=tallies)

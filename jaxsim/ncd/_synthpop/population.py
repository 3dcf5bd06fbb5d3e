"""A synthetic population's ages and sexes, its entrants, and the counts that weight it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array, lax

from jaxsim.core import Column, Context, InputError, Model, Output
from jaxsim.kit import Chunk, Needs
from jaxsim.kit.arrays import count, in_batches, in_order, take
from jaxsim.kit.inputs import caution, folded
from jaxsim.kit.people import SEX, Columns
from jaxsim.kit.rates import entrant_identity
from jaxsim.kit.tables import Numbers, cell_name
from jaxsim.kit.time import YEAR, unit_days
from jaxsim.ncd._lifecourse.year import Year, YearlyAction
from jaxsim.ncd._part import DRIVER, ROUNDING, YearlyPart, calendar_year, years_between
from jaxsim.ncd._tables.compiled import StepTable
from jaxsim.ncd._tables.tabulated import dense

REAL = "real_population"  # the variable of a series by which a `Burden` weights it
_GOLDEN = (5**0.5 - 1) / 2
_TOTALS = ("total", "all", "both", "overall")


class Population(YearlyAction):
    """The real population, from which a run takes its people and to which its results are weighted.

    A run that is given only a number of people divides them in the first year's proportions, to
    within one person in each cell. The run's series keeps the counts as `real_population`. If
    `Lifecourse` has `oldest="stay"`, everyone above its oldest age is counted at that age.

    Args:
        counts: people by age and sex, and optionally by year and further columns, such as `ipf`
            makes. A further column of text becomes a people column with those labels. With
            `fill="previous"`, each age band is divided evenly among its ages, and the last band is
            as wide as the one before.
        entrants: whether each later year adds a cohort at the youngest age, as large as the first
            year's. The default is True. Use False for a closed cohort, whose counts do not vary by
            year, or where births or another component add people.

    >>> import jaxsim as js
    >>> from jaxsim import ncd
    >>> counts = js.Tabulated(
    ...     [[900, 500], [950, 650]], sex=["male", "female"], age=["40-59", "60-79"]
    ... )
    >>> population = ncd.Population(counts)
    """

    static = ("_entrants", "_ages", "_stay", "_own")

    def __init__(self, counts: Numbers, *, entrants: bool = True) -> None:
        self.name, self._entrants = "population", bool(entrants)
        table = dense(counts, "Population(counts=)", counts=0).within(0)
        if not {"age", "sex"} <= table.ends.keys():
            raise InputError(table.where, "it is not by age and sex", "Give it both columns")
        others = [axis for axis in table.ends if axis not in ("year", "age", "sex")]
        for axis in others:  # the population is the sum over these
            if folded(axis) == "year":
                raise InputError(table.where, f"its '{axis}' would be summed", "Name it 'year'")
            labels = table.array[axis].values.tolist()
            for label in labels:
                if folded(label) in _TOTALS and len(labels) > 1:
                    cause = f"{axis}={label} is added to the other rows, as further people"
                    caution(table.where, cause, "Drop the rows of totals")
        self._table = StepTable(table.having(table.array.transpose(..., "age", "sex", *others)))
        self._exact = table.array.transpose(*(axis.name for axis in self._table.axes)).to_numpy()
        self._ages, self._stay, self._step = range(0), True, np.float64(YEAR)
        self._own: tuple[Column, ...] | None = None
        # In a batch's chunk: which of how many it is, and the cohort that they share.
        self._chunk = np.array([0, 1, -1], np.int32)

    def engine_needs(self) -> Needs:
        return Needs(adds=self._entrants)

    @property
    def _is_of_one_year(self) -> bool:
        """As a closed cohort's counts may be."""
        return not self._entrants and self._table.has("year") and len(self._exact) == 1

    @property
    def _strata(self) -> Sequence[Any]:
        return [axis for axis in self._table.axes if axis.name not in ("year", "age")]

    def bind_to(self, model: Model) -> Population:
        if DRIVER not in model.names_of(YearlyPart):
            return self
        course, own = model.plugin(DRIVER), self._own
        if own is None:
            declared = {column.name for column in model.layout[0][1]}
            new = (axis for axis in self._strata if axis.name not in declared)
            own = tuple(Column(axis.name, labels=axis.labels, inherited=True) for axis in new)
        stay = not course._leaves
        return self.replace(_ages=course._ages, _stay=stay, _own=own, _step=model.step)

    def columns(self) -> Sequence[Column]:
        return self._own or ()

    def prepare(self, tables: Mapping[str, Columns]) -> None:
        """Its columns are the user's to give, with a table of people."""

    def _check_tables(self, model: Model, years: range | None) -> None:
        # Later years only weight the results, which check for themselves.
        needed = years if self._entrants else years and years[:1]
        self._table.check(model, self._ages, needed, counts=True)

    def _last_year(self) -> float:
        return super()._last_year() if self._entrants else np.inf

    def _in_years(self, years: Sequence[int], *, complete: bool = True) -> Any:
        """[years, ages, strata...] with everyone older in the oldest age, if they stay. A missing
        cell is an error if it must be `complete`, and otherwise NaN."""
        axes = {axis.name: axis for axis in self._table.axes}
        places = np.array(axes["year"].places(years) if "year" in axes else [0] * len(years))
        values = (self._exact if "year" in axes else self._exact[None])[places]
        counts = values[:, axes["age"].places(self._ages)]
        if self._stay:
            counts[:, -1] += np.nansum(values[:, max(self._ages.stop - axes["age"].first, 0) :], 1)
        counts[places < 0] = np.nan
        if complete and np.isnan(counts).any():
            year, age, *_ = np.argwhere(np.isnan(counts))[0]
            cell = {"year": years[year], "age": self._ages[age]}
            remedy = self._table.remedy(cell, counts=True)
            raise InputError(cell_name(self._table.where, cell), "a cell is missing", remedy)
        return counts

    def _summed(self, years: Sequence[int], *, complete: bool) -> Any:
        """[years, sexes, ages]"""
        counts = self._in_years(years, complete=complete)
        return counts.reshape(*counts.shape[:3], -1).sum(-1).swapaxes(1, 2)

    def _by_cell(self, years: Sequence[int]) -> xr.DataArray:
        """The counts by year, sex and age."""
        cells = {"year": list(years), "sex": list(SEX.labels), "age": list(self._ages)}
        return xr.DataArray(self._summed(years, complete=True), cells)

    def final_outputs(self, ctx: Context, records: Mapping[str, Any]) -> Mapping[str, Any]:
        start = float(ctx.start)
        years = years_between(start, start + int(ctx.step) * float(self._step))
        cells = {"sex": SEX.labels, "age": tuple(self._ages)}
        output = Output("the real population at the start of the year", "people", cells)
        # The series of chunks are added up, so only the first has the counts.
        counts = self._summed(years, complete=False) * (self._chunk[0] == 0)
        return {REAL: (output, start + np.arange(len(years)) * YEAR, counts)}

    def amend_tables(self, tables: dict[str, Columns], count: int | None, start: float) -> None:
        if count is not None:
            tables["people"] |= self._founders(count, start)

    def _founders(self, count: int, start: float) -> Columns:
        counts = self._in_years([calendar_year(start)])[0]
        if not counts.sum() > 0:
            raise InputError(self._table.where, "it has nobody of the model's ages", "Add them")
        through = np.round(np.cumsum(counts) / counts.sum() * count).astype(np.int64)
        sizes = np.diff(through, prepend=0)
        age, *places = np.indices(counts.shape).reshape(counts.ndim, -1)
        birthdays = 0.001 + 0.998 * (np.arange(1, count + 1) * _GOLDEN % 1)
        people = {"age": np.repeat(age + self._ages.start, sizes) + birthdays}
        for axis, place in zip(self._strata, places, strict=True):
            is_text = axis.labels and axis.name != "sex"
            values = np.array(axis.labels)[place] if is_text else axis.first + place
            people[axis.name] = np.repeat(values, sizes)
        return people

    def starting_capacity(self, used: Mapping[str, int], days: float) -> Mapping[str, int]:
        if not (self._entrants and days):
            return {}
        counts = np.nan_to_num(self._exact if self._table.has("year") else self._exact[None])
        age = self._table.axes[int(self._table.has("year"))]
        by_age = counts.reshape(*counts.shape[:2], -1).sum(-1)[:, age.places(self._ages)]
        cohort = (by_age[:, 0] / np.maximum(by_age.sum(1), 1e-300)).max()
        entered = cohort * (days / YEAR + 3)
        living = min(1 + entered, max(1.2, 0.85 * cohort * len(self._ages)))
        archive = used["archive"] + used["people"] * entered
        return {"people": int(used["people"] * living), "archive": int(archive)}

    def for_chunk(self, chunk: Chunk) -> Self:
        """It brings its share of the entrants that everyone would."""
        everyone, start, model = chunk.everyone, chunk.start, chunk.model
        if not self._entrants or not everyone.keys() & {"age", "birth"}:
            return self.replace(_chunk=np.array([chunk.which, chunk.count, -1], np.int32))
        unit, alive = unit_days(model.unit, "unit"), np.isnan(everyone.get("death", np.nan))
        born = everyone["birth"] * unit if "birth" in everyone else start - everyone["age"] * YEAR
        youngest = np.floor((start - born) * (1 / YEAR) + ROUNDING) == self._ages.start
        own = [chunk.which, chunk.count, (youngest & alive).sum()]
        return self.replace(_chunk=np.array(own, np.int32))

    def state(self, capacity: Mapping[str, int]) -> Any:
        return {"cohort": np.int32(0)}

    def _open_year(self, ctx: Context, year: Year) -> Context:
        if not self._entrants:
            return ctx
        everyone, size = ctx.people.all(), ctx.states[self.name]["cohort"]
        first = lax.cond(
            year.done == 0,
            lambda: count(everyone.alive & (year.age(everyone) == self._ages.start)),
            lambda: size,
        )
        chunk, chunks, shared = self._chunk
        first = jnp.where(shared < 0, first, shared)
        message = "no founder has the youngest age, so nobody would enter. Start with more people "
        message += "of that age or, for a closed cohort, give Population(entrants=False)"
        ctx = ctx.with_entries(self.name, cohort=first).fail(first == 0, message)
        table = self._table.yearly(year.number)
        through = jnp.cumsum(table.values[table.axes[0].place(self._ages.start)].ravel())

        def add(ctx: Context, position: Array) -> Context:
            position = position * chunks + chunk
            point = (position + 0.5) / size * through[-1]
            stratum = jnp.minimum(count(through[:, None] <= point, 0), through.size - 1)
            places = jnp.unravel_index(stratum, [axis.size for axis in self._strata])
            values = {a.name: _code(ctx, a, p) for a, p in zip(self._strata, places, strict=True)}
            age = self._ages.start + 0.001 + 0.998 * ((position + 1) * _GOLDEN % 1)
            identity = entrant_identity("entrants", year.number.astype(jnp.int64) << 32 | position)
            is_new = position < size
            return ctx.add(is_new, ctx.time, identity, birth=year.date - age * YEAR, **values)[0]

        ctx, size = in_order((ctx, size))
        return in_batches((size - chunk + chunks - 1) // chunks, ctx.width, add, ctx)


def _code(ctx: Context, axis: Any, place: Array) -> Array:
    if not axis.labels:
        return axis.first + place
    column = ctx.people.column(axis.name)
    return take(np.array([column.code_of(label) for label in axis.labels], np.int32), place)

"""What the components of a chronic-disease model share."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core import Column, Draws, InputError, Model
from jaxsim.kit import DenseColumn, Extension, Needs
from jaxsim.kit.inputs import caution
from jaxsim.kit.people import Columns
from jaxsim.kit.rates import words_for
from jaxsim.kit.time import YEAR
from jaxsim.ncd._tables.compiled import StepTable, tables_in
from jaxsim.ncd._tables.criteria import Criteria
from jaxsim.ncd._tables.float32 import normal32, uniform32
from jaxsim.ncd._tables.value_ranges import Span

P = TypeVar("P", bound="YearlyPart")
T = TypeVar("T")

DRIVER = "lifecourse"
_MOST_DRAWN = 32
ROUNDING = 1e-7  # of a year, so that a birthday or new year is never seen a moment early


def calendar_year(date: Any) -> Any:
    """The year that holds a date in days."""
    year = date / YEAR + ROUNDING
    return jnp.floor(year).astype(jnp.int32) if isinstance(year, Array) else math.floor(year)


def years_between(start: float, end: float) -> range:
    """The calendar years that a run between two dates begins."""
    first = calendar_year(start)
    return range(first, first + max(math.ceil((end - start) / YEAR - ROUNDING), 1))


def own_column(name: str, dtype: type = float, labels: tuple[str, ...] = ()) -> Column:
    """A column that the yearly passes write. Numbers are missing for those not yet followed."""
    default = math.nan if dtype is float and name[0] != "_" else 0
    return DenseColumn(name, dtype, default=default, labels=labels, checked=bool(labels))


def checked_name(name: Any, where: str) -> str:
    if not (isinstance(name, str) and name.isidentifier() and name[0] != "_"):
        raise InputError(where, f"{name!r} is no name", "Use a letter, then letters, digits or _")
    return name


def in_dependency_order(
    parts: Iterable[P],
    what: str,
    needed: Callable[[P], Iterable[str]] = lambda part: part._needs(),
    remedy: str = "Remove one of the dependencies",
) -> list[P]:
    """Each part after those whose columns it needs."""
    left, done = list(parts), []
    owners = {column.name: part.name for part in left for column in part.columns()}
    while left:
        waiting = {part.name for part in left}
        needs = {p.name: {owners.get(n) for n in needed(p)} & waiting - {p.name} for p in left}
        if all(needs.values()):
            cause = f"these {what} depend on each other in a circle: {', '.join(sorted(waiting))}"
            raise InputError("Model", cause, remedy)
        done += [part for part in left if not needs[part.name]]
        left = [part for part in left if needs[part.name]]
    return done


class Sampler:
    """Draws a run's uncertain parameters, by name. They depend on the seed alone.

    Args:
        names: all that will be asked for, so that one kernel draws them. Without, it only notes
            which are.
    """

    def __init__(self, seed: Array, on: Any, names: Sequence[str] | None = None) -> None:
        self.on, self.names, self._drawn = on, list(names or ()), None
        if names:
            words = zip(*map(words_for, names), strict=True)
            low, high = (jnp.stack(own)[:, None] for own in words)
            draws = Draws(seed, "parameters", (low, high), 0)
            index = np.arange(_MOST_DRAWN)
            self._drawn = lax.optimization_barrier((uniform32(draws, index), normal32(draws, -1)))

    def _row(self, name: str) -> tuple[Array, Array]:
        if self._drawn is None:
            if name not in self.names:
                self.names.append(name)
            return jnp.zeros(_MOST_DRAWN, jnp.float32), jnp.float32(0)
        uniforms, scores = self._drawn
        return uniforms[self.names.index(name)], scores[self.names.index(name), 0]

    def uniforms(self, name: str) -> Array:
        """32 numbers, which are independent of `score`."""
        return self._row(name)[0]

    def score(self, name: str) -> Array:
        """Standard normal, or 0 without uncertainty."""
        return jnp.where(self.on, self._row(name)[1], 0)

    def yearly(self, table: StepTable, year: Array, name: str) -> StepTable:
        """A table for one year, as this run has it."""
        return table.yearly(year, None if table._spread is None else (self.on, self.score(name)))


class YearlyPart(Extension):
    """A component that `Lifecourse` runs once a year."""

    independent = True
    # Whether its tables are also read in the years that lead up to a person's first.
    _runs_in = False
    _is_ranked = False  # whether its column's labels were given in rising order

    def engine_needs(self) -> Needs:
        return Needs(scalable=self._scalable())

    @property
    def _continuous(self) -> bool:
        """Whether its column has no values that many people share."""
        return False

    def _span_of(self, name: str, score: float, of: Callable[[str], Span]) -> Span | None:
        """The least and the most that one of its columns can be, if it can tell, for those whose
        normal score is within this of 0. `of` gives the same for another column."""
        return None

    def _scalable(self) -> Sequence[str]:
        """The names by which columns and policies can scale its quantities."""
        return ()

    def _alters(self) -> str | None:
        """Another part's column that it changes."""
        return None

    def _as_numbers(self) -> Mapping[str, str]:
        """The columns that it does sums with, each with the argument that names it."""
        return {}

    def _at(self, argument: str) -> str:
        return f"{type(self).__name__} '{self.name}', {argument}"

    def _named(self, distribution: T, argument: str = "distribution") -> T:
        """A distribution whose tables say, in errors, what they belong to."""

        def named(leaf: Any) -> Any:
            is_table = isinstance(leaf, StepTable)
            return leaf.replace(where=f"{self._at(argument)}: {leaf.where}") if is_table else leaf

        return jax.tree.map(named, distribution, is_leaf=lambda node: isinstance(node, StepTable))

    def _with_duration(self) -> Sequence[StepTable]:
        """The tables that may vary with a duration."""
        return ()

    def _criteria(self) -> list[Criteria]:
        leaves = jax.tree.leaves(vars(self), is_leaf=lambda node: isinstance(node, Criteria))
        return [leaf for leaf in leaves if isinstance(leaf, Criteria)]

    def bind_to(self, model: Model) -> Self:
        """With its tests fitted to the columns that are declared so far, which may be all."""
        if not self._criteria():
            return self

        def fitted(part: Any) -> Any:
            if not isinstance(part, Criteria):
                return part
            return part.with_all_diagnosed(model).on_columns(model.layout[0][1])

        return jax.tree.map(fitted, self, is_leaf=lambda node: isinstance(node, Criteria))

    def _needs(self) -> Sequence[str]:
        """The columns that must be worked out before its own."""
        return self.reads()

    def reads(self) -> Sequence[str]:
        readers: list[Any] = [*tables_in(vars(self)), *self._criteria()]
        return [name for reader in readers for name in reader.reads]

    def prepare(self, tables: Mapping[str, Columns]) -> None:
        if given := {column.name for column in self.columns()} & tables["people"].keys():
            cause = f"it has the column '{min(given)}', which {type(self).__name__} works out"
            remedy = "Drop it, or give it another name by which a table or a risk can vary"
            raise InputError("people table", cause, remedy)

    def check_model(self, model: Model) -> None:
        if DRIVER not in model.names_of(YearlyPart):
            cause = f"{type(self).__name__} '{self.name}' needs a Lifecourse"
            raise InputError("Model", cause, "Add Lifecourse(ages=(30, 99)), with your ages")
        parts = model.components_of(YearlyPart)
        for criteria in self._criteria():
            continuous = [part.name for part in parts if part._continuous]
            criteria.check(model, continuous, model.plugin(DRIVER)._ages[-1])
        ranked = [part.name for part in parts if part._is_ranked]
        for name, argument in self._as_numbers().items():
            if len(labels := model.column(name).labels) > 2 and name not in ranked:
                codes = ", ".join(f"{code} for {label}" for code, label in enumerate(labels))
                remedy = f"Let a table vary by '{name}', or make a Condition of the labels meant"
                caution(self._at(argument), f"'{name}' counts as {codes}", remedy)
        self._check_tables(model, None)

    def check_dates(self, model: Model, start: float, end: float) -> None:
        self._check_tables(model, years_between(start, end))
        # Only now, as a scenario may bring values that the model alone does not have.
        for criteria in self._criteria():
            criteria.check_limits(model)

    def _check_tables(self, model: Model, years: range | None) -> None:
        driver = model.plugin(DRIVER)
        ages, early = driver._ages, driver._run_in if self._runs_in else 0
        ages = range(max(ages.start - early, 0), ages.stop)
        for table in tables_in(vars(self)):
            timed = any(table is each for each in self._with_duration())
            table.check(model, ages, years and range(years.start - early, years.stop), timed=timed)

    def _last_year(self) -> float:
        return min((table.last_year for table in tables_in(vars(self))), default=math.inf)

"""A run's checked inputs, and the context that they fill."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import jax
import numpy as np
from numpy.typing import NDArray

from jaxsim.core._base.column import Columns
from jaxsim.core._base.units import whole
from jaxsim.core._compiler.xla import on_device
from jaxsim.core._model.model import IDENTITY, Model
from jaxsim.core._model.work_lists import CHANGED
from jaxsim.core._run.capacity import Capacities, Capacity, storage_for
from jaxsim.core._run.dates import Start, start_in_days
from jaxsim.core._run.metadata import ModelFacts
from jaxsim.core._run.programs import START
from jaxsim.core._run.starting_tables import is_alive, load_tables
from jaxsim.core._state.context import Context
from jaxsim.core._state.state import seed_words
from jaxsim.core._tables.table import Table

T = TypeVar("T")

_SMALL = 4096
_WORTH_KEEPING = 2**16  # rows of people; a larger run takes far longer than filling its tables
MAX_SEED = 2**63 - 1


class Setup:
    """From this a context can be built at any capacity. The arguments are those of `simulate`,
    with the models of all segments, their length in `days`, and the `lanes` if it is in one.

    Attributes:
        cells: the numbers in one report.
    """

    def __init__(
        self,
        models: Sequence[Model],
        people: Any,
        tables: Mapping[str, Any] | None,
        start: Start,
        seed: int,
        capacity: Capacity = None,
        max_capacity: Capacity = None,
        days: float = 0.0,
        *,
        debug: bool = False,
        lanes: int = 0,
    ) -> None:
        self.model, self.seed = models[0], whole(seed, "seed", 0, MAX_SEED)
        self.start = start_in_days(self.model, start)
        self.population = load_tables(self.model, people, tables or {}, self.start)
        self.storage = storage_for(models, self.population, lanes)
        self.capacities = Capacities(
            models, self.population, days, capacity, max_capacity, debug=debug, tight=lanes > 0
        )
        self.cells, self.facts = cells_in(self.model), ModelFacts(models)
        self._grows = any(model.grows for model in models)
        self._shared: dict[Any, Any] = {}  # with its `seeded` copies
        self._fitted: dict[str, Any] = {}  # the same, at any capacity
        self._is_copy = False
        self._numbering: Any = None
        self.on_growth: Callable[[Setup], None] = lambda _: None

    def seeded(self, seed: int, rows: Mapping[str, int]) -> Setup:
        """The same inputs with another seed, and tables of at least these rows."""
        other = object.__new__(Setup)
        vars(other).update(vars(self))
        other.seed, other.capacities = seed, copy.copy(self.capacities)
        other.capacities.enlarge(rows)
        other._is_copy = True
        return other

    def number_by(self, first: int, gap: int) -> None:
        """Say that the people's ids rise evenly, so that a closed table need not store them."""
        if self.storage.closed:
            self.storage = replace(self.storage, implied=self.storage.implied + IDENTITY)
            self._numbering = np.array([first, gap], np.int32)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_shared": {}}

    def for_all_seeds(self, key: Any, make: Callable[[], T]) -> T:
        """What `make` gives, which only the first of the `seeded` copies at a capacity calls."""
        if not self._is_copy:
            return make()
        key = key, *self.capacities.rows.values()
        if key not in self._shared:
            self._shared[key] = make()
        return self._shared[key]

    def grow(self, sizes: Mapping[str, int], step: int) -> None:
        """Make room for the sizes that a run has reached."""
        used = {name: ids.size for name, ids in self.population.ids.items()}
        steady = [name for name, size in used.items() if name != "people" and sizes[name] == size]
        self.capacities.grow(sizes, step, steady + ([] if self._grows else ["people", "archive"]))
        self.on_growth(self)

    def blank(self) -> Context:
        def made() -> Context:
            ctx = Context(self.model, self.capacities.rows, self.storage, self.seed, self.start)
            return ctx.with_table("people", ctx.people.replace(numbering=self._numbering))

        return self._with_seed(self.for_all_seeds("blank", made))

    def _with_seed(self, ctx: Context) -> Context:
        return ctx.replace(seed=seed_words(self.seed, self.start))

    def first_context(self, *, on_host: bool = False) -> Context:
        """On the host, its arrays may be shared with other seeds, and must not be written."""
        if self._is_copy and self.capacities.rows["people"] <= _WORTH_KEEPING:
            first = self.for_all_seeds("first", lambda: self._filled(self.fitted(), on_host=True))
            return self._with_seed(first)
        return self._filled(self.fitted(), on_host=on_host)

    def fitted(self) -> dict[str, Any]:
        """By component, the states that are fitted to the people."""
        if self.model._fitting and not self._fitted:
            with jax.enable_x64(True):
                trial = self._filled({}, on_host=False).replace(seed=seed_words(0, self.start))
                trial = START(self.model, trial)[0]
                fitting = self.model._fitting
                self._fitted |= {c.name: c.fitted_state(self.model, trial) for c in fitting}
        return self._fitted

    def _filled(self, states: Mapping[str, Any], *, on_host: bool) -> Context:
        """The living take slots, and everyone an id, in the population's order."""
        ctx, population = self.blank(), self.population
        handed = np.asarray if on_host else on_device
        people, order = dict(population.tables["people"]), population.order
        size, links = population.ids["people"].size, {}
        people["_changed_at"] = np.broadcast_to(self.start, size)
        # Everyone starts on the list for review, with every risk to be drawn.
        people["_stale"] = np.broadcast_to(CHANGED | (1 << len(self.model.risks)) - 1, size)
        slots = np.arange(1, ctx.people.capacity + 1, dtype=np.int32)[None]
        living_count = np.array([population.living], np.int32)
        changed = ctx.agenda.changed.replace(slots=handed(slots), lengths=living_count)
        del slots
        if IDENTITY[0] not in self.storage.implied:
            ids = population.ids["people"].astype(np.int64)
            words = ids.astype(np.uint32).view(np.int32), ids >> 32
            people.update(zip(IDENTITY, words, strict=True))
        everyone: Any = slice(1, size) if order is None else order[1:]
        living: Any = everyone
        if not self.storage.closed:
            rows = np.arange(size)[everyone]
            living = rows[is_alive(people)[rows]]
            links = {"people": _ranks(rows, size), "slots": _ranks(living, size)}
            people |= {"_id": links["people"], "_slot": links["slots"]}
        sources: dict[str, Any] = {"people": (people, living, population.living + 1)}
        sources["archive"] = people, everyone, size
        tables = {}
        for name, table in ctx.tables.items():
            given = population.ids.get(name, np.zeros(0)).size
            own = population.tables.get(name), slice(1, None), given
            columns, rows, used = sources.get(name) or own
            tables[name] = _filled_table(table, columns or {}, rows, used, links, handed)
        ctx = ctx.replace(tables=tables, agenda=ctx.agenda.replace(changed=changed))
        ctx = ctx.replace(states={**ctx.states, **states})
        return jax.tree.map(_solid if on_host else _placed, ctx)

    def transplanted(self, old: Context, *, on_host: bool = False) -> Context:
        """A saved context at the present capacity: each array goes in the corner of a blank one."""

        def into(small: Any, blank: Any) -> Any:
            large = np.array(blank, order="C")
            large[tuple(slice(size) for size in small.shape)] = small
            return large if on_host else on_device(large)

        blank, structure = jax.tree.flatten(self.blank())
        return jax.tree.unflatten(structure, list(map(into, jax.tree.leaves(old), blank)))


def cells_in(model: Model) -> int:
    """The numbers in one report."""
    return sum(math.prod(map(len, output.coords.values())) for output in model.outputs.values())


def _ranks(rows: NDArray[Any], size: int) -> NDArray[np.int32]:
    """For each row, its place in `rows` from 1, or 0."""
    ranks = np.zeros(size, np.int32)
    ranks[rows] = np.arange(1, rows.size + 1)
    return ranks


def _filled_table(
    table: Table,
    given: Columns,
    rows: Any,
    size: int,
    links: Mapping[str, NDArray[Any]],
    handed: Callable[[Any], Any],
) -> Table:
    """Built and handed to the device a block at a time, so that memory is never doubled."""
    stored = [(c, *table.place(c.name)) for c in table.columns if c.name not in table.implied]
    blocks = []
    for which, blank in enumerate(table.blocks):
        own = [(column, position) for column, owner, position in stored if owner == which]
        values: Any = {p: given[c.name][rows] if c.name in given else c.default for c, p in own}
        # What everyone shares goes in first, in one pass.
        alike = ((p, v) for p, v in values.items() if _repeats(v) or not np.ndim(v))
        shared = {p: v.flat[0] if _repeats(v) else v for p, v in alike}
        block = _real(blank)
        row = np.array([shared.get(position) or 0 for position in values], block.dtype)
        if "_id" in table.implied and blank.ndim == 2 and len(shared) == len(values):
            # Working state, which is not read outside the rows in use.
            block = np.broadcast_to(row, blank.shape)
        elif row.any():
            block[1:size] = row
        for column, position in own:
            if position not in shared:
                linked = links.get(column.link or "")
                target = block[1:size] if position is None else block[1:size, position]
                target[:] = values[position] if linked is None else linked[values[position]]
        blocks.append(jax.block_until_ready(handed(block)))
    return table.replace(blocks=tuple(blocks), size=np.int32(size))


def _real(blank: NDArray[Any]) -> NDArray[Any]:
    """An array of its own for a view that repeats one value."""
    value = blank.size and blank.flat[0]
    return np.full(blank.shape, value) if value else np.zeros(blank.shape, blank.dtype)


def _repeats(values: Any) -> bool:
    return isinstance(values, np.ndarray) and values.size > 1 and not any(values.strides)


def _solid(leaf: Any) -> Any:
    return _real(leaf) if _repeats(leaf) else leaf


def _placed(leaf: Any) -> Any:
    if isinstance(leaf, jax.Array) or (np.size(leaf) <= _SMALL and not _repeats(leaf)):
        return leaf  # the first call takes these over far quicker
    return on_device(_solid(leaf))

"""How big tables are, and how they grow."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from jaxsim.core._base.device import on_accelerator
from jaxsim.core._base.errors import CapacityError, InputError, did_you_mean
from jaxsim.core._base.units import MONTH, YEAR, whole
from jaxsim.core._model.component import Component
from jaxsim.core._model.extension import is_declared
from jaxsim.core._model.method_checks import names_in
from jaxsim.core._model.model import Model
from jaxsim.core._run.starting_tables import MAX_ROWS, StartingTables
from jaxsim.core._state.callbacks import QUEUE
from jaxsim.core._state.plans import PLANS
from jaxsim.core._state.state import Storage

Capacity = int | Mapping[str, int] | None

# Rows for people, of which a step goes through all. Nearby populations share a size, and so one
# compiled step. A population that can grow has the next size of `_GROWING` above it instead.
_FIXED = (2**12, 2**14, 2**16, 2**17, 2**18)
_GROWING = (2**12, 2**15, 2**16)
_SMALLEST = 2**16  # rows of other tables, which cost a step nothing
_HEADROOM = {"people": 1.9, "archive": 3.0, "other": 1.5}  # rows per person alive at the start
_WIDEST = 2048  # wider batches fall out of the cache
_NARROWER = 4
# A kernel has tens of arrays. At a power of two they would all compete for the same cache sets.
_STAGGERED = 1024 + 96
_ACCELERATOR_WIDTH = 2**17
_TIGHT = 1024  # rows, to which a lane's tables are rounded


def storage_for(models: Sequence[Model], population: StartingTables, lanes: int = 0) -> Storage:
    """How to keep a population, alone or in one of so many lanes. It never depends on capacity."""
    model = models[0]
    declared = zip(model._extensions, model.needs, strict=True)
    sees = {needs.sees or ("batches" if own.tables() else "") for own, needs in declared}
    rare = sum(needs.events == "rare" for needs in model.needs)
    by_row = rare == len(model.components) or model._searches
    own = [c for m in models for c in m.components if not is_declared(c)]
    seen = any(c.risks() or c.handlers() or type(c).review is not Component.review for c in own)
    sweeps, living = not (by_row or seen or "order" in sees), population.living
    hidden = sweeps and "batches" not in sees
    if hidden and 0 < living < _FIXED[1]:  # the width changes no result, so nearby sizes share one
        living = snug_capacity(living + 1) // 2
    living = max([living, *(needs.people for needs in model.needs)])
    # A batch holds about a step's births, or a fraction of a step's more frequent events.
    step = float(model.step) if living else 0.0  # with nobody, the model may be traced
    events = living * step / (800 * MONTH if by_row else 500)
    events = max(min(events, living / 16) if not by_row else events, 1.0)
    width = np.clip(2 ** round(np.log2(events)), *((32, 512) if by_row else (256, _WIDEST)))
    # Nor can a user's code show it, or the order in which newcomers get their ids.
    if unseen := hidden and not own and not model.grows:
        width = _unseen_width(int(width), living, lanes)
    implied: tuple[str, ...] = ("birth",) if population.ageless else ()
    all_alive = population.living == population.ids["people"].size - 1
    if all_alive and population.order is None and all(each._closed for each in models):
        implied += ("_id", "_slot", "_alive", "death")
        implied += ("_identity_low", "_identity_high") if population.numbered else ()
    return Storage(int(width), not by_row, sweeps, implied, _is_empty(models, population), unseen)


def _unseen_width(usual: int, living: int, lanes: int) -> int:
    """On an accelerator, a busy step's events in one batch, as far as all lanes' batches together
    are worth writing. On a CPU lanes share each launch, so theirs can be narrow, and fuller."""
    if not on_accelerator():
        return usual // _NARROWER if lanes else _STAGGERED if usual >= 1024 else usual
    events = min(living / 16, _ACCELERATOR_WIDTH / max(lanes / 2, 1))
    return int(2 ** round(np.log2(max(events, 256))))


def _is_empty(models: Sequence[Model], population: StartingTables) -> bool:
    kinds = (type(component) for model in models for component in model.components)
    waits = any(k.begin is not Component.begin or k.review is not Component.review for k in kinds)
    return population.ids["people"].size == 1 and not (models[0].risks or waits)


def snug_capacity(rows: float) -> int:
    """Choose the capacity of a table that will not grow.

    Similar sizes get the same capacity, so that they can share a compiled step.

    Args:
        rows: the number of rows that are needed.

    Returns:
        One of a few fixed sizes for a small table, and at most an eighth more than `rows` for a
        large one.
    """
    unit = 2 ** (int(np.log2(max(rows, 1))) - 3)
    return next((size for size in _FIXED if size >= rows), 0) or int(-(-rows // unit) * unit)


def _in_thousands(rows: float) -> int:
    return int(-(-rows // _TIGHT)) * _TIGHT


def _roomy(rows: float, least: int) -> int:
    """A size for what may grow, from these rows."""
    return next((size for size in _GROWING if size >= max(rows, least)), 0) or _rounded(rows)


def _seems_to_grow(model: Model) -> bool:
    """A guess, by whether any user's component has `add` in its methods. If it is wrong, the
    table grows."""
    kinds = (base for c in model.components if not is_declared(c) for base in type(c).__mro__)
    codes = (getattr(member, "__code__", None) for kind in kinds for member in vars(kind).values())
    adds = any("add" in names_in(code) for code in codes if code)
    return model.grows and (adds or any(needs.adds for needs in model.needs))


def _rounded(rows: float) -> int:
    """The next power of two, or 1.5 times one. Few sizes mean few compilations."""
    power = 2 ** int(np.ceil(np.log2(max(rows, 4))))
    return min(power * 3 // 4 if power * 3 // 4 >= rows else power, MAX_ROWS)


class Capacities:
    """The rows that each table has, row 0 included, and the most that it may have.

    Args:
        debug: uncompiled, every write copies its table, so they start small.
        tight: for lanes, whose memory and passes matter more than sharing a step with other sizes.
    """

    def __init__(
        self,
        models: Sequence[Model],
        population: StartingTables,
        days: float,
        start: Capacity,
        limit: Capacity,
        *,
        debug: bool = False,
        tight: bool = False,
    ) -> None:
        model, living = models[0], population.living
        used = {name: ids.size for name, ids in population.ids.items()}
        used |= {"people": living + 1, "archive": used["people"]}
        chosen, smallest = {}, _TIGHT if debug else _SMALLEST
        unused = _is_empty(models, population) and model._closed
        # A small table that was not expected to grow costs little to grow, and much to go through.
        grows = any(_seems_to_grow(m) if living < _FIXED[1] else m.grows for m in models)
        for name, size in used.items():
            wanted = size + living * (_HEADROOM.get(name, _HEADROOM["other"]) - (name in _HEADROOM))
            if unused or debug:
                chosen[name] = max(_rounded(wanted), _TIGHT)
            elif name in _HEADROOM and not grows:
                chosen[name] = snug_capacity(size)
            else:  # without founders there is no telling how many are to come
                chosen[name] = _roomy(wanted, 0 if name == "people" and living else _SMALLEST)
            if tight and living:
                # Those who ever live, and the rows of other tables, pile up with the years.
                piled = living * days / (20 * YEAR) * (name != "people")
                rows = size if name in _HEADROOM and not grows else wanted + piled
                chosen[name] = min(chosen[name], _in_thousands(rows))
        smallest = min(smallest, _rounded(living + _TIGHT)) if tight else smallest
        queued = any(not on._immediate for _, _, on in model._subscriptions)
        chosen |= {PLANS: 64, QUEUE: max(_rounded(living / 4), smallest) if queued else 1024}
        for extension in model._extensions:
            for name, rows in extension.starting_capacity(used, days).items():
                usual = _in_thousands(rows) if tight else max(snug_capacity(rows), _SMALLEST)
                chosen[name] = usual if name in _HEADROOM else rows
        self._first, self.tables = chosen, tuple(used)
        given = _by_table(start, used, chosen, "capacity")
        limits = _by_table(limit, used, chosen, "max_capacity")
        self.limit = dict.fromkeys(chosen, MAX_ROWS) | limits
        self.rows: dict[str, int] = {}
        for name, rows in (chosen | given).items():
            self._resize(name, used.get(name, 0), max(rows, used.get(name, 0)), "the start")

    @property
    def reached(self) -> dict[str, int]:
        """What to give as `capacity` for a run to start where this one ended."""
        rows = self.rows.items()
        return {n: size - 1 for n, size in rows if n in self.tables or size > self._first[n]}

    def enlarge(self, rows: Mapping[str, int]) -> None:
        """To at least those that another run of the same inputs has had."""
        self.rows = {name: max(size, rows.get(name, 0)) for name, size in self.rows.items()}

    def grow(self, sizes: Mapping[str, int], step: int, steady: Collection[str]) -> None:
        """Make room after an overflow. Tables that are filling up grow too, to compile once,
        unless they are `steady`."""
        for name, size in sizes.items():
            if size > self.rows[name] // 2 and (size > self.rows[name] or name not in steady):
                rows = _rounded(max(size, self.rows[name]) * (4 if size < 2**18 else 2))
                self._resize(name, size, rows, f"step {step}")

    def _resize(self, name: str, needed: int, rows: int, when: str) -> None:
        if needed > self.limit[name]:
            raise CapacityError(
                f"{when} needs {needed - 1:,} rows in the {name} table but its limit is "
                f"{self.limit[name] - 1:,}. Raise `max_capacity`, or start with fewer people."
            )
        self.rows[name] = min(rows, self.limit[name])


def _by_table(
    value: Capacity, tables: Collection[str], known: Collection[str], where: str
) -> dict[str, int]:
    if value is None:
        return {}
    by_table = value if isinstance(value, Mapping) else dict.fromkeys(tables, value)
    if unknown := by_table.keys() - set(known):
        name = min(unknown, key=str)
        remedy = did_you_mean(name, tables, f"Use {', '.join(tables)}")
        raise InputError(where, f"the model has no table '{name}'", remedy)
    return {name: whole(rows, where, 1, MAX_ROWS - 1) + 1 for name, rows in by_table.items()}

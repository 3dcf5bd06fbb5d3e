"""What a run holds. `Context` adds the ways in which components change it."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxsim.core._base.calendar import Calendar
from jaxsim.core._base.hashed_text import code_for, hashed, text_of
from jaxsim.core._base.pytree import Node, PyTree
from jaxsim.core._hook_checks.returned_values import must_use
from jaxsim.core._model.model import Model
from jaxsim.core._model.output import Amount
from jaxsim.core._model.work_lists import Agenda
from jaxsim.core._state.callbacks import QUEUE, Queue
from jaxsim.core._state.exchange import Exchange
from jaxsim.core._state.plans import PLANS, Plans
from jaxsim.core._tables.table import Table

ENDINGS = ("duration", "stop", "condition", "idle")  # why a run ended, by its code

# Where frequent events share a model with a search, only the rare ones keep narrow batches.
_MIXED_WIDTH = 256


def seed_words(seed: int, start: float) -> Any:
    # With the date, or a run continued on the same seed would give its survivors the same
    # draws again: the very ones by which they survived.
    return hashed(f"seed {seed} from {start + 0.0!r}")


def fault_text(fault: int) -> str:
    """Look up the message of the fault that stopped a run.

    Args:
        fault: the context's `fault`, as a Python integer other than 0.

    Returns:
        The message.
    """
    return text_of(fault >> 32)


@dataclass(frozen=True)
class Storage:
    """How a run keeps its people. None of it changes a result, but for `width` in a search.

    Attributes:
        width: places in a batch.
        by_column: see `Table`.
        sweeps: the order of different people's events is unseen, so `sweep` can apply them.
        implied: columns left unstored. With `_id` among them nobody enters or leaves, slots are
            ids, and there is no archive.
        empty: it starts with no people, and nothing waits for any.
        any_width: nothing in its results can show the `width`, which then suits the device.
    """

    width: int
    by_column: bool
    sweeps: bool
    implied: tuple[str, ...]
    empty: bool
    any_width: bool

    @property
    def closed(self) -> bool:
        return "_id" in self.implied


class State(Node):
    keeps_arguments = False
    static = ("_storage", "_width", "_room", "_tracing")
    # Only from `init` on a calendar date, whose caller goes on with a model that has none.
    _calendar: Calendar | None = None

    def __init__(
        self, model: Model, capacity: Mapping[str, int], storage: Storage, seed: int, start: float
    ) -> None:
        self.seed: Any = seed_words(seed, start)
        self.start: Any = np.float64(start)  # days
        self.step: Any = np.int32(0)
        layout = dict(model.layout)
        if storage.closed:
            layout["people"] += layout.pop("archive")[:1]
        self.tables: dict[str, Table] = {}
        for name, columns in layout.items():
            implied = storage.implied if name in ("people", "archive") else ()
            table = Table(columns, capacity[name], by_column=storage.by_column, implied=implied)
            self.tables[name] = table
        self.states = {c.name: c.state(capacity) for c in model.components}
        lists = 0 if storage.sweeps else len(model.risks)
        self.agenda = Agenda(lists, capacity["people"], closed=storage.closed)
        self.tallies: dict[str, Any] = {}
        for name, output in model.outputs.items():
            if output.tally:
                kind = np.float64 if isinstance(output, Amount) else np.int64
                self.tallies[name] = np.zeros([*map(len, output.coords.values())], kind)
        self.fault: Any = np.int64(0)  # a fault's number, then in the low 32 bits a person's id
        self._storage = storage
        self._width = max(storage.width, _MIXED_WIDTH * model._mixed)
        self._room = tuple((n, rows) for n, rows in capacity.items() if n not in dict(model.layout))
        self._needs: dict[str, Any] = {name: np.int32(0) for name, _ in self._room}
        self._plans = Plans(capacity[PLANS])
        queued = [on._kind for _, _, on in model._subscriptions if not on._immediate]
        self._queue = Queue(capacity[QUEUE], queued)
        self._clock: Any = np.float64(start)  # the date of the last plan for the run, in days
        self._unfiled: Any = np.int32(0)  # the dead who still hold a slot
        self._holding: Any = np.False_  # only events at this very moment may happen
        self._ending: Any = np.int32(0)
        terms = max((needs.exchanges for needs in model.needs), default=0)
        self._exchange: Any = Exchange(terms) if terms else None
        self.model: Any = None  # these two are present only inside a step
        self._tracing: Any = None

    @property
    def width(self) -> int:
        """The places in a batch."""
        return self._width

    @property
    def time(self) -> Array:
        """The date in days: the start of the current step, or the last plan for the run in it."""
        return jnp.maximum(self.start + self.step * self.model.step, self._clock)

    @property
    def _step_end(self) -> Array:
        return self.start + (self.step + 1) * self.model.step

    @property
    def people(self) -> Table:
        """The living, by slot."""
        return self.tables["people"]

    @property
    def archive(self) -> Table:
        """Everyone ever alive, by id, as they were on entering or, once gone, on leaving."""
        return self.tables["people" if self._storage.closed else "archive"]

    @property
    def sound(self) -> Array:
        """False once a table has overflowed or a fault has been raised."""
        fits = [table.size <= table.capacity for table in self.tables.values()]
        fits += [self._needs[name] <= rows for name, rows in self._room]
        return functools.reduce(jnp.logical_and, fits, self.fault == 0)

    @property
    def ended(self) -> Array:
        """Whether the run has been stopped. Further steps then change nothing."""
        return self._ending != 0

    @property
    def _waits(self) -> Any:
        """Whether it is a chunk that must leave the step here, for sums over all the chunks."""
        return np.False_ if self._exchange is None else self._exchange.waiting

    @must_use
    def with_table(self, name: str, table: Table) -> Self:
        """With one of its tables replaced."""
        return self.replace(tables={**self.tables, name: table})

    @must_use
    def with_state(self, name: str, state: PyTree) -> Self:
        """With a component's own state replaced by one of the same shapes and types."""
        return self.replace(states={**self.states, name: state})

    @must_use
    def with_entries(self, name: str, /, **entries: PyTree) -> Self:
        """`with_state`, for some entries of a state that is a dict."""
        return self.with_state(name, {**self.states[name], **entries})

    @must_use
    def using(self, name: str, rows: Array) -> Self:
        """Note the rows in use of a size from `starting_capacity`. Past it, the run grows it."""
        most = jnp.maximum(self._needs[name], rows.astype(jnp.int32))
        return self.replace(_needs={**self._needs, name: most})

    @must_use
    def fail(self, wrong: ArrayLike, message: str, ids: ArrayLike = 0) -> Self:
        """Stop the run with `message` if any entry is `wrong`; `ids` says whom it concerns."""
        code = code_for(message).astype(jnp.int64)
        whom = jnp.where(wrong, jnp.asarray(ids, jnp.int32), -1).max()
        fault = jnp.where(whom >= 0, whom.astype(jnp.int64) | code << 32, 0)
        return self.replace(fault=jnp.where(self.fault == 0, fault, self.fault))

    @must_use
    def fail_any(self, faults: Sequence[tuple[Array, str]], among: ArrayLike) -> Self:
        """As `fail` for each in turn, where `among` holds, in one pass and naming nobody."""
        if not faults:
            return self
        first = jnp.int32(len(faults))
        for place, (wrong, _) in reversed(list(enumerate(faults))):
            first = jnp.where(wrong & among, place, first)
        code, first = jnp.int64(0), first.min()
        for place, (_, message) in enumerate(faults):
            code = jnp.where(first == place, code_for(message), code)
        return self.replace(fault=jnp.where(self.fault == 0, code << 32, self.fault))

    def _ended_by(self, reason: str, when: ArrayLike) -> Self:
        now = jnp.any(jnp.asarray(when)) & ~self.ended
        return self.replace(_ending=jnp.where(now, ENDINGS.index(reason), self._ending))

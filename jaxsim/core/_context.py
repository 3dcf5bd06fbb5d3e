"""The state of a run, and the ways in which components change it."""

from __future__ import annotations

import functools
import zlib
from collections.abc import Iterable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxsim.core._agenda import CHANGED, NEWCOMER, Agenda
from jaxsim.core._arrays import count, running_sum
from jaxsim.core._events import Entered, Event, Left
from jaxsim.core._model import IDENTITY, Model
from jaxsim.core._node import Node
from jaxsim.core._random import Draws, hashed
from jaxsim.core._table import Rows, Table

# A compiled step can carry only a number. Tracing files each message here under that number.
FAULTS: dict[int, str] = {}


class Context(Node):
    """Everything that changes during a run. Each method returns a new context.

    People are addressed by slot, their row among the living, which is reused after they leave.
    An id is for life and is the person's row in the archive. In both, 0 is nobody.

    Attributes:
        step: the number of steps completed.
        tables: "people", "archive" and the components' tables.
        states: each component's own state, by its name.
    """

    static = ("width",)

    def __init__(
        self, model: Model, capacity: Mapping[str, int], width: int, seed: int, start: float
    ) -> None:
        self.width = width  # places in a batch
        # With the date, or a run continued on the same seed would give its survivors the same
        # draws again: the very ones by which they survived.
        self.seed: Any = hashed(f"seed {seed} from {start + 0.0!r}")
        self.start: Any = np.float64(start)  # days
        self.step: Any = np.int32(0)
        self.started: Any = np.False_  # whether the components' `init` has run
        self.tables = {name: Table(columns, capacity[name]) for name, columns in model.layout}
        self.states = {c.name: c.state(capacity) for c in model.components}
        self.agenda = Agenda(len(model.risks), capacity["people"])
        self.tallies: dict[str, Any] = {n: np.int64(0) for n, o in model.outputs.items() if o.tally}
        self.fault: Any = np.int64(0)  # a fault's number, then in the low 32 bits a person's id
        self.model: Any = None  # present only inside a step

    @property
    def time(self) -> Array:
        """The date at which the current step starts, in days."""
        return self.start + self.step * self.model.step

    @property
    def people(self) -> Table:
        """The living, by slot."""
        return self.tables["people"]

    @property
    def archive(self) -> Table:
        """Everyone ever alive, by id, as they were on entering or, once gone, on leaving."""
        return self.tables["archive"]

    @property
    def sound(self) -> Array:
        """False once a table has overflowed or a fault has been raised."""
        fits = (table.size <= table.capacity for table in self.tables.values())
        return functools.reduce(jnp.logical_and, fits, self.fault == 0)

    def with_table(self, name: str, table: Table) -> Context:
        return self.replace(tables={**self.tables, name: table})

    def with_state(self, name: str, state: Any) -> Context:
        return self.replace(states={**self.states, name: state})

    def living(self, ids: Array) -> Rows:
        """The rows of people known by id; nobody's row for those who have left."""
        return self.people[self.archive.read(ids, "_slot")]

    def draws(self, stream: str, people: Rows | Mapping[str, Any], counter: ArrayLike) -> Draws:
        """Random numbers for people, or for a draft of them. Use each counter value once."""
        return Draws(self.seed, stream, (people[IDENTITY[0]], people[IDENTITY[1]]), counter)

    def emit(self, event: Event) -> Context:
        """Run every handler of the event's type or of its bases, in the components' order."""
        ctx = self
        for component in self.model.components:
            for kind, handle in component.handlers().items():
                if isinstance(event, kind):
                    ctx = handle(ctx, event)
        return ctx

    def tally(self, name: str, happened: Array) -> Context:
        """Add the true entries of `happened` to an output."""
        return self.replace(tallies={**self.tallies, name: self.tallies[name] + count(happened)})

    def fail(self, wrong: Array, message: str, ids: ArrayLike = 0) -> Context:
        """Stop the run with `message` if any entry is `wrong`; `ids` says whom it concerns."""
        code = zlib.crc32(message.encode()) >> 1 | 1
        FAULTS[code] = message
        fault = jnp.where(wrong, jnp.asarray(ids, jnp.int64) | code << 32, 0).max()
        return self.replace(fault=jnp.where(self.fault == 0, fault, self.fault))

    def update(self, who: Array, time: ArrayLike, **values: ArrayLike) -> Context:
        """Change distinct living people's columns at `time`; risks that read them draw again."""
        people = self.people[who]
        return self.marked(people.only(people["_alive"]), time, self.risks_reading(values), values)

    def risks_reading(self, names: Iterable[str]) -> int:
        """The risks, as bits, that a change to these columns makes stale."""
        risks, changed = self.model.risks, set(names)
        if self.model.whole_steps:
            # As in SOCSIM, whoever an event touches enters the whole race again.
            return (1 << len(risks)) - 1
        return sum(1 << k for k, risk in enumerate(risks) if changed & set(risk.reads))

    def marked(
        self, people: Rows, time: ArrayLike, stale: ArrayLike, values: Mapping[str, ArrayLike]
    ) -> Context:
        """Write columns and stale bits, and list for review those not yet listed."""
        marks = {
            "_stale": people["_stale"] | stale | CHANGED,
            "_changed_at": jnp.maximum(people["_changed_at"], time),
        }
        changed = self.agenda.changed.push(jnp.where(people["_stale"] == 0, people.index, 0))
        ctx = self.with_table("people", self.people.set(people.index, {**values, **marks}))
        return ctx.replace(agenda=self.agenda.replace(changed=changed))

    def add(
        self, wanted: Array, time: Array, identity: tuple[Array, Array], **values: ArrayLike
    ) -> tuple[Context, Array]:
        """Add a person wherever `wanted`; also returns their slots.

        `identity` is two int32 words that key their random numbers and that nobody else has.
        They are born at `time` unless `birth` is given.
        """
        ctx, draft = self, {"birth": time, **values, **dict(zip(IDENTITY, identity, strict=True))}
        for component in self.model.components:
            ctx = component.enter(ctx, wanted, draft)
        people, archive, free = ctx.people, ctx.archive, ctx.agenda.free
        order = running_sum(wanted)
        added, spare = order[-1], free.lengths[0]
        slot = jnp.where(order <= spare, free.read(spare - order), people.size + order - spare - 1)
        who = jnp.where(wanted & (slot < people.capacity), slot, 0)
        stale = CHANGED | NEWCOMER | ((1 << len(self.model.risks)) - 1)
        draft.update(_id=archive.size + order - 1, _stale=stale, _changed_at=time)
        people = people.set(who, people.complete(draft))
        tables = {
            "people": people.replace(size=people.size + jnp.maximum(added - spare, 0)),
            "archive": archive.replace(size=archive.size + added),
        }
        agenda = ctx.agenda.replace(
            free=free.replace(lengths=jnp.maximum(free.lengths - added, 0)),
            changed=ctx.agenda.changed.push(who),
        )
        ctx = ctx.replace(tables={**ctx.tables, **tables}, agenda=agenda)
        return ctx.emit(Entered(who, time)), who

    def remove(self, who: Array, time: Array) -> Context:
        """End the lives of distinct people. Anyone already removed is left as they are."""
        who = jnp.where(self.people.read(who, "_alive"), who, 0)
        return self.update(who, time, _alive=False, death=time).emit(Left(who, time))

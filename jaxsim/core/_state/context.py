"""The ways in which components read and change a run."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxsim.core._base.argument_types import Values
from jaxsim.core._base.errors import InputError
from jaxsim.core._base.hashed_text import words_for
from jaxsim.core._hook_checks.authorship import is_called_by_user, users_line
from jaxsim.core._hook_checks.returned_values import context_from, must_use
from jaxsim.core._hook_checks.watch import Subjects, watching
from jaxsim.core._kernels.arrays import add_in, arange, count
from jaxsim.core._model.attribution import credited, followers_of
from jaxsim.core._model.events import Event, Notice
from jaxsim.core._model.model import IDENTITY
from jaxsim.core._random.draws import Draws
from jaxsim.core._random.threefry import mixed
from jaxsim.core._state import callbacks, plans
from jaxsim.core._state import people as _people
from jaxsim.core._state.read_outputs import cell_of, declared, output_value
from jaxsim.core._state.state import State
from jaxsim.core._tables.links import LinkedRows
from jaxsim.core._tables.table import Rows

Callback = Callable[["Context", callbacks.Call], "Context"]
_TICKS = 2**20  # in a day, for keying draws by time: coarse enough that rounding cannot matter


class Context(State):
    """Everything that changes during a run. Each method that changes it returns a new context.

    People are addressed by slot, their row among the living, which is reused after they leave.
    An id is for life and is the person's row in the archive. In both, 0 is nobody. Wherever a
    method takes `who`, it is a batch of slots or a mask over `people.all()`; of a slot that is
    given twice, one entry counts. Dates are in days.

    Attributes:
        step: the number of steps completed.
        start: the run's first date.
        tables: "people", "archive" and the components' tables.
        states: each component's own state, by its name.
    """

    def plugin(self, name: str) -> Any:
        """The model's plugin of this name, whose methods take the context."""
        return self.model.plugin(name)

    def living(self, ids: Array) -> Rows:
        """The rows of people known by id; nobody's row for those who have left."""
        slots = self.archive.read(ids, "_slot")
        if watch := watching():
            if is_called_by_user():
                watch.check_index(self.archive, ids)
            watch.note_read(ids, self.archive.column("_slot"), slots)
        return self.people[slots]

    def follow(self, rows: Rows, link: str) -> Rows:
        """The rows that a link points to, one for each of these: `ctx.follow(child, "mother")`.

        The living are as they are now, and the dead as they were at death. `alive` tells them
        apart, and `index` can be given as `who`. A link of 0 gives nobody's row of zeros.
        """
        target = rows.column(link).link
        if target is None:
            remedy = "Declare it with the table whose ids it holds, as in link='people'"
            raise InputError(f"column '{link}'", "it is not a link", remedy)
        if target != "people":
            return self.tables["people" if target == "slots" else target][rows[link]]
        ids = rows[link]
        return LinkedRows(self.living(ids), self.archive[ids])

    def value(self, name: str, **cell: Values) -> Array:
        """An output's current value, summed over the given labels and over any other axis.

        A tally gives its total since the start.
        """
        return output_value(self, name, cell)

    @must_use
    def tally(self, name: str, happened: Array, **cell: ArrayLike | str | Rows) -> Context:
        """Add the true entries of `happened` to an output, at a label or code on each axis.

        With `who=`, the slots or rows of the people concerned, it can be `Split` and weighted.
        """
        who: Any = None if "who" in declared(self.model, name, {}).coords else cell.pop("who", None)
        place, total = cell_of(self.model, name, cell), self.tallies[name]
        if watch := watching():
            watch.check_tally(jnp.asarray(happened), list(zip(place, total.shape, strict=True)))
        flat = 0
        for index, size in zip(place, total.shape, strict=True):
            flat = flat * size + index
        cells = jnp.broadcast_to(jnp.int32(flat), jnp.shape(happened)).ravel()
        if place:
            total = add_in(total.ravel(), cells, jnp.ravel(happened)).reshape(total.shape)
        else:
            total = total + count(happened)
        if who is None and followers_of(self, name):
            cause = "it cannot be split or weighted, as its `tally` does not say whom it counts"
            remedy = f"Write ctx.tally('{name}', happened, who=...), with their slots"
            raise InputError(f"output '{name}'", cause, remedy)
        ctx = self.replace(tallies={**self.tallies, name: total})
        return credited(ctx, name, who, happened, flat)

    def draws(self, stream: str, people: Rows | Mapping[str, Any], counter: ArrayLike) -> Draws:
        """Random numbers for people, or for a draft of them. Use each counter value once."""
        return Draws(self.seed, stream, (people[IDENTITY[0]], people[IDENTITY[1]]), counter)

    def random(self, stream: str, people: Rows, time: ArrayLike | None = None) -> Draws:
        """As `draws`, with new numbers at each moment (by default, now) and no counter to keep."""
        ticks = jnp.round((self.time if time is None else time) * _TICKS)
        low, high = mixed(list(self.seed), ticks)
        draws = Draws(jnp.stack([low, high]), stream, (people[IDENTITY[0]], people[IDENTITY[1]]), 0)
        if (watch := watching()) and isinstance(people, Rows):
            watch.note_stream(draws, stream, self.seed, time, people._is_all or people.index)
        return draws

    def random_cells(self, stream: str, shape: tuple[int, ...]) -> Draws:
        """As `random`, for the cells of an array, such as places, in place of people."""
        ticks = jnp.round(self.time * _TICKS).astype(jnp.int64)
        cells = arange(math.prod(shape)).reshape(shape)
        draws = Draws(self.seed, stream, (cells, ticks >> 32), ticks)
        if watch := watching():
            watch.note_stream(draws, stream, self.seed)
        return draws

    @must_use
    def reseed(self, seed: ArrayLike) -> Context:
        """Base every stream's future numbers on a whole number. Dates already drawn stand."""
        return self.replace(seed=jnp.stack(mixed(words_for("reseed"), seed)))

    @must_use
    def update(self, who: Array, time: ArrayLike, **values: ArrayLike | str) -> Context:
        """Set living people's columns, to values or labels. Risks that read them draw again."""

        def write(ctx: Context, who: Array, time: Any, values: Any) -> Context:
            return _people.write(_people.checked(ctx, who, values), who, time, values)

        return _people.for_distinct(self, who, write, time, values, written=values)

    @must_use
    def write(self, who: Array, time: ArrayLike, **values: ArrayLike | str) -> Context:
        """A quicker `update` that checks nothing, for a batch of slots in which nobody is twice."""
        return _people.write(self, who, time, values)

    @must_use
    def add(
        self, wanted: Array, time: Array, identity: tuple[Array, Array], **values: ArrayLike
    ) -> tuple[Context, Array]:
        """Add a person wherever `wanted`; also returns their slots.

        `identity` is two int32 words that key their random numbers and that nobody else has.
        They are born at `time` unless `birth` is given.
        """
        if watch := watching():
            watch.flow.needed_only(values, wanted)
            watch.check_values(self, values, wanted)
        return _people.add(self, wanted, time, identity, values)

    @must_use
    def remove(self, who: Array, time: ArrayLike, cause: str | None = None) -> Context:
        """End people's lives. Anyone already removed is left as they are.

        `cause` is one that a component lists in `causes`, for `CausesOfDeath` to record.
        """
        return _people.for_distinct(self, who, functools.partial(_people.remove, cause=cause), time)

    @must_use
    def each(self, who: Array, action: Callable[[Context, Array], Context]) -> Context:
        """Call `action(context, slots)` on batches that together hold these people."""

        def act(ctx: Context, who: Array) -> Context:
            return context_from(action, ctx, who, batch=Subjects(who, ctx.time))

        return _people.for_distinct(self, who, act)

    @must_use
    def emit(self, event: Event | Notice) -> Context:
        """Hand an event to those who subscribe to its type or a base, in the components' order."""
        return callbacks.emit(self, event)

    @must_use
    def queue(
        self, callback: Callback, time: ArrayLike, *, data: ArrayLike = 0, when: ArrayLike = True
    ) -> Context:
        """Call a component's method after all that waits already, and before time advances.

        Arrays give one call for each entry where `when` holds.
        """
        time, data, when = (a.ravel() for a in jnp.broadcast_arrays(time, data, when))
        code, wanted = callbacks.target_code(self, callback), when.astype(jnp.int32)
        return callbacks.push(self, code, wanted, (time, data, -1), calls=True)

    @must_use
    def plan(
        self,
        what: Callback | str,
        at: ArrayLike,
        *,
        who: Array | None = None,
        every: ArrayLike = 0.0,
        data: ArrayLike = 0,
        key: ArrayLike | None = None,
        priority: ArrayLike | None = None,
        when: ArrayLike = True,
    ) -> Context:
        """Plan for the date `at`, wherever `when` holds. Ties go by priority, then creation.

        Args:
            what: a component's method `(context, call)`, for the run; or, with `who`, the name
                of a `Plan`, which replaces any of that name that those people hold.
            every: days between repeats; 0 for none.
            data: a number to hand back. A person's is a whole number.
            key: for the run, a number from 0 that names the plan among the method's. Planning
                with the same key changes it. Arrays make one plan for each entry.
            priority: for the run, by default 100. The lowest comes first.
        """
        _check_whose(what, who, key, priority)
        if (watch := watching()) and who is None:
            watch.flow.needed_only([at, every, data], when)
        elif watch and jnp.result_type(data).kind == "f":
            cause = "a person's plan has a fraction as its `data`. Keep that in a column instead"
            watch.fail((jnp.asarray(who) != 0) & when & (data != jnp.floor(data)), cause)
        if isinstance(what, str):

            def add(ctx: Context, who: Array, when: Array, *details: Any) -> Context:
                return plans.add_for_people(ctx, what, ctx.part_of(who, when), *details)

            return _people.for_distinct(self, who, add, when, at, every, data)
        key, priority = -1 if key is None else key, 100 if priority is None else priority
        return plans.add_for_run(self, what, at, priority, key, data, every, when)

    def planned(
        self, what: Callback | str, *, who: Array | None = None, key: ArrayLike | None = None
    ) -> plans.Planned:
        """The `time`, `priority`, `every` and `data` of a method's next plan, or of the plans
        of a batch of slots. The time is infinity where there is none."""
        _check_whose(what, who, key, None)
        if isinstance(what, str):
            return plans.find_for_people(self, what, _people.slots_of(self, who))
        return plans.find_for_run(self, what, key)

    @must_use
    def cancel(
        self,
        what: Callback | str,
        *,
        who: Array | None = None,
        key: ArrayLike | None = None,
        when: ArrayLike = True,
    ) -> Context:
        """Drop people's plans, or a method's: the one with `key`, or all of them."""
        _check_whose(what, who, key, None)
        if isinstance(what, str):
            return self.plan(what, jnp.inf, who=who, when=when)
        return plans.cancel_for_run(self, what, key, when)

    @must_use
    def stop(self, when: ArrayLike = True) -> Context:
        """End the run if `when` holds anywhere: at once from a plan for the run or a `step`, and
        at the next such moment from a person's event."""
        if watch := watching():
            watch.flow.summed(when, users_line())
        return self._ended_by("stop", when)

    def _risks_reading(self, names: Iterable[str]) -> int:
        """The risks, as bits, that a change to these columns makes stale."""
        risks, changed = self.model.risks, set(names)
        if self.model.whole_steps:
            # As in SOCSIM, whoever an event touches enters the whole race again.
            return (1 << len(risks)) - 1
        bits = sum(1 << k for k, risk in enumerate(risks) if changed & set(risk.reads))
        if (tracing := self._tracing) is not None:
            tracing.written.append((changed, bits | (tracing.spent if tracing.firing else 0)))
        return bits

    def _marked(
        self, people: Rows, time: ArrayLike, stale: ArrayLike, values: Mapping[str, ArrayLike]
    ) -> Context:
        """Write columns and stale bits, and list for review those not yet listed."""
        return _people.marked(self, people, time, stale, values)

    @must_use
    def redraw(self, watched: str, time: Array, when: Array) -> Context:
        """Make everyone draw again for the risks that watch a value, `when` it has changed."""
        bits = sum(1 << k for k, risk in enumerate(self.model.risks) if watched in risk.watches)
        if not bits:
            return self
        everyone = self.people.all().alive & when
        return self.each(everyone, lambda ctx, who: ctx._marked(ctx.people[who], time, bits, {}))

    def part_of(self, who: Array, kept: ArrayLike) -> Array:
        """A batch with nobody outside `kept`. Unlike `jnp.where`, it lets the engine remember that
        they are distinct, and so change them more quickly."""
        return self._tracing.part_of(who, kept)


def _check_whose(what: Any, who: Any, key: Any, priority: Any) -> None:
    if isinstance(what, str) != (who is not None):
        remedy = "Give a method for the run, or the name of a Plan together with `who`"
        raise InputError(f"plan {what!r}", "it is unclear whose plan this is", remedy)
    if who is not None and (key is not None or priority is not None):
        remedy = "Leave them out, and give the priority in Plan(...)"
        raise InputError(f"plan {what!r}", "a person's plan takes no key or priority", remedy)

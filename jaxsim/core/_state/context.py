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
    """The whole state of a run, through which components read and change it.

    A component's methods receive it as `ctx`, and it is returned by `init` and `step`. It never
    changes in place. Each method that makes a change returns another context, so write
    `ctx = ctx.update(...)` and return `ctx` at the end. Dates are in days.

    People are addressed by slot, which is their row in the table of the living and is used again
    after they leave. Their id is for life, and is their row in the archive. In both, 0 stands for
    nobody. An argument named `who` is either a batch of slots, with 0 at unused places, or a
    boolean mask over `ctx.people.all()`. If a slot is given twice, only one of its entries counts.

    Attributes:
        time: the date on which the step started, or that of the latest plan for the run within it.
            A person's event has its own date, in `event.time`.
        step: the number of steps completed.
        start: the run's first date.
        people: the table of the living. `ctx.people[slots]` and `ctx.people.all()` give `Rows`.
        archive: the table of everyone who has ever been in the run, by id.
        tables: "people", "archive" and the components' own tables, by name.
        states: each component's own state, by the component's name.

    A `step` that removes everyone aged 100 or over, and counts them:

    >>> from jaxsim import core
    >>> class AgeLimit(core.Component):
    ...     def outputs(self):
    ...         return {"removed": core.Output("people who reached 100", tally=True)}
    ...
    ...     def step(self, ctx):
    ...         people = ctx.people.all()
    ...         too_old = people.alive & (people.age >= 100)
    ...         ctx = ctx.tally("removed", too_old, who=too_old)
    ...         return ctx.remove(too_old, ctx.time)
    """

    def plugin(self, name: str) -> Any:
        """Find one of the model's components, in order to call its methods.

        Args:
            name: the component's name.

        Returns:
            The component. A plugin's methods take the context as their first argument.
        """
        return self.model.plugin(name)

    def living(self, ids: Array) -> Rows:
        """Look up people in the table of the living by id, instead of by slot.

        Args:
            ids: [batch] the people's ids.

        Returns:
            Their rows. Anyone who has left gets nobody's row, which is all zeros.
        """
        slots = self.archive.read(ids, "_slot")
        if watch := watching():
            if is_called_by_user():
                watch.check_index(self.archive, ids)
            watch.note_read(ids, self.archive.column("_slot"), slots)
        return self.people[slots]

    def follow(self, rows: Rows, link: str) -> Rows:
        """Look up the rows that a link column points to, as in `ctx.follow(child, "mother")`.

        Args:
            rows: the rows that hold the link.
            link: the name of a column that was declared with `link=`.

        Returns:
            One row for each of `rows`. The living are as they are now, and the dead as they were at
            death. `alive` tells them apart, and `index` can be given as `who`. A link of 0 gives
            nobody's row, which is all zeros.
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
        """Read the current value of an output, as in `ctx.value("prevalence", state="I")`.

        Args:
            name: the name of any of the model's outputs, including "population".
            cell: for any of its axes, the label or labels to include. By default, all are included.

        Returns:
            A scalar: the sum over those labels. For a tally it is the total since the run's start.
        """
        return output_value(self, name, cell)

    @must_use
    def tally(self, name: str, happened: Array, **cell: ArrayLike | str | Rows) -> Context:
        """Count events in an output that was declared with `tally=True`.

        Args:
            name: the name of the output.
            happened: a boolean array. Each True entry counts as one event.
            cell: for every axis of the output, a label, a position counted from 0, or an array with
                a position for each entry of `happened`. Also give `who=`, the slots or rows of the
                people concerned, if the output is to work with `Split` or `Weights`.

        Returns:
            The context with the events counted.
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
        """Get random numbers that are indexed by a counter of your own. `random` is simpler.

        Args:
            stream: a name for this use of random numbers.
            people: the people's rows, or the `draft` that `Component.enter` is given.
            counter: a whole number, or one for each person. The same value gives the same numbers,
                so use each value once.

        Returns:
            The people's random numbers.
        """
        return Draws(self.seed, stream, (people[IDENTITY[0]], people[IDENTITY[1]]), counter)

    def random(self, stream: str, people: Rows, time: ArrayLike | None = None) -> Draws:
        """Get random numbers for people at a moment in time.

        They depend only on the seed, the stream, the person and the moment. Asking twice gives the
        same numbers, so for a second draw use another `index` or another stream.

        Args:
            stream: a name for this use of random numbers.
            people: the people's rows.
            time: the date in days, or one for each person. By default, `ctx.time`.

        Returns:
            The people's random numbers.
        """
        ticks = jnp.round((self.time if time is None else time) * _TICKS)
        low, high = mixed(list(self.seed), ticks)
        draws = Draws(jnp.stack([low, high]), stream, (people[IDENTITY[0]], people[IDENTITY[1]]), 0)
        if (watch := watching()) and isinstance(people, Rows):
            watch.note_stream(draws, stream, self.seed, time, people._is_all or people.index)
        return draws

    def random_cells(self, stream: str, shape: tuple[int, ...]) -> Draws:
        """Get random numbers at `ctx.time` for the cells of an array, such as places.

        Args:
            stream: a name for this use of random numbers.
            shape: the shape of the array.

        Returns:
            Random numbers whose methods give arrays of that shape.
        """
        ticks = jnp.round(self.time * _TICKS).astype(jnp.int64)
        cells = arange(math.prod(shape)).reshape(shape)
        draws = Draws(self.seed, stream, (cells, ticks >> 32), ticks)
        if watch := watching():
            watch.note_stream(draws, stream, self.seed)
        return draws

    @must_use
    def reseed(self, seed: ArrayLike) -> Context:
        """Change the seed of all random numbers from here on. Dates that are already drawn stand.

        Args:
            seed: a whole number.

        Returns:
            The context with that seed.
        """
        return self.replace(seed=jnp.stack(mixed(words_for("reseed"), seed)))

    @must_use
    def update(self, who: Array, time: ArrayLike, **values: ArrayLike | str) -> Context:
        """Set columns of living people, as in `ctx.update(due.who, due.time, state="R")`.

        Those people draw again for every risk that reads one of the columns, and a `Changed` event
        is emitted for each value that differs. Writes to slot 0 and to the dead are ignored.

        Args:
            who: a batch of slots, or a mask over `ctx.people.all()`.
            time: the date of the change in days, or one for each place of `who`.
            values: by column name, a value or label for all, or an array with a value for each
                place of `who`.

        Returns:
            The context with the columns set.
        """

        def write(ctx: Context, who: Array, time: Any, values: Any) -> Context:
            return _people.write(_people.checked(ctx, who, values), who, time, values)

        return _people.for_distinct(self, who, write, time, values, written=values)

    @must_use
    def write(self, who: Array, time: ArrayLike, **values: ArrayLike | str) -> Context:
        """Set columns as `update` does, but more quickly, because nothing is checked.

        Args:
            who: a batch of slots in which nobody appears twice. It cannot be a mask.
            time, values: as for `update`.

        Returns:
            The context with the columns set.
        """
        return _people.write(self, who, time, values)

    @must_use
    def add(
        self, wanted: Array, time: Array, identity: tuple[Array, Array], **values: ArrayLike
    ) -> tuple[Context, Array]:
        """Add people to the population.

        Each component's `enter` can set their columns, and an `Entered` event is then emitted.

        Args:
            wanted: [batch] True at each place where a person is to be added.
            time: [batch] the date of entry, in days. It is also their date of birth, unless `birth`
                is among the `values`.
            identity: two [batch] int32 arrays that together key each person's random numbers, and
                that nobody else has. See `child_identity` and `entrant_identity` in
                `jaxsim.kit.rates`.
            values: by column name, a value for all or a [batch] array. Other columns take their
                defaults.

        Returns:
            The context with the people added, and their [batch] slots, with 0 where nobody was.
        """
        if watch := watching():
            watch.flow.needed_only(values, wanted)
            watch.check_values(self, values, wanted)
        return _people.add(self, wanted, time, identity, values)

    @must_use
    def remove(self, who: Array, time: ArrayLike, cause: str | None = None) -> Context:
        """Remove people from the population, as at death. Anyone already removed is left alone.

        A `Leaving` event is emitted just before, and a `Left` event just after.

        Args:
            who: a batch of slots, or a mask over `ctx.people.all()`.
            time: the date in days, or one for each place of `who`.
            cause: a cause that some component lists in its `causes`, for `CausesOfDeath` to record.
                By default it is "unstated".

        Returns:
            The context without those people among the living.
        """
        return _people.for_distinct(self, who, functools.partial(_people.remove, cause=cause), time)

    @must_use
    def each(self, who: Array, action: Callable[[Context, Array], Context]) -> Context:
        """Apply a function to some people, one batch at a time.

        The cost of the function then follows the number of people chosen, not the table's size.

        Args:
            who: a batch of slots, or a mask over `ctx.people.all()`.
            action: a function `(ctx, slots) -> ctx`. Unused places of `slots` hold 0.

        Returns:
            The context after the last batch.
        """

        def act(ctx: Context, who: Array) -> Context:
            return context_from(action, ctx, who, batch=Subjects(who, ctx.time))

        return _people.for_distinct(self, who, act)

    @must_use
    def emit(self, event: Event | Notice) -> Context:
        """Send an event to the components that subscribe to its type, or to a base class of it.

        They receive it in the order of the components. Immediate handlers run at once, and the
        others wait in the callback queue.

        Args:
            event: a batch of events.

        Returns:
            The context after the immediate handlers have run.
        """
        return callbacks.emit(self, event)

    @must_use
    def queue(
        self, callback: Callback, time: ArrayLike, *, data: ArrayLike = 0, when: ArrayLike = True
    ) -> Context:
        """Have a method called after everything already in the callback queue, before time
        advances.

        If any argument is an array, there is one call for each entry at which `when` is True.

        Args:
            callback: a method `(ctx, call) -> ctx` of one of the model's components.
            time: the date in days that the method receives as `call.time`. It does not delay the
                call.
            data: a number that it receives as `call.data`. The default is 0.
            when: whether to make the call. The default is True.

        Returns:
            The context with the calls queued.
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
        """Schedule something for a later date, either for the run as a whole or for some people.

        A plan for the run is `ctx.plan(self.method, date)`, and a plan for people is
        `ctx.plan("name", dates, who=slots)`. Of plans for the same date, the one with the lowest
        priority comes first, and then the one that was made first.

        Args:
            what: for the run, a component's method `(ctx, call) -> ctx`. For people, the name of a
                `Plan`, which replaces any plan of that name that they hold.
            at: the date in days, which cannot be in the past. An array gives a date for each place
                of `who` or, for the run, makes one plan for each entry.
            who: a batch of slots, or a mask over `ctx.people.all()`. By default the plan is for the
                run.
            every: the days between repeats. The default, 0, means that it happens once.
            data: a number that is handed back, as `call.data` or `due.outcome`. For people it must
                be a whole number. The default is 0.
            key: for the run only, a whole number from 0 that names this plan among the method's.
                Planning again with the same key replaces it. By default, each call adds a plan.
            priority: for the run only. The default is 100. For people, give it to the `Plan`.
            when: the plan is made only where this is True, which is the default.

        Returns:
            The context with the plans made.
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
        """Look up a method's next plan, or the plans that some people hold.

        Args:
            what, who: as for `plan`.
            key: for the run, the key of the plan. By default, the method's earliest plan.

        Returns:
            A named tuple of `time`, `priority`, `every` and `data`. For people, all but `priority`
            have a value for each place of `who`. `time` is in days, and is infinity where there is
            no plan.
        """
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
        """Cancel plans for the run, or plans that some people hold.

        Args:
            what, who: as for `plan`.
            key: for the run, the key of the plan to cancel. By default, all of the method's plans.
            when: plans are cancelled only where this is True, which is the default.

        Returns:
            The context without those plans.
        """
        _check_whose(what, who, key, None)
        if isinstance(what, str):
            return self.plan(what, jnp.inf, who=who, when=when)
        return plans.cancel_for_run(self, what, key, when)

    @must_use
    def stop(self, when: ArrayLike = True) -> Context:
        """End the run early.

        Called from a `step` or a plan for the run, it ends the run at once. Called from a person's
        event, it ends the run at the next step or plan for the run.

        Args:
            when: the run ends if any entry of this is True. The default is True.

        Returns:
            The context, marked as `ended` if the condition holds.
        """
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
        """Have everyone draw again for the risks that watch a value, after that value has changed.

        Args:
            watched: the name that those risks list in `watches`.
            time: the date of the change, in days.
            when: a boolean scalar, True if the value did change.

        Returns:
            The context with the living marked to draw again.
        """
        bits = sum(1 << k for k, risk in enumerate(self.model.risks) if watched in risk.watches)
        if not bits:
            return self
        everyone = self.people.all().alive & when
        return self.each(everyone, lambda ctx, who: ctx._marked(ctx.people[who], time, bits, {}))

    def part_of(self, who: Array, kept: ArrayLike) -> Array:
        """Narrow a batch to some of its people.

        The values are those of `jnp.where(kept, who, 0)`. But the engine also remembers if nobody
        is in the batch twice, and can then update those people more quickly.

        Args:
            who: a batch of slots, or a mask.
            kept: True at each place to keep.

        Returns:
            The batch, with 0 (or False, for a mask) at the other places.
        """
        return self._tracing.part_of(who, kept)


def _check_whose(what: Any, who: Any, key: Any, priority: Any) -> None:
    if isinstance(what, str) != (who is not None):
        remedy = "Give a method for the run, or the name of a Plan together with `who`"
        raise InputError(f"plan {what!r}", "it is unclear whose plan this is", remedy)
    if who is not None and (key is not None or priority is not None):
        remedy = "Leave them out, and give the priority in Plan(...)"
        raise InputError(f"plan {what!r}", "a person's plan takes no key or priority", remedy)

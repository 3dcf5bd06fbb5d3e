"""Calls a user's hook, and checks what it does with the engine meanwhile."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core._base.column import Column
from jaxsim.core._base.errors import InputError, caution
from jaxsim.core._hook_checks.array_facts import DATE, MASK, STATE, Dataflow, RowSet
from jaxsim.core._hook_checks.authorship import place_of, users_function, users_line
from jaxsim.core._hook_checks.comparisons import compared_by
from jaxsim.core._hook_checks.messages import restated
from jaxsim.core._hook_checks.python_state import PythonState

if TYPE_CHECKING:
    from jaxsim.core._state.context import Context
    from jaxsim.core._tables.table import Rows, Table

SLOTS = Column("slots", link="slots")
_CURRENT: ContextVar[Watch | None] = ContextVar("watch", default=None)
_IDS_FOR_SLOTS = (
    "ids, such as a link holds, are used as slots. Follow the link with ctx.follow(rows, 'name'), "
    "whose `index` holds the slots"
)
_SLOTS_FOR_IDS = "slots are used as ids. Give ctx.people[slots].id"


class Subjects(NamedTuple):
    """The batch of people for whom a user's function is called, for `watched` to check against.

    Args:
        who: [batch] their slots, or whether each place is in use.
        time: [batch] the date of what is happening to each, in days. Their ages are taken then.
    """

    who: Array
    time: Any


def watching() -> Watch | None:
    """Find the checker of the user's function that is being traced, if there is one.

    Returns:
        The checker, or None outside a user's function.
    """
    return _CURRENT.get()


def watched(
    hook: Callable[..., Any],
    args: Sequence[Any],
    ctx: Context | None,
    batch: Subjects | None = None,
    *,
    once: bool = False,
    known: Sequence[tuple[Array, Column]] = (),
    then: Callable[[Watch, Any], None] | None = None,
) -> tuple[Any, list[tuple[Array, str]]]:
    """Call a function and, if it is a user's, check it for common mistakes.

    The functions of jaxsim and of registered packages are simply called. `value_from` and
    `context_from` call this, and also record the faults in the context.

    Args:
        hook: the function.
        args: its arguments.
        ctx: the state of the run, or None if there is none.
        batch: the people for whom it is called. By default, no particular people.
        once: whether it is called only once in a run. The default is False.
        known: arrays that it can reach, each with the column whose values it holds. By default,
            none.
        then: an optional function `(checker, result)` that makes further checks.

    Returns:
        The function's result, and a list of possible faults. Each is a boolean array and a message,
        and must stop the run if any entry is True.
    """
    if outer := watching():
        outer.flow.catch_up()
    function = users_function(hook)
    watch = function and Watch(place_of(function.__code__), ctx, batch, args, once=once)
    token = _CURRENT.set(watch)
    try:
        if watch is None:
            return hook(*args), []
        for values, column in known:
            watch.flow.note(values, column=column)
        state = PythonState(hook, watch.place, once=once)
        with compared_by(_code_for):
            result = hook(*args)
        state.check()
        watch.flow.catch_up()
        if then is not None:
            then(watch, result)
        watch.flow.used(jax.tree.leaves(result))
        return result, watch.flow.faults
    except Exception as error:
        if watch and (clearer := restated(error)):
            raise clearer from error
        raise
    finally:
        _CURRENT.reset(token)
        if outer and outer.flow.operations.is_current:
            outer.flow.operations.skip()


def _code_for(array: Array, other: Any) -> Any:
    watch = watching()
    column = watch.flow.of(array).column if watch else None
    if isinstance(other, str) and column is not None and column.labels:
        return column.code_of(other)
    cause = f"an array of numbers is compared with {other!r}, which it can never equal"
    remedy = "Use people.has('name', label) for a label, and a number of days for a time"
    raise InputError(users_line(), cause, remedy)


def _target(column: Column | None) -> str | None:
    """The table whose rows a column's values stand for, or "slots"."""
    if column is None:
        return None
    return {"_id": "people", "_slot": "slots"}.get(column.name, column.link)


class Watch:
    """One call of a user's hook. The engine's methods tell it what they hand out and are given.

    Attributes:
        place: of the hook's first line.
        columns_read: by name, the line that first read each.
        changed_at: the line that last made a new context.
        may_lapse: it has drawn from rates whose periods end.
    """

    def __init__(
        self,
        place: str,
        ctx: Context | None,
        batch: Subjects | None,
        args: Sequence[Any],
        *,
        once: bool,
    ) -> None:
        self.place, self.flow, self._ctx, self._batch = place, Dataflow(once=once), ctx, batch
        self.columns_read: dict[str, str] = {}
        self.changed_at: str | None = None
        self.may_lapse = False
        self._streams: dict[int, tuple[Any, Any]] = {}  # by the id of each `Draws`
        self._drawn: set[Any] = set()
        self._batch_rows: RowSet | None = None
        if ctx is not None:
            self.flow.start_from(jax.tree.leaves(ctx.model), frozenset())
            self.flow.start_from([ctx.start, ctx.step, ctx._clock], frozenset([DATE]))
        if batch is not None:
            rows = self._batch_rows = RowSet(np.shape(batch.who), lambda: batch.who > 0, False)
            self.flow.row_sets.append(rows)
            self.flow.note(batch.who, rows=rows, column=None if batch.who.dtype == bool else SLOTS)
            self.flow.note(batch.time, inputs=frozenset([DATE, STATE]))
        if ctx is not None:
            for given in args:
                self._note_argument(ctx, given)

    def _note_argument(self, ctx: Any, given: Any) -> None:
        if isinstance(given, dict):  # a draft of new people
            for name in (name for name in given if name in ctx.people):
                self.flow.note(given[name], column=ctx.people.column(name), rows=self._batch_rows)
        elif hasattr(given, "_blocks"):  # rows, one for each place in the batch
            self.flow.note(given.index, rows=self._batch_rows, column=SLOTS)
        elif dataclasses.is_dataclass(given) and hasattr(given, "field_column"):  # an event
            for field, values in vars(given).items():
                if field not in ("who", "happened", "time") and isinstance(values, Array):
                    column = given.field_column(ctx.model, getattr(given, "name", None), field)
                    self.flow.note(values, column=column, rows=self._batch_rows)

    def fail(self, wrong: Any, cause: str) -> None:
        """Stop the run at the user's present line if any entry is `wrong`."""
        self.flow.fail(wrong, f"{users_line()}: {cause}")

    def note_all(self, rows: Rows, in_use: Callable[[], Array], *, are_people: bool) -> None:
        """Of `Table.all`."""
        if self.flow.operations.is_current:
            self.flow.row_sets.append(every := RowSet(rows.index.shape, in_use, True))
            self.flow.note(rows.index, rows=every, column=SLOTS if are_people else None)

    def note_read(self, index: Array, column: Column, values: Array, *, spare: Any = None) -> None:
        """Of a column's values at some rows, and what they are in a table's spare rows."""
        self.columns_read.setdefault(column.name, users_line())
        if values is not index:
            rows, inputs = self.flow.of(index).rows, [STATE, *[DATE] * column.is_time]
            known = {"column": column, "inputs": frozenset(inputs), "in_spare_rows": spare}
            self.flow.note(values, rows=rows, **known)

    def moment(self, rows: Rows) -> Any:
        """The date at which to take these people's ages."""
        if self._batch is not None:
            lined_up = self.flow.of(rows.index).rows is self._batch_rows
            alike = rows.index.shape == self._batch.who.shape and not rows._is_all
            if lined_up or (alike and not self.flow.operations.are_recorded):
                return self._batch.time
        return None if self._ctx is None else self._ctx.time

    def check_index(self, table: Table, index: Array) -> None:
        """Of rows that the user reads."""
        target, by_slot, by_id = _target(self.flow.of(index).column), "_alive", "_slot"
        if by_slot in table and by_id not in table and target == "people":
            self.fail(table.read(index, "_id") != index, _IDS_FOR_SLOTS)
        elif by_id in table and by_slot not in table and target == "slots" and self._ctx:
            self.fail(self._ctx.people.read(index, "_id") != index, _SLOTS_FOR_IDS)

    def chosen(self, ctx: Context, who: Array, values: Any, written: Mapping[str, Any]) -> Array:
        """`who` as it was meant, once it and the values that go with it have been checked."""
        facts, everyone = self.flow.of(who), who.shape == (ctx.people.capacity,)
        target, of_batch = _target(facts.column), facts.rows and not facts.rows.is_table
        if of_batch and (who.dtype == bool or facts.column is MASK):
            cause = "it is a mask of a batch, not of everyone"
            raise InputError("who", cause, "Write jnp.where(condition, who, 0)")
        if target not in (None, "slots", "people"):
            cause = f"it holds ids in the table '{target}', not people's slots"
            raise InputError("who", cause, "Give a mask of everyone, or slots")
        given = who
        if everyone and facts.column is MASK:
            who = who != 0
        elif target == "people" and not ctx._storage.closed:
            self.fail(ctx.people.read(who, "_id") != who, _IDS_FOR_SLOTS)
        elif everyone and who.dtype != bool and not (target or of_batch):
            cause = (
                "`who` holds only 0 and 1, which would be read as slots. For a mask write "
                "`values == 1`; for slots, declare their column with link='slots'"
            )
            self.fail((who.max() == 1) & (jnp.count_nonzero(who) > who[1]), cause)
        needed = (who != 0) & (ctx.people.all().alive if who.dtype == bool and everyone else True)
        self.flow.needed_only(values, needed)
        self.check_values(ctx, written, needed)
        self.flow.needed_only(given, None)
        return who

    def check_values(self, ctx: Context, values: Mapping[str, Any], needed: Any) -> None:
        """Of people's columns that the user sets where `needed`."""
        for name, value in values.items():
            column = dataclasses.replace(ctx.people.column(name), least=-np.inf)
            if isinstance(value, str) or column.dtype is float or column.checked:
                continue
            place = users_line(self.place)
            source, kind = _target(self.flow.of(value).column), jnp.result_type(value)
            if {source, column.link} == {"slots", "people"} and not ctx._storage.closed:
                cause = _SLOTS_FOR_IDS if source == "slots" else _IDS_FOR_SLOTS
                differ = ctx.people.read(value, "_id") != value
                self.flow.fail(needed & differ, f"{place}: {cause}")
            is_whole = kind == np.int32 or (column.dtype is bool and kind.kind == "i")
            if not (kind == np.bool_ or (is_whole and not column.labels)):
                cause = f"'{name}' is set to a value that it cannot hold. Give {column.allowed()}"
                remedy = "" if column.labels else ", or declare the column as float"
                self.flow.fail(needed & column.misfits(value), f"{place}: {cause}{remedy}")

    def check_tally(self, happened: Any, codes: Sequence[tuple[Any, int]]) -> None:
        """Of what is added to an output, at a code on each of its axes of some size."""
        if _target(self.flow.of(happened).column):
            raise InputError("tally", "it would add up slots or ids", "Give a mask, as in who > 0")
        self.flow.summed(happened, users_line())
        if jnp.issubdtype(jnp.result_type(happened), jnp.floating):
            cause = "a tally counts whole numbers. Keep an amount in `state`, and `report` it"
            self.fail(happened != jnp.floor(happened), cause)
        for code, size in (pair for pair in codes if not isinstance(pair[0], int)):
            outside = (jnp.less(code, 0) | jnp.greater_equal(code, size)) & (happened != 0)
            self.fail(outside, f"a code is outside a tally's axis. Give one from 0 to {size - 1}")
        self.flow.needed_only([code for code, _ in codes], happened != 0)

    def note_stream(self, draws: Any, *what: Any) -> None:
        """Say what makes two `Draws` give the same numbers."""
        key = tuple(part if type(part) is str else id(part) for part in what)
        self._streams[id(draws)] = (draws, what), key

    def check_draw(self, draws: Any, index: Any) -> None:
        """Of the user's call for each person's `index`-th number."""
        is_plain = isinstance(index, int | float)
        if jnp.asarray(index).dtype.kind == "f" and not (is_plain and index in (0, 1)):
            cause = "the argument says which of a person's numbers to give, and is no mean or bound"
            remedy = "Scale the number instead, as in mean * draws.exponential()"
            raise InputError(users_line(), cause, remedy)
        if not is_plain:
            return
        key = self._streams.setdefault(id(draws), (draws, id(draws)))[1], index
        if key in self._drawn:
            remedy = "For new ones give another index, as in uniform(1); or keep them in a variable"
            caution(users_line(), "these are the same random numbers as were drawn above", remedy)
        self._drawn.add(key)

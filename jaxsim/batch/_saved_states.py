"""A run that is under way, as a checkpoint or a run-in holds it.

Everything goes by name, and only the rows in use are kept. So a state says nothing of how an
engine arranges its arrays, and any version that has the same names can go on from it. A version
that gives one of them another meaning must take the next `STATE_FORMAT`, and convert this one.
"""

from __future__ import annotations

from typing import Any

import jax
import numpy as np

from jaxsim.core._base.version import VERSION
from jaxsim.core._compiler.sources import source_digest
from jaxsim.core._model.work_lists import Lists
from jaxsim.core._run.loop import RunPoint, joined
from jaxsim.core._run.setup import Setup
from jaxsim.core._state.context import Context
from jaxsim.core._tables.table import Table

STATE_FORMAT = 2  # format 1 had every array whole and unnamed, which only its own engine can read
State = dict[str, Any]
_ROWS = 1024  # of every table, in the shapes by which two states' contents are compared


def engine() -> str:
    """The digest of this version's source."""
    return source_digest()


def version_of(number: str, digest: str) -> str:
    """With the source's digest, as the commits between two releases share a number."""
    return f"{number}+{digest[:8]}"


def versions_after(state: State | None) -> list[str]:
    """Those that have had a part in a run which this one takes on from a state, in their order."""
    earlier = state["versions"] if state else []
    return list(dict.fromkeys([*earlier, version_of(VERSION, engine())]))


def contents_of(setup: Setup) -> dict[str, Any]:
    """What its states hold. A run can go on from any state that holds the same."""

    def listed() -> dict[str, Any]:
        model, rows = setup.model, dict.fromkeys(setup.capacities.rows, _ROWS)
        ctx = Context(model, rows, setup.storage, 0, 0.0)
        return {
            "format": STATE_FORMAT,
            "risks": [risk.name for risk in model.risks],  # in the order of their bits
            "columns": {
                name: {c.name: [c.dtype.__name__, *map(str, c.labels)] for c in _stored(table)}
                for name, table in ctx.tables.items()
            },
            "arrays": {name: list(np.shape(array)) for name, array in _named(ctx).items()},
            "outputs": {n: list(map(len, o.coords.values())) for n, o in model.outputs.items()},
        }

    return setup.for_all_seeds("contents", listed)


def state_of(place: RunPoint, setup: Setup, versions: list[str]) -> State:
    """Its arrays are the context's own, and last only until the run goes on."""
    ctx, blanks = jax.tree.map(np.asarray, place.ctx), _named(setup.blank())
    arrays = _named(_without_spent_rows(ctx))
    return {
        "contents": contents_of(setup),
        "versions": versions,
        "segment": place.segment,
        "step": place.step,
        "begun": place.begun,
        "capacity": dict(setup.capacities.rows),
        "tables": {
            name: {column.name: table.host_column(column.name) for column in _stored(table)}
            for name, table in ctx.tables.items()
        },
        "arrays": {name: _used_corner(array, blanks[name]) for name, array in arrays.items()},
        "reports": list(joined(place).items()),
    }


def place_of(state: State, setup: Setup) -> RunPoint:
    """For a setup with the state's contents and at least its capacity. The arrays are only the
    corners that `Setup.transplanted` takes."""
    blank = setup.blank()
    arrays = [state["arrays"][name] for name in _named(blank)]
    ctx = jax.tree.unflatten(jax.tree.structure(_without_columns(blank)), arrays)
    tables = {
        name: table.replace(blocks=_blocks(blank.tables[name], state["tables"][name], table.size))
        for name, table in ctx.tables.items()
    }
    at = state["segment"], state["step"], state["begun"]
    return RunPoint(ctx.replace(tables=tables), *at, (dict(state["reports"]),))


def _stored(table: Table) -> list[Any]:
    return [column for column in table.columns if column.name not in table.implied]


def _blocks(blank: Table, columns: dict[str, Any], rows: Any) -> tuple[Any, ...]:
    blocks = [np.zeros((int(rows), *block.shape[1:]), block.dtype) for block in blank.blocks]
    for name, values in columns.items():
        which, position = blank.place(name)
        (blocks[which] if position is None else blocks[which][:, position])[:] = values
    return tuple(blocks)


def _without_columns(ctx: Context) -> Context:
    return ctx.replace(tables={n: table.replace(blocks=()) for n, table in ctx.tables.items()})


def _named(ctx: Context) -> dict[str, Any]:
    """The arrays other than the tables' columns, by names such as "tallies/deaths"."""
    paths = jax.tree.leaves_with_path(_without_columns(ctx))
    return {jax.tree_util.keystr(path, simple=True, separator="/"): leaf for path, leaf in paths}


def _without_spent_rows(ctx: Context) -> Context:
    """The work lists and the queue keep what has passed through them, which is never read."""

    def cut(part: Any) -> Any:
        return part.replace(slots=part.slots[:, : part.lengths.max(initial=0)])

    agenda, queue = ctx.agenda, ctx._queue
    lists = {name: cut(part) for name, part in vars(agenda).items() if isinstance(part, Lists)}
    if not queue.length:
        queue = queue.replace(heads=queue.heads[:0], values=queue.values[:, :0])
    return ctx.replace(agenda=agenda.replace(**lists), _queue=queue)


def _used_corner(array: Any, blank: Any) -> Any:
    """The least part, from its first entry, beyond which an array is as it was made."""
    if not array.ndim:
        return array
    blank = np.asarray(blank)[tuple(map(slice, array.shape))]
    used = (array != blank) & ((array == array) | (blank == blank))  # NaN is as NaN
    axes = range(array.ndim)
    along = (used.any(tuple(other for other in axes if other != axis)) for axis in axes)
    return array[tuple(slice(own.size - own[::-1].argmax() if own.any() else 0) for own in along)]

"""Typed properties of what is not a person: the run, regions, groups and resources."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxsim.core import Column, Context, InputError, Model, Notice, Output
from jaxsim.core._arrays import differ
from jaxsim.core._column import allowed, cast, code_of, misfits
from jaxsim.core._component import Extension
from jaxsim.core._errors import did_you_mean


@dataclass(frozen=True)
class PropertyChanged(Notice):
    """The property `name` of the plugin `owner` has just gone from `old` to `new`.

    Attributes:
        index: [batch] the region's code or the group's number; 0 where there is only one value.
    """

    owner: str
    name: str
    index: Array
    old: Array
    new: Array

    @classmethod
    def _texts(cls, model: Model, field: str) -> Collection[str] | None:
        owners = [c for c in model.components if isinstance(c, Owner)]
        names = [column.name for owner in owners for column in owner._declared]
        return {"owner": [owner.name for owner in owners], "name": names}.get(field)

    @classmethod
    def _column(cls, model: Model, name: str | None, field: str) -> Column | None:
        owners = [c for c in model.components if isinstance(c, Owner)]
        found = {column for owner in owners for column in owner._declared if column.name == name}
        return found.pop() if len(found) == 1 and field in ("old", "new") else None


class Owner(Extension):
    """A plugin with typed properties."""

    static: ClassVar[tuple[str, ...]] = ("_declared",)
    _slow = True
    _declared: tuple[Column, ...]

    def _property(self, name: str) -> Column:
        columns = {column.name: column for column in self._declared}
        if name not in columns:
            remedy = did_you_mean(str(name), columns, "Declare it there")
            raise InputError(f"plugin '{self.name}'", f"it has no property {name!r}", remedy)
        return columns[name]

    def _typed(self, ctx: Context, name: str, value: Any, used: Array) -> tuple[Context, Array]:
        """The value for each place in `used`, having stopped the run if its type forbids it."""
        column = self._property(name)
        given = jnp.asarray(code_of(column, value))
        message = (
            f"property '{name}' of '{self.name}' was set to a value that it cannot hold. "
            f"Give {allowed(column)}"
        )
        return ctx.fail(used & misfits(column, given), message), cast(column, given, used.shape)

    def _announced(
        self, ctx: Context, name: str, time: Any, index: Array, old: Array, new: Array
    ) -> Context:
        differs = differ(old, new)
        time = jnp.broadcast_to(jnp.float64(time), index.shape)
        return ctx.emit(PropertyChanged(differs, time, self.name, name, index, old, new))


class Places(Owner):
    """An owner with a fixed list of places, each holding a value of every property."""

    static: ClassVar[tuple[str, ...]] = ("_axis",)
    _axis: Column | None = None  # its labels name the places; without it there is one

    def _declare(self, where: str, columns: Sequence[Column], values: Mapping[str, Any]) -> None:
        declared = {column.name: column for column in columns}
        for name in values.keys() - declared.keys():
            given = values[name]
            sample = np.asarray(list(given.values()) if isinstance(given, Mapping) else given)
            if sample.dtype.kind not in "biuf":
                remedy = f"Give a number, or declare Column('{name}', labels=...) too"
                raise InputError(f"{where}({name}=)", "it is not a number", remedy)
            declared[name] = Column(name, bool if sample.dtype == bool else float)
        self._declared = tuple(declared[name] for name in sorted(declared))
        self._initial = {
            c.name: by_place(self._axis, c, values.get(c.name, c.default), f"{where}({c.name}=)")
            for c in self._declared
        }

    def _output(self, name: str) -> str:
        return f"{self.name}_{name}"

    @property
    def _coords(self) -> dict[str, tuple[str, ...]]:
        return {self._axis.name: self._axis.labels} if self._axis else {}

    def outputs(self) -> Mapping[str, Output]:
        return {
            self._output(c.name): Output(c.name, allowed(c) if c.labels else "1", self._coords)
            for c in self._declared
        }

    def report(self, ctx: Context) -> Mapping[str, Array]:
        return {self._output(c.name): self._get(ctx, c.name, None) for c in self._declared}

    def state(self, capacity: Mapping[str, int]) -> Any:
        blank = {name: np.zeros(v.shape, v.dtype) for name, v in self._initial.items()}
        return {"values": blank, "given": blank}

    def _prime(self, ctx: Context) -> Context:
        return ctx._with_entries(self.name, values=self._initial, given=self._initial)

    def step(self, ctx: Context) -> Context:
        # A later segment, or a pure step, may bring other starting values.
        for name, given in self._initial.items():
            before = ctx.states[self.name]["given"][name]
            ctx = self._set(ctx, name, ctx.time, given, None, (given != before) & (given == given))
        return ctx._with_entries(self.name, given=self._initial)

    def _get(self, ctx: Context, name: str, place: Any) -> Array:
        values = ctx.states[self.name]["values"][self._property(name).name]
        if self._axis is None or place is None:
            return values if self._axis else values[0]
        return values[code_of(self._axis, place)]

    def _set(
        self, ctx: Context, name: str, time: Any, value: Any, place: Any, when: Any
    ) -> Context:
        values = ctx.states[self.name]["values"]
        old = values[self._property(name).name]
        ctx, index, used = places_in(ctx, self._axis, place, when)
        ctx, given = self._typed(ctx, name, value, used)
        new = old.at[jnp.where(used, index, old.size)].set(given, mode="drop")
        ctx = ctx._with_entries(self.name, values={**values, name: new})
        time = latest(time, used)
        ctx = ctx._redraw(self._output(name), time, jnp.any(new != old))
        return self._announced(ctx, name, time, jnp.arange(old.size, dtype=jnp.int32), old, new)


def latest(time: Any, used: Array) -> Array:
    """One date for a batch of changes to something shared."""
    return jnp.where(used, time, -jnp.inf).max() if jnp.ndim(time) else jnp.float64(time)


def places_in(
    ctx: Context, axis: Column | None, place: Any, when: Any
) -> tuple[Context, Array, Array]:
    """Codes for a label, for codes, or for all places if None; and which of them are in use."""
    size = len(axis.labels) if axis else 1
    codes = (
        np.arange(size, dtype=np.int32) if axis is None or place is None else code_of(axis, place)
    )
    index, used = jnp.broadcast_arrays(jnp.atleast_1d(codes), when)
    if axis and place is not None:
        message = f"a plugin was given a '{axis.name}' that does not exist. Give {allowed(axis)}"
        ctx = ctx.fail(used & misfits(axis, index), message)
    return ctx, index, used


def by_place(axis: Column | None, column: Column, given: Any, where: str) -> NDArray[Any]:
    """[places] checked values, from one for all, a list in order, or a mapping by label."""
    labels = axis.labels if axis else ("",)
    if axis and hasattr(given, "items"):
        by_code = {code_of(axis, str(label)): value for label, value in given.items()}
        for code in set(range(len(labels))) - by_code.keys():
            raise InputError(where, f"it has no value for '{labels[code]}'", "Add one")
        given = [by_code[code] for code in range(len(labels))]
    several = np.iterable(given) and not isinstance(given, str)
    values = np.array([code_of(column, v) for v in (given if several else [given] * len(labels))])
    if values.shape != (len(labels),) or values.dtype.kind not in "biuf":
        remedy = f"Give one value, or one for each {axis.name}" if axis else "Give one value"
        raise InputError(where, "its values are missing, or not as many as expected", remedy)
    for value in values[misfits(column, values)]:
        raise InputError(where, f"it cannot hold {value}", f"Give {allowed(column)}")
    return values.astype({bool: bool, int: np.int32, float: np.float64}[column.dtype])

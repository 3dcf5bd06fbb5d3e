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
from jaxsim.core._base.column import one_code
from jaxsim.core._kernels.arrays import differ
from jaxsim.kit import Extension, Needs
from jaxsim.kit._by_label import codes_of, truth
from jaxsim.kit.inputs import (
    by_code,
    by_label,
    caution,
    did_you_mean,
    has_labels,
    plain_array,
    refuse_repeats,
)


@dataclass(frozen=True)
class PropertyChanged(Notice):
    """An event: a property of `Globals`, `Regions`, `Groups` or a `Resource` has just changed.

    Attributes:
        happened: [batch] False in the unused places of the batch.
        time: [batch] the date of each change, in days.
        owner: the name of the plugin that has the property.
        name: the name of the property.
        index: [batch] the region's code or the group's number; 0 where there is only one value.
        old: [batch] the value before the change.
        new: [batch] the value after it.
    """

    owner: str
    name: str
    index: Array
    old: Array
    new: Array

    @classmethod
    def field_texts(cls, model: Model, field: str) -> Collection[str] | None:
        owners = model.components_of(Owner)
        names = [column.name for owner in owners for column in owner._declared]
        return {"owner": [owner.name for owner in owners], "name": names}.get(field)

    @classmethod
    def field_column(cls, model: Model, name: str | None, field: str) -> Column | None:
        owners = model.components_of(Owner)
        found = {column for owner in owners for column in owner._declared if column.name == name}
        return found.pop() if len(found) == 1 and field in ("old", "new") else None


class Owner(Extension):
    """A plugin with typed properties."""

    static: ClassVar[tuple[str, ...]] = ("_declared",)
    _declared: tuple[Column, ...]

    def engine_needs(self) -> Needs:
        return Needs(events="rare")

    def declared_property(self, name: str) -> Column:
        """Look up the type of a property.

        Args:
            name: the property. An unknown name raises `InputError`.

        Returns:
            The `Column` that describes it.
        """
        columns = {column.name: column for column in self._declared}
        if name not in columns:
            remedy = did_you_mean(str(name), columns, "Declare it there")
            raise InputError(f"plugin '{self.name}'", f"it has no property {name!r}", remedy)
        return columns[name]

    def _typed(self, ctx: Context, name: str, value: Any, used: Array) -> tuple[Context, Array]:
        """The value for each place in `used`, having stopped the run if its type forbids it."""
        column = self.declared_property(name)
        given = jnp.asarray(codes_of(column, value))
        if given.size > 1 and given.shape != used.shape:
            cause = f"it is given {given.size:,} values for {used.size:,} places"
            remedy = "Give one value, or one for each. To count people, use jnp.sum"
            raise InputError(f"property '{name}' of '{self.name}'", cause, remedy)
        message = (
            f"property '{name}' of '{self.name}' was set to a value that it cannot hold. "
            f"Give {column.allowed()}"
        )
        return ctx.fail(used & column.misfits(given), message), column.cast(given, used.shape)

    def _announced(
        self, ctx: Context, name: str, time: Any, index: Array, old: Array, new: Array
    ) -> Context:
        differs = differ(old, new)
        time = jnp.broadcast_to(jnp.float64(time), index.shape)
        return ctx.emit(PropertyChanged(differs, time, self.name, name, index, old, new))


def check_properties(where: str, columns: Sequence[Column]) -> None:
    """Refuse the settings of a column that only people's columns have."""
    for column in columns:
        if not isinstance(column, Column):
            remedy = "Give Column(name, ...), and values as keywords"
            raise InputError(where, f"{column!r} is not a Column", remedy)
        at = f"{where}, '{column.name}'"
        if column.scales:
            remedy = "Name the property in a route's `scale` or `weight`"
            raise InputError(at, "only people's columns have `scales`", remedy)
        if column.inherited or column.since:
            caution(at, "`inherited` and `since` have no effect on a property", "Leave them out")
    refuse_repeats([column.name for column in columns], where)


class FixedOwner(Owner):
    """An owner with a fixed list of places, each holding a value of every property."""

    static: ClassVar[tuple[str, ...]] = ("_axis",)
    _axis: Column | None = None  # its labels name the places; without it there is one

    def _declare(self, where: str, columns: Sequence[Column], values: Mapping[str, Any]) -> None:
        check_properties(where, columns)
        declared = {column.name: column for column in columns}
        for name in values.keys() - declared.keys():
            given, at = values[name], f"{where}({name}=)"
            given = list(by_label(given, at).values()) if has_labels(given) else given
            if (sample := plain_array(given, at)).dtype.kind not in "biuf":
                remedy = f"Give a number, or declare Column('{name}', labels=...) too"
                raise InputError(at, "it is not a number", remedy)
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
            self._output(c.name): Output(c.name, c.allowed() if c.labels else "1", self._coords)
            for c in self._declared
        }

    def report(self, ctx: Context) -> Mapping[str, Array]:
        return {self._output(c.name): self._get(ctx, c.name, None) for c in self._declared}

    def state(self, capacity: Mapping[str, int]) -> Any:
        blank = {name: np.zeros(v.shape, v.dtype) for name, v in self._initial.items()}
        return {"values": blank, "given": blank}

    def prime_state(self, ctx: Context) -> Context:
        return ctx.with_entries(self.name, values=self._initial, given=self._initial)

    def step(self, ctx: Context) -> Context:
        # A later segment, or a pure step, may bring other starting values.
        for name, given in self._initial.items():
            is_new = (given != ctx.states[self.name]["given"][name]) & (given == given)
            ctx = self._set(ctx, ctx.time, {name: given}, None, is_new)
        return ctx.with_entries(self.name, given=self._initial)

    def _get(self, ctx: Context, name: str, place: Any) -> Array:
        values = ctx.states[self.name]["values"][self.declared_property(name).name]
        if self._axis is None or place is None:
            return values if self._axis else values[0]
        return read_at(values, self._axis, place)

    def _set(
        self, ctx: Context, time: Any, values: Mapping[str, Any], place: Any, when: Any
    ) -> Context:
        for name, value in values.items():
            column, held = self.declared_property(name), ctx.states[self.name]["values"]
            ctx, index, used = places_in(ctx, self._axis, place, when)
            value = in_places(self._axis, column, value, place, f"'{self.name}', {name}")
            ctx, given = self._typed(ctx, name, value, used)
            old = held[name]
            new = old.at[jnp.where(used, index, old.size)].set(given, mode="drop")
            ctx, date = ctx.with_entries(self.name, values={**held, name: new}), latest(time, used)
            ctx = ctx.redraw(self._output(name), date, jnp.any(new != old))
            ctx = self._announced(ctx, name, date, jnp.arange(old.size, dtype=jnp.int32), old, new)
        return ctx


def latest(time: Any, used: Array) -> Array:
    """One date for a batch of changes to something shared."""
    return jnp.where(used, time, -jnp.inf).max() if jnp.ndim(time) else jnp.float64(time)


def places_in(
    ctx: Context, axis: Column | None, place: Any, when: Any
) -> tuple[Context, Array, Array]:
    """Codes for labels, for codes, for a mask of the places, or for all if None; and which of them
    are in use."""
    size, when = len(axis.labels) if axis else 1, truth(when)
    codes: Any = np.arange(size, dtype=np.int32)
    if axis and place is not None:
        given = jnp.asarray(codes_of(axis, place))
        if given.dtype == bool and given.shape == (size,):
            when &= given
        else:
            codes = _no_mask(axis, given)
    index, used = jnp.broadcast_arrays(jnp.atleast_1d(codes), when)
    if axis and place is not None:
        message = f"a plugin was given a '{axis.name}' that does not exist. Give {axis.allowed()}"
        ctx = ctx.fail(used & axis.misfits(index), message)
    return ctx, index, used


def _no_mask(axis: Column, codes: Array) -> Array:
    if codes.dtype == bool:
        remedy = f"Give a label or codes, such as people['{axis.name}']"
        raise InputError(f"'{axis.name}'", "it is given as True or False", remedy)
    return codes


def read_at(values: Array, axis: Column, place: Any) -> Array:
    """The values [places] at labels or codes. A real one is NaN at a code that does not exist."""
    codes = codes_of(axis, place)
    if isinstance(codes, int | np.integer) and axis.misfits(codes):
        raise InputError(f"'{axis.name}'", f"it has no code {codes}", f"Give {axis.allowed()}")
    codes = _no_mask(axis, jnp.asarray(codes))
    if jnp.issubdtype(values.dtype, jnp.floating):
        return values.at[codes].get(mode="fill", wrap_negative_indices=False)
    return values[codes]


def in_places(axis: Column | None, column: Column, given: Any, place: Any, where: str) -> Any:
    """Values for all places in their order, if they come with labels; any others as they are."""
    if not has_labels(given):
        return given
    if axis is None or place is not None:
        remedy = "Give plain values, or None for the region and a value for each"
        raise InputError(where, "its values have labels of their own", remedy)
    return by_place(axis, column, given, where)


def by_place(axis: Column | None, column: Column, given: Any, where: str) -> NDArray[Any]:
    """[places] checked values, from one for all, a list in order, or any form with labels."""
    labels = axis.labels if axis else ("",)
    if has_labels(given):
        if axis is None:
            raise InputError(where, "it has values by label", "Give one value")
        coded = by_code(axis, given, where)
        if missing := set(range(len(labels))) - coded.keys():
            raise InputError(where, f"it has no value for '{labels[min(missing)]}'", "Add one")
        given = [coded[code] for code in range(len(labels))]
    if not np.iterable(given) or isinstance(given, str):
        given = [np.asarray(given)[()]] * len(labels)
    elif not isinstance(given, list | tuple):
        given = plain_array(given if hasattr(given, "__len__") else list(given), where)
    if column.labels and any(isinstance(value, bool | np.bool_) for value in given):
        cause = "True or False is not one of its labels"
        raise InputError(where, cause, f"Give {column.allowed()}")
    values = plain_array([one_code(column, value) for value in given], where)
    if values.shape != (len(labels),) or values.dtype.kind not in "biuf":
        remedy = f"Give one value, or one for each {axis.name}" if axis else "Give one value"
        raise InputError(where, "its values are missing, or not as many as expected", remedy)
    if (misfits := values[column.misfits(values)]).size:
        raise InputError(where, f"it cannot hold {misfits[0]}", f"Give {column.allowed()}")
    return values.astype({bool: bool, int: np.int32, float: np.float64}[column.dtype])

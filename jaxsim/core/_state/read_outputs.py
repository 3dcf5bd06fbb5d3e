"""Outputs as components see them during a run: by name and label."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core._base.column import listed
from jaxsim.core._base.errors import InputError, did_you_mean
from jaxsim.core._base.labels import position_of
from jaxsim.core._hook_checks.returned_values import value_from
from jaxsim.core._hook_checks.watch import Watch
from jaxsim.core._model.component import Component
from jaxsim.core._model.output import Output

if TYPE_CHECKING:
    from jaxsim.core._model.model import Model
    from jaxsim.core._state.context import Context


def declared(model: Model, name: str, axes: Mapping[str, Any]) -> Output:
    """An output that has all of these axes."""
    if name not in model.outputs:
        remedy = did_you_mean(name, model.outputs, "Declare it in a component's `outputs`")
        raise InputError(f"output '{name}'", "the model has no such output", remedy)
    coords = model.outputs[name].coords
    if unknown := axes.keys() - coords.keys():
        axis = min(unknown)
        remedy = did_you_mean(axis, coords, f"Its axes are: {', '.join(coords) or 'none'}")
        raise InputError(f"output '{name}'", f"it has no axis '{axis}'", remedy)
    return model.outputs[name]


def _place(name: str, axis: str, labels: Sequence[Any], label: Any) -> int:
    place = position_of(label, labels)
    if place is None:
        known = [str(known) for known in labels]
        remedy = did_you_mean(str(label), known, f"Use {', '.join(known)}")
        raise InputError(f"output '{name}'", f"its axis '{axis}' has no label {label!r}", remedy)
    return place


def places_of(model: Model, name: str, cell: Mapping[str, Any]) -> list[list[int]]:
    """On each axis of an output, the places of the given labels, or all of them."""
    return [
        sorted({_place(name, axis, labels, label) for label in listed(cell.get(axis, labels))})
        for axis, labels in declared(model, name, cell).coords.items()
    ]


def cell_of(model: Model, name: str, cell: Mapping[str, Any]) -> list[Any]:
    """The place on each axis of a tally, from labels or from codes."""
    output = declared(model, name, cell)
    if not output.tally or cell.keys() != output.coords.keys():
        remedy = "Declare it with tally=True, and give a label or code for each of its axes"
        raise InputError(f"output '{name}'", "it cannot be tallied like this", remedy)
    for axis, labels in output.coords.items():
        if isinstance(code := cell[axis], int) and not 0 <= code < len(labels):
            remedy = f"Give a position on that axis, from 0 to {len(labels) - 1}"
            raise InputError(f"output '{name}'", f"its axis '{axis}' has no code {code}", remedy)
    return [
        _place(name, axis, labels, cell[axis]) if isinstance(cell[axis], str) else cell[axis]
        for axis, labels in output.coords.items()
    ]


def population(ctx: Context) -> Array:
    return ctx.people.size - 1 - ctx.agenda.free.lengths[0] - ctx._unfiled


def reported(component: Component, ctx: Context) -> tuple[Context, Mapping[str, Any]]:
    """A component's report, and the context with any fault in a user's."""

    def check(watch: Watch, values: Any) -> None:
        outputs = component.outputs()
        if not isinstance(values, Mapping):
            raise InputError(watch.place, f"it returns {values!r}", "Return {'name': value}")
        for name, value in values.items():
            if name not in outputs:
                remedy = did_you_mean(name, outputs, "Declare it in the component's `outputs`")
                raise InputError(watch.place, f"it reports '{name}', which is no output", remedy)
            shape = tuple(map(len, outputs[name].coords.values()))
            if np.shape(value) != shape:
                cause = f"'{name}' has the shape {np.shape(value)}, and its output {shape}"
                raise InputError(watch.place, cause, "Sum it, or give the output its `coords`")

    ctx, values = value_from(component.report, ctx, ctx, then=check)
    for name, output in component.outputs().items():
        if not (output.tally or name in values):
            remedy = "Return it from `report`; or declare it with tally=True, and call ctx.tally"
            raise InputError(f"output '{name}'", "nothing gives it a value", remedy)
    return ctx, values


def output_value(ctx: Context, name: str, cell: Mapping[str, Any]) -> Array:
    places = places_of(ctx.model, name, cell)
    if name == "population":
        return population(ctx)
    [owner] = [component for component in ctx.model.components if name in component.outputs()]
    values = jnp.asarray({**ctx.tallies, **reported(owner, ctx)[1]}[name])
    return values[np.ix_(*places)].sum() if places else values

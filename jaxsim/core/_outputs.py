"""Outputs as components see them during a run: by name and label."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core._column import listed
from jaxsim.core._component import Output
from jaxsim.core._errors import InputError, did_you_mean
from jaxsim.core._labels import position_of

if TYPE_CHECKING:
    from jaxsim.core._context import Context
    from jaxsim.core._model import Model


def declared(model: Model, name: str, axes: Mapping[str, Any]) -> Output:
    """An output that has all of these axes."""
    if name not in model.outputs:
        remedy = did_you_mean(name, model.outputs, "Declare it in a component's `outputs`")
        raise InputError(f"output '{name}'", "the model has no such output", remedy)
    coords = model.outputs[name].coords
    for axis in axes.keys() - coords.keys():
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
    return [
        _place(name, axis, labels, cell[axis]) if isinstance(cell[axis], str) else cell[axis]
        for axis, labels in output.coords.items()
    ]


def population(ctx: Context) -> Array:
    return ctx.people.size - 1 - ctx.agenda.free.lengths[0] - ctx._unfiled


def output_value(ctx: Context, name: str, cell: Mapping[str, Any]) -> Array:
    places = places_of(ctx.model, name, cell)
    if name == "population":
        return population(ctx)
    [owner] = [component for component in ctx.model.components if name in component.outputs()]
    values = jnp.asarray({**ctx.tallies, **owner.report(ctx)}[name])
    return values[np.ix_(*places)].sum() if places else values

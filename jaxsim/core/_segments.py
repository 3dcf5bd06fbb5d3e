"""The length of a run, and the models that take turns in it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxsim.core._errors import InputError
from jaxsim.core._model import Model
from jaxsim.core._units import Duration, in_days, whole

_MAX_STEPS = 10**9


def steps_in(model: Model, length: Duration, where: str, *, least: int = 0) -> int:
    steps = in_days(length, where) / float(model.step)
    if abs(steps - round(steps)) > 1e-6 or not least <= round(steps) <= _MAX_STEPS:
        remedy = f"Give a whole number of steps from {least} to {_MAX_STEPS:,}"
        raise InputError(where, f"it is {steps:g} steps long", remedy)
    return round(steps)


def segments_of(
    model: Model | Sequence[tuple[Model, Duration]], duration: Duration | None
) -> list[tuple[Model, int]]:
    if isinstance(model, Model) == (duration is None):
        remedy = "Give a model and a duration, or only a list of (model, duration) pairs"
        raise InputError("simulate", "the length of the run is unclear", remedy)
    pairs: Any = [(model, duration)] if isinstance(model, Model) else list(model)
    if not pairs or not all(isinstance(p, tuple) and isinstance(p[0], Model) for p in pairs):
        raise InputError("simulate", "it was given no model", "Pass Model(...) or such pairs")

    def frame(m: Model) -> tuple[Any, ...]:
        states = {c.name: c.state(defaultdict(lambda: 1)) for c in m.components}
        arrays, structure = jax.tree.flatten(states)
        shapes = [np.shape(array) for array in arrays]
        return m.unit, m.whole_steps, m.step, m.layout, m.outputs, structure, shapes

    shared = frame(pairs[0][0])
    for position, (later, _) in enumerate(pairs[1:], 2):
        before = {component.name: component for component in pairs[position - 2][0].components}
        for extension in later._extensions:
            if isinstance(before.get(extension.name), type(extension)):
                extension._follow(before[extension.name])
        if frame(later) != shared:
            cause = "its clock, components, columns or outputs differ from the first segment's"
            remedy = "Keep the same components and change their parameters, to 0 if need be"
            raise InputError(f"segment {position}", cause, remedy)
    segments = [(m, steps_in(m, length, "duration")) for m, length in pairs]
    whole(sum(steps for _, steps in segments), "the run's steps", 0, _MAX_STEPS)
    return segments


def check_spans(segments: Sequence[tuple[Model, int]], start: float) -> None:
    """Refuse a run, from `start` days, that outlasts what its components were given."""
    end = start
    for model, steps in segments:
        end += steps * float(model.step)
        for extension in model._extensions:
            extension._cover(model, start, end)

"""A record of what was run, in values that JSON can hold."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxsim.core._base.calendar import date_text
from jaxsim.core._base.pytree import Node
from jaxsim.core._base.version import VERSION
from jaxsim.core._model.model import Model
from jaxsim.core._model.output import Output
from jaxsim.core._uncertainty.sampling import names_of, numbers_in

_MOST_LISTED = 64


class ModelFacts:
    """What every result of some models says about them, worked out when the first needs it."""

    def __init__(self, models: Sequence[Model]) -> None:
        self._models = models

    @cached_property
    def outputs(self) -> dict[str, Output]:
        return self._models[0].outputs

    @cached_property
    def components(self) -> list[dict[str, Any]]:
        """For each segment, its parameters as the engine holds them: rates per day and lengths of
        time in days."""
        return [{c.name: _plain(c) for c in model.components} for model in self._models]


def described(
    models: Sequence[Model],
    seed: int,
    dates: NDArray[np.float64],
    ended_by: str,
    facts: ModelFacts | None = None,
) -> dict[str, Any]:
    on_calendar, undrawn = {}, numbers_in(models)
    if models[0].dated:
        calendar = models[0].calendar
        first, last = map(date_text, calendar.dates_of(dates[[0, -1]] * calendar.unit))
        on_calendar = {"start_date": first, "end_date": last}
    return {
        "seed": seed,
        "start": float(dates[0]),
        "end": float(dates[-1]),
        **on_calendar,
        "ended_by": ended_by,
        **({"central_values": names_of(undrawn)} if undrawn else {}),
        "unit": models[0].unit,
        "step_days": float(models[0].step),
        "whole_steps": int(models[0].whole_steps),  # NetCDF has no truth values
        "jaxsim_version": VERSION,
        "jax_version": jax.__version__,
        "device": jax.default_backend(),
        "components": (facts or ModelFacts(models)).components,
    }


def _plain(value: Any) -> Any:
    if isinstance(value, Node):
        return {"type": type(value).__qualname__} | _plain(value._described())
    if isinstance(value, dict):
        return {str(key).lstrip("_"): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        if all(type(item) in (int, str) for item in value):
            return list(value)
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        array = np.asarray(value)
        if array.size <= _MOST_LISTED:
            return array.tolist()
        return {"shape": array.shape, "sha256": hashlib.sha256(array.tobytes()).hexdigest()}
    if value is None or isinstance(value, str | int | float):
        return value
    return getattr(value, "__qualname__", None) or repr(value)

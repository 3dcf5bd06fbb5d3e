"""What a scenario or a draw does to a model's components."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxsim.core import Component, Duration, InputError, Model
from jaxsim.io._fingerprint import digest_of
from jaxsim.io._paths import found, member_at, places_among, remade

BASELINE = "baseline"
_TIMES = "*"
MAX_DRAWS = 100_000
_MOST_TRIED = 41  # draws whose models are made before the batch starts


@dataclass(frozen=True)
class Scenario:
    """How one scenario differs from the baseline.

    Attributes:
        model: a model or segments of its own, or None for the batch's.
        changes: each path with its new value or, ending in `*`, its factor.
    """

    name: str
    model: Any = None
    added: tuple[Component, ...] = ()
    changes: tuple[tuple[str, Any], ...] = ()

    @property
    def where(self) -> str:
        return f"scenarios '{self.name}'"


def scenarios_of(given: Mapping[str, Any] | None) -> list[Scenario]:
    """The baseline, then the others."""
    if not isinstance(given, Mapping | None) or not all(isinstance(n, str) for n in given or ()):
        raise InputError("scenarios", "they are not named", "Write {'name': what it changes}")
    found = [_scenario(name, own) for name, own in ({BASELINE: ()} | dict(given or {})).items()]
    if found[0].model is not None or found[0].added or found[0].changes:
        remedy = "Put that in the model itself, or give it another name"
        raise InputError(found[0].where, "it is the model as given, and cannot be changed", remedy)
    return found


def _scenario(name: str, given: Any) -> Scenario:
    items = given if isinstance(given, list | tuple) else [given]
    if isinstance(given, Model) or (items and all(isinstance(item, tuple) for item in items)):
        return Scenario(name, given)
    for item in items:
        if not isinstance(item, Component | Mapping):
            remedy = "Give a Model, components to add, or {path: value}"
            raise InputError(Scenario(name).where, f"{item!r:.60} is not a change", remedy)
    added = tuple(item for item in items if isinstance(item, Component))
    changes = ((str(k), v) for item in items if isinstance(item, Mapping) for k, v in item.items())
    return Scenario(name, None, added, tuple(changes))


def has_path(components: Sequence[Component], path: str) -> bool:
    return any(place.ends_with(_bare(path)) for place in places_among(components))


def _bare(path: str) -> str:
    return path.strip().removesuffix(_TIMES).strip()


def changed(
    components: tuple[Component, ...], changes: Sequence[tuple[str, Any]], owner: str
) -> tuple[Component, ...]:
    """The components made again, with other values at these paths."""
    if not changes:
        return components
    places, new = places_among(components), {}
    for path, value in changes:
        where = f"{owner}, '{path}'"
        place = found(places, _bare(path), where)
        if place.keys in new:
            raise InputError(where, "another path names the same number", "Keep one")
        new[place.keys] = _value(place.slot, value, path.strip().endswith(_TIMES), where)
    return remade(components, new)


def check_arguments(components: tuple[Component, ...], paths: Sequence[str]) -> None:
    """Refuse a component that its arguments would no longer make, as one was changed in place."""
    places = [
        p for p in places_among(components) if any(p.ends_with(_bare(each)) for each in paths)
    ]
    same = {p.keys: member_at(components, p.keys) for p in places}
    for old, new in zip(components, remade(components, same), strict=True):
        held = ([vars(part).get(name) for name in vars(new)] for part in (old, new))
        if new is not old and len({digest_of(own, as_held=True) for own in held}) > 1:
            cause = "an array or table that it was made from has been changed since"
            raise InputError(type(old).__name__, cause, "Make it again, or change only a copy")


def _value(slot: Any, value: Any, multiplies: bool, where: str) -> Any:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if (multiplies and not is_number) or (is_number and np.isnan(value)):
        raise InputError(where, f"it is {value!r:.60}", "Give a number")
    if not is_number:
        return value  # for the constructor to judge
    if multiplies:
        return slot.holding(slot.values * value)
    if slot.unit == "days":
        remedy = "Give a duration such as days(5) or, in a file, `5 days`"
        raise InputError(where, f"{value:g} has no unit", remedy)
    if slot.values.size > 1:
        remedy = f"Give a whole table, or end the path with {_TIMES} to multiply every cell"
        raise InputError(where, f"it has {slot.values.size} cells and is given one number", remedy)
    return slot.holding(np.array([value], float))


class Draws:
    """Sets of parameter values: the rows of a table, or a Dataset along `draw` and any `chain`."""

    def __init__(self, given: Any) -> None:
        if isinstance(given, xr.Dataset) and "draw" in given.dims:
            along = [axis for axis in ("chain", "draw") if axis in given.dims]
            flat = given.stack(_each=along).reset_index("_each", drop=True)
            self.values = flat.rename(_each="draw").transpose("draw", ...)
        else:
            self.values = xr.Dataset(
                {str(n): ("draw", _column(n, given[n])) for n in _names(given)}
            )
        self._labelled = isinstance(given, xr.Dataset)
        self.count = self.values.sizes.get("draw", 0)
        if not 0 < self.count <= MAX_DRAWS:
            raise InputError("draws", f"there are {self.count:,}", f"Give 1 to {MAX_DRAWS:,}")

    def __getitem__(self, draw: int) -> Any:
        """The values by name."""
        if self._labelled:
            return self.values.isel(draw=draw)
        return {name: own.values[draw : draw + 1].tolist()[0] for name, own in self.values.items()}

    def changes(self, draw: int) -> list[tuple[str, Any]]:
        own = self[draw].items()
        return [(str(n), v.item() if self._labelled and not v.ndim else v) for n, v in own]

    @property
    def furthest(self) -> list[int]:
        """The first draw, and those with a parameter's least or greatest value, or with none."""
        numbers = (own for own in self.values.values() if own.dtype.kind in "iuf")
        flat = [own.to_numpy().reshape(self.count, -1) for own in numbers]
        ends = (int(k) for own in flat for k in (own.min(1).argmin(), own.max(1).argmax()))
        return list(dict.fromkeys([0, *ends]))[:_MOST_TRIED]

    def coordinates(self) -> dict[str, xr.DataArray]:
        """The values as they are kept in a result, each named `draw_` and its name."""
        kept = {}
        for name, own in self.values.items():
            label = f"draw_{name}".replace("/", "_")
            values, attrs = own.to_numpy(), {}
            if all(isinstance(value, Duration) for value in values):
                values, attrs = np.array([value.days for value in values]), {"units": "day"}
            elif own.dtype.kind not in "iuf":
                values = values.astype(str)
            axes = ["draw", *(f"{label}_{axis}" for axis in own.dims[1:])]
            kept[label] = xr.DataArray(values, dims=axes, attrs=attrs)
        return kept


def _names(given: Any) -> list[Any]:
    is_table = isinstance(given, pd.DataFrame | Mapping) and not isinstance(given, xr.Dataset)
    sized = is_table and all(np.iterable(given[n]) and not isinstance(given[n], str) for n in given)
    if not sized or len({len(given[name]) for name in given}) != 1:
        remedy = (
            "Give a column for each parameter and a row for each draw, or a Dataset along `draw`"
        )
        raise InputError("draws", "they are not a table", remedy)
    return list(given)


def _column(name: Any, values: Any) -> Any:
    with suppress(ValueError):
        if (column := np.asarray(values)).ndim == 1:
            # NumPy makes text of any numbers that stand among text.
            is_mixed = column.dtype.kind == "U" and not all(isinstance(v, str) for v in values)
            return np.array(values, object) if is_mixed else column
    raise InputError(f"draws, '{name}'", "it is not one column", "Give one value for each draw")

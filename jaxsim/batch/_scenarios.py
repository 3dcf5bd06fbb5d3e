"""What a scenario or a draw does to a model's components."""

from __future__ import annotations

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from jaxsim.core import Component, Duration, InputError, Model
from jaxsim.core._base.calendar import calendar_date
from jaxsim.core._base.user_arrays import is_series
from jaxsim.core._uncertainty.forms import flat
from jaxsim.core._uncertainty.sampling import numbers_in
from jaxsim.io._parameters.fingerprint import digest_of
from jaxsim.io._parameters.paths import DATE, found, member_at, places_among, remade
from jaxsim.io._parameters.slots import slot_of

BASELINE = "baseline"
_TIMES = "*"
Changes = Sequence[tuple[str, Any]]  # each path with its value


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
        remedy = "Write {'name': what it changes}, or table.to_dict('index') for a table's rows"
        raise InputError("scenarios", "they are not named", remedy)
    found = [_scenario(name, own) for name, own in ({BASELINE: ()} | dict(given or {})).items()]
    if found[0].model is not None or found[0].added or found[0].changes:
        remedy = "Put that in the model itself, or give it another name"
        raise InputError(found[0].where, "it is the model as given, and cannot be changed", remedy)
    return found


def _scenario(name: str, given: Any) -> Scenario:
    items = given if isinstance(given, list | tuple) else [given]
    items = [item.to_dict() if is_series(item) and item.index.is_unique else item for item in items]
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
        new[place.keys] = _value(place, value, path.strip().endswith(_TIMES), where)
    return remade(components, new)


def for_uncertain(
    components: Sequence[Component], changes: Changes, drawn: Mapping[Any, Any], owner: str
) -> tuple[dict[Any, Any], Changes]:
    """The values that changes give to uncertain numbers, by key; and the other changes.

    A number's name stands for all of its uses. In a table of draws, so does a path that sets it.

    Args:
        drawn: the values that they have so far, for a factor to multiply.
    """
    if not (changes and numbers_in(components)):
        return {}, changes
    places, values, others = places_among(components), {}, []
    tables = {n.name: n for n in numbers_in(components) if n.name and n._fitted.table.labels}
    for path, value in changes:
        where, multiplies = f"{owner}, '{path}'", path.strip().endswith(_TIMES)
        if multiplies and (number := tables.get(_bare(path))) is not None:
            table = flat(drawn.get(number._key, number.central), where)
            values[number._key] = _value(table, value, True, where)
            continue
        is_here = any(place.ends_with(_bare(path)) for place in places)
        place = found(places, _bare(path), where) if is_here else None
        if (
            place is None
            or not (place.shared() if owner == "draws" and not multiplies else place).is_shared
        ):
            others.append((path, value))
            continue
        shared = place.shared()
        if multiplies and (now := slot_of(drawn.get(shared.keys[0]), (), None)):
            if place.unit == "quantile":
                raise InputError(where, "a quantile cannot be multiplied", "Leave out .quantile")
            place = replace(place, values=now.values)
        bare = replace(place, holding=lambda cells: cells)
        given = slot_of(_value(bare, value, multiplies, where), (), None)
        if given is None or given.values.size > 1 or given.unit not in ("", place.unit):
            raise InputError(where, f"it is {value!r:.60}", f"Give one {place.unit or 'number'}")
        if shared.keys[0] in values:
            raise InputError(where, "another path names the same number", "Keep one")
        values[shared.keys[0]] = shared.holding(given.values)
    return values, others


def check_arguments(components: tuple[Component, ...], paths: Sequence[str]) -> None:
    """Refuse a component that its arguments would no longer make, as one was changed in place."""
    places = (place for place in places_among(components) if not place.is_shared)
    named = (place for place in places if any(place.ends_with(_bare(path)) for path in paths))
    same = {place.keys: member_at(components, place.keys) for place in named}
    for old, new in zip(components, remade(components, same), strict=True):
        held = ([vars(part).get(name) for name in vars(new)] for part in (old, new))
        if new is not old and len({digest_of(own, as_held=True) for own in held}) > 1:
            cause = "an array or table that it was made from has been changed since"
            raise InputError(type(old).__name__, cause, "Make it again, or change only a copy")


def _value(slot: Any, value: Any, multiplies: bool, where: str) -> Any:
    if isinstance(value, np.ndarray | np.timedelta64) and not value.ndim:
        value = value.astype("m8[us]").item() if value.dtype.kind == "m" else value.item()
    if isinstance(value, datetime.timedelta):
        value = Duration(value / datetime.timedelta(1))
    unit = getattr(slot, "unit", "")
    if unit == DATE and multiplies:
        raise InputError(where, "a date cannot be multiplied", f"Leave out the {_TIMES}")
    if unit == DATE or (unit == "days" and calendar_date(value) is not None):
        return value  # for the constructor to judge
    is_odd = isinstance(value, bool | np.bool_ | datetime.date | np.datetime64)
    is_number = isinstance(value, Real) and not is_odd
    if is_odd or (multiplies and not is_number) or (is_number and np.isnan(value)):
        raise InputError(where, f"it is {value!r:.60}", "Give a number")
    if not is_number:
        return value  # for the constructor to judge
    if multiplies:
        return slot.holding(slot.values * value)
    if unit == "days":
        remedy = "Give a duration such as days(5) or, in a file, `5 days`"
        raise InputError(where, f"{value:g} has no unit", remedy)
    if slot.values.size > 1:
        remedy = f"Give a whole table, or end the path with {_TIMES} to multiply every cell"
        raise InputError(where, f"it has {slot.values.size} cells and is given one number", remedy)
    return slot.holding(np.array([value], float))


def multiplies_nothing(components: Sequence[Component], path: str, factor: Any) -> bool:
    """Whether it is a factor other than 1, on numbers that are all 0."""
    is_factor = path.strip().endswith(_TIMES) and factor != 1
    return is_factor and not found(places_among(components), _bare(path)).values.any()


def restates(components: Sequence[Component], path: str, value: Any) -> bool:
    """Whether the change is to what is there already, as in the middle of a sweep."""
    old = found(places_among(components), _bare(path))
    if old.unit == DATE:  # which is always used, so the same model has the same date
        return True
    new = slot_of(_value(old, value, path.strip().endswith(_TIMES), path), (), None)
    return new is not None and np.array_equal(new.values, old.values)

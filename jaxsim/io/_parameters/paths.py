"""Finding a model's numbers by the arguments that made it, and making it again with others."""

from __future__ import annotations

import datetime
import hashlib
import inspect
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxsim.core import Duration, InputError, Model
from jaxsim.core._base.calendar import calendar_date
from jaxsim.core._base.errors import did_you_mean
from jaxsim.core._base.packages import is_registered
from jaxsim.core._base.pytree import Made, remade_with, settings_of
from jaxsim.core._base.units import Date
from jaxsim.core._base.unknowns import Formula, NotYetDrawn, uses_in
from jaxsim.core._files.tables import files_named_in, is_table_file, read_table
from jaxsim.core._uncertainty.families import Density
from jaxsim.core._uncertainty.sampling import at_central, is_by_seed, numbers_in, with_drawn
from jaxsim.core._uncertainty.uncertain import Uncertain
from jaxsim.io._parameters.slots import Slot, slot_of, slot_of_mapping

Key = str | int
DATE = "date"  # the unit of a moment, which a scenario can set and a fit cannot vary
_SHOWN = 6
_SMALL = 1024
_CENTRAL = "(central)"  # a key that leads from an uncertain value to its central one


@dataclass(frozen=True, kw_only=True)
class Setting(Slot):
    """One number or table among a model's arguments. It is returned by `settings_at`.

    Attributes:
        path: its full path, such as "Mortality.rates".
        values: [cells] the value in each cell. A single number has one cell.
        labels: for each axis of a table, the label of each cell.
        unit: the unit of the values.
        low, high: the bounds that the type of the values sets.
        keys: the way to it, through arguments, lists and mappings.
        uncertain: the `Uncertain` that it is, or None. If it is one, `values` are the central ones.
        prior: that distribution in the setting's unit, if it is of one number, and otherwise None.
        is_shared: whether another value replaces the `Uncertain` itself, wherever the model uses
            it. `keys` then holds only the key of that `Uncertain`.
    """

    keys: tuple[Key, ...]
    uncertain: Uncertain | None = None
    prior: Density | None = None
    is_shared: bool = False
    _scale: float = 1.0  # its values over the `Uncertain`'s own, as for weeks
    # For each step that a path spells out, the words that it may use, the usual first.
    _words: tuple[tuple[str, ...], ...]

    @property
    def path(self) -> str:
        return ".".join(words[0] for words in self._words)

    def shared(self) -> Setting:
        """Widen the setting to every use of its uncertain number in the model.

        Returns:
            The shared setting, or this one if it is not a single uncertain number.
        """
        if self.is_shared or self.uncertain is None or self.labels:
            return self
        own = self.uncertain._fitted.table.holding

        def holding(new: Any) -> Any:
            return own(new / self._scale)

        return replace(self, keys=(self.uncertain._key,), holding=holding, is_shared=True)

    def ends_with(self, path: str) -> bool:
        """Test whether a path names this setting.

        Args:
            path: the last steps of a path, joined by dots, in any letter case.

        Returns:
            True if the setting's full path ends with those steps.
        """
        steps = path.lower().split(".")
        tail = zip(reversed(steps), reversed(self._words), strict=False)
        return len(steps) <= len(self._words) and all(s in map(str.lower, w) for s, w in tail)


def _members(value: Any) -> dict[Any, Any]:
    if isinstance(value, Made):
        return settings_of(value)
    if isinstance(value, Mapping):
        return dict(value)
    return dict(enumerate(value)) if isinstance(value, list | tuple) else {}


def _as_table(member: Any, owner: Any) -> Any:
    """The table in a file that one of our components was given in place of a number."""
    if not (isinstance(owner, Made) and is_registered(type(owner)) and is_table_file(member)):
        return member
    is_a_number = any(file not in owner.source_files for file in files_named_in(member))
    return read_table(member).frame if is_a_number else member


def _places(value: Any, keys: tuple[Key, ...], words: tuple[Any, ...]) -> Iterator[Setting]:
    members = _members(value)
    taken: Any = inspect.signature(type(value)).parameters if isinstance(value, Made) else {}
    has_axes = {"values", "axes"} <= members.keys()
    is_table = has_axes and bool(members["axes"] or members["values"] is not None)
    for key, member in members.items():
        if key in taken and taken[key].kind.name.startswith("VAR_"):
            if not (is_table and members["values"] is not None):  # those would be its labels
                if is_table and (whole := slot_of_mapping(member)):
                    yield Setting(**vars(whole), keys=(*keys, key), _words=words)
                yield from _places(member, (*keys, key), words)
            continue
        own = [str(key)]
        if isinstance(member, Made) and not (isinstance(member, Uncertain) and member.name):
            names = (getattr(member, name, None) for name in ("name", "_name"))
            titles = [type(member).__name__, *(name for name in names if isinstance(name, str))]
            own = [*titles, *own] if isinstance(key, int) else [*own, *titles]
        axes = members["axes"] if is_table else str(key).split(",")
        column = members.get("value") if is_table else None
        # A table is named by its owner's argument, as a rate is.
        further = words if is_table and key == "values" else (*words, tuple(own))
        is_own = isinstance(member, Made) and not isinstance(member, Uncertain)
        if not is_own and uses_in(member):
            by_seed = is_by_seed(value, key, member)
            yield from _uncertain_places(member, (*keys, key), further, axes, column, by_seed)
        elif isinstance(member, Date) or calendar_date(member) is not None:
            date = Slot(np.zeros(1), {}, lambda new: new, DATE)
            yield Setting(**vars(date), keys=(*keys, key), _words=further)
        elif (slot := slot_of(_as_table(member, value), axes, column)) is None:
            if whole := slot_of_mapping(member):
                yield Setting(**vars(whole), keys=(*keys, key), _words=further)
            yield from _places(member, (*keys, key), further)
        else:
            yield Setting(**vars(slot), keys=(*keys, key), _words=further)


def _uncertain_places(
    member: Any, keys: tuple[Key, ...], words: Any, axes: Any, column: Any, by_seed: bool
) -> Iterator[Setting]:
    """Those of a value that is uncertain, or has uncertain numbers among its items."""
    if by_seed:  # its central values and its limits stay in the model, and can be changed
        yield from _places(member, keys, words)
        return
    number, middle = _sole_number(member), at_central(member)
    if number is not None and number._fitted.table.labels and number.distribution != "dirichlet":
        yield _quantile_of(number, (*words, ("quantile",)))
    if (slot := slot_of(middle, axes, column)) is not None:
        scale, prior = 1.0, None
        if number is not None and not slot.labels:
            probe = slot_of(with_drawn(member, {number._key: _small(number)}), (), None)
            assert probe is not None
            scale = float(probe.values[0]) * _SMALL
            prior = number.density(scale)
        own: Any = {"uncertain": number, "prior": prior, "_scale": scale}
        yield Setting(**vars(slot), keys=keys, _words=words, **own)
    if not isinstance(member, NotYetDrawn):
        inner = _places(member, keys, words)
        yield from (place for place in inner if slot is None or place.uncertain is not None)
    elif slot is None:
        yield from _places(middle, (*keys, _CENTRAL), words)


def _small(number: Uncertain) -> Any:
    """A value that any rate or probability takes, and that scales without rounding."""
    return number._fitted.table.holding(np.array([1 / _SMALL]))


def _sole_number(value: Any) -> Uncertain | None:
    """The `Uncertain` that a value is, but for its unit."""
    if isinstance(value, Formula) and value.operation == "()":
        value = value.right["values"]
    elif (
        isinstance(value, Formula) and value.operation == "*" and isinstance(value.right, Duration)
    ):
        value = value.left
    return value if isinstance(value, Uncertain) else None


def _quantile_of(number: Uncertain, words: Any) -> Setting:
    """The one quantile that all of a table's cells take."""
    own: Any = {"uncertain": number, "is_shared": True, "_words": words}
    slot = Slot(np.array([0.5]), {}, lambda new: number.quantile(float(new[0])), "quantile", 0, 1)
    return Setting(**vars(slot), keys=(number._key,), **own)


def _named_places(components: Any) -> Iterator[Setting]:
    for name, number in {n.name: n for n in numbers_in(components) if n.name}.items():
        if number.distribution == "dirichlet":
            continue
        if number._fitted.table.labels:
            yield _quantile_of(number, ((name,), ("quantile",)))
        elif (slot := slot_of(number.central, (), None)) is not None:
            own: Any = {"uncertain": number, "prior": number.density(), "_words": ((name,),)}
            yield Setting(**vars(slot), keys=(), **own).shared()


def arguments_of(model: Model, where: str) -> dict[str, Any]:
    """Those that it was made from, by name."""
    if not hasattr(model, "_made"):
        remedy = "Pass it as Model(...) returned it, or pass a function that makes it"
        raise InputError(where, "it is a changed copy, whose arguments are lost", remedy)
    return _members(model)


def places_among(components: Sequence[Any]) -> list[Setting]:
    return [*_places(tuple(components), (), ()), *_named_places(components)]


def places_in(model: Model) -> list[Setting]:
    own = arguments_of(model, "Problem(model=)")["components"]
    places = (*_places(own, ("components",), ()), *_named_places(own))
    return [place.shared() for place in places if place.unit != DATE]


def settings_at(model: Model, paths: Mapping[str, str]) -> dict[str, Setting]:
    """Find numbers or tables in a model by their paths.

    Args:
        model: a model, as `Model(...)` returned it.
        paths: a path for each name of your choice. The end of a path is enough, if it fits only one
            setting. Otherwise `InputError` is raised.

    Returns:
        The setting for each name.
    """
    places = places_in(model)
    return {name: found(places, path) for name, path in paths.items()}


def with_values(model: Model, values: Iterable[tuple[Setting, Any]]) -> Model:
    """Make a model again, with other values for some of its settings.

    Args:
        model: a model, as `Model(...)` returned it.
        values: pairs of a setting from `settings_at` and a [cells] array in that setting's unit.
            JAX may be tracing the arrays.

    Returns:
        The model with those values. The original is not changed.
    """
    last = {setting.keys: (setting, cells) for setting, cells in values}
    new = [(setting, setting.holding(cells)) for setting, cells in last.values()]
    model = remade(model, {setting.keys: own for setting, own in new if not setting.is_shared})
    return with_drawn(model, {setting.keys[0]: own for setting, own in new if setting.is_shared})


def found(places: Sequence[Setting], path: str, where: str | None = None) -> Setting:
    """The one place whose path ends so."""
    where = where or f"parameter '{path}'"
    matches = [place for place in places if place.ends_with(path)]
    matches = [place for place in matches if place.is_shared and place.path == path] or matches
    if len({place.keys for place in matches}) == 1:
        return matches[0]
    if matches:
        some = ", ".join(distinct(place, places) for place in matches[:_SHOWN])
        raise InputError(where, f"it could be any of {some}", "Write one of those")
    depth = path.count(".") + 1
    known = {".".join(place.path.split(".")[-depth:]) for place in places}
    remedy = did_you_mean(path, known, "See calibration.paths(model) for those that it has")
    raise InputError(where, "the model has no number there", remedy)


def distinct(place: Setting, places: Sequence[Setting]) -> str:
    """Its path by classes; but where that is not its own, with a name or else a position."""
    rivals = [other for other in places if other._words[-1][0] == place._words[-1][0]]
    choices = (words if words[-1].isdigit() else words[:1] for words in place._words)
    spellings = sorted(
        itertools.product(*map(enumerate, choices)),
        key=lambda steps: sum(min(k, 1) + 9 * word.isdigit() for k, word in steps),
    )
    known = (".".join(word for _, word in steps) for steps in spellings)
    return next((p for p in known if sum(r.ends_with(p) for r in rivals) == 1), place.path)


def paths(model: Model) -> pd.DataFrame:
    """List every number and table in a model that a calibration `Parameter` can name.

    Args:
        model: a model, as `Model(...)` returned it.

    Returns:
        A row for each, indexed by `path`, with its `value` (for a table, its axes) and its `unit`.

    >>> import jaxsim as js
    >>> from jaxsim.demography import Mortality
    >>> from jaxsim.io.parameters import paths
    >>> illustrative = js.Rate(0.02, per="year")
    >>> model = js.Model(Mortality(illustrative), step=js.years(1))
    >>> float(paths(model).loc["Mortality.rates", "value"])
    0.02
    """
    places, rows = places_in(model), {}
    for place in places:
        value = f"by {', '.join(place.labels)}" if place.labels else place.values[0]
        rows[distinct(place, places)] = value, place.unit
    return pd.DataFrame(list(rows.values()), pd.Index(rows, name="path"), ["value", "unit"])


def digest(value: object) -> str:
    """Make a short fingerprint of the numbers and words that something was made from.

    Args:
        value: a model, a component, a table, or lists and mappings of them. Numbers count to about
            7 significant digits.

    Returns:
        16 hexadecimal digits.
    """

    def parts(value: Any) -> Iterator[bytes]:
        if isinstance(value, pd.DataFrame):
            value = dict(value.items())
        if isinstance(value, Date) and calendar_date(value.date) is not None:
            value = value.date
        if isinstance(value, Formula):
            value = [value.operation, value.left, value.right]
        if isinstance(value, Made):
            value = [type(value).__name__, *getattr(value, "_made", ())]
        if isinstance(value, pd.Series) and value.dtype.kind in "biuf":
            value = np.asarray(value, float)
        if isinstance(value, pd.Series):
            yield pd.util.hash_pandas_object(value.astype(str), index=False).to_numpy().tobytes()
        elif isinstance(value, datetime.date | np.datetime64):
            yield str(value).encode()
        elif (slot := slot_of(value, (), None)) is not None:
            yield slot.values.astype("<f4").tobytes() + slot.unit.encode()
        elif isinstance(value, str | bool):
            yield str(value).encode()
        else:
            yield from (part for member in _members(value).values() for part in parts(member))

    return hashlib.sha256(b"|".join(parts(value))).hexdigest()[:16]


def member_at(value: Any, keys: Sequence[Key]) -> Any:
    for key in keys:
        value = at_central(value) if key == _CENTRAL else _members(value)[key]
    return value


def remade(value: Any, changes: Mapping[tuple[Key, ...], Any]) -> Any:
    """An object with other values at these places. Only what holds one is made again."""
    if () in changes or not changes:
        return changes.get((), value)
    if all(keys[0] == _CENTRAL for keys in changes):
        return remade(at_central(value), {keys[1:]: new for keys, new in changes.items()})
    members = {
        key: remade(member, {keys[1:]: new for keys, new in changes.items() if keys[0] == key})
        for key, member in _members(value).items()
    }
    if isinstance(value, Made):
        return remade_with(value, members)
    return members if isinstance(value, Mapping) else type(value)(members.values())

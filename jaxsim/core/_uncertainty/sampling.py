"""Naming a model's uncertain numbers, drawing them, and making the model again with the draws."""

from __future__ import annotations

import dataclasses
import hashlib
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from jaxsim.core._base.errors import InputError, caution
from jaxsim.core._base.pytree import Made, remade_with, settings_of, signature_of
from jaxsim.core._base.reprs import some
from jaxsim.core._base.unknowns import Formula, members_of, uses_in, with_members
from jaxsim.core._model.model import Model
from jaxsim.core._uncertainty.families import Floats
from jaxsim.core._uncertainty.uncertain import Uncertain

if TYPE_CHECKING:
    import xarray as xr

T = TypeVar("T")


def numbers_in(value: Any) -> list[Uncertain]:
    """List the uncertain numbers in a model or in any other value.

    Args:
        value: a model, a component, an argument, or a list or dict of them.

    Returns:
        Each `Uncertain`, except those that a component draws itself from the run's seed.
    """
    return [use.number for use in uses_in(value) if not use.by_seed]


def is_by_seed(owner: Any, argument: Any, value: Any) -> bool:
    """Whether an object took this argument whole, to draw it from the run's seed."""
    if not (isinstance(owner, Made) and owner.drawn_by_seed and isinstance(value, Uncertain)):
        return False
    ways = {use.by_seed for use in uses_in(owner) if use.number is value}
    return argument in owner.drawn_by_seed if len(ways) > 1 else True in ways


def _members(value: Any) -> dict[Any, Any]:
    """Without those that it draws itself."""
    if isinstance(value, Model) and getattr(value, "_edited", ((), {}))[1]:
        remedy = "Pass it as Model(...) returned it"
        raise InputError("model", "it is a changed copy, whose numbers cannot be drawn", remedy)
    own = (settings_of(value) if isinstance(value, Made) else {}) or members_of(value)
    return {key: item for key, item in own.items() if not is_by_seed(value, key, item)}


def labelled(value: Any) -> list[tuple[str, Uncertain]]:
    """Each use of an uncertain number, with its name or else its path, in the order of those.

    A path goes by names and labels wherever there are any, so that it outlasts other changes.
    """
    found, seen = [], Counter[str]()
    for words, number in _paths(value, ()):
        path = ".".join(words).replace("/", "_")
        seen[path] += 1
        found.append((number.name or (path if seen[path] == 1 else f"{path} {seen[path]}"), number))
    return sorted(found, key=lambda pair: pair[0])


def _paths(value: Any, words: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Uncertain]]:
    if isinstance(value, Uncertain):
        yield words, value
    elif numbers_in(value):
        taken: Any = signature_of(type(value)).parameters if isinstance(value, Made) else {}
        titles = Counter[str]()
        for key, item in _members(value).items():
            is_many = key in taken and taken[key].kind.name.startswith("VAR_")
            step = [] if is_many or isinstance(value, Formula) or key == "values" else [str(key)]
            if isinstance(value, Formula) and value.is_arithmetic and words[-1:] != ("term",):
                step = ["term"]  # or its draws would pass for those of the formula's value
            if isinstance(value, list | tuple) and (title := _title(item)):
                titles[title] += 1
                step = [title if titles[title] == 1 else f"{title} {titles[title]}"]
            yield from _paths(item, (*words, *step))


def _title(item: Any) -> str:
    """What a part of a model is called in a list."""
    if not isinstance(item, Made) or isinstance(item, Uncertain):
        return ""
    settings = settings_of(item) or members_of(item)
    usual = getattr(signature_of(type(item)).parameters.get("name"), "default", None)
    if isinstance(name := settings.get("name"), str) and name != usual:
        return name
    first = next((own for key, own in settings.items() if key != "name"), None)
    return type(item).__name__ + (f" {first}" if isinstance(first, str) else "")


def with_drawn(value: T, drawn: Mapping[Any, Any], *, others_central: bool = False) -> T:
    """It made again, with these values for some uncertain numbers, each under its `_key`."""
    if isinstance(value, Uncertain):
        return drawn.get(value._key, value.central if others_central else value)
    uses = uses_in(value)
    if not any(u.number._key in drawn or (others_central and not u.by_seed) for u in uses):
        return value
    own: Any = _members(value)
    settings = settings_of(value) if isinstance(value, Made) else {}
    # A fitted value also replaces what it would draw itself.
    own |= {k: v for k, v in settings.items() if _key_of(v) in drawn}
    members = {k: with_drawn(item, drawn, others_central=others_central) for k, item in own.items()}
    if isinstance(value, Formula) and uses_in(members):
        return dataclasses.replace(value, **members)
    if isinstance(value, Made) and settings:
        return remade_with(value, members)
    return with_members(value, members)


def _key_of(value: Any) -> Any:
    return value._key if isinstance(value, Uncertain) else None


def at_central(value: T) -> T:
    """It made again from the central values, so that nothing in it is left to draw."""
    return with_drawn(value, {}, others_central=True)


def names_of(numbers: Sequence[Uncertain]) -> str:
    """Name some uncertain numbers, for a message or a result's metadata.

    Args:
        numbers: the uncertain numbers.

    Returns:
        The names or descriptions of the first four, and how many more there are.
    """
    return some({number._key: number.name or repr(number) for number in numbers}.values(), 4)


def warn_of_central(numbers: Sequence[Uncertain]) -> str:
    """Say that a run does not draw these, and return their names."""
    cause = f"this run takes only the central values of {names_of(numbers)}"
    caution("uncertain numbers", cause, "For intervals, sample them with batch.run(draws=200)")
    return names_of(numbers)


def uniforms(number: Uncertain, stream: str, draws: Sequence[int]) -> Floats:
    """[draws, as many as it needs] between 0 and 1, from the stream's name and each draw's number
    alone. A hash gives the same ones with any version of any library."""
    size = 8 * number._uniforms
    digests = (hashlib.shake_256(f"{stream}\0{draw}".encode()).digest(size) for draw in draws)
    words = np.frombuffer(b"".join(digests), "<u8").reshape(len(draws), -1)
    return ((words >> np.uint64(12)) + 0.5) / 2**52


def check_namesakes(one: Uncertain, other: Uncertain) -> None:
    if not one._is_like(other):
        cause = f"it is both {one!r} and {other!r}"
        raise InputError(f"Uncertain '{one.name}'", cause, "Make them alike, or rename one")


def for_each_draw(made: T, draws: Sequence[int]) -> list[T]:
    """Sample the uncertain numbers in an object that is not part of a model, such as a cost.

    Args:
        made: the object.
        draws: a batch's `draw_number` for each draw. A number with a name then has the same values
            as it had in that batch.

    Returns:
        The object made again for each draw. If nothing in it is uncertain, a list of just itself.
    """
    sampled = sampled_apart(made, draws).values()

    def values(draw: int) -> dict[Any, Any]:
        return {number._key: value_at(number, own[draw]) for number, own in sampled}

    return [with_drawn(made, values(draw)) for draw in range(len(draws))] if sampled else [made]


def sampled_apart(made: Any, draws: Sequence[int]) -> dict[str, tuple[Uncertain, Floats]]:
    """For `for_each_draw`: by label, each of its uncertain numbers with its `uniforms`."""
    kind, found = type(made).__name__, {}
    first: dict[Any, Uncertain] = {}
    for label, number in labelled([made]):
        if number._key in first:
            check_namesakes(first[number._key], number)
            continue
        first[number._key] = number
        if number.name is None:
            label = f"{getattr(made, 'name', kind)}: {label}"
            if number._drawn_in - {label}:
                cause = f"{number!r} is used elsewhere too, and would be drawn apart here"
                raise InputError(kind, cause, "Give it a `name`, and run any batch again")
            number._drawn_in.add(label)
        found[label] = number, uniforms(number, label, draws)
    return found


def recorded(sampled: Mapping[str, Sequence[Any]]) -> dict[str, xr.DataArray]:
    """From numbers and their `uniforms` by label, along `draw`: a number's value, a row's shares,
    or a table's quantile."""
    import xarray as xr

    found: dict[str, xr.DataArray] = {}
    for spelt, (number, drawn, *_) in sampled.items():
        # NetCDF lists a variable's coordinates with spaces between them.
        table, label = number._fitted.table, re.sub(r"[\s/]", "_", spelt)
        if {label, f"{label}.quantile"} & found.keys():
            raise InputError(repr(number), f"another is called '{label}'", "Give it a `name`")
        if number.distribution == "dirichlet":
            cells = {"cell": table.names()}
            found[label] = xr.DataArray(number._cells_at(drawn), cells, ["draw", "cell"])
        elif table.labels:
            found[f"{label}.quantile"] = xr.DataArray(drawn[:, 0], dims="draw")
        else:
            units = {"units": "day"} if table.is_time else {}
            found[label] = xr.DataArray(number._cells_at(drawn)[:, 0], dims="draw", attrs=units)
    return found


def value_at(number: Uncertain, own: Floats) -> Any:
    """One draw, from its uniform numbers."""
    return number._fitted.table.holding(number._cells_at(own[None])[0])

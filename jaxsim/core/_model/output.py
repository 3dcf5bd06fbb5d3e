"""The variables of a result's time series."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from jaxsim.core._base.errors import InputError

WEIGHTED = "weighted "  # begins the units of an output that is for a real population
# Either grows with the population. Only the first can be traced to single people.
OutputKind = Literal["by person", "sum"]
_OF_PEOPLE = ("people", "events", "infections")


@dataclass(frozen=True)
class Output:
    """A variable of the result's time series.

    Args:
        description: becomes its `long_name`.
        units: becomes its `units`.
        coords: the labels along each of its axes other than time.
        tally: it counts calls of `Context.tally` since the report before, instead of being a
            value that `Component.report` returns.
    """

    description: str
    units: str = "people"
    coords: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    tally: bool = False

    def __post_init__(self) -> None:
        axes = self.coords.values() if isinstance(self.coords, Mapping) else [None]
        if not all(hasattr(labels, "__len__") and not isinstance(labels, str) for labels in axes):
            cause = f"{self.coords!r} does not give each axis a list of labels"
            raise InputError("Output(coords=)", cause, "Write {'axis': ['a', 'b']}")


@dataclass(frozen=True)
class Amount(Output):
    """A tally of real amounts, which its component adds to itself."""


@dataclass(frozen=True)
class Recent(Output):
    """A value that is of the time just before its report, not of that moment."""


def usual_kinds(outputs: Mapping[str, Output], *, tallies: bool = True) -> dict[str, OutputKind]:
    """Tallies are taken to be of people's events, and anything else goes by its units."""
    kinds: dict[str, OutputKind] = {}
    for name, output in outputs.items():
        if tallies and output.tally and not isinstance(output, Amount):
            kinds[name] = "by person"
        elif output.units in _OF_PEOPLE or output.units.startswith("person-"):
            kinds[name] = "sum"
    return kinds


class Reach(NamedTuple):
    """The values, from 0 up, that an output can take."""

    most: float = math.inf
    whole: bool = True

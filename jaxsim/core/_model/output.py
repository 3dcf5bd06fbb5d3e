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
    """The declaration of one variable of the result's time series, for `Component.outputs`.

    Args:
        description: what it measures. It becomes the variable's `long_name` attribute.
        units: becomes the variable's `units` attribute. The default is "people".
        coords: for each axis other than time, its name and a list of its labels. By default the
            output is one number at each report.
        tally: if True, it counts the events passed to `Context.tally` since the previous report, as
            for incidence. By default it is a value that `Component.report` returns at each report,
            as for prevalence.

    >>> from jaxsim import core
    >>> in_hospital = core.Output("people in hospital")
    >>> admissions = core.Output("admissions", coords={"ward": ["general", "ICU"]}, tally=True)
    >>> admissions.coords["ward"]
    ['general', 'ICU']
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
    """An `Output` that accumulates real amounts, such as costs, instead of counting events.

    Its component adds to the float64 total in `ctx.tallies` itself.

    Args:
        description, units, coords: as for `Output`.
        tally: give True, so that the run keeps a total for it. The default is False.
    """


@dataclass(frozen=True)
class Recent(Output):
    """An `Output` whose value describes the period just before each report, not that instant.

    An example is an incidence rate since the previous report.

    Args:
        description, units, coords, tally: as for `Output`.
    """


def usual_kinds(outputs: Mapping[str, Output], *, tallies: bool = True) -> dict[str, OutputKind]:
    """Classify outputs by the default rule of `Extension.output_kinds`.

    A tally of events is "by person". Any other output is a "sum" if its units are "people",
    "events" or "infections", or start with "person-".

    Args:
        outputs: a component's outputs, by name.
        tallies: whether its tallies count events of individual people. The default is True.

    Returns:
        The kind of each output that grows with the population, by name. The rest are left out.
    """
    kinds: dict[str, OutputKind] = {}
    for name, output in outputs.items():
        if tallies and output.tally and not isinstance(output, Amount):
            kinds[name] = "by person"
        elif output.units in _OF_PEOPLE or output.units.startswith("person-"):
            kinds[name] = "sum"
    return kinds


class Reach(NamedTuple):
    """The values that an output can take, from 0 up. Return it from `Extension.output_limit`.

    Args:
        most: the largest possible value. By default there is no limit.
        whole: whether it takes only whole numbers. The default is True.
    """

    most: float = math.inf
    whole: bool = True

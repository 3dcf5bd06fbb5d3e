"""The constructors of a made-up field, which only keep what they are given."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from jaxsim.core import Column, Component, Duration, Event, Hazard, Probability, Rate
from jaxsim.core._base.pytree import Node

if TYPE_CHECKING:
    from decimal import Decimal

    from jaxsim.core import Weibull


class Chart(Node):
    def __init__(self, values: Any, *, value: str | None = None, **axes: Any):
        self.values, self.value, self.axes = values, value, axes


@dataclass
class Passage:
    source: str
    to: str | Mapping[str, float | Chart]
    after: Rate | Probability | Hazard | Duration


class Illness(Component):
    def __init__(
        self,
        *passages: Passage,
        infectious: Mapping[str, float] | Sequence[str] = (),
        name: str = "state",
    ):
        self.passages, self.infectious, self.name = passages, infectious, name


class Settings(Component):
    def __init__(self, *columns: Column, **values: bool | int | float | str):
        self.given = columns, values


class Limit(Node):
    def __init__(self, output: str, *, at_least: float | None = None, **cell: Any):
        self.given = output, at_least, cell


class Decree(Component):
    def __init__(self, name: str, *, start: Duration | Limit, sets: Mapping[str, float | bool]):
        self.given = name, start, sets


class Bulletin:
    pass


class Diary(Component):
    def __init__(self, name: str, of: type[Event] | type[Bulletin], **match: Any):
        self.given = name, of, match


class Loose(Component):
    def __init__(self, first=None, /, *rest, **more):
        self.given = first, rest, more


class Awkward(Component):
    def __init__(
        self,
        late: Weibull | None = None,
        lost: Decimal | None = None,
        function: Callable[[], int] | None = None,
        mode: Literal["fast", "slow"] = "fast",
    ):
        self.given = late, mode


__all__ = [
    "Awkward",
    "Bulletin",
    "Chart",
    "Decree",
    "Diary",
    "Illness",
    "Limit",
    "Loose",
    "Passage",
    "Settings",
]

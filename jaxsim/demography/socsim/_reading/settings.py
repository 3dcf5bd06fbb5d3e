"""What a .sup file says: directives that persist, and each segment's rate blocks."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jaxsim.demography._moves.groups import RULES
from jaxsim.demography._shared.columns import MAX_MONTHS
from jaxsim.demography.socsim._reading.lines import Line
from jaxsim.demography.socsim._reading.paths import Root

MAX_PARITY = 9
MAX_SEGMENTS = 10_000
MAX_DURATION = 1_200_000
MAX_EXTRAS = 1000
SEXES = ("M", "F")
SWITCHES = ("hhmigration", "write_output", "take_census")  # each is on for one segment

# Kind, group, sex, status, and the parity or destination (0 where there is neither).
Cell = tuple[str, int, int, int, int]


@dataclass(frozen=True)
class Settings:
    """Directives that hold until they are set again, with SOCSIM's defaults."""

    segments: int = 0
    input_file: str = ""
    output_file: str = ""
    proportion_male: float = 0.5112
    bint: int = 9
    hetfert: int = 1
    alpha: float = 0.0
    betaT: float = 1.0
    random_father: int = 0
    random_father_min_age: int = 15
    marriage_queues: int = 2
    marriage_eval: str = "preference"
    marriage_sample_size: int = 1000
    marriage_after_childbirth: int = 0
    marriage_peak_age: float = 36.0
    marriage_slope_ratio: float = 2.0
    marriage_agedif_min: int = -120
    marriage_agedif_max: int = 120
    endogamy: float = 0.0
    child_inherits_group: str | int = "from_mother"
    read_xtra: int = 0
    size_of_xtra: int = 0
    firstyear: int = 0


def _whole(low: float, high: float = math.inf) -> Callable[[Line], int]:
    return lambda line: line.whole(1, line.words[0], low, high)


def _real(low: float = -math.inf, high: float = math.inf) -> Callable[[Line], float]:
    return lambda line: line.real(1, line.words[0], low, high)


def _one_of(*options: str) -> Callable[[Line], str]:
    return lambda line: options[line.choice(1, line.words[0], options)]


def _stem(line: Line) -> str:
    return line.word(1, "the file name")


def _group_rule(line: Line) -> str | int:
    return line.group(1) if line.word(1, "the rule")[:1].isdigit() else _one_of(*RULES)(line)


READERS: dict[str, Callable[[Line], Any]] = {
    "segments": _whole(1, MAX_SEGMENTS),
    "input_file": _stem,
    "output_file": _stem,
    "proportion_male": _real(0, 1),
    "bint": _whole(0, MAX_MONTHS),
    "hetfert": _whole(0, 1),
    "alpha": _real(0, 1),
    "betaT": _real(),
    "random_father": _whole(0, 1),
    "random_father_min_age": _whole(0, MAX_MONTHS // 12),
    "marriage_queues": _whole(1, 2),
    "marriage_eval": _one_of("preference", "distribution"),
    "marriage_sample_size": _whole(0),
    "marriage_after_childbirth": _whole(0, 1),
    "marriage_peak_age": _real(-MAX_MONTHS, MAX_MONTHS),
    "marriage_slope_ratio": _real(0, 1e9),
    "marriage_agedif_min": _whole(-math.inf),
    "marriage_agedif_max": _whole(-math.inf),
    "endogamy": _real(-1, 1),
    "child_inherits_group": _group_rule,
    "read_xtra": _whole(0, 1),
    "size_of_xtra": _whole(0, MAX_EXTRAS),
    "firstyear": _whole(-math.inf),
}


@dataclass
class RateBlock:
    """A rate block. Each value holds from the bound before it up to its own, in months."""

    header: Line
    bounds: list[int] = field(default_factory=list)
    values: list[float] = field(default_factory=list)


@dataclass
class LeeCarter:
    """The lines of one group and sex. `tables` and `walk` are by keyword."""

    header: Line
    first_year: int | None = None
    tables: dict[str, RateBlock] = field(default_factory=dict)
    walk: dict[str, float] = field(default_factory=dict)


@dataclass
class Segment:
    """Everything read up to one `run`."""

    settings: Settings = field(default_factory=Settings)
    set_by: dict[str, Line] = field(default_factory=dict)  # each setting's line
    duration: int = 0
    blocks: dict[Cell, RateBlock] = field(default_factory=dict)
    factors: dict[Cell, float] = field(default_factory=dict)
    by_duration: set[Cell] = field(default_factory=set)
    # The place of each factor and duration_specific, by that keyword and the cell.
    named_at: dict[tuple[str, str, int, int, int, int], str] = field(default_factory=dict)
    switches: set[str] = field(default_factory=set)
    # By group and destination, which is 0 for births.
    targets: dict[tuple[int, int], tuple[int, Line]] = field(default_factory=dict)
    lee_carter: dict[tuple[int, int], LeeCarter] = field(default_factory=dict)  # by group and sex
    epsilons: dict[tuple[int, int, int], RateBlock] = field(default_factory=dict)  # and by number
    epsilon_start: tuple[int | None, Line] | None = None  # a month of their cycle, or any


@dataclass
class Supervision:
    """A whole .sup file with its includes."""

    path: Path
    root: Root
    warnings: list[str]
    segments: list[Segment] = field(default_factory=list)
    # By "mean" or "sd" and the wife's group: years, and the place of the line.
    age_gaps: dict[tuple[str, int], tuple[float, str]] = field(default_factory=dict)
    included: list[Path] = field(default_factory=list)

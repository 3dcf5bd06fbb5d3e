"""The doubts about a whole .sup file, and the report of `jaxsim socsim --check`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from jaxsim.demography._shared.columns import MARRIED
from jaxsim.demography.socsim._building.rate_filling import KINDS, fill
from jaxsim.demography.socsim._checking.rate_origins import numbered, origins
from jaxsim.demography.socsim._checking.warnings import Scene, about_founders, doubts, idle_settings
from jaxsim.demography.socsim._reading.settings import Supervision
from jaxsim.demography.socsim._reading.starting_population import Start

_MOST_DOUBTS = 50


def _scenes(sup: Supervision, start: Start, groups: int) -> Iterator[Scene]:
    has_married = bool((start.opop["mstat"][start.opop["dod"] == 0] - 1 >= MARRIED).any())
    for segment in sup.segments:
        scene = Scene(segment, {kind: fill(segment, kind, groups) for kind in KINDS}, has_married)
        has_married |= scene.has_weddings
        yield scene


def all_doubts(sup: Supervision, start: Start, groups: int) -> list[str]:
    """What looks unintended. Those that cannot bear on a result are `Harmless`."""
    doubted: dict[str, list[int]] = defaultdict(list)
    found: list[str] = []
    idle = []
    for number, scene in enumerate(_scenes(sup, start, groups), 1):
        if number == 1:
            found += about_founders(start, scene.filled["death"])
        idle.append(scene.idle_settings(groups))
        if scene.segment.duration:
            for text in dict.fromkeys(doubts(scene)):
                doubted[text].append(number)
    found += [type(text)(f"{text} ({numbered('segment', ns)})") for text, ns in doubted.items()]
    return [*found, *idle_settings(sup, idle)]


def report(sup: Supervision, start: Start, groups: int) -> str:
    """What would run, where its rates come from, and what looks unintended."""
    alive = start.opop["dod"] == 0
    filling: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for number, scene in enumerate(_scenes(sup, start, groups), 1):
        kinds = (kind for kind in KINDS if kind != "transit")  # which is never filled
        told = (text for kind in kinds for text in origins(scene.segment, kind, scene.filled[kind]))
        filling[tuple(told)].append(number)
    found = [*dict.fromkeys(sup.warnings), *all_doubts(sup, start, groups)]
    if len(found) > _MOST_DOUBTS:
        found[_MOST_DOUBTS:] = [f"and {len(found) - _MOST_DOUBTS:,} more"]
    months = sum(segment.duration for segment in sup.segments)
    lines = [
        f"{sup.path.name} can be run.",
        f"  Segments: {len(sup.segments):,}. Months: {months:,}, from month {start.first_month}.",
        f"  People: {alive.size:,}, of whom {alive.sum():,} are alive. Groups: {groups}.",
    ]
    for sentences, numbers in filling.items():
        lines += ["", f"{numbered('Segment', numbers)}, rates that were not given:"]
        lines += [f"  {sentence}" for sentence in sentences or ["None."]]
    lines += ["", "May be unintended:" if found else "Nothing looks unintended."]
    return "\n".join([*lines, *(f"  {text}" for text in found)])

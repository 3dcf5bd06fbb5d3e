"""The report of `jaxsim socsim --check`."""

from __future__ import annotations

from collections import defaultdict

from jaxsim.demography._columns import MARRIED
from jaxsim.demography.socsim._doubts import Scene, about_founders, doubts, idle_settings
from jaxsim.demography.socsim._filling import KINDS, fill
from jaxsim.demography.socsim._origins import numbered, origins
from jaxsim.demography.socsim._settings import Supervision
from jaxsim.demography.socsim._start import Start

_MOST_DOUBTS = 50


def report(sup: Supervision, start: Start, groups: int) -> str:
    """What would run, where its rates come from, and what looks unintended."""
    alive = start.opop["dod"] == 0
    has_married = bool((start.opop["mstat"][alive] - 1 >= MARRIED).any())
    scenes = []
    filling: dict[tuple[str, ...], list[int]] = defaultdict(list)
    doubted: dict[str, list[int]] = defaultdict(list)
    for number, segment in enumerate(sup.segments, 1):
        scene = Scene(segment, {kind: fill(segment, kind, groups) for kind in KINDS}, has_married)
        scenes.append(scene)
        has_married |= scene.has_weddings
        kinds = (kind for kind in KINDS if kind != "transit")  # which is never filled
        filling[tuple(s for k in kinds for s in origins(segment, k, scene.filled[k]))] += [number]
        for text in dict.fromkeys(doubts(scene) if segment.duration else ()):
            doubted[text].append(number)
    found = [
        *dict.fromkeys(sup.warnings),
        *about_founders(start, scenes[0].filled["death"]),
        *(f"{text} ({numbered('segment', numbers)})" for text, numbers in doubted.items()),
        *idle_settings(sup, scenes, groups),
    ]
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

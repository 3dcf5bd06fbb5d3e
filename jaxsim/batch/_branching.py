"""Scenarios that take over from a shared run-in."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxsim.batch._chunks import chunk_of
from jaxsim.batch._design import Design
from jaxsim.core import InputError
from jaxsim.core._base.errors import caution
from jaxsim.core._run.loop import RunPoint, begun
from jaxsim.core._run.segments import Course
from jaxsim.plugins._properties import FixedOwner


def branched(place: RunPoint, course: Course) -> RunPoint:
    """The end of the run-in, as a place in a scenario's course."""
    starts = [0, *course.ends]
    segment = int(np.searchsorted(course.ends, place.step, "right"))
    if int(place.ctx._ending):
        return replace(place, segment=len(course.ends))
    return replace(place, segment=segment, begun=place.step > starts[segment])


def check_branches(design: Design) -> None:
    """A branch keeps the run-in's state and plans, so say where a scenario would have others."""
    if not design.pause or len(design.scenarios) < 2:
        return
    rows: dict[str, int] = {}
    base = _started(design, 0, rows)
    for k, scenario in enumerate(design.scenarios[1:], 1):
        own = _started(design, k, rows)
        if not _same(base._plans, own._plans):
            cause = "it changes a date that is planned when the run starts"
            remedy = "Give the model that date and change an amount, from 0; or leave out `run_in`"
            raise InputError(scenario.where, f"{cause}, and a branch keeps those", remedy)
        # Properties and stocks take up a new starting value whenever they are given one.
        components, tables = design.firsts[k].models[0].components, base.tables
        parts = [c.name for c in components if not isinstance(c, FixedOwner)]
        others = [f"'{name}'" for name in parts if not _same(base.states[name], own.states[name])]
        others += [f"the {n} table" for n in tables if not _same(tables[n], own.tables[n])]
        if others:
            cause = f"it would give {', '.join(others)} another starting state, but takes over the "
            cause += "run-in's, so only what its values do from then on counts"
            caution(scenario.where, cause, "If the start matters, leave out `run_in`")


def _started(design: Design, scenario: int, rows: dict[str, int]) -> Any:
    course, people = chunk_of(design, design.own_course(scenario, 0), 0)
    setup = course.setup(people, design.tables, design.start, design.seeds[0]).seeded(0, rows)
    rows |= setup.capacities.rows
    with jax.enable_x64(True):
        return jax.device_get(begun(setup.model, setup.first_context()))


def _same(one: Any, other: Any) -> bool:
    pairs = zip(jax.tree.leaves(one), jax.tree.leaves(other), strict=True)
    return all(a.shape != b.shape or np.array_equal(a, b, equal_nan=True) for a, b in pairs)

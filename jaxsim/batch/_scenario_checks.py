"""Warnings of scenarios whose difference from the baseline would not be what it seems."""

from __future__ import annotations

from collections.abc import Sequence

import jax
import numpy as np

from jaxsim.batch._chunks import chunk_of
from jaxsim.batch._design import Design
from jaxsim.batch._scenarios import Scenario, multiplies_nothing, restates
from jaxsim.core._base.errors import caution
from jaxsim.core._base.pytree import are_equal
from jaxsim.core._model.component import Component
from jaxsim.core._model.extension import Extension
from jaxsim.core._run.segments import Course
from jaxsim.core._uncertainty.sampling import numbers_in
from jaxsim.io._parameters.paths import arguments_of, found, places_among


def check_scenarios(design: Design) -> None:
    base = design.firsts[0]
    for k, scenario in enumerate(design.scenarios[1:], 1):
        own = design.firsts[k]
        days = [course.ends[-1] * float(course.models[0].step) for course in (own, base)]
        if not (base.may_stop or np.isclose(days[0], days[1])):
            cause = f"it lasts {days[0]:g} days, and the baseline {days[1]:g}"
            caution(scenario.where, cause, "Make them as long, or their totals will not compare")
        if scenario.changes:
            _check_changes(design, k, scenario)


def _check_changes(design: Design, k: int, scenario: Scenario) -> None:
    """A factor of 1, or the baseline's own value, is meant: a sweep has one."""
    models = design.given_models(scenario)
    parts = [(*arguments_of(model, "model")["components"], *scenario.added) for model in models]
    # A draw, or the function that takes it, may give the number another value.
    drawn = {p.strip("* ").lower().split(".")[-1] for p, _ in design.drawn(0)}
    if numbers_in([parts, scenario.changes]):  # which have no one value to compare
        return
    for path, value in scenario.changes:
        may_vary = callable(design.model) or path.strip("* ").lower().split(".")[-1] in drawn
        if not may_vary and all(multiplies_nothing(own, path, value) for own in parts):
            cause = f"'{path}' multiplies 0, and so changes nothing"
            return caution(scenario.where, cause, "Leave out the * to set the value")
    _check_refits(design, k, scenario, parts[0])
    if design.draws:
        return
    if not _same(design.own_course(k, 0) if design.pause else design.firsts[k], design.firsts[0]):
        return
    if not all(restates(own, *change) for own in parts for change in scenario.changes):
        paths = ", ".join(f"'{path}'" for path, _ in scenario.changes)
        cause = f"the model is the baseline's, as it makes no use of {paths}"
        caution(scenario.where, cause, "Change a number that it uses")


def _check_refits(design: Design, k: int, scenario: Scenario, parts: Sequence[Component]) -> None:
    """A component that fits the others and then leaves only a record, as `Equilibrium` does, fits
    them again to a changed model. So does one whose state is fitted to the people."""
    own, base = (
        {part.name: part for part in design.firsts[which].models[0].components} for which in (k, 0)
    )
    places = places_among(parts)
    chosen = [found(places, path.strip("* ")).keys[0] for path, _ in scenario.changes]
    for position, part in enumerate(parts):
        name, kind = getattr(part, "name", ""), type(part)
        revises = (
            getattr(kind, "revise_model", Extension.revise_model) is not Extension.revise_model
        )
        has_left = revises and name in own and name in base and not isinstance(own[name], kind)
        if not has_left or position in chosen:
            continue
        if not are_equal(own[name], base[name]) or _is_fitted_anew(design, k, name):
            cause = f"{kind.__name__} fits the model again after the change, which can undo it"
            remedy = "For an intervention, add a component, or give a table that changes later"
            caution(scenario.where, cause, remedy)


def _is_fitted_anew(design: Design, k: int, name: str) -> bool:
    """After a run-in it is not, as the scenario takes over the baseline's state."""
    if design.pause or name not in (part.name for part in design.firsts[0].models[0]._fitting):
        return False
    courses = (chunk_of(design, design.firsts[which], 0) for which in (k, 0))
    own, base = (
        course.setup(people, design.tables, design.start, 0).fitted()[name]
        for course, people in courses
    )
    return not are_equal(own, base)


def _same(one: Course, other: Course) -> bool:
    if one.form != other.form:
        return False
    pairs = zip(jax.tree.leaves(one.models), jax.tree.leaves(other.models), strict=True)
    return all(np.array_equal(*pair, equal_nan=True) for pair in pairs)

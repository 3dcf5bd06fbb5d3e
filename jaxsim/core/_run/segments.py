"""The length of a run, and the models that take turns in it."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from numbers import Real
from typing import Any

import jax
import numpy as np

from jaxsim.core._base.errors import InputError
from jaxsim.core._base.pytree import are_equal
from jaxsim.core._base.units import Duration, as_duration, in_days, whole
from jaxsim.core._base.user_arrays import named_levels
from jaxsim.core._builtin.moments import check_moments
from jaxsim.core._builtin.until import Ending
from jaxsim.core._model.model import Model
from jaxsim.core._model.outlook import Outlook
from jaxsim.core._run.capacity import Capacity
from jaxsim.core._run.dates import Start, check_years, for_start, start_date, start_in_days
from jaxsim.core._run.periods import MAX_STEPS, Periods, check_length, steps_in_turn
from jaxsim.core._run.setup import Setup
from jaxsim.core._step.start import stale_risks

OPEN_STEPS = 100_000  # the most that a run with no duration may take


@dataclass(frozen=True)
class Course:
    """A run's checked models and length.

    Attributes:
        segments: each model, with its steps.
        every: the periods between reports.
        may_stop: it has an `until`.
        open_ended: it has nothing else to end it.
    """

    segments: Sequence[tuple[Model, int]]
    every: Periods
    may_stop: bool
    open_ended: bool

    @classmethod
    def of(
        cls,
        model: Any,
        duration: Duration | None,
        report_every: Duration | None,
        until: Any,
        start: Start = 0.0,
    ) -> Course:
        """From the arguments of `simulate`."""
        open_ended = until is not None and duration is None and isinstance(model, Model)
        if open_ended and (length := as_duration(until)):
            check_length(length.days, "until")
        date = start_date(start)
        segments = [(model, OPEN_STEPS)] if open_ended else segments_of(model, duration, date)
        segments = [(for_start(each, start), steps) for each, steps in segments]
        if until is not None:
            segments = [(each.with_components(Ending(until)), steps) for each, steps in segments]
        every = Periods(1)
        if report_every is not None:
            every = Periods.of(segments[0][0], report_every, "report_every", date, least=1)
        return cls(segments, every, until is not None, open_ended)

    @property
    def models(self) -> list[Model]:
        return [model for model, _ in self.segments]

    @cached_property
    def ends(self) -> list[int]:
        return list(accumulate(steps for _, steps in self.segments))

    @cached_property
    def stale(self) -> list[np.int32]:
        """The `stale_risks` at the start of each segment."""
        pairs = zip([None, *self.models], self.models, strict=False)
        return [np.int32(stale_risks(before, model)) for before, model in pairs]

    @cached_property
    def form(self) -> Any:
        """What courses that differ only in their numbers have in common."""
        leaves, structure = jax.tree.flatten(self.models)
        shapes = [(np.shape(leaf), leaf.dtype) for leaf in leaves]
        return structure, shapes, float(self.models[0].step), self.ends, self.every

    def foresee(self, people: Any, tables: Mapping[str, Any] | None, start: Start) -> None:
        """Refuse the settings that could never apply to this whole population and these dates."""
        check_outlook(self.segments, people, tables, start)

    def setup(
        self,
        people: Any,
        tables: Mapping[str, Any] | None,
        start: Start,
        seed: int,
        capacity: Capacity = None,
        max_capacity: Capacity = None,
        *,
        debug: bool = False,
        lanes: int = 0,
    ) -> Setup:
        """From the other arguments of `simulate`, for a run that is alone or one of `lanes`."""
        first = self.models[0]
        days = 0.0 if self.open_ended else self.ends[-1] * float(first.step)
        given = people, tables, start, seed, capacity, max_capacity, days
        setup = Setup(self.models, *given, debug=debug, lanes=lanes)
        check_spans([(first, 0)] if self.may_stop else self.segments, setup.start)
        return setup


def segments_of(
    model: Model | Sequence[tuple[Model, Duration]],
    duration: Duration | None,
    date: np.datetime64 | None = None,
) -> list[tuple[Model, int]]:
    if isinstance(model, Model) == (duration is None):
        remedy = "Give a model and a duration, or only a list of (model, duration) pairs"
        raise InputError("simulate", "the length of the run is unclear", remedy)
    pairs: Any = [(model, duration)] if isinstance(model, Model) else list(model)
    if not pairs or not all(isinstance(p, tuple) and isinstance(p[0], Model) for p in pairs):
        raise InputError("simulate", "it was given no model", "Pass Model(...) or such pairs")

    def frame(m: Model) -> tuple[Any, ...]:
        states = {c.name: c.state(defaultdict(lambda: 1)) for c in m.components}
        arrays, structure = jax.tree.flatten(states)
        shapes = [np.shape(array) for array in arrays]
        return m.unit, m.whole_steps, m.step, m.layout, m.outputs, structure, shapes

    shared = frame(pairs[0][0]) if len(pairs) > 1 else None
    for position, (later, _) in enumerate(pairs[1:], 2):
        before = {component.name: component for component in pairs[position - 2][0].components}
        for extension in later._extensions:
            if isinstance(before.get(extension.name), type(extension)):
                extension.check_takeover(before[extension.name])
        if frame(later) != shared:
            cause = "its clock, components, columns or outputs differ from the first segment's"
            remedy = "Keep the same components and change their parameters, to 0 if need be"
            raise InputError(f"segment {position}", cause, remedy)
    models, lengths = zip(*pairs, strict=True)
    steps = steps_in_turn(models[0], lengths, date)
    whole(sum(steps), "the run's steps", 0, MAX_STEPS)
    check_length(sum(in_days(length, "duration") for length in lengths), "duration")
    return list(zip(models, steps, strict=True))


def check_spans(segments: Sequence[tuple[Model, int]], start: float) -> None:
    """Refuse a run, from `start` days, that outlasts what its components were given or could
    misread their moments."""
    end = start
    for model, steps in segments:
        end += steps * float(model.step)
        check_moments(model, start)
        if model.dated:
            check_years(model, start, end)
        for extension in model._extensions:
            extension.check_dates(model, start, end)


def check_outlook(
    segments: Sequence[tuple[Model, float]], people: Any, tables: Any, start: Start
) -> None:
    """Show each component the run, from the arguments of `simulate` and the segments' steps.

    It takes the whole population, and so is not for a chunk or a sample of it.
    """
    unit, step = segments[0][0].unit, float(segments[0][0].step)
    first = begins = start_in_days(segments[0][0], start)
    end = begins + step * sum(steps for _, steps in segments)
    columns = list(people.keys()) if hasattr(people, "keys") else []
    size: Any = np.size(people[columns[0]]) if columns else people
    founders = float(size) if isinstance(size, Real) and not size < 0 else math.inf
    most = math.inf if any(model.grows for model, _ in segments) else founders
    given = {*columns, *named_levels(people), *(tables if isinstance(tables, Mapping) else ())}
    before: dict[str, Any] = {}
    for model, steps in segments:
        outlook = Outlook(unit, begins, first, end, founders, most, given, model.calendar)
        check_moments(model, begins)
        for extension in model._extensions:
            if not are_equal(extension, before.get(extension.name)):
                extension.check_outlook(model, outlook)
        before, first = {c.name: c for c in model.components}, first + step * steps

"""One large run of independent people, as chunks that share the machine's cores.

The chunks follow from the population alone, so the result is the same on any number of cores.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from typing import Any

from jaxsim.core._capacity import Capacity
from jaxsim.core._chunks import Split, count_of, joined_people, obstacle
from jaxsim.core._errors import InputError, SimulationError
from jaxsim.core._metadata import Facts
from jaxsim.core._platform import on_accelerator
from jaxsim.core._result import Result, finished
from jaxsim.core._runner import Runner
from jaxsim.core._segments import Course
from jaxsim.core._workers import Workers

_CHUNK = 2**17  # people, at most; a chronic-disease model makes its reference sample in each


def chunks_for(course: Course, people: Any, tables: Mapping[str, Any] | None) -> int:
    """How many a run is split into. It is 1 unless the result is sure to be the same: with the
    package's own components, and no tables or links whose rows would need numbering afresh."""
    layout = course.models[0].layout
    parts = (component for model in course.models for component in model.components)
    ours = all(type(component).__module__.startswith("jaxsim.") for component in parts)
    plain = len(layout) == 2 and not any(column.link for column in layout[0][1])
    if not (ours and plain) or course.models[0].whole_steps or on_accelerator():
        return 1
    try:
        count = count_of(people)
        if count <= _CHUNK or obstacle([course], people, tables):
            return 1
    except (InputError, ValueError, OverflowError):  # the unsplit run says what is wrong
        return 1
    return 2 * math.ceil(count / _CHUNK / 2)


def in_chunks(
    course: Course, people: Any, start: float, seed: int, capacity: Capacity, chunks: int, bar: Any
) -> Result | None:
    """None if a chunk is refused or fails. Only the unsplit run can then name the row or the
    person, and tell which fault came first."""
    runner = Runner()

    def result_of(split: Split, which: int) -> Result:
        own, founders = split.chunk(which)
        setup = own.setup(founders, None, start, seed, _share_of(capacity, chunks))
        [(run, end)] = runner.ends([runner.prepared(own, setup, setup.seed)])
        if not isinstance(end, list):
            raise end
        return finished(run.setup, own, end)._converted()

    try:
        split = Split(course, people, start, chunks)
        first, *others = results = Workers(split).map(result_of, range(chunks), bar)
    except (InputError, SimulationError, TypeError):
        return None
    first.metadata["components"] = Facts(course.models).components
    sizes = [result.capacity for result in results]
    first.capacity = {n: chunks * max(own.get(n, 0) for own in sizes) for n in first.capacity}
    first._variables = {
        name: (*about, sum((other._variables[name][-1] for other in others), values))
        for name, (*about, values) in first._variables.items()
    }
    tables = [result._tables["people"] for result in results]
    first._final = functools.partial(joined_people, split.ids, tables)
    return first


def _share_of(capacity: Any, chunks: int) -> Capacity:
    if isinstance(capacity, Mapping):
        return {name: -(-rows // chunks) for name, rows in capacity.items()}
    return None if capacity is None else -(-capacity // chunks)

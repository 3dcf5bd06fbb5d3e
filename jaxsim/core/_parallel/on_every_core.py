"""One large run, as chunks of its people that share the machine's cores.

Independent people's chunks follow from the population alone. Those that keep in step are one for
each core, and all that they add up is whole numbers. So the result is the same on any number.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from jaxsim.core._base.column import Columns
from jaxsim.core._base.device import on_accelerator
from jaxsim.core._base.errors import InputError, SimulationError
from jaxsim.core._compiler.xla import release_free_memory
from jaxsim.core._model.extension import declares_its_code
from jaxsim.core._model.output import Amount
from jaxsim.core._model.risk import Exposure
from jaxsim.core._parallel.chunks import DealtOut, count_of, joined_people, obstacle
from jaxsim.core._parallel.lockstep import InStep, Meeting
from jaxsim.core._parallel.runner import Runner, give_way
from jaxsim.core._parallel.workers import Workers, at_once
from jaxsim.core._run.capacity import Capacity
from jaxsim.core._run.dates import Start
from jaxsim.core._run.loop import ALONE
from jaxsim.core._run.metadata import ModelFacts
from jaxsim.core._run.result import Result, finished
from jaxsim.core._run.segments import Course

_CHUNK = 2**17  # people, at most; a model may have a start of some cost in each
_EXCHANGE = 500_000  # people, whose step takes about as long as one chunk's part in an exchange


class Chunks(NamedTuple):
    """How a run is split."""

    number: int
    in_step: bool = False


def chunks_for(course: Course, people: Any, tables: Mapping[str, Any] | None) -> Chunks:
    """There is one unless the result is sure to be the same: with components that declare all,
    and no tables or links whose rows would need numbering afresh."""
    first = course.models[0]
    parts = [component for model in course.models for component in model.components]
    declared = all(declares_its_code(type(component)) for component in parts)
    plain = len(first.layout) == 2 and not any(column.link for column in first.layout[0][1])
    if not (declared and plain) or first.whole_steps or on_accelerator():
        return Chunks(1)
    in_step = any(isinstance(risk, Exposure) for risk in first.risks)
    try:
        count = count_of(people)
        if count <= _CHUNK or obstacle([course], people, tables, in_step=in_step):
            return Chunks(1)
    except (InputError, ValueError, OverflowError):  # the unsplit run says what is wrong
        return Chunks(1)
    if not in_step:
        return Chunks(2 * math.ceil(count / _CHUNK / 2))
    if first.grows or any(isinstance(output, Amount) for output in first.outputs.values()):
        return Chunks(1)
    # Python serves one chunk at a time, so past this number it takes longer than their steps.
    worthwhile = math.isqrt(count // _EXCHANGE)
    return Chunks(max(min(at_once(), worthwhile), 1), in_step=True)


def in_chunks(
    course: Course,
    people: Any,
    start: Start,
    seed: int,
    capacity: Capacity,
    chunks: Chunks,
    bar: Any,
) -> Result | None:
    """None if a chunk is refused or fails. Only the unsplit run can then name the row or the
    person, and tell which fault came first.

    Args:
        bar: of steps if they keep in step, else of chunks.
    """
    shared, meeting = Runner(), Meeting(chunks.number)

    def show_steps(under_way: Callable[[], Any]) -> None:
        give_way(None)
        bar.update(max(place.step for place in under_way().values()) - bar.n)

    def result_of(split: DealtOut, which: int) -> Result:
        runner, watch = shared, show_steps if chunks.in_step and not which else give_way
        if chunks.in_step:
            runner = Runner(programs=ALONE._replace(advance=InStep(meeting, which)))
        try:
            own, founders = split.chunk(which)
            setup = own.setup(founders, None, start, seed, _share_of(capacity, chunks.number))
            if split.numbered:
                setup.number_by(which + 1, chunks.number)
            [(run, end)] = runner.ends([runner.prepared(own, setup, setup.seed)], None, watch)
            if not isinstance(end, list):
                raise end
        except BaseException:
            meeting.call_off()
            raise
        return finished(run.setup, own, end)._compacted()

    release_free_memory()  # each thread's heap keeps what an earlier run's chunk had
    try:
        split = DealtOut(course, people, start, chunks.number)
        tasks = range(chunks.number)
        results = Workers(split).map(result_of, tasks, None if chunks.in_step else bar)
    except (InputError, SimulationError, TypeError):
        return None
    return _joined(results, course, split.ids)


def _joined(results: Sequence[Result], course: Course, ids: Any) -> Result:
    """The first chunk's result, made into the whole run's."""
    first, *others = results
    first.metadata["components"] = ModelFacts(course.models).components
    sizes = [result.capacity for result in results]
    first.capacity = {n: len(sizes) * max(own.get(n, 0) for own in sizes) for n in first.capacity}
    shared = (c for c in course.models[0]._extensions if c.engine_needs().same_in_chunks)
    alike = {name for component in shared for name in component.outputs()}
    for name in first._variables.keys() - alike:
        axis, output, dates, values = first._variables[name]
        total = sum((other._variables[name][-1] for other in others), values)
        first._variables[name] = axis, output, dates, total
    finals = [result._final or functools.partial(dict, result._tables) for result in results]

    def tables() -> dict[str, Columns]:
        return joined_people(ids, (final()["people"] for final in finals))

    first._final = tables
    return first


def _share_of(capacity: Any, chunks: int) -> Capacity:
    if isinstance(capacity, Mapping):
        return {name: -(-rows // chunks) for name, rows in capacity.items()}
    return None if capacity is None else -(-capacity // chunks)

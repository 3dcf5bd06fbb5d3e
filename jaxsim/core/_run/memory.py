"""How much memory a run needs, and how much there is."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsim.core._base.device import default_device
from jaxsim.core._base.errors import InputError
from jaxsim.core._base.extras import extra
from jaxsim.core._base.units import whole
from jaxsim.core._run.dates import Start
from jaxsim.core._run.segments import Course
from jaxsim.core._run.setup import Setup, cells_in
from jaxsim.core._run.starting_tables import MAX_ROWS

_COPIES = 3  # of the tables: in use, kept against an overflow or for a checkpoint, and working
_USABLE = 0.8
_SMALL = 2**28  # bytes, up to which a lone run is not worth estimating
_GENEROUS = 500  # bytes for a person: estimating takes time, so a run that has so many is let be
PILOT = 2**18  # people, from whom the needs of more are scaled
_UNITS = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_UNITS |= {"ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
_CGROUP_ROOT = "/sys/fs/cgroup"
_CGROUPS = (
    ("memory.max", "memory.stat", "anon"),
    ("memory.high", "memory.stat", "anon"),
    ("memory/memory.limit_in_bytes", "memory/memory.stat", "total_rss"),
)


def in_bytes(size: float | str, where: str) -> float:
    """From a number of bytes, or text such as "8GB"."""
    found = re.fullmatch(r"\s*(\d+\.?\d*)\s*([kmgt]i?)b?\s*", str(size).lower())
    if found and float(found[1]):
        return float(found[1]) * _UNITS[found[2]]
    if isinstance(size, Real) and 1e4 <= float(size) < np.inf:
        return float(size)
    raise InputError(where, f"{size!r} is no amount of memory", "Write it as 8GB or 500MB")


def as_text(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"


def free_on_host() -> float:
    """The bytes that runs may take by default: most of those that are free and allowed."""
    import psutil

    free = np.inf
    with suppress(OSError):  # a sandbox may hide it
        free = psutil.virtual_memory().available
    return _USABLE * min(free, allowed_on_host())


def allowed_on_host() -> float:
    """The bytes that are left within any limit of `ulimit`'s, Slurm's or a container's."""
    import psutil

    if not psutil.LINUX:  # other systems lack these limits, or do not enforce them
        return np.inf
    limits = [np.inf]
    with suppress(OSError, psutil.Error):
        taken = (process := psutil.Process()).memory_info()
        for kind, size in ((psutil.RLIMIT_AS, taken.vms), (psutil.RLIMIT_DATA, taken.data)):
            if (most := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                limits.append(most - size)
    groups = [Path("/")]
    with suppress(OSError):
        groups += [Path(g.split(":")[-1]) for g in Path("/proc/self/cgroup").read_text().split()]
    for group in {each for own in groups for each in (own, *own.parents)}:
        for limit, statistics, used in _CGROUPS:
            with suppress(OSError, TypeError, ValueError):
                folder = Path(_CGROUP_ROOT, Path(limit).parent, *group.parts[1:])
                most = int((folder / Path(limit).name).read_text())
                limits.append(most - _entry(folder / Path(statistics).name, used))
    return max(min(limits), 0)


def _entry(path: Path, name: str) -> int:
    found: Any = re.search(rf"^{name}\s+(\d+)", path.read_text(), re.M)
    return int(found[1])


def free_on(device: Any) -> float:
    """The same for an accelerator; infinity for a device that uses the host's memory."""
    counts = device.memory_stats() or {}
    return _USABLE * (counts.get("bytes_limit", np.inf) - counts.get("bytes_in_use", 0))


class Room(NamedTuple):
    """What a worker has.

    Attributes:
        shared: bytes for all the tasks on its machine.
        own: bytes for one task.
    """

    platform: str
    shared: float
    own: float

    @property
    def for_one(self) -> float:
        """The bytes for a task that has the machine to itself."""
        return min(self.shared, self.own)

    def of_each(self, tasks: int) -> float:
        """The bytes for each of so many at once."""
        return min(self.shared / max(tasks, 1), self.own)


def room_of(on_dask: bool, _: Any) -> Room:
    """Asked on the worker itself."""
    device = default_device()
    shared, own = free_on_host(), free_on(device)
    if on_dask:
        worker = extra("distributed").get_worker()
        limit = 0.8 * (worker.memory_manager.memory_limit or math.inf)
        own = min(own, shared, limit) / worker.state.nthreads
    return Room(device.platform, shared, own)


def bytes_in(tree: Any) -> int:
    return sum(leaf.nbytes for leaf in jax.tree.leaves(tree))


def series_bytes(course: Course) -> int:
    """Of one run's series. For a run with no duration that is unknown, and counts as one report."""
    reports = 1 if course.open_ended else course.ends[-1] // course.every.fewest + 2
    return 8 * reports * cells_in(course.models[0])


def run_bytes(setup: Setup, course: Course) -> int:
    """At its present capacity, beside what Python, JAX and the compiler hold."""
    state = bytes_in(setup.blank()) + series_bytes(course)
    return _COPIES * state + bytes_in((setup.model, setup.population.tables))


def estimate(course: Course, people: Any, tables: Mapping[str, Any] | None, start: Start) -> float:
    """`run_bytes` at the start, without making more than a few of a number of people."""
    is_count = isinstance(people, Real) and not tables
    if not is_count or whole(people, "people", 0, MAX_ROWS - 1) < 2 * PILOT:
        return run_bytes(course.setup(people, tables, start, 0), course)
    small, large = (run_bytes(course.setup(n, None, start, 0), course) for n in (PILOT, 2 * PILOT))
    return small + (large - small) * (float(people) / PILOT - 1)


def check_room(course: Course, people: Any, tables: Mapping[str, Any] | None, start: Start) -> None:
    """Refuse a lone run that is far too large. One that is near the limit may yet fit."""
    columns = [people[name] for name in people] if hasattr(people, "keys") else []
    count = people if isinstance(people, Real) else max(map(np.size, columns), default=0)
    series = 0 if course.may_stop else _COPIES * series_bytes(course)
    if (guess := _GENEROUS * float(count) + series) <= _SMALL or guess <= (free := free_on_host()):
        return
    if series > 2 * free:
        cause = f"the reports need about {as_text(series)}, and there is {as_text(free)}"
        raise InputError("report_every", cause, "Report less often, or shorten the `duration`")
    if (need := estimate(course, people, tables, start)) > 2 * free:
        cause = f"the run needs about {as_text(need)}, and there is {as_text(free)}"
        raise InputError("people", cause, "Start with fewer, or use `batch.run` with `chunks`")


def runs_that_fit(need: float) -> int:
    """How many can go at once on this machine, with room to grow. Always one, at least."""
    return int(np.clip(free_on_host() / (2 * need), 1, 2**20))

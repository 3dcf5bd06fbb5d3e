"""Where a batch keeps its runs until all are done: in memory, or in a checkpoint folder."""

from __future__ import annotations

import hashlib
import itertools
import json
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import jax

from jaxsim.batch._design import Design
from jaxsim.batch._saved_states import State
from jaxsim.batch._worker_job import Record
from jaxsim.core import InputError
from jaxsim.io._files import checkpoint

Contents = Callable[[int], Any]  # from a run's number, what its states hold; None if it has none

_SUFFIX, _LOCK = ".ckpt", "lock"
_SECONDS = 1.0  # for which finished runs may wait to be written
_BYTES = 2**22  # of finished runs that may wait
_REPEATED = "Delete that file and resume; only what it held is run again"


class Memory:
    """Keeps every finished run."""

    def __init__(self) -> None:
        self._waiting: list[Record] = []
        self._tables: dict[int, Any] = {}

    def add(self, record: Record) -> None:
        self._tables[record["run"]] = record.pop("tables")
        self._waiting.append(record)

    def flush(self, *, when_due: bool = False) -> None:
        """Nothing here outlives the process."""

    def parts(self) -> Iterator[list[Record]]:
        yield self._waiting

    def tables(self, run: int) -> Any:
        return self._tables[run]

    def state(self, run: int) -> State | None:
        return None


class CheckpointFolder(Memory):
    """Files that each appear whole, and are never changed:

    - `manifest`, twice: what the batch is;
    - `runs-*`: the series of some finished runs;
    - `tables-N`: those of run N;
    - `state-N-STEP-TAG`: run N under way. The one before is kept too.

    The tag is a digest of the inputs and of what the state holds. A state with another, or with
    none, is of no use to this batch, but may be to another version: it is never read or deleted.

    Attributes:
        inputs: those that its states are of.
    """

    _manifest = "manifest"

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path, self._written, self._bytes = path, time.monotonic(), 0
        self.inputs: Any = None
        self._states: dict[int, list[Path]] = {}

    def _files(self, kind: str) -> list[Path]:
        return sorted(self.path.glob(f"{kind}*{_SUFFIX}"))

    def _name(self, run: int) -> str:
        return f"{run:08d}"

    def _tag(self, contents: Any) -> str:
        text = json.dumps([self.inputs, contents], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:12]

    def manifest(self) -> Any:
        """None for a new folder."""
        remedy = "Delete that file and resume, as there is a second copy"
        copies = [checkpoint.read(path, remedy) for path in self._files(self._manifest)]
        if not copies and self._needs_manifest():
            cause = "it has no manifest, so its runs could be of any model"
            raise InputError(self.path, cause, "Move the folder away, and start again")
        return next(iter(copies), None)

    def _needs_manifest(self) -> bool:
        return bool(self._files("runs-") or self._files("tables-"))

    def save_manifest(self, manifest: Any) -> None:
        for name in (self._manifest, f"{self._manifest}-copy"):
            checkpoint.write(self.path / f"{name}{_SUFFIX}", manifest)

    def clear(self, *, states: bool) -> None:
        """The manifest goes last, so that no kill leaves runs without one.

        Args:
            states: also those that the batch has not used.
        """
        kinds = ["runs-[0-9]", "tables-[0-9]", self._manifest]
        for kind in ["state-[0-9]", *kinds] if states else kinds:
            for path in self._files(kind):
                path.unlink()

    def finished(self, *, with_tables: bool) -> set[int]:
        """The runs that it holds, once every file has been checked."""
        runs = {record["run"] for part in self.parts() for record in part}
        if with_tables:
            runs = {run for run in runs if self._of_tables(run).exists()}
            for run in runs:
                self.tables(run)
        return runs

    def find_states(self, runs: int, contents: Contents) -> set[int]:
        """Check the states from which any of so many runs can go on. It returns the runs that
        have only others."""
        found: dict[str, list[Path]] = {}
        for path in self._files("state-"):
            found.setdefault(path.name.split("-")[1], []).append(path)
        unusable = set()
        for run in (run for run in range(runs if found else 0) if self._name(run) in found):
            tag = self._tag(contents(run))
            self._states[run] = [p for p in found[self._name(run)] if p.stem.endswith(tag)]
            if self.state(run) is None:
                unusable.add(run)
        return unusable

    def add(self, record: Record) -> None:
        # Also when this run's scenario has none of them: without its file it counts as unfinished.
        if (tables := record.pop("tables")) is not None:
            checkpoint.write(self._of_tables(record["run"]), tables)
        self._waiting.append(record)
        self._bytes += sum(getattr(leaf, "nbytes", 64) for leaf in jax.tree.leaves(record))

    def flush(self, *, when_due: bool = False) -> None:
        due = self._bytes > _BYTES or time.monotonic() > self._written + _SECONDS
        if self._waiting and (due or not when_due):
            name = f"runs-{self._waiting[0]['run']:08d}-{uuid.uuid4().hex[:8]}{_SUFFIX}"
            checkpoint.write(self.path / name, self._waiting)
            saved, self._waiting = self._waiting, []
            self._written, self._bytes = time.monotonic(), 0
            for record in saved:
                self.drop_states(record["run"])

    def parts(self) -> Iterator[list[Record]]:
        """Each run once, though a file may have been written again after an interruption."""
        seen: set[int] = set()
        for path in self._files("runs"):
            part = [r for r in checkpoint.read(path, _REPEATED) if r["run"] not in seen]
            seen.update(record["run"] for record in part)
            yield part

    def _of_tables(self, run: int) -> Path:
        return self.path / f"tables-{run:08d}{_SUFFIX}"

    def tables(self, run: int) -> Any:
        path = self._of_tables(run)
        return checkpoint.read(path, _REPEATED) if path.exists() else []

    def save_state(self, run: int, state: State) -> None:
        name = f"state-{self._name(run)}-{state['step']:010d}"
        path = self.path / f"{name}-{self._tag(state['contents'])}{_SUFFIX}"
        checkpoint.write(path, state)
        own = self._states[run] = sorted({*self._states.get(run, ()), path})
        while len(own) > 2:
            own.pop(0).unlink(missing_ok=True)

    def state(self, run: int) -> State | None:
        remedy = "Delete that file and resume; that run goes on from an earlier point"
        return checkpoint.read(self._states[run][-1], remedy) if self._states.get(run) else None

    def drop_states(self, run: int) -> None:
        for path in self._states.pop(run, ()):
            path.unlink(missing_ok=True)


class RunIns(CheckpointFolder):
    """A `start-DRAW-SEED-CHUNK-TAG` for each run-in, beside a manifest named `baseline`. A run-in
    has the number of the baseline's run that it begins."""

    _manifest = "baseline"

    def __init__(self, path: Path, design: Design) -> None:
        super().__init__(path)
        self._design, self._starts = design, dict[int, Path]()

    def _name(self, run: int) -> str:
        return self._start_name(run).replace("-", "_")

    def _start_name(self, run: int) -> str:
        _, draw, seed, chunk = self._design.run(run)
        return f"{draw}-{self._design.seed(draw, seed)}-{chunk}"

    def _needs_manifest(self) -> bool:
        return bool(self._files("start-*-*-*-"))

    def find_states(self, runs: int, contents: Contents) -> set[int]:
        """The same, for the run-ins that are whole too."""
        unusable, present = super().find_states(runs, contents), self._files("start-")
        names, paths = {"-".join(path.stem.split("-")[1:4]) for path in present}, set(present)
        for run in (run for run in range(runs if names else 0) if self._start_name(run) in names):
            if (path := self._start(run, contents(run))) in paths:
                self._starts[run] = path
            elif not self._states.get(run):
                unusable.add(run)
        return unusable - self._starts.keys()

    def _start(self, run: int, contents: Any) -> Path:
        return self.path / f"start-{self._start_name(run)}-{self._tag(contents)}{_SUFFIX}"

    def has(self, run: int) -> bool:
        return run in self._starts

    def add(self, record: Record) -> None:
        run, state = record["run"], record["state"]
        checkpoint.write(path := self._start(run, state["contents"]), state)
        self._starts[run] = path
        self.drop_states(run)

    def read(self, run: int) -> State:
        return checkpoint.read(self._starts[run], _REPEATED)

    def clear(self, *, states: bool) -> None:
        for path in self._files("start-[0-9]") if states else self._starts.values():
            path.unlink()
        for run in list(self._states):
            self.drop_states(run)
        if not self._needs_manifest():
            super().clear(states=states)
        with suppress(OSError):
            self.path.rmdir()


@contextmanager
def held(folder: Path) -> Iterator[None]:
    """Make a folder and keep other batches out of it. The lock ends with the process, however that
    ends. A folder that is left empty goes."""
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / _LOCK).open("a") as lock:
        try:
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            remedy = "Wait for it to end, or choose another place"
            raise InputError(folder, "another batch is using it", remedy) from None
        except (ImportError, OSError):
            pass  # Windows and some network disks have no such locks
        try:
            for path in folder.glob(f".partial-{'[0-9a-f]' * 32}*"):
                if path.is_file():  # a folder of such a name is another command's, at work
                    path.unlink()
            yield
        finally:
            with suppress(OSError):
                names = [path.name for path in itertools.islice(folder.iterdir(), 2)]
                if names == [_LOCK] and not (folder / _LOCK).stat().st_size:
                    (folder / _LOCK).unlink()
                    folder.rmdir()

"""Where a batch keeps its runs until all are done: in memory, or in a checkpoint folder."""

from __future__ import annotations

import itertools
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import jax

from jaxsim.batch._job import Record
from jaxsim.batch._states import State, engine
from jaxsim.core import InputError
from jaxsim.io import _checkpoint

_SUFFIX = ".ckpt"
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


class Folder(Memory):
    """Files that each appear whole, and are never changed:

    - `manifest`, twice: what the batch is;
    - `runs-*`: the series of some finished runs;
    - `tables-N`: those of run N;
    - `state-N-STEP`: run N under way. The one before is kept too.
    """

    _kinds: tuple[str, ...] = ("state-", "runs-", "tables-", "manifest")

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path, self._written, self._bytes = path, time.monotonic(), 0
        self._states: dict[int, list[Path]] = {}

    def _files(self, kind: str) -> list[Path]:
        return sorted(self.path.glob(f"{kind}*{_SUFFIX}"))

    def manifest(self) -> Any:
        """None for a new folder."""
        remedy = "Delete that file and resume, as there is a second copy"
        copies = [_checkpoint.read(path, remedy) for path in self._files("manifest")]
        if not copies and any(map(self._files, self._kinds)):
            cause = "it has no manifest, so its runs could be of any model"
            raise InputError(self.path, cause, "Delete the folder, or start again with overwrite")
        return next(iter(copies), None)

    def save_manifest(self, manifest: Any) -> None:
        for name in ("manifest", "manifest-copy"):
            _checkpoint.write(self.path / f"{name}{_SUFFIX}", manifest)

    def clear(self) -> None:
        """The manifest goes last, so that no kill leaves runs without one."""
        for path in (path for kind in self._kinds for path in self._files(kind)):
            path.unlink()

    def finished(self, *, with_tables: bool) -> set[int]:
        """The runs that it holds, once every file has been checked."""
        runs = {record["run"] for part in self.parts() for record in part}
        if with_tables:
            runs = {run for run in runs if self._of_tables(run).exists()}
            for run in runs:
                self.tables(run)
        for path in self._files("state"):
            self._states.setdefault(int(path.name.split("-")[1]), []).append(path)
        for run in list(self._states):
            if run in runs or self.state(run) is None:
                self.drop_states(run)
        return runs

    def add(self, record: Record) -> None:
        # Also when this run's scenario has none of them: without its file it counts as unfinished.
        if (tables := record.pop("tables")) is not None:
            _checkpoint.write(self._of_tables(record["run"]), tables)
        self._waiting.append(record)
        self._bytes += sum(getattr(leaf, "nbytes", 64) for leaf in jax.tree.leaves(record))

    def flush(self, *, when_due: bool = False) -> None:
        due = self._bytes > _BYTES or time.monotonic() > self._written + _SECONDS
        if self._waiting and (due or not when_due):
            name = f"runs-{self._waiting[0]['run']:08d}-{uuid.uuid4().hex[:8]}{_SUFFIX}"
            _checkpoint.write(self.path / name, self._waiting)
            saved, self._waiting = self._waiting, []
            self._written, self._bytes = time.monotonic(), 0
            for record in saved:
                self.drop_states(record["run"])

    def parts(self) -> Iterator[list[Record]]:
        """Each run once, though a file may have been written again after an interruption."""
        seen: set[int] = set()
        for path in self._files("runs"):
            part = [r for r in _checkpoint.read(path, _REPEATED) if r["run"] not in seen]
            seen.update(record["run"] for record in part)
            yield part

    def _of_tables(self, run: int) -> Path:
        return self.path / f"tables-{run:08d}{_SUFFIX}"

    def tables(self, run: int) -> Any:
        path = self._of_tables(run)
        return _checkpoint.read(path, _REPEATED) if path.exists() else []

    def save_state(self, run: int, state: State) -> None:
        path = self.path / f"state-{run:08d}-{state['step']:010d}{_SUFFIX}"
        _checkpoint.write(path, state)
        own = self._states[run] = sorted({*self._states.get(run, ()), path})
        while len(own) > 2:
            own.pop(0).unlink(missing_ok=True)

    def state(self, run: int) -> State | None:
        """None also if another version saved it. The run then starts again."""
        remedy = "Delete that file and resume; that run goes on from an earlier point"
        if not self._states.get(run):
            return None
        state = _checkpoint.read(self._states[run][-1], remedy)
        return state if state["engine"] == engine() else None

    def drop_states(self, run: int) -> None:
        for path in self._states.pop(run, ()):
            path.unlink(missing_ok=True)


class RunIns(Folder):
    """A `start-DRAW-SEED-CHUNK` for each run-in, beside a manifest."""

    _kinds = ("state-", "start-", "manifest")

    def begin(self, identity: Any, seeds: list[int]) -> None:
        """Those under way go by their numbers, which mean the same only with the same seeds."""
        stored = self.manifest()
        self.finished(with_tables=False)
        if stored and stored["seeds"] != seeds:
            for run in list(self._states):
                self.drop_states(run)
        self.save_manifest(identity | {"seeds": seeds})

    def file(self, draw: int, seed: int, chunk: int) -> Path:
        return self.path / f"start-{draw}-{seed}-{chunk}{_SUFFIX}"

    def read(self, *key: int) -> State:
        return _checkpoint.read(self.file(*key), _REPEATED)


@contextmanager
def held(folder: Path) -> Iterator[None]:
    """Make a folder and keep other batches out of it. The lock ends with the process, however that
    ends. A folder that is left empty goes."""
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("a") as lock:
        try:
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            remedy = "Wait for it to end, or choose another place"
            raise InputError(folder, "another batch is using it", remedy) from None
        except (ImportError, OSError):
            pass  # Windows and some network disks have no such locks
        try:
            for path in folder.glob(".partial-*"):
                if path.is_dir():
                    shutil.rmtree(path)
                else:
                    path.unlink()
            yield
        finally:
            with suppress(OSError):
                if [path.name for path in itertools.islice(folder.iterdir(), 2)] == ["lock"]:
                    (folder / "lock").unlink()
                    folder.rmdir()

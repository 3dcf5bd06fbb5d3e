"""A batch's result file and checkpoint: what may be replaced, and how it is written."""

from __future__ import annotations

import json
import os
import uuid
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from jaxsim.batch._assembly import Assembly
from jaxsim.batch._design import Design
from jaxsim.batch._input_digests import Identity, check_same
from jaxsim.batch._kept_tables import FORMATS, frames, write_table
from jaxsim.batch._result import Batch, checkpoint_of, sha256_of, tables_of
from jaxsim.batch._run_store import CheckpointFolder, RunIns
from jaxsim.core import InputError
from jaxsim.core._base.errors import caution
from jaxsim.core._base.extras import extra
from jaxsim.io._files.atomic import check_writable
from jaxsim.io._files.checkpoint import unwritten

AFRESH = "Undo that to resume, or start again with overwrite, or choose another `out`"
_NETCDF = (".nc", ".nc4", ".cdf", ".netcdf", ".h5", ".hdf5")


class ResultFile:
    """The files of a batch that is given `out`.

    Attributes:
        store: the checkpoint.
        run_ins: those in the checkpoint, for a batch that is given no folder for them.
        tables: the kept tables' files, by name.
    """

    def __init__(
        self,
        path: Path,
        design: Design,
        table_format: str,
        inputs: Iterable[Path],
        *,
        run_ins: bool,
    ) -> None:
        check_writable(path.parent)
        if path.is_dir():
            raise InputError(path, "it is a folder", "Give `out` the name of a file")
        self.path, self.store = path, CheckpointFolder(checkpoint_of(path))
        self.run_ins = RunIns(self.store.path / "run-in", design) if run_ins else None
        check_writable(self.store.path)
        stem = path.stem if path.suffix.lower() in _NETCDF else path.name  # "run_0.5" has none
        self.tables = {n: path.with_name(f"{stem}.{n}.{table_format}") for n in design.keep}
        if self.tables and table_format == "parquet":
            extra("pyarrow.parquet")
        for file in self._present():
            if file.is_dir():
                raise InputError(file, "it is a folder", "Move it, or choose another `out`")
            if file.exists() and any(each.exists() and file.samefile(each) for each in inputs):
                raise InputError(file, "it is one of the model's inputs", "Choose another `out`")
        if path.suffix.lower().removeprefix(".") in FORMATS:
            remedy = "End its name with .nc. Tables named in `keep` are written beside it"
            raise InputError(path, "the result is a NetCDF file, and not a table", remedy)
        self._replaces: list[str] = []

    def _present(self) -> list[Path]:
        return [file for file in (self.path, *self.tables.values()) if os.path.lexists(file)]

    def earlier(self, *, resume: bool, overwrite: bool) -> Any:
        """The manifest of the batch to go on with, if there is one. It changes nothing."""
        if resume and overwrite:
            raise InputError("batch", "it is asked both to resume and to overwrite", "Choose one")
        stored = None if overwrite else self.store.manifest()
        if stored and not resume:
            remedy = "Go on with it by resume (--resume), or start again by overwrite (--overwrite)"
            raise InputError(self.store.path, "it holds a batch that has not finished", remedy)
        self._replaces = [_stamp(file) for file in self._present()] if overwrite else []
        self._replaces += stored["replaces"] if stored else []
        if resume and not stored and self.path.exists():
            with Batch.open(self.path).series as series:
                if "inputs" not in series.attrs:
                    cause = "it does not record its inputs"
                    raise InputError(self.path, cause, "Choose another `out`")
                inputs = series.attrs["inputs"]
            return {"attrs": {"inputs": inputs}, "finished": True}
        self._refuse_tables_of_others()
        self._refuse_others()
        if overwrite and self.path.is_file():
            self._warn_of_earlier_tables()
        return stored

    def _refuse_tables_of_others(self) -> None:
        """Those of "r" and "r.nc" have the same names, and `overwrite` is meant only for `out`."""
        present = [file for file in self.tables.values() if file.exists()]
        own = _tables_beside(self.path) if present else []  # which a copy of the result lists too
        for file in (file for file in present if file.absolute() not in own):
            for other in file.parent.iterdir():
                if other in (self.path, file) or not file.name.startswith(f"{other.stem}."):
                    continue
                if file.absolute() in _tables_beside(other):
                    raise InputError(file, f"it is a table of {other.name}", "Choose another `out`")

    def _warn_of_earlier_tables(self) -> None:
        """Those that this batch will not replace would pass for its own."""
        replaced = [file.absolute() for file in self.tables.values()]
        for table in _tables_beside(self.path):
            if table.exists() and table not in replaced:
                caution(table, "it is of the result that is being replaced", "Move or delete it")

    def finished(self) -> Batch:
        """The result that is already there, if its tables are too."""
        batch = Batch.open(self.path)
        try:
            for name, table in tables_of(self.path, batch.series).items():
                if table.path.suffix != self.tables[name].suffix:
                    raise InputError(table.path, "it was made with another `table_format`", AFRESH)
                table.check("Put that file back, or start again with overwrite")
        except InputError:
            batch.series.close()
            raise
        return batch

    def _refuse_others(self) -> None:
        for file in self._present():
            if _stamp(file) not in self._replaces:
                remedy = "Replace it by overwrite (--overwrite), or choose another `out`"
                raise InputError(file, "it already exists", remedy)

    def check(self, stored: Mapping[str, Any], identity: Identity) -> None:
        where = self.path if "finished" in stored else self.store.path
        check_same(json.loads(stored["attrs"]["inputs"]), identity, where, AFRESH)

    def begin(self, manifest: dict[str, Any], *, overwrite: bool) -> None:
        if overwrite:
            self.store.clear(states=True)
            if self.run_ins:
                self.run_ins.clear(states=True)
        self.store.save_manifest(manifest | {"replaces": self._replaces})

    def write(self, manifest: dict[str, Any], errors: dict[int, str]) -> None:
        """The result appears last, so it is never seen without its tables. The checkpoint stays
        only if runs failed, so that they can be tried again."""
        assembly, scratch = Assembly(manifest, self.store, errors), {}
        try:
            listed = {}
            for name, file in self.tables.items():
                own = scratch[file] = self._scratch(file)
                kinds = write_table(own, frames(manifest, self.store, assembly.whole, name))
                listed[name] = {"file": file.name, "sha256": sha256_of(own), **kinds}
            assembly.frame.attrs["tables"] = json.dumps(listed)
            scratch[self.path] = self._scratch(self.path)
            assembly.write(scratch[self.path])
            for own in scratch.values():
                with own.open("rb+") as written:
                    os.fsync(written.fileno())
        except (OSError, RuntimeError) as error:
            for own in scratch.values():
                own.unlink(missing_ok=True)
            raise unwritten(self.path, error) from None
        try:
            self._refuse_others()  # something else may have written one meanwhile
        except InputError as error:
            remedy = "Move it away and resume; the finished runs are saved"
            raise InputError(error.where, "it appeared during the run", remedy) from None
        # Noted first: after a kill between the renames, they must be known for this batch's own.
        self._replaces += [_stamp(own, file.name) for file, own in scratch.items()]
        self.store.save_manifest(manifest | {"replaces": self._replaces})
        for file, own in scratch.items():
            own.replace(file)
        if not errors:
            if self.run_ins:
                self.run_ins.clear(states=False)
            self.store.clear(states=False)

    def _scratch(self, file: Path) -> Path:
        return self.store.path / f".partial-{uuid.uuid4().hex}{file.suffix}"


def _tables_beside(result: Path) -> list[Path]:
    """Those that a file lists, if it is a batch's result."""
    if result.is_file():
        with suppress(InputError), Batch.open(result).series as series:
            return [table.path for table in tables_of(result, series).values()]
    return []


def _stamp(file: Path, name: str | None = None) -> str:
    """Tells the file that may be replaced from a later one of its name."""
    status = file.lstat()
    return f"{name or file.name} {status.st_size} {status.st_mtime_ns // 10**9}"

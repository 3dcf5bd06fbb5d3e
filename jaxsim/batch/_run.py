"""One call for scenarios, parameter draws and seeds."""

from __future__ import annotations

import json
import math
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from jaxsim.batch._assembly import manifest_of
from jaxsim.batch._batch import Batch, gathered
from jaxsim.batch._branching import check_branches
from jaxsim.batch._chunks import check_chunks
from jaxsim.batch._crew import Crew
from jaxsim.batch._design import Design
from jaxsim.batch._identity import check_same, identity_of
from jaxsim.batch._job import Job
from jaxsim.batch._method import METHODS, Needs
from jaxsim.batch._output import Output
from jaxsim.batch._states import engine
from jaxsim.batch._store import Memory, RunIns, held
from jaxsim.batch._tables import FORMATS
from jaxsim.core import Duration, InputError, Model
from jaxsim.core._column import listed
from jaxsim.core._memory import in_bytes
from jaxsim.core._units import number
from jaxsim.io._atomic import check_writable

Segments = Sequence[tuple[Model, Duration]]


def run(
    model: Model | Segments | Callable[[Any], Model | Segments] | Any,
    people: Any = None,
    duration: Duration | None = None,
    *,
    scenarios: Mapping[str, Any] | None = None,
    draws: Any = None,
    seeds: Iterable[int] | str | None = None,
    start: float | None = None,
    tables: Mapping[str, Any] | None = None,
    report_every: Duration | None = None,
    until: Any = None,
    run_in: Duration | None = None,
    run_in_folder: str | PathLike[str] | None = None,
    keep: Sequence[str] | None = None,
    out: str | PathLike[str] | None = None,
    table_format: Literal["csv", "parquet"] = "csv",
    resume: bool = False,
    overwrite: bool = False,
    checkpoint_seconds: float | None = None,
    memory: float | str | None = None,
    chunks: int | None = None,
    method: Literal["auto", "sequence", "vmap", "measure"] = "auto",
    devices: Sequence[Any] | None = None,
    client: Any = None,
    progress: bool | None = None,
    debug: bool = False,
) -> Batch:
    """Run every scenario with every draw and every seed. Each run gives what `simulate` would,
    whose arguments the undescribed ones are.

    Args:
        model: also a function from one draw's values to a model; or a `ModelFile` or a SOCSIM
            `Study`, which gives whatever other arguments are left out.
        scenarios: by name, what each changes from "baseline": a Model of its own, components to
            add, or {path: value}. A path that ends in `*` is multiplied.
        draws: a table with a column for each path, or for each value that the function takes; or
            a Dataset along `draw`, such as a posterior's.
        seeds: a list or range, or text such as "1-100". By default, seed 1.
        run_in: the first part of the duration, which is run once as the baseline for all scenarios.
        run_in_folder: keep the run-ins there, for later batches too.
        keep: tables of each run, such as "people". Logs of events are always kept.
        out: a NetCDF file. Runs then go to a checkpoint beside it as they finish.
        table_format: of the kept tables' files, beside `out`.
        resume: go on from the checkpoint, if there is one.
        overwrite: replace an earlier result or checkpoint.
        checkpoint_seconds: between the savings of a run that is under way; by default 60 or more.
        memory: for runs and results, such as "8GB"; with a client, for each run. By default, most
            of what is free.
        chunks: split independent people into so many runs. By default, only as memory requires.
        method: run in "sequence", or side by side by "vmap", or "measure" which is quicker.
        devices: by default all of this machine's, and every core.
        client: a `dask.distributed.Client`, to run on its workers.
    """
    given = {"people": people, "duration": duration, "start": start, "tables": tables}
    given |= {"report_every": report_every, "until": until, "run_in": run_in, "keep": keep}
    given |= {"scenarios": scenarios, "draws": draws, "seeds": seeds, "chunks": chunks}
    check_options(method, table_format, memory)
    if out is None and (resume or overwrite or checkpoint_seconds is not None):
        raise InputError("out", "there is none, and so no checkpoint or result file", "Name a file")
    every = (
        None if checkpoint_seconds is None else number(checkpoint_seconds, "checkpoint_seconds", 0)
    )
    budget = None if memory is None else in_bytes(memory, "memory")
    design, needs = designed(model, given, in_memory=out is None)
    if run_in_folder is not None and not design.pause:
        raise InputError("run_in_folder", "there is no run-in to keep", "Give `run_in` too")
    inputs = model._input_files() if hasattr(model, "_input_files") else []
    output = None if out is None else Output(Path(out), design.keep, table_format, inputs)
    crew = Crew(Job(design, every, debug), needs, client, devices, budget, method)
    with ExitStack() as stack:
        stored = None
        if output:
            stack.enter_context(held(output.store.path))
            stored = output.earlier(resume=resume, overwrite=overwrite)
        if stored and design.chunks is None:
            design.chunks = int(json.loads(stored["attrs"]["inputs"])["given"]["chunks"])
        if output and stored:
            output.check(stored, identity_of(design))
            if "finished" in stored:
                return output.finished()
        crew.fit()
        with _errors_of(model):
            check_branches(design)
        manifest, store, done = _begun(design, crew.platform, output, stored)
        folder = run_in_folder or (output.run_ins if output else None)
        run_ins = stack.enter_context(_run_ins(design, folder)) if design.pause else None
        errors = crew.run(store, run_ins, done, progress)
        if output:
            output.write(manifest, errors)
    batch = Batch.open(output.path) if output else gathered(manifest, store, errors)
    if errors:
        first = batch.failures.iloc[0]
        which = ", ".join(f"{axis} {first[axis]}" for axis in design.axes)
        count = f"{len(batch.failures):,} of {math.prod(design.shape[:3]):,} replicates failed"
        warnings.warn(f"{count}, and have NaN. The first, {which}: {first['error']}", stacklevel=2)
    return batch


def check_options(method: str, table_format: str, memory: float | str | None) -> None:
    if method not in METHODS:
        raise InputError("method", f"it is {method!r}", f"Use {', '.join(METHODS)}")
    if table_format not in FORMATS:
        raise InputError("table_format", f"it is {table_format!r}", "Use csv or parquet")
    if memory is not None:
        in_bytes(memory, "memory")


def designed(model: Any, given: Mapping[str, Any], *, in_memory: bool) -> tuple[Design, Needs]:
    """Every check that needs nothing compiled."""
    own = model._as_batch() if hasattr(model, "_as_batch") else {"model": model}
    own |= {name: value for name, value in given.items() if value is not None and name != "keep"}
    own["keep"] = [*own.get("keep", ()), *listed(given.get("keep") or ())]
    with _errors_of(model):
        if "people" not in own and isinstance(model, Model) and not model._has_no_people:
            raise InputError("people", "none are given", "Give a table or a number")
        design = Design(own.pop("model"), own.pop("people", 0), own.pop("duration", None), **own)
        check_chunks(design)
        return design, Needs(design, in_memory=in_memory)


def _errors_of(model: Any) -> Any:
    """A file restates errors at its lines."""
    return model._placing_errors() if hasattr(model, "_placing_errors") else nullcontext()


def _begun(
    design: Design, device: str, output: Output | None, stored: Any
) -> tuple[Any, Memory, set[int]]:
    """The manifest, the store, and the runs that it already holds."""
    manifest = manifest_of(design, identity_of(design), device)
    if output is None:
        return manifest, Memory(), set()
    done = output.store.finished(with_tables=bool(design.keep)) if stored else set()
    if stored:
        before = stored["attrs"]
        if json.loads(before["inputs"])["engine"] != engine() and done:
            manifest["attrs"]["begun_by"] = f"jaxsim {before['jaxsim_version']}"
            text = "another version of jaxsim began this batch. Its finished runs are kept"
            warnings.warn(f"{output.store.path}: {text}, and the others start again.", stacklevel=3)
        if "begun_by" in before:
            manifest["attrs"]["begun_by"] = before["begun_by"]
    output.begin(manifest, afresh=not stored)
    return manifest, output.store, done


@contextmanager
def _run_ins(design: Design, folder: Any) -> Iterator[RunIns]:
    with ExitStack() as stack:
        path = Path(folder or stack.enter_context(tempfile.TemporaryDirectory(prefix="jaxsim-")))
        check_writable(path)
        stack.enter_context(held(path))
        run_ins, identity = RunIns(path), identity_of(design, of_run_in=True)
        if stored := run_ins.manifest():
            if "given" not in stored:
                raise InputError(
                    path, "it is a batch's checkpoint", "Choose another `run_in_folder`"
                )
            check_same(stored, identity, path, "Undo that, or choose another `run_in_folder`")
        # Their states fit only a model of the very same parts, on the very same engine.
        if stored and any(stored[name] != identity[name] for name in ("engine", "form")):
            cause = "other interventions or another version of jaxsim were in its run-ins"
            warnings.warn(f"{path}: {cause}, so they are run again.", stacklevel=4)
            run_ins.clear()
        run_ins.begin(identity, design.seeds)
        yield run_ins

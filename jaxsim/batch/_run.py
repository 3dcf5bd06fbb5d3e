"""One call for scenarios, parameter draws and seeds."""

from __future__ import annotations

import json
import math
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, nullcontext
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from jaxsim.batch._assembly import manifest_of, version_in
from jaxsim.batch._branching import check_branches
from jaxsim.batch._chunks import check_chunks
from jaxsim.batch._design import Design
from jaxsim.batch._input_digests import check_same, holds_otherwise, identity_of
from jaxsim.batch._kept_tables import FORMATS
from jaxsim.batch._measures import Measures
from jaxsim.batch._memory_plan import METHODS, MemoryNeeds
from jaxsim.batch._result import Batch, gathered
from jaxsim.batch._result_file import ResultFile
from jaxsim.batch._run_store import CheckpointFolder, Memory, RunIns, held
from jaxsim.batch._saved_states import engine
from jaxsim.batch._scenario_checks import check_scenarios
from jaxsim.batch._worker_job import Job
from jaxsim.batch._worker_pool import BatchWorkers
from jaxsim.core import Context, Duration, InputError, Model, Threshold
from jaxsim.core._base.argument_types import Frame, names_wrong_types
from jaxsim.core._base.errors import caution
from jaxsim.core._base.reprs import counted
from jaxsim.core._base.units import number
from jaxsim.core._builtin.moments import When
from jaxsim.core._run.dates import Start
from jaxsim.core._run.memory import in_bytes
from jaxsim.io import ModelFile
from jaxsim.io._files.atomic import check_writable

if TYPE_CHECKING:
    from distributed import Client

    from jaxsim.demography.socsim import Study

Segments = Sequence[tuple[Model, Duration]]


@names_wrong_types
def run(
    model: Model | Segments | Callable[[Any], Model | Segments] | ModelFile | Study,
    people: int | Frame | None = None,
    duration: Duration | None = None,
    *,
    scenarios: Mapping[str, Any] | None = None,
    draws: int | Frame | None = None,
    seeds: Iterable[int] | str | None = None,
    seed_per_draw: bool | None = None,
    start: Start | None = None,
    tables: Mapping[str, Any] | None = None,
    report_every: Duration | None = None,
    until: Literal["idle"] | Threshold | When | Callable[[Context], Any] | None = None,
    run_in: When | None = None,
    run_in_folder: str | PathLike[str] | None = None,
    keep: str | Sequence[str] | None = None,
    measures: Measures | None = None,
    out: str | PathLike[str] | None = None,
    table_format: Literal["csv", "parquet"] = "csv",
    resume: bool = False,
    overwrite: bool = False,
    checkpoint_seconds: float | None = None,
    memory: float | str | None = None,
    chunks: int | None = None,
    method: Literal["auto", "sequence", "vmap", "measure"] = "auto",
    devices: Sequence[Any] | None = None,
    client: Client | None = None,
    progress: bool | None = None,
    debug: bool = False,
) -> Batch:
    """Run every scenario with every draw of the parameters and every seed.

    Each run gives the same result as `simulate` would for its model and seed. A run that fails has
    NaN in the result and gives a warning, and the others continue.

    Args:
        model: a model or segments, as for `simulate`; or a function that takes one draw's values
            and returns one. It can also be a `ModelFile` or a SOCSIM `Study`, which supplies the
            arguments that you leave out.
        people: as for `simulate`. By default there are none, which suits a model of counts.
        duration, start, tables, report_every, until: as for `simulate`.
        scenarios: by name, what each scenario changes: a dict from paths to values, components to
            add, or a `Model` of its own. A path that ends in `*` is multiplied by its value. The
            unchanged model is always run, as "baseline", and by default is the only one.
        draws: the number of times to sample the model's `Uncertain` numbers, which take the same
            values in all scenarios. Or a table with a row for each draw and a column for each path,
            or for each value that the function takes; or a Dataset along `draw`, such as a
            posterior's. Uncertain numbers that a table does not set are sampled. By default they
            keep their central values.
        seeds: a list or range of seeds, or text such as "1-100". By default, seed 1.
        seed_per_draw: whether each draw has seeds of its own, so that intervals include chance as
            well as parameter uncertainty. By default, true only if `draws` is a number.
        run_in: the length of a first part of the duration, or the date on which it ends. That part
            is run once for each draw and seed, as the baseline, and all scenarios continue from it.
            By default each scenario runs from the start.
        run_in_folder: a folder in which to keep the run-ins for later batches. By default they are
            not kept.
        keep: names of tables to keep from each run, such as "people". By default only logs of
            events are kept.
        measures: by name, functions that take a run's `Result` and return a number or a DataArray,
            such as a count of kin. Their values join the batch's series. By default, none.
        out: a NetCDF file for the result. Runs are written to a checkpoint beside it as they
            finish. By default results stay in memory.
        table_format: "csv" (the default) or "parquet", for the kept tables' files beside `out`.
        resume: if true, continue from the checkpoint of `out`, where there is one.
        overwrite: if true, replace an earlier result or checkpoint. By default that is an error.
        checkpoint_seconds: the time between saves of a run that is under way. By default, 60
            seconds or more.
        memory: the budget for runs and results, in bytes or as text such as "8GB". With a `client`
            it is for each run. By default, four fifths of the free memory.
        chunks: the number of parts into which to split a population of independent people. By
            default it is split only if a run would not fit in memory.
        method: "sequence" makes the runs in turn on each core or device, "vmap" makes them side by
            side in one compiled step, and "measure" times both and takes the quicker. The default,
            "auto", measures on a GPU and goes by the kind and size of the model on a CPU.
        devices: some of `jax.devices()`. By default, all of them, and every core.
        client: a `dask.distributed.Client`, whose workers make the runs. By default they are made
            on this machine.
        progress, debug: as for `simulate`.

    Returns:
        A `Batch`, with every output over `seed`, and over `scenario` and `draw` where those were
        given.

    The change in deaths from an illustrative cut of a fifth in mortality, over 100 seeds:

    >>> import jaxsim as js
    >>> from jaxsim import batch
    >>> from jaxsim.demography import Mortality
    >>> model = js.Model(Mortality(js.Rate(0.02, per="year")), step=js.years(1))
    >>> safer = {"safer": {"Mortality.rates*": 0.8}}
    >>> def change_in_deaths(people):
    ...     runs = batch.run(model, people, js.years(10), scenarios=safer, seeds="1-100")
    ...     return runs.totals().differences().quantiles("deaths")
    """
    given: dict[str, Any] = {"people": people, "duration": duration, "start": start}
    given |= {"tables": tables, "report_every": report_every, "until": until, "run_in": run_in}
    given |= {"scenarios": scenarios, "draws": draws, "seeds": seeds, "chunks": chunks}
    given |= {"keep": keep, "seed_per_draw": seed_per_draw, "measures": measures}
    check_options(method, table_format, memory)
    if out is None and (resume or overwrite or checkpoint_seconds is not None):
        asked = "resume" if resume else "overwrite" if overwrite else "checkpoint_seconds"
        cause = f"there is none, and so no checkpoint or result file for `{asked}`"
        raise InputError("out", cause, "Name a file")
    every = checkpoint_seconds
    every = None if every is None else number(every, "checkpoint_seconds", 0)
    budget = None if memory is None else in_bytes(memory, "memory")
    design, needs = designed(model, given, in_memory=out is None)
    if run_in_folder is not None and not design.pause:
        raise InputError("run_in_folder", "there is no run-in to keep", "Give `run_in` too")
    inputs = model._input_files() if hasattr(model, "_input_files") else []
    output = None
    if out is not None:
        output = ResultFile(Path(out), design, table_format, inputs, run_ins=run_in_folder is None)
    if table_format != "csv" and not (output and output.tables):
        caution("table_format", "no table will be written", "Give `out` and `keep`")
    if client is not None and checkpoint_seconds is not None:
        cause = "a run on a Dask worker is saved only when it ends"
        caution("checkpoint_seconds", cause, "Leave it out")
    if debug and method in ("vmap", "measure"):
        caution("method", "with `debug`, runs go in turn", "Leave out one of them")
    workers = BatchWorkers(Job(design, every, debug), needs, client, devices, budget, method)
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
        workers.fit()
        with _errors_of(model):
            check_branches(design)
        manifest, store, done = _begun(workers, output, stored, overwrite)
        run_ins = output.run_ins if output else None
        if design.pause:
            if run_ins is None:
                folder = run_in_folder
                if folder is None:
                    folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="jaxsim-"))
                run_ins = RunIns(Path(folder), design)
            check_writable(run_ins.path)
            stack.enter_context(held(run_ins.path))
            _begin_run_ins(run_ins, workers.job)
        errors = workers.run(store, run_ins if design.pause else None, done, progress)
        if output:
            output.write(manifest, errors)
    batch = Batch.open(output.path) if output else gathered(manifest, store, errors)
    if errors:
        first = batch.failures.iloc[0]
        which = ", ".join(f"{axis} {first[axis]}" for axis in design.axes)
        count = f"{len(batch.failures):,} of {math.prod(design.shape[:3]):,} replicates failed"
        cause = f"{count}, and have NaN. The first, {which}: {first['error'].rstrip('.')}"
        caution("batch", cause, "See `failures` for the others")
    return batch


def check_options(method: str, table_format: str, memory: float | str | None) -> None:
    if method not in METHODS:
        raise InputError("method", f"it is {method!r}", f"Use {', '.join(METHODS)}")
    if table_format not in FORMATS:
        raise InputError("table_format", f"it is {table_format!r}", "Use csv or parquet")
    if memory is not None:
        in_bytes(memory, "memory")


def designed(
    model: Any, given: Mapping[str, Any], *, in_memory: bool
) -> tuple[Design, MemoryNeeds]:
    """Every check that needs nothing compiled."""
    own = model._as_batch() if hasattr(model, "_as_batch") else {"model": model}
    own |= {name: value for name, value in given.items() if value is not None and name != "keep"}
    own["keep"] = [*own.get("keep", ()), *_names(given.get("keep"))]
    with _errors_of(model):
        is_peopled = "people" in own
        if not is_peopled and isinstance(model, Model) and not model._has_no_people:
            raise InputError("people", "none are given", "Give a table or a number")
        design = Design(own.pop("model"), own.pop("people", 0), own.pop("duration", None), **own)
        if not (is_peopled or design.firsts[0].models[0]._has_no_people):
            caution("people", "none are given, so every run starts empty", "Give a table, or 0")
        check_chunks(design)
        check_scenarios(design)
        return design, MemoryNeeds(design, in_memory=in_memory)


def _names(keep: Any) -> list[str]:
    if not (keep is None or isinstance(keep, str)) and isinstance(keep, Iterable):
        names = list(keep)
    else:
        names = [keep] if keep else []
    if not all(isinstance(name, str) for name in names):
        raise InputError("keep", f"it is {keep!r:.60}", "Give names of tables, such as ['people']")
    return names


def _errors_of(model: Any) -> Any:
    """A file restates errors at its lines."""
    return model._placing_errors() if hasattr(model, "_placing_errors") else nullcontext()


def _begun(
    workers: BatchWorkers, output: ResultFile | None, stored: Any, overwrite: bool
) -> tuple[Any, Memory, set[int]]:
    """The manifest, the store, and the runs that it already holds."""
    design, identity = workers.job.design, identity_of(workers.job.design)
    manifest = manifest_of(design, identity, workers.platform)
    if output is None:
        return manifest, Memory(), set()
    store, done = output.store, set[int]()
    store.inputs = identity["given"]
    if stored:
        done, before = store.finished(with_tables=bool(design.keep)), stored["attrs"]
        _warn_of_unusable(store, store.find_states(design.size, workers.job.contents) - done)
        manifest["earlier_version"] = stored.get("earlier_version") or version_in(before)
        if json.loads(before["inputs"])["engine"] != engine():
            manifest["attrs"]["begun_by"] = f"jaxsim {before['jaxsim_version']}"
            cause = "another version of jaxsim began this batch, and its finished runs are kept"
            remedy = "`versions` says which ran each; to run them all again, use overwrite"
            caution(store.path, cause, remedy)
        if "begun_by" in before:
            manifest["attrs"]["begun_by"] = before["begun_by"]
    for run in done:
        store.drop_states(run)
    output.begin(manifest, overwrite=overwrite)
    return manifest, store, done


def _begin_run_ins(run_ins: RunIns, job: Job) -> None:
    path, identity = run_ins.path, identity_of(job.design, of_run_in=True)
    if "attrs" in (CheckpointFolder(path).manifest() or ()):
        raise InputError(path, "it is a batch's checkpoint", "Choose another `run_in_folder`")
    if stored := run_ins.manifest():
        check_same(stored, identity, path, "Undo that, or choose another `run_in_folder`")
        if changed := holds_otherwise(stored, identity):
            cause = "another version of jaxsim made its run-ins, "
            cause += f"with other numbers in {changed[0]}"
            caution(path, cause, "To run them again, choose another `run_in_folder`")
    run_ins.inputs = [identity["given"], identity["switched"]]
    _warn_of_unusable(run_ins, run_ins.find_states(job.design.run_ins, job.contents))
    if not stored:
        run_ins.save_manifest(identity)


def _warn_of_unusable(store: CheckpointFolder, runs: set[int]) -> None:
    if runs:
        what = counted(len(runs), "run-in" if isinstance(store, RunIns) else "unfinished run")
        cause = f"another version of jaxsim, or a batch with other interventions, saved {what}"
        caution(store.path, cause, "They are run again from their seeds, and their files are kept")

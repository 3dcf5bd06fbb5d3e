"""The commands, their options, and how they end."""

from __future__ import annotations

import atexit
import gc
import importlib
import json
import sys
import warnings
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxsim.cli._runtime import cluster, interruptible, keep_freed_memory
from jaxsim.core import InputError, SimulationError
from jaxsim.core._base.version import VERSION
from jaxsim.core._compiler import store
from jaxsim.core._files.text import printable
from jaxsim.demography.socsim import Study
from jaxsim.io._model_files.seeds import parse_seeds

_DEMOS = ("demography", "epidemic", "mosquito", "malaria", "ncd")

_Workers = Annotated[
    int | None,
    typer.Option(min=1, max=1024, metavar="N", help="Start a local Dask cluster of N processes."),
]
_Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"jaxsim {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Vectorized microsimulation."""


@app.command()
def socsim(
    file: Annotated[Path, typer.Argument(metavar="FILE.sup", help="A SOCSIM supervisory file.")],
    seeds: Annotated[str, typer.Option(help="Seeds and ranges, such as 7 or 1-8 or 1,5-9.")] = "42",
    out: Annotated[Path | None, typer.Option(help="Default: the root folder.")] = None,
    root: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where SOCSIM would run. Default: the file's folder."),
    ] = None,
    allow_execute: Annotated[
        bool, typer.Option("--allow-execute", help="Run the file's `execute` lines in a shell.")
    ] = False,
    capacity: Annotated[
        int | None, typer.Option(min=1, help="Starting rows of each table; never alters results.")
    ] = None,
    max_capacity: Annotated[
        int | None, typer.Option(min=1, help="Stop if a table needs more rows than this.")
    ] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Run nothing; explain the rates and what looks wrong.")
    ] = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Pass over the seeds that are already written.")
    ] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Discard other results, not move them to replaced/.")
    ] = False,
    workers: _Workers = None,
    scheduler: _Scheduler = None,
) -> None:
    """Run a SOCSIM file and write sim_results_<file>_<seed>_ for each seed."""
    chosen = parse_seeds(seeds)
    if check:
        return print(Study.check(file, root=root))
    if len(chosen) > 1:
        keep_freed_memory()
    study = Study(file, allow_execute=allow_execute, root=root)
    with cluster(workers, scheduler) as client:
        rows: Any = {"capacity": capacity, "max_capacity": max_capacity}
        folders = study.run(chosen, out, resume=resume, overwrite=overwrite, client=client, **rows)
    print(*folders, sep="\n")


@app.command()
def run(
    file: Annotated[Path, typer.Argument(metavar="MODEL.yaml", help="A model file.")],
    seeds: Annotated[
        str | None, typer.Option(help="Such as 7 or 1-100 or 1,5-9. Default: the file's, or 1.")
    ] = None,
    draws: Annotated[
        int | None,
        typer.Option(min=1, help="Samples of the uncertain numbers. Default: the file's."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.nc", help="Default: MODEL.nc beside the file.")
    ] = None,
    people: Annotated[bool, typer.Option("--people", help="Also store the people table.")] = False,
    keep: Annotated[
        list[str] | None, typer.Option(metavar="TABLE", help="Also store this table. Repeatable.")
    ] = None,
    table_format: Annotated[str, typer.Option(metavar="csv|parquet", help="For tables.")] = "csv",
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a result.")] = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the checkpoint, if there is one.")
    ] = False,
    checkpoint_seconds: Annotated[
        float | None, typer.Option(min=0, help="Between savings of a run under way. Default: 60.")
    ] = None,
    run_in_folder: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the run-ins there for later batches.")
    ] = None,
    memory: Annotated[
        str | None, typer.Option(metavar="SIZE", help="Such as 8GB. Default: most of what is free.")
    ] = None,
    method: Annotated[
        str, typer.Option(metavar="auto|sequence|vmap|measure", help="In turn, or side by side.")
    ] = "auto",
    workers: _Workers = None,
    scheduler: _Scheduler = None,
    check: Annotated[bool, typer.Option("--check", help="Validate, and run nothing.")] = False,
    debug: Annotated[
        bool, typer.Option("--debug", help="Run uncompiled, so that print works.")
    ] = False,
) -> None:
    """Run a model file's scenarios, draws and seeds, and write one NetCDF file."""
    chosen = None if seeds is None else parse_seeds(seeds)
    from jaxsim.cli._run import check_model, run_model

    given = {
        "seeds": chosen,
        "draws": draws,
        "keep": ["people", *(keep or ())] if people else keep,
        "table_format": table_format,
        "overwrite": overwrite,
        "resume": resume,
        "checkpoint_seconds": checkpoint_seconds,
        "run_in_folder": run_in_folder,
        "memory": memory,
        "method": method,
        "debug": debug,
    }
    if check:
        return print(check_model(file, given))
    summary, failed = run_model(file, out, workers, scheduler, given)
    print(summary)
    raise typer.Exit(int(failed))


@app.command()
def calibrate(
    file: Annotated[Path, typer.Argument(metavar="STUDY.yaml", help="A study file.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: STUDY-results beside the file.")
    ] = None,
    check: Annotated[bool, typer.Option("--check", help="Validate, and run nothing.")] = False,
    resume: Annotated[bool, typer.Option("--resume", help="A fit always resumes.")] = False,
    workers: _Workers = None,
    scheduler: _Scheduler = None,
) -> None:
    """Fit a model file to targets. Run it again to resume, after a kill."""
    run_study = _calibration("calibrate").run_study
    with nullcontext() if check else cluster(workers, scheduler) as client:
        print(printable(run_study(file, out, check=check, client=client)))


@app.command()
def schema(
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.json", help="Default: print it.")
    ] = None,
    study: Annotated[bool, typer.Option("--study", help="For study files instead.")] = False,
) -> None:
    """Write the JSON Schema with which an editor completes and checks model files."""
    from jaxsim.io._files.atomic import staged_file
    from jaxsim.io._model_files.model_schema import model_schema

    if out is not None and out.suffix.lower() != ".json":  # so that it never replaces a model
        raise InputError("--out", f"{out} is not a .json file", "Name it as in model.schema.json")
    text = json.dumps(_calibration("schema").study_schema() if study else model_schema(), indent=1)
    if out is None:
        return print(text)
    with staged_file(out) as scratch:
        scratch.write_text(f"{text}\n", "ascii")


def _calibration(command: str) -> Any:
    """That package imports this one, so its commands are found by its entry point."""
    from importlib.metadata import entry_points

    point = next(iter(entry_points(group="jaxsim.commands", name="calibrate")), None)
    if point is None:
        raise InputError(f"jaxsim {command}", "jaxsim is not installed", "Run `pip install .`")
    return importlib.import_module(point.module)


@app.command()
def demo(
    field: Annotated[
        str, typer.Argument(help="Which demo: demography, epidemic, mosquito, malaria or ncd.")
    ] = "demography",
    out: Annotated[Path, typer.Option(help="The folder for its results.")] = Path("jaxsim-demo"),
    seed: Annotated[int, typer.Option(min=0)] = 1,
    country: Annotated[
        str | None, typer.Option(help="For demography: a name or ISO code. Default: Japan.")
    ] = None,
    data: Annotated[
        str | None,
        typer.Option(
            metavar="full|DIR", help="For demography: the UN's full data. Default: the extract."
        ),
    ] = None,
) -> None:
    """Run a model on embedded data; print a summary, and write results and a figure."""
    if field not in _DEMOS:
        raise InputError("jaxsim demo", f"there is no demo {field!r}", f"Use {', '.join(_DEMOS)}")
    given = {"country": country, "data": data}
    options = {name: value for name, value in given.items() if value is not None}
    if options and field != "demography":
        raise InputError("jaxsim demo", f"the {field} demo has no --{min(options)}", "Leave it out")
    # Imported here: the plotting and table libraries take a second that `socsim` need not pay.
    print(importlib.import_module(f"jaxsim.cli._demo_{field}").run_demo(out, seed, **options))


@app.command()
def data(
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: where data='full' looks.")
    ] = None,
    source: Annotated[
        str | None,
        typer.Option(metavar="DIR|URL", help="A copy of the UN's files. Default: GitHub's."),
    ] = None,
) -> None:
    """Download, check and keep the UN's World Population Prospects 2024, about 11 MB."""
    from jaxsim.demography.rates import countries, download_wpp

    folder = download_wpp(out, source=source)
    given = "full" if out is None else str(folder)
    print(f"The UN's files for {len(countries(folder))} locations are checked and kept in {folder}")
    print(f"Use them with data={given!r}, or with `jaxsim demo --data {given}`.")


@app.command()
def info() -> None:
    """Show the versions, devices, precision and cache that runs will use."""
    from jaxsim.cli._info import described

    print(described())


@app.command()
def cache(
    clear: Annotated[bool, typer.Option("--clear", help="Delete the compiled steps.")] = False,
) -> None:
    """Show where compiled steps are kept. JAXSIM_CACHE names another folder, or is 'off'."""
    from jaxsim.cli._info import described_cache

    if clear:
        store.clear()
    print(described_cache())


@app.command()
def bench(
    size: Annotated[int, typer.Option(min=1000, help="People in each model.")] = 100_000,
    runs: Annotated[int, typer.Option(min=2, max=1024, help="Seeds in each batch.")] = 8,
    field: Annotated[
        list[str] | None, typer.Option(help="demography, epidemic, mosquito or ncd. Default: all.")
    ] = None,
) -> None:
    """Check results against closed forms and the CPU, and time them, on this machine's device."""
    from jaxsim.cli._bench import run_bench

    raise typer.Exit(int(not run_bench(field, size, runs)))


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run the command line.

    Bad input exits with status 2, a run that fails with 1, and one that is interrupted with 130.

    Args:
        arguments: the words after `jaxsim`. By default they are those of this process.
    """
    if arguments is None:  # the process ends here, so its last search for garbage only takes time
        atexit.register(gc.freeze)
    try:
        with warnings.catch_warnings(), interruptible():
            warnings.showwarning = _show_warning
            app(arguments, prog_name="jaxsim")
    except (InputError, SimulationError, OSError, MemoryError) as error:
        print(f"error: {str(error) or 'out of memory'}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)

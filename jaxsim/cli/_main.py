"""The commands, their options, and how they end."""

from __future__ import annotations

import re
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxsim.cli._runtime import use_compilation_cache, use_one_thread
from jaxsim.core import InputError, SimulationError
from jaxsim.demography.socsim import Study

MAX_SEEDS = 100_000

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    help="Vectorized microsimulation.",
)


@app.command()
def socsim(
    file: Annotated[Path, typer.Argument(metavar="FILE.sup", help="A SOCSIM supervisory file.")],
    seeds: Annotated[str, typer.Option(help="Seeds and ranges, such as 7 or 1-8 or 1,5-9.")] = "42",
    out: Annotated[Path | None, typer.Option(help="Default: the file's folder.")] = None,
    allow_execute: Annotated[
        bool, typer.Option("--allow-execute", help="Run the file's `execute` lines in a shell.")
    ] = False,
    capacity: Annotated[
        int | None, typer.Option(min=1, help="Starting rows of each table; never alters results.")
    ] = None,
    max_capacity: Annotated[
        int | None, typer.Option(min=1, help="Stop if a table needs more rows than this.")
    ] = None,
) -> None:
    """Run a SOCSIM file and write sim_results_<file>_<seed>_ for each seed."""
    chosen = parse_seeds(seeds)
    study = Study(file, allow_execute=allow_execute)
    for folder in study.run(chosen, out, capacity=capacity, max_capacity=max_capacity):
        print(folder)


@app.command()
def demo(
    field: Annotated[str, typer.Argument(help="Which demo: demography.")] = "demography",
    out: Annotated[Path, typer.Option(help="The folder for its results.")] = Path("jaxsim-demo"),
    seed: Annotated[int, typer.Option(min=0)] = 1,
) -> None:
    """Simulate a century of Japan's population and kin; print a summary and draw a figure."""
    if field != "demography":
        raise InputError("jaxsim demo", f"there is no demo {field!r}", "Use: demography")
    # Imported here: the plotting and table libraries take a second that `socsim` need not pay.
    from jaxsim.cli._demo import run_demo

    print(run_demo(out, seed))


def parse_seeds(text: str) -> list[int]:
    """The seeds in a list of numbers and inclusive ranges."""
    seeds: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,18})(?:\s*-\s*(\d{1,18}))?\s*", part, re.ASCII)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not span:
            raise InputError("--seeds", f"{part!r} is not a seed or range", "Write 7, 1-8 or 1,5-9")
        if len(seeds) + len(span) > MAX_SEEDS:
            raise InputError("--seeds", f"it lists over {MAX_SEEDS:,} seeds", "Run fewer at a time")
        seeds += span
    return seeds


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run the command line. Bad input exits with status 2, and a run that fails with 1."""
    use_compilation_cache()
    use_one_thread()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            app(arguments, prog_name="jaxsim")
    except (InputError, SimulationError, OSError, MemoryError) as error:
        print(f"error: {str(error) or 'out of memory'}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)

"""A .sup file, read and checked, and the running of it."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import accumulate, pairwise
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxsim.core import (
    Duration,
    InputError,
    Model,
    Result,
    SimulationError,
    __version__,
    months,
    simulate,
)
from jaxsim.demography.socsim._building.lee_carter import Paths
from jaxsim.demography.socsim._building.models import build_models, count_groups
from jaxsim.demography.socsim._checking.report import all_doubts, report
from jaxsim.demography.socsim._checking.warnings import Harmless
from jaxsim.demography.socsim._reading.parser import parse
from jaxsim.demography.socsim._reading.settings import Supervision
from jaxsim.demography.socsim._reading.starting_population import Start
from jaxsim.demography.socsim._writing.kin_census import KinCensus
from jaxsim.demography.socsim._writing.population_files import FinalTables, as_socsim
from jaxsim.demography.socsim._writing.pyramids import pyramids
from jaxsim.demography.socsim._writing.resuming import (
    LOG,
    input_line,
    is_finished,
    leftovers,
    receipts,
    set_aside,
)
from jaxsim.io.files import check_writable, staged
from jaxsim.kit.inputs import caution, listed, names_wrong_types, whole
from jaxsim.kit.people import Columns, load_tables
from jaxsim.kit.runs import MAX_SEED, Simulations, progress_bar
from jaxsim.kit.time import MONTH

if TYPE_CHECKING:
    from distributed import Client

RESULTS_FORMAT = 1
_MAX_WARNINGS = 20

Place = str | PathLike[str]


def _parsed(path: Place, allow_execute: bool | None, root: Place | None) -> Supervision:
    folder = None if root is None else Path(root).expanduser()
    if folder is not None and not folder.is_dir():
        remedy = "Give the folder that SOCSIM would be run from"
        raise InputError("root", f"{folder} is not a folder", remedy)
    file = Path(path)
    if folder is not None and not file.exists() and (folder / file).exists():
        file = folder / file
    return parse(file, allow_execute=allow_execute, root=folder)


class Study:
    """A SOCSIM supervisory (.sup) file with its rates and starting population, ready to run.

    All the files are read and checked when it is made. It warns of any input that `check` finds
    suspicious and that could affect the results.

    Args:
        path: the .sup file.
        allow_execute: if true, run the file's `execute` lines in a shell as they are read. By
            default such a line is an error.
        root: the folder from which SOCSIM would be run, to which the paths in the files are
            relative. By default it is the .sup file's folder.

    This writes an example file and reads it. `study.run(seeds=[1, 2])` would then run it.

    >>> from jaxsim.demography import rsocsim
    >>> from jaxsim.demography.socsim import Study
    >>> folder = rsocsim.create_simulation_folder(".", "sweden")
    >>> study = Study(folder / rsocsim.create_sup_file(folder))
    """

    @names_wrong_types
    def __init__(
        self, path: Place, *, allow_execute: bool = False, root: Place | None = None
    ) -> None:
        self._load(_parsed(path, bool(allow_execute), root))
        doubts = all_doubts(self._sup, self._start, self._groups)
        self._warnings += [text for text in doubts if not isinstance(text, Harmless)]
        for text in self._warnings[:_MAX_WARNINGS]:
            warnings.warn(text, stacklevel=3)
        if unshown := self._warnings[_MAX_WARNINGS:]:
            warnings.warn(f"{len(unshown)} more warnings go to logfile.log", stacklevel=3)

    def _load(self, sup: Supervision) -> None:
        self._sup, first = sup, sup.segments[0]
        own = first.settings
        if own.read_xtra and not own.size_of_xtra:
            remedy = "Add `size_of_xtra N`, with the number of values after each id"
            raise first.set_by["read_xtra"].error("the .opox file has no size", remedy)
        line = first.set_by["input_file"]
        self._input = sup.root.source(own.input_file, line, ".opop").with_suffix("")
        self._start = Start(self._input, line.place, own.read_xtra * own.size_of_xtra)
        self._groups = count_groups(sup, int(self._start.opop["group"].max()))
        self._models = build_models(sup, self._start, self._groups, self._paths(None))
        self._segments = self._timed(self._models)
        self._risks = [risk.name for risk in self._models[0].risks]
        durations = (segment.duration for segment in sup.segments)
        self._ends = list(accumulate(durations, initial=self._start.first_month - 1))
        self._warnings = list(dict.fromkeys(sup.warnings))
        # Taken now, as the files may be edited before or during a run.
        self._sup_bytes, self._input_lines = sup.path.read_bytes(), self._digest_inputs()

    @classmethod
    @names_wrong_types
    def check(cls, path: Place, *, root: Place | None = None) -> str:
        """Make every check that a run would, without simulating or running `execute` lines.

        Args:
            path, root: as for `Study`.

        Returns:
            A report to print. It says which missing rates were filled in from which others, and
            what looks unintended. Input that cannot be run raises `InputError` instead.
        """
        study = cls.__new__(cls)
        study._load(_parsed(path, None, root))
        start, model = study._start, study._models[0]
        with start.naming_lines():
            load_tables(model, start.people(), study._tables(), start.first_month * MONTH)
        study._output_stem(1)
        return report(study._sup, start, study._groups)

    def _paths(self, seed: int | None) -> Paths:
        return Paths(self._sup.segments, self._start.first_month, seed)

    @property
    def _varies(self) -> bool:
        """Whether each seed has rates of its own."""
        return any(segment.lee_carter for segment in self._sup.segments)

    def _segments_for(self, seed: int) -> list[tuple[Model, Duration]]:
        if not self._varies:
            return self._segments
        return self._timed(build_models(self._sup, self._start, self._groups, self._paths(seed)))

    def _timed(self, models: list[Model]) -> list[tuple[Model, Duration]]:
        pairs = zip(models, self._sup.segments, strict=True)
        return [(model, months(segment.duration)) for model, segment in pairs]

    def _tables(self) -> dict[str, Columns]:
        moves = {"moves": self._start.moves()} if "move" in self._risks else {}
        return {"unions": self._start.unions(), **moves}

    @names_wrong_types
    def simulate(
        self,
        seed: int = 42,
        *,
        capacity: int | Mapping[str, int] | None = None,
        max_capacity: int | Mapping[str, int] | None = None,
        progress: bool | None = None,
    ) -> Result:
        """Run one seed, and write no files.

        Args:
            seed: the seed of the run. By default, 42.
            capacity, max_capacity, progress: as for `jaxsim.simulate`.

        Returns:
            A `Result`, with the people, the unions and a monthly series.
        """
        given = self._as_batch(whole(seed, "seed", 0, MAX_SEED))
        with self._placing_errors():
            return simulate(
                **given, seed=seed, capacity=capacity, max_capacity=max_capacity, progress=progress
            )

    @names_wrong_types
    def run(
        self,
        seeds: int | Iterable[int] = (42,),
        out: Place | None = None,
        *,
        capacity: int | Mapping[str, int] | None = None,
        max_capacity: int | Mapping[str, int] | None = None,
        progress: bool | None = None,
        resume: bool = False,
        overwrite: bool = False,
        client: Client | None = None,
    ) -> list[Path]:
        """Run the seeds on every core, and write SOCSIM's result files for each.

        A seed that fails does not stop the others. Its error is raised when they have finished.

        Args:
            seeds: one seed or several. By default, 42.
            out: the folder in which to put the results. By default, the study's `root`.
            capacity, max_capacity, progress: as for `jaxsim.simulate`.
            resume: if true, skip the seeds that already have results from these same inputs.
            overwrite: if true, discard another run's results in a seed's folder. By default they
                are copied to `replaced/`.
            client: a `dask.distributed.Client`, whose workers make the runs and must be able to
                write to `out`. By default the runs are made on this machine.

        Returns:
            The path of each seed's folder, which is `sim_results_<file>_<seed>_` in `out`.
        """
        seeds = list(dict.fromkeys(whole(seed, "seed", 0, MAX_SEED) for seed in listed(seeds)))
        base = self._sup.root.folder if out is None else Path(out)
        folders = [base / f"sim_results_{self._sup.path.name}_{seed}_" for seed in seeds]
        for folder in folders:
            check_writable(folder)
            self._refuse_overwriting_input(folder / "result", folder)
        stem = self._output_stem(len(seeds))
        tasks = [
            (seed, folder.absolute())
            for seed, folder in zip(seeds, folders, strict=True)
            if not (resume and is_finished(folder, self._input_lines))
        ]
        several, given = len(tasks) > 1, self._as_batch(seeds[0] if seeds else 0)
        model = given.pop("model")
        simulations = Simulations(**given, capacity=capacity, max_capacity=max_capacity)
        simulations.progress = False if several else progress
        order = _SeedsRun(self, simulations, stem.absolute() if stem else None, overwrite)
        with (
            self._placing_errors(),
            progress_bar(len(tasks), "seed", progress if several else False) as bar,
        ):
            workers = simulations.workers(order, client, model, len(tasks), varied=self._varies)
            errors = list(filter(None, simulations.map(workers, _errors_of_seeds, tasks, bar)))
        if len(errors) > 1:
            for error in errors:
                warnings.warn(str(error), stacklevel=2)
        if errors:
            count = f"{len(errors)} of {len(tasks)} seeds failed, and the rest were written."
            raise type(errors[0])(f"{errors[0]} {count}" if several else str(errors[0]))
        return folders

    def _write_seed(self, result: Result, folder: Path, order: _SeedsRun) -> None:
        output = as_socsim(self._start, result, self._risks, self._ends[-2] + 1)
        if stem := order.stem:
            with staged(stem.parent) as scratch:
                self._write(output, scratch, stem.name)
                if self._start.opox:
                    output.write_extras(scratch / f"{stem.name}.opox", self._start.opox)
        with staged(folder, last=LOG) as scratch:
            self._write_segments(result, output, scratch)
            (scratch / self._sup.path.name).write_bytes(self._sup_bytes)
            output.write_extras(scratch / "result.opox", self._start.opox)
            log = self._log(output, result.seed, [*self._input_lines, *receipts(scratch)])
            (scratch / LOG).write_bytes(log.encode(errors="replace"))
            self._write(output, scratch, "result")
            stale = leftovers(folder, {path.name for path in scratch.iterdir()})
            if not order.overwrite:
                set_aside(folder, scratch, stale)
        for path in stale:
            path.unlink()

    def _digest_inputs(self) -> list[str]:
        """Lines for the log, by which a run that resumes knows a folder for its own."""
        people = [file.path for file in self._start._files.values() if file.path.is_file()]
        sup = self._sup
        parts = {".sup file": [sup.path], "included files": sup.included, "starting files": people}
        return [input_line(name, paths) for name, paths in parts.items()]

    def _as_batch(self, seed: int | None = None) -> dict[str, Any]:
        """The arguments of `batch.run`."""
        if seed is None and self._varies:
            cause = "Lee-Carter rates differ from seed to seed, and a batch has one model"
            raise InputError(self._sup.path, cause, "Use Study.run")
        own = {"people": self._start.people(), "start": self._start.first_month}
        return {"model": self._segments_for(seed or 0), "tables": self._tables(), **own}

    def _placing_errors(self) -> Any:
        return self._start.naming_lines()

    def _write(self, output: FinalTables, folder: Path, stem: str) -> None:
        output.write(folder, stem)
        (folder / f"{stem}.pyr").write_bytes(pyramids(output, self._ends).encode())

    def _write_segments(self, result: Result, final: FinalTables, folder: Path) -> None:
        """The files of `write_output` and `take_census`."""
        census = None
        for k, segment in enumerate(self._sup.segments, 1):
            first, last = self._ends[k - 1] + 1, self._ends[k]
            if "write_output" in segment.switches:
                then = final
                if k < len(self._sup.segments):
                    then = as_socsim(self._start, result, self._risks, first, last)
                then.write(folder, "result", k)
                then.write_extras(folder / f"result.opox{k}", self._start.opox)
            if "take_census" in segment.switches:
                census = census or KinCensus(final)
                lines = self._censuses(census, first, last, segment.settings.firstyear)
                (folder / f"result.stat{k}").write_bytes("".join(lines).encode())

    def _censuses(self, census: KinCensus, first: int, last: int, first_year: int) -> Iterator[str]:
        for year, month in enumerate(range(self._start.first_month, last + 1, 12), first_year):
            if month >= first:
                yield from (f"{line}\n" for line in census.lines(month, year))

    def _refuse_overwriting_input(self, stem: Path, where: object) -> None:
        source = Path(f"{self._input}.opop").resolve()  # perhaps a link to a numbered file
        unnumbered = source.with_name(source.name.rstrip("0123456789"))
        if Path(f"{stem}.opop").resolve() in (source, unnumbered):
            cause = f"the results would replace the input {self._input}.opop"
            raise InputError(where, cause, "Send them elsewhere")

    def _output_stem(self, seeds: int) -> Path | None:
        """Where `output_file` asks for a second copy of the results."""
        last = self._sup.segments[-1]
        if not last.settings.output_file:
            return None
        line, root = last.set_by["output_file"], self._sup.root
        if seeds > 1:
            caution(line.place, "output_file cannot hold several seeds", "Each has its own folder")
            return None
        stem, place = root.target(last.settings.output_file, line), line.place
        if not stem.parent.is_dir():
            if root.has_skipped_commands:  # one of them may make it
                return None
            raise InputError(place, f"the folder {stem.parent} does not exist", "Make it first")
        check_writable(stem.parent)
        self._refuse_overwriting_input(stem, place)
        return stem

    def _log(self, output: FinalTables, seed: int, files: list[str]) -> str:
        """Holds no time or capacity, so that it too is the same whenever a seed is run."""
        opop, omar = output.opop, output.omar
        separated = omar["dend"][np.isin(omar["rend"], (2, 4))]
        deaths = opop["dod"][opop["dod"] > 0]
        dates = (opop["dob"], deaths, omar["dstart"], separated, output.otx["month"])
        # [event, segment]; the first column counts what happened before the run.
        segments = (np.searchsorted(self._ends, months) for months in dates)
        counts = np.array([np.bincount(own, minlength=len(self._ends)) for own in segments])
        living = np.cumsum(counts[0] - counts[1])
        events = ("births", "deaths", "unions", "divorces", "moves")
        names = ("segment", "first", "last", *events, "living")
        rows = [
            (k, before + 1, last, *counts[:, k], living[k])
            for k, (before, last) in enumerate(pairwise(self._ends), 1)
        ]
        lines = [
            f"jaxsim {__version__}, results format {RESULTS_FORMAT}",
            f"file {self._sup.path.name}, seed {seed}",
            f"{self._start.opop['pid'].size} people read, {living[0]} living",
            *(f"warning: {text}" for text in self._warnings),
            *self._paths(seed).described(),
            *files,
            *("".join(f"{cell:>10}" for cell in row) for row in (names, *rows)),
        ]
        return "\n".join(lines) + "\n"


class _SeedsRun(NamedTuple):
    """What the seeds of one `Study.run` share.

    Attributes:
        stem: where `output_file` asks for a second copy of the results.
    """

    study: Study
    simulations: Simulations
    stem: Path | None
    overwrite: bool


def _errors_of_seeds(order: _SeedsRun, tasks: Sequence[tuple[int, Path]]) -> list[Any]:
    """Run some seeds and write their folders. For each it returns its error, or None."""

    def written(place: int, result: Result | SimulationError) -> SimulationError | None:
        seed, folder = tasks[place]
        if isinstance(result, SimulationError):
            return type(result)(f"seed {seed}: {result}")
        order.study._write_seed(result, folder, order)
        return None

    runs = [(order.study._segments_for(seed), seed) for seed, _ in tasks]
    with order.study._placing_errors():
        return order.simulations.read(runs, written)

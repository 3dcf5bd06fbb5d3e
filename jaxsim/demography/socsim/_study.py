"""A .sup file, read and checked, and the running of it."""

from __future__ import annotations

import shutil
import warnings
from collections.abc import Iterable
from itertools import accumulate, pairwise
from os import PathLike
from pathlib import Path

import numpy as np

from jaxsim.core import InputError, Result, months, simulate
from jaxsim.core._capacity import Capacity
from jaxsim.core._setup import MAX_SEED
from jaxsim.core._units import whole
from jaxsim.core._version import VERSION
from jaxsim.demography.socsim._models import build_models, count_groups
from jaxsim.demography.socsim._output import Output, as_socsim
from jaxsim.demography.socsim._parser import parse
from jaxsim.demography.socsim._pyramids import pyramids
from jaxsim.demography.socsim._start import Start
from jaxsim.io._atomic import check_writable, staged

RESULTS_FORMAT = 1
_MAX_WARNINGS = 20


class Study:
    """A .sup file with its rates and starting population, all read and checked.

    Args:
        path: the .sup file. Paths inside it are relative to its folder.
        allow_execute: run its `execute` lines in a shell, as they are read.
    """

    def __init__(self, path: str | PathLike[str], *, allow_execute: bool = False) -> None:
        self._sup = sup = parse(Path(path), allow_execute=allow_execute)
        first = sup.segments[0]
        self._input = sup.resolve(first.settings.input_file)
        self._start = Start(self._input, first.set_at["input_file"])
        self._models = build_models(sup, count_groups(sup, int(self._start.opop["group"].max())))
        self._risks = [risk.name for risk in self._models[0].risks]
        durations = (segment.duration for segment in sup.segments)
        self._ends = list(accumulate(durations, initial=self._start.first_month - 1))
        self._warnings = list(dict.fromkeys(sup.warnings))
        for text in self._warnings[:_MAX_WARNINGS]:
            warnings.warn(text, stacklevel=2)
        if unshown := self._warnings[_MAX_WARNINGS:]:
            warnings.warn(f"{len(unshown)} more warnings go to logfile.log", stacklevel=2)

    def simulate(
        self,
        seed: int = 42,
        *,
        capacity: Capacity = None,
        max_capacity: Capacity = None,
        progress: bool | None = None,
    ) -> Result:
        """Run one seed and write nothing. The options are those of `jaxsim.simulate`."""
        start = self._start
        tables = {"unions": start.unions()}
        if "move" in self._risks:
            tables["moves"] = start.moves()
        durations = [months(segment.duration) for segment in self._sup.segments]
        with start.naming_lines():
            return simulate(
                list(zip(self._models, durations, strict=True)),
                start.people(),
                start=start.first_month,
                seed=seed,
                tables=tables,
                capacity=capacity,
                max_capacity=max_capacity,
                progress=progress,
            )

    def run(
        self,
        seeds: Iterable[int] = (42,),
        out: str | PathLike[str] | None = None,
        *,
        capacity: Capacity = None,
        max_capacity: Capacity = None,
        progress: bool | None = None,
    ) -> list[Path]:
        """Run each seed, write its files, and return the folders written.

        Each is `sim_results_<file>_<seed>_` in `out`, by default the .sup file's folder.
        """
        seeds = list(dict.fromkeys(whole(seed, "seed", 0, MAX_SEED) for seed in seeds))
        base = self._sup.path.parent if out is None else Path(out)
        folders = [base / f"sim_results_{self._sup.path.name}_{seed}_" for seed in seeds]
        for folder in folders:
            check_writable(folder)
            self._refuse_overwriting_input(folder / "result", folder)
        stem = self._output_stem(len(seeds))
        for seed, folder in zip(seeds, folders, strict=True):
            result = self.simulate(
                seed, capacity=capacity, max_capacity=max_capacity, progress=progress
            )
            capacity = result.capacity
            output = as_socsim(self._start, result, self._risks, self._ends[-2] + 1)
            del result  # or it would still be in memory during the next seed
            with staged(folder) as scratch:
                shutil.copyfile(self._sup.path, scratch / self._sup.path.name)
                (scratch / "result.opox").touch()
                (scratch / "logfile.log").write_bytes(
                    self._log(output, seed).encode(errors="replace")
                )
                self._write(output, scratch, "result")
            if stem:
                with staged(stem.parent) as scratch:
                    self._write(output, scratch, stem.name)
            del output
        return folders

    def _write(self, output: Output, folder: Path, stem: str) -> None:
        output.write(folder, stem)
        (folder / f"{stem}.pyr").write_bytes(pyramids(output, self._ends).encode())

    def _refuse_overwriting_input(self, stem: Path, where: object) -> None:
        if Path(f"{stem}.opop").resolve() == Path(f"{self._input}.opop").resolve():
            cause = f"the results would replace the input {self._input}.opop"
            raise InputError(where, cause, "Send them elsewhere")

    def _output_stem(self, seeds: int) -> Path | None:
        """Where `output_file` asks for a second copy of the results."""
        last = self._sup.segments[-1]
        if not last.settings.output_file:
            return None
        stem, place = self._sup.resolve(last.settings.output_file), last.set_at["output_file"]
        if seeds > 1:
            text = f"{place}: output_file cannot hold several seeds; each has its own folder"
            warnings.warn(text, stacklevel=3)
            return None
        if not stem.parent.is_dir():
            raise InputError(place, f"the folder {stem.parent} does not exist", "Make it first")
        check_writable(stem.parent)
        self._refuse_overwriting_input(stem, place)
        return stem

    def _log(self, output: Output, seed: int) -> str:
        """Holds no time or capacity, so that it too is the same whenever a seed is run."""
        opop, omar = output.opop, output.omar
        separated = omar["dend"][np.isin(omar["rend"], (2, 4))]
        deaths = opop["dod"][opop["dod"] > 0]
        dates = (opop["dob"], deaths, omar["dstart"], separated, output.otx["month"])
        # [event, segment]; the first column counts what happened before the run.
        counts = np.array(
            [np.bincount(np.searchsorted(self._ends, d), minlength=len(self._ends)) for d in dates]
        )
        living = np.cumsum(counts[0] - counts[1])
        names = (
            "segment",
            "first",
            "last",
            "births",
            "deaths",
            "unions",
            "divorces",
            "moves",
            "living",
        )
        rows = [
            (k, before + 1, last, *counts[:, k], living[k])
            for k, (before, last) in enumerate(pairwise(self._ends), 1)
        ]
        lines = [
            f"jaxsim {VERSION}, results format {RESULTS_FORMAT}",
            f"file {self._sup.path.name}, seed {seed}",
            f"{self._start.opop['pid'].size} people read, {living[0]} living",
            *(f"warning: {text}" for text in self._warnings),
            *("".join(f"{cell:>10}" for cell in row) for row in (names, *rows)),
        ]
        return "\n".join(lines) + "\n"

"""Running a .sup file for one seed or many."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from jaxsim.core import InputError, SimulationError
from jaxsim.demography.rsocsim._folders import Place, as_path
from jaxsim.demography.rsocsim._results import Seed, results_folder, seed_of
from jaxsim.demography.socsim import Study
from jaxsim.demography.socsim._writing.resuming import leftovers, set_aside
from jaxsim.io.files import check_writable, staged
from jaxsim.kit.inputs import listed, names_wrong_types


@names_wrong_types
def socsim(
    folder: Place,
    supfile: Place,
    seed: Seed = "42",
    process_method: str = "inprocess",
    compatibility_mode: str = "1",
    suffix: str = "",
    *,
    allow_execute: bool = False,
    overwrite: bool = False,
) -> Path:
    """Run a supervisory file with one seed, and write its result files.

    A failure raises an exception.

    Args:
        folder: the simulation's folder. `supfile` and every path inside it are relative to this.
        supfile: the .sup file.
        seed: a whole number, or its digits as text. By default, 42.
        process_method, compatibility_mode: accepted as in rsocsim, but without effect. Runs share
            no state, and always use people's true ages.
        suffix: text for the end of the result folder's name. By default, none.
        allow_execute: if true, run the file's `execute` lines in a shell. By default such a line is
            an error.
        overwrite: if true, discard another run's results in the result folder. By default they are
            copied to `replaced/`.

    Returns:
        The path of the result folder, `sim_results_<supfile>_<seed>_<suffix>` in `folder`.

    >>> from jaxsim.demography import rsocsim as rs
    >>> def run_example(folder, seed):
    ...     supfile = rs.create_sup_file(folder)
    ...     rs.socsim(folder, supfile, seed)
    ...     return rs.read_opop(folder, supfile, seed)
    """
    target = results_folder(folder, supfile, seed, suffix)
    root = as_path(folder)
    study = Study(root / as_path(supfile), allow_execute=allow_execute, root=root)
    check_writable(target)
    study._refuse_overwriting_input(target / "result", target)
    with staged(target) as scratch:
        [written] = study.run([seed_of(seed)], scratch)
        for file in list(written.iterdir()):
            file.rename(scratch / file.name)
        written.rmdir()
        stale = leftovers(target, {file.name for file in scratch.iterdir()})
        if not overwrite:
            set_aside(target, scratch, stale)
    for file in stale:
        file.unlink()
    return target


@names_wrong_types
def socsim_parallel(
    folder: Place | Iterable[Place],
    supfile: Place | Iterable[Place],
    seed: Seed | Iterable[Seed] = "42",
    compatibility_mode: str | Iterable[str] = "1",
    suffix: str | Iterable[str] = "",
    backend: str = "sequential",
    workers: int | None = None,
    *,
    allow_execute: bool = False,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Run several jobs, each as `socsim` would.

    The jobs run in turn in this process, so that they share one compilation. A job that fails gives
    a warning, and the others continue.

    Args:
        folder, supfile, seed, compatibility_mode, suffix: as for `socsim`. Each is either a list
            with a value for every job, or one value for all of them.
        backend, workers: accepted as in rsocsim, but without effect.
        allow_execute, overwrite: as for `socsim`.

    Returns:
        A DataFrame with a row for each job: its inputs, `output_dir`, `status` ("success" or
        "error"), `result` (1 or missing) and `error_message`.

    >>> from jaxsim.demography import rsocsim as rs
    >>> def failed_seeds(folder, supfile):
    ...     jobs = rs.socsim_parallel(folder, supfile, seed=[1, 2, 3])
    ...     return jobs["seed"][jobs["status"] == "error"]
    """
    given = {"folder": folder, "supfile": supfile, "seed": seed}
    given |= {"compatibility_mode": compatibility_mode, "suffix": suffix}
    lists = {name: listed(values) for name, values in given.items()}
    count = max(1, *map(len, lists.values()))
    for name, values in lists.items():
        if len(values) not in (1, count):
            cause = f"it has {len(values)} values, for {count} jobs"
            remedy = "Give one value, or one for each job"
            raise InputError(f"socsim_parallel({name}=)", cause, remedy)
    lists = {name: values * (count // len(values)) for name, values in lists.items()}
    jobs = list(zip(*(lists[n] for n in ("folder", "supfile", "seed", "suffix")), strict=True))
    targets = [results_folder(*job).resolve() for job in jobs]
    if (repeats := pd.Index(targets).duplicated()).any():
        remedy = "Give them other seeds or suffixes"
        raise InputError(targets[repeats.argmax()], "two jobs would write here", remedy)
    errors: list[str | None] = []
    for base, file, number, ending in jobs:
        try:
            socsim(
                base, file, number, suffix=ending, allow_execute=allow_execute, overwrite=overwrite
            )
            errors.append(None)
        except (InputError, SimulationError, OSError) as error:
            warnings.warn(f"job {len(errors) + 1} of {count} failed: {error}", stacklevel=3)
            errors.append(str(error))
    return pd.DataFrame(lists).assign(
        output_dir=[str(target) for target in targets],
        status=["success" if error is None else "error" for error in errors],
        result=pd.array([1 if error is None else None for error in errors], "Int64"),
        error_message=pd.Series(errors),
    )

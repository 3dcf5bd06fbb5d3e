"""Reading .opop and .omar files, one or several stacked."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsim.core import InputError
from jaxsim.demography.rsocsim._folders import Place, as_path
from jaxsim.demography.socsim._reading.starting_population import OMAR, OPOP
from jaxsim.io.files import NumberTable
from jaxsim.kit.inputs import caution, listed, names_wrong_types, whole
from jaxsim.kit.runs import MAX_SEED

Seed = int | str
_IDS = {
    "opop": ("pid", "mom", "pop", "nesibm", "nesibp", "lborn", "marid"),
    "omar": ("mid", "wpid", "hpid", "wprior", "hprior"),
}


def seed_of(seed: Seed) -> int:
    is_digits = isinstance(seed, str) and re.fullmatch(r"\s*[0-9]{1,30}\s*", seed)
    return whole(int(seed) if is_digits else seed, "seed", 0, MAX_SEED)


def results_folder(folder: Place, supfile: Place, seed: Seed, suffix: str) -> Path:
    if not isinstance(suffix, str) or re.search(r"[/\\\0]", suffix):
        raise InputError("suffix", f"{suffix!r} cannot end a folder's name", "Give a plain word")
    return as_path(folder) / f"sim_results_{Path(supfile).name}_{seed_of(seed)}_{suffix}"


@names_wrong_types
def read_opop(
    folder: Place | None = None,
    supfile: Place = "socsim.sup",
    seed: Seed | Iterable[Seed] = 42,
    suffix: str = "",
    fn: Place | Iterable[Place] | None = None,
    id_offset: int = 10_000_000,
    quiet: bool = False,
) -> pd.DataFrame:
    """Read the people of one or more runs from their .opop files.

    A missing file gives a warning and no rows.

    Args:
        folder: the simulation's folder. By default, the working folder.
        supfile: the .sup file that was run. By default, "socsim.sup".
        seed: the run's seed, or several seeds whose results are stacked. By default, 42.
        suffix: the `suffix` that was given to `socsim`. By default, none.
        fn: the path of a file, or several, to read instead. By default the path follows from the
            four arguments above.
        id_offset: keeps the ids of stacked files apart. Those of file i, counting from 0, are
            raised by i times this number, which no id may exceed. By default, 10,000,000.
        quiet: accepted as in rsocsim, but without effect, since nothing is printed.

    Returns:
        A DataFrame with a row for each person, dead or alive, and SOCSIM's columns `pid`, `fem`,
        `group`, `nev`, `dob`, `mom`, `pop`, `nesibm`, `nesibp`, `lborn`, `marid`, `mstat`, `dod`
        and `fmult`. Dates are simulation months, and `dod` is 0 for the living.

    >>> from jaxsim.demography import rsocsim as rs
    >>> opop = rs.read_opop(fn=rs.create_initial_population(".", 100))
    >>> opop.shape
    (100, 14)
    """
    return _stacked("opop", OPOP, _paths("opop", folder, supfile, seed, suffix, fn), id_offset)


@names_wrong_types
def read_omar(
    folder: Place | None = None,
    supfile: Place = "socsim.sup",
    seed: Seed | Iterable[Seed] = 42,
    suffix: str = "",
    fn: Place | Iterable[Place] | None = None,
    id_offset: int = 10_000_000,
    quiet: bool = False,
) -> pd.DataFrame:
    """Read the unions of one or more runs from their .omar files.

    Args:
        folder, supfile, seed, suffix, fn, id_offset, quiet: as for `read_opop`.

    Returns:
        A DataFrame with a row for each union, and SOCSIM's columns `mid`, `wpid`, `hpid`, `dstart`,
        `dend`, `rend`, `wprior` and `hprior`. Dates are simulation months.

    An illustrative union of persons 1 and 2, which began in month 1210:

    >>> from pathlib import Path
    >>> from jaxsim.demography import rsocsim as rs
    >>> _ = Path("one.omar").write_text("1 1 2 1210 0 16 0 0")
    >>> rs.read_omar(fn="one.omar")["dstart"].tolist()
    [1210]
    """
    return _stacked("omar", OMAR, _paths("omar", folder, supfile, seed, suffix, fn), id_offset)


def _paths(
    kind: str, folder: Place | None, supfile: Place, seeds: Any, suffix: str, files: Any
) -> list[Path]:
    if files is not None:
        paths = [as_path(file) for file in listed(files)]
        elsewhere = folder is not None and not all(
            path.is_absolute() or path.is_relative_to(as_path(folder)) for path in paths
        )
        if elsewhere or suffix or list(map(seed_of, listed(seeds))) != [42]:
            cause = "`folder`, `seed` and `suffix` have no effect beside it"
            caution(f"read_{kind}(fn=)", cause, "Give either the whole path, or those")
        return paths
    base, paths = as_path("." if folder is None else folder), []
    if base.is_file():
        raise InputError(base, "it is a file, not a simulation's folder", "Give it as `fn`")
    for seed in listed(seeds):
        path = results_folder(base, supfile, seed, suffix) / f"result.{kind}"
        older = base / f"sim_results_{seed_of(seed)}_{suffix}" / path.name
        # That name does not say which file was run, but the copy in the folder does.
        copies = [copy.name for copy in older.parent.glob("*.sup")]
        is_ours = not copies or Path(supfile).name in (*copies, "socsim.sup")
        paths.append(older if is_ours and older.exists() and not path.exists() else path)
    return paths


def _stacked(
    kind: str, types: Mapping[str, type], paths: Sequence[Path], id_offset: int
) -> pd.DataFrame:
    if not paths:
        raise InputError(f"read_{kind}", "it was given no seed or file", "Give at least one")
    offset = whole(id_offset, "id_offset", 1, 2**53 // len(paths))
    if len(set(paths)) < len(paths):
        caution(f"read_{kind}", "a seed or file is given twice, and so counts twice", "Drop one")
    parts = []
    for place, path in enumerate(paths):
        if not path.exists():
            cause = f"{path} does not exist, so it gives no rows"
            caution(f"read_{kind}", cause, "Check `folder`, `supfile` and `seed`, or `fn`")
            continue
        file = NumberTable(path, types, optional=int(kind == "opop"))
        columns = file.read()
        if len(paths) > 1:
            for name in _IDS[kind]:
                ids = columns[name]
                if (clashes := (ids > offset) | (ids < 0)).any():
                    row = int(clashes.argmax())
                    cause = f"{name} is {ids[row]}, which could clash with an id of another file"
                    remedy = f"Keep ids from 0 to `id_offset`, which is {offset:,}, or raise that"
                    raise InputError(file.place_of(row), cause, remedy)
                columns[name] = ids + place * offset * (ids > 0)
        parts.append(pd.DataFrame({name: columns[name] for name in types}, copy=False))
    if not parts:
        return pd.DataFrame({name: np.zeros(0, type_) for name, type_ in types.items()})
    return pd.concat(parts, ignore_index=True) if parts[1:] else parts[0]

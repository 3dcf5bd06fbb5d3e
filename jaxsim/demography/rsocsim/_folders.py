"""A simulation's folder, its example .sup file, and its founders."""

from __future__ import annotations

import tempfile
import uuid
from os import PathLike
from pathlib import Path

import numpy as np

from jaxsim.core import Rate
from jaxsim.demography._shared.fixed_width import write_columns
from jaxsim.demography.rates import Country
from jaxsim.demography.rates._socsim_files import (
    MARRY_AT_BIRTH,
    checked_grid,
    plain_name,
    rate_file,
    supervisory,
)
from jaxsim.demography.socsim._reading.lines import MAX_BYTES
from jaxsim.demography.socsim._reading.starting_population import OPOP
from jaxsim.io.files import check_writable, read_lines, staged
from jaxsim.kit.inputs import names_wrong_types, whole

Place = str | PathLike[str]
MAX_FOUNDERS = 50_000_000


def as_path(place: Place) -> Path:
    """As in R, ~ is the home folder."""
    return Path(place).expanduser()


@names_wrong_types
def create_simulation_folder(basedir: Place | None = None, simdir: Place | None = None) -> Path:
    """Make a folder for a simulation, unless it exists already.

    Args:
        basedir: the folder to make it in. By default, `socsim` among the temporary files.
        simdir: its name. By default, a random name that starts with `socsim_sim_`.

    Returns:
        The path `basedir/simdir`.

    >>> from jaxsim.demography import rsocsim as rs
    >>> rs.create_simulation_folder(".", "sweden").name
    'sweden'
    """
    base = Path(tempfile.gettempdir()) / "socsim" if basedir is None else as_path(basedir)
    folder = base / (f"socsim_sim_{uuid.uuid4().hex[:12]}" if simdir is None else simdir)
    check_writable(folder)
    folder.mkdir(parents=True, exist_ok=True)
    return folder


@names_wrong_types
def create_sup_file(simdir: Place, simname: str = "socsim") -> str:
    """Write an example supervisory file, with its rate files and 8,000 founders.

    The example runs for a century on the UN's birth and death rates for Sweden in 2022.

    Args:
        simdir: the folder to write in.
        simname: the file's name, without ".sup". By default, "socsim".

    Returns:
        The name of the .sup file, without its folder.

    >>> from jaxsim.demography import rsocsim as rs
    >>> rs.create_sup_file(rs.create_simulation_folder(".", "sweden"))
    'socsim.sup'
    """
    folder, name = as_path(simdir), f"{plain_name(simname, 'simname')}.sup"
    check_writable(folder)
    sweden, files = Country("Sweden"), {}
    for kind, rates in (("fert", sweden.birth_rates()), ("mort", sweden.death_rates())):
        grid = checked_grid(Rate(rates.sel(year=2022, drop=True), per="year"), kind, kind)
        files[f"SWE{kind}2022"] = rate_file(grid, kind, 0, f"Sweden, 2022. From {sweden.credit}")
    settings = ("input_file init_new", "bint 10", *MARRY_AT_BIRTH)
    files[name] = supervisory("Sweden's rates of 2022, held", settings, [(1200, list(files))])
    with staged(folder) as scratch:
        create_initial_population(scratch, 8000, "init_new")
        for file, text in files.items():
            (scratch / file).write_bytes(text.encode())
    return name


@names_wrong_types
def get_supervisory_content(simdir: Place, sup_fn: str | None = None) -> list[str]:
    """Read the text of a supervisory file.

    Args:
        simdir: the simulation's folder.
        sup_fn: the file's name. By default, "socsim.sup".

    Returns:
        A list of its lines.

    >>> from jaxsim.demography import rsocsim as rs
    >>> folder = rs.create_simulation_folder(".", "sweden")
    >>> "bint 10" in rs.get_supervisory_content(folder, rs.create_sup_file(folder))
    True
    """
    lines = read_lines(as_path(simdir) / (sup_fn or "socsim.sup"), MAX_BYTES)
    return lines if lines[-1] else lines[:-1]


@names_wrong_types
def create_initial_population(
    folder: Place, size_opop: int = 20_000, output_base: str = "presim", *, seed: int = 0
) -> Path:
    """Write a starting population (.opop) and an empty file of unions (.omar).

    The founders are single, in group 1, of random sex, and born at random in months 600 to 1200.

    Args:
        folder: the folder to write in.
        size_opop: the number of founders, up to 50 million. By default, 20,000.
        output_base: the name of both files, without the ending. By default, "presim".
        seed: the same seed gives the same founders. By default, 0.

    Returns:
        The path of the .opop file.

    >>> from jaxsim.demography import rsocsim as rs
    >>> rs.create_initial_population(".", 100).name
    'presim.opop'
    """
    size = whole(size_opop, "size_opop", 1, MAX_FOUNDERS)
    stem = plain_name(output_base, "output_base")
    folder, random = as_path(folder), np.random.default_rng(whole(seed, "seed"))
    check_writable(folder)
    columns = dict.fromkeys(OPOP, np.zeros(size, np.int64)) | {
        "pid": np.arange(1, size + 1),
        "fem": random.integers(0, 2, size),
        "group": np.ones(size, np.int64),
        "dob": random.integers(600, 1200, size, endpoint=True),
    }
    with staged(folder) as scratch, (scratch / f"{stem}.opop").open("wb") as file:
        write_columns(file, list(columns.values()), [2] * len(columns))
        (scratch / f"{stem}.omar").touch()
    return folder / f"{stem}.opop"

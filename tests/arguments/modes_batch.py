"""`batch.run`, whose results stay in memory or go to a file."""

import contextlib
import functools
import tempfile
from pathlib import Path
from unittest import mock

import jax

import jaxsim as js
from jaxsim import batch, demography
from jaxsim.batch._worker_pool import BatchWorkers
from tests.arguments.modes import Change, Mode, Refused, Same, Warned

PACKAGES = ("jaxsim.batch",)
RECORDS = (batch.Batch,)


def model(deaths=0.2):
    return js.Model(demography.Mortality(js.Rate(deaths, per="year")), step=js.years(1))


class Checked(Exception):
    """The runs were about to be made."""


def made(*args, **keywords):
    """In a folder of its own, in which "taken.nc" exists: its series, tables and files."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("taken.nc").touch()
        runs = batch.run(*args, **keywords)
        tables = [runs.table(name) for name in runs.tables]
        with runs.series as series:
            return series.load(), tables, sorted(path.name for path in Path().iterdir())


@functools.wraps(batch.run)
def run(*args, **keywords):
    """It makes every check, as a constructor would, and gives the batch that is yet to be made."""
    with mock.patch.object(BatchWorkers, "run", side_effect=Checked), contextlib.suppress(Checked):
        made(*args, **keywords)
    return functools.partial(made, *args, **keywords)


def as_it_is(batch):
    return batch


SAFER = {"scenarios": {"safer": {"rates*": 0.5}}}
BASE = {"model": model(), "people": {"age": [30.0] * 200}, "duration": js.years(4)}
SPEED = "it only decides where and how quickly the runs are made"
SHARED = {
    "model": model(0.3),
    "people": {"age": [30.0] * 201},
    "duration": js.years(5),
    **SAFER,
    "draws": {"rates": [0.3]},
    "seeds": [2],
    "seed_per_draw": Change(True, {"draws": {"rates": [0.3, 0.3]}}),
    "start": 2000,
    "tables": Refused({"unions": {"wife": [1]}}),
    "report_every": js.years(2),
    "until": js.years(2),
    "run_in": Change(js.years(2), SAFER),
    "run_in_folder": Change("kept", {"run_in": js.years(2)}),
    "keep": "people",
    "measures": {"rows": lambda result: len(result.people)},
    "memory": Refused("20kB", {"chunks": 1}),
    "chunks": Change(2, {"keep": "people"}),
    "method": Same("sequence", why=SPEED),
    "devices": Same(jax.devices()[:1], why=SPEED),
    "client": Refused("a cluster"),  # tests/batch/test_workers.py has a real one
    "progress": Same(True, why="it only shows a bar"),
    "debug": Warned(True, {"method": "vmap"}),
}

MODES = [
    Mode(
        run,
        "in memory",
        as_it_is,
        BASE,
        SHARED
        | {
            "out": "r.nc",
            "table_format": Warned("parquet", {"keep": "people"}),
            "resume": Refused(True),
            "overwrite": Refused(True),
            "checkpoint_seconds": Refused(5),
        },
    ),
    Mode(
        run,
        "to a file",
        as_it_is,
        BASE | {"out": "r.nc"},
        SHARED
        | {
            "out": "other.nc",
            "table_format": Change("parquet", {"keep": "people"}),
            "resume": Same(True, why="it gives the uninterrupted result: see test_checkpoints.py"),
            "overwrite": Refused(False, {"out": "taken.nc"}),
            "checkpoint_seconds": Same(0, why="it only decides how much a kill loses"),
        },
    ),
]

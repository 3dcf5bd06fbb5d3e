"""A model, its people and its run, read from one YAML file."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import jax

from jaxsim.core import Component, InputError, Model, Result, init, report, simulate, step
from jaxsim.core._base.errors import RowError
from jaxsim.core._base.reprs import brief
from jaxsim.core._base.units import whole
from jaxsim.core._run.dates import for_start, start_date, start_in_days
from jaxsim.core._run.memory import PILOT
from jaxsim.core._run.periods import steps_in
from jaxsim.core._run.segments import check_spans
from jaxsim.core._run.starting_tables import MAX_ROWS, load_tables
from jaxsim.io._files import yaml_words
from jaxsim.io._files.arguments import check_keys, restated
from jaxsim.io._files.yaml import Entry
from jaxsim.io._model_files.batch_keys import OF_BATCH, read_batch
from jaxsim.io._model_files.config_file import ConfigFile
from jaxsim.io._model_files.seeds import parse_seeds
from jaxsim.io._model_files.starting_tables import StartingTable, read_starting

MODEL_FORMAT = 1
OF_MODEL = ("step", "unit", "whole_steps", "columns", "closed")
OF_RUN = ("start", "duration", "until", "report_every")
_OF_START = ("seeds", "people", "tables")
ECONOMICS = "economics"
KEYS = ("format", "description", *OF_MODEL, *OF_RUN, *_OF_START, "components", *OF_BATCH, ECONOMICS)
NEEDED = {"format": str(MODEL_FORMAT), "step": "1 day", "components": "[...]"}


class ModelFile:
    """A model, its people and the settings of its run, read from a YAML file and checked.

    Any fault in it raises `InputError`, with the file and line.

    Args:
        path: the YAML file. The files that it names are found from its folder.

    Attributes:
        model: the `Model` that it describes.
        description: its `description`, or "" if it has none.
        seeds: its `seeds` as a list, or [1] if it has none.
        economics: the `Valuation` under its `economics`, or None.
        text: the file's text.
        digests: the SHA-256 checksum of the file and of each file that it names, by path from its
            folder.

    >>> from pathlib import Path
    >>> from jaxsim.io import ModelFile
    >>> text = '''
    ... format: 1
    ... description: A cohort with an illustrative death rate.
    ... step: 1 year
    ... duration: 20 years
    ... seeds: 1-3
    ... people: 1000
    ... components:
    ...   - Mortality: {rates: rate 0.02 per year}
    ... '''
    >>> _ = Path("cohort.yaml").write_text(text)
    >>> ModelFile("cohort.yaml").seeds
    [1, 2, 3]
    """

    def __init__(self, path: str | PathLike[str]) -> None:
        if not isinstance(path, str | PathLike):
            raise InputError("ModelFile(path=)", f"it is {brief(path)}", "Give a YAML file's path")
        self.path = Path(path)
        reader = self._reader = ConfigFile(self.path, "a model file", KEYS, NEEDED)
        inputs, keys = reader._inputs, reader.keys
        self.text, self.digests, self._keys = reader.text, inputs.digests, keys
        self.description = keys["description"].as_text() if "description" in keys else ""
        self.seeds = _seeds(keys["seeds"]) if "seeds" in keys else [1]
        settings = {key: reader.argument(keys[key], Model, key) for key in OF_MODEL if key in keys}
        self._run = {k: reader.argument(keys[k], simulate, k) for k in OF_RUN if k in keys}
        inputs.spellings += [column.name for column in settings.get("columns", ())]
        listed = keys["components"].as_list("a list, with `- ` before each component")
        self._components = [(entry, reader.read(entry, Component)) for entry in listed]
        self._starting: dict[str, StartingTable] = {}
        with self._placing_errors():
            self.model = Model(*(component for _, component in self._components), **settings)
        self._read_starting()
        self._batch = read_batch(keys, reader, inputs)
        self.economics: Any = None
        if ECONOMICS in keys:  # its class is of a package above this one, and so is found by name
            entry, name = keys[ECONOMICS], "Valuation"
            self.economics = reader.read(
                replace(entry, value={name: entry}), reader._catalogue.own(name)
            )
        self._capacity: dict[str, int] | None = None
        with self._placing_errors():
            self._check_run()

    def simulate(self, seed: int, *, debug: bool = False) -> Result:
        """Run the model once, with none of the file's scenarios or parameter draws applied.

        Args:
            seed: the seed of the run's random numbers.
            debug: if True, run it uncompiled, as for `jaxsim.simulate`. The default is False.

        Returns:
            The result. The attributes of its `series` hold the file's text, checksums and
            description.
        """
        given: Any = self.arguments | {"seed": seed, "capacity": self._capacity, "debug": debug}
        with self._placing_errors():
            result = simulate(self.model, **given)
        self._capacity = result.capacity  # so that the next seed need not grow its tables
        result.series.attrs.update(self.sources())
        return result

    def check(self) -> None:
        """Start a run and trace one step, to raise any error that shows only then.

        This takes some seconds.
        """
        start = self._run.get("start", 0.0)
        with self._placing_errors(), jax.enable_x64(True):
            model = for_start(self.model, start)
            ctx = init(model, self._people, start=start, tables=self._tables)
            jax.eval_shape(lambda model, ctx: report(model, step(model, ctx)), model, ctx)

    @property
    def arguments(self) -> dict[str, Any]:
        """The arguments that the file gives to `jaxsim.simulate`, other than the model and seed."""
        return {"people": self._people, "tables": self._tables, **self._run}

    def _as_batch(self) -> dict[str, Any]:
        """The arguments of `batch.run`."""
        own = {"model": self.model, "seeds": self.seeds, "sources": self.sources()}
        return own | self.arguments | self._batch

    def sources(self) -> dict[str, str]:
        """Give the attributes by which a result records what it was made from.

        Returns:
            `model_file`, the file's text; `input_sha256`, the checksums of it and of the files that
            it names; and `description`, if it has one.
        """
        sources = {"model_file": self.text, "input_sha256": self._reader.checksums()}
        if self.description:
            sources["description"] = self.description
        return sources

    def _input_files(self) -> list[Path]:
        return [self.path.parent / name for name in self.digests]

    def _read_starting(self) -> None:
        reader, inputs = self._reader, self._reader._inputs
        layout = dict(self.model.layout)
        for needs in self.model.needs:
            layout |= {name: tuple(columns) for name, columns in needs.other_tables.items()}
        given = self._keys["tables"].as_mapping() if "tables" in self._keys else {}
        own = [name for name in layout if name not in ("people", "archive")]
        check_keys(given, own, "the model's list of tables")
        people = self._keys.get("people")
        if people is None:
            if not self.model._has_no_people:
                raise self._reader.top.error("the file has no 'people'", "Add `people: people.csv`")
            self._people: Any = 0
        elif isinstance(people.value, str) and yaml_words.real(people, people.value) is not None:
            self._people = reader.read(people, int)
            if self._people < 0:
                raise people.unexpected("a number of people from 0 up")
        else:
            given = {"people": people, **given}
        with self._placing_errors():
            dated = start_date(self._run.get("start", 0.0)) is not None
        for name, entry in given.items():
            self._starting[name] = read_starting(entry, layout[name], reader, inputs, dated=dated)
        self._tables = {name: table.rows for name, table in self._starting.items()}
        if "people" in self._tables:
            self._people = self._tables.pop("people")

    def _check_run(self) -> None:
        if self._run.get("duration") is None and self._run.get("until") is None:
            cause = "the length of the run is not given"
            raise InputError("duration", cause, "Add `duration: 10 years`, or `until`")
        given, steps = self._run.get("start", 0.0), {}
        model, start = for_start(self.model, given), start_in_days(self.model, given)
        for key, least in (("duration", 0), ("report_every", 1)):
            if (length := self._run.get(key)) is not None:
                steps[key] = steps_in(model, length, key, least=least, date=start_date(given))
        people = self._people
        if isinstance(people, int) and not self._tables:
            # A few show any fault, and so many may not fit in memory.
            people = min(whole(people, "people", 0, MAX_ROWS - 1), PILOT)
        load_tables(model, people, self._tables, start)
        if self._run.get("until") is None:
            check_spans([(model, steps["duration"])], start)

    @contextmanager
    def _placing_errors(self) -> Iterator[None]:
        """Restate the engine's errors, which know nothing of files, at their lines."""
        try:
            yield
        except InputError as error:
            if error.where.startswith(f"{self.path}"):
                raise
            raise self.in_a_table(error) or restated(error, self._blamed(error.where)) from None

    def in_a_table(self, error: InputError) -> InputError | None:
        """Place an error from a run at its line in one of the tables that the file names.

        Args:
            error: an error that was raised while the model was made or run.

        Returns:
            The error with that table's file and line, or None if it is not about such a table.
        """
        if isinstance(error, RowError) and error.table in self._starting:
            where = self._starting[error.table].place_of(error.row)
            return InputError(where, error.cause, error.remedy)
        return self._reader.in_a_table(error, self._blamed(error.where))

    def _blamed(self, where: str) -> Entry:
        """The entry that an engine's error is about, by the words that it starts with."""
        subject = re.split(r"[ ,(]", where)[0]
        if subject in self._starting and where.startswith(f"{subject} table"):
            return self._starting[subject].entry
        quoted = re.match(r"\w+ '([^']*)'", where)
        if subject == "scenarios" and subject in self._keys and quoted:
            return self._keys[subject].as_mapping().get(quoted[1], self._keys[subject])
        if subject in self._keys:
            return self._keys[subject]
        blamed = [
            entry
            for entry, component in self._components
            if (quoted[1] == _name(component) if quoted else subject == type(component).__name__)
        ]
        if len(blamed) == 1:
            [entry] = blamed
            return next(iter(entry.value.values())) if isinstance(entry.value, dict) else entry
        return self._keys["components"] if blamed or where == "Model" else self._reader.top


def _name(component: Component) -> str:
    return getattr(component, "name", type(component).__name__.lower())


def _seeds(entry: Entry) -> list[int]:
    items = entry.value if isinstance(entry.value, list) and entry.value else [entry]
    text = ", ".join(item.as_text("seeds such as 7 or 1-100") for item in items)
    return list(dict.fromkeys(parse_seeds(text, entry.where)))

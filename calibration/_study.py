"""A study file: a model file, its parameters and targets, and what to do with them."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from calibration._outcomes.fit import fit
from calibration._outcomes.posterior import sample
from calibration._outcomes.sensitivity import sensitivity
from calibration._outcomes.validation import validate
from calibration._problem.parameters import Parameter
from calibration._problem.priors import Prior
from calibration._problem.problem import Problem
from calibration._problem.targets import Target
from calibration._support.journal import Rehearsal
from jaxsim.core import InputError
from jaxsim.io import ModelFile
from jaxsim.io._files.arguments import check_keys, restated
from jaxsim.io._files.inputs import Inputs
from jaxsim.io._files.yaml import MAX_BYTES, parse_yaml
from jaxsim.io._model_files.model_file import checked_format
from jaxsim.io._model_files.values import Reader
from jaxsim.io.files import Entry
from jaxsim.kit.inputs import caution

STUDY_FORMAT = 1
_TASKS: dict[str, Callable[..., Any]] = {
    "fit": fit,
    "sample": sample,
    "sensitivity": sensitivity,
    "validate": validate,
}
_NEEDED = {
    "format": str(STUDY_FORMAT),
    "model": "model.yaml",
    "parameters": "[...]",
    "targets": "[...]",
}
_KEYS = (*_NEEDED, "description", "start_date", "held_out", *_TASKS)
_NOT_IN_A_FILE = (
    "problem",
    "source",
    "held_out",
    "duration",
    "optimiser",
    "start",
    "journal",
    "progress",
)


class StudyFile:
    """Read and checked. Any fault is an `InputError` with its file and line.

    Attributes:
        tasks: the arguments of each function that it asks for.
    """

    def __init__(self, path: Path, client: Any = None) -> None:
        inputs = Inputs(path.parent)
        text = inputs.text(path.name, MAX_BYTES)
        top = self._top = parse_yaml(text, path)
        reader = self._reader = Reader(inputs, Parameter, Prior, Target)
        keys = self._keys = checked_format(
            top, reader, STUDY_FORMAT, _KEYS, _NEEDED, "a study file"
        )
        model = self._model = ModelFile(reader.read(keys["model"], Path))
        if model._run.get("until") is not None:
            raise keys["model"].error(
                "that model has an `until`, and targets need every run to reach them",
                "Give it only a `duration`",
            )
        texts = (keys["description"].as_text() if "description" in keys else "", model.description)
        self.description = "\n".join(filter(None, map(str.strip, texts)))
        self._entries: dict[str, Entry] = {}
        parameters, targets = self._listed("parameters", Parameter), self._listed("targets", Target)
        self.held_out = self._listed("held_out", Target) if "held_out" in keys else []
        inputs.note(file for target in (*targets, *self.held_out) for file in target.source_files)
        for target in self.held_out:
            if target.name in (each.name for each in targets):
                raise self._entries[target._where].error(
                    "a fitted target has its name", "Give it a `name`"
                )
        self.tasks = {name: self._arguments(name) for name in _TASKS if name in keys}
        if not self.tasks.keys() & {"fit", "sample", "sensitivity"}:
            self.tasks["fit"] = {}
        if not self.tasks.keys() & {"fit", "sample"}:
            for key in (key for key in ("held_out", "validate") if key in keys):
                cause = "it has no effect, as nothing is fitted or sampled"
                caution(keys[key].where, cause, "Add `fit:`, or drop it")
        date = (
            keys["start_date"].as_text("a date such as 2020-03-04")
            if "start_date" in keys
            else None
        )
        run = {key: value for key, value in model._run.items() if key != "until"}
        with self.placing_errors():
            self.problem = Problem(
                model.model,
                parameters,
                targets,
                people=model._people,
                tables=model._tables,
                start_date=date,
                client=client,
                **run,
            )
            own = {"study_file": text, "study_sha256": inputs.checksums()}
            self.problem._sources = model._sources() | own
            if self.held_out:
                self.problem._aimed_at(self.held_out, None)
        for task in (task for task in self.tasks if task != "validate"):
            with self.placing_errors(task), suppress(Rehearsal):
                _TASKS[task](self.problem, **self.tasks[task], journal=Rehearsal())

    def _listed(self, key: str, kind: type) -> list[Any]:
        found = []
        for item in self._keys[key].as_list("a list, with `- ` before each entry"):
            found.append(self._reader.read(replace(item, value={kind.__name__: item}), kind))
            self._entries[found[-1]._where] = item
        return found

    def _arguments(self, task: str) -> dict[str, Any]:
        entry, function = self._keys[task], _TASKS[task]
        given = {} if entry.is_empty else entry.as_mapping("a mapping of its settings")
        known = [
            name for name in inspect.signature(function).parameters if name not in _NOT_IN_A_FILE
        ]
        check_keys(given, known, task)
        return {name: self._reader.argument(value, function, name) for name, value in given.items()}

    @contextmanager
    def placing_errors(self, task: str = "") -> Iterator[None]:
        """Restate errors that know nothing of files, at their lines."""
        try:
            yield
        except InputError as error:
            blamed = (
                entry for where, entry in self._entries.items() if error.where.startswith(where)
            )
            own = next(blamed, None)
            found = self._reader.in_a_table(error, own) if own else self._model._in_a_table(error)
            entry = own or self._keys.get(error.where) or self._keys.get(task)
            raise found or restated(error, entry or self._top) from None

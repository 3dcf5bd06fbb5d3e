"""The problem that a study file describes: a model file, its parameters and its targets."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from calibration._problem.parameters import Parameter
from calibration._problem.priors import Prior
from calibration._problem.problem import Problem
from calibration._problem.targets import Target
from jaxsim.core import InputError
from jaxsim.io import ModelFile
from jaxsim.io.files import ConfigFile, Entry, restated

STUDY_FORMAT = 1
NEEDED = {"format": str(STUDY_FORMAT), "model": "model.yaml"}
NEEDED |= {"parameters": "[...]", "targets": "[...]"}
KEYS = (*NEEDED, "description", "start_date", "held_out")
KEYS += ("fit", "sample", "sensitivity", "validate")
CLASSES = (Parameter, Prior, Target)


class ProblemFile:
    """Read and checked. Any fault is an `InputError` with its file and line."""

    def __init__(self, path: Path, client: Any = None) -> None:
        file = ConfigFile(path, "a study file", KEYS, NEEDED, *CLASSES)
        self._file, keys = file, file.keys
        model = self._model = ModelFile(file.read(keys["model"], Path))
        run = model.arguments
        if run.pop("until", None) is not None:
            cause = "that model has an `until`, and targets need every run to reach them"
            raise keys["model"].error(cause, "Give it only a `duration`")
        texts = (keys["description"].as_text() if "description" in keys else "", model.description)
        self.description = "\n".join(filter(None, map(str.strip, texts)))
        self._entries: dict[str, Entry] = {}
        parameters, targets = self._listed("parameters", Parameter), self._listed("targets", Target)
        self.held_out = self._listed("held_out", Target) if "held_out" in keys else []
        checksums = file.checksums(f for t in (*targets, *self.held_out) for f in t.source_files)
        for target in self.held_out:
            if target.name in (each.name for each in targets):
                entry = self._entries[target._where]
                raise entry.error("a fitted target has its name", "Give it a `name`")
        if "start_date" in keys:
            run["start_date"] = keys["start_date"].as_text("a date such as 2020-03-04")
        with self.placing_errors():
            self.problem = Problem(model.model, parameters, targets, client=client, **run)
            own = {"study_file": file.text, "study_sha256": checksums}
            self.problem._sources = model.sources() | own
            if self.held_out:
                self.problem._aimed_at(self.held_out, None)

    def _listed(self, key: str, kind: type) -> list[Any]:
        found = []
        for item in self._file.keys[key].as_list("a list, with `- ` before each entry"):
            found.append(self._file.read(replace(item, value={kind.__name__: item}), kind))
            self._entries[found[-1]._where] = item
        return found

    @contextmanager
    def placing_errors(self, task: str = "") -> Iterator[None]:
        """Restate errors that know nothing of files, at their lines."""
        try:
            yield
        except InputError as error:
            own = next((e for at, e in self._entries.items() if error.where.startswith(at)), None)
            found = self._file.in_a_table(error, own) if own else self._model.in_a_table(error)
            entry = own or self._file.keys.get(error.where) or self._file.keys.get(task)
            raise found or restated(error, entry or self._file.top) from None

"""A study file: a problem, and what to do with it."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any

from calibration._outcomes.fit import fit
from calibration._outcomes.posterior import sample
from calibration._outcomes.sensitivity import sensitivity
from calibration._outcomes.validate import validate
from calibration._problem.parameters import Parameter
from calibration._problem.targets import Target
from calibration._support.journal import Rehearsal
from calibration._support.problem_file import CLASSES, KEYS, NEEDED, STUDY_FORMAT, ProblemFile
from jaxsim.io.files import FileSchema
from jaxsim.kit.inputs import caution

_TASKS: dict[str, Any] = {f.__name__: f for f in (fit, sample, sensitivity, validate)}
_NOT_IN_A_FILE = {"problem", "source", "held_out", "duration", "optimiser", "start"}
_NOT_IN_A_FILE |= {"journal", "progress"}


class StudyFile(ProblemFile):
    """With its tasks' settings checked too.

    Attributes:
        tasks: the arguments of each function that it asks for.
    """

    def __init__(self, path: Path, client: Any = None) -> None:
        super().__init__(path, client)
        file, keys = self._file, self._file.keys
        asked = (task for task in _TASKS if task in keys)
        self.tasks = {task: file.arguments(task, _TASKS[task], _NOT_IN_A_FILE) for task in asked}
        if not self.tasks.keys() & {"fit", "sample", "sensitivity"}:
            self.tasks["fit"] = {}
        for key in ("held_out", "validate"):
            if key in keys and not self.tasks.keys() & {"fit", "sample"}:
                cause = "it has no effect, as nothing is fitted or sampled"
                caution(keys[key].where, cause, "Add `fit:`, or drop it")
        for task, arguments in self.tasks.items():
            if task != "validate":
                with self.placing_errors(task), suppress(Rehearsal):
                    _TASKS[task](self.problem, **arguments, journal=Rehearsal())


def study_schema() -> dict[str, Any]:
    """The JSON Schema of a study file."""
    schema = FileSchema(*CLASSES)
    targets = {"type": "array", "items": schema.arguments(Target)}
    keys: dict[str, Any] = {
        "format": {"type": "integer", "minimum": 1, "maximum": STUDY_FORMAT},
        "model": schema.of(Path),
        "description": schema.of(str),
        "start_date": schema.of(str),
        "parameters": {"type": "array", "items": schema.arguments(Parameter)},
        "targets": targets,
        "held_out": targets,
        **{task: schema.settings(function, _NOT_IN_A_FILE) for task, function in _TASKS.items()},
    }
    return schema.document("jaxsim study file", {key: keys[key] for key in KEYS}, NEEDED)

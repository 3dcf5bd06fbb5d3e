"""Telling the folders that an interrupted `jaxsim socsim` has already filled."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from pathlib import Path

from jaxsim.core import InputError
from jaxsim.demography.socsim._leftovers import LOG


def input_line(name: str, paths: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in paths:
        digest.update(path.read_bytes())
    return f"read the {name}, SHA-256 {digest.hexdigest()}"


def is_finished(folder: Path, inputs: list[str]) -> bool:
    """The log is written last, so a folder that has one is whole."""
    if not (folder / LOG).is_file():
        return False
    logged = (folder / LOG).read_text("utf-8", "replace").splitlines()
    names = [line.split(",")[0].removeprefix("read ") for line in inputs if line not in logged]
    if names:
        cause = f"its log does not show {' or '.join(names)} as they are now"
        raise InputError(folder, cause, "Leave out resume to replace it, or choose another folder")
    return True

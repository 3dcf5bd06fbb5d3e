"""Telling the folders that an interrupted `jaxsim socsim` has already filled."""

from __future__ import annotations

from pathlib import Path

from jaxsim.core import InputError
from jaxsim.demography.socsim._leftovers import LOG


def input_line(name: str, digest: str) -> str:
    return f"digest of the {name}: {digest}"


def is_finished(folder: Path, inputs: list[str]) -> bool:
    """The log is written last, so a folder that has one is whole."""
    if not (folder / LOG).is_file():
        return False
    logged = (folder / LOG).read_text("utf-8", "replace").splitlines()
    names = [line.split(":")[0].removeprefix("digest of ") for line in inputs if line not in logged]
    if names:
        cause = f"{' and '.join(names)} changed since it was written, or another version wrote it"
        raise InputError(folder, cause, "Leave out resume to replace it, or choose another folder")
    return True

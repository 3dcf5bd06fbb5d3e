"""Stored results: they appear whole or not at all, and carry the number of their format."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral
from pathlib import Path

from jaxsim.core._base.errors import InputError
from jaxsim.core._files.text import shown


def check_writable(folder: Path) -> None:
    """Refuse, before a run, a folder that could not be made or written."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        cause = f"results cannot be written there, as {nearest} is not a writable folder"
        raise InputError(folder, cause, "Choose another output folder")


@contextmanager
def staged(folder: Path, last: str | None = None) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` once all of them have been written.

    A new folder appears in one rename. In an existing one, other files are left alone, and the
    file `last` is there only while all the others are those written with it.
    """
    exists = folder.is_dir()
    scratch = (folder if exists else folder.parent) / f".partial-{uuid.uuid4().hex}"
    scratch.mkdir(parents=True)
    try:
        yield scratch
        if not exists:
            scratch.rename(folder)
            return
        files = sorted(scratch.iterdir())
        for target in (folder / file.name for file in files):
            if target.is_dir():
                raise InputError(target, "a folder has a result file's name", "Move it away")
        if last:
            (folder / last).unlink(missing_ok=True)
        for file in sorted(files, key=lambda file: file.name == last):
            file.replace(folder / file.name)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def staged_file(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Where to write one file, which then takes the place of `path`."""
    target = Path(path)
    check_writable(target.parent)
    with staged(target.parent) as scratch:
        yield scratch / target.name


def check_format(found: object, newest: int, where: object, what: str) -> int:
    """A file's format, if this version reads it. `what` is the subject, such as "the file"."""
    if isinstance(found, bool) or not isinstance(found, Integral) or int(found) < 1:
        cause = f"{what} has format {shown(str(found))}, which no jaxsim writes"
        raise InputError(where, cause, f"Give one of format {newest}")
    if int(found) > newest:
        cause = f"{what} has format {found}, and this jaxsim reads up to {newest}"
        raise InputError(where, cause, "Upgrade jaxsim")
    return int(found)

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
    """Raise `InputError` if a folder could not be made or written to. Call it before a long run.

    Args:
        folder: the folder, which need not exist yet.
    """
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        cause = f"results cannot be written there, as {nearest} is not a writable folder"
        raise InputError(folder, cause, "Choose another output folder")


@contextmanager
def staged(folder: Path, last: str | None = None) -> Iterator[Path]:
    """Write several files so that they appear only once all are complete. Use it in a `with`.

    A folder that does not exist yet appears in one rename. In an existing folder, other files are
    left alone.

    Args:
        folder: the folder in which the files are to end up.
        last: the name of an optional file that marks a complete set. It is present only while all
            of the other files are those that were written with it.

    Yields:
        A scratch folder to write in. Its files move into `folder` if the block raises no error.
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
    """Write one file so that it appears only once it is complete. Use it in a `with`.

    Args:
        path: where the file is to end up.

    Yields:
        A scratch path to write to. The file replaces `path` if the block raises no error.
    """
    target = Path(path)
    check_writable(target.parent)
    with staged(target.parent) as scratch:
        yield scratch / target.name


def check_format(found: object, newest: int, where: object, what: str) -> int:
    """Raise `InputError` unless a file's format number is one that this version can read.

    Args:
        found: the format number in the file.
        newest: the highest number that can be read.
        where: the place to name in the error.
        what: the subject of the error's sentence, such as "the file".

    Returns:
        The format number.
    """
    if isinstance(found, bool) or not isinstance(found, Integral) or int(found) < 1:
        cause = f"{what} has format {shown(str(found))}, which no jaxsim writes"
        raise InputError(where, cause, f"Give one of format {newest}")
    if int(found) > newest:
        cause = f"{what} has format {found}, and this jaxsim reads up to {newest}"
        raise InputError(where, cause, "Upgrade jaxsim")
    return int(found)

"""Folders that already hold results: this very run's, or an earlier one's, which must neither be
lost nor pass for those of the run that replaces it.
"""

from __future__ import annotations

import hashlib
import itertools
import re
import shutil
import warnings
from collections.abc import Collection, Iterable
from pathlib import Path

from jaxsim.core import InputError
from jaxsim.io.files import staged

LOG = "logfile.log"
_NUMBERED = re.compile(r"result\.(opop|omar|otx|opox|stat)\d+")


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
        cause = f"its log does not show {' or '.join(names)} as now on the disk"
        raise InputError(folder, cause, "Leave out resume to replace it, or choose another folder")
    return True


def set_aside(folder: Path, new: Path, stale: Iterable[Path]) -> None:
    """Copy to `replaced/` the results that the files in `new` are about to take the place of,
    unless the logs show the same run."""
    old = [*(folder / file.name for file in new.iterdir()), *stale]
    if not any(path.name.startswith("result.") and path.is_file() for path in old):
        return
    if (folder / LOG).is_file() and (folder / LOG).read_bytes() == (new / LOG).read_bytes():
        return
    places = (folder.parent / "replaced" / f"{folder.name}{k}" for k in itertools.count(1))
    with staged(place := next(each for each in places if not each.exists())) as scratch:
        for path in filter(Path.is_file, old):
            shutil.copy2(path, scratch)
    text = f"{folder} held another run's results, which are now in {place}"
    warnings.warn(f"{text}. Pass overwrite (--overwrite) to discard such results.", stacklevel=2)


def receipts(folder: Path) -> list[str]:
    """Lines for the log, by which a later run knows these files from the user's own."""
    return [_receipt(path) for path in _numbered(folder)]


def leftovers(folder: Path, written: Collection[str]) -> list[Path]:
    """Those that are not being replaced, and are just as the folder's log says they were written.

    Any other may be the user's only copy of something, and gets a warning instead.
    """
    others = [path for path in _numbered(folder) if path.name not in written]
    logged = set()
    if others and (folder / LOG).is_file():
        logged = set((folder / LOG).read_text("utf-8", "replace").splitlines())
    ours = [path for path in others if not path.is_symlink() and _receipt(path) in logged]
    if kept := ", ".join(path.name for path in others if path not in ours):
        text = f"{folder}: kept, but not of this run: {kept}. Move or delete them"
        warnings.warn(text, stacklevel=3)
    return ours


def _numbered(folder: Path) -> list[Path]:
    return sorted(p for p in folder.glob("result.*") if _NUMBERED.fullmatch(p.name) and p.is_file())


def _receipt(path: Path) -> str:
    with path.open("rb") as file:
        return f"wrote {path.name}, SHA-256 {hashlib.file_digest(file, 'sha256').hexdigest()}"

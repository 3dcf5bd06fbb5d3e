"""An earlier run's numbered files, which would pass for those of the run that replaces it."""

from __future__ import annotations

import hashlib
import re
import warnings
from collections.abc import Collection
from pathlib import Path

LOG = "logfile.log"
_NUMBERED = re.compile(r"result\.(opop|omar|otx|opox|stat)\d+")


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

"""Where the paths in a .sup file lead."""

from __future__ import annotations

import os
import re
import shutil
from pathlib import Path, PureWindowsPath

from jaxsim.demography.socsim._reading.lines import Line, Refusal
from jaxsim.io.files import located, shown

_OPTION = "--root (root= in Python)"
_ON_MANY_MACHINES = ("home", "Users", "Volumes", "media", "mnt")  # only the next folder tells
_FIRST_QUOTED = re.compile(r'"([^"]*)"')


class Root:
    """The folder that SOCSIM would be run from, to which every path is relative.

    Args:
        given: by default, the folder of the .sup file.
        warnings: the list that gets any.
    """

    def __init__(self, sup: Path, given: Path | None, warnings: list[str]) -> None:
        self.folder = sup.parent if given is None else given
        self._warnings = warnings
        self._is_in_doubt = given is None and Path.cwd() in self.folder.resolve().parents
        self.has_skipped_commands = False
        self._foreign: list[tuple[str, ...]] = []  # other machines' names for this folder
        self._sources: dict[Path, tuple[str, ...]] = {}  # of each file that stands for another

    def source(self, name: str, line: Line, suffix: str = "") -> Path:
        """The file that a line reads, whose name ends with `suffix`."""
        name += suffix
        path = located(self.folder, name)
        if os.path.exists(path):  # noqa: PTH110  (Path.exists raises for too long a name)
            self._warn_if_ambiguous(name, path, line)
            return path
        if _is_foreign(name):
            return self._mapped(name, line)
        cause = f"{path} cannot be read (there is no such file)"
        raise Refusal(line.place, cause, self._cure(name))

    def target(self, name: str, line: Line) -> Path:
        """The stem that `output_file` names."""
        if not _is_foreign(name):
            return located(self.folder, name)
        parts = _parts(name)
        if heads := self._heads_of(parts):
            return located(self.folder, "/".join(parts[heads[0] :]))
        remedy = f"Write it relative to {self.folder}, or remove the line"
        raise Refusal(line.place, f"{shown(name)} is a path on another machine", remedy)

    def command(self, line: Line) -> str:
        """What `execute` gives the shell.

        SOCSIM drops all quotes, so its files quote whole commands. Quotes round an argument or a
        program's path are kept, since without them a blank would split a file's name.
        """
        text = line.text.split(maxsplit=1)[-1].strip()
        first = _FIRST_QUOTED.match(text)
        if not first or shutil.which(first[1]) or shutil.which(self.folder.absolute() / first[1]):
            return text
        return text.replace('"', "")

    def _heads_of(self, parts: tuple[str, ...]) -> list[int]:
        """The lengths of the known names of this folder that a path begins with."""
        return [len(head) for head in self._foreign if _folded(parts[: len(head)]) == head]

    def _mapped(self, name: str, line: Line) -> Path:
        """The file here that has the longest end of the path in common with it.

        Once a folder there is known to be this one, paths within it must match in full.
        """
        parts = _parts(name)
        known = self._heads_of(parts)
        for head in known or range(1, len(parts)):
            path = located(self.folder, "/".join(parts[head:]))
            if not os.path.isfile(path):  # noqa: PTH113
                continue
            if self._sources.setdefault(path, _folded(parts)) != _folded(parts):
                cause = f"{path} would stand for two different paths on another machine"
                raise Refusal(line.place, cause, f"Write each relative to {self.folder}")
            if not known:
                self._foreign.append(_folded(parts[:head]))
                there = PureWindowsPath(*parts[:head]).as_posix()
                text = f"{there} is a folder on another machine, and is taken to be {self.folder}"
                self._warnings.append(f"{line.place}: {text}")
            return path
        cause = f"{shown(name)} is a path on another machine, and {self.folder} has no such file"
        remedy = f"Write the path that it has here, or give the project's folder as {_OPTION}"
        raise Refusal(line.place, cause, remedy)

    def _cure(self, name: str) -> str:
        for folder in (*self.folder.absolute().parents, Path.cwd()):
            if os.path.isfile(located(folder, name)):  # noqa: PTH113
                return f"If SOCSIM is run from {folder}, which has it, give that as {_OPTION}"
        if self.has_skipped_commands:
            return "If an `execute` line makes it, run that command first: a check runs none"
        return f"Check its name. Paths are relative to {self.folder}, or to the folder in {_OPTION}"

    def _warn_if_ambiguous(self, name: str, path: Path, line: Line) -> None:
        """From a project's own folder, SOCSIM would not read the file beside the .sup file."""
        if not self._is_in_doubt:
            return
        other = located(Path.cwd(), name)
        if other.is_file() and not other.samefile(path):
            text = f"{path} is read, where SOCSIM would read {other} if run from this folder"
            self._warnings.append(f"{line.place}: {text}. Choose with {_OPTION}")


def _parts(name: str) -> tuple[str, ...]:
    return PureWindowsPath(name).parts


def _folded(parts: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(part.casefold() for part in parts)


def _is_foreign(name: str) -> bool:
    """Whether it starts from a drive, a server or a top folder that this machine does not have."""
    written = PureWindowsPath(name)
    if not written.anchor:
        return written.parts[:1] == ("~",)
    folders = written.parent.parts
    depth = 3 if folders[1:2] and folders[1] in _ON_MANY_MACHINES else 2
    top = Path(PureWindowsPath(*folders[:depth]).as_posix())
    return not (top.is_absolute() and os.path.isdir(top))  # noqa: PTH112

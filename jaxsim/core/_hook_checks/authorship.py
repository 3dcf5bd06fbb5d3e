"""Whose code a line is: a user's, a registered package's, or that of a library between the two."""

from __future__ import annotations

import dis
import functools
import os
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from types import CellType, CodeType, FrameType, FunctionType, MethodType
from typing import Any, Literal

import jax
import jaxlib
import numpy as np

from jaxsim.core._base.packages import REGISTERED


def _folders(*paths: Any) -> tuple[str, ...]:
    return tuple(f"{path}{os.sep}" for path in paths)


_LIBRARIES = (*_folders(*(Path(str(m.__file__)).parent for m in (jax, jaxlib, np))), "<frozen")
_STANDARD = _folders(sysconfig.get_path("stdlib"))


@functools.cache
def author(filename: str) -> Literal["user", "jaxsim", "library"]:
    if any(map(Path(filename).is_relative_to, REGISTERED.values())):
        return "jaxsim"
    is_standard = filename.startswith(_STANDARD) and "-packages" not in filename
    return "library" if is_standard or filename.startswith(_LIBRARIES) else "user"


def place_of(code: CodeType, line: int | None = None) -> str:
    """`file:line`, by default of the code's first line."""
    return f"{code.co_filename}:{line or code.co_firstlineno}"


def users_function(hook: Any) -> FunctionType | None:
    """The function that a callable runs, if a user wrote it."""
    while not isinstance(hook, FunctionType):
        if isinstance(hook, MethodType | functools.partial):
            hook = hook.func if isinstance(hook, functools.partial) else hook.__func__
        elif isinstance(call := getattr(type(hook), "__call__", None), FunctionType):  # noqa: B004
            hook = call
        else:
            return None
    return hook if author(hook.__code__.co_filename) == "user" else None


def _outwards(frame: FrameType | None) -> Iterator[FrameType]:
    while frame:
        yield frame
        frame = frame.f_back


def users_line(otherwise: str = "a hook") -> str:
    """The innermost line that is now running in a user's hook."""
    for frame in _outwards(sys._getframe(1)):
        if author(frame.f_code.co_filename) == "user":
            return place_of(frame.f_code, frame.f_lineno)
        if frame.f_code.co_name == "watched":
            break
    return otherwise


def is_called_by_user() -> bool:
    """Whether a user's code called the function that asks, directly or by way of its own file."""
    files = (frame.f_code.co_filename for frame in _outwards(sys._getframe(1)))
    own = next(files)
    return author(next(file for file in files if file != own)) == "user"


def is_filled(cell: CellType) -> bool:
    try:
        return cell.cell_contents is not cell
    except ValueError:
        return False


def instructions_in(code: CodeType) -> Iterator[dis.Instruction]:
    """Its own, and then those of the functions and comprehensions within it."""
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from instructions_in(inner)

"""Digests by which a run that resumes can tell whether its inputs are still the same."""

from __future__ import annotations

import dataclasses
import dis
import functools
import hashlib
import inspect
import sys
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import jax
import numpy as np

from jaxsim.core._node import Made

_DEEPEST = 40
_LIBRARIES = {"jaxsim", "calibration", "jax", "jaxlib", "numpy", "pandas", "scipy", "xarray"}
_LIBRARIES |= sys.stdlib_module_names


def digest_of(value: Any, *, as_held: bool = False) -> str:
    """Of the arguments that made something, and of any code of the user's in it.

    Args:
        as_held: of its attributes instead. They show what a constructor read or derived, but
            differ between versions, and are taken to 7 digits as they can between machines.
    """
    digest = hashlib.sha256()
    for piece in _pieces(value, as_held, ()):
        digest.update(f"{piece}\0".encode() if isinstance(piece, str) else piece)
    return digest.hexdigest()[:16]


def _pieces(value: Any, held: bool, above: tuple[int, ...]) -> Iterator[Any]:
    if id(value) in above or len(above) > _DEEPEST:
        return
    if value is None or isinstance(value, str | bool):
        yield repr(str(value))
    elif isinstance(value, int | float | np.generic | np.ndarray | jax.Array):
        yield from _numbers(np.asarray(value), held)
    else:
        for member in _members(value, held):
            yield from _pieces(member, held, (*above, id(value)))
        yield ")"


def _numbers(array: Any, held: bool) -> Iterator[Any]:
    yield str(array.shape)
    if array.dtype.kind not in "biuf":
        yield "\0".join(array.astype(str).ravel().tolist())
    else:
        with np.errstate(over="ignore"):
            plain = array.astype("<f4" if held and array.dtype.kind == "f" else "<f8")
        yield np.where(np.isnan(plain), np.nan, plain).tobytes()


def _members(value: Any, held: bool) -> list[Any]:
    kind = type(value)
    if isinstance(value, Made) and hasattr(value, "_made") and not held:
        # Without the defaults, which a later version may add to.
        signature = inspect.signature(kind)
        bound = signature.bind(*value._made[0], **value._made[1]).arguments
        given = {n: v for n, v in bound.items() if v is not signature.parameters[n].default}
        return [kind, given, [path.read_bytes() for path in getattr(value, "_files", ())]]
    if isinstance(value, bytes):
        return [hashlib.sha256(value).hexdigest()]
    if hasattr(value, "to_dataframe") and hasattr(value, "dims"):  # xarray
        own = getattr(value, "data_vars", None)
        values = value.to_numpy() if own is None else dict(own)
        return [list(value.dims), {n: c.to_numpy() for n, c in value.coords.items()}, values]
    if hasattr(value, "to_numpy"):  # pandas
        index = [np.asarray(value.index)] if hasattr(value, "index") else []
        is_frame = hasattr(value, "columns")
        return [
            *index,
            {n: c.to_numpy() for n, c in value.items()} if is_frame else value.to_numpy(),
        ]
    if isinstance(value, Mapping):
        return [each for pair in value.items() for each in pair]
    if isinstance(value, set | frozenset):
        return sorted(digest_of(member, as_held=held) for member in value)
    if isinstance(value, list | tuple | range):
        return list(value)
    if isinstance(value, PurePath):
        return [value.name]  # its folder may move
    if isinstance(value, type | CodeType | ModuleType) or (
        callable(value) and not isinstance(value, Made)
    ):
        return _code(value)
    if dataclasses.is_dataclass(value):
        fields = ((f, getattr(value, f.name)) for f in dataclasses.fields(value))
        return [kind, {f.name: v for f, v in fields if v is not f.default}]
    return [kind, sorted(getattr(value, "__dict__", {}).items())]


def _code(value: Any) -> list[Any]:
    """A library's function or class by its name, and the user's by what it does."""
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__]
    value = value if isinstance(value, type) else inspect.unwrap(value)
    name = getattr(value, "__name__", type(value).__name__)
    if isinstance(value, ModuleType) or _is_library(value):
        return [name]
    if isinstance(value, type):
        own = (vars(base).items() for base in value.__mro__ if not _is_library(base))
        parts = [
            (n, getattr(v, "fget", getattr(v, "__func__", v))) for some in own for n, v in some
        ]
        return [name, [(n, v) for n, v in parts if n in ("__init__", "__call__") or n[:2] != "__"]]
    if not isinstance(value, FunctionType):
        return [type(value), sorted(getattr(value, "__dict__", {}).items())]
    used = {n: value.__globals__[n] for n in _names(value.__code__) if n in value.__globals__}
    cells = [cell.cell_contents for cell in value.__closure__ or ()]
    return [value.__code__, value.__defaults__, value.__kwdefaults__, used, cells]


def _is_library(value: Any) -> bool:
    return str(getattr(value, "__module__", "builtins")).partition(".")[0] in _LIBRARIES


def _names(code: CodeType) -> list[str]:
    """The globals that it reads."""
    own = [i.argval for i in dis.get_instructions(code) if i.opname == "LOAD_GLOBAL"]
    return own + [
        n for inner in code.co_consts if isinstance(inner, CodeType) for n in _names(inner)
    ]

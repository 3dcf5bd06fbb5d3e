"""Digests by which a run that resumes can tell whether its inputs are still the same."""

from __future__ import annotations

import dataclasses
import datetime
import dis
import functools
import hashlib
import inspect
import sys
from collections import deque
from collections.abc import Iterator, Mapping
from itertools import chain
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import jax
import numpy as np

from jaxsim.core._base.column import listed
from jaxsim.core._base.packages import is_registered
from jaxsim.core._base.pytree import Made
from jaxsim.core._files.tables import files_named_in
from jaxsim.core._uncertainty.families import is_frozen

_DEEPEST = 100
_LENGTH = 16
_NUMBERS = (int, float, np.generic, np.ndarray, jax.Array)
_LIBRARIES = {"jaxsim", "calibration", "jax", "jaxlib", "numpy", "pandas", "scipy", "xarray"}
_LIBRARIES |= sys.stdlib_module_names - {"__main__"}


def digest_of(value: Any, *, as_held: bool = False) -> str:
    """Of the arguments that made something, and of any code of the user's in it.

    Args:
        as_held: of its attributes instead. They show what a constructor read or derived, but
            differ between versions, and are taken to 7 digits as they can between machines.
    """
    digest = hashlib.sha256()
    for piece in _pieces(value, as_held, (), {}):
        digest.update(f"{piece}\0".encode() if isinstance(piece, str) else piece)
    return digest.hexdigest()[:_LENGTH]


def is_digest(text: str) -> bool:
    return len(text) == _LENGTH and text.isalnum()


def _pieces(value: Any, held: bool, above: tuple[int, ...], seen: dict[int, Any]) -> Iterator[Any]:
    """`seen` has the functions and classes so far, with their turns: each is followed once."""
    if id(value) in above or len(above) > _DEEPEST:
        return
    if id(value) in seen:
        yield seen[id(value)][0]
    elif value is None or isinstance(value, str | bool):
        yield repr(str(value))
    elif isinstance(value, _NUMBERS) and (array := np.asarray(value)).dtype != object:
        yield from _numbers(array, held)
    else:
        if isinstance(value, type | FunctionType):
            seen[id(value)] = (f"as before, {getattr(value, '__name__', '')}", value)
        for member in _members(value, held):
            yield from _pieces(member, held, (*above, id(value)), seen)
        yield ")"


def _numbers(array: Any, held: bool) -> Iterator[Any]:
    yield str(array.shape)
    if array.dtype.kind not in "biuf":
        yield "\0".join(array.astype(str).ravel().tolist())
        return
    with np.errstate(over="ignore"):
        plain = array.astype("<f4" if held and array.dtype.kind == "f" else "<f8")
    yield np.where(np.isnan(plain), np.nan, plain).tobytes()
    if array.dtype.kind in "iu" and abs(plain).max(initial=0) >= 2**53:
        yield array.astype("<i8").tobytes()


def _members(value: Any, held: bool) -> list[Any]:
    kind = type(value)
    if isinstance(value, Made) and hasattr(value, "_made") and not held:
        # Without the defaults, which a later version may add to.
        signature = inspect.signature(kind)
        bound = signature.bind(*value._made[0], **value._made[1]).arguments
        given = {n: v for n, v in bound.items() if v is not signature.parameters[n].default}
        files = list(value.source_files)
        if is_registered(kind):  # a user's own class lists its files itself
            files += [file for file in files_named_in(given) if file not in files]
        return [kind, given, [path.read_bytes() for path in files]]
    if isinstance(value, np.ndarray | int):  # of objects, or too large for NumPy
        items = np.ravel(value).tolist()
        is_text = isinstance(value, int) or all(isinstance(item, str) for item in items)
        return [np.array(value, str)] if is_text else items
    if isinstance(value, datetime.date | datetime.timedelta):
        return [str(value)]
    if is_frozen(value):
        return [value.dist.name, value.args, value.kwds]
    if isinstance(value, bytes):
        return [hashlib.sha256(value).hexdigest()]
    if hasattr(value, "to_dataframe") and hasattr(value, "dims"):  # xarray
        own = getattr(value, "data_vars", None)
        values = value.to_numpy() if own is None else dict(own)
        return [list(value.dims), {n: c.to_numpy() for n, c in value.coords.items()}, values]
    if hasattr(value, "to_numpy"):  # pandas
        index = [np.asarray(value.index)] if hasattr(value, "index") else []
        if hasattr(value, "columns"):
            return [*index, {name: column.to_numpy() for name, column in value.items()}]
        return [*index, value.to_numpy()]
    if isinstance(value, Mapping):
        return [each for pair in value.items() for each in pair]
    if isinstance(value, set | frozenset):
        return sorted(digest_of(member, as_held=held) for member in value)
    if isinstance(value, list | tuple | range | deque):
        return list(value)
    if isinstance(value, PurePath):
        return [value.name]  # its folder may move
    is_function = callable(value) and not isinstance(value, Made)
    if is_function or isinstance(value, type | CodeType | ModuleType):
        return _code(value)
    if dataclasses.is_dataclass(value):
        fields = ((f, getattr(value, f.name)) for f in dataclasses.fields(value))
        return [kind, {f.name: v for f, v in fields if v is not f.default}]
    return [kind, _attributes(value)]


def _attributes(value: Any) -> list[tuple[str, Any]]:
    slots = (n for base in type(value).__mro__ for n in listed(vars(base).get("__slots__", ())))
    own = {n: getattr(value, n, None) for n in slots if n[:2] != "__" and n not in Made.__slots__}
    return sorted((getattr(value, "__dict__", {}) | own).items())


def _code(value: Any) -> list[Any]:
    """A library's function or class by its name, and the user's by what it does."""
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        # A calibration's problem holds compiled programs; what it makes is digested instead.
        is_problem = type(value.__self__).__module__.startswith("calibration.")
        return [value.__func__, None if is_problem else value.__self__]
    value = value if isinstance(value, type) else inspect.unwrap(value)
    name = getattr(value, "__name__", type(value).__name__)
    if isinstance(value, ModuleType) or (_is_library(value) and hasattr(value, "__name__")):
        return [name]
    if isinstance(value, type):
        own = (vars(base).items() for base in value.__mro__ if not _is_library(base))
        parts = [(n, getattr(v, "fget", getattr(v, "__func__", v))) for n, v in chain(*own)]
        return [name, [(n, v) for n, v in parts if n in ("__init__", "__call__") or n[:2] != "__"]]
    if not isinstance(value, FunctionType):
        return [type(value), _attributes(value)]
    used = {n: value.__globals__[n] for n in _names(value.__code__) if n in value.__globals__}
    cells = [cell.cell_contents for cell in value.__closure__ or ()]
    reached = (*used.values(), *cells)
    modules = [m for m in reached if isinstance(m, ModuleType) and not _is_library(m)]
    read = [vars(m)[n] for m in modules for n in _names(value.__code__, "LOAD_") if n in vars(m)]
    return [value.__code__, value.__defaults__, value.__kwdefaults__, used, cells, read]


def _is_library(value: Any) -> bool:
    module = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
    return str(module or "builtins").partition(".")[0] in _LIBRARIES


def _names(code: CodeType, operation: str = "LOAD_GLOBAL") -> list[str]:
    """Those that it reads by such operations."""
    steps = dis.get_instructions(code)
    own = [s.argval for s in steps if s.opname.startswith(operation) and s.argval in code.co_names]
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return own + [name for each in inner for name in _names(each, operation)]

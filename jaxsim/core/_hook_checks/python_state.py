"""Chance and state that Python holds. A hook is run once, so a compiled step would freeze them."""

from __future__ import annotations

import builtins
import dis
import functools
import inspect
import os
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Number
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import jax
import numpy as np

from jaxsim.core._base.errors import InputError, caution
from jaxsim.core._base.packages import is_library
from jaxsim.core._hook_checks.authorship import is_filled, place_of, users_function

_MODULES_OF_CHANCE = ("numpy.random", "random", "_random", "secrets", "uuid")
_UNKNOWN: Any = object()
_DEEPEST, _LONGEST = 4, 1000  # of the containers that are looked into
_USE_STREAMS = "Use ctx.random('name', people).uniform(), or ctx.random_cells('name', shape)"
_USE_STATE = (
    "Return its first value from the component's `state`, read ctx.states[self.name], and write "
    "ctx = ctx.with_state(self.name, value); or report it as an output"
)


@dataclass(frozen=True)
class _Mention:
    """A name in the code, with any attributes after it, such as ("self", "rng", "random")."""

    names: tuple[str, ...]
    kind: str  # how the first is loaded: "global", "free", "local" or "import"
    line: int
    stored: bool = False


@functools.lru_cache(4096)
def _mentions(code: CodeType) -> list[_Mention]:
    found: list[_Mention] = []
    imported: dict[str, tuple[str, ...]] = {}  # by local name, a module and a name in it
    names: tuple[str, ...] = ()
    module, kind = "", "local"
    for step in dis.get_instructions(code):
        op, line = step.opname, (step.positions and step.positions.lineno) or code.co_firstlineno
        name = step.argval[-1] if isinstance(step.argval, tuple) and "FAST" in op else step.argval
        if op in ("EXTENDED_ARG", "COPY"):
            continue
        if op in ("LOAD_ATTR", "LOAD_METHOD", "STORE_ATTR"):
            if not names:
                names, kind = ("",), "local"  # an attribute of some result
            names += (name,)
            found.append(_Mention(names, kind, line, op == "STORE_ATTR"))
        elif op in ("IMPORT_NAME", "IMPORT_FROM"):
            module = name if op == "IMPORT_NAME" else module
            names = (name.split(".")[0],) if op == "IMPORT_NAME" else (module, name)
            kind = "import"
        elif op == "STORE_FAST" and names and kind == "import":
            imported[name], names = names, ()
        elif "LOAD_FAST" in op:
            names, kind = (imported[name], "import") if name in imported else ((name,), "local")
            found.append(_Mention(names, kind, line))
        elif op in ("LOAD_GLOBAL", "LOAD_NAME", "STORE_GLOBAL", "LOAD_DEREF", "STORE_DEREF"):
            names, kind = (name,), "free" if "DEREF" in op else "global"
            found.append(_Mention(names, kind, line, "STORE" in op))
        else:
            names = ()
    inner = (const for const in code.co_consts if isinstance(const, CodeType))
    return [*found, *(mention for const in inner for mention in _mentions(const))]


@functools.lru_cache(4096)
def _lost_write(code: CodeType) -> int | None:
    """The line of a statement such as `x.at[i].set(v)`, whose new array is thrown away."""
    starts, after_call = set(), False
    for step in dis.get_instructions(code):
        start = step.positions and (step.positions.lineno, step.positions.col_offset)
        if step.opname == "LOAD_ATTR" and step.argval == "at":
            starts.add(start)
        elif step.opname == "POP_TOP" and after_call and start and start in starts:
            return start[0]
        after_call = step.opname.startswith("CALL")
    return None


def _value(mention: _Mention, function: FunctionType, owner: Any) -> Any:
    """What a mention stands for now, as far as that can be told without running anything."""
    first, code = mention.names[0], function.__code__
    arguments = code.co_varnames[: code.co_argcount]
    if mention.kind == "import":
        value = sys.modules.get(first, _UNKNOWN)
    elif mention.kind == "global":
        value = function.__globals__.get(first, getattr(builtins, first, _UNKNOWN))
    elif first in code.co_freevars and function.__closure__:
        cell = function.__closure__[code.co_freevars.index(first)]
        value = cell.cell_contents if is_filled(cell) else _UNKNOWN
    elif owner is not None and (first,) == arguments[:1]:
        value = owner
    else:
        defaults = dict(zip(arguments[::-1], (function.__defaults__ or ())[::-1], strict=False))
        value = (defaults | (function.__kwdefaults__ or {})).get(first, _UNKNOWN)
    return functools.reduce(_member, mention.names[1:], value)


def _member(value: Any, name: str) -> Any:
    if value is _UNKNOWN:
        return value
    if isinstance(value, ModuleType) and f"{value.__name__}.{name}" in _MODULES_OF_CHANCE:
        return getattr(value, name)  # NumPy imports its own only when it is first used
    member = inspect.getattr_static(value, name, _UNKNOWN)
    if isinstance(member, staticmethod | classmethod):
        return member.__func__
    member = member.fget if isinstance(member, property) else member
    is_own = isinstance(value, ModuleType | type) or name in getattr(value, "__dict__", ())
    return MethodType(member, value) if isinstance(member, FunctionType) and not is_own else member


def _owner(called: Any) -> Any:
    """The `self` of a method or callable object."""
    while isinstance(called, functools.partial):
        called = called.func
    return getattr(called, "__self__", None if isinstance(called, FunctionType) else called)


def _reached(hook: Any) -> Iterator[tuple[_Mention, FunctionType, Any, Any]]:
    """Each mention in a hook and in the user's functions that it names: with its function, that
    function's `self`, and its value."""
    waiting, seen = [hook], set()
    for called in waiting:  # it grows meanwhile
        owner = _owner(called)
        function = users_function(called)
        if function and owner is None and function.__code__.co_varnames[:1] == ("self",):
            owner = _owner(hook)
        if function is None or (function, id(owner)) in seen:
            continue
        seen.add((function, id(owner)))
        for mention in _mentions(function.__code__):
            value = _value(mention, function, owner)
            yield mention, function, owner, value
            if callable(value) and not isinstance(value, type):
                waiting.append(value)


def _is_chance(value: Any, depth: int = 1) -> bool:
    if isinstance(value, dict | list | tuple):
        items = value.values() if isinstance(value, dict) else value
        return depth > 0 and len(value) <= _LONGEST and any(_is_chance(v, 0) for v in items)
    if isinstance(value, jax.Array | np.ndarray):
        return False
    if isinstance(value, ModuleType):
        return value.__name__ in _MODULES_OF_CHANCE
    value = value.func if isinstance(value, functools.partial) else value
    owner = getattr(value, "__self__", None) if inspect.isroutine(value) else None
    value = value if isinstance(owner, ModuleType | None) else owner
    module = str(getattr(value, "__module__", None) or type(value).__module__)
    return value is os.urandom or ".".join(module.split(".")[:2]) in _MODULES_OF_CHANCE


def _is_table(value: Any) -> bool:
    return type(value).__module__.startswith("pandas")


class PythonState:
    """What a hook can reach in Python, before it is called.

    Args:
        once: the hook is called only once in a run.
    """

    def __init__(self, hook: Any, place: str, *, once: bool) -> None:
        self._reached, self._place, self._once = list(_reached(hook)), place, once
        self._owner = _owner(hook)
        self._check_sources()
        self._before = self._contents()

    def _check_sources(self) -> None:
        for mention, function, owner, value in self._reached:
            place, last = place_of(function.__code__, mention.line), mention.names[-1]
            of = _Mention(mention.names[:-1], mention.kind, 0) if len(mention.names) > 1 else None
            samples = last == "sample" and of and _is_table(_value(of, function, owner))
            if _is_chance(value) or samples or (of and last == "rvs"):
                if self._once:
                    cause = (
                        "these random numbers do not follow the seed, and a batch's runs share them"
                    )
                    return caution(place, cause, _USE_STREAMS)
                cause = "these random numbers would be drawn once, and used again at every call"
                raise InputError(place, cause, _USE_STREAMS)
            if last == "at" and (line := _lost_write(function.__code__)):
                cause = "`at` changes nothing in place, and its result is lost here"
                raise InputError(place_of(function.__code__, line), cause, "Write x = x.at[...]")
            if isinstance(value, Iterator) and not hasattr(value, "write") and not self._once:
                cause = f"`{last}` would be advanced once, as the step is compiled"
                raise InputError(place, cause, "Index an array instead, as in values[ctx.step]")

    def _contents(self) -> dict[tuple[Any, ...], Any]:
        """By the path to it, each value in the hook's `self` and in the variables that it names."""
        found: dict[tuple[Any, ...], Any] = {}
        _flatten(self._owner, ("self",), found)
        for mention, function, *_ in self._reached:
            if mention.kind in ("global", "free") and (root := mention.names[:1]) not in found:
                _flatten(_value(_Mention(root, mention.kind, 0), function, None), root, found)
        return found

    def check(self) -> None:
        """Refuse a change that the hook has made there, if the run would depend on it."""
        for path, now in self._contents().items():
            before = self._before.get(path, _UNKNOWN)
            is_plain = isinstance(now, Number | bytes) and type(before) is type(now)
            if before is now or (is_plain and before == now):
                continue
            names = path[:2] if path[0] == "self" else path[:1]
            uses = [(m, f) for m, f, *_ in self._reached if m.names[: len(names)] == names]
            places = [place_of(f.__code__, m.line) for m, f in sorted(uses, key=_stores_first)]
            if path[0] == "self":
                is_state = self._is_kept(names[-1])
            else:
                # A count of calls that the hook never reads does no harm, nor does a cache.
                is_read = len(set(places)) > 1 and before is not _UNKNOWN
                is_compiled = not jax.config.values["jax_disable_jit"]
                is_state = is_compiled and (is_read or isinstance(now, jax.core.Tracer))
            if is_state:
                cause = f"a change to `{'.'.join(map(str, names))}` does not last from call to call"
                raise InputError([*places, self._place][0], cause, _USE_STATE)

    def _is_kept(self, name: Any) -> bool:
        """Whether an attribute is state, and not just a note that one call makes for itself."""
        default = inspect.getattr_static(type(self._owner), str(name), _UNKNOWN)
        if isinstance(default, functools.cached_property):
            return False
        asks = any(mention.names[0] in ("hasattr", "getattr") for mention, *_ in self._reached)
        return ("self", name) in self._before or default is not _UNKNOWN or asks


def _stores_first(use: tuple[_Mention, FunctionType]) -> bool:
    return not use[0].stored


def _flatten(value: Any, path: tuple[Any, ...], found: dict[tuple[Any, ...], Any]) -> None:
    is_array = isinstance(value, np.ndarray) and not value.dtype.hasobject
    found[path] = value.tobytes() if is_array and value.size <= _LONGEST**2 else value
    if len(path) >= _DEEPEST:
        return
    parts: Any = ()
    if isinstance(value, Mapping | list | tuple | set) and len(value) <= _LONGEST:
        parts = value.items() if isinstance(value, Mapping) else enumerate(value)
    elif _is_users(value) or (path == ("self",) and hasattr(value, "__dict__")):
        parts = [pair for pair in vars(value).items() if not pair[0].startswith("__")]
    for name, part in parts:
        _flatten(part, (*path, name), found)


def _is_users(value: Any) -> bool:
    """Whether it is a user's class, an instance of one, or a plain namespace."""
    kind = value if isinstance(value, type) else type(value)
    if is_library(kind.__module__):
        return kind is SimpleNamespace
    return hasattr(value, "__dict__")

"""A snapshot of a user's code and of all that it can read, to tell when to trace it again.

Tracing bakes globals, closures and class attributes into a step. A snapshot is equal to an earlier
one only if none of those has changed. Code that can reach beyond it, to a file or the environment
say, is `opaque`, and is traced again for every run. Tracing anew is always right, so all doubt goes
that way.
"""

from __future__ import annotations

import builtins
import dis
import enum
import functools
import hashlib
import itertools
import sys
import types
from collections import deque, namedtuple
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np

from jaxsim.core._base.column import listed
from jaxsim.core._base.packages import PURE, is_library, is_registered
from jaxsim.core._hook_checks.authorship import instructions_in, is_filled

_MOST_VALUES = 20_000  # past which a snapshot takes longer than it is worth
_IMPURE = {"open", "eval", "exec", "input", "globals", "__import__", "random", "config", "io"}
_IMPURE |= {"fromfile", "genfromtxt", "loadtxt", "memmap", "load", "load_dataset", "load_dataarray"}
_IMPURE_PREFIXES = ("read_", "open_")
_IMPURE_MODULES = ("numpy.random", "scipy.io", "jax._src.config")
_IMPURE_METHODS = frozenset(["rvs", "today", "__globals__", "__subclasses__"])  # of anything
_CONTEXTS = ("ctx", "context", "self")
_BY_COMPUTED_NAME = frozenset(["getattr", "hasattr", "vars", "dir", "__dict__", "attrgetter"])
# JAX keeps its own trace of a function that is given to one of these.
_KEEP_TRACES = {"jit", "cond", "switch", "scan", "map", "while_loop", "fori_loop", "checkpoint"}
_KEEP_TRACES |= {"remat", "custom_jvp", "custom_vjp", "eval_shape", "piecewise", "closure_convert"}
_ATOMS = (bool, int, str, bytes, type(None), range, type(Ellipsis), type(NotImplemented))
_FIELD: Any = type(vars(namedtuple("_", "field"))["field"])
_DESCRIPTORS = (types.GetSetDescriptorType, types.MemberDescriptorType, _FIELD)
_BOOKKEEPING = frozenset(
    "__doc__ __module__ __annotations__ __dataclass_fields__ __dataclass_params__ _abc_impl "  # noqa: SIM905
    "__orig_bases__ __slotnames__ __annotate_func__ __annotations_cache__".split()
)
_OF_MARKERS = ("typing", "types", "__future__", "dataclasses")  # whose objects never change
_JITTED: Any = type(jax.jit(abs))


class Snapshot:
    """Of some classes, functions and other values.

    Attributes:
        items: what was found, each with the name under which it was.
        foreign: some of the code is not this package's.
        opaque: what the code uses that a snapshot cannot follow, if anything.
        cached_by_jax: JAX may have kept traces of its functions.
    """

    def __init__(self, roots: Iterable[Any]) -> None:
        self.items: list[tuple[str, Any]] = []
        self.foreign = self.cached_by_jax = False
        self.opaque: str | None = None
        self._seen: dict[int, tuple[int, Any]] = {}  # holding each, so that no id is used again
        self._names: set[str] = set()  # of the globals and attributes that the code reads
        self._attributes: set[tuple[str, str]] = set()  # as the code spells them, with owners
        self._libraries: dict[str, set[str]] = {}  # by the name under which it has each
        self._modules: dict[types.ModuleType, set[str]] = {}  # with the names followed in each
        self._waiting = deque((getattr(root, "__name__", "a static value"), root) for root in roots)
        while self._waiting and len(self.items) < _MOST_VALUES:
            self._visit(*self._waiting.popleft())
            if not self._waiting:
                self._follow_modules()
        if self._waiting:
            self.opaque = f"more than {_MOST_VALUES:,} values"
        self.cached_by_jax |= not self._names.isdisjoint(_KEEP_TRACES)
        for owner, name in self._attributes:
            for library in self._libraries.get(owner, ()):
                self._check_pure(library, name)
            if name in _IMPURE_METHODS:
                self.opaque = name

    def clear_traces(self) -> None:
        """Before tracing the code again, make JAX forget any of it that it may have kept."""
        if self.cached_by_jax:
            jax.clear_caches()

    def _follow(self, where: str, values: Iterable[Any]) -> None:
        before = len(self._waiting)
        self._waiting.extend((where, value) for value in values)
        self.items.append((where, len(self._waiting) - before))

    def _follow_named(self, owner: str, values: Iterable[tuple[str, Any]]) -> None:
        self._waiting.extend((f"{owner}{name}", value) for name, value in values)

    def _visit(self, where: str, value: Any) -> None:
        kind = type(value)
        if kind in _ATOMS:
            return self.items.append((where, (kind, value)))
        if kind in (float, complex, slice) or isinstance(value, np.generic | np.dtype):
            return self.items.append((where, (kind, repr(value))))  # so that NaN equals NaN
        if isinstance(value, types.ModuleType) and is_library(value.__name__):
            self._libraries.setdefault(where.rpartition(".")[2], set()).add(value.__name__)
            self._check_pure(value.__name__, "")
            return self.items.append((where, value))
        if id(value) in self._seen:
            return self.items.append((where, self._seen[id(value)][0]))
        self._seen[id(value)] = len(self._seen), value
        if isinstance(value, type):
            self._class(where, value)
        elif isinstance(value, types.FunctionType):
            self._function(where, value)
        elif isinstance(value, types.ModuleType):
            self.items.append((where, value))
            self._modules[value] = set()
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            content = hashlib.sha1(np.ascontiguousarray(value).ravel().view(np.uint8).data).digest()
            self.items.append((where, (kind, value.dtype, value.shape, content)))
            if kind is not np.ndarray:
                self._follow(where, vars(value).values())
        elif isinstance(value, jax.Array):
            self.items.append((where, _Same(value)))
        else:
            self._object(where, value)

    def _class(self, where: str, kind: type) -> None:
        if is_registered(kind.__module__):
            version = _version_of(kind)
            self.items.append((where, version))
            self._follow_named("", version.changeable)
            return
        self.items.append((where, kind))
        if is_library(kind.__module__):
            return self._check_pure(kind.__module__, kind.__name__)
        self.foreign = True
        self._follow(kind.__name__, kind.__bases__)
        self._follow_named(f"{kind.__name__}.", _members(kind))

    def _function(self, where: str, function: types.FunctionType) -> None:
        self.items.append((where, _Same(function.__code__)))
        home = function.__globals__.get("__name__")
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        closure = [(name, cell.cell_contents) for name, cell in cells if is_filled(cell)]
        if is_library(home):
            # A library's decorator holds the user's function in its closure.
            wrapped = (value for _, value in closure if isinstance(value, types.FunctionType))
            self._follow(where, wrapped if is_registered(home) else (value for _, value in closure))
            return self._check_pure(home, function.__name__)
        self.foreign = True
        names, attributes, global_names, imports = _names_in(function.__code__)
        self._names |= names
        self._attributes |= attributes
        for name in imports:
            self._waiting.append((name, sys.modules.get(name, _Unknown(f"an import of {name}"))))
            # It could be under any local name.
            local = (pair[1] for pair in attributes if pair[0] not in _CONTEXTS)
            self._attributes |= {(name.rpartition(".")[2], each) for each in local}
        known = function.__globals__
        self._follow_named("", ((name, known[name]) for name in global_names if name in known))
        for name in (name for name in global_names if name not in known):
            self._waiting.append((name, getattr(builtins, name, None)))
        self._follow_named("", closure)
        self._follow(where, (function.__defaults__, function.__kwdefaults__, vars(function)))

    def _object(self, where: str, value: Any) -> None:
        kind = type(value)
        self.items.append((where, kind))
        if (parts := _parts_of(value)) is not None:
            self.cached_by_jax |= kind is _JITTED
            self._follow(where, parts)
        elif is_library(kind.__module__) and not is_registered(kind.__module__):
            self.items.append((where, _Same(value)))
            marker = kind is object or kind.__module__ in _OF_MARKERS
            if not (callable(value) or marker):
                self.opaque = f"{where}, a {kind.__name__}"
            module = getattr(value, "__module__", None) or kind.__module__
            self._check_pure(module, getattr(value, "__name__", kind.__name__))
            return
        elif not _is_python_object(kind):
            self.opaque = f"{where}, a {kind.__name__}"
            return
        if not is_library(kind.__module__) or is_registered(kind.__module__):
            self._follow(where, [kind])
            self._follow_named(f"{where}.", _attributes(value))

    def _check_pure(self, module: Any, name: str) -> None:
        """Of a library's member."""
        self._names.add(name)
        package = str(module).partition(".")[0]
        named = name in _IMPURE or name.startswith(_IMPURE_PREFIXES)
        keyed = package == "jax" and name == "random"  # it is given its key
        is_pure = package in PURE or is_registered(str(module))
        if not is_pure or str(module).startswith(_IMPURE_MODULES) or (named and not keyed):
            self.opaque = f"{module}.{name}".rstrip(".")

    def _follow_modules(self) -> None:
        """A user's module can be handed to any function, so take every name that any reads."""
        for module, followed in self._modules.items():
            name = module.__name__
            if not self._names.isdisjoint(_BY_COMPUTED_NAME):
                self.opaque = f"the module {name}, by names that it works out"
            new = sorted((self._names | {"__getattr__"}) & vars(module).keys() - followed)
            followed.update(new)
            self._follow_named(f"{name}.", ((each, vars(module)[each]) for each in new))


class _Same:
    """Equal only to another for the very same object."""

    __slots__ = ("value",)

    def __init__(self, value: Any) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.value is self.value

    def __hash__(self) -> int:
        return id(self.value)


class _Version:
    """One of the package's classes as it stands, with its bases. Most of it need not be followed.

    Attributes:
        changeable: by name, the members that are neither the package's functions nor constants.
    """

    def __init__(self, kind: type, values: list[Any]) -> None:
        self.values, self.ids = values, list(map(id, values))
        members = ((base, pair) for base in kind.__mro__[:-1] for pair in _members(base))
        self.changeable = [
            (f"{base.__name__}.{name}", value)
            for base, (name, value) in members
            if is_registered(base.__module__) and not _is_settled(value)
        ]


_VERSIONS: dict[type, _Version] = {}


def _version_of(kind: type) -> _Version:
    """The same object for as long as no member has been set."""
    values = [value for base in kind.__mro__[:-1] for value in vars(base).values()]
    if kind not in _VERSIONS or _VERSIONS[kind].ids != list(map(id, values)):
        _VERSIONS[kind] = _Version(kind, values)
    return _VERSIONS[kind]


def _members(kind: type) -> Iterable[tuple[str, Any]]:
    own = vars(kind).items()
    return ((n, v) for n, v in own if n not in _BOOKKEEPING and not isinstance(v, _DESCRIPTORS))


def _is_settled(value: Any) -> bool:
    """Whether it is a constant, or code of the package's own."""
    if isinstance(value, types.FunctionType):
        wrapped = getattr(value, "__wrapped__", None)
        return is_library(value.__globals__.get("__name__")) and _is_settled(wrapped)
    if isinstance(value, tuple | frozenset | property | classmethod | staticmethod):
        return all(map(_is_settled, _parts_of(value) or ()))
    return isinstance(value, (*_ATOMS, float, enum.Enum))


class _Unknown(Exception):
    """Stands for what cannot be looked at."""


def _parts_of(value: Any) -> Iterable[Any] | None:
    """What a container, or a wrapper of a function, holds."""
    if isinstance(value, dict | types.MappingProxyType):
        made = getattr(value, "default_factory", None)
        return (made, *(part for pair in value.items() for part in pair))
    if isinstance(value, tuple | list | set | frozenset | deque):
        return value
    if isinstance(value, np.ndarray):
        return (value.shape, *value.flat)
    if isinstance(value, types.MethodType):
        return value.__func__, value.__self__
    if isinstance(value, types.BuiltinMethodType | types.MethodWrapperType):
        owner = None if isinstance(value.__self__, types.ModuleType) else value.__self__
        return None if owner is None else (value.__name__, owner)
    if isinstance(value, functools.partial | functools.partialmethod):
        return value.func, value.args, value.keywords
    if isinstance(value, classmethod | staticmethod):
        return (value.__func__,)
    if isinstance(value, _JITTED):
        return (value.__wrapped__,)
    if isinstance(value, property):
        return (value.fget,)
    if isinstance(value, functools.cached_property):
        return (value.func,)
    if isinstance(value, enum.Enum):
        return value.name, value.value
    if type(value).__module__.partition(".")[0] in ("pandas", "xarray"):
        return _labelled(value)
    if (
        is_library(type(value).__module__)
        and callable(value)
        and not is_registered(type(value).__module__)
    ):
        if isinstance(value, np.ufunc | jax.numpy.ufunc | types.BuiltinFunctionType):
            return None
        own = [getattr(value, "__wrapped__", None), *getattr(value, "__dict__", {}).values()]
        return own if any(part is not None for part in own) else None
    return None


def _labelled(value: Any) -> Iterable[Any] | None:
    """The labels and values of a table of pandas or xarray."""
    if hasattr(value, "dims") and hasattr(value, "coords"):
        is_dataset = hasattr(value, "data_vars")
        variables = value.variables if is_dataset else {None: value, **value.coords}
        return (value.attrs, *((n, v.dims, v.to_numpy()) for n, v in variables.items()))
    if hasattr(value, "axes"):
        columns = [c for _, c in value.items()] if value.ndim > 1 else [value]
        labels = ((axis.to_numpy(), tuple(axis.names)) for axis in value.axes)
        return (*labels, *((c.name, c.to_numpy(), repr(c.dtype)) for c in columns))
    return None


def _attributes(value: Any) -> Iterable[tuple[str, Any]]:
    members = (pair for base in type(value).__mro__ for pair in vars(base).items())
    slots = (name for name, member in members if isinstance(member, types.MemberDescriptorType))
    own = {name: getattr(value, name, None) for name in slots if name != "__weakref__"}
    return (getattr(value, "__dict__", {}) | own).items()


def _is_python_object(kind: type) -> bool:
    """Whether all of an instance's state is in its attributes."""
    constructor: Any = kind.__new__
    return constructor is object.__new__ or kind is types.SimpleNamespace


@functools.lru_cache(4096)
def _names_in(code: types.CodeType) -> tuple[set[str], set[tuple[str, str]], list[str], list[str]]:
    """All the names that it reads; each attribute with what it is taken from; globals; imports."""
    steps = [step for step in instructions_in(code) if step.opname != "EXTENDED_ARG"]
    attributes = {
        (str(listed(owner.argval)[-1]), step.argval)  # Python 3.13 loads two locals in one step
        for owner, step in itertools.pairwise(steps)
        if step.opname in ("LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM") and listed(owner.argval)
    }
    named = [step for step in steps if step.opcode in dis.hasname]
    global_names = {step.argval for step in named if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    imports = {step.argval for step in named if step.opname == "IMPORT_NAME"}
    imports |= {name.partition(".")[0] for name in imports}
    return {step.argval for step in named}, attributes, sorted(global_names), sorted(imports)

"""What a trace depends on, apart from a user's code: the arguments' structure and shapes."""

from __future__ import annotations

import dataclasses
import enum
import functools
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxsim.core._base.device import on_accelerator
from jaxsim.core._base.packages import is_registered, package_of, stand_in
from jaxsim.core._base.pytree import Node
from jaxsim.core._compiler.sources import with_imports
from jaxsim.core._model.component import Component
from jaxsim.core._random.draws import Draws
from jaxsim.core._tables.table import Rows

Description = dict[str, str]  # by place in the arguments, what is there

_PLAIN = (str, bool, int, float, type(None), np.generic, np.dtype, range, type(Path()))
_CONTAINERS = (tuple, list, dict, type(None))
_SETTINGS = (
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
    "jax_numpy_dtype_promotion",
    "jax_numpy_rank_promotion",
)


def settings() -> tuple[Any, ...]:
    """Those that can change a trace."""
    return on_accelerator(), *(getattr(jax.config, name, None) for name in _SETTINGS)


def code_in(structure: Any) -> list[Any]:
    """The classes in a tree's structure, and any static values that may be or hold a user's."""
    classes, unusual = _classes_in(structure)
    parents = [stand_in(kind) for kind in classes]
    if not unusual and all(map(is_registered, parents)):
        return list(dict.fromkeys(parents))
    foreign = unusual | {kind for kind in classes if not is_registered(kind)}
    # Equal structures may hold different objects of a user's, so those are looked up each time.
    nodes = _nodes(structure) if foreign else ()
    return [*classes, *(static for kind, static in nodes if kind in foreign)]


@functools.lru_cache(256)
def _classes_in(structure: Any) -> tuple[list[type], set[type]]:
    """All of them; and those that are no `Node` or named tuple, or whose static values are not
    plain."""
    nodes = [(kind, static) for kind, static in _nodes(structure) if kind not in _CONTAINERS]
    unusual = {k for k, static in nodes if not (issubclass(k, Node | tuple) and _is_plain(static))}
    return list(dict.fromkeys([Draws, Rows, *(kind for kind, _ in nodes)])), unusual


def _nodes(structure: Any) -> Iterator[tuple[type, Any]]:
    if (node := structure.node_data()) is not None:
        yield node
        for child in structure.children():
            yield from _nodes(child)


def _is_plain(value: Any) -> bool:
    """Whether its `repr` says all there is to it."""
    if type(value) in _PLAIN:
        return True
    if isinstance(value, enum.Enum) or dataclasses.is_dataclass(value):
        kind = value if isinstance(value, type) else type(value)
        own = () if isinstance(value, type | enum.Enum) else vars(value).values()
        return is_registered(kind.__module__) and all(map(_is_plain, own))
    if isinstance(value, type):
        return value.__module__ in ("builtins", "numpy") or is_registered(value.__module__)
    if isinstance(value, tuple | frozenset):
        return _is_plain(type(value)) and all(map(_is_plain, value))
    return isinstance(value, _PLAIN) and _is_plain(type(value))


def modules_of(classes: list[type]) -> list[str]:
    """Those of the package whose code these classes can run."""
    own = (base.__module__ for kind in classes for base in kind.__mro__)
    return with_imports(["jaxsim.core", *filter(is_registered, own)])


def package_state(modules: list[str]) -> list[tuple[str, str, str]] | None:
    """The modules' constants and their classes' as they are now, in case any has been changed.
    None if one of their functions has been replaced by a user's."""
    found = []
    for module in modules:
        own = vars(sys.modules[module])
        classes = (v for v in own.values() if isinstance(v, type) and v.__module__ == module)
        for owner, members in ((module, own), *((c.__name__, vars(c)) for c in classes)):
            for name, value in members.items():
                if isinstance(value, types.FunctionType):
                    if _is_patch(value.__globals__.get("__name__")):
                        return None
                elif name[:2] != "__" and not isinstance(value, type) and _is_plain(value):
                    found.append((owner, name, _text(value)))
    return found


@functools.cache
def _is_patch(module: object) -> bool:
    libraries = {"jax", "numpy", "scipy", "pandas", "xarray", *sys.stdlib_module_names}
    is_library = str(module).partition(".")[0] in libraries or is_registered(str(module))
    return module == "__main__" or not is_library


def _text(value: Any) -> str:
    """`repr`, with sets in an order that is the same in every process."""
    if isinstance(value, frozenset):
        return f"{{{', '.join(sorted(map(_text, value)))}}}"
    return repr(value)


def _name_of(kind: type) -> str:
    """It tells classes with other code apart. A subclass's own name may be in a step's messages."""
    parent = stand_in(kind)
    home = "" if package_of(parent.__module__) in ("jaxsim", "") else f"{parent.__module__}."
    own = "" if kind.__name__ == parent.__name__ else f" as {kind.__name__}"
    return f"{home}{parent.__qualname__}{own}"


def described(value: Any, path: str = "") -> Description:
    """Every static value in a tree, and the shape of every array."""
    if isinstance(value, jax.ShapeDtypeStruct):
        return {path: f"{value.dtype}{list(value.shape)}"}
    found = {path: _name_of(type(value))}
    if isinstance(value, Node):
        names, static = jax.tree.structure(value, lambda part: part is not value).node_data()[1]
        found |= {f"{path}.{name}": _text(part) for name, part in static}
        parts: Any = ((f".{name}", vars(value)[name]) for name in names)
    elif isinstance(value, dict):
        parts = ((f"[{key!r}]", value[key]) for key in sorted(value))
    elif isinstance(value, tuple | list):
        named = ((p.name if isinstance(p, Component) else k, p) for k, p in enumerate(value))
        parts = ((f"[{name!r}]", part) for name, part in named)
    else:
        parts = ((f"[{k}]", p) for k, p in enumerate(jax.tree.leaves(value)) if p is not value)
    for step, part in parts:
        found |= described(part, path + step)
    return found

"""The package's own source, as it was when this process imported it."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import inspect
import os
import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import CodeType
from typing import Any

_ROOT = Path(__file__).parents[2]


def _stamps() -> dict[str, tuple[int, int]]:
    """By path, each source file's size and time of change."""
    stamps = {}
    for folder, folders, names in os.walk(_ROOT):
        folders[:] = [name for name in folders if name != "__pycache__"]
        for path in (f"{folder}{os.sep}{name}" for name in names if name.endswith(".py")):
            status = os.stat(path)  # noqa: PTH116, as pathlib doubles the time
            stamps[path] = status.st_size, status.st_mtime_ns
    return stamps


def _module_of(path: str) -> str:
    parts = Path(path).relative_to(_ROOT.parent).with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__")


# Read now, as a later reading could be of files that have since been updated.
_STAMPS = _stamps()
_TEXTS = {_module_of(path): Path(path).read_bytes() for path in sorted(_STAMPS)}


@functools.cache
def source_digest() -> str:
    return hashlib.sha256(b"\0".join(_TEXTS.values())).hexdigest()


def is_as_imported() -> bool:
    """Whether `source_digest` can be trusted. Once a file has changed, modules that are imported
    or reloaded later are of another version than the rest."""
    try:
        return bool(_STAMPS) and _stamps() == _STAMPS
    except OSError:
        return False


def reloaded() -> tuple[Any, ...]:
    """Something that changes whenever a notebook may have reloaded one of the package's modules."""
    return tuple(_stamps().values()) if "IPython.extensions.autoreload" in sys.modules else ()


def is_ours(module: object) -> bool:
    """Whether this is the name of one of the package's modules."""
    return str(module).partition(".")[0] == "jaxsim"


def with_imports(modules: Iterable[str]) -> list[str]:
    """These modules of the package, and all that they import from it."""
    found = list(dict.fromkeys(modules))
    for module in found:  # it grows meanwhile
        found += [other for other in _imports(module) if other not in found]
    return sorted(found)


@functools.cache
def _imports(module: str) -> list[str]:
    names = re.findall(rb"^from (jaxsim[\w.]*) import", _TEXTS.get(module, b""), re.M)
    return list(dict.fromkeys(name.decode() for name in names))


@functools.cache
def words_in(module: str) -> frozenset[str]:
    """The text that a module's code can use in a step, in lower case, and the parts of names.

    That leaves out its constructors, which have run by then.
    """
    own = [value for name, value in vars(sys.modules[module]).items() if name[:2] != "__"]
    classes = [each for each in own if isinstance(each, type) and each.__module__ == module]
    members = (pair for kind in classes for pair in vars(kind).items())
    own += [v for name, v in members if name[:2] != "__" and not isinstance(v, classmethod)]
    texts = {text.lower() for value in own for text in _texts_in(value, module)}
    names = (text for text in texts if " " not in text)
    return frozenset([*texts, *(part for name in names for part in re.split("[._]", name))])


def _texts_in(value: Any, module: str) -> Iterator[str]:
    value = getattr(value, "fget", value) if isinstance(value, property) else value
    if isinstance(value, str):
        yield value
    elif isinstance(value, tuple | frozenset | CodeType):
        for part in value.co_consts if isinstance(value, CodeType) else value:
            yield from _texts_in(part, module)
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        yield from _texts_in(tuple(vars(value).values()), module)
    elif callable(value) and getattr(value, "__module__", None) == module:
        function = inspect.unwrap(value)
        parts = getattr(function, "__code__", None), getattr(function, "__defaults__", None)
        yield from _texts_in(parts, module)

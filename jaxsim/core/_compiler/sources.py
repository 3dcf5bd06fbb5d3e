"""The source of the registered packages, as it was when this process imported them."""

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
from types import CodeType, ModuleType
from typing import Any

from jaxsim.core._base.errors import InputError
from jaxsim.core._base.packages import REGISTERED, is_registered, outside_bases, package_of
from jaxsim.core._hook_checks.authorship import author

_STAMPS: dict[str, tuple[int, int]] = {}
_TEXTS: dict[str, bytes] = {}  # by module


def register_package(name: str) -> None:
    """Have a package's components treated as the shipped ones are.

    Their `Needs` are then relied on, their methods are not checked for common mistakes, and a later
    process can run them without tracing them again. In return, what a method does must follow from
    the package's source and the component's attributes alone. It must not depend on a file, on a
    global variable that changes, or on another package's code that may be updated separately.

    Args:
        name: the name of the imported package. Pass `__name__`, at the end of its `__init__.py`.
    """
    module = sys.modules.get(name)
    if name == "__main__" or getattr(module, "__file__", None) is None:
        cause = f"{name!r} is no imported package"
        raise InputError("register_package", cause, "Pass `__name__`, in its `__init__.py`")
    if not package_of(name):
        file = Path(module.__file__)  # type: ignore[union-attr,arg-type]
        REGISTERED[name] = file.parent if file.stem == "__init__" else file
        for known in (author, outside_bases, package_of):
            known.cache_clear()
        _read(name)


def _stamps(packages: Iterable[str]) -> dict[str, tuple[int, int]]:
    """By path, each source file's size and time of change."""
    paths = [str(REGISTERED[name]) for name in packages if REGISTERED[name].is_file()]
    for folder, folders, names in (step for each in packages for step in os.walk(REGISTERED[each])):
        folders[:] = [name for name in folders if name != "__pycache__"]
        paths += [f"{folder}{os.sep}{name}" for name in names if name.endswith(".py")]
    # Not by pathlib, which doubles the time.
    return {path: ((status := os.stat(path)).st_size, status.st_mtime_ns) for path in paths}  # noqa: PTH116


def _read(package: str) -> None:
    """At its import, as a later reading could be of files that have since been updated."""
    _STAMPS.update(stamps := _stamps([package]))
    for path in sorted(stamps):
        module = package + path[len(str(REGISTERED[package])) : -len(".py")].replace(os.sep, ".")
        with open(path, "rb", buffering=0) as file:  # noqa: PTH123
            _TEXTS[module.removesuffix(".__init__")] = file.read()


_read("jaxsim")


@functools.cache
def source_digest(package: str = "jaxsim") -> str:
    own = (text for module, text in _TEXTS.items() if f"{module}.".startswith(f"{package}."))
    return hashlib.sha256(b"\0".join(own)).hexdigest()


def is_as_imported() -> bool:
    """Whether `source_digest` can be trusted. Once a file has changed, modules that are imported
    or reloaded later are of another version than the rest."""
    try:
        return bool(_STAMPS) and _stamps(REGISTERED) == _STAMPS
    except OSError:
        return False


def reloaded() -> tuple[Any, ...]:
    """Something that changes whenever a notebook may have reloaded one of the package's modules."""
    may_reload = "IPython.extensions.autoreload" in sys.modules
    return tuple(_stamps(REGISTERED).values()) if may_reload else ()


def with_imports(modules: Iterable[str]) -> list[str]:
    """These registered modules, and all that they import."""
    found = list(dict.fromkeys(modules))
    for module in found:  # it grows meanwhile
        found += [other for other in _imports(module) if other not in found]
    return sorted(found)


@functools.cache
def _imports(module: str) -> list[str]:
    """By where the things that it holds were defined, so that a public module brings in only those
    that are taken from it. Another package may import in any way, and so counts whole."""
    own = vars(sys.modules[module])
    found = {str(getattr(value, "__module__", "")) for value in own.values()}
    if "__path__" not in own:  # a package also holds whichever of its modules have been loaded
        found |= {value.__name__ for value in own.values() if isinstance(value, ModuleType)}
    if (package := package_of(module)) != "jaxsim":
        found |= {name for name in _TEXTS if package_of(name) == package and name in sys.modules}
    return sorted(filter(is_registered, found))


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

"""Which code is a library of components, and so need not be watched as a user's is."""

from __future__ import annotations

import functools
import sys
from pathlib import Path

# By name, the folder or file of each package that is registered. See `register_package`.
REGISTERED = {"jaxsim": Path(__file__).parents[2]}
# Libraries whose functions depend on their arguments alone, but for a few names.
PURE = {"jax", "jaxlib", "numpy", "scipy", "pandas", "xarray", "optax"}
PURE |= {"builtins", "math", "cmath", "operator", "_operator", "functools", "_functools", "abc"}
PURE |= {"itertools", "collections", "dataclasses", "enum", "typing", "types", "numbers", "copy"}
PURE |= {"fractions", "statistics", "re", "string", "warnings", "__future__", "ml_dtypes", "_abc"}
PURE |= {"_collections", "bisect", "_bisect", "contextlib", "reprlib"}


@functools.cache
def package_of(module: object) -> str:
    """The registered package that a module, given by name, is part of; or "" if there is none."""
    name = str(module)
    while name and name not in REGISTERED:
        name = name.rpartition(".")[0]
    return name


def is_registered(defined: object) -> bool:
    """Whether a class or function, or a module given by name, is part of a registered package."""
    module = defined if isinstance(defined, str) else getattr(defined, "__module__", None)
    return bool(package_of(module))


@functools.lru_cache(1024)
def outside_bases(kind: type) -> tuple[type, ...]:
    """A class and its bases, in order, but for those of registered packages and of Python."""
    pythons = ("builtins", "abc", "typing")
    return tuple(b for b in kind.__mro__ if not is_registered(b) and b.__module__ not in pythons)


def overrides(base: type, kind: type) -> bool:
    """Whether one of a class's bases has a method in place of a registered base's."""
    own = {n for n, v in vars(base).items() if n[:2] != "__" and hasattr(v, "__get__")}
    return any(own & vars(other).keys() for other in kind.__mro__ if own and is_registered(other))


def stand_in(kind: type) -> type:
    """The registered class whose step is the same as this one's, or else the class itself."""
    if is_registered(kind):
        return kind
    parent = next(filter(is_registered, kind.__mro__), kind)
    for base in (base for base in kind.__mro__ if base not in parent.__mro__):
        own = (v for name, v in vars(base).items() if name[:2] != "__" and name != "_abc_impl")
        if is_registered(base) or overrides(base, kind) or not all(map(callable, own)):
            return kind
    return parent


def is_library(module: object) -> bool:
    """Whether a module, given by name, is registered, standard or `PURE`: no user's."""
    package = str(module).partition(".")[0]
    is_standard = package in sys.stdlib_module_names and _is_installed(package)
    return package in PURE or is_standard or is_registered(str(module))


@functools.cache
def _is_installed(package: str) -> bool:
    """False for a user's module that has the name of a standard one."""
    path = getattr(sys.modules.get(package), "__file__", None)
    return package != "__main__" and (path is None or path.startswith(sys.base_prefix))

"""The classes that a model file can name: the package's public ones, and users' entry points."""

from __future__ import annotations

import importlib
import inspect
import pkgutil
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path

import jaxsim
from jaxsim.core import Context, InputError, Model
from jaxsim.core._base.errors import caution, did_you_mean
from jaxsim.core._base.packages import is_registered
from jaxsim.core._files.text import shown
from jaxsim.io._files.yaml import Entry

GROUP = "jaxsim.components"
_WITHOUT_COMPONENTS = ("cli", "data", "io", "kit", "plot")


@dataclass(frozen=True)
class _Listing:
    owner: str
    name: str
    source: type | EntryPoint

    @property
    def qualified(self) -> str:
        return f"{self.owner}.{self.name}"


class Catalogue:
    """Finds classes by name. A name is only ever looked up, never imported."""

    def __init__(self, *further: type) -> None:
        self._further = further

    @cached_property
    def _listings(self) -> list[_Listing]:
        listings = [_Listing(c.__module__.partition(".")[0], c.__name__, c) for c in self._further]
        for found in pkgutil.iter_modules(jaxsim.__path__):
            if found.ispkg and found.name[0] != "_" and found.name not in _WITHOUT_COMPONENTS:
                package = importlib.import_module(f"jaxsim.{found.name}")
                for name in getattr(package, "__all__", ()):
                    if isinstance(member := getattr(package, name), type):
                        listings.append(_Listing(found.name, name, member))
        for point in entry_points(group=GROUP):
            owner = re.sub(r"[-_.]+", "-", point.dist.name).lower() if point.dist else point.module
            listings.append(_Listing(owner, point.name, point))
        return listings

    def __contains__(self, name: str) -> bool:
        return any(name in (listing.name, listing.qualified) for listing in self._listings)

    def own(self, name: str) -> type | None:
        """The package's one public class of a name, if there is just one."""
        found = {x.source for x in self._listings if x.name == name and isinstance(x.source, type)}
        return found.pop() if len(found) == 1 else None

    def names(self, bases: Sequence[type], *, built: bool = True, users: bool = True) -> list[str]:
        """The names that may fit. Users' classes are not loaded to find out."""
        fitting = (x for x in self._listings if _may_fit(x.source, bases, built))
        return sorted({x.name for x in fitting if users or isinstance(x.source, type)})

    def classes(self, bases: Sequence[type], *, built: bool = True) -> dict[str, type]:
        """By every name that fits, its class. This loads users' classes."""
        named: dict[str, set[type]] = {}
        for listing, found in self._loaded:
            if _may_fit(found, bases, built):
                for name in (listing.name, listing.qualified):
                    named.setdefault(name, set()).add(found)
        return {name: found.pop() for name, found in named.items() if len(found) == 1}

    @cached_property
    def _loaded(self) -> list[tuple[_Listing, type]]:
        """Every listing with its class. One broken package is not to spoil the rest."""
        loaded = []
        for listing in self._listings:
            source, place = listing.source, Entry(Path(listing.owner), 0, "", "")
            try:
                found = source if isinstance(source, type) else _load(place, source)
            except InputError as error:
                caution(listing.qualified, error.cause, error.remedy)
            else:
                loaded.append((listing, found))
        return loaded

    def find(self, entry: Entry, name: str, bases: Sequence[type], *, built: bool = True) -> type:
        """The class of a name, which must derive from one of `bases`."""
        named = [x for x in self._listings if name in (x.name, x.qualified)]
        fitting = {x.source: x for x in named if _may_fit(x.source, bases, built)}
        if len(fitting) > 1:
            remedy = f"Write {' or '.join(x.qualified for x in fitting.values())}"
            raise entry.error(f"more than one package has a {shown(name)}", remedy)
        for source in fitting:
            found = source if isinstance(source, type) else _load(entry, source)
            if _may_fit(found, bases, built):
                return found
        choices = ", ".join(self.names(bases, built=built, users=False))
        use = f"Use {choices}" if choices else f"Name a kind of {bases[0].__name__}"
        if named:
            raise entry.error(f"{shown(name)} cannot be used here", use)
        otherwise = f"{use}, or install the package that lists it in the entry points '{GROUP}'"
        remedy = did_you_mean(name, self.names(bases, built=built), otherwise)
        raise entry.error(f"{shown(name)} is not a known name", remedy)


def _may_fit(source: type | EntryPoint, bases: Sequence[type], built: bool) -> bool:
    if not isinstance(source, type):
        return True
    derives = any(base in source.__mro__ for base in bases)
    return derives and (not built or _can_be_built(source))


def _can_be_built(cls: type) -> bool:
    # Bases such as Component and Hazard could be made, and would then do nothing.
    has_constructor = any("__init__" in vars(base) for base in cls.__mro__[:-1])
    only_a_base = is_registered(cls) and not has_constructor and bool(type.__subclasses__(cls))
    return not (only_a_base or inspect.isabstract(cls) or cls in (Model, Context))


def _load(entry: Entry, point: EntryPoint) -> type:
    try:
        found = point.load()
    except Exception as error:
        cause = f"{point.value} cannot be loaded ({type(error).__name__}: {error})"
        raise entry.error(cause, "Repair or reinstall its package") from error
    if not isinstance(found, type):
        raise entry.error(f"{point.value} is not a class", "Point the entry point at a class")
    return found

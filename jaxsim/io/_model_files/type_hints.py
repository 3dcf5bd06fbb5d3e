"""What a parameter's type hint lets a model file give."""

from __future__ import annotations

import datetime
import inspect
import sys
from collections import abc
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from types import NoneType, SimpleNamespace, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

import jax
import numpy as np

from jaxsim.core import Column, Duration, Probability, Rate
from jaxsim.core._base.argument_types import Labelled, options_of
from jaxsim.core._base.pytree import Node
from jaxsim.io._files.yaml import Entry
from jaxsim.io._model_files.catalogue import Catalogue

UNANNOTATED: Any = inspect.Parameter.empty
COLUMN_TYPES = {"int": int, "float": float, "bool": bool}
_WORDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    Duration: "a duration such as `5 days`, in days, weeks, months or years",
    datetime.date: "a date such as `2025-03-01`",
    Rate: "`rate 0.2 per year`",
    Probability: "`probability 0.1 per year`",
    NoneType: "null",
}
_LISTS = (list, tuple, set, frozenset, abc.Sequence, abc.Collection, abc.Iterable)


@dataclass
class Expected:
    """The forms that a value may take.

    Attributes:
        words: the types that one word can stand for.
        choices: the values of `Literal`s.
        lists: each kind of list, with the hints of its items.
        mappings: the hints of each kind of mapping's keys and values.
        objects: the bases of the objects that may be built.
        classes: the bases of the classes that may be named; `object` for a column's type.
        table: whether `{table: FILE}` may be given.
        table_name: whether a bare file's name stands for that too, and is not text.
    """

    words: set[type] = field(default_factory=set)
    choices: list[Any] = field(default_factory=list)
    lists: list[tuple[Any, tuple[Any, ...]]] = field(default_factory=list)
    mappings: list[tuple[Any, ...]] = field(default_factory=list)
    objects: list[type] = field(default_factory=list)
    classes: list[type] = field(default_factory=list)
    table: bool = False
    table_name: bool = False
    path: bool = False

    def described(self, catalogue: Catalogue) -> str:
        forms = [f"`{choice}`" for choice in self.choices]
        forms += [form for kind, form in _WORDS.items() if kind in self.words]
        others = {
            "a list": self.lists,
            "a mapping": self.mappings,
            "{table: FILE.csv}": self.table,
            "a file's path": self.path,
        }
        forms += [form for form, allowed in others.items() if allowed]
        if object in self.classes:
            forms += COLUMN_TYPES
        elif self.classes:
            forms += catalogue.names(self.classes, built=False, users=False)
        if self.objects:
            names = catalogue.names(self.objects, users=False) or [self.objects[0].__name__]
            forms.append(f"{{NAME: arguments}} for one of {', '.join(names)}")
        if forms in ([], [_WORDS[NoneType]]):
            return "this parameter from Python; a file cannot hold it"
        return ", or ".join(forms)


def expected(hint: Any) -> Expected:
    """The forms that a hint allows. A function, for one, has none."""
    forms = Expected()
    for option in _options(hint):
        kind, inner = get_origin(option) or option, get_args(option)
        module = getattr(kind, "__module__", "")
        if kind is UNANNOTATED:
            _allow_data(forms, UNANNOTATED)
            forms.words |= {Duration, Rate, Probability}
            forms.objects += [Node, Rate, Probability, Column]
        elif kind in (Any, object) or isinstance(kind, TypeVar) or "numpy._typing" in module:
            _allow_data(forms, Any)
            forms.table_name |= "numpy._typing" in module
        elif kind in (np.ndarray, jax.Array):
            forms.words |= {bool, int, float}
            forms.lists.append((np.array, (np.ndarray, ...)))
            forms.table = forms.table_name = True
        elif kind in (Path, PathLike):
            forms.path = True
        elif kind is Literal:
            forms.choices += inner
        elif kind is type:
            forms.classes += [object] if inner in ((), (Any,)) else _options(inner[0])
        elif kind in _LISTS:
            items = inner if kind is tuple and inner else (*(inner or [Any]), ...)
            # A tuple where any sequence will do, so that a component can list it in `static`.
            forms.lists.append((tuple if module == abc.__name__ else kind, items))
        elif kind in (dict, abc.Mapping):
            forms.mappings.append(inner or (Any, Any))
        elif kind in _WORDS:
            forms.words.add(kind)
            if kind in (Rate, Probability):
                forms.objects.append(kind)
        elif module.startswith("pandas") and kind.__name__ == "DataFrame":
            forms.table = forms.table_name = True
        elif isinstance(kind, type) and module not in ("builtins", "numpy", abc.__name__):
            forms.objects.append(kind)
    forms.table_name |= Labelled in get_args(hint)  # of `Values`, which counted as `Any` above
    if datetime.date in forms.words:  # the text beside it stands for an ISO date
        forms.words.discard(str)
    return forms


def _allow_data(forms: Expected, inner: Any) -> None:
    forms.words |= {bool, int, float, str, NoneType}
    forms.lists.append((list, (inner, ...)))
    forms.mappings.append((Any, inner))
    forms.table = True


def _options(hint: Any) -> Iterator[Any]:
    kind = get_origin(hint) or hint
    if kind in (Union, UnionType):
        for option in options_of(hint):
            yield from _options(option)
    elif type(kind).__name__ == "TypeAliasType":
        yield from _options(kind.__value__)
    else:
        yield NoneType if hint is None else hint


def hint_of(
    owner: Callable[..., Any], parameter: inspect.Parameter, entry: Entry, catalogue: Catalogue
) -> Any:
    """A parameter's hint. Each is resolved alone, so that a bad one spoils no other."""
    if parameter.annotation is UNANNOTATED:
        return UNANNOTATED
    import pandas as pd

    # What modules import only for type checkers is missing when the hint is resolved.
    names: dict[str, Any] = {"pd": pd, "DataFrame": pd.DataFrame}
    for source in reversed(getattr(owner, "__mro__", [owner])):
        names |= getattr(sys.modules.get(source.__module__), "__dict__", {})
    holder = SimpleNamespace(__annotations__={"hint": parameter.annotation})
    while True:
        try:
            return get_type_hints(holder, names, {})["hint"]
        except (NameError, AttributeError, TypeError, SyntaxError) as error:
            missing = error.name if isinstance(error, NameError) else None
            if missing is None or missing in names or catalogue.own(missing) is None:
                cause = f"its type hint in {owner.__name__} cannot be resolved ({error})"
                raise entry.error(cause, "Import that type in the class's module") from None
            names[missing] = catalogue.own(missing)

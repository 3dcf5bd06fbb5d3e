"""A model with its names and labels replaced, so that it is traced the same whatever they are.

What is traced is the anonymous model, so its code cannot depend on the real words. Those come back
as data, in the numbers of `_texts`, and as the keys of the results.
"""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable, Iterator
from typing import Any

import jax

from jaxsim.core._base.column import Bounds, Column, DenseColumn
from jaxsim.core._base.packages import stand_in
from jaxsim.core._base.pytree import Node
from jaxsim.core._compiler.sources import words_in
from jaxsim.core._model.component import Component
from jaxsim.core._model.extension import Extension
from jaxsim.core._model.model import Model
from jaxsim.core._tables.cause_of_death import CausesByName
from jaxsim.core._tables.table import Table

_ALIAS = re.compile(r"[Zz]q\d+q")


class Aliases:
    """For a model of registered packages' components alone: a user's code can hold any word.

    Args:
        modules: those whose code the model can run. A word that occurs in that code may
            mean something to it, and stays.
    """

    def __init__(self, model: Model | None = None, modules: list[str] | None = None) -> None:
        self._aliases: dict[str, str] = {}  # by word, as declared and in lower case
        self._names: re.Pattern[str] | None = None
        if model is not None:
            self._choose(model, frozenset().union(*map(words_in, modules or ())))
            if not self._keeps_meaning(model):
                self._aliases, self._names = {}, None
        self._words = {alias: word for word, alias in self._aliases.items()}

    def _choose(self, model: Model, meaningful: frozenset[str]) -> None:
        # A first underscore stays, since it marks a column as working state.
        names = [each.name.lstrip("_") for each in _in_standard_order(model.components)]
        columns = (column for _, columns in model.layout for column in columns)
        names = [name for name in names if name[0] != "_"]  # which marks working state
        axes = [column.labels for column in columns]
        coords = (output.coords for output in model.outputs.values())
        axes += [tuple(labels) for own in coords for labels in own.values()]
        texts, keys = _texts_in(model)
        if any(map(_ALIAS.search, texts)):
            return
        spellings: dict[str, set[str]] = {}
        for text in texts:
            spellings.setdefault(text.strip().lower(), set()).add(text)
        labels = (label for axis in axes for label in axis if isinstance(label, str))
        lines = "\n".join(["", *spellings, ""])
        for number, word in enumerate(dict.fromkeys([*names, *labels])):
            lower = word.lower()
            if word not in names and _is_part(lower, lines):
                continue  # such as "I" of "I->R", which the code may put together again
            free = word and lower not in meaningful and not any(word in key for key in keys)
            if free and spellings.get(lower, set()) <= {word, lower}:
                self._aliases |= {word: f"Zq{number}q", lower: f"zq{number}q"}
        # A name is also part of others, such as those of its columns.
        names = sorted((name for name in names if name in self._aliases), key=len, reverse=True)
        choices = "|".join(map(re.escape, names))
        self._names = re.compile(rf"(?<![^\W_])(?:{choices})(?![^\W_])") if names else None

    def _keeps_meaning(self, model: Model) -> bool:
        """Whether the anonymous components declare just what the real ones do, in other words."""
        try:
            theirs = _declared(_changed(model, self.hidden), str)
        except Exception:  # they look for a word that is gone
            return False
        return theirs == _declared(model, self.hidden)

    @property
    def any(self) -> bool:
        return bool(self._words)

    def hidden(self, text: str) -> str:
        if text in self._aliases or self._names is None:
            return self._aliases.get(text, text)
        return self._names.sub(lambda name: self._aliases[name[0]], text)

    def real(self, text: str) -> str:
        if not self._words:
            return text
        return _ALIAS.sub(lambda alias: self._words[alias[0]], text)

    def anonymous(self, tree: Any) -> Any:
        """A model, a context, or any tree of them."""
        if not self._aliases:
            return tree
        tree = _changed(tree, self.hidden)
        return jax.tree.map(_sorted, tree, is_leaf=lambda part: isinstance(part, Model | Table))


def _is_part(word: str, lines: str) -> bool:
    """Whether it is a word of any line, other than one that it fills. Breaks enclose each line."""
    start = lines.find(word) if word else -1
    while start >= 0:
        end = start + len(word)
        around = lines[start - 1 : start] + lines[end : end + 1]
        if around != "\n\n" and not any(map(str.isalnum, around)):
            return True
        start = lines.find(word, start + 1)
    return False


def _texts_in(model: Model) -> tuple[set[str], set[str]]:
    """All the text in its structure; and the keys of its dicts that have several. JAX sorts a dict
    by its keys, and a component may count on that order."""
    texts: set[str] = set()
    keys: set[str] = set()

    def noted(text: str) -> str:
        texts.add(text)
        return text

    def is_noted(part: Any) -> bool:
        keys.update(map(str, part) if isinstance(part, dict) and len(part) > 1 else ())
        return False

    _changed(model, noted)
    jax.tree.leaves(model, is_noted)
    return texts, keys


def _changed(value: Any, text: Callable[[str], str]) -> Any:
    """With a function applied to all the text in its structure."""

    def inner(part: Any) -> Any:
        return _changed(part, text)

    if isinstance(value, str):
        return text(value)
    if isinstance(value, Bounds):
        return Bounds(range(len(value)))
    if isinstance(value, CausesByName):
        return value.anonymous()
    if isinstance(value, Node) or (dataclasses.is_dataclass(value) and not isinstance(value, type)):
        own = vars(value)
        if isinstance(value, Model):
            own = own | {"components": _in_standard_order(value.components)}
        copy: Any = object.__new__(stand_in(type(value)))
        vars(copy).update({name: inner(part) for name, part in own.items()})
        return copy
    if isinstance(value, dict):
        return {inner(key): inner(part) for key, part in value.items()}
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return type(value)(*map(inner, value))
    return type(value)(map(inner, value)) if type(value) in (tuple, list, frozenset) else value


def _in_standard_order(components: tuple[Component, ...]) -> tuple[Component, ...]:
    """Hooks run in the order of names. One whose place makes no difference goes as early as it
    can, so that its name does not decide the order of the code."""
    ordered: list[Component] = []
    for component in components:
        place = len(ordered)
        commutes = component.engine_needs().commutes if isinstance(component, Extension) else None
        while place and commutes and commutes(ordered[place - 1]):
            place -= 1
        ordered.insert(place, component)
    return tuple(ordered)


def _sorted(part: Any) -> Any:
    """A model or table with its dense columns in the order of their aliases, and not in that of
    their owners' real names. Each is an array of its own, so no data has to move."""
    if isinstance(part, Model):
        layout = tuple((name, _dense_last(columns)) for name, columns in part.layout)
        return part.replace(layout=layout, archived=tuple(sorted(part.archived)))
    return part.reordered(_dense_last(part.columns)) if isinstance(part, Table) else part


def _dense_last(columns: tuple[Column, ...]) -> tuple[Column, ...]:
    return tuple(sorted(columns, key=lambda c: c.name if isinstance(c, DenseColumn) else ""))


def _declared(model: Model, text: Callable[[str], str]) -> list[list[str]]:
    def names(component: Component) -> Iterator[str]:
        yield from (column.name for column in component.columns())
        yield from (name for risk in component.risks() for name in (risk.name, *risk.reads))
        yield from (*component.reads(), *component.tables(), *component.causes())
        yield from component.outputs()

    return [sorted(map(text, names(each))) for each in _in_standard_order(model.components)]

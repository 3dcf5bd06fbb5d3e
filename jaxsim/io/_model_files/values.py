"""Entries of a model file, read as the types that their parameters expect."""

from __future__ import annotations

import datetime
import inspect
from collections.abc import Callable
from dataclasses import replace
from types import NoneType
from typing import Any

from jaxsim.core import (
    Component,
    Duration,
    InputError,
    Probability,
    Rate,
    Uncertain,
    days,
    months,
    weeks,
    years,
)
from jaxsim.core._base.calendar import calendar_date
from jaxsim.core._base.errors import did_you_mean
from jaxsim.core._files.file_table import FileTable
from jaxsim.core._files.tables import is_table_file
from jaxsim.core._files.text import shown
from jaxsim.io._files import yaml_words
from jaxsim.io._files.arguments import bind, blamed_in, near_miss, restated
from jaxsim.io._files.bad_cells import in_its_file
from jaxsim.io._files.inputs import Inputs
from jaxsim.io._files.yaml import Entry
from jaxsim.io._model_files.catalogue import Catalogue
from jaxsim.io._model_files.type_hints import COLUMN_TYPES, Expected, expected, hint_of

_UNITS = {"days": days, "weeks": weeks, "months": months, "years": years}


class Reader:
    """Turns entries into numbers, text, tables and objects, guided only by type hints."""

    def __init__(self, inputs: Inputs, *further: type) -> None:
        self._inputs, self._catalogue = inputs, Catalogue(*further)
        self._tables: dict[str, FileTable] = {}  # by the field that named each
        self._named: dict[str, Uncertain] = {}

    def in_a_table(self, error: InputError, entry: Entry) -> InputError | None:
        """An error at its line in a table's file that is named under this entry, if it has one."""
        top = blamed_in(error, entry).field
        under = (f"{top}.", f"{top}[") if top else ""
        named = {f: table for f, table in self._tables.items() if f"{f}.".startswith(under)}
        return in_its_file(error, named)

    def read(self, entry: Entry, hint: object) -> Any:
        """The value of an entry."""
        return self._read(entry, expected(hint))

    def argument(self, entry: Entry, owner: Callable[..., Any], name: str) -> Any:
        """The value of an entry that is given for one of `owner`'s parameters."""
        parameter = inspect.signature(owner).parameters[name]
        forms = expected(hint_of(owner, parameter, entry, self._catalogue))
        if parameter.kind is parameter.VAR_POSITIONAL:
            return tuple(self._read(item, forms) for item in entry.as_list())
        if parameter.kind is parameter.VAR_KEYWORD:
            return {key: self._read(item, forms) for key, item in entry.as_mapping().items()}
        return self._read(entry, forms)

    def _read(self, entry: Entry, forms: Expected) -> Any:
        if isinstance(entry.value, str):
            return self._word(entry, entry.value, forms)
        if isinstance(entry.value, list):
            return self._first_that_fits(entry, forms, self._list, forms.lists)
        if len(entry.value) == 1 and (uncertain := self._uncertain(entry, forms)) is not None:
            return uncertain
        if forms.table and "table" in entry.value:
            return self._table(entry)
        if forms.objects and len(entry.value) == 1:
            [(name, arguments)] = entry.value.items()
            if not forms.mappings or self._names_a_class(name, forms):
                return self._object(name, arguments, forms)
        if forms.objects and not forms.mappings and len(entry.value) > 1:
            cause = f"it has the keys {shown(', '.join(entry.value))} where one name belongs"
            wanted = forms.described(self._catalogue)
            raise entry.error(cause, f"Indent arguments under the name. Give {wanted}")
        return self._first_that_fits(entry, forms, self._mapping, forms.mappings)

    def _table(self, entry: Entry) -> Any:
        table = self._tables[entry.field] = self._inputs.table(entry)
        return table.frame

    def _uncertain(self, entry: Entry, forms: Expected) -> Any:
        """`{Uncertain: ...}`, which may stand for any value, or `{days: {Uncertain: ...}}`."""
        [(key, inner)] = entry.as_mapping().items()
        if key in _UNITS and Duration in forms.words and isinstance(inner.value, dict):
            count = self._uncertain(inner, Expected()) if len(inner.value) == 1 else None
            try:
                return None if count is None else _UNITS[key](count)
            except InputError as error:
                raise restated(error, inner) from None
        if key not in ("Uncertain", "core.Uncertain", "ncd.Uncertain"):
            return None
        if isinstance(inner.value, dict) and list(inner.value) == ["name"]:
            name = inner.value["name"].as_text()
            if name not in self._named:
                remedy = did_you_mean(
                    name, self._named, "Give its distribution where it is first used"
                )
                raise inner.error(f"no Uncertain above is named {shown(name)}", remedy)
            return self._named[name]
        if isinstance(inner.value, dict) and "numbers" not in inner.value:
            # Or `shape` and `mean` would be taken as slips for `shapes` and `name`.
            own = inspect.signature(Uncertain).parameters
            numbers = replace(inner, value={k: v for k, v in inner.value.items() if k not in own})
            named = {k: v for k, v in inner.value.items() if k in own}
            inner = replace(inner, value={"numbers": numbers} | named)
        made = self._object(key, inner, Expected(objects=[Uncertain]))
        if made.name:
            self._named.setdefault(made.name, made)
        return made

    def _first_that_fits(
        self, entry: Entry, forms: Expected, read: Callable[..., Any], kinds: list[Any]
    ) -> Any:
        errors = []
        for kind in kinds:
            try:
                return read(entry, *kind)
            except InputError as error:
                errors.append(error)
        raise errors[0] if errors else entry.unexpected(forms.described(self._catalogue))

    def _list(self, entry: Entry, make: Callable[..., Any], hints: tuple[Any, ...]) -> Any:
        items = entry.as_list()
        if hints[-1] is ...:
            forms = [expected(hints[0])] * len(items)
        elif len(hints) == len(items):
            forms = [expected(hint) for hint in hints]
        else:
            raise entry.error(f"the list has {len(items)} values", f"Give {len(hints)}")
        values = [self._read(item, form) for item, form in zip(items, forms, strict=True)]
        try:
            return make(values)
        except (TypeError, ValueError):
            raise entry.error("its items differ in shape", "Give rows of equal length") from None

    def _mapping(self, entry: Entry, key_hint: Any, value_hint: Any) -> dict[Any, Any]:
        values: dict[Any, Any] = {}
        for member in entry.as_mapping().values():
            assert member.key is not None
            key = self.read(member.key, key_hint)
            if key in values:
                raise member.error(f"the key {key!r} was already given", "Keep one")
            values[key] = self.read(member, value_hint)
        return values

    def _names_a_class(self, name: str, forms: Expected) -> bool:
        """Whether a lone key is meant as a class, where it could also be a mapping's key."""
        if name in self._catalogue:
            return True
        return name[:1].isupper() and bool(near_miss(name, self._catalogue.names(forms.objects)))

    def _word(self, entry: Entry, word: str, forms: Expected) -> Any:
        kinds = forms.words
        if yaml_words.is_null(entry) and (NoneType in kinds or None in forms.choices):
            return None
        if entry.is_empty or yaml_words.is_null(entry):
            cause = "it has no value" if entry.is_empty else "it cannot be null"
            raise entry.error(cause, f"Give {forms.described(self._catalogue)}")
        if forms.path and not (float in kinds and yaml_words.real(entry, word) is not None):
            return self._inputs.folder / word
        if forms.table_name and is_table_file(word):
            return self._table(entry)
        for choice in forms.choices:
            if str(choice) == (word.title() if isinstance(choice, bool) else word):
                return choice
        if str in kinds and (entry.quoted or yaml_words.is_code(word)):
            return word
        value = _typed(entry, word.strip(), kinds)
        if value is not None:
            return value
        if str in kinds:
            return word
        if object in forms.classes and word in COLUMN_TYPES:
            return COLUMN_TYPES[word]
        if forms.classes and object not in forms.classes:
            return self._catalogue.find(entry, word, forms.classes, built=False)
        is_name = word[:1].isalpha() and " " not in word
        if forms.objects and is_name and (word[0].isupper() or not (kinds or forms.choices)):
            return self._object(word, replace(entry, value="", quoted=False), forms)
        raise self._refusal(entry, word, forms)

    def _refusal(self, entry: Entry, word: str, forms: Expected) -> InputError:
        wanted = forms.described(self._catalogue)
        if forms.words & {Rate, Probability} and yaml_words.real(entry, word) is not None:
            cause = f"the bare number {word} could be a rate or a probability, of any period"
            return entry.error(cause, f"Give {wanted}")
        if Duration in forms.words and yaml_words.real(entry, word) is not None:
            return entry.error(f"{word} has no unit", f"Give {wanted}")
        if meant := near_miss(word, map(str, forms.choices)):
            return entry.error(f"it is {shown(word)}", f"If you meant '{meant}', write that")
        return entry.unexpected(wanted)

    def _object(self, name: str, arguments: Entry, forms: Expected) -> Any:
        cls = self._catalogue.find(arguments, name, forms.objects)
        signature = inspect.signature(cls)
        bound = signature.bind_partial()
        for parameter, entry in bind(name, signature, arguments).items():
            bound.arguments[parameter] = self.argument(entry, cls, parameter)
        bound.apply_defaults()
        try:
            built = cls(*bound.args, **bound.kwargs)
            self._inputs.note(built.source_files if isinstance(built, Component) else ())
            return built
        except InputError as error:
            raise self.in_a_table(error, arguments) or restated(error, arguments) from None
        except (TypeError, ValueError, LookupError, AttributeError, ArithmeticError) as error:
            cause = f"{name} cannot use these arguments ({type(error).__name__}: {error})"
            raise arguments.error(cause, "Check them against its documentation") from error


def _typed(entry: Entry, word: str, kinds: set[type]) -> Any:
    """The word as the narrowest of `kinds` other than text, or None."""
    value: Any = None
    if bool in kinds:
        value = yaml_words.truth(word, only_choice=str not in kinds)
    if value is None and int in kinds:
        value = yaml_words.whole(entry, word, only_choice=float not in kinds)
    if value is None and float in kinds:
        value = yaml_words.real(entry, word)
    if value is None and Duration in kinds:
        value = yaml_words.duration(entry, word)
    if value is None and datetime.date in kinds and calendar_date(word) is not None:
        value = word
    if value is None and kinds & {Rate, Probability}:
        value = yaml_words.per_period(entry, word)
        return value if type(value) in kinds else None
    return value

"""A JSON Schema for editors, from the same type hints that guide the reading of a file."""

from __future__ import annotations

import datetime
import inspect
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path
from types import NoneType
from typing import Any

from jaxsim.core import Duration, InputError, Probability, Rate
from jaxsim.core._base.errors import caution
from jaxsim.core._uncertainty.uncertain import Uncertain
from jaxsim.io._files.yaml import Entry
from jaxsim.io._model_files.catalogue import Catalogue
from jaxsim.io._model_files.type_hints import COLUMN_TYPES, Expected, expected, hint_of

Json = dict[str, Any]
_NUMBER = r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?"
_UNIT = "([Dd]ay|[Ww]eek|[Mm]onth|[Yy]ear)"
_FILE = r"\.(csv|tsv|txt|parquet|xls[xmb]?|ods|CSV|TXT|XLSX?)(#.+)?$"
# A word such as 1 or true is text where text is wanted.
TEXT: Json = {"type": ["string", "number", "boolean"]}


def _pattern(pattern: str, example: str) -> Json:
    advice = {"examples": [example], "patternErrorMessage": f"Write it as in '{example}'."}
    return {"type": "string", "pattern": f"^{pattern}$", **advice}


_WORDS: dict[type, Json] = {
    NoneType: {"type": "null"},
    bool: {"enum": [True, False, "yes", "no", "on", "off"]},
    int: {"type": "integer"},
    float: {"type": "number"},
    str: TEXT,
    Duration: _pattern(rf"{_NUMBER}\s*{_UNIT}s?", "5 days"),
    datetime.date: _pattern(r"[0-9]{4}-[0-9]{2}(-[0-9]{2}([T ][0-9:.]+)?)?", "2025-03-01"),
    Rate: _pattern(rf"[Rr]ate\s+{_NUMBER}\s+per\s+{_UNIT}", "rate 0.2 per year"),
    Probability: _pattern(
        rf"[Pp]robability\s+{_NUMBER}\s+per\s+{_UNIT}", "probability 0.1 per year"
    ),
}
_TABLE: Json = {
    "type": "object",
    "properties": {
        "table": {"type": "string", "description": "A CSV file, a workbook or a Parquet file."},
        "sheet": TEXT | {"description": "The workbook's sheet, if several have a table."},
        "columns": {"type": "array", "items": TEXT, "description": "The only columns to keep."},
    },
    "required": ["table"],
    "additionalProperties": False,
}
_ONE_KEY = {"minProperties": 1, "maxProperties": 1}


class FileSchema:
    """A builder of the JSON Schema of a YAML file, from the types that its values are read as.

    An editor uses the schema to complete and check the file.

    Args:
        classes: the classes that the file can name, besides the components.

    >>> from jaxsim.core import Duration
    >>> from jaxsim.io.files import FileSchema
    >>> schema = FileSchema()
    >>> schema.document("a file", {"step": schema.of(Duration)}, ["step"])["required"]
    ['step']
    """

    def __init__(self, *classes: type) -> None:
        self._catalogue = Catalogue(*classes)
        self._definitions: dict[str, Json] = {}
        self._names: dict[object, str] = {}  # of the definitions, by what each describes

    def document(self, title: str, keys: Mapping[str, Json], needed: Collection[str]) -> Json:
        """Assemble the schema of the whole file. Call it after the other methods.

        Args:
            title: the schema's title.
            keys: the schema of each top-level key, from this object's other methods.
            needed: the keys that the file must have.

        Returns:
            A JSON Schema (draft 7), as a dict.
        """
        return {
            "$schema": "http://json-schema.org/draft-07/schema#",
            "title": title,
            **_record(keys, needed),
            "definitions": self._definitions,
        }

    def of(self, hint: object) -> Json:
        """Describe a value of a given type.

        Args:
            hint: a type hint, such as `float | None`.

        Returns:
            The value's schema, as a reference to a definition that `document` includes.
        """
        forms = expected(hint)
        return self._defined(repr(hint), "value", lambda: self._either(forms))

    def argument(self, owner: Callable[..., Any], name: str) -> Json:
        """Describe one argument of a function or class.

        Args:
            owner: the function or class.
            name: the name of the argument.

        Returns:
            The argument's schema, with what the owner's docstring says of it as the description.
        """
        parameter = inspect.signature(owner).parameters[name]
        value = self._item(owner, parameter)
        if parameter.kind is parameter.VAR_POSITIONAL:
            value = {"type": "array", "items": value}
        elif parameter.kind is parameter.VAR_KEYWORD:
            value = {"type": "object", "additionalProperties": value}
        return described(value, _argument_notes(owner).get(name, ""))

    def settings(self, function: Callable[..., Any], but: Collection[str] = ()) -> Json:
        """Describe a mapping, which may be empty, of any of a function's arguments.

        Args:
            function: the function.
            but: arguments to leave out. By default, none.

        Returns:
            The mapping's schema.
        """
        names = [name for name in inspect.signature(function).parameters if name not in but]
        record = _record({name: self.argument(function, name) for name in names}, ())
        return described(record | {"type": ["object", "null"]}, _summary(function))

    def arguments(self, cls: type) -> Json:
        """Describe what follows a class's name in the file: its arguments, by name or by position.

        Args:
            cls: the class.

        Returns:
            Their schema, as a reference to a definition that `document` includes.
        """
        return self._defined(cls, cls.__name__, lambda: self._arguments(cls))

    def kinds_of(self, *bases: type) -> Json:
        """Describe the arguments of every class that the file can name and that has a given base.

        Args:
            bases: one or more base classes.

        Returns:
            The schema of each class's arguments, under each name by which the file can call it.
        """
        return {name: self.arguments(cls) for name, cls in self._catalogue.classes(bases).items()}

    def _defined(self, key: object, stem: str, make: Callable[[], Json]) -> Json:
        """A reference to a shared definition. It is named first, since it may refer to itself."""
        if key not in self._names:
            name = stem if stem not in self._definitions else f"{stem}-{len(self._definitions)}"
            self._names[key], self._definitions[name] = name, {}
            self._definitions[name] = make()
        return {"$ref": f"#/definitions/{self._names[key]}"}

    def _item(self, owner: Callable[..., Any], parameter: inspect.Parameter) -> Json:
        place = Entry(Path(owner.__name__), 0, parameter.name, "")
        try:
            return self.of(hint_of(owner, parameter, place, self._catalogue))
        except InputError as error:
            caution(f"{owner.__name__}({parameter.name}=)", error.cause, error.remedy)
            return {}

    def _either(self, forms: Expected) -> Json:
        kinds = (self._words, self._uncertain, self._lists, self._mappings)
        return _any_of([form for kind in kinds for form in kind(forms)])

    def _uncertain(self, forms: Expected) -> Iterator[Json]:
        """No hint names `Uncertain`, since it can stand for any number or table."""
        if not (forms.table or forms.words & {int, float, Duration, Rate, Probability}):
            return

        def by_any_name() -> Json:
            return _record(self.kinds_of(Uncertain), ()) | _ONE_KEY

        yield (uncertain := self._defined("uncertain", "uncertain", by_any_name))
        if Duration in forms.words:
            units = dict.fromkeys(("days", "weeks", "months", "years"), uncertain)
            yield _record(units, ()) | _ONE_KEY

    def _words(self, forms: Expected) -> Iterator[Json]:
        yield from (schema for kind, schema in _WORDS.items() if kind in forms.words)
        names = list(forms.choices)
        if object in forms.classes:
            names += COLUMN_TYPES
        elif forms.classes:
            names += self._catalogue.classes(forms.classes, built=False)
        objects = self._catalogue.classes(forms.objects) if forms.objects else {}
        names += [name for name, cls in objects.items() if not _required(cls)]
        if names:
            yield {"enum": list({repr(name): name for name in names}.values())}
        if forms.path:
            yield {"type": "string"}
        elif forms.table_name:
            yield {"type": "string", "pattern": _FILE}

    def _lists(self, forms: Expected) -> Iterator[Json]:
        for _, hints in forms.lists:
            if hints[-1] is ...:
                yield {"type": "array", "items": self.of(hints[0])}
            else:
                size = {"minItems": len(hints), "maxItems": len(hints)}
                yield {"type": "array", "items": [self.of(hint) for hint in hints], **size}

    def _mappings(self, forms: Expected) -> Iterator[Json]:
        claimed: list[Json] = []  # those that are read as something else, even if they do not fit
        if forms.table:
            yield self._defined("table", "table", lambda: _TABLE)
            claimed.append({"required": ["table"]})
        if forms.objects:
            key = frozenset(forms.objects)
            yield self._defined(
                key, "object", lambda: _record(self.kinds_of(*forms.objects), ()) | _ONE_KEY
            )
            if forms.mappings and (classes := self._catalogue.classes(forms.objects)):
                named = {"propertyNames": {"enum": list(classes)}, **_ONE_KEY}
                claimed.append(self._defined((key, "names"), "names", lambda: named))
        for key_hint, value_hint in forms.mappings:
            mapping: Json = {"type": "object", "additionalProperties": self.of(value_hint)}
            keys = expected(key_hint)
            if keys.choices and not keys.words:
                mapping["propertyNames"] = {"enum": list(map(str, keys.choices))}
            yield mapping | ({"not": {"anyOf": claimed}} if claimed else {})

    def _arguments(self, cls: type) -> Json:
        parameters = list(inspect.signature(cls).parameters.values())
        required = _required(cls)
        by_name = _record({p.name: self.argument(cls, p.name) for p in parameters}, required)
        places = [p for p in parameters if p.kind < p.VAR_POSITIONAL]
        items = [self._item(cls, p) for p in places]
        rest: Json | bool = False  # what may follow those
        for parameter in parameters:
            if parameter.kind is parameter.VAR_KEYWORD:
                by_name["additionalProperties"] = self._item(cls, parameter)
            elif parameter.kind is parameter.VAR_POSITIONAL:
                rest = self._item(cls, parameter)
        forms = [by_name] if required else [by_name, {"type": "null"}]
        if (items or rest) and set(required) <= {p.name for p in places}:
            listed = {"items": items, "additionalItems": rest} if items else {"items": rest}
            forms.append({"type": "array", "minItems": len(required), **listed})
            if len(required) <= 1:
                forms.append({"allOf": [TEXT, items[0] if items else rest]})
        return described(_any_of(forms), _summary(cls))


def described(schema: Json, text: str) -> Json:
    """A schema with the text that an editor shows for it."""
    if not text:
        return schema
    # In this draft, nothing beside a reference counts.
    return {"description": text, **({"allOf": [schema]} if "$ref" in schema else schema)}


def _any_of(forms: Sequence[Json]) -> Json:
    if not forms:
        return {"not": {}, "errorMessage": "This can be given only from Python."}
    return forms[0] if len(forms) == 1 else {"anyOf": list(forms)}


def _record(properties: Mapping[str, Json], required: Collection[str]) -> Json:
    record = {"type": "object", "properties": dict(properties), "additionalProperties": False}
    return record | ({"required": list(required)} if required else {})


def _required(cls: type) -> list[str]:
    parameters = inspect.signature(cls).parameters.values()
    single = (p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD))
    return [p.name for p in single if p.default is p.empty]


def _summary(owner: Callable[..., Any]) -> str:
    return " ".join((inspect.getdoc(owner) or "").partition("\n\n")[0].split())


def _argument_notes(owner: Callable[..., Any]) -> dict[str, str]:
    """What is said of each argument under `Args:`, in a docstring or else in a base's."""
    notes: dict[str, str] = {}
    for source in reversed(getattr(owner, "__mro__", [owner])):
        text = inspect.cleandoc(source.__doc__ or "")
        for section in re.findall(r"(?m)^Args:\n((?: +.*\n?)+)", text):
            for names, note in re.findall(r"(?m)^ {4}([\w*, ]+):(.*(?:\n {5,}.*)*)", section):
                notes |= {name.strip(" *"): " ".join(note.split()) for name in names.split(",")}
    return notes

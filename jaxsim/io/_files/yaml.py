"""YAML as a tree of text that knows its lines. What a word means is for its reader to say."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml

from jaxsim.core import InputError
from jaxsim.core._files.text import at_line, shown

MAX_BYTES = 2**20
MAX_DEPTH = 32
MAX_VALUES = 100_000
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
# YAML counts U+0085, U+2028 and U+2029 as line ends, and editors do not.
_CONTROL = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")
_DIGITS_AT_A_COMMA = re.compile(r"(?<![\w.])[\d.]{1,40},\d[\d.]{0,40}")


@dataclass(frozen=True)
class Entry:
    """A value in a YAML file, with the place that it came from. It is returned by `read_yaml`.

    Attributes:
        path: the file.
        line: the line, counted from 1.
        field: the way to it from the top of the file, such as `components[0].Mortality.rates`.
        value: text, a list of entries, or a dict of entries. Numbers are still text.
        quoted: whether the text was in quotes.
        key: the entry of the key that it stands under, if it is in a mapping.
        where: its file, line and field, for a message.
        is_empty: whether it was left without a value.
    """

    path: Path
    line: int
    field: str
    value: str | list[Entry] | dict[str, Entry]
    quoted: bool = False
    key: Entry | None = None

    @property
    def where(self) -> str:
        return at_line(self.path, self.line) + (f", {self.field}" if self.field else "")

    @property
    def is_empty(self) -> bool:
        return self.value == "" and not self.quoted

    def error(self, cause: str, remedy: str) -> InputError:
        """Make an error that names this entry's file, line and field.

        Args:
            cause: what is wrong.
            remedy: what the user should do.

        Returns:
            The error, for the caller to raise.
        """
        return InputError(self.where, cause, remedy)

    def unexpected(self, wanted: str) -> InputError:
        """Make the error for a value that is not of the kind wanted.

        Args:
            wanted: words to follow "Give", such as "a number".

        Returns:
            The error, for the caller to raise.
        """
        if isinstance(self.value, str):
            cause = "it has no value" if self.is_empty else f"it is {shown(self.value)}"
        else:
            cause = f"it is a {'list' if isinstance(self.value, list) else 'mapping'}"
        return self.error(cause, f"Give {wanted}")

    def as_list(self, wanted: str = "a list") -> list[Entry]:
        """Read the entry as a list, and raise `InputError` if it is not one.

        Args:
            wanted: what the error asks for. The default is "a list".

        Returns:
            The entries of its items.
        """
        if not isinstance(self.value, list):
            raise self.unexpected(wanted)
        return self.value

    def as_mapping(self, wanted: str = "a mapping") -> dict[str, Entry]:
        """Read the entry as a mapping, and raise `InputError` if it is not one.

        Args:
            wanted: what the error asks for. The default is "a mapping".

        Returns:
            The entries of its values, by key.
        """
        if not isinstance(self.value, dict):
            raise self.unexpected(wanted)
        return self.value

    def as_text(self, wanted: str = "text") -> str:
        """Read the entry as text, and raise `InputError` if it is a list, a mapping or empty.

        Args:
            wanted: what the error asks for. The default is "text".

        Returns:
            The text.
        """
        if not isinstance(self.value, str) or self.is_empty:
            raise self.unexpected(wanted)
        return self.value


def parse_yaml(text: str, path: Path) -> Entry:
    """The one document in a file's text."""
    if control := _CONTROL.search(text):
        where = at_line(path, text.count("\n", 0, control.start()) + 1)
        raise InputError(where, f"it holds the control character {control[0]!r}", "Delete it")
    try:
        return _Composer(yaml.parse(text, _LOADER), path).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        opened = error.context_mark.line if error.context_mark else line
        cause = f"it is not valid YAML ({error.problem}"
        cause += f", {error.context} from line {opened + 1})" if opened != line else ")"
        remedy = "Indent with blanks, not tabs; close brackets; quote text that holds ': '"
        raise InputError(at_line(path, line + 1), cause, remedy) from None


class _Composer:
    """Builds from events, since PyYAML's own composer recurses and shares aliases unchecked."""

    def __init__(self, events: Iterator[Any], path: Path) -> None:
        self._events, self._path = events, path
        self._anchors: dict[str, Entry] = {}
        self._last: Any = None
        self._values = self._characters = 0

    def document(self) -> Entry:
        next(self._events)
        if isinstance(next(self._events), yaml.StreamEndEvent):
            raise InputError(self._path, "the file is empty", "Start it with `format: 1`")
        top = self._entry(next(self._events), "", 0)
        next(self._events)
        if not isinstance(following := next(self._events), yaml.StreamEndEvent):
            where = at_line(self._path, following.start_mark.line + 1)
            raise InputError(where, "a second document starts here", "Keep one in a file")
        return top

    def _entry(self, event: Any, field: str, depth: int) -> Entry:
        here = Entry(self._path, event.start_mark.line + 1, field, "")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                cause = f"no complete value above has the anchor {shown(str(event.anchor))}"
                raise here.error(cause, "Mark one with &name, or quote text that starts with *")
            return replace(self._copy(self._anchors[event.anchor], field, depth), line=here.line)
        if event.tag is not None:
            raise here.error(f"it has the tag {shown(event.tag)}", "Remove it; tags are not read")
        if isinstance(event, yaml.ScalarEvent):
            entry = replace(here, value=event.value, quoted=bool(event.style))
            self._count(entry, depth)
            self._check_word(entry, event)
        else:
            self._count(here, depth)
            members = self._list if isinstance(event, yaml.SequenceStartEvent) else self._mapping
            entry = replace(here, value=members(field, depth + 1))
        if event.anchor in self._anchors:
            raise here.error(f"the anchor {shown(event.anchor)} is used twice", "Rename one")
        if event.anchor:
            self._anchors[event.anchor] = entry
        return entry

    def _list(self, field: str, depth: int) -> list[Entry]:
        items: list[Entry] = []
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            items.append(self._entry(event, f"{field}[{len(items)}]", depth))
        return items

    def _mapping(self, field: str, depth: int) -> dict[str, Entry]:
        members: dict[str, Entry] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            key = self._entry(event, field, depth)
            name = key.as_text("a word as the key")
            key = replace(key, field=_under(field, name))
            if name in members:
                cause = f"the key was already given on line {members[name].line}"
                raise key.error(cause, "Keep one")
            if name == "<<" and not key.quoted:
                raise key.error("merge keys are not read", "Write the keys out")
            member = self._entry(next(self._events), key.field, depth)
            members[name] = replace(member, line=key.line, key=key)
        return members

    def _copy(self, entry: Entry, field: str, depth: int) -> Entry:
        entry = replace(entry, field=field)
        self._count(entry, depth)
        value = entry.value
        if isinstance(value, list):
            value = [self._copy(item, f"{field}[{i}]", depth + 1) for i, item in enumerate(value)]
        elif isinstance(value, dict):
            value = {k: self._copy(v, _under(field, k), depth + 1) for k, v in value.items()}
        return replace(entry, value=value)

    def _count(self, entry: Entry, depth: int) -> None:
        self._values += 1
        self._characters += len(entry.value) if isinstance(entry.value, str) else 0
        where = at_line(self._path, entry.line)
        if depth > MAX_DEPTH:
            raise InputError(where, f"it nests deeper than {MAX_DEPTH} levels", "Flatten it")
        if self._values > MAX_VALUES or self._characters > MAX_BYTES:
            limit = f"{MAX_VALUES:,} values or {MAX_BYTES // 2**20} MiB of text"
            cause = f"with its aliases written out, the file has more than {limit}"
            raise InputError(where, cause, "Move large tables to CSV files")

    def _check_word(self, entry: Entry, event: Any) -> None:
        if control := _CONTROL.search(event.value):
            raise entry.error(f"it holds the control character {control[0]!r}", "Delete it")
        # In brackets, YAML would take 0,5 for the two values 0 and 5.
        last, self._last = self._last, None if entry.quoted else event
        if last is None or entry.quoted or not last.value[-1:].isdigit():
            return
        end, start = last.end_mark, event.start_mark
        if (end.line, end.column + 1) == (start.line, start.column):
            joined = _DIGITS_AT_A_COMMA.search(f"{last.value[-40:]},{event.value[:40]}")
            if joined and joined[0].count(".") < 2:
                raise ambiguous_comma(entry, joined[0])


def ambiguous_comma(entry: Entry, word: str) -> InputError:
    """The error for a comma between digits."""
    cause = f"the comma in {shown(word)} could be a decimal comma, a thousands mark or a separator"
    return entry.error(cause, "Write numbers as 0.5 or 1000, and lists as [0, 5] with a blank")


def _under(field: str, key: str) -> str:
    key = key if len(key) <= 40 and key.isprintable() else shown(key)
    return f"{field}.{key}" if field else key

"""The keys of a model file that make it a batch."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from jaxsim.core import Component, Duration
from jaxsim.io._hints import UNANNOTATED
from jaxsim.io._inputs import Inputs
from jaxsim.io._values import Reader
from jaxsim.io._yaml import Entry

_HINTS = {"run_in": Duration, "chunks": int, "keep": str | Sequence[str]}
OF_BATCH = ("scenarios", "draws", *_HINTS)


def read_batch(keys: Mapping[str, Entry], reader: Reader, inputs: Inputs) -> dict[str, Any]:
    """Arguments for `batch.run`, which checks them against the model."""
    found = {key: reader.read(keys[key], hint) for key, hint in _HINTS.items() if key in keys}
    if isinstance(found.get("keep"), str):
        found["keep"] = [found["keep"]]
    if "scenarios" in keys:
        named = keys["scenarios"].as_mapping("a mapping from each scenario's name to its changes")
        found["scenarios"] = {name: _changes(entry, reader) for name, entry in named.items()}
    if "draws" in keys:
        found["draws"] = _draws(keys["draws"], reader, inputs)
    return found


def _changes(entry: Entry, reader: Reader) -> list[Any]:
    """Components to add, and mappings from paths to values."""
    found: list[Any] = []
    for item in entry.value if isinstance(entry.value, list) else [entry]:
        if isinstance(item.value, str):
            found.append(reader.read(item, Component))
            continue
        for key, member in item.as_mapping("a component, or `PATH: VALUE`").items():
            if key in reader._catalogue or (
                key.isidentifier() and key[0].isupper() and key[1:2].islower()
            ):
                found.append(reader.read(replace(item, value={key: member}), Component))
            else:
                found.append({key: reader.read(member, UNANNOTATED)})
    return found


def _draws(entry: Entry, reader: Reader, inputs: Inputs) -> dict[str, list[Any]]:
    if isinstance(entry.value, str) or "table" in entry.as_mapping("a CSV file, or columns"):
        table = inputs.table(entry)

        def value(row: int, cell: Any) -> Any:
            if not isinstance(cell, str):
                return cell
            word = Entry(entry.path, entry.line, f"draws ({table.place_of(row)})", cell)
            return reader.read(word, UNANNOTATED)

        columns = table.frame.items()
        return {
            str(name): [value(*each) for each in enumerate(own.tolist())] for name, own in columns
        }
    lists = {name: column.as_list() for name, column in entry.as_mapping().items()}
    return {name: [reader.read(item, UNANNOTATED) for item in own] for name, own in lists.items()}

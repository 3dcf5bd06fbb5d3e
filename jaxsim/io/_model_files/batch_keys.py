"""The keys of a model file that make it a batch."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxsim.core import Component, InputError
from jaxsim.core._builtin.moments import When
from jaxsim.core._files.tables import FileTable, is_table_file
from jaxsim.core._files.text import shown
from jaxsim.io._files import yaml_words
from jaxsim.io._files.inputs import Inputs, names_a_table
from jaxsim.io._files.yaml import Entry
from jaxsim.io._model_files.type_hints import UNANNOTATED
from jaxsim.io._model_files.values import Reader

HINTS = {"run_in": When, "chunks": int, "seed_per_draw": bool, "keep": str | Sequence[str]}
OF_BATCH = ("scenarios", "draws", *HINTS)


def read_batch(keys: Mapping[str, Entry], reader: Reader, inputs: Inputs) -> dict[str, Any]:
    """Arguments for `batch.run`, which checks them against the model."""
    found = {key: reader.read(keys[key], hint) for key, hint in HINTS.items() if key in keys}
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
            looks_like_a_class = key.isidentifier() and key[0].isupper() and key[1:2].islower()
            if key in reader._catalogue or looks_like_a_class:
                found.append(reader.read(replace(item, value={key: member}), Component))
            elif is_table_file(member.value):
                found.append({key: reader.read(member, np.ndarray)})
            else:
                found.append({key: reader.read(member, UNANNOTATED)})
    return found


def _draws(entry: Entry, reader: Reader, inputs: Inputs) -> int | dict[str, list[Any]]:
    if isinstance(entry.value, str) and yaml_words.real(entry, entry.value) is not None:
        return reader.read(entry, int)
    if names_a_table(entry):
        table = inputs.table(entry)
        return {name: _drawn(entry, table, name, reader) for name in table.frame.columns}
    lists = {name: column.as_list() for name, column in entry.as_mapping().items()}
    return {name: [reader.read(item, UNANNOTATED) for item in own] for name, own in lists.items()}


def _drawn(entry: Entry, table: FileTable, name: str, reader: Reader) -> list[Any]:
    """A column of a file of draws. A cell without a value is refused at its own line."""
    values = []
    for row, cell in enumerate(table.frame[name].tolist()):
        value = cell
        if isinstance(cell, str) and cell:
            word = Entry(entry.path, entry.line, f"draws ({table.place_of(row)})", cell)
            value = reader.read(word, UNANNOTATED)
        if isinstance(value, str) or (isinstance(value, float) and math.isnan(value)):
            cause = f"{name} is {shown(cell) if isinstance(cell, str) and cell else 'missing'}"
            remedy = "Give a number, a duration such as `5 days`, or `rate 0.2 per year`"
            raise InputError(table.place_of(row), cause, remedy)
        values.append(value)
    return values

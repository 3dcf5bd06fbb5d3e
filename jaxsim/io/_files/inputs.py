"""The files that a model is read from, and their digests."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from jaxsim.core._base.errors import did_you_mean
from jaxsim.core._files.csv import MAX_BYTES, FileTable, parse_csv
from jaxsim.core._files.text import decoded, read_bytes, shown
from jaxsim.io._files.arguments import check_keys
from jaxsim.io._files.yaml import Entry


def names_a_table(entry: Entry) -> bool:
    """Whether an entry names a CSV file, as against giving the columns itself."""
    return isinstance(entry.value, str) or "table" in entry.as_mapping("a CSV file, or columns")


class Inputs:
    """Reads files named relative to one folder.

    Attributes:
        digests: the SHA-256 of the very bytes that were read, by each file's name as written.
        spellings: column names whose letter case a table's header is to take.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.digests: dict[str, str] = {}
        self.spellings: list[str] = []

    def text(self, name: str, max_bytes: int, where: object = None) -> str:
        path = self.folder / name
        data = read_bytes(path, max_bytes, where)
        self.digests[name] = hashlib.sha256(data).hexdigest()
        return decoded(data, path)

    def checksums(self) -> str:
        """The digests, as `sha256sum -c` reads them."""
        return "".join(f"{digest}  {name}\n" for name, digest in self.digests.items())

    def note(self, paths: Iterable[Path]) -> None:
        """Record files that a component has read for itself."""
        for path in paths:
            name = path.relative_to(self.folder) if path.is_relative_to(self.folder) else path
            self.digests[str(name)] = hashlib.sha256(read_bytes(path, MAX_BYTES)).hexdigest()

    def table(self, entry: Entry, types: Mapping[str, type] | None = None) -> FileTable:
        """The table of `FILE.csv` or `{table: FILE.csv, columns: [...]}`."""
        members = entry.value if isinstance(entry.value, dict) else {"table": entry}
        check_keys(members, ("table", "columns"), "a table")
        name = members["table"].as_text("the path of a CSV file")
        listed = members["columns"].as_list() if "columns" in members else []
        chosen = [item.as_text("a column's name") for item in listed]
        text = self.text(name, MAX_BYTES, members["table"].where)
        spellings = [*self.spellings, *(types or ()), *chosen]
        table = parse_csv(text, self.folder / name, spellings, types)
        for place, (item, column) in enumerate(zip(listed, chosen, strict=True)):
            if column in chosen[:place]:
                raise item.error(f"{shown(column)} is listed twice", "Keep one")
            if column not in table.frame:
                header = list(table.frame.columns)
                remedy = did_you_mean(column, header, f"Use {', '.join(header)}")
                raise item.error(f"{name} has no column {shown(column)}", remedy)
        return replace(table, frame=table.frame[chosen]) if chosen else table

"""The files that a model is read from, and their digests."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from jaxsim.core._base.errors import did_you_mean
from jaxsim.core._files.file_table import FileTable, table_of
from jaxsim.core._files.tables import MAX_BYTES, cells_in, split_sheet
from jaxsim.core._files.text import decoded, read_bytes, shown
from jaxsim.io._files.arguments import check_keys
from jaxsim.io._files.yaml import Entry


def names_a_table(entry: Entry) -> bool:
    """Whether an entry names a file, as against giving the columns itself."""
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
        return decoded(self._bytes(name, max_bytes, where), self.folder / name)

    def _bytes(self, name: str, max_bytes: int, where: object) -> bytes:
        data = read_bytes(self.folder / name, max_bytes, where)
        self.digests[name] = hashlib.sha256(data).hexdigest()
        return data

    def checksums(self) -> str:
        """The digests, as `sha256sum -c` reads them."""
        return "".join(f"{digest}  {name}\n" for name, digest in self.digests.items())

    def note(self, paths: Iterable[Path]) -> None:
        """Record files that a component has read for itself."""
        for path in paths:
            name = path.relative_to(self.folder) if path.is_relative_to(self.folder) else path
            self.digests[str(name)] = hashlib.sha256(read_bytes(path, MAX_BYTES)).hexdigest()

    def table(self, entry: Entry, types: Mapping[str, type] | None = None) -> FileTable:
        """The table of `FILE` or `{table: FILE, sheet: NAME, columns: [...]}`."""
        members = entry.value if isinstance(entry.value, dict) else {"table": entry}
        check_keys(members, ("table", "sheet", "columns"), "a table")
        name = members["table"].as_text("the path of a CSV file, a workbook or a Parquet file")
        sheet = members["sheet"].as_text("a sheet's name") if "sheet" in members else None
        listed = members["columns"].as_list() if "columns" in members else []
        chosen = [item.as_text("a column's name") for item in listed]
        path, sheet = split_sheet(self.folder / name, sheet)
        file = name if path == self.folder / name else name[: -len(f"#{sheet}")]
        cells = cells_in(self._bytes(file, MAX_BYTES, members["table"].where), path, sheet)
        table = table_of(cells, [*self.spellings, *(types or ())], types, chosen or None)
        for place, (item, column) in enumerate(zip(listed, chosen, strict=True)):
            if column in chosen[:place]:
                raise item.error(f"{shown(column)} is listed twice", "Keep one")
            if column not in table.frame:
                remedy = did_you_mean(column, table.names, f"Use {', '.join(table.names)}")
                raise item.error(f"{name} has no column {shown(column)}", remedy)
        return replace(table, frame=table.frame[chosen]) if chosen else table

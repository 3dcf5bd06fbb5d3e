"""The table in a text that is already at hand."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path

from jaxsim.core._files.csv_layout import split_cells
from jaxsim.core._files.file_table import FileTable, table_of


def parse_csv(
    text: str, path: Path, spellings: Iterable[str] = (), types: Mapping[str, type] | None = None
) -> FileTable:
    """The table in a file's text. `read_table` describes the arguments."""
    return table_of(split_cells(text, path), spellings, types)

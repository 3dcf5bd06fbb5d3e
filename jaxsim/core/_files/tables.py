"""The one way in for every table that comes as a file."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from jaxsim.core._files.csv import MAX_BYTES, FileTable, parse_csv
from jaxsim.core._files.text import decoded, read_bytes

__all__ = ["FileTable", "is_table_file", "read_table"]

_NAME = re.compile(r"(?is).+\.(?:csv|tsv|txt|parquet|(?:xls[xmb]?|ods)(?:#.+)?)")


def is_table_file(value: object) -> bool:
    """Whether a value names a file: a path, or text such as "a.csv" or "rates.xlsx#Deaths"."""
    if isinstance(value, str):
        return _NAME.fullmatch(value) is not None
    return isinstance(value, os.PathLike)


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    spellings: Iterable[str] = (),
    types: Mapping[str, type] | None = None,
) -> FileTable:
    """The table in a file."""
    path = Path(path)
    return parse_csv(decoded(read_bytes(path, MAX_BYTES), path), path, spellings, types)

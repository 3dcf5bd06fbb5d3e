"""The one way in for every table that comes as a file: CSV, a workbook or Parquet."""

from __future__ import annotations

import io
import os
import re
import zipfile
import zlib
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from jaxsim.core._base.errors import InputError
from jaxsim.core._files.cells import FileCells
from jaxsim.core._files.csv_layout import split_cells
from jaxsim.core._files.file_table import FileTable, table_of
from jaxsim.core._files.parquet import is_parquet, parquet_cells
from jaxsim.core._files.text import as_text, decoded, read_bytes, shown
from jaxsim.core._files.workbook import Workbook, is_workbook
from jaxsim.core._files.workbook_layout import find_cells

__all__ = ["FileTable", "is_table_file", "read_table"]

MAX_BYTES = 512 * 2**20
_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_SUFFIXES = (".csv", ".tsv", ".txt", ".parquet", *_WORKBOOKS)
_WITH_SHEET = re.compile(rf"(.+\.(?:{'|'.join(s[1:] for s in _WORKBOOKS)}))#(.+)", re.IGNORECASE)


def is_table_file(value: object) -> bool:
    """Whether a value names a file: a path, or text such as "a.csv" or "rates.xlsx#Deaths"."""
    if isinstance(value, str):
        return value.lower().endswith(_SUFFIXES) or _WITH_SHEET.fullmatch(value) is not None
    return isinstance(value, os.PathLike)


def split_sheet(path: str | os.PathLike[str], sheet: str | None = None) -> tuple[Path, str | None]:
    """Separate the file from the sheet in a path such as "rates.xlsx#Deaths".

    Args:
        path: the path. If a file has that very name, it is not split.
        sheet: an optional sheet that was named separately. It must agree with any in the path.

    Returns:
        The file, and the name of the sheet or None.
    """
    path = Path(path)
    named = _WITH_SHEET.fullmatch(path.name)
    if named is None or os.path.exists(path):  # noqa: PTH110, as Path.exists can raise
        return path, sheet
    if sheet is not None and sheet.casefold() != named[2].casefold():
        raise InputError(path, f"the sheet {shown(sheet)} is named too", "Name one sheet")
    return path.with_name(named[1]), named[2]


def files_named_in(value: object) -> list[Path]:
    """The tables' files that an argument names, itself or anywhere in its lists and mappings."""
    if isinstance(value, Mapping | list | tuple):
        members = value.values() if isinstance(value, Mapping) else value
        return [file for member in members for file in files_named_in(member)]
    if not isinstance(value, str | os.PathLike) or not is_table_file(os.fspath(value)):
        return []
    file = split_sheet(value)[0]
    return [file] if os.path.isfile(file) else []  # noqa: PTH113, as Path.is_file can raise


def in_any_format(path: Path) -> Path:
    """Find a table that is expected as a CSV file, but may have been saved in another format.

    Args:
        path: the path of the CSV file.

    Returns:
        That path if it exists, or else that of a workbook or Parquet file with the same stem. If
        there is none it returns `path`, and if there are several it raises `InputError`.
    """
    others = [path.with_suffix(suffix) for suffix in (".parquet", *_WORKBOOKS)]
    found = [path] if path.exists() else [other for other in others if other.exists()]
    if len(found) > 1:
        raise InputError(found[0], f"{found[1].name} is beside it", "Keep one of them")
    return found[0] if found else path


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    spellings: Iterable[str] = (),
    types: Mapping[str, type] | None = None,
    columns: Collection[str] | None = None,
    below: int = 0,
) -> FileTable:
    """Read the table in a CSV file, a workbook or a Parquet file. The content shows which it is.

    Args:
        path: the file.
        sheet: a workbook's sheet, which can also be named in the path, as in "rates.xlsx#Deaths".
            By default, the only sheet that has a table.
        spellings: names that a header takes if it differs from one only in case, spaces or
            underscores. Any other header is put in lower case. By default, none.
        types: `str` or `float` for the columns known to hold labels or numbers, by name. By
            default, a column's type follows from its cells.
        columns: the only columns to read, if the file has them. They keep the file's order, and
            nothing in the other columns can cause an error. By default, all are read.
        below: the number of lines at the top that are known not to be part of the table. The
            default is 0.

    Returns:
        The table. Its `frame` is a pandas DataFrame.

    >>> import pandas as pd
    >>> from jaxsim.io.files import read_table
    >>> illustrative = pd.DataFrame({"Age": [0, 65], "Rate": [0.002, 0.04]})
    >>> illustrative.to_csv("rates.csv", index=False)
    >>> table = read_table("rates.csv")
    >>> table.frame["rate"].tolist(), table.place_of(1)
    ([0.002, 0.04], 'rates.csv:3')
    """
    file, sheet = split_sheet(path, sheet)
    cells = cells_in(read_bytes(file, MAX_BYTES), file, sheet, below)
    return table_of(cells, spellings, types, columns)


def read_zipped_tables(path: Path) -> list[FileTable]:
    """Read all of the CSV files in a ZIP file.

    Args:
        path: the file.

    Returns:
        A table for each. The list is empty if the file is a workbook, or is not a ZIP file.
    """
    data = read_bytes(path, MAX_BYTES)
    if not data.startswith(b"PK"):
        return []
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [own for own in archive.infolist() if own.filename.lower().endswith(".csv")]
            members = [own for own in members if not own.filename.startswith("__MACOSX/")]
            if sum(own.file_size for own in members) > MAX_BYTES:
                cause = f"it unpacks to over {MAX_BYTES // 2**20} MiB"
                raise InputError(path, cause, "Give a smaller part of it")
            files = {path / own.filename.lstrip("/"): archive.read(own) for own in members}
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, NotImplementedError):
        raise InputError(path, "it is not a whole ZIP file", "Get it again, or unpack it") from None
    return [table_of(cells_in(content, name)) for name, content in files.items()]


def cells_in(data: bytes, path: Path, sheet: str | None = None, below: int = 0) -> FileCells:
    """The table in a file's content, as words."""
    if is_workbook(data):
        return find_cells(Workbook(data, path).grid(sheet), below)
    refuse_a_sheet(path, sheet)
    if is_parquet(data):
        return parquet_cells(data, path)
    return split_cells("\n" * below + decoded(data, path).split("\n", below)[-1], path)


def refuse_a_sheet(path: Path, sheet: str | None) -> None:
    """For a file that has turned out to be no workbook."""
    if sheet is not None:
        cause = f"it is not a workbook, so it has no sheet {shown(sheet)}"
        raise InputError(path, cause, "Leave the sheet out")


def lines_in(path: str | os.PathLike[str], max_bytes: int) -> list[str]:
    """Read a text file, or a sheet of a workbook, as lines of text.

    Args:
        path: the file. It may name a sheet, as in "rates.xlsx#Deaths".
        max_bytes: a larger file than this is refused.

    Returns:
        The lines. For a sheet, each is a row with spaces between its cells.
    """
    file, sheet = split_sheet(path)
    data = read_bytes(file, max_bytes)
    if is_workbook(data):
        return [" ".join(row).strip() for row in Workbook(data, file).grid(sheet).words]
    return as_text(data, file).split("\n")

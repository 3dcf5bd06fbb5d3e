"""The sheets of an Excel or OpenDocument workbook, as grids of words.

Calamine reads the values that were saved. No formula, macro or link is ever followed.
"""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from jaxsim.core._base.errors import InputError, did_you_mean
from jaxsim.core._files.cells import is_number, word_for
from jaxsim.core._files.column_types import UNCALCULATED
from jaxsim.core._files.text import shown

MAX_UNPACKED_BYTES = 2**30
MAX_CELLS = 20_000_000  # from A1 to a sheet's last row and column
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_ROWS_TO_JUDGE = 200
_DECIMAL_COMMA = re.compile(r"[+-]?(?![1-9]\d{0,2},\d{3}$)\d+,\d+([eE][+-]?\d+| ?%)?", re.ASCII)
# A cell's attributes, and the value saved with its formula.
_FORMULA = re.compile(
    rb"<(?:\w+:)?c ([^<>]*)>\s*<(?:\w+:)?f\b(?:[^<>]*/>|[^<]*</[\w:]+>)\s*(?:<(?:\w+:)?v>([^<]*))?"
)
_FAR_CELL = "Delete any stray cell far from the table, or save the table as CSV or Parquet"

Span = tuple[tuple[int, int], tuple[int, int]]  # the first and last (row, column), from 0


@dataclass(frozen=True)
class SheetGrid:
    """One sheet.

    Attributes:
        source: how errors name it.
        words: [rows, columns] each cell from A1, as text.
        merged: the ranges of merged cells, whose first cell holds the value.
    """

    path: Path
    source: str
    words: NDArray[Any]
    merged: list[Span]


def is_workbook(data: bytes) -> bool:
    """Whether a file starts as a workbook does, whatever its name says."""
    return data.startswith((_ZIP, _OLD_EXCEL))


def column_letter(column: int) -> str:
    """A for column 0, and AA for column 26."""
    before, last = divmod(column, 26)
    return (column_letter(before - 1) if before else "") + chr(ord("A") + last)


class Workbook:
    """An open workbook.

    Attributes:
        sheets: the names of the worksheets that are not hidden.
    """

    def __init__(self, data: bytes, path: Path) -> None:
        import python_calamine as calamine

        self._path = path
        with self._refusing_damage():
            self._archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(_ZIP) else None
            parts = self._archive.infolist() if self._archive else []
            if sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES:
                cause = f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES // 2**20:,} MiB"
                raise InputError(path, cause, "Copy the table to a workbook of its own")
            self._book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        listed = self._book.sheets_metadata
        listed = [sheet for sheet in listed if sheet.typ == calamine.SheetTypeEnum.WorkSheet]
        self._all_sheets = [sheet.name for sheet in listed]
        self.sheets = [s.name for s in listed if s.visible == calamine.SheetVisibleEnum.Visible]

    def grid(self, sheet: str | None) -> SheetGrid:
        """The sheet of this name, in any letter case, or else the only one that has a table."""
        if sheet is None:
            return self._only_table()
        for name in self._all_sheets:
            if name.strip().casefold() == sheet.strip().casefold():
                return self._read(name)
        remedy = did_you_mean(sheet, self._all_sheets, f"Use {self._listed()}")
        raise InputError(self._path, f"it has no sheet {shown(sheet)}", remedy)

    def _listed(self) -> str:
        return ", ".join(map(shown, (self.sheets or self._all_sheets)[:30]))

    def _only_table(self) -> SheetGrid:
        filled, tables = [], []
        for name in self.sheets:
            grid = self._read(name)
            if (grid.words != "").any():
                filled.append(grid)
                tables += [grid] * _has_a_table(grid)
            if len(tables) > 1:
                break
        if not filled:
            remedy = "Give a header and a row for each entry"
            raise InputError(self._path, "every visible sheet is empty", remedy)
        first, *others = tables or filled
        if others:
            remedy = (
                f"Name one, as in {self._path.name}{first.source.removeprefix(str(self._path))}"
            )
            raise InputError(self._path, f"it has the sheets {self._listed()}", remedy)
        return first

    def _read(self, name: str) -> SheetGrid:
        import python_calamine as calamine

        source = f"{self._path}#{name}"
        with self._refusing_damage():
            uncalculated = self._uncalculated(name)
            try:
                sheet = self._book.get_sheet_by_name(name, load_merged_cells=True)
                merged = sheet.merged_cell_ranges
            except calamine.MergedCellsNotSupported:  # in an OpenDocument file
                sheet, merged = self._book.get_sheet_by_name(name, load_merged_cells=False), []
            height, width = np.max([sheet.end or (0, 0), *uncalculated], axis=0) + 1
            if height * width > MAX_CELLS:
                where = f"{source}:{column_letter(width - 1)}{height}"
                cause = f"the sheet reaches to here, past the limit of {MAX_CELLS:,} cells"
                raise InputError(where, cause, _FAR_CELL)
            rows = sheet.to_python(False, preserve_errors=True, empty_as_none=True)
        texts = {cell for row in rows for cell in row if isinstance(cell, str)}
        has_commas = any(_DECIMAL_COMMA.fullmatch(text.strip()) for text in texts)
        known = {text: word_for(text) for text in texts}

        def word(cell: object) -> str:
            if isinstance(cell, str):
                return known[cell]
            if isinstance(cell, calamine.CellError):
                return cell.value
            # Beside numbers that are stored as text, true ones take the same decimal mark.
            return word_for(cell).replace(".", ",") if has_commas else word_for(cell)

        words = np.full((height, width), "", object)
        for place, row in enumerate(rows):
            words[place, : len(row)] = [word(cell) for cell in row]
        for cell in uncalculated:
            words[cell] = UNCALCULATED
        return SheetGrid(self._path, source, words, merged)

    def _uncalculated(self, name: str) -> list[tuple[int, int]]:
        """The formulas that a program wrote without working them out. Calamine gives them as
        empty cells, or as the 0 that some writers put in until a spreadsheet opens the file."""
        if self._archive is None or "xl/workbook.xml" not in self._archive.namelist():
            return []
        book = ElementTree.fromstring(self._archive.read("xl/workbook.xml"))
        links = ElementTree.fromstring(self._archive.read("xl/_rels/workbook.xml.rels"))
        sheet = next(s for s in book.iterfind("{*}sheets/*") if s.get("name") == name)
        link = next(value for key, value in sheet.items() if key.endswith("}id"))
        target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
        content = self._archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
        formulas = _FORMULA.findall(content) if re.search(rb"[<:]f[ >]", content) else []
        is_stale = any(s.get("fullCalcOnLoad") in ("1", "true") for s in book.iterfind("{*}calcPr"))
        are_stand_ins = is_stale and all(value in (b"", b"0") for _, value in formulas)
        return [
            _position(attributes)
            for attributes, value in formulas
            if are_stand_ins or not (value or b'"str"' in attributes)
        ]

    @contextmanager
    def _refusing_damage(self) -> Iterator[None]:
        import python_calamine as calamine

        damage = (zipfile.BadZipFile, zlib.error, ElementTree.ParseError, calamine.CalamineError)
        unexpected = (OSError, EOFError, LookupError, RuntimeError, StopIteration, ValueError)
        try:
            yield
        except InputError:
            raise
        except calamine.PasswordError:
            raise InputError(self._path, "it has a password", "Save a copy without one") from None
        except BaseException as error:
            # A panic in Rust has no class that can be imported.
            is_panic = type(error).__name__ == "PanicException"
            if not is_panic and not isinstance(error, damage + unexpected):
                raise
            cause = f"it cannot be read as an Excel workbook ({str(error)[:200]})"
            remedy = "Unpack it if it is a zip archive, or save it again as .xlsx"
            raise InputError(self._path, cause, _FAR_CELL if "limit" in cause else remedy) from None


def _position(attributes: bytes) -> tuple[int, int]:
    """The row and column, from 0, of a cell with an attribute such as r="C7"."""
    found = re.search(rb"""\br=["']([A-Z]{1,3})(\d{1,7})""", attributes)
    if found is None:
        raise ValueError("a formula has no value")
    column = 0
    for letter in found[1]:
        column = 26 * column + letter - ord("A") + 1
    return int(found[2]) - 1, column - 1


def _has_a_table(grid: SheetGrid) -> bool:
    """Whether a sheet is more than a cover or lines of notes."""
    rows = grid.words[(grid.words != "").any(axis=1)][:_ROWS_TO_JUDGE]
    has_columns = ((rows != "").sum(axis=1) > 1).sum() > 1
    return bool(has_columns or any(map(is_number, rows[1:].flat)))

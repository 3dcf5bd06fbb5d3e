"""A table as an agency publishes it: under a long title, and with far more than is wanted.

Text is streamed, packed with gzip or not, since such files run to gigabytes.
"""

from __future__ import annotations

import csv
import gzip
import io
import re
import zlib
from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from jaxsim.core._base.errors import InputError
from jaxsim.core._files.cells import MAX_NOTES, FileCells, count_notes
from jaxsim.core._files.csv_layout import split_cells
from jaxsim.core._files.csv_sheet import BLANKS
from jaxsim.core._files.file_table import FileTable, table_of
from jaxsim.core._files.parquet import is_parquet, parquet_cells
from jaxsim.core._files.tables import MAX_BYTES, refuse_a_sheet, split_sheet
from jaxsim.core._files.text import at_line, check_file, encoding_of, plain, read_bytes, shown
from jaxsim.core._files.workbook import SheetGrid, Workbook, is_workbook
from jaxsim.core._files.workbook_layout import cells_at

MAX_TEXT_BYTES = 16 * 2**30  # also once unpacked
MAX_ROWS = 2_000_000  # that are taken from a text
_LONGEST_LINE = 10_000
_NO_VALUE = re.compile(r"\s*(\.+|\u2026)\s*")


class Download:
    """A reader for a table as an agency publishes it, under a long title and with many unwanted
    rows.

    It finds the table by its header, and then takes some of its rows and columns. It reads a file
    that is already on disk, and fetches nothing.

    Args:
        path: a text file, which may be packed with gzip; a workbook, as in "WPP.xlsx#Estimates"; or
            a Parquet file.
        is_header: a function that is given a row's cells in lower case, and says whether they are
            the header.
        blanks: whether spaces may separate the cells of a text file. The default is False.

    Attributes:
        title: the place and the text of each line above the header.
        names: the header's cells in lower case. It is empty if no line near the top is the header.
        place: the file and line of the header, for messages.

    Take one country's rows from a file of illustrative rates:

    >>> from pathlib import Path
    >>> from jaxsim.io.files import Download
    >>> lines = ["Life tables", "Country,Age,mx", "Peru,0,0.01", "Chile,0,0.02"]
    >>> with Path("life.csv").open("w") as file:
    ...     for line in lines:
    ...         print(line, file=file)
    >>> found = Download(Path("life.csv"), lambda names: "mx" in names)
    >>> found.rows(["age"], ["mx"], containing="Peru").frame["mx"].tolist()
    [0.01]
    """

    def __init__(
        self, path: Path, is_header: Callable[[list[str]], bool], *, blanks: bool = False
    ) -> None:
        self._path, sheet = split_sheet(path)
        self.title: list[tuple[str, str]] = []
        self.names: list[str] = []
        self.place = str(path)
        self._cells: FileCells | None = None  # unless it is text
        if is_workbook(start := _start_of(self._path)):
            book = Workbook(read_bytes(self._path, MAX_BYTES), self._path)
            self._find_in_sheet(book.grid(sheet), is_header)
            return
        refuse_a_sheet(self._path, sheet)
        if not is_parquet(start):
            self._find_in_text(is_header, blanks)
            return
        self._cells = parquet_cells(read_bytes(self._path, MAX_BYTES), self._path)
        if is_header(names := _lowered(self._cells.header)):
            self.names = names

    @staticmethod
    def sheets(path: Path) -> list[str]:
        """List the sheets of a workbook, to choose from.

        Args:
            path: the file.

        Returns:
            The sheets' names. It is empty if the file is not a workbook, or the path names a sheet.
        """
        file, sheet = split_sheet(path)
        if sheet is not None or not is_workbook(_start_of(file)):
            return []
        return Workbook(read_bytes(file, MAX_BYTES), file).sheets

    def rows(
        self, labels: Collection[str], numbers: Collection[str], containing: str | None = None
    ) -> FileTable:
        """Read some of the table's columns. Any that the table lacks are left out.

        Args:
            labels: the columns to read as text, by their names in lower case.
            numbers: the columns to read as numbers. A cell that holds only dots is a missing value.
            containing: keep only the rows in which some whole cell is this text, in any letter
                case. By default, all rows are kept.

        Returns:
            The rows, with the line that each came from.
        """
        cells = self._cells_of_text(containing) if self._cells is None else self._cells
        columns, lines = cells.columns, cells.lines
        if self._cells is not None and containing is not None:
            wanted = containing.casefold()
            alike = [[word for word in set(own) if word.casefold() == wanted] for own in columns]
            kept = np.any([np.isin(*pair) for pair in zip(columns, alike, strict=True)], axis=0)
            columns, lines = [column[kept] for column in columns], lines[kept]
        columns = [
            np.where(np.isin(column, list(filter(_NO_VALUE.fullmatch, set(column)))), "NA", column)
            if name in numbers
            else column
            for name, column in zip(self.names, columns, strict=True)
        ]
        types: dict[str, type] = dict.fromkeys(labels, str) | dict.fromkeys(numbers, float)
        cells = replace(cells, header=self.names, columns=columns, lines=lines)
        return table_of(cells, types=types, columns=types)

    def distinct(self, name: str) -> set[str]:
        """List the different values in a column, from all rows, even those that are damaged.

        Args:
            name: one of the header's `names`.

        Returns:
            The values, as text.
        """
        place = self.names.index(name)
        if self._cells is not None:
            return set(self._cells.columns[place])
        rows = (_split(line, self._separator) for _, line in self._body())
        return {row[place] for row in rows if len(row) > place}

    def _find_in_sheet(self, grid: SheetGrid, is_header: Callable[[list[str]], bool]) -> None:
        rows = np.flatnonzero((grid.words != "").any(axis=1))
        for place, row in enumerate(rows[:MAX_NOTES]):
            words, where = grid.words[row], f"{grid.source}:{row + 1}"
            if is_header(names := _lowered([word for word in words if word])):
                last = rows[place:][-MAX_NOTES - 1 :]
                end = rows.size - count_notes(grid.words[last[1:]].tolist(), last, len(names))
                self._cells = cells_at(grid, grid.words, rows[place:end], np.flatnonzero(words))
                self.names, self.place = names, where
                return
            self.title.append((where, " ".join(words).strip()))

    def _find_in_text(self, is_header: Callable[[list[str]], bool], blanks: bool) -> None:
        with closing(_lines(self._path)) as lines:
            for number, written in islice(lines, MAX_NOTES):
                line, where = plain(written).rstrip("\n"), at_line(self._path, number)
                bare = re.sub(r'"[^"]*"', "", line)
                mark = max(";," if blanks else "\t;,", key=bare.count)
                mark = BLANKS if blanks and mark not in bare else mark
                if is_header(names := _lowered(_split(line, mark))):
                    self.names, self.place = names, where
                    self._header_line, self._separator = number, mark
                    return
                self.title.append((where, line))

    def _body(self) -> Iterator[tuple[int, str]]:
        return islice(_lines(self._path), self._header_line, None)

    def _cells_of_text(self, containing: str | None) -> FileCells:
        kept = self._body()
        if containing is not None:
            wanted = containing.casefold()
            cell = re.compile(rf'(?:^|[,;\t])[\s"]*{re.escape(wanted)}[\s"]*(?:[,;\t]|$)')
            kept = (p for p in kept if wanted in (low := p[1].casefold()) and cell.search(low))
        found = list(islice(kept, MAX_ROWS + 1))
        if len(found) > MAX_ROWS:
            cause = f"over {MAX_ROWS:,} rows hold {shown(containing) if containing else 'data'}"
            raise InputError(self._path, cause, "Choose by a name or code that fewer rows have")
        numbers = np.array([self._header_line, *(number for number, _ in found)])
        mark, body = self._separator, [line.rstrip("\n") for _, line in found]
        if mark == BLANKS:
            mark, body = "\t", ["\t".join(line.split()) for line in body]
        # Plain names, so that this line is taken for the header whatever the file's own are.
        header = mark.join(f"column{place}" for place in range(len(self.names)))
        try:
            cells = split_cells(plain("\n".join([header, *body])), self._path)
        except InputError as error:
            line = error.where.removeprefix(f"{self._path}:")
            where = at_line(self._path, numbers[int(line) - 1]) if line.isdigit() else error.where
            raise InputError(where, error.cause, error.remedy) from None
        columns = cells.columns[-len(self.names) :]  # without the row names that R puts first
        if cells.header_line != 1 or len(columns) != len(self.names):
            raise InputError(self.place, "no rows follow this header", "Download the file again")
        lines = numbers[cells.lines - 1]
        return replace(cells, header_line=self._header_line, columns=columns, lines=lines)


def _lowered(cells: list[str]) -> list[str]:
    return [" ".join(cell.lower().split()) for cell in cells]


def _split(line: str, separator: str) -> list[str]:
    if separator == BLANKS:
        return [word.strip('"') for word in line.split()]
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _start_of(path: Path) -> bytes:
    check_file(path, MAX_TEXT_BYTES)
    with suppress(OSError), path.open("rb") as file:
        return file.read(200)
    return b""  # reading it as text will say what is wrong


def _lines(path: Path) -> Generator[tuple[int, str]]:
    """Each line of a text file with its number, counted from 1."""
    try:
        with path.open("rb") as file:
            packed = file.peek(2).startswith(b"\x1f\x8b")
            data = io.BufferedReader(gzip.GzipFile(fileobj=file)) if packed else file
            head = data.read(2**16)
            data.seek(0)
            # Whole lines only, as half a character would pass for another encoding.
            encoding = encoding_of(head[: head.rfind(b"\n") + 1] or head)
            with io.TextIOWrapper(data, encoding, "replace") as text:
                size = 0
                for number, line in enumerate(iter(lambda: text.readline(_LONGEST_LINE), ""), 1):
                    size += len(line)
                    if len(line) == _LONGEST_LINE or size > MAX_TEXT_BYTES or "\0" in line:
                        cause = "it is not text, or the line or the file is too long"
                        raise InputError(at_line(path, number), cause, "Give it as downloaded")
                    yield number, line
    except (OSError, EOFError, UnicodeError, zlib.error) as error:
        raise InputError(path, f"it cannot be read ({error})", "Download it again") from None

"""Workbooks for tests, written by another library than the one that reads them."""

import csv
import io

import openpyxl


def workbook_bytes(sheets, merged=()):
    """An .xlsx file from each sheet's rows by its name, with ranges to merge such as "A1:C1"."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cells in merged:
            sheet.merge_cells(cells)
    book.save(data := io.BytesIO())
    return data.getvalue()


def rows_of(text):
    """The rows of a CSV text, with numbers as a spreadsheet would hold them."""
    return [list(map(_typed, row)) for row in csv.reader(text.splitlines())]


def _typed(cell):
    try:
        return float(cell)
    except ValueError:
        return cell or None

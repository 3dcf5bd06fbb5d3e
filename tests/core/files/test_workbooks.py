"""Workbooks and Parquet files read as the clean CSV file does."""

import datetime
import io
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxsim import InputError, Rate
from jaxsim.core._files import parquet, workbook
from jaxsim.core._files.file_table import table_of
from jaxsim.core._files.tables import cells_in, is_table_file, read_table
from tests.workbooks import workbook_bytes

HEADER = ["sex", "age", "rate"]
ROWS = [["male", 0, 0.5], ["male", 15, 0.07], ["female", 15, 1.234]]
TABLE = [HEADER, *ROWS]
CLEAN = pd.DataFrame(ROWS, columns=HEADER)
DAY = datetime.date(2027, 5, 9)


def read(data, sheet=None, **options):
    return table_of(cells_in(data, Path("t.xlsx"), sheet), **options).frame


def book(rows, *merged):
    return workbook_bytes({"Deaths": rows}, merged)


def rewritten(data, old, new):
    """A workbook with other XML in its sheet, as another program would write it."""
    source, copy = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO()
    assert old in source.read("xl/worksheets/sheet1.xml")
    with zipfile.ZipFile(copy, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in source.namelist():
            archive.writestr(name, source.read(name).replace(old, new))
    return copy.getvalue()


SAVED = {
    "plain": book(TABLE),
    "title": book([["Deaths"], ["Kenya", None, DAY], [], *TABLE]),
    "merged title": book([["Deaths"], *TABLE], "A1:C1"),
    "preamble": book([["Country:", "Kenya", "KEN"], ["Year:", 2020], [], *TABLE]),
    "margins": book([[], ["Deaths"], [], *([None, None, *row] for row in TABLE)]),
    "gaps": book([part for a, b, c in TABLE for part in ([a, None, b, c], [])]),
    "notes": book([*TABLE, ["Source:", "KNBS", 2020], ["Provisional"], [], ["* Rounded"]]),
    "note after a gap": book([*TABLE, [], ["Rates are provisional"]]),
    "remark beside": book([HEADER, [*ROWS[0], None, "check this"], *ROWS[1:]]),
    "text": book([[f" {cell}\u00a0" for cell in row] for row in TABLE]),
    "text with a comma": book([HEADER, ["male", "0", "0,5"], *ROWS[1:]]),
    "percentages": book(
        [HEADER, ["male", 0, "50%"], ["male", 15, "7 %"], ["female", 15, "123.4%"]]
    ),
    "merged labels": book([HEADER, ROWS[0], [None, 15, 0.07], ROWS[2]], "A2:A3"),
    "two rows of header": book([["Sex", "Deaths"], [None, "Age", "Rate"], *ROWS], "A1:A2", "B1:C1"),
    "numbered rows": book([[None, *HEADER], *([n, *row] for n, row in enumerate(ROWS))]),
    "formula": rewritten(book([HEADER, ["male", 0, "=1/2"], *ROWS[1:]]), b"<v />", b"<v>0.5</v>"),
    "cover sheet": workbook_bytes({"About": [["Deaths"], ["By us"]], "Data": TABLE, "Blank": []}),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_workbook_as_people_save_it(form):
    pd.testing.assert_frame_equal(read(SAVED[form]), CLEAN, check_exact=True)


@pytest.mark.parametrize("corner", ["age", None])
def test_a_wide_sheet_under_a_title(corner):
    table = read(book([["Deaths"], [corner, 2020, 2021], [0, 0.1, 0.2], [1, 0.3, 0.4]]))
    expected = {corner or "row_names": [0, 1], "2020": [0.1, 0.3], "2021": [0.2, 0.4]}
    assert table.to_dict("list") == expected


def test_an_opendocument_sheet():
    def cell(value):
        kind, key = ("string", "string-value") if isinstance(value, str) else ("float", "value")
        return f'<table:table-cell office:value-type="{kind}" office:{key}="{value}"/>'

    rows = "".join(f"<table:table-row>{''.join(map(cell, r))}</table:table-row>" for r in TABLE)
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="A">{rows}</table:table>')
    pd.testing.assert_frame_equal(read(data.getvalue()), CLEAN)


def test_dates_truths_gaps_and_percent_formats():
    made = openpyxl.Workbook()
    for row in (["date", "open", "share"], [DAY, True, 0.05], [DAY, False, "#N/A"]):
        made.active.append(row)
    made.active["C2"].number_format = "0%"
    made.save(data := io.BytesIO())
    expected = {"date": ["2027-05-09"] * 2, "open": [True, False], "share": [0.05, np.nan]}
    np.testing.assert_equal(read(data.getvalue()).to_dict("list"), expected)


@pytest.mark.parametrize("label", ["80+", "New South Wales"])
def test_a_last_label_without_its_value_is_no_note(label):
    assert read(book([["x", "rate"], ["a", 1], ["b", 2], [label]]))["x"].iloc[-1] == label


UNCALCULATED = book([HEADER, ROWS[0], ["male", 15, "=7/100"]])
REFUSED = {
    "#Deaths:C3: rate is '#DIV/0!', a spreadsheet's": book([*TABLE[:2], ["male", 1, "#DIV/0!"]]),
    "#Deaths:C3: rate is a formula whose value was not saved": UNCALCULATED,
    "#Deaths:C3: rate is a formula": rewritten(UNCALCULATED, b"<v />", b"<v>0</v>"),
    "#Deaths:B3: age is '2027-05-09', but a spreadsheet": book([*TABLE[:2], ["male", DAY, 1]]),
    "#Deaths:A2: group is '2027-05-09', but": book([["group", "n"], [DAY, 1], ["15-19", 2]]),
    "#Deaths:B1: a column's name is '2027-05-09'": book([["year", DAY, "80+"], [2020, 1, 2]]),
    "#Deaths:C3: rate is '1,234'": book([*TABLE[:2], ["male", 1, "1,234"]]),
    "#Deaths:B1: column B has no name": book([["sex", None, "rate"], *ROWS]),
    "#Deaths:6: the header is repeated": book([*TABLE, [], *TABLE]),
    "#Deaths:E1: two columns are named 'sex'": book([[*row, None, *row] for row in TABLE]),
    "#Deaths:A1: the table has no header": book([[1, 2], [3, 4]]),
    "sheets 'A', 'B'. Name one, as in t.xlsx#A": workbook_bytes({"A": TABLE, "B": [["n"], [1]]}),
    "every visible sheet is empty": book([]),
    "cannot be read as an Excel workbook": book(TABLE)[:-40],
    "#Deaths:Z999999: .* past the limit": rewritten(UNCALCULATED, b'"C3"', b'"Z999999"'),
    "limit.*stray cell": rewritten(book(TABLE), b'"C4"', b'"XFD1048576"'),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refused(message):
    with pytest.raises(InputError, match=message):
        read(REFUSED[message])


def test_a_column_that_is_not_wanted_causes_no_error():
    data = book([[*HEADER, "ratio", None], *([*row, "#REF!", "x"] for row in ROWS)])
    pd.testing.assert_frame_equal(read(data, columns=HEADER), CLEAN)


def test_what_unpacks_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 2**20)
    data = rewritten(book(TABLE), b"<sheetData>", b"<sheetData>" + b" " * 2**20)
    with pytest.raises(InputError, match="unpacks to more than the limit of 1 MiB"):
        read(data)


def test_a_sheet_is_named_in_the_path_or_beside_it(tmp_path):
    path = tmp_path / "rates.xlsx"
    path.write_bytes(workbook_bytes({"Births": [["n"], [1]], "Deaths #2": [[], *TABLE]}))
    for table in (read_table(f"{path}#deaths #2"), read_table(path, sheet="Deaths #2")):
        assert table.frame.equals(CLEAN) and table.path == path
        assert table.place_of(1, "rate") == f"{path}#Deaths #2:C4"
    with pytest.raises(InputError, match=r"no sheet 'Birth'\. If you meant 'Births'"):
        read_table(f"{path}#Birth")
    with pytest.raises(InputError, match="not a workbook"):
        read(b"a,b\n1,2\n", "Deaths")
    assert is_table_file("a.XLSX#Deaths") and not is_table_file("age#2")


def test_a_rate_from_a_sheet_with_other_columns(tmp_path):
    path = tmp_path / "rates.xlsx"
    path.write_bytes(book([["Rate", "Age", "check"], [0.1, 0, "#REF!"], [0.2, 50, 1]]))
    rate = Rate(path, per="day", columns=["age"], value="rate")
    assert rate.per_day().tolist() == [0.1, 0.2]


WORDS = st.text("xyé ,;\"'<&", max_size=4).map(lambda middle: f"x{middle}x")
NUMBERS = st.floats(-(2**40), 2**40, width=32) | st.just(np.nan)


@settings(max_examples=25, deadline=None)
@given(st.lists(st.tuples(WORDS, st.integers(-(10**14), 10**14), NUMBERS), max_size=4))
def test_round_trip(rows):
    frame = pd.DataFrame([("x", 0, 0.5), *rows], columns=list("abc"))
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    # openpyxl writes 16 digits.
    pd.testing.assert_frame_equal(read(book([list("abc"), *cells])), frame, rtol=1e-15, atol=0)


@settings(max_examples=40, deadline=None)
@given(
    st.lists(
        st.lists(st.sampled_from([None, None, "a", "Note: b", 1, DAY]), max_size=4), max_size=5
    )
)
def test_any_sheet_is_read_or_refused(rows):
    try:
        assert len(read(book(rows))) < len(rows)
    except InputError as error:
        assert error.where.startswith("t.xlsx")


def test_parquet_reads_as_the_clean_file():
    pytest.importorskip("pyarrow")
    typed = CLEAN.astype({"sex": "category", "age": "Int8", "rate": "float32"})
    for frame in (CLEAN, typed, CLEAN.set_index(["sex", "age"]), CLEAN.set_axis([7, 3, 9])):
        pd.testing.assert_frame_equal(read(frame.to_parquet()), CLEAN, check_exact=True)
    wide = pd.DataFrame({"2020": [0.1, np.nan], "2021": pd.to_datetime([DAY, None])})
    expected = {"row_names": [0, 1], "2020": [0.1, np.nan], "2021": ["2027-05-09", ""]}
    np.testing.assert_equal(read(wide.to_parquet()).to_dict("list"), expected)


def test_parquet_that_cannot_be_read(monkeypatch):
    pytest.importorskip("pyarrow")
    data = CLEAN.to_parquet()
    for damaged in (data[:-9], pd.DataFrame({"a": [[1, 2]]}).to_parquet()):
        with pytest.raises(InputError, match="cannot be read as a table"):
            read(damaged)
    monkeypatch.setattr(parquet, "MAX_CELLS", 8)
    with pytest.raises(InputError, match="limit of 8 cells"):
        read(data)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"needs pyarrow.*pip install '\.\[batch\]'"):
        read(data)

import csv
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxsim as js
from jaxsim import InputError
from jaxsim.core._files.csv import parse_csv
from jaxsim.core._files.text import as_text

PATH = Path("t.csv")
CLEAN = "sex,age,rate\nmale,0,0.5\nfemale,15,1.25\n"


def read(text, *more, **types):
    return parse_csv(text, PATH, more, types).frame.to_dict("list")


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace(",", "\t").encode(),
        CLEAN.replace(",", ";").replace(".", ",").encode(),
        CLEAN.replace("\n", ",,\n").encode(),
        b" Sex , AGE,Rate\n\n,,\n male , 0, 0.5\n  \nfemale,15,1.25",
        b"Death rates\n\n" + CLEAN.encode(),
        b"Death rates,,\n" + CLEAN.encode(),
        b"Death rates, 2020\n" + CLEAN.encode(),
        CLEAN.encode() + b"\nSource: ONS, 2020\n",
        CLEAN.encode() + b",,\nRates are per year,,\n* Provisional,,\n",
        b"sex;age;rate\nmale;0;50 %\nfemale;15;125,0 %\n",
        b"sep=;\n" + CLEAN.replace(",", ";").encode(),
        b'"sex","age","rate"\n"male","0","0,5"\n"female","15","1,25"\n',
        b'"","sex","age","rate"\n"1","male",0,0.5\n"2","female",15,1.25\n',
        b'"sex","age","rate"\n"1","male",0,0.5\n"2","female",15,1.25\n',
        b'"sex" "age" "rate"\n"1" "male" 0 0.5\n"2" "female" 15 1.25\n',
        b"  sex     age   rate \n  male      0    0.5 \nfemale     15   1.25\n",
        b",sex,age,rate\n0,male,0,0.5\n1,female,15,1.25\n",
    ],
)
def test_variants_read_as_the_clean_file(data):
    expected = {"sex": ["male", "female"], "age": [0, 15], "rate": [0.5, 1.25]}
    assert read(as_text(data, PATH)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n\n3\n", "t.csv:4: the row has 1 cells and the header has 2"),
        ("age,rate\n0,0,5\n1,0,25\n", "t.csv:2: .*decimal comma"),
        ("age\n30,5\n40,5\n", "t.csv:2: .*decimal comma"),
        ('a,b\n"x,1\ny,2\nz,3\nw,4\n', "t.csv:2: a quote"),
        ("a,b\nx\ny,2\nz,3\nw,4\n", "t.csv:2: the row has 1 cells"),
        ("a,b,A\n1,2,3\n", "t.csv:1: two columns are named 'a'"),
        ("a,b\n1,2\na,b\n3,4\n", "t.csv:3: the header is repeated"),
        ("a,b\n1,2\n2,#DIV/0!\n", "t.csv:3: b is '#DIV/0!', a spreadsheet's error"),
        ("a,,b\n1,2,3\n", "column 2 has no name"),
        ("1,2\n3,4\n", "no header"),
        ('a,b\n1,"x\ny"\n', "t.csv:2: a quote"),
        ('a,b\n1,x"y,z"\n', "t.csv:2: a quote"),
        ("a;b\n1;2\n1;1,234\n", "t.csv:3: b is '1,234', which could have decimals or a thousands"),
        ("a;b\n1;1.234\n", "thousands mark"),
        ("a;b\n0,5;1.234\n", "b is '1.234', but the table has both points and commas"),
        ("a;b\n1;7\n2;1 200,5\n", "t.csv:3: b is '1 200,5', .*thousands mark"),
        ("a,b\n1,1e999\n", "too large"),
        ("a,b\n1,9007199254740993\n", "too large"),
        (" \n,,\n", "empty"),
    ],
)
def test_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_another_number_settles_the_decimal_mark():
    assert read("a;b\n0,5;1,234\n") == {"a": [0.5], "b": [1.234]}


def test_a_semicolon_in_labels_is_not_the_separator():
    assert read("a,b\nx;y,1\nz;w,2\n") == {"a": ["x;y", "z;w"], "b": [1, 2]}


def test_blanks_in_a_lone_column_of_labels_are_not_the_separator():
    assert read("home town\nNew York\nLe Havre\n") == {"home town": ["New York", "Le Havre"]}


def test_labels_stay_text():
    table = read("a,b,c,d\nNA,01,NA,1\nNO,10,NA,2\n", d=str)
    assert table == {"a": ["NA", "NO"], "b": ["01", "10"], "c": ["NA", "NA"], "d": ["1", "2"]}


def test_percentages_are_numbers_only_where_all_have_the_sign_and_are_values():
    assert read("cover,x\n10%,7%\n20%,0\n") == {"cover": ["10%", "20%"], "x": [0.07, 0]}
    with pytest.raises(InputError, match="x is '7%', which is not a number"):
        read("x\n7%\n5\n", x=float)


def test_numbers_may_be_missing_and_truths_are_read():
    table = read("a,b,c,d\nNA,01,NA,TRUE\n2,10,,false\n", b=float, c=float)
    np.testing.assert_equal(
        table, {"a": [np.nan, 2], "b": [1, 10], "c": [np.nan] * 2, "d": [True, False]}
    )


def test_a_word_among_declared_numbers_names_its_line():
    with pytest.raises(InputError, match=r"t\.csv:4: age is '3O', which is not a number"):
        read("age,x\n1,a\n1,b\n3O,c\n", age=float)


def test_headers_take_known_spellings():
    table = read("bmi,Last Birth,R,r\n1,2,3,4\n", "BMI", "last_birth", "R", "r")
    assert table == {"BMI": [1], "last_birth": [2], "R": [3], "r": [4]}


def test_row_labels_are_kept():
    assert read(",1,2\n1,5,6\n2,7,8\n") == {"row_names": [1, 2], "1": [5, 7], "2": [6, 8]}
    assert list(read("by,young,OLD\nYoung,5,6\nOld,7,8\n")) == ["by", "Young", "Old"]
    assert list(read("Contacts\nage,0,5\n0,1,2\n5,3,4\n")) == ["age", "0", "5"]
    assert read(",x\n3,5\n7,6\n") == {"row_names": [3, 7], "x": [5, 6]}


@pytest.mark.parametrize("title", ["", "Deaths\n", "Deaths,,,\n\n", "Deaths, by age\n"])
@pytest.mark.parametrize(
    "header",
    ["age,2020,2021,2022", ",2020,2021,2022", "year,0-4,5-9,80+", "year,0,1,2+", ",<1,1-4,5+"],
)
def test_the_header_of_a_wide_table(title, header):
    first, *others = header.split(",")
    table = read(f"{title}{header}\n0,0.1,0.2,0.3\n1,0.4,0.5,0.6\n")
    columns = [[0, 1], [0.1, 0.4], [0.2, 0.5], [0.3, 0.6]]
    assert table == dict(zip([first or "row_names", *others], columns, strict=True))


def test_a_wide_table_of_one_year():
    assert read("Deaths,\nAge,2020\n0,0.1\n1,0.2\n") == {"age": [0, 1], "2020": [0.1, 0.2]}


def test_a_header_alone_is_an_empty_table():
    assert read("a,b\n") == {"a": [], "b": []}


LABELS = st.text("xyé ,;\t\"'|", max_size=5).map(lambda middle: f"x{middle}x")
ROWS = st.tuples(LABELS, st.integers(-(2**52), 2**52), st.floats(-1e300, 1e300))


@given(st.lists(ROWS, max_size=5), st.sampled_from(",;\t"), st.booleans())
def test_round_trip(rows, separator, decimal_comma):
    rows, file = [*rows, ("x", 0, 0.5)], io.StringIO()
    writer = csv.writer(
        file, delimiter=separator, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC
    )
    writer.writerow("abc")
    writer.writerows((a, b, repr(c).replace(".", ",") if decimal_comma else c) for a, b, c in rows)
    assert read(file.getvalue()) == pd.DataFrame(rows, columns=list("abc")).to_dict("list")


@given(st.binary() | st.text('ab01.e- ,;\t"\n\n#').map(str.encode))
def test_any_bytes_are_read_or_refused(data):
    try:
        table = parse_csv(as_text(data, PATH), PATH)
        assert len(table.frame) == len(table.lines)
    except InputError as error:
        assert error.where.startswith("t.csv")


@pytest.mark.parametrize("title", ["Deaths per 100,000 people, 2024", "Death rates, Peru, 2024"])
def test_a_title_with_as_many_commas_as_the_header(title, tmp_path):
    (file := tmp_path / "d.csv").write_text(f"{title}\nage,Males,Females\n0,0.2,0.1\n5,0.4,0.3\n")
    assert js.Rate(file, per="year").cell_values.tolist() == [0.2, 0.4, 0.1, 0.3]


def test_a_suppressed_cell_of_a_wide_table_is_reported_at_its_line(tmp_path):
    (file := tmp_path / "d.csv").write_text("age,Males,Females\n0,0.2,0.1\n5,..,0.3\n")
    with pytest.raises(js.InputError, match=r"d\.csv:3: males is '\.\.'"):
        js.Rate(file, per="year")

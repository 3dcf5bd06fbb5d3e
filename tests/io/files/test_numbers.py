import codecs
import io

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from jaxsim import InputError
from jaxsim.demography._shared.fixed_width import write_columns
from jaxsim.io._files.numbers import NumberTable

TYPES = {"id": int, "sex": int, "born": int, "died": int, "weight": float}
CLEAN = "1 0 -3 0 1.25\n100000 1 70 90 0.5\n"
EXPECTED = [[1, 100000], [0, 1], [-3, 70], [0, 90], [1.25, 0.5]]
reusing_files = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "table"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return [column.tolist() for column in NumberTable(path, TYPES, optional=1).read().values()]

    return read


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN,
        CLEAN.rstrip(),
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.replace("\n", "\r\n\r\n"),
        CLEAN.replace(" ", "\t").replace(".", ","),
        CLEAN.replace(" ", ";").replace(".", ",") + ";;;;\n",
        CLEAN.replace(" ", ", "),
        '"ID","Sex","born","died","weight"\n"1",0,-3,0,"1,25"\n1e+05,1,70.0,90,.5\n',
        '"id" "sex" "born" "died" "weight"\n"1" 1 0 -3 0 1.25\n"2" 1e+05 1 70 90 0.5\n',
        '"1" 1 0 -3 0 1.25\n"2" 1e+05 1 70 90 0.5\n',
        '"";"id";"sex";"born";"died";"weight"\n"1";1;0;-3;0;1,25\n"2";1e+05;1;70;90;0,5\n',
        ",id,sex,born,died,weight\n0,1,0,-3,0,1.25\n1,100000,1,70,90,0.5\n",
        "Founders, 1950\n   1  0 -3\t0 1,25  \n * note\n100000 1 70 90 0,5\n",
        "weight,note,ID,sex,died,born\n1.25,a b,1,0,0,-3\n0.5,,100000,1,90,70\n",
        "id sex born died weight note\n1 0 -3 0 1.25 7\n100000 1 70 90 0.5 8\n",
        ("Befolkning på Öland\n\nid sex born died weight\n# note\n" + CLEAN).encode("cp1252"),
    ],
)
def test_files_as_people_save_them(read, saved):
    assert read(saved) == EXPECTED


def test_the_last_column_may_be_left_out_of_any_row(read):
    assert read("1 0 3 0\n2 0 3 0\n")[4] == [0, 0]
    assert read("1 0 3 0\n2 0 3 0 7\n")[4] == [0, 7]


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        ("1 0 x 0 1\n", "table:1: born is 'x'"),
        ("1 0 \U0010ffff 0 1\n", "table:1: born is"),
        ("NA 0 3 0 1\n", "table:1: id is 'NA'"),
        (CLEAN + "\nTotal\n", "table:4: the row has 1 values"),
        (CLEAN + "3 0 1.5 0 1\n", "table:3: born is '1.5'"),
        (CLEAN + "3 0 1 0 nan\n", "table:3: weight is 'nan'"),
        ("1;0;3;0;1\n3;0;;0;1\n", "table:2: born is ''"),
        ("1\t0\t\t7\t1\n", "table:1: born is ''"),
        ('"1" 7 0 3 0\n', "could be an id or R's row name"),
        ("id,sex,born,died,weight\n1,0,3,0,1,25\n", "table:2: the row has 6 values"),
        ("1.000 0 1 0 1\n", "thousands mark"),
        ("1,000;0;1;0;1\n", "thousands mark"),
        ("9" * 30 + " 0 1 0 1\n", "up to 15 digits"),
        ("id born sex dead weight\n" + CLEAN, "table:1: the columns are out of order"),
        ("id born sex died wieght\n" + CLEAN, "table:1: the columns are out of order"),
        ("sex,id,born,died,weight\n0,1,3,0,1,25\n", "table:2: the row has 6 cells"),
        (b"PK\x03\x04\x14\x00\x06\x00\x08binary", "not a text file"),
    ],
)
def test_doubtful_rows_are_refused(read, saved, message):
    with pytest.raises(InputError, match=message):
        read(saved)


INTEGERS = st.integers(-5, 10**4 + 5) | st.integers(-(10**15), 10**15)
REALS = st.integers(0, 10**12).map(lambda millionths: millionths / 1e6)


@reusing_files
@given(st.lists(st.tuples(*[INTEGERS] * 4, REALS), min_size=1, max_size=6))
def test_written_columns_match_printf_and_read_back(read, rows):
    columns, file = [np.array(column) for column in zip(*rows, strict=True)], io.BytesIO()
    write_columns(file, columns, [1, 2, 3, 5, 10])
    lines = file.getvalue().decode().splitlines()
    assert [line.split() for line in lines] == [[*map(str, row[:4]), f"{row[4]:f}"] for row in rows]
    assert len({len(line) for line in lines}) == 1
    assert read(file.getvalue()) == [column.tolist() for column in columns]


@reusing_files
@given(st.binary(max_size=40) | st.text('0123456789 .,;"-e\n\r\tx', max_size=40))
def test_any_bytes_read_or_raise_our_own_error(read, content):
    try:
        columns = read(content)
    except InputError as error:
        assert "table" in error.where
    else:
        assert np.isfinite(columns).all()


@pytest.mark.parametrize("gap", ["NA", "NaN", "#N/A", "."])
def test_a_first_row_of_missing_values_is_no_title(read, gap):
    with pytest.raises(InputError, match="table:1: sex is"):
        read(f"7 {gap} {gap} {gap} 1\n{CLEAN}")


@pytest.mark.parametrize("separator", [" ", ";"])
def test_numpy_is_shown_only_ascii(read, monkeypatch, separator):
    loadtxt = np.loadtxt

    def watched(source, *args, **options):
        assert options.get("encoding") == "ascii" or "".join(source).isascii()
        return loadtxt(source, *args, **options)

    monkeypatch.setattr(np, "loadtxt", watched)
    with pytest.raises(InputError, match="table:2: born is"):
        read(CLEAN.replace("70", "7\U000f0000").replace(" ", separator))

"""Files in the layouts of the HMD, the HFD and the UN. Their numbers are made up."""

import gzip
import re
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from jaxsim import InputError
from jaxsim.demography.rates import read_hfd, read_hmd, read_wpp
from tests.workbooks import rows_of, workbook_bytes

YEARS, DYING, BEARING = (2000, 2001), ("0", "1-4", "5-84", "85-99", "100+"), ("15-29", "30-49")
MX = np.arange(1, 21).reshape(2, 2, 5) / 64  # [year, sex, age]
ASFR = np.array([[0.125, 0.0625], [0.25, 0.03125]])  # [year, age]
STAMP = "\tLast modified: 03 Jun 2022;  Methods Protocol: v6 (2017)\n\n"
UN = "SortOrder,LocID,Notes,ISO3_code,ISO2_code,Location,VarID,Variant,Time,MidPeriod"
PLACES = ('1,516,"2,3",NAM,NA,Namibia', '2,344,,HKG,HK,"China, Hong Kong SAR"', "516,9,,,,Other")


def cells(ages):
    return [(y, year, a, age) for y, year in enumerate(YEARS) for a, age in enumerate(ages)]


def hmd(mx=MX):
    rows = [
        f"  {t}  {x:>6}  {mx[y, 1, a]:.6f}  {mx[y, 0, a]:.6f}  0.5" for y, t, a, x in cells(DYING)
    ]
    title = f"Erewhon, Total Population, Death rates (period 5x1), {STAMP}"
    return title + "\n".join(["  Year   Age   Female   Male   Total", *rows, ""])


def life_table(sex):
    rows = [f"{t} {x} {MX[y, sex, a]} 0.1 0.5 9 1 8 70 7.5" for y, t, a, x in cells(DYING)]
    title = f"Erewhon, Life tables (period 5x1), {('Males', 'Females')[sex]}{STAMP}"
    return title + "\n".join(["Year Age mx qx ax lx dx Lx Tx ex", *rows, ""])


def hfd(asfr=ASFR):
    rows = [
        f"{c}  {t}  {x}  {asfr[y, a] * (c == 'AAA'):.6f}"
        for c in ("AAA", "BBB")
        for y, t, a, x in cells(BEARING)
    ]
    title = (
        "Period fertility rates by calendar year and age (Lexis squares, age in completed years)"
    )
    return "\n".join([title, "Last modified: 21/11/2018", "Code Year    Age    ASFR", *rows, ""])


def un_deaths(mx=MX):
    rows = [
        f"{place},2,Medium,{t},{t}.5,{s + 1},{sex},{x},{mx[y, s % 2, a] * (p + 1):.6f},9,8"
        for p, place in enumerate(PLACES)
        for s, sex in enumerate(("Male", "Female", "Total"))
        for y, t, a, x in cells(DYING)
    ]
    return "\n".join([f"{UN},SexID,Sex,AgeGrp,mx,lx,Lx", *rows, ""])


def un_births(asfr=ASFR):
    rows = [
        f"{PLACES[0]},{v},{variant},{t},{t}.5,{x},{asfr[y, a] * 500 * v:.4f},50"
        for v, variant in ((2, "Medium"), (3, "High"))
        for y, t, a, x in cells(BEARING)
    ]
    return "\n".join([f"{UN},AgeGrp,ASFR,PASFR", *rows, ""])


def un_sheet(asfr=ASFR):
    title = ',,,,\n,"File FERT/02: Age-specific fertility rates (births per 1,000 women)",,,\n'
    rows = [
        f"{variant},Namibia,{year},{1000 * row[0]:.4f},{1000 * row[1]:.4f}"
        for variant, year, row in zip(("Estimates", "Medium"), YEARS, asfr, strict=True)
    ]
    header = 'Variant,"Region, subregion, country or area *",Year,15-29,30-49'
    return title + "\n".join([header, *rows, ""])


namibia = partial(read_wpp, country="namibia")
FORMATS = {
    "hmd": (hmd, read_hmd, MX),
    "hfd": (hfd, partial(read_hfd, country="aaa"), ASFR),
    "un_deaths": (un_deaths, namibia, MX),
    "un_births": (un_births, namibia, ASFR),
    "un_sheet": (un_sheet, namibia, ASFR),
}
each_format = pytest.mark.parametrize("name", FORMATS)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rates")

    def save(content, name="rates.txt"):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return folder / name

    return save


def labelled(values):
    if values.ndim == 3:
        axes = {"year": list(YEARS), "sex": ["male", "female"], "age": [0, 1, 5, 85, 100]}
        return xr.DataArray(values, axes)
    return xr.DataArray(
        np.pad(values, [(0, 0), (0, 1)]), {"year": list(YEARS), "age": [15, 30, 50]}
    )


@each_format
@settings(max_examples=5)
@given(data=st.data())
def test_round_trip(name, saved, data):
    write, read, example = FORMATS[name]
    values = data.draw(arrays(int, example.shape, elements=st.integers(1, 600_000))) / 1e6
    xr.testing.assert_allclose(read(saved(write(values))), labelled(values), rtol=1e-12)


def semicolons(text):
    """As a spreadsheet saves it where the decimal mark is a comma."""
    between = r',(?=(?:[^"]*"[^"]*")*[^"]*$)' if text.count(",") > 9 else r"(?<=\S) +"
    return "\n".join(re.sub(between, ";", line).replace(".", ",") for line in text.split("\n"))


@each_format
def test_files_as_people_save_them(name, saved):
    write, read, values = FORMATS[name]
    text = write()
    forms = [text.encode("utf-16"), text.replace("\n", "\r\n\r\n").encode("utf-8-sig")]
    forms += [f"Données de mars\n{text}".encode("cp1252"), text.upper(), semicolons(text)]
    for form in forms + [gzip.compress(text.encode())] * name.startswith("un"):
        xr.testing.assert_allclose(read(saved(form)), labelled(values), rtol=1e-12)


@each_format
@settings(max_examples=20)
@given(data=st.data())
def test_a_damaged_file_raises_only_our_error(name, saved, data):
    write, read, _ = FORMATS[name]
    content = write().encode()
    pieces = st.binary(max_size=3) | st.sampled_from(
        [b'"', b",", b";", b"\n", b" ", b".", b"-", b"9"]
    )
    for _ in range(data.draw(st.integers(1, 3))):
        at, cut = (
            data.draw(st.integers(0, len(content))),
            data.draw(st.sampled_from([0, 1, 9, 9999])),
        )
        content = content[:at] + data.draw(pieces) + content[at + cut :]
    with warnings.catch_warnings(action="ignore"):
        try:
            assert (read(saved(content)) >= 0).all()
        except InputError as error:
            assert "rates.txt" in str(error)


@each_format
def test_a_workbook_reads_as_the_text_does(name, saved):
    write, read, values = FORMATS[name]
    text = (
        write() if name.startswith("un") else re.sub(r"(?m)(?<=\S) {2,}|(?<=Code) ", ",", write())
    )
    data = workbook_bytes({"Data": [*rows_of(text), [], ["Source: made up"]]})
    xr.testing.assert_allclose(read(saved(data, "rates.xlsx")), labelled(values), rtol=1e-12)


def test_the_sheets_of_a_variant_are_chosen(saved):
    *top, past, future = rows_of(un_sheet())
    high = ["High", *future[1:3], *(2 * rate for rate in future[3:])]
    sheets = {"Estimates": past, "Medium variant": future, "High variant": high}
    data = workbook_bytes({n: [*top, row] for n, row in sheets.items()} | {"NOTES": [["None"]]})
    path = saved(data, "F02.xlsx")
    xr.testing.assert_equal(namibia(path), labelled(ASFR))
    xr.testing.assert_equal(namibia(path, variant="high"), labelled(ASFR * [[1], [2]]))
    xr.testing.assert_equal(namibia(f"{path}#Estimates"), labelled(ASFR)[:1])
    with pytest.raises(InputError, match="its variants are"):
        namibia(path, variant="Low")


def test_a_download_saved_as_parquet(saved):
    pytest.importorskip("pyarrow")
    frame = pd.read_csv(saved(un_deaths()), keep_default_na=False)
    xr.testing.assert_equal(namibia(saved(frame.to_parquet(), "mx.parquet")), labelled(MX))


def test_life_tables_by_sex_and_choices_of_rows(saved):
    files = [saved(life_table(sex), f"{sex}.txt") for sex in (1, 0)]
    xr.testing.assert_equal(read_hmd(*files), labelled(MX))
    xr.testing.assert_equal(read_hmd(*files, years=(2001, 2001)), labelled(MX)[1:])
    for country, scale in (("NA", 1), (516, 1), ("hkg", 2), ("China, Hong Kong SAR", 2)):
        xr.testing.assert_equal(read_wpp(saved(un_deaths()), country=country), labelled(MX * scale))
    xr.testing.assert_equal(namibia(saved(un_births()), variant="high"), labelled(ASFR * 1.5))
    grouped = hmd().replace(" 2000 ", " 1995-1999 ").replace(" 2001 ", " 2000-2004 ")
    assert read_hmd(saved(grouped), years=(1997, 2003))["year"].values.tolist() == [1995, 2000]


def test_a_sheet_may_lack_years_that_are_not_asked_for(saved):
    path = saved(un_sheet() + "Medium,Peru,2002,1,1\n")
    xr.testing.assert_equal(namibia(path, years=YEARS), labelled(ASFR))


def test_open_ages_of_mothers_are_one_year_wide(saved):
    rows = "".join(f"1999 {age} 0.01\n" for age in ["12-", *range(13, 55), "55+"])
    found = read_hfd(saved(f"Year Age ASFR\n{rows}"))[0]
    assert found["age"].values.tolist() == list(range(12, 57)) and found.sum() == pytest.approx(
        0.44
    )


def test_nobody_is_made_immortal_by_a_small_population(saved):
    mx = MX.copy()
    mx[0, 0, 3:], mx[1, 1, 4] = np.nan, 0
    with pytest.warns(match="3 rates at the oldest ages"):
        found = read_hmd(saved(hmd(mx).replace("nan", ".")))
    mx[0, 0, 3:], mx[1, 1, 4] = MX[0, 0, 2], MX[1, 1, 3]
    xr.testing.assert_equal(found, labelled(mx))


def without(text, word):
    return "".join(line for line in text.splitlines(True) if word not in line)


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_hmd, hmd().replace("period", "cohort"), ":1: the title says 'cohort'"),
        (read_hmd, hmd().replace("Death rates", "Deaths"), "not period rates"),
        (read_hmd, without(hmd(MX * 1000), "Erewhon"), "cannot be a yearly rate"),
        (read_hmd, hmd().replace("0.031250", "."), ":5: year 2000, sex male, age 1 has no rate"),
        (read_hmd, hmd().replace("1-4", "4-Jan"), ":5: age is '4-Jan', but a spreadsheet"),
        (read_hmd, without(hmd(), "1-4"), "age 5 does not follow"),
        (read_hmd, without(hmd(), "   0  "), "no rate is for age 0"),
        (read_hmd, without(hmd(), "100+"), "not an open band"),
        (read_hmd, without(hmd(), "2001    100+"), "no row for year 2001"),
        (read_hmd, hmd().replace("2001", "2003"), "year 2003 does not follow"),
        (read_hmd, hmd().replace("2001", "2000"), ":9: .* given twice"),
        (read_hmd, life_table(0).replace("Males", "Total"), "does not name one sex"),
        (partial(read_hmd, years=(1990, 2001)), hmd(), "for 2000 to 2001"),
        (read_hfd, hfd(), "holds 'AAA', 'BBB'"),
        (read_hfd, "Year Age Cohort ASFR\n2000 20 1980 0.1\n", "by cohort"),
        (read_hfd, hmd(), "no line names the columns"),
        (partial(read_wpp, country="China"), un_deaths(), "no rows for 'China'"),
        (partial(read_wpp, country="HK"), un_deaths().replace("0.031250", "x"), ":32: mx is 'x'"),
        (partial(namibia, variant="Low"), un_births(), "variants are 'Medium', 'High'"),
        (namibia, un_sheet().replace("Age-specific fertility rates", "Births"), "no title of"),
        (namibia, un_sheet().replace("Estimates", "Estimatez"), "rows for 2000, but none for"),
        (namibia, un_sheet().replace("Namibia,2000", "Namibja,2000"), "rows for 2000, but none"),
        (namibia, un_sheet().replace("Namibia,2001", "Namib,2001"), "rows for 2001, but none"),
        (namibia, un_sheet().replace("15-29", "Oct-29"), ":3: a column is named 'oct-29'"),
        (namibia, without(un_births(), "15-29"), "begin at age 30"),
        (namibia, gzip.compress(un_births().encode())[:-9], "cannot be read"),
        (namibia, b"PK\x03\x04", "Excel workbook"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_what_would_be_misread_is_refused(read, text, message, saved):
    with pytest.raises(InputError, match=message):
        read(saved(text))

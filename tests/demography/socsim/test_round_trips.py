"""What is written reads back, and what is damaged raises only our own error."""

import warnings

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from jaxsim import InputError
from jaxsim.demography._shared.columns import STATUSES
from jaxsim.demography.socsim import Study
from jaxsim.demography.socsim._reading.parser import parse
from jaxsim.demography.socsim._reading.starting_population import OMAR, OPOP, OTX
from jaxsim.demography.socsim._writing.population_files import FinalTables
from jaxsim.io._files.numbers import NumberTable
from tests.support import ROOT

reusing_files = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
ENCODINGS = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "latin-1"])
STYLES = st.tuples(
    st.sampled_from([(" ", "."), ("\t", "."), ("\t", ","), (";", ","), (",", "."), (", ", ".")]),
    st.sampled_from(["", '"']),
    st.sampled_from(["\n", "\r\n", "\n\n"]),
    ENCODINGS,
)
OPOX = {"pid": int, "value1": float, "value2": float}
VALUES = {
    int: st.integers(-9, 10**15 - 1),
    float: st.integers(-(10**9), 10**9).map(lambda n: n / 1e6),
}


def saved(rows, style):
    (separator, point), quote, end, encoding = style
    lines = (
        separator.join(quote + str(w).replace(".", point) + quote for w in row) for row in rows
    )
    return end.join(["* Malmö", *lines]).encode(encoding)


@pytest.mark.parametrize("suffix", ["opop", "omar", "otx", "opox"])
@settings(reusing_files, max_examples=25)
@given(data=st.data(), style=STYLES, header=st.booleans())
def test_population_files(tmp_path, suffix, data, style, header):
    kinds = {"opop": OPOP, "omar": OMAR, "otx": OTX, "opox": OPOX}
    types, path = kinds[suffix], tmp_path / f"x.{suffix}"
    row = st.tuples(*(VALUES[kind] for kind in types.values()))
    rows = data.draw(st.lists(row, min_size=1, max_size=4, unique_by=lambda row: row[0]))
    columns = dict(zip(types, map(np.array, zip(*rows, strict=True)), strict=True))
    tables = {name: dict.fromkeys(own, np.zeros(0)) for name, own in kinds.items()}
    output = FinalTables(*((tables | {suffix: columns})[name] for name in ("opop", "omar", "otx")))
    output.write(tmp_path, "x")
    if suffix == "opox":
        FinalTables(columns, {}, {}).write_extras(path, columns)
    np.testing.assert_equal(NumberTable(path, types).read(), columns)
    path.write_bytes(saved([types] * header + rows, style))
    np.testing.assert_equal(NumberTable(path, types).read(), columns)


CELLS = st.tuples(
    st.sampled_from(["death", "marriage", "divorce"]),
    st.integers(1, 59),
    st.integers(0, 1),
    st.integers(0, 4),
    st.just(0),
)
BANDS = st.dictionaries(st.integers(1, 2400), st.floats(0, 1), min_size=1, max_size=4)


@reusing_files
@given(st.dictionaries(CELLS, BANDS, max_size=3), st.floats(-1, 1), STYLES, st.booleans())
def test_sup_and_rate_files(write, blocks, endogamy, style, shouting):
    rows = []
    for (kind, group, sex, status, _), bands in blocks.items():
        rows += [(kind.upper() if shouting else kind, group, "MF"[sex], STATUSES[status])]
        rows += [(*divmod(bound, 12), bands[bound]) for bound in sorted(bands)]
    sup = [("segments", 1), ("input_file", "start"), ("endogamy", endogamy), ("include", "rates")]
    path = write(case_sup=saved(sup, style), rates=saved(rows, style))
    (segment,) = parse(path, allow_execute=False).segments
    read = {cell: dict(zip(b.bounds, b.values, strict=True)) for cell, b in segment.blocks.items()}
    assert read == blocks and segment.settings.endogamy == endogamy


SAMPLE = ROOT / "tests" / "formats" / "socsim-1"
FILES = {f"start_{s}": (SAMPLE / f"result.{s}").read_text() for s in ("opop", "omar", "otx")}
FILES["start_opox"] = "1 0.5 -2\n2 1e3 0\n"
FILES["case_sup"] = """segments 1\ninput_file start\nduration 24\nread_xtra 1\nsize_of_xtra 2
hhmigration 1\nwrite_output 1\ntake_census 1\nfirstyear 1950\nbirthtarget 1 5\ntransittarget 1 2 3
birth 1 F single 0\n50 0 0.01\ntransit 1 F single 2\n50 0 0.01\nmarriage 1 M married\n50 0 0.01
lc_init 1 F\nlc_ax 1 F\n90 0 -4\nlc_bx 1 F\n90 0 0.1\nlc_k_val 1 F 0\nlc_k_mean 1 F -1
lc_k_std_dev 1 F 1\nlc_init 1 M 1950\nlc_ax 1 M\n90 0 -4\nlc_bx 1 M\n90 0 0.1
lc_k_start_list 1 M\n1950 1\n1951 0\nlc_epsilon 1 F 0\n90 0 0.1\nfix_epsilon 1 3\nrun
"""
JUNK = [
    "",
    "\n",
    "0",
    "1",
    "2",
    "3",
    "16",
    "-1",
    "200",
    "9" * 15,
    "9" * 30,
    "1e999",
    "0.5",
    "1,000",
]
JUNK = st.sampled_from([*JUNK, '"', "\0", ";", "\t\t", "NA", "F", "#", "²"]) | st.text(max_size=3)


@pytest.mark.parametrize("name", FILES)
@settings(reusing_files, max_examples=30)
@given(st.lists(st.tuples(st.integers(0, 10**6), JUNK), max_size=2))
def test_damaged_files_only_ever_raise_our_own_error(write, name, changes):
    rows = [line.split() for line in FILES[name].splitlines()]
    words = [(row, place) for row in rows for place in range(len(row))]
    for which, junk in changes:
        row, place = words[which % len(words)]
        row[place] = junk
    path = write(**FILES | {name: "\n".join(map(" ".join, rows))})
    try:
        with warnings.catch_warnings(action="error"):
            Study.check(path)
    except InputError as error:
        assert changes and str(path.parent) in error.where

"""Population files in, and results out."""

import shutil

import numpy as np
import pytest

from jaxsim import InputError
from jaxsim.demography.socsim import Study
from jaxsim.demography.socsim._reading.starting_population import Start
from jaxsim.demography.socsim._writing.population_files import FinalTables
from jaxsim.demography.socsim._writing.pyramids import pyramids
from tests.support import REFERENCE, ROOT, command, files_in

WIFE, HUSBAND = "1 1 1 0 100 0 0 0 0 0 1 4 0 0\n", "2 0 1 0 90 0 0 0 0 0 1 4 0 0\n"
UNION = "1 1 2 400 0 16 0 0\n"


def test_our_files_have_rsocsims_layout_to_the_byte(tmp_path):
    theirs = REFERENCE / "written_by_rsocsim"
    start = Start(theirs / "result", "")
    output = FinalTables(start.opop, start.omar, start.otx)
    output.write(tmp_path, "result")
    (tmp_path / "result.pyr").write_text(pyramids(output, [659, 2339]))
    assert files_in(tmp_path) == files_in(theirs) | {"result.otx": b""}


@pytest.mark.parametrize(
    ("files", "place", "message"),
    [
        ({"opop": WIFE + HUSBAND + "\n3 0 1 0 500 77 0 0 0 0 0 1 0 0"}, "opop:4", "mom is 77"),
        ({"opop": WIFE + HUSBAND + "3 0 1 0 500 0 78 0 0 0 0 1 0 0"}, "opop:3", "pop is 78"),
        ({"opop": WIFE + HUSBAND + "3 0 1 0 500 2 0 0 0 0 0 1 0 0"}, "opop:3", "not female"),
        ({"opop": WIFE + HUSBAND + "2 0 1 0 500 0 0 0 0 0 0 1 0 0"}, "opop:3", "used twice"),
        ({"opop": WIFE + HUSBAND + "3 2 1 0 500 0 0 0 0 0 0 1 0 0"}, "opop:3", "fem is 2"),
        ({"opop": WIFE + HUSBAND + "3 0 0 0 500 0 0 0 0 0 0 1 0 0"}, "opop:3", "group is 0"),
        ({"opop": WIFE + HUSBAND + "3 0 1 0 500 0 0 0 0 0 0 1 499 0"}, "opop:3", "before birth"),
        ({"opop": WIFE + HUSBAND + "3 0 1 0 500 0 0 0 0 0 0 4 0 0"}, "opop:3", "'married'"),
        ({"opop": WIFE + HUSBAND + "3 1 1 0 500 0 0 3 0 3 0 1 0 0"}, "opop:3", "does not end"),
        ({"opop": WIFE + HUSBAND + "3 0 1 0 500"}, "opop:3", "5 values"),
        ({"opop": "\n"}, "opop", "no people"),
        ({"omar": ""}, "opop:1", "marid is 1"),
        ({"omar": "1 1 9 400 0 16 0 0"}, "omar:1", "hpid is 9"),
        ({"omar": "1 1 2 400 0 7 0 0"}, "omar:1", "rend is 7"),
        ({"omar": "1 1 2 400 0 16 1 0"}, "omar:1", "not an earlier row"),
        ({"otx": "9 300 2 1 0"}, "otx:1", "pid is 9"),
        ({"otx": "1 900 2 1 0"}, "otx:1", "after the run starts"),
    ],
)
def test_bad_rows_are_named_by_file_and_line(write, files, place, message):
    files = {"opop": WIFE + HUSBAND, "omar": UNION} | files
    path = write(**{f"start_{suffix}": text for suffix, text in files.items()})
    with pytest.raises(InputError) as raised:
        Study(path).run()
    assert raised.value.where == f"{path.parent}/start.{place}" and message in str(raised.value)
    assert not list(path.parent.glob("sim_results*"))


@pytest.mark.parametrize(
    ("body", "files", "place"),
    [
        ("include rates", {"rates": "\ndeath 1 F single\n1 0 1.7\n"}, "rates:3"),
        ("segments 2\nrun\nduration 5\nmarriage_queue 1\nrun", {}, "case.sup:8"),
        ("include rates", {"rates": "\n\ninclude gone\n"}, "rates:3"),
        ("include a", {"a": "\ninclude b\n", "b": "\ninclude a\n"}, "b:2"),
        ("", {"start_opop": "1 1 1 0 100 5 0 0 0 0 0 1 0 0\n"}, "start.opop:1"),
        ("execute echo hello", {}, "case.sup:5"),
        ("output_file start", {}, "case.sup:5"),
        ("output_file nowhere/result", {}, "case.sup:5"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*segment 1")  # doubts about the rates, which it lacks
def test_bad_input_exits_with_2_and_leaves_earlier_results_whole(write, capsys, body, files, place):
    # With B4: a bad line in an included file.
    path = write(body, **files)
    earlier = path.parent / "sim_results_case.sup_42_"
    shutil.copytree(ROOT / "tests" / "formats" / "socsim-1", earlier)
    before, listing = files_in(earlier), sorted(path.parent.iterdir())
    assert command("socsim", path) == 2
    message = capsys.readouterr().err
    assert message.startswith(f"error: {path.parent}/{place}: ") and message.count("\n") == 1
    assert files_in(earlier) == before and sorted(path.parent.iterdir()) == listing


def test_results_of_format_1_are_read_whole():
    stem = ROOT / "tests" / "formats" / "socsim-1" / "result"
    start = Start(stem, "")
    for suffix in ("opop", "omar", "otx"):
        written = np.loadtxt(f"{stem}.{suffix}")
        np.testing.assert_array_equal(
            np.column_stack(list(getattr(start, suffix).values())), written
        )

"""The folder that a project runs from, other machines' paths, and quoted commands."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxsim import InputError
from jaxsim.demography import rsocsim
from jaxsim.demography.socsim import Study
from jaxsim.demography.socsim._reading.parser import parse
from tests.demography.socsim.checking.test_check import SOUND
from tests.demography.socsim.conftest import FOUNDERS
from tests.support import command

pytestmark = pytest.mark.filterwarnings("error")
OPENING = "* title\nsegments 1\nduration 1\n"


def project(root, body, sup="sups/a.sup"):
    for name, text in {"start.opop": FOUNDERS, "rates/vital": SOUND, sup: OPENING + body}.items():
        (root / name).parent.mkdir(exist_ok=True)
        (root / name).write_text(text)
    return root / sup


def test_the_error_names_the_root_that_works(tmp_path, capsys):
    path = project(tmp_path, "input_file ./start\ninclude rates/vital\n")
    assert command("socsim", path, "--check") == 2
    named = re.search(r"run from (.+), which has it, give that as --root", capsys.readouterr().err)
    assert command("socsim", path, "--check", "--root", named[1]) == 0
    assert Study("sups/a.sup", root=tmp_path)._sup.included == [tmp_path / "rates/vital"]
    with pytest.raises(InputError, match=r"root: .* is not a folder"):
        Study(path, root=path)


@pytest.mark.slow
def test_commands_and_results_go_by_the_root(tmp_path):
    body = 'execute "mkdir -p out"\ninput_file start\noutput_file out/copy\ninclude rates/vital\n'
    path = project(tmp_path, body)
    assert "can be run" in Study.check(path, root=tmp_path)
    [folder] = Study(path, root=tmp_path, allow_execute=True).run(7)
    assert folder == tmp_path / "sim_results_a.sup_7_"
    written = (folder / "result.opop").read_bytes()
    assert (tmp_path / "out/copy.opop").read_bytes() == written
    again = rsocsim.socsim(tmp_path, "sups/a.sup", 7, suffix="r", allow_execute=True)
    assert again.parent == tmp_path and (again / "result.opop").read_bytes() == written
    (again / "logfile.log").write_text("another run")
    with pytest.warns(UserWarning, match="another run's results"):
        rsocsim.socsim(tmp_path, "sups/a.sup", 7, suffix="r", allow_execute=True)
    assert (tmp_path / "replaced" / f"{again.name}1" / "result.opop").read_bytes() == written


def test_a_command_that_never_ends_is_ended(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxsim.demography.socsim._reading.parser._COMMAND_HOURS", 1e-5)
    path = project(tmp_path, "execute exec sleep 5\ninput_file start\n")
    with pytest.raises(InputError, match=r"a.sup:4: the command has not ended"):
        parse(path, allow_execute=True, root=tmp_path)


def test_a_file_in_both_folders_is_not_chosen_unsaid(tmp_path, monkeypatch):
    path = project(tmp_path, "input_file ../start\ninclude vital\n")
    for folder in (tmp_path, path.parent):
        (folder / "vital").write_text(SOUND)
    monkeypatch.chdir(tmp_path)
    with pytest.warns(UserWarning, match="a.sup:5: .* where SOCSIM would read .* --root"):
        Study(path)
    assert Study(path, root="sups")._sup.included[0].samefile(path.parent / "vital")


@pytest.mark.parametrize(
    "there", ["D:/study", "d:\\my study", r"\\server\share\study", "/Users/nobody/study", "~/study"]
)
def test_another_machines_folder_is_taken_to_be_the_root(tmp_path, there):
    body = f'input_file "{there}/start"\ninclude "{there}\\Rates\\vital"\noutput_file "{there}/out"'
    (tmp_path / "vital").write_text("a shorter end of the path")
    with pytest.warns(UserWarning, match="a.sup:5: .*study is a folder on another mach") as said:
        study = Study(project(tmp_path, body), root=tmp_path)
    assert len(said) == 1 and study._sup.included == [tmp_path / "rates/vital"]
    assert (study._input, study._output_stem(1)) == (tmp_path / "start", tmp_path / "out")


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("include D:/study/absent", "'D:/study/absent' is a path on another machine"),
        ("include D:/s/rates/vital\ninclude D:/s/high/rates/vital", "has no such file"),
        ("include D:/low/rates/vital\ninclude D:/high/rates/vital", "two different paths"),
        ("output_file D:/study/out", "'D:/study/out' is a path on another machine"),
        ("execute touch made\ninclude made", "a check runs none"),
    ],
)
def test_a_path_that_cannot_be_followed_is_named_as_such(tmp_path, body, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Study.check(project(tmp_path, f"input_file start\n{body}\n", "a.sup"))


@given(st.text("aD:/\\.~ ", max_size=12))
def test_any_path_is_found_or_refused_at_its_line(tmp_path_factory, name):
    root = tmp_path_factory.getbasetemp() / "any path"
    root.mkdir(exist_ok=True)
    path = project(root, f'input_file start\ninclude "{name}"\n', "b.sup")
    with pytest.raises(InputError) as raised:
        parse(path, allow_execute=False)
    assert raised.value.where == f"{path}:5"


@pytest.mark.parametrize(
    ("words", "made"),
    [
        ('"touch a b"', {"a", "b"}),
        ('"touch a;" "touch b" # comment', {"a", "b"}),
        ('"echo 1 > a"', {"a"}),
        ('touch "a b"', {"a b"}),
        ('"./my tool" "a b"', {"a b"}),
    ],
)
def test_a_command_may_be_in_quotes(tmp_path, words, made):
    path = project(tmp_path, f"input_file start\nexecute {words}\n", "a.sup")
    (tmp_path / "my tool").write_text('#!/bin/sh\ntouch "$1"\n')
    (tmp_path / "my tool").chmod(0o755)
    before = set(tmp_path.iterdir())
    parse(path, allow_execute=True)
    assert {file.name for file in set(tmp_path.iterdir()) - before} == made


def test_a_command_cannot_see_an_earlier_segments_results(tmp_path):
    body = "segments 2\ninput_file start\nwrite_output 1\nrun\nduration 1\nexecute true\n"
    [warning] = parse(project(tmp_path, body), allow_execute=True).warnings
    assert "a.sup:9: this command runs before any month" in warning

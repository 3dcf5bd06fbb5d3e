"""`jaxsim socsim --check`."""

import warnings

import pytest

from jaxsim import InputError
from jaxsim.demography import rsocsim
from jaxsim.demography.socsim import Study
from tests.support import REFERENCE, command

DEATHS = "death 1 F single\n100 0 0.002\ndeath 1 M single\n100 0 0.002\n"
BIRTHS = "birth 1 F single 0\n15 0 0\n45 0 0.006\n"
WEDDINGS = "marriage 1 F single\n50 0 0.01\nmarriage 1 M single\n50 0 0.01\n"
WIVES = BIRTHS.replace("single", "married")
SOUND = DEATHS + BIRTHS + WIVES + WEDDINGS
HARMLESS = ("case.sup:17: the block has no effect", "as there is one group", "as take_census is 0")


def doubts(path):
    return Study.check(path).partition("May be unintended:\n")[2].splitlines()


def test_it_runs_and_writes_nothing(write, capsys, compilations):
    path = write(f"execute touch made\n{SOUND}")
    before = sorted(path.parent.iterdir())
    assert command("socsim", path, "--check", "--allow-execute") == 0
    assert "case.sup:5: this command was not run" in capsys.readouterr().out
    assert sorted(path.parent.iterdir()) == before and not compilations


def test_it_refuses_what_a_run_would(write, capsys):
    assert command("socsim", write(start_opop="1 1 1 0 9 0 0 0 0 0 0 4 0 0"), "--check") == 2
    assert "start.opop:1: the status 'married'" in capsys.readouterr().err


def test_it_says_which_blocks_were_filled_from_which(write):
    more = "birth 1 F single 1\n45 0 0.004\ndeath 2 F single\n100 0 0.001\n"
    report = Study.check(write(f"segments 3\n{SOUND}{more}run\n" + f"duration 1\n{SOUND}run\n" * 2))
    first, later = report.split("Segments 2-3, rates that were not given:")
    for sentence in (
        "In groups 1-2, divorced, widowed, married, cohabiting women use `death 1 F single`.",
        "In group 1, single women of parity 2-9+ use `birth 1 F single 1`.",
        "In group 2, single women of parity 1-9+ use `birth 1 F single 1`.",
        "In group 1, divorced, widowed women use `birth 1 F single 0`.",
    ):
        assert sentence in first and sentence not in later
    assert "There are no divorce rates." in later and later.endswith("Nothing looks unintended.")


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (DEATHS + BIRTHS + WEDDINGS, "Married women of group 1 have no fertility"),
        (DEATHS + WEDDINGS, "Nobody can give birth"),
        (DEATHS + BIRTHS, "No marriages are possible: nobody"),
        (DEATHS + BIRTHS + "marriage_after_childbirth 1", "both sexes must search, and only women"),
        (SOUND.replace("marriage 1 F", "cohab_prob 1 F"), "and only men do"),
        (SOUND + "endogamy -1", "endogamy bars 100% of pairs"),
        (SOUND + "marriage 1 M married\n50 0 0.01", "means polygamy"),
        (SOUND.replace("death 1 M single", "death 1 M married"), "Single men of group 1 have no"),
        (SOUND.replace("0.006", "0.072"), "case.sup:9: the rates add up to 26 births a woman"),
        (SOUND.replace("100 0 0.002", "70 0 0.002\n100 0 0.05"), "46% die in a year at 80"),
        (SOUND.replace("50 0 0.01", "50 0 0.15"), "the marriage rate is 86% a year"),
        (SOUND + "divorce 1 F married\n50 0 0.03", "yearly ones may have been given"),
        (SOUND.replace("100 0", "0 100"), "everyone dies at 8.33333"),
        (SOUND.replace("100 0", "0 10"), "1 of the starting population are past their life table"),
        (SOUND + "marriage_queues 1", "case.sup:17: the block has no effect"),
        (SOUND + "divorce 1 F single\n50 0 0.001", "the single have no union to end"),
        ("hetfert 0\nalpha 0.5\n" + SOUND, "case.sup:6: alpha has no effect, as hetfert is 0"),
        (SOUND + "marriage_eval distribution\nmarriage_peak_age 9", "marriage_peak_age has no"),
        (SOUND + "agedif_marriage_mean 1 4", "agedif_marriage_mean has no effect"),
        (SOUND + "child_inherits_group from_father", "as there is one group"),
        (SOUND + "factor death 2 F single 2", "factor has no effect"),
        (SOUND + "duration_specific transit 1 F single 2", "duration_specific has no effect"),
        (SOUND + "hhmigration 1", "hhmigration has no effect"),
        (SOUND + "firstyear 1950", "as take_census is 0"),
        (SOUND + "hettrans 1", "hettrans has no effect"),
        (SOUND.replace("100 0 0.002", "85 0 0.001\n100 0 0.1"), "yearly ones may have been"),
        (SOUND + "random_father 1\nmarriage_eval distribution", "as old as all men are"),
        (SOUND + "sex_ratio 0.95", "95% of newborns are male"),
        (SOUND + "random_father_min_age 180", "It is in years"),
        (SOUND + "marriage_agedif_max 10", "All three are in months"),
        (SOUND + "marriage_eval distribution\nagedif_marriage_mean 1 24", "24 years, not months"),
    ],
    ids=lambda value: value[-25:],
)
def test_it_points_at_what_looks_unintended(write, body, message):
    path = write(body)
    assert any(message in line for line in doubts(path))
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        Study(path)
    assert any(message in str(each.message) for each in said) == (message not in HARMLESS)
    assert all(each.filename == __file__ for each in said)


def test_a_run_warns_of_them_by_every_way_in(write, capsys, monkeypatch):
    def stop(*_, **__):
        raise InputError("the run", "it is not needed", "Stop")

    monkeypatch.setattr(Study, "run", stop)
    path = write(DEATHS + BIRTHS + WEDDINGS)
    assert command("socsim", path) == 2
    assert capsys.readouterr().err.startswith("warning: Married women of group 1 have no fertility")
    with pytest.warns(UserWarning, match="Married women"), pytest.raises(InputError):
        rsocsim.socsim(path.parent, path.name)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("body", [SOUND, DEATHS + BIRTHS + "random_father 1"], ids=len)
def test_a_sound_file_runs_with_no_warning(write, body):
    Study(write(body))


@pytest.mark.parametrize("case", ["cohabitation_restart", "groups_transitions", "parity_hetfert"])
def test_a_sound_file_raises_no_doubt(case):
    assert doubts(REFERENCE / "cases" / case / "case.sup") == []

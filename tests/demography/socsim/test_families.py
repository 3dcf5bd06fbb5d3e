"""Polygamy, households and earlier states. All files have one set of features, to compile once."""

import numpy as np
import pandas as pd
import pytest

from jaxsim import InputError
from jaxsim.demography.socsim import Study
from jaxsim.demography.socsim._reading.starting_population import OMAR, OPOP, OTX
from tests.support import assert_share, files_in

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*has no duration")]

HEADERS = [f"{kind} 1 {sex}" for kind in ("death", "marriage") for sex in ("F single", "M single")]
HEADERS += ["marriage 1 M married", "marriage 1 F married", "marriage 1 F cohabiting"]
HEADERS += ["death 2 F single", "divorce 1 F married", "divorce 1 M married", "cohab_prob 1 F"]
HEADERS += ["birth 1 F single 0", "birth 1 F married 0"]
HEADERS += ["transit 1 M married 2", "transit 1 F married 2", "transit 1 F single 3"]
EVERYTHING = "duration 0\nmarriage_queues 2\nmarriage_after_childbirth 1\nhhmigration 1\nbint 0\n"
EVERYTHING += "".join(f"{h}\n0 1 0.0{n}1\n200 0 0.0{n}\n" for n, h in enumerate(HEADERS, 10))


def person(pid, fem, dob, *, mom=0, marid=0, mstat=1, dod=0, group=1):
    return f"{pid} {fem} {group} 0 {dob} {mom} 0 0 0 0 {marid} {mstat} {dod} 1\n"


def table(path, columns):
    rows = [line.split() for line in path.read_text().splitlines()]
    return pd.DataFrame(rows, columns=list(columns)).astype(columns)


@pytest.fixture
def run(write):
    def run(opop, omar, *segments):
        text = f"segments {len(segments) + 1}\ninput_file start\n"
        text += "\nrun\n".join([*segments, EVERYTHING])
        (folder,) = Study(write(case_sup=text, start_opop=opop, start_omar=omar)).run([1])
        kinds = {"opop": OPOP, "omar": OMAR, "otx": OTX}
        opop, omar, otx = (table(folder / f"result.{s}", c) for s, c in kinds.items())
        return opop.set_index("pid"), omar, otx, folder

    return run


def harems(count):
    """Man 3k + 1 has the wives 3k + 2 and 3k + 3. The run starts in month 401."""
    opop = omar = ""
    for k in range(count):
        opop += person(3 * k + 1, 0, 1, marid=2 * k + 2, mstat=4)
        for n in (1, 2):
            opop += person(3 * k + 1 + n, 1, 1, marid=2 * k + n, mstat=4)
            omar += f"{2 * k + n} {3 * k + 1 + n} {3 * k + 1} 400 0 16 0 {(2 * k + 1) * (n - 1)}\n"
    return opop, omar


def test_a_man_stays_married_until_his_last_union_ends(run):  # B15
    rates = "duration 20\ndeath 1 F single\n200 0 0.02\ndivorce 1 F married\n200 0 0.02"
    people, unions, *_ = run(*harems(2000), rates)
    lasts = 0.98**40
    assert_share(unions["rend"] == 16, lasts)
    married = people["mstat"][::3] == 4
    assert_share(married, 1 - (1 - lasts) ** 2)
    assert married.equals(unions["rend"].eq(16).groupby(unions["hpid"]).any())


def test_a_death_ends_every_union_and_a_divorce_only_the_latest(run):
    people, unions, *_ = run(*harems(2000), "duration 10\ndeath 1 M single\n200 0 0.05")
    np.testing.assert_array_equal(unions["dend"], people["dod"][unions["hpid"]])
    np.testing.assert_array_equal(people["mstat"][unions["wpid"]] == 3, unions["dend"] > 0)
    _, unions, *_ = run(*harems(2000), "duration 10\ndivorce 1 M married\n200 0 0.05")
    first, second = (unions["dend"].replace(0, 999).to_numpy()[k::2] for k in (0, 1))
    assert_share(second == 999, 0.95**10)
    hazard = -10 * np.log(0.95)
    assert (first >= second).all()
    assert_share(first == 999, np.exp(-hazard) * (1 + hazard))


def test_married_men_take_further_wives_at_their_own_rate(run):
    opop, omar = harems(1000)
    opop += "".join(person(pid, 1, 1) for pid in range(5001, 8001))
    rates = "duration 21\nmarriage 1 F single\n200 0 1\nmarriage 1 M married\n33 5 0\n200 0 0.02"
    people, unions, *_ = run(opop, omar, rates + "\ncohab_prob 1 F\n200 0 1")
    further, mean = unions["hpid"].value_counts() - 2, -20 * np.log(0.98)
    assert_share(further == 0, np.exp(-mean))
    assert_share(further == 1, mean * np.exp(-mean))
    assert unions["wpid"].is_unique and set(people["mstat"][unions["wpid"]]) == {4}


def test_a_gap_in_the_links_between_open_unions_is_refused(run):
    opop, omar = harems(1)
    with pytest.raises(InputError, match=r"start.omar:2: the husband's previous union"):
        run(opop, omar.replace("0 1\n", "0 0\n"), "duration 1")


# The run starts in month 1001. Man 1 is married to 2, was widowed by 3, and divorced 4.
FAMILY = person(1, 0, 400, marid=3, mstat=4) + person(2, 1, 400, marid=3, mstat=4)
FAMILY += person(3, 1, 400, marid=1, mstat=4, dod=900) + person(4, 1, 400, marid=2, mstat=2)
FAMILY += person(5, 0, 1001 - 263, mom=2) + person(6, 0, 1001 - 264, mom=2)
FAMILY += person(7, 1, 800, mom=2, marid=4, mstat=2) + person(8, 0, 850, mom=2, dod=860)
FAMILY += person(9, 0, 1000, mom=2) + person(10, 0, 890, mom=3) + person(11, 0, 940, mom=4)
FAMILY += person(12, 0, 700, marid=4, mstat=2) + person(13, 0, 900, mom=2, group=2)
PAST = "1 3 1 800 900 3 0 0\n2 4 1 910 950 2 0 1\n3 2 1 960 0 16 0 2\n4 7 12 990 995 2 0 0\n"


@pytest.mark.parametrize(
    ("sex", "switch", "moved"), [("M", 1, [1, 2, 5, 9, 10]), ("F", 1, [1, 2, 5, 9]), ("M", 0, [1])]
)
def test_a_household_is_partners_and_never_partnered_children_under_22(
    run, sex, switch, moved
):  # B12
    rates = f"duration 1\nhhmigration {switch}\ntransit 1 {sex} married 2\n200 0 1"
    people, _, moves, _ = run(FAMILY, PAST, rates)
    assert moves["pid"].tolist() == moved and set(moves["month"]) == {1001}
    assert people.index[people["group"] == 2].tolist() == [*moved, 13]


def test_wives_and_children_born_in_the_run_come_along(run):
    births = "duration 60\nbirth 1 F married 0\n50 0 0.03"
    moves = "duration 1\nhhmigration 1\ntransit 1 M married 2\n200 0 0.5"
    people, *_ = run(*harems(500), births, moves)
    assert_share(people["group"][:1500:3] == 2, 0.5)
    children = people[1500:]
    assert len(children) > 1500
    for parent in ("mom", "pop"):
        np.testing.assert_array_equal(children["group"], people["group"][children[parent]])


def test_with_one_queue_a_man_whose_cohabitant_dies_is_on_the_market_at_once(run):  # B7
    opop = person(1, 0, 1, marid=1, mstat=5) + person(2, 1, 1, marid=1, mstat=5, group=2)
    rates = "duration 12\nmarriage_queues 1\ndeath 2 F cohabiting\n33 8 0\n"
    rates += "marriage 1 F single\n200 0 0.9"
    _, unions, *_ = run(opop + person(3, 1, 1), "1 2 1 400 0 16 0 0", rates)
    assert unions[["wpid", "rend"]].to_numpy().tolist() == [[2, 6], [3, 16]]


RATES = {"death": 0.002, "marriage": 0.03, "divorce": 0.01, "birth": 0.01, "transit": 0.004}
BUSY = "duration 150\nhhmigration 1\nwrite_output 1\nmarriage_after_childbirth 1\n" + "".join(
    f"{h}\n{'15 0 0' if h[0] in 'mb' else '1 0 0.001'}\n90 0 {RATES.get(h.split()[0], 0.4)}\n"
    for h in HEADERS
)


@pytest.mark.exhaustive
def test_a_segments_files_are_those_of_a_run_that_ends_there(run, tmp_path):  # B9, B15
    opop = FAMILY + "".join(
        person(20 + k, k % 2, 500 + k // 3, mstat=1 + k % 3) for k in range(1500)
    )
    people, unions, moves, folder = run(opop, PAST, BUSY, BUSY, BUSY)
    longer, is_open = files_in(folder), unions[unions["rend"] == 16]
    assert is_open["hpid"].duplicated().sum() > 50 and is_open["wpid"].duplicated().sum() > 50
    partnered = people.query("dod == 0 and mstat >= 4").index
    assert set(partnered) == {*is_open["wpid"], *is_open["hpid"]}
    same = moves["pid"].eq(moves["pid"].shift())
    assert moves["from"].shift().eq(moves["to"])[same].all() and moves["from"].ne(moves["to"]).all()
    for k in (1, 2):
        (tmp_path / "then").write_bytes(longer[f"result.opop{k}"])
        then = table(tmp_path / "then", OPOP).set_index("pid")
        shorter, *_, folder = run(opop, PAST, *[BUSY] * k)
        pd.testing.assert_frame_equal(then.drop(columns="nev"), shorter.drop(columns="nev"))
        for suffix in ("omar", "otx"):
            assert longer[f"result.{suffix}{k}"] == (folder / f"result.{suffix}").read_bytes()
    # It starts another run, which checks every status against the unions.
    run(longer["result.opop"], longer["result.omar"], BUSY)


def test_a_man_and_his_first_wife_who_move_at_once_end_up_together(run):
    opop = person(1, 1, 1, marid=1, mstat=4) + person(2, 0, 1, marid=2, mstat=4)
    opop += person(3, 1, 1, marid=2, mstat=4)
    rates = "duration 1\nhhmigration 1\n"
    rates += "transit 1 M married 2\n200 0 1\ntransit 1 F married 3\n200 0 1"
    people, _, moves, _ = run(opop, "1 1 2 400 0 16 0 0\n2 3 2 400 0 16 0 1\n", rates)
    assert people["group"].nunique() == 1 and moves["pid"].tolist() == [1, 2, 3]

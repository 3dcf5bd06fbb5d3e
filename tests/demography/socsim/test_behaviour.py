"""Whole runs of small files. All have one set of features and bands, so they compile once."""

import hashlib
import shutil

import numpy as np
import pytest

from jaxsim import SimulationError, batch
from jaxsim.core._parallel import runner
from jaxsim.demography.socsim import Study
from jaxsim.demography.socsim._reading.starting_population import Start
from tests.lanes import lanes_everywhere
from tests.support import assert_share, command, files_in

# A last segment of no months that uses every feature, with the most curves and widest bands.
EVERYTHING = """
duration 0
marriage_queues 2
marriage_after_childbirth 1
bint 0
""" + "".join(
    f"{header}\n0 1 0.00{n}1\n200 0 0.00{n}\n"
    for n, header in enumerate(
        [
            *("death 1 F single", "death 1 M single", "birth 1 F single 0", "birth 1 F married 0"),
            *(
                "marriage 1 F single",
                "marriage 1 M single",
                "transit 1 M single 2",
                "transit 2 M single 1",
            ),
        ],
        1,
    )
)


def founders(*kinds):
    """From (count, fem, dob) triples."""
    rows = [(fem, dob) for count, fem, dob in kinds for _ in range(count)]
    return "".join(
        f"{i} {fem} 1 0 {dob} 0 0 0 0 0 0 1 0 1\n" for i, (fem, dob) in enumerate(rows, 1)
    )


@pytest.fixture
def sup(write):
    def sup(opop, *segments):
        opening = f"segments {len(segments) + 1}\ninput_file start\n"
        return write(case_sup=opening + "\nrun\n".join([*segments, EVERYTHING]), start_opop=opop)

    return sup


@pytest.fixture
def run(sup):
    def run(opop, *segments):
        (folder,) = Study(sup(opop, *segments)).run([1])
        return Start(folder / "result", "")

    return run


def test_life_ends_at_the_tables_bound_whenever_people_draw(run):
    # B5, B6
    tables = (f"duration 12\ndeath 1 F single\n100 0 {k}e-12\n" for k in range(1, 4))
    people = run(founders(*((1, 1, dob) for dob in range(1, 30)), (1, 0, 1201)), *tables).opop
    ages = (people["dod"] - people["dob"])[:29]
    # The run starts in month 1202, when the first is already past the bound.
    assert ages.tolist() == [1201] + [1200] * 28
    assert set(people["nev"][:29]) == {65} and people["dod"][29] == 0


def test_without_death_rates_people_die_at_2399_months(run):
    people = run(founders((1, 0, 1), (1, 1, 2300)), "duration 200").opop
    assert people["dod"].tolist() == [2400, 0]


def test_a_newborn_can_die_in_its_month_of_birth_and_a_factor_scales_the_hazard(run):
    rates = "birth 1 F single 0\n20 0 0\n50 0 0.02\ndeath 1 M single\n0 1 0.3\n100 0 0\n"
    people = run(
        founders((3000, 1, 1), (1, 0, 300)), f"duration 100\nfactor death 1 M single 2\n{rates}"
    ).opop
    boys = (people["fem"] == 0) & (people["mom"] > 0)
    assert_share(people["dod"][boys] == people["dob"][boys], 1 - 0.7**2)
    assert (people["dob"] - people["dob"][people["nesibm"] - 1])[people["nesibm"] > 0].min() == 9


def test_a_search_that_allows_nobody_fails_and_the_queues_empty_between_segments(run):
    # B1
    men_wait = "duration 3\nmarriage 1 M single\n100 0 1\n"
    women_search = "duration 3\nmarriage 1 F single\n100 0 1\n"
    people = founders((5, 0, 1), (5, 1, 1), (5, 1, 300))
    together = run(people, men_wait + "marriage 1 F single\n25 1 0\n100 0 1\n")
    assert sorted(together.omar["wpid"]) == [6, 7, 8, 9, 10]
    assert run(people, men_wait, women_search).omar["mid"].size == 0


def test_with_one_queue_a_man_who_moves_stays_on_the_market(run):
    # B7
    rates = "transit 1 M single 2\n100 0 1\nmarriage 1 F single\n25 3 0\n100 0 0.5\n"
    result = run(
        founders((20, 0, 1), (20, 1, 1), (1, 0, 300)), f"duration 60\nmarriage_queues 1\n{rates}"
    )
    assert set(result.otx["month"]) == {301} and sorted(result.omar["hpid"]) == list(range(1, 21))


def test_a_queued_woman_who_marries_at_childbirth_leaves_the_queue(run):
    # B15
    rates = "marriage 1 F single\n100 0 1\nbirth 1 F single 0\n26 0 0\n50 0 0.05\n"
    # The women queue at once. Men who search later take them, or wait for a mother to.
    rates += "marriage 1 M single\n25 6 0\n100 0 0.05\nmarriage_after_childbirth 1\n"
    unions = run(founders((100, 1, 1), (300, 0, 1), (1, 0, 300)), f"duration 120\n{rates}").omar
    assert sorted(unions["wpid"]) == list(range(1, 101))


def test_singles_who_marry_by_duration_use_their_age(run):
    # B8
    rates = "duration_specific marriage 1 F single\nmarriage 1 F single\n25 3 0\n100 0 1\n"
    people = founders((5, 0, 1), (5, 1, 1), (1, 0, 300))
    assert (
        run(people, f"duration 9\nmarriage_queues 1\n{rates}").omar["dstart"].tolist() == [304] * 5
    )


def test_a_group_that_a_later_segment_omits_takes_the_rates_of_the_one_below(run):
    # B8
    first, second = "transit 1 M single 2\n100 0 1", "death 1 M single\n100 0 0.1"
    people = run(founders((2000, 0, 1)), f"duration 1\n{first}", f"duration 5\n{second}").opop
    assert set(people["group"]) == {2}
    assert_share(people["dod"] == 0, 0.9**5)


BUSY = """duration 900
marriage_queues 1
marriage_after_childbirth 1
death 1 F single\n80 0 0.001
death 1 M single\n80 0 0.001
birth 1 F single 0\n18 0 0\n40 0 0.02
birth 1 F married 0\n18 0 0\n40 0 0.03
transit 1 M single 2\n50 0 0.001
"""
CROWD = founders(*((3, dob % 2, dob) for dob in range(1, 400, 7)))


def test_input_rows_keep_their_order_and_new_ids_follow_the_largest(run):
    rows = [f"{10 * int(row.split()[0])} {row.split(' ', 1)[1]}" for row in CROWD.splitlines()]
    results = [run("\n".join(order), BUSY) for order in (rows, rows[::-1])]
    forward, backward = (np.column_stack(list(result.opop.values())) for result in results)
    size = len(rows)
    np.testing.assert_array_equal(backward, np.concatenate([forward[:size][::-1], forward[size:]]))
    assert forward[size - 1 : size + 2, 0].tolist() == [10 * size, 10 * size + 1, 10 * size + 2]


def test_a_seed_gives_the_same_files_alone_or_among_others(sup, tmp_path, compilations):
    # B18
    path = sup(CROWD, BUSY)
    assert command("socsim", path, "--seeds", "7", "--out", tmp_path / "alone") == 0
    compilations.clear()
    assert command("socsim", path, "--seeds", "5-7,9") == 0
    assert compilations == []
    alone = files_in(tmp_path / "alone" / "sim_results_case.sup_7_")
    assert alone == files_in(tmp_path / "sim_results_case.sup_7_")
    assert alone["result.opop"] != files_in(tmp_path / "sim_results_case.sup_6_")["result.opop"]
    suffixes = ("omar", "opop", "opox", "otx", "pyr")
    assert list(alone) == ["case.sup", "logfile.log", *(f"result.{s}" for s in suffixes)]
    living = sum(line.split()[12] == b"0" for line in alone["result.opop"].splitlines())
    assert alone["logfile.log"].split()[-1] == str(living).encode()


@pytest.mark.slow
def test_a_seed_gives_the_same_files_whatever_the_capacity(sup, tmp_path):
    study = Study(sup(CROWD, BUSY))
    (roomy,) = study.run([7], tmp_path / "roomy")
    grown = study.simulate(7, capacity=200).capacity
    assert all(grown[name] > 200 for name in ("people", "archive", "unions"))
    assert command("socsim", tmp_path / "case.sup", "--seeds", "7", "--capacity", "200") == 0
    assert files_in(tmp_path / roomy.name) == files_in(roomy)


def test_resuming_passes_over_whole_folders_of_the_same_inputs(sup, tmp_path, capsys):
    path = sup(CROWD, BUSY)
    folders = Study(path).run([1, 2, 3])
    whole, kept = [files_in(folder) for folder in folders], (folders[0] / "result.opop").stat()
    (folders[1] / "logfile.log").unlink()
    (folders[1] / "result.opop").write_text("cut short")
    shutil.rmtree(folders[2])
    assert command("socsim", path, "--seeds", "1-3", "--resume", "--overwrite") == 0
    assert [files_in(folder) for folder in folders] == whole
    assert (folders[0] / "result.opop").stat().st_ino == kept.st_ino
    path = sup(CROWD, "bint 30\n" + BUSY)
    assert command("socsim", path, "--seeds", "1-3", "--resume") == 2
    assert "does not show the .sup file as" in capsys.readouterr().err
    assert command("socsim", path, "--seeds", "1") == 0
    assert (
        files_in(tmp_path / "replaced" / f"{folders[0].name}1") == whole[0] != files_in(folders[0])
    )


def test_a_study_in_a_batch_and_a_seed_that_fails(sup, tmp_path, monkeypatch):
    study = Study(sup(CROWD, BUSY))
    runs = batch.run(study, seeds=[1, 2])
    np.testing.assert_array_equal(runs["births"].sel(seed=2), study.simulate(2).series["births"])

    def fragile(setup, *others, places=runner.run_points):
        if setup.seed == 1:
            raise SimulationError("no rates.")
        return places(setup, *others)

    monkeypatch.setattr(runner, "run_points", fragile)
    with pytest.raises(SimulationError, match=r"seed 1: no rates\. 1 of 3 seeds failed"):
        study.run([1, 2, 3])
    assert len(list(tmp_path.glob("sim_results_*/result.opop"))) == 2


def test_no_setting_or_counter_outlives_a_study(sup):
    # B18
    def result(settings):
        return files_in(Study(sup(CROWD, settings + BUSY)).run([3], overwrite=True)[0])

    first = result("")
    assert result("bint 30\nproportion_male 0.9\n")["result.opop"] != first["result.opop"]
    assert result("") == first


def test_segments_write_their_files_their_censuses_and_the_extra_values(sup, tmp_path):
    # B9
    asked = "write_output 1\ntake_census 1\n"
    first = f"read_xtra 1\nsize_of_xtra 2\nfirstyear 1950\n{BUSY}duration 30\n{asked}"
    path = sup(CROWD, first, f"{BUSY}duration 12", f"{BUSY}duration 100\n{asked}")
    (tmp_path / "start.opox").write_text("7 0.25 -3\n2 1e3 8\n")
    (tmp_path / "sim_results_case.sup_1_").mkdir()
    (tmp_path / "sim_results_case.sup_1_" / "result.opop2").write_text("of an earlier run")
    digest = hashlib.sha256(b"of an earlier run").hexdigest()
    log = f"wrote result.opop2, SHA-256 {digest}\n"
    (tmp_path / "sim_results_case.sup_1_" / "logfile.log").write_text(log)
    (folder,) = Study(path).run([1], overwrite=True)
    assert (folder / "logfile.log").read_text().count("\nwrote result.") == 10
    numbered = {f"result.{s}{k}" for s in ("opop", "omar", "otx", "opox", "stat") for k in (1, 3)}
    assert {name for name in files_in(folder) if name[-1].isdigit()} == numbered
    final, then = (np.loadtxt(folder / f"result.opop{k}") for k in ("", 1))
    np.testing.assert_array_equal(np.loadtxt(folder / "result.opop3")[:, 4:], final[:, 4:])
    dob, dod = final[:, 4], final[:, 12]
    np.testing.assert_array_equal(then[:, 12], (dod * (dod <= 423))[dob <= 423])
    extras = np.column_stack([final[:, 0], np.zeros((len(final), 2))])
    extras[[6, 1], 1:] = [[0.25, -3], [1000, 8]]
    np.testing.assert_array_equal(np.loadtxt(folder / "result.opox"), extras)
    # Month 394 is the first of 1950, so the third segment's first census is in 442.
    girls = (folder / "result.stat3").read_text().splitlines()[3::4]
    assert [int(line.split()[1]) for line in girls] == list(range(1954, 1962))
    young = (dob < 442) & (dob > 442 - 216) & ((dod == 0) | (dod >= 442))
    assert girls[0].split()[2:4] == ["SELF", str(int(final[young, 1].sum()))]


def test_output_file_gets_a_copy_and_other_files_are_kept(sup, tmp_path):
    path = sup(CROWD, "output_file mine\n" + BUSY)
    (tmp_path / "sim_results_case.sup_1_").mkdir()
    (tmp_path / "sim_results_case.sup_1_" / "notes").write_text("keep")
    (folder,) = Study(path).run([1])
    assert (tmp_path / "mine.opop").read_bytes() == (folder / "result.opop").read_bytes()
    assert (folder / "notes").read_text() == "keep"
    with pytest.warns(UserWarning, match="several seeds"):
        Study(path).run([1, 2])


@pytest.mark.slow
def test_every_setting_can_change_between_segments_without_compiling(write, compilations):
    rates = BUSY.split("\n", 3)[3] + "marriage 1 F single\n18 0 0\n40 0 0.05\n"
    segments = [
        "marriage_queues 1\nmarriage_agedif_min 24\nmarriage_agedif_max 48\nchild_inherits_group 3",
        "marriage_eval distribution\nagedif_marriage_sd 1 9\nchild_inherits_group from_father",
        "marriage_queues 2\nrandom_father 1\nendogamy -1\nhetfert 0\nproportion_male 1",
    ]
    body = "".join(f"{settings}\nduration 120\n{rates}run\n" for settings in segments)
    with pytest.warns(UserWarning, match="no effect after the first segment"):
        result = Study(write("segments 3\n" + body, start_opop=CROWD)).simulate(1)
    assert compilations.count("jit(leg_of_steps)") == 1
    people, unions = result.people.set_index("id"), result.unions
    gaps = (
        people["birth"][unions["wife"]].to_numpy() - people["birth"][unions["husband"]].to_numpy()
    )
    segment = (unions["start"] - 394) // 120
    assert set(segment) == {0, 1}
    assert set(gaps[segment == 0]) <= set(range(24, 49)) and gaps[segment == 1].min() < 0
    assert set(people["group"][people["birth"].between(394, 513)]) == {3}
    assert set(people["sex"][people["birth"] >= 634]) == {"male"}


@pytest.mark.slow
def test_seeds_side_by_side_write_the_same_files(sup, tmp_path):
    study = Study(sup(CROWD, BUSY))
    expected = study.run(range(4), tmp_path / "in turn")
    with lanes_everywhere():
        found = study.run(range(4), tmp_path / "side by side")
    assert list(map(files_in, found)) == list(map(files_in, expected))

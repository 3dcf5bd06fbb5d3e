"""`birthtarget` and `transittarget`."""

import numpy as np
import pytest

from jaxsim import SimulationError
from jaxsim.demography.socsim import Study
from tests.support import assert_share

pytestmark = pytest.mark.slow

# Childless women, of 20 and of 30, in two groups. The run starts in month 401.
WOMEN = [(group, dob) for group in (1, 2) for dob in (160, 40) for _ in range(10_000)]
OPOP = "".join(f"{k} 1 {g} 0 {dob} 0 0 0 0 0 0 1 0 1\n" for k, (g, dob) in enumerate(WOMEN, 2))
OPOP += "1 0 1 0 400 0 0 0 0 0 0 1 0 0\n"
RATES = """bint 0
birth 1 F single 0\n25 0 0.001\n50 0 0.003
death 1 F single\n100 0 0.01
transit 1 F single 3\n25 0 0.004\n50 0 0.001
transit 1 F single 4\n50 0 0.002
"""


def study(write, births, moves):
    first = f"segments 3\nduration 12\nbirthtarget 1 {births}\ntransittarget 1 3 {moves}\n"
    second = "duration 24\nbirthtarget 1 5\nbirthtarget 2 900\n"
    body = "".join(f"{text}{RATES}run\n" for text in (first, second, "duration 12\n"))
    return Study(write(body, start_opop=OPOP))


def test_targets_are_met_exactly_and_shared_out_by_the_rates(write):  # B10, B11
    result = study(write, 301, 500).simulate(1)
    people, moves = result.people.set_index("id"), result.table("moves")
    people.update({"group": moves.groupby("person")["from"].first()})  # as at birth
    born = people[people["mother"] > 0].assign(
        segment=lambda t: np.digitize(t["birth"], [413, 437])
    )
    counts = born.groupby(["segment", "group"]).size()
    assert [counts[0, 1], counts[1, 1], counts[1, 2]] == [301, 5, 900]
    assert set(born.query("segment == 0 and group == 1")["birth"].value_counts()) == {25, 26}
    mothers = people.loc[born.query("segment == 1 and group == 2")["mother"]]
    assert_share(mothers["birth"] == 40, 0.75)
    movers = people.loc[moves.query("time < 413 and to == 3")["person"]]
    assert len(movers) == 500
    assert_share(movers["birth"] == 160, 0.8)
    # Whatever has no target keeps its own rates.
    for first, last, segment in ((0, 12, 0), (36, 48, 2)):
        expected = 10_000 * 0.004 * (0.99 ** np.arange(first + 1, last + 1)).sum()
        assert counts[segment, 2] == pytest.approx(expected, abs=4 * expected**0.5)
    assert len(moves.query("time < 413 and to == 4")) == pytest.approx(440, abs=4 * 440**0.5)
    assert_share(people["death"][:40_000] < 413, 1 - 0.99**12)


def test_a_target_out_of_reach_stops_the_run(write):
    with pytest.raises(SimulationError, match="month 412: a transittarget cannot be met"):
        study(write, 1, 30_000).simulate(1)


def test_a_household_does_not_take_away_someone_chosen_for_another_target(write):
    opop = "".join(f"{k + 1} {k % 2} 1 0 1 0 0 0 0 0 {k // 2 + 1} 4 0 1\n" for k in range(200))
    omar = "".join(f"{k} {2 * k} {2 * k - 1} 400 0 16 0 0\n" for k in range(1, 101))
    body = "duration 1\nhhmigration 1\ntransittarget 1 2 100\ntransittarget 1 3 100\n"
    body += "transit 1 M married 2\n200 0 0.1\ntransit 1 F married 3\n200 0 0.1\n"
    result = Study(write(body, start_opop=opop, start_omar=omar)).simulate(1)
    assert result.table("moves").query("`from` == 1")["to"].value_counts().tolist() == [100, 100]
    groups = result.people["group"].to_numpy()
    np.testing.assert_array_equal(groups[::2], groups[1::2])

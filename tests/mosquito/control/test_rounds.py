"""Later rounds of nets and spraying, against a list of who holds what."""

import numpy as np
import pytest

import jaxsim as js
from jaxsim import mosquito as mq
from tests.mosquito.control.test_control import G, behaviour_of, controlled, cycle
from tests.mosquito.making import model, ross

DAYS = np.arange(12)
ROUNDS = {"at": js.days(0), "every": js.days(4), "decay": js.days(8)}
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def holders(coverages, reach):
    """[rounds, days] the share whose latest round was each, and the days since it."""
    age, shares = DAYS - 4 * np.arange(3)[:, None], np.zeros((3, DAYS.size))
    for turn, coverage in enumerate(coverages):
        later = 4 * turn <= DAYS
        shares[:, later] *= 1 - coverage / (reach or max(coverages[: turn + 1]))
        shares[turn, later] = coverage
    return shares, age


def by_round(coverages):
    return {"from_day": dict(zip([1, 5, 9], coverages, strict=True))}


def netted(coverages, reach):
    shares, age = holders(coverages, reach)
    used, left = shares * np.exp(-age / 200), np.exp(-age / 8)
    repelled = 0.2 + 0.36 * left
    return cycle(1 - (used * (repelled + 0.41 * left)).sum(0), (used * repelled).sum(0))


CASES = [((0.8, 0.1, 0.3), None), ((0.5, 0.5, 0.7), None), ((0.8, 0, 0), None), ((0.5,) * 3, 1)]
NETS = {"retention": js.days(200), "repelled_when_old": 0.2, **ROUNDS}


@pytest.mark.parametrize(("coverages", "reach"), CASES)
def test_those_whom_a_round_of_nets_passes_over_keep_theirs(coverages, reach):
    found = controlled(mq.BedNets(by_round(coverages), reach=reach, **NETS), days=12)
    np.testing.assert_allclose(behaviour_of(found), netted(coverages, reach), rtol=1e-12)


@pytest.mark.parametrize(("coverages", "reach"), CASES)
def test_a_house_that_a_round_passes_over_keeps_its_insecticide(coverages, reach):
    spray = mq.IndoorSpraying(by_round(coverages), killed=0.5, repelled=0.3, reach=reach, **ROUNDS)
    shares, age = holders(coverages, reach)
    left = np.exp(-age / 8)
    stopped = (shares * (1 - (1 - 0.3 * left) * (1 - 0.5 * left))).sum(0)
    expected = cycle(1 - 0.9 * stopped, 0.9 * (shares * 0.3 * left).sum(0))
    np.testing.assert_allclose(behaviour_of(controlled(spray, days=12)), expected, rtol=1e-12)


@pytest.mark.slow
def test_a_smaller_round_by_stratum_and_in_a_later_segment():
    adults = ross(daily_survival=np.exp(-G), adults=900)

    def segment(coverage):
        nets = mq.BedNets({"stratum": [coverage]}, **NETS)
        return model(adults, mq.HumanSIS(1000), mq.Bloodmeal(), nets), js.days(4)

    found = js.simulate([segment(coverage) for coverage in CASES[0][0]], 0).series
    np.testing.assert_allclose(behaviour_of(found), netted(*CASES[0]), rtol=1e-12)

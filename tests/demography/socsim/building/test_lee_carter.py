"""Lee-Carter mortality against its formula."""

import numpy as np
import pytest
from scipy import stats

from jaxsim.core._base.units import MONTH
from jaxsim.demography.socsim import Study
from tests.support import assert_follows, assert_share

TABLES = "lc_ax 1 F\n50 0 -3\n90 0 -2\nlc_bx 1 F\n50 0 0.1\n90 0 0.3\n"
LISTED = f"lc_init 1 F 1951\n{TABLES}lc_k_start_list 1 F\n1950 9\n1951 2\n1952 -1\n1953 1\n"
EPSILONS = "lc_epsilon 1 F 0\n90 0 0.5\nlc_epsilon 1 F 1\n90 0 -0.25\n"


def walk(sd):
    return f"lc_init 1 F\n{TABLES}lc_k_val 1 F 1\nlc_k_mean 1 F -0.5\nlc_k_std_dev 1 F {sd}\n"


def yearly_q(study, seed=1, group=1, age=20):
    """For women, in each month of the first segment, as the engine is given it."""
    rates = study._segments_for(seed)[0][0].plugin("death").rates
    months = np.arange(study._ends[0], study._ends[1]) + 1
    periods = np.searchsorted(rates.periods, months * MONTH, "right") - 1
    band = np.searchsorted(rates.curves.edges, age * 12 * MONTH, "right") - 1
    curves = rates.curve.reshape(-1, 2, 5, rates.curve.shape[-1])[group - 1, 1, 3, periods]
    return -np.expm1(-12 * MONTH * rates.curves.rates[curves, band])


def test_a_list_of_k_starts_at_its_year_and_goes_on_with_its_drift(write):
    study = Study(write(f"duration 60\n{LISTED}"))
    k = np.repeat([2, -1, 1, 0.5, 0], 12)
    np.testing.assert_allclose(yearly_q(study), np.exp(-3 + 0.1 * k))
    np.testing.assert_allclose(yearly_q(study, age=50), np.exp(-2 + 0.3 * k))


def test_k_is_a_random_walk_with_drift_that_differs_by_seed(write):
    study = Study(write(f"duration 6000\n{walk(0.4)}"))
    one, other = ((np.log(yearly_q(study, seed)[::12]) + 3) / 0.1 for seed in (1, 2))
    assert one[0] == pytest.approx(1) and abs(np.corrcoef(np.diff([one, other]))[0, 1]) < 0.18
    assert_follows(np.diff(one), stats.norm(-0.5, 0.4).cdf)
    logged = study._paths(1).described()[0].split(": ")[1].split()
    np.testing.assert_allclose(np.array(logged, float), one, rtol=1e-5)


def test_tables_of_epsilon_take_turns_from_a_fixed_or_random_month(write):
    def epsilons(start, seed=1):
        study = Study(write(f"duration 36\n{walk(0)}{EPSILONS}{start}"))
        return np.log(yearly_q(study, seed)) + 3 - 0.1 * np.repeat([1, 0.5, 0], 12)

    cycle = np.tile(np.repeat([0.5, -0.25], 12), 3)
    np.testing.assert_allclose(epsilons("fix_epsilon 1 7"), cycle[7:43])
    np.testing.assert_allclose(epsilons(""), 0, atol=1e-12)
    drawn = [epsilons("random_epsilon 1", seed) for seed in range(5)]
    starts = [[m for m in range(24) if np.allclose(own, cycle[m : m + 36])] for own in drawn]
    assert all(starts) and len({own[0] for own in starts}) > 1


def test_a_higher_group_shares_the_path_unless_it_has_rates_of_its_own(write):
    study = Study(write(f"duration 36\n{walk(1)}death 3 F married\n90 0 0.01"))
    np.testing.assert_array_equal(yearly_q(study, group=2), yearly_q(study))
    np.testing.assert_allclose(yearly_q(study, group=3), 1 - 0.99**12)


@pytest.mark.slow
def test_cohorts_die_at_the_formulas_rates(write):
    # In month 1201 they are 20, 48 and 89.
    dobs = np.repeat([961, 625, 133], 20_000)
    opop = "".join(f"{k} 1 1 0 {dob} 0 0 0 0 0 0 1 0 1\n" for k, dob in enumerate(dobs, 2))
    body = f"segments 2\nduration 48\n{LISTED}run\nduration 12\ndeath 1 F single\n90 0 0.01"
    study = Study(write(body, start_opop=opop + "1 0 1 0 1200 0 0 0 0 0 0 1 0 0"))
    young, middle, old = study.simulate(1).people["death"].to_numpy()[:-1].reshape(3, -1)
    for year, k in enumerate([2, -1, 1, 0.5]):
        first, low, high = 1201 + 12 * year, np.exp(-3 + 0.1 * k), np.exp(-2 + 0.3 * k)
        assert_share(young[~(young < first)] < first + 12, low)
        assert_share(middle[~(middle < first)] < first + 12, high if year >= 2 else low)
    assert_share(young[~(young < 1249)] < 1261, 1 - 0.99**12)
    assert old.max() == 133 + 90 * 12

import numpy as np
import pytest
import xarray as xr

from jaxsim import InputError, plot
from jaxsim.demography import kin, rates
from tests.demography.families import rsocsims

LIVES = kin.Genealogy(*rsocsims(), final_year=2020)


def test_a_pyramid_has_men_on_the_left_and_areas_that_are_counts():
    counts = kin.census(LIVES, 2020, [0, 10, 20, 30, 50, 60])
    steps = [patch.get_data() for patch in plot.pyramid(counts).axes[0].patches]
    areas = [step.values * np.diff(step.edges) / 10 for step in steps]
    np.testing.assert_allclose(areas, counts[0] * np.array([[-1], [1]]))


def test_given_rates_are_averaged_over_each_period():
    realised = rates.realised_birth_rates(LIVES, [1980, 2020], [20, 40])
    given = xr.DataArray([[0.1, 0], [0.2, 0]], {"year": [1900, 2010], "age": [20, 40]})
    [axes] = plot.rates_against(realised, given).axes
    np.testing.assert_allclose(axes.patches[0].get_data().values, [0.125, 0])
    np.testing.assert_allclose(axes.lines[0].get_ydata().astype(float), realised[0])
    with pytest.raises(InputError, match="no counts of events"):
        plot.rates_against(given, realised)
    with pytest.raises(InputError, match="not of one kind"):
        plot.rates_against(realised, rates.Country("Peru").death_rates())


def test_given_rates_after_the_run_are_not_averaged_in():
    realised = rates.realised_birth_rates(LIVES, [2001, 2041, 2081], [20, 40])
    given = xr.DataArray([[0.1, 0], [0.2, 0]], {"year": [1900, 2016], "age": [20, 40]})
    for periods in (realised, realised.sel(year=2001)):
        [step] = plot.rates_against(periods, given).axes[0].patches
        np.testing.assert_allclose(step.get_data().values, [0.125, 0])


@pytest.mark.filterwarnings("ignore:.*no known father")
def test_kin_are_drawn_at_the_middle_of_each_band():
    means = kin.kin_by_age(LIVES, 2020, ["mothers", "children"], [0, 30])
    panel = plot.kin_over_life(means, "lost").axes[1]
    expected = np.column_stack([[15, 45], means["lost"].sel(kin="children")[0]])
    np.testing.assert_array_equal(panel.lines[0].get_xydata(), expected)


def test_a_family_tree_has_each_generation_on_its_row():
    rows = {}
    for text in plot.family_tree(LIVES, 805).axes[0].texts:
        rows.setdefault(round(-text.get_position()[1]), set()).add(int(text.get_text().split()[0]))
    assert rows == {0: {60, 70, 239}, 1: {540, 532}, 2: {756, 761, 805, 758}}

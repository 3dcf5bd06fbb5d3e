"""Figures of made-up runs, whose medians and bands are known."""

import numpy as np
import pytest
import xarray as xr

import jaxsim as js
from jaxsim import mosquito as mq
from jaxsim import ncd, plot
from jaxsim.demography import Mortality
from tests.ncd.burden.test_burden import series as yearly

# Over draws and seeds, the whole numbers 0 to 20; and 100 less in the policy.
RUNS = xr.DataArray(
    np.arange(21.0).reshape(1, 3, 7, 1) + np.array([0, -100]).reshape(2, 1, 1, 1) + np.zeros(4),
    {"scenario": ["_base", "$a^^$"], "draw": range(3), "seed": range(7), "time": [0, 5, 10, 15]},
    name="cases",
    attrs={"units": "people", "long_name": "new cases"},
)
RUNS["time"].attrs["units"] = "day"


def caption(figure):
    return " ".join(figure.get_supxlabel().split())


def bands(axes):
    return [np.unique(c.get_paths()[0].vertices[:, 1]).round(9).tolist() for c in axes.collections]


def test_a_median_and_a_band_for_each_scenario():
    figure = plot.series(RUNS)
    [axes] = figure.axes
    assert [line.get_ydata()[0] for line in axes.lines[:2]] == [10, -90]
    assert bands(axes) == [[1, 19], [-99, -81]]
    assert bands(plot.series(RUNS, level=0.5).axes[0])[0] == [5, 15]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("day", "cases (people)")
    assert len(axes.get_legend().texts) == 2 and axes.get_ylim()[0] < -99
    assert caption(figure) == "Median and central 90% of 3 draws x 7 seeds."
    assert figure._repr_png_().startswith(b"\x89PNG")  # with a label that is no valid mathematics


def test_failed_runs_are_left_out_and_counted():
    figure = plot.series(RUNS.where(RUNS["draw"] < 2).to_dataset(), "cases")
    assert figure.axes[0].lines[0].get_ydata()[0] == 6.5
    assert "as few as 14 of 21" in caption(figure)
    assert plot.series(RUNS * np.nan).axes[0].texts[0].get_text() == "no values"


def test_labels_become_panels_or_colours_and_are_never_summed():
    by_sex = RUNS.rename(time="time_survey") * xr.DataArray([1, 2], {"sex": ["male", "female"]})
    assert [a.lines[0].get_ydata()[0] for a in plot.series(by_sex).axes] == [10, 20]
    by_patch = RUNS * xr.DataArray(np.arange(30), dims="patch")
    figure = plot.series(by_patch)
    assert [line.get_ydata()[0] for line in figure.axes[0].lines] == list(range(0, 300, 10))
    assert "medians only" in caption(figure)
    crowded = by_patch.expand_dims(age=40)
    with pytest.raises(js.InputError, match="2,400 series"):
        plot.series(crowded)
    assert "Not shown: all." in caption(plot.series(xr.Dataset({"all": crowded, "one": RUNS})))


def test_without_time_each_label_has_a_point_and_a_bar():
    [axes] = plot.series(RUNS.isel(time=-1)).axes
    assert axes.lines[0].get_xdata().tolist() == [10, -90]
    np.testing.assert_allclose(axes.collections[0].get_segments()[0][:, 0], [1, 19])


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((RUNS.to_dataset(), "case"), {}, "meant 'cases'"),
        (([1, 2],), {}, "not a Dataset"),
        ((RUNS,), {"level": 90}, "out of range"),
        ((RUNS,), {"along": "seed"}, "Use scenario, time"),
    ],
)
def test_bad_input(arguments, options, message):
    with pytest.raises(js.InputError, match=message):
        plot.series(*arguments, **options)


def test_one_run_has_no_interval_and_no_tally_at_its_start():
    model = js.Model(Mortality(js.Rate(0.1, per="year")), step=js.years(1))
    result = js.simulate(model, {"age": np.zeros(1000)}, js.years(5), start=2000)
    figure = result.plot()
    alive, deaths = (axes.lines[0].get_ydata() for axes in figure.axes)
    np.testing.assert_array_equal(-np.diff(alive), deaths)
    assert not figure.axes[0].collections and "One run, so there is no interval" in caption(figure)
    assert f"1,000 people at the start, {alive[-1]:.0f} at the end" in repr(result)


def test_a_value_of_the_day_just_gone_is_no_tally_and_has_no_start():
    adults = mq.RossMacdonald(daily_survival=0.9, incubation_days=3, adults=100)
    parts = mq.Landscape(1), mq.AquaticTrace(10), adults
    result = js.simulate(js.Model(*parts, step=js.days(1), unit="day"), 0, js.days(3))
    assert result.plot("emergents").axes[0].lines[0].get_ydata().tolist() == [10, 10, 10]
    assert "cell_methods" not in result.series["emergents"].attrs  # or a batch would add it up


def test_a_burden_draws_what_is_prevented_within_each_draw():
    fewer = xr.DataArray([80, 60], {"seed": range(2)})
    burden = ncd.Burden({"baseline": yearly(), "<b>": yearly(ill=fewer)})
    [axes] = burden.plot("new_cases", prevented=True).axes
    np.testing.assert_allclose(axes.lines[1].get_ydata(), 3 * 140 * np.array([1, 2, 3]))
    assert [a.lines[0].get_ydata()[0] for a in burden.plot().axes] == [10 * 140, 100 * 140]
    assert plot.series(burden.life_expectancy()).axes[0].get_ylabel() == "life_expectancy (years)"
    assert burden.rate("new_cases").attrs["units"] == "per person-year"
    assert "baseline, &lt;b&gt;" in burden._repr_html_()

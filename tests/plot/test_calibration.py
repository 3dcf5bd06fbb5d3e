"""Summaries and figures of calibration, on a decay whose best rate is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import calibration as cal
import jaxsim as js
from jaxsim import plot
from tests.calibration.studies import sir

NAME, TIMES = "<i>$a^^$", np.array([1, 2, 4])
ILL = 20 * np.exp(-0.5 * TIMES)


@pytest.fixture(scope="module")
def problem():
    data = pd.DataFrame({"time": TIMES, "ill": ILL})
    target = cal.Target("prevalence", data, select={"state": "I"}, loss="normal", sd=1, name=NAME)
    rate = cal.Parameter("SIR.recovery", 0.1, 0.9, name=NAME)
    return cal.Problem(sir(0, 0.3, (0, 20), 1), rate, target, duration=js.days(4))


def test_a_fit_is_drawn_through_its_observations(problem):
    best = cal.fit(problem, "nelder-mead")
    figure = best.plot()
    [axes] = figure.axes
    for line in axes.lines:
        np.testing.assert_allclose(line.get_ydata(), ILL, rtol=1e-3)
    edges = axes.collections[0].get_paths()[0].vertices
    assert np.ptp(edges[edges[:, 0] == 1, 1]) == pytest.approx(2 * 1.645, abs=0.3)
    assert axes.get_xlabel() == "day" and axes.get_ylabel().endswith("(people)")
    assert figure._repr_png_().startswith(b"\x89PNG")
    for result in (problem, best, cal.validate(best)):
        assert NAME in repr(result) and "&lt;i&gt;" in result._repr_html_()
        assert "<i>" not in result._repr_html_()
    with pytest.raises(js.InputError, match="no target"):
        best.plot("cases")
    assert "bounds of the search" in repr(best)
    assert "99.9% predictive" in repr(cal.validate(best, level=0.999))


def test_a_posterior_is_drawn_with_its_interval_and_prior(problem):
    x = np.linspace(0.4, 0.6, 201).reshape(1, -1, 1)
    posterior = cal.Posterior(problem, "abc", xr.Dataset(), xr.Dataset(), 0, 0, [NAME], 0, x, {})
    figure = posterior.plot(level=0.5)
    [axes] = figure.axes
    assert axes.get_title().endswith("0.5 (0.45 to 0.55)") and axes.get_xlabel() == "rate per day"
    np.testing.assert_allclose(axes.lines[1].get_ydata(), 1 / 0.8, rtol=1e-6)
    assert figure._repr_png_().startswith(b"\x89PNG") and "<i>" not in posterior._repr_html_()
    assert "\x1b" not in repr(replace(posterior, notes=["\x1b[2J"]))
    with pytest.raises(js.InputError, match="level"):
        posterior.summary(95)


def test_scaling_shows_its_errors_by_round():
    target = xr.DataArray([2.0, 2.0], {"age": [0, 1]})
    scaled = cal.scale_iteratively(lambda factors, _: factors, {"births": target}, rounds=2)
    assert scaled.plot().axes[0].lines[0].get_ydata().tolist() == [50, 0]
    assert "2 factors from 2 to 2; the error went from 50.0% to 0.0%" in repr(scaled)


def test_sensitivity_has_a_bar_for_each_index():
    shares = xr.DataArray([[0.2, 0.7]], {"output": ["loss"], "parameter": ["a", NAME]})
    figure = plot.sensitivity(xr.Dataset({"total": shares, "total_error": shares / 10}))
    assert [bar.get_width() for bar in figure.axes[0].patches] == pytest.approx([0.2, 0.7])
    with pytest.raises(js.InputError, match="no indices"):
        plot.sensitivity(shares)

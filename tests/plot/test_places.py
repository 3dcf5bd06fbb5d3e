import io

import numpy as np
import pytest
import xarray as xr

import jaxsim as js
from jaxsim import plot

VALUES = np.arange(24.0).reshape(3, 4, 2)
SERIES = xr.Dataset(
    {"adults": (("seed", "time", "patch"), VALUES)},
    {"time": [0, 5, 10, 15], "patch": ["$a^^$", "b"]},
)


def test_places_against_time_and_on_a_map():
    grid, dots = (
        plot.patches(SERIES, "adults"),
        plot.patches(SERIES, "adults", x=[0, 1], y=[0, 1], time=6),
    )
    np.testing.assert_array_equal(grid.axes[0].collections[0].get_array(), VALUES.mean(0).T)
    np.testing.assert_array_equal(dots.axes[0].collections[0].get_array(), VALUES.mean(0)[1])
    dots.savefig(io.BytesIO())  # a label that is not valid mathematics
    with pytest.raises(js.InputError, match="meant 'adults'"):
        plot.patches(SERIES, "adult")
    with pytest.raises(js.InputError, match="position of each"):
        plot.patches(SERIES, "adults", x=[0], y=[0])


def test_a_mean_over_places_says_how_few_runs_remain():
    figure = plot.patches(SERIES.where(SERIES["seed"] > 0), "adults")
    assert "as few as 2 of 3 remain" in figure.get_supxlabel()
    assert plot.patches(SERIES, "adults").get_supxlabel() == "Mean of 3 seeds."

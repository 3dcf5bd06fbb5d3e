import numpy as np
import pytest
import xarray as xr

from calibration import scale_iteratively
from jaxsim import InputError, SimulationError

TARGET = xr.DataArray([0.1, 0.3, 0.0, 0.6], {"age": [20, 30, 40, 50]})


def test_factors_settle_on_the_root_of_a_noisy_response():
    def run(factors, turn):
        noise = np.random.default_rng(turn).normal(1, 0.05, 4)
        return {"x": -np.expm1(-0.2 * factors["x"]) * noise}

    found = scale_iteratively(run, {"x": TARGET}, rounds=200)
    np.testing.assert_allclose(found.factors["x"], -np.log1p(-TARGET) / 0.2, 0.04, 1e-9)
    assert found.errors[0] > 0.5 > 0.1 > found.errors[-20:].mean()


@pytest.mark.parametrize(
    ("achieved", "error", "message"),
    [
        (TARGET[:3], InputError, "no age=50"),
        (TARGET.rename(age="year"), InputError, "axes"),
        (TARGET * 0, SimulationError, "none"),
    ],
)
def test_refused(achieved, error, message):
    with pytest.raises(error, match=message):
        scale_iteratively(lambda *_: {"x": achieved}, {"x": TARGET})

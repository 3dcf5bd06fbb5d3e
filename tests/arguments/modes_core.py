"""The engine's own classes."""

import jaxsim as js
from jaxsim import demography as dm
from tests.arguments.modes import Mode, run

PACKAGES = ()
RECORDS = ()


def dying(hazard):
    model = js.Model(dm.Mortality(hazard), step=js.years(1))
    return run(model, {"age": [30.0] * 200}, js.years(3))


MODES = [
    Mode(
        js.Weibull,
        "plain",
        dying,
        {"shape": 2, "scale": js.years(20)},
        {"shape": 3, "scale": js.years(30)},
    ),
]

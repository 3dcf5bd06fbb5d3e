"""Problems, judged by their loss and by the space that a search or a sampler is given."""

import numpy as np
import pandas as pd

import calibration as cal
import jaxsim as js
from calibration import Parameter, Prior, Problem, Target
from jaxsim import epidemic as ep
from tests.arguments.modes import Change, Mode, Refused, Same, Warned
from tests.calibration.problem.test_parameters import problem
from tests.calibration.studies import daily, sir

PACKAGES = ("calibration",)
RECORDS = (cal.CalibratedDiseases, cal.Fit, cal.Posterior, cal.Scaled, cal.Validation)
D = js.days
RATE = Parameter("Compartments.rate")
DATES = pd.date_range("2020-03-03", periods=4)
SEEN = pd.DataFrame({"date": DATES, "other": [2, 3, 4, 5], "n": [5, np.nan, 9, 7]})
RUN = {"duration": D(8), "start_date": "2020-03-01"}


def space(found):
    own = found._space
    x = own.start * 1.1
    return [own.labels, own.start, own.low, own.high, own.searched(x), own.log_prior(x)]


def of_model(parameter):
    found = problem(parameter)
    return lambda: space(found)


def of_function(parameter):
    def model(values):
        return sir(float(np.sum(*values.values())))

    found = Problem(model, parameter, Target("infections", 1), duration=D(1))
    return lambda: space(found)


def scored(target):
    found = Problem(sir(), RATE, target, **RUN)
    return lambda: [found.loss(), target.name]


def targets(loss, base, changes):
    usual = {"output": "infections", "data": SEEN, "value": "n", "loss": loss}
    every = {"output": Refused("recoveries!"), "data": SEEN.assign(n=1), "value": "other"}
    every |= {"select": Refused({"sex": "male"}), "over": D(2), "summed": D(2), "gaps": "zero"}
    every |= {"ending": Change(True, {"over": D(2)}), "ages": Warned("bands"), "name": "cases"}
    every |= {"per": "infections", "sd": Refused(2), "dispersion": Refused(2), "size": 20}
    every |= {"reporting": 0.5, "weight": 2, "loss": "poisson" if loss != "poisson" else "squared"}
    return Mode(Target, loss, scored, usual | base, every | changes)


def outbreak(rate=0.3):
    return js.Model(ep.SIR(daily(0.1)), ep.Transmission(ep.Network(daily(rate))), step=D(1))


def pairs(count):
    return {"edges": {"source": [1] * count, "target": np.arange(count) + 2}}


def people(state):
    return {"id": np.arange(40) + 1, "age": [30] * 40, "state": ["I"] + [state] * 39}


def density(prior):
    return lambda: prior.density().log_density(np.array([0.2, 0.5]))


FAMILIES = {
    "normal": {"mean": 1, "sd": 2},
    "lognormal": {"median": 1, "sigma": 2},
    "exponential": {"mean": 1},
    "gamma": {"shape": 2, "mean": 1},
    "beta": {"a": 2, "b": 3},
}
PRIOR = Prior("normal", mean=1, sd=2)

MODES = [
    Mode(
        Parameter,
        "of a model",
        of_model,
        {"path": "rates"},
        {"path": "shape", "low": 0.001, "high": 1, "start": 0.5, "prior": PRIOR, "name": "deaths"}
        | {"transform": "linear", "by": "age", "select": {"sex": "male"}},
    ),
    Mode(
        Parameter,
        "of a function",
        of_function,
        {"path": "x", "low": 1, "high": 3},
        {"path": "y", "low": 0.5, "high": 4, "start": 1.5, "prior": PRIOR, "name": "rate"}
        | {"transform": "logit", "by": Refused(()), "select": Refused({"sex": "male"})},
    ),
    *(
        Mode(
            Prior,
            f"{family} {name}",
            density,
            {"family": family, "numbers": numbers},
            {"family": Refused("flat"), "numbers": numbers | {name: 5}},
        )
        for family, numbers in FAMILIES.items()
        for name in numbers
    ),
    targets("squared", {}, {}),
    targets("relative", {}, {"gaps": Change("zero", {"loss": "squared"})}),
    targets("poisson", {}, {}),
    targets("normal", {"sd": 3}, {"sd": "other", "loss": Refused("poisson")}),
    targets(
        "negative binomial", {"dispersion": 3}, {"dispersion": "other", "loss": Refused("poisson")}
    ),
    targets(
        "binomial",
        {"size": 10, "reporting": 0.001},
        {"summed": Refused(D(2)), "reporting": 0.002},
    ),
    Mode(
        Problem,
        "of people",
        lambda found: lambda: [found.loss(), found._space.labels],
        {"model": outbreak(), "parameters": Parameter("Network.rate")}
        | {"targets": Target("infections", 1), "duration": D(4)}
        | {"people": people("S"), "tables": pairs(39)},
        {"model": outbreak(0.05), "parameters": Parameter("recovery"), "duration": D(1)}
        | {"targets": Target("infections", 2), "people": people("R"), "tables": pairs(5)}
        | {"start": Refused("soon"), "start_date": Refused("3/4/2020")}
        | {"report_every": Refused(D(0.5))}
        | {"client": Same(None, why="it only says where the runs are made")},
    ),
    Mode(
        Problem,
        "of counts",
        lambda found: lambda: [found.loss(), found._space.labels],
        {
            "model": sir(),
            "parameters": RATE,
            "targets": Target("infections", SEEN, value="n"),
            **RUN,
        },
        {"model": sir(1.0), "parameters": Parameter("recovery"), "start_date": "2020-03-02"}
        | {"duration": Change(D(2), {"targets": Target("infections", 1)})}
        | {
            "start": Change(
                1, {"targets": Target("infections", pd.DataFrame({"time": [3], "n": 1}))}
            )
        }
        | {"targets": Target("infections", 2), "people": Refused({"x": [1]})}
        | {"tables": Refused(pairs(1)), "report_every": Refused(D(2))}
        | {"client": Same(None, why="it only says where the runs are made")},
    ),
]

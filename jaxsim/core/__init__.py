"""The engine, and what the author of a component needs of it."""

from jaxsim.core._base.column import Column
from jaxsim.core._base.errors import CapacityError, InputError, SimulationError
from jaxsim.core._base.units import Date, Duration, days, months, weeks, years
from jaxsim.core._base.version import VERSION
from jaxsim.core._builtin.census import Census
from jaxsim.core._builtin.split import Split
from jaxsim.core._builtin.threshold import Threshold
from jaxsim.core._builtin.weights import Weights
from jaxsim.core._compiler.executables import jit
from jaxsim.core._model.component import Component
from jaxsim.core._model.events import Changed, Due, Entered, Event, Leaving, Left, Notice, On
from jaxsim.core._model.model import Model
from jaxsim.core._model.output import Output
from jaxsim.core._model.risk import Plan, Risk
from jaxsim.core._random.draws import Draws
from jaxsim.core._rates.distributions import (
    Exponential,
    Gamma,
    Gompertz,
    Hazard,
    LogNormal,
    Quantiles,
    Weibull,
)
from jaxsim.core._rates.lookup import Lookup
from jaxsim.core._rates.rate import Probability, Rate
from jaxsim.core._rates.scheduling import schedule
from jaxsim.core._rates.tabulated import Tabulated
from jaxsim.core._run.result import Result
from jaxsim.core._simulate import init, simulate
from jaxsim.core._state.callbacks import Call
from jaxsim.core._state.context import Context
from jaxsim.core._step.step import report, step
from jaxsim.core._tables.table import Rows
from jaxsim.core._uncertainty.uncertain import Uncertain

__version__ = VERSION
__all__ = ["Call", "CapacityError", "Census", "Changed", "Column", "Component", "Context", "Date"]
__all__ += ["Draws", "Due", "Duration", "Entered", "Event", "Exponential", "Gamma", "Gompertz"]
__all__ += ["Hazard", "InputError", "Leaving", "Left", "LogNormal", "Lookup", "Model", "Notice"]
__all__ += ["On", "Output", "Plan", "Probability", "Quantiles", "Rate", "Result", "Risk", "Rows"]
__all__ += ["SimulationError", "Split", "Tabulated", "Threshold", "Uncertain", "Weibull", "Weights"]
__all__ += ["days", "init", "jit", "months", "report", "schedule", "simulate", "step", "weeks"]
__all__ += ["years"]

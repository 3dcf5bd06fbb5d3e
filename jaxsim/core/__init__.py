"""The engine, and what the author of a component needs of it."""

from jaxsim.core._census import Census
from jaxsim.core._column import Column
from jaxsim.core._compiler.code import jit
from jaxsim.core._component import Component, Output, Plan, Risk
from jaxsim.core._context import Context
from jaxsim.core._draws import Draws
from jaxsim.core._errors import CapacityError, InputError, SimulationError
from jaxsim.core._events import Changed, Due, Entered, Event, Leaving, Left, Notice, On
from jaxsim.core._hazards import Exponential, Gamma, Gompertz, Hazard, LogNormal, Quantiles, Weibull
from jaxsim.core._model import Model
from jaxsim.core._moments import Threshold
from jaxsim.core._queue import Call
from jaxsim.core._rates import Probability, Rate
from jaxsim.core._result import Result
from jaxsim.core._run import init, simulate
from jaxsim.core._schedule import schedule
from jaxsim.core._step import report, step
from jaxsim.core._strata import Lookup
from jaxsim.core._table import Rows
from jaxsim.core._units import Date, Duration, days, months, years

__all__ = [
    "Call",
    "CapacityError",
    "Census",
    "Changed",
    "Column",
    "Component",
    "Context",
    "Date",
    "Draws",
    "Due",
    "Duration",
    "Entered",
    "Event",
    "Exponential",
    "Gamma",
    "Gompertz",
    "Hazard",
    "InputError",
    "Leaving",
    "Left",
    "LogNormal",
    "Lookup",
    "Model",
    "Notice",
    "On",
    "Output",
    "Plan",
    "Probability",
    "Quantiles",
    "Rate",
    "Result",
    "Risk",
    "Rows",
    "SimulationError",
    "Threshold",
    "Weibull",
    "days",
    "init",
    "jit",
    "months",
    "report",
    "schedule",
    "simulate",
    "step",
    "years",
]

"""The engine, and what the author of a component needs of it."""

from jaxsim.core._census import Census
from jaxsim.core._compile import jit
from jaxsim.core._component import Component, Output, Risk
from jaxsim.core._context import Context
from jaxsim.core._errors import CapacityError, InputError, SimulationError
from jaxsim.core._events import Due, Entered, Event, Left
from jaxsim.core._hazards import Exponential, Gamma, Gompertz, Hazard, Weibull
from jaxsim.core._model import Model
from jaxsim.core._random import Draws
from jaxsim.core._rates import Probability, Rate
from jaxsim.core._result import Result
from jaxsim.core._run import init, simulate
from jaxsim.core._schedule import schedule
from jaxsim.core._step import report, step
from jaxsim.core._table import Column, Rows
from jaxsim.core._units import Duration, days, months, years

__all__ = [
    "CapacityError",
    "Census",
    "Column",
    "Component",
    "Context",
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
    "Left",
    "Model",
    "Output",
    "Probability",
    "Rate",
    "Result",
    "Risk",
    "Rows",
    "SimulationError",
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

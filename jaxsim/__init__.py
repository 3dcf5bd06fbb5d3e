"""Vectorized microsimulation on JAX. Components are in the fields' packages and `plugins`."""

from jaxsim.core import (
    CapacityError,
    Census,
    Column,
    Date,
    Exponential,
    Gamma,
    Gompertz,
    InputError,
    LogNormal,
    Lookup,
    Model,
    Probability,
    Quantiles,
    Rate,
    Result,
    SimulationError,
    Split,
    Tabulated,
    Threshold,
    Uncertain,
    Weibull,
    Weights,
    days,
    months,
    simulate,
    weeks,
    years,
)
from jaxsim.core._base.version import VERSION

__version__ = VERSION

__all__ = ["CapacityError", "Census", "Column", "Date", "Exponential", "Gamma", "Gompertz"]
__all__ += ["InputError", "LogNormal", "Lookup", "Model", "Probability", "Quantiles", "Rate"]
__all__ += ["Result", "SimulationError", "Split", "Tabulated", "Threshold", "Uncertain", "Weibull"]
__all__ += ["Weights", "days", "months", "simulate", "weeks", "years"]

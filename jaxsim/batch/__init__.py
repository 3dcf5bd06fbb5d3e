"""Scenarios, parameter draws and seeds in one call: on every device, or on a Dask cluster."""

from jaxsim.batch._result import Batch
from jaxsim.batch._run import run

__all__ = ["Batch", "run"]

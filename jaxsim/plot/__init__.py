"""Figures of results."""

from jaxsim.plot._places import patches, time_series

__all__ = ["patches", "time_series"]

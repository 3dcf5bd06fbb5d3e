"""SOCSIM's files, run on the demographic components."""

from jaxsim.demography.socsim._study import Study

__all__ = ["Study"]

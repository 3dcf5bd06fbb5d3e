"""Fitting jaxsim's models to targets."""

from calibration._diseases import CalibratedDiseases, calibrate_diseases
from calibration._scaling import Scaled, scale_iteratively

__all__ = ["CalibratedDiseases", "Scaled", "calibrate_diseases", "scale_iteratively"]

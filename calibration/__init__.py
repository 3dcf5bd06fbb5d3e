"""Fitting jaxsim's models to targets."""

from calibration._diseases import CalibratedDiseases, calibrate_diseases
from calibration._fit import Fit, fit
from calibration._gradients import gradient
from calibration._parameters import Parameter
from calibration._particles import log_likelihood
from calibration._posterior import Posterior, sample
from calibration._priors import Prior
from calibration._problem import Problem
from calibration._scaling import Scaled, scale_iteratively
from calibration._sensitivity import sensitivity
from calibration._targets import Target
from calibration._validation import Validation, validate
from jaxsim.io._paths import paths

__all__ = [
    "CalibratedDiseases",
    "Fit",
    "Parameter",
    "Posterior",
    "Prior",
    "Problem",
    "Scaled",
    "Target",
    "Validation",
    "calibrate_diseases",
    "fit",
    "gradient",
    "log_likelihood",
    "paths",
    "sample",
    "scale_iteratively",
    "sensitivity",
    "validate",
]

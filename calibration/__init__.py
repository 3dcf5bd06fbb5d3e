"""Fitting jaxsim's models to targets."""

from calibration._optimise.iterative_scaling import Scaled, scale_iteratively
from calibration._optimise.scale_diseases import CalibratedDiseases, calibrate_diseases
from calibration._outcomes.fit import Fit, fit
from calibration._outcomes.posterior import Posterior, sample
from calibration._outcomes.sensitivity import sensitivity
from calibration._outcomes.validate import validate
from calibration._outcomes.validation import Validation
from calibration._problem.parameters import Parameter
from calibration._problem.priors import Prior
from calibration._problem.problem import Problem
from calibration._problem.targets import Target
from calibration._sample.particle_mcmc import log_likelihood
from calibration._support.gradients import gradient
from jaxsim.io.parameters import paths
from jaxsim.kit import register_package

register_package(__name__)

# What is fitted, and to what
__all__ = ["Parameter", "Prior", "Problem", "Target", "paths"]
# Methods
__all__ += ["calibrate_diseases", "fit", "gradient", "log_likelihood", "sample"]
__all__ += ["scale_iteratively", "sensitivity", "validate"]
# Their results
__all__ += ["CalibratedDiseases", "Fit", "Posterior", "Scaled", "Validation"]

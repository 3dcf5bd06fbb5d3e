"""Figures of results. Each function returns a matplotlib `Figure`, which a notebook displays.

In a script, call the figure's `savefig` or `show`. A field's package is imported only when one of
its figures is drawn, because `Result.plot` loads this package for every kind of model.
"""

from jaxsim.plot._calibration import marginals, predictions, scaling_errors
from jaxsim.plot._demography import kin_over_life, pyramid, rates_against
from jaxsim.plot._economics import tornado
from jaxsim.plot._family import family_tree
from jaxsim.plot._places import patches
from jaxsim.plot._sensitivity import sensitivity
from jaxsim.plot._series import series
from jaxsim.plot._transmission import transmission_tree

__all__ = ["family_tree", "kin_over_life", "marginals", "patches", "predictions", "pyramid"]
__all__ += ["rates_against", "scaling_errors", "sensitivity", "series", "transmission_tree"]
__all__ += ["tornado"]

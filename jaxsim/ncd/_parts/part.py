"""The former home of `jaxsim.ncd._part`, to be deleted once nothing imports from here."""

from jaxsim.core import Model
from jaxsim.ncd._part import DRIVER, YearlyPart

parts_of = Model.components_of

__all__ = ["DRIVER", "YearlyPart", "parts_of"]

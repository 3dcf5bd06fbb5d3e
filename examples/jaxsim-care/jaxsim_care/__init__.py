"""Long-term care: people lose and regain independence, and some are admitted to care."""

from jaxsim import kit
from jaxsim_care.assessments import Assessments
from jaxsim_care.dependency import Dependency

__all__ = ["Assessments", "Dependency"]

kit.register_package(__name__)

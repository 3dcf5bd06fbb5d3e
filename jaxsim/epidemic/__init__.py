"""Infection between people in continuous time: progression, transmission and interventions."""

from jaxsim.epidemic._cases import ImportedCases, InitialCases
from jaxsim.epidemic._compartments import Compartments
from jaxsim.epidemic._contacts import InGroups, Network
from jaxsim.epidemic._disease import Disease, Infected
from jaxsim.epidemic._interventions import Testing, Treatment, Vaccination
from jaxsim.epidemic._policy import Policy
from jaxsim.epidemic._routes import ContactMatrix, InRegions, Mixing, Outside
from jaxsim.epidemic._standard_diseases import SEIR, SIR, SIRS
from jaxsim.epidemic._transition import Transition
from jaxsim.epidemic._transmission import Transmission
from jaxsim.kit import register_package

register_package(__name__)

__all__ = ["SEIR", "SIR", "SIRS", "Compartments", "ContactMatrix", "Disease", "ImportedCases"]
__all__ += ["InGroups", "InRegions", "Infected", "InitialCases", "Mixing", "Network", "Outside"]
__all__ += ["Policy", "Testing", "Transition", "Transmission", "Treatment", "Vaccination"]

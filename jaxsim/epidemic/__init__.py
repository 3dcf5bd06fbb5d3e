"""Infection between people in continuous time: progression, transmission and interventions."""

from jaxsim.epidemic._counts.compartments import Compartments
from jaxsim.epidemic._diseases.cases import ImportedCases, InitialCases
from jaxsim.epidemic._diseases.disease import Disease, Infected
from jaxsim.epidemic._diseases.standard import SEIR, SIR, SIRS
from jaxsim.epidemic._diseases.transition import Transition
from jaxsim.epidemic._policy import Policy
from jaxsim.epidemic._routes.contacts import InGroups, Network
from jaxsim.epidemic._routes.mixing import ContactMatrix, InRegions, Mixing, Outside
from jaxsim.epidemic._services.interventions import Testing, Treatment, Vaccination
from jaxsim.epidemic._spread.transmission import Transmission
from jaxsim.kit import register_package

register_package(__name__)

__all__ = ["SEIR", "SIR", "SIRS", "Compartments", "ContactMatrix", "Disease", "ImportedCases"]
__all__ += ["InGroups", "InRegions", "Infected", "InitialCases", "Mixing", "Network", "Outside"]
__all__ += ["Policy", "Testing", "Transition", "Transmission", "Treatment", "Vaccination"]

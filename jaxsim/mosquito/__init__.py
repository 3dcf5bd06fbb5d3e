"""Mosquito-borne transmission: aquatic, adult and human models, the bloodmeal, and control."""

from jaxsim.mosquito._behaviour import BehaviouralStates
from jaxsim.mosquito._bloodmeal import Bloodmeal, Forcing, SimpleBloodmeal
from jaxsim.mosquito._control import BedNets, IndoorSpraying, LarvalControl, SprayContact
from jaxsim.mosquito._equilibrium import Equilibrium
from jaxsim.mosquito._files import MicroMoB
from jaxsim.mosquito._humans import HumanSIP, HumanSIR, HumanSIS
from jaxsim.mosquito._individuals import Individuals
from jaxsim.mosquito._interfaces import (
    Adults,
    Aquatic,
    Bites,
    Feeding,
    Humans,
    OtherHosts,
    Residents,
    Visitors,
)
from jaxsim.mosquito._landscape import Landscape
from jaxsim.mosquito._larvae import BevertonHolt
from jaxsim.mosquito._metrics import r0, vectorial_capacity
from jaxsim.mosquito._on_people import MassTreatment, Survey, Travel, UnevenExposure
from jaxsim.mosquito._residency import Residency, even_split
from jaxsim.mosquito._ross_macdonald import RossMacdonald
from jaxsim.mosquito._superinfection import HumanMOI
from jaxsim.mosquito._traces import AdultTrace, AquaticTrace, OtherHostTrace, VisitorTrace
from jaxsim.mosquito._varying import Varying

__all__ = [
    "AdultTrace",
    "Adults",
    "Aquatic",
    "AquaticTrace",
    "BedNets",
    "BehaviouralStates",
    "BevertonHolt",
    "Bites",
    "Bloodmeal",
    "Equilibrium",
    "Feeding",
    "Forcing",
    "HumanMOI",
    "HumanSIP",
    "HumanSIR",
    "HumanSIS",
    "Humans",
    "Individuals",
    "IndoorSpraying",
    "Landscape",
    "LarvalControl",
    "MassTreatment",
    "MicroMoB",
    "OtherHostTrace",
    "OtherHosts",
    "Residency",
    "Residents",
    "RossMacdonald",
    "SimpleBloodmeal",
    "SprayContact",
    "Survey",
    "Travel",
    "UnevenExposure",
    "Varying",
    "VisitorTrace",
    "Visitors",
    "even_split",
    "r0",
    "vectorial_capacity",
]

"""Births, deaths, unions and groups. `jaxsim.demography.socsim` runs SOCSIM's files on them."""

from typing import TYPE_CHECKING

from jaxsim.demography._fertility import Fertility, InheritedFertility
from jaxsim.demography._mortality import Mortality
from jaxsim.demography._moves.groups import GroupInheritance, Moves
from jaxsim.demography._moves.households import Households
from jaxsim.demography._moves.migration import Emigration, Immigration
from jaxsim.demography._moves.net_migration import NetMigration
from jaxsim.demography._partners.age_gap_scores import Distribution, Preference
from jaxsim.demography._partners.cohabitation import Cohabitation
from jaxsim.demography._partners.fathers import RandomFathers
from jaxsim.demography._partners.nuptiality import first_marriage_rates
from jaxsim.demography._partners.unions import Unions
from jaxsim.demography._replacement import Replacement
from jaxsim.demography._shared.age_structure import AgeStructure
from jaxsim.kit import register_package

if TYPE_CHECKING:
    from jaxsim.demography._country_model import CountryModel
else:

    def __getattr__(name: str) -> type:
        # It needs xarray and pandas, which would slow the start of every command and SOCSIM run.
        if name != "CountryModel":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from jaxsim.demography._country_model import CountryModel

        return CountryModel

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


register_package(__name__)

__all__ = ["AgeStructure", "Cohabitation", "Distribution", "Emigration", "Fertility"]
__all__ += ["GroupInheritance", "Households", "Immigration", "InheritedFertility", "Mortality"]
__all__ += ["Moves", "Preference", "RandomFathers", "Replacement", "Unions", "first_marriage_rates"]
__all__ += ["CountryModel", "NetMigration"]

"""Birth and death rates: the UN's, those in downloaded files, and those that a run realised.

Each is an xarray DataArray of events per person per year. Its axes `year` and `age` hold the lower
bounds of bands, so that `Rate(table, per="year")` takes it.
"""

from jaxsim.demography.rates._country import Country, countries
from jaxsim.demography.rates._human_databases import read_hfd, read_hmd
from jaxsim.demography.rates._life_table import life_expectancy, life_table, total_fertility
from jaxsim.demography.rates._realised import realised_birth_rates, realised_death_rates
from jaxsim.demography.rates._socsim_files import write_socsim
from jaxsim.demography.rates._un_download import download_wpp
from jaxsim.demography.rates._wpp_files import read_wpp

__all__ = ["Country", "countries", "life_expectancy", "life_table", "read_hfd", "read_hmd"]
__all__ += ["read_wpp", "realised_birth_rates", "realised_death_rates", "total_fertility"]
__all__ += ["download_wpp", "write_socsim"]

"""The R package rsocsim's functions, under their own names and with their own arguments."""

from jaxsim.demography.rsocsim._download import download_rates
from jaxsim.demography.rsocsim._estimates import (
    asYr,
    estimate_fertility_rates,
    estimate_mortality_rates,
    jul,
    simulation_time_to_years,
)
from jaxsim.demography.rsocsim._folders import (
    create_initial_population,
    create_simulation_folder,
    create_sup_file,
    get_supervisory_content,
)
from jaxsim.demography.rsocsim._kin import retrieve_kin
from jaxsim.demography.rsocsim._results import read_omar, read_opop
from jaxsim.demography.rsocsim._running import socsim, socsim_parallel

__all__ = ["asYr", "create_initial_population", "create_simulation_folder", "create_sup_file"]
__all__ += ["download_rates", "estimate_fertility_rates", "estimate_mortality_rates"]
__all__ += ["get_supervisory_content", "jul", "read_omar", "read_opop", "retrieve_kin"]
__all__ += ["simulation_time_to_years", "socsim", "socsim_parallel"]

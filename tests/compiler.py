"""Which tests compile quickly, and which meet the compiler as users have it.

Without LLVM's optimiser a step compiles in about a third of the time and runs 10 to 20 times
slower. That pays where a model's runs would take less than a second in all.
"""

from contextlib import contextmanager
from fnmatch import fnmatch
from unittest import mock

QUICK_OPTIONS = {"xla_backend_optimization_level": 0}
QUICK_FLAGS = " ".join(
    f"--{k}={v}".lower() for k, v in QUICK_OPTIONS.items()
)  # for a child process

# Patterns for the start of a test's id, below tests/. The first that matches decides, and a test
# with none is compiled as for users. Comparisons with peers, checks that a step copies no table,
# the demos and the notebooks must stay so. Tests that share a model must agree, or it compiles
# twice.
QUICK = {
    "arguments/": True,
    "core/compiler/test_fusion.py": False,
    "core/run/test_run.py": False,
    "core/parallel/test_every_core.py::test_an_epidemic": False,  # or dates round otherwise
    "core/state/test_plans.py::test_a_run_that_never_ends": False,
    "core/state/test_plans.py::test_plans_that_never_let": False,
    "core/": True,
    "mosquito/malaria/": False,
    "mosquito/carried/": False,
    "mosquito/analysis/test_equilibrium_of_people.py": False,
    "cli/test_run.py": True,
    "io/": True,
    "plot/test_series.py": True,
    "plugins/": True,
    "demography/kin/test_migrants.py": True,
    "demography/rsocsim/": True,
    "demography/socsim/test_behaviour.py::*capacity": True,
    "demography/socsim/test_behaviour.py::test_every_setting": True,
    "demography/socsim/test_behaviour.py::test_seeds_side": True,
    "demography/socsim/test_families.py": True,
    "demography/socsim/building/test_lee_carter.py": True,
    "demography/socsim/reading/test_paths.py": True,
    "demography/socsim/building/test_targets.py": True,
    "demography/moves/test_migration.py": True,
    "demography/test_odd_inputs.py": True,
    "demography/test_remedies.py": True,
    "demography/test_vital_rates.py": True,
    "epidemic/test_common_draws.py": True,
    "epidemic/test_interventions.py::*final_size": False,
    "epidemic/test_interventions.py::*isolation": False,
    "epidemic/test_interventions.py::test_treatment_scales": False,
    "epidemic/test_interventions.py": True,
    "epidemic/test_model_file.py": True,
    "epidemic/test_progression.py": True,
    "epidemic/test_remedies.py": True,
    "epidemic/test_routes.py::test_routes_share": True,
    "epidemic/test_well_mixed.py::test_a_policy": True,
    "epidemic/test_well_mixed.py::test_imports": True,
    "mosquito/humans/test_individuals.py::test_their_mean": False,
    "mosquito/": True,
    "ncd/burden/test_burden.py": False,
    "ncd/burden/test_scenarios.py": False,
    "ncd/": True,
    "studies/test_causes.py": True,
    "test_contract.py": True,
    "test_docs.py::test_the_chronic": True,
    "test_docs.py::test_the_mosquito": True,
}


def is_quick(test_id):
    return next((on for start, on in QUICK.items() if fnmatch(test_id, f"tests/{start}*")), False)


@contextmanager
def compiler(*, quick):
    """Choose the compiler of the steps that are jitted inside."""
    from jaxsim.core._compiler import xla

    options = {k: v for k, v in xla.CPU_OPTIONS.items() if k not in QUICK_OPTIONS}
    with mock.patch.object(xla, "CPU_OPTIONS", options | (QUICK_OPTIONS if quick else {})):
        yield

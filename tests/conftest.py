import atexit
import os
import shutil
import tempfile

import pytest
from hypothesis import settings

from tests.compiler import compiler, is_quick

# One cache for all workers and the commands that tests start; empty, unless one is named.
if "JAXSIM_TEST_CACHE" not in os.environ:
    os.environ["JAXSIM_TEST_CACHE"] = tempfile.mkdtemp(prefix="jaxsim-tests-")
    atexit.register(shutil.rmtree, os.environ["JAXSIM_TEST_CACHE"], ignore_errors=True)
for name in ("JAXSIM_CACHE", "JAX_COMPILATION_CACHE_DIR"):  # for steps, and for tests' own `jit`
    os.environ[name] = os.environ["JAXSIM_TEST_CACHE"]
os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.3"  # models of counts take under 1

# Compiling spends a fifth of its time in glibc's allocator. The workers start with these settings.
_MALLOC = ("tcache_count=2000", "hugetlb=1", f"top_pad={2**26}")
os.environ.setdefault("GLIBC_TUNABLES", ":".join(f"glibc.malloc.{each}" for each in _MALLOC))

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

# Begun first, so that no core is left alone with one of them at the end.
LONGEST = (
    "tests/test_docs.py",
    "tests/test_contract.py",
    "tests/reference/",
    "tests/cli/test_demo",
)
# These are correct programs, which must get no warning.
WITHOUT_WARNINGS = (
    "tests/test_docs.py",
    "tests/reference/",
    "tests/cli/test_demo",
    "tests/studies/",
)
# These use rates, ages or projects that nobody would mean, to make rare events common.
FAR_FETCHED = (
    "tests/batch/test_runs.py",
    "tests/calibration/problem/test_parameters.py",
    "tests/core/compiler/test_edits.py",
    "tests/core/run/test_run.py",
    "tests/core/model/test_validation.py",
    "tests/demography/rsocsim/",
    "tests/demography/socsim/building/test_lee_carter.py",
    "tests/demography/socsim/reading/test_parser.py",
    "tests/demography/socsim/test_behaviour.py",
    "tests/demography/socsim/test_files.py",
    "tests/demography/socsim/writing/test_leftovers.py",
    "tests/demography/moves/test_migration.py",
    "tests/demography/partners/test_unions.py",
    "tests/io/model_files/test_values.py",
    "tests/test_contract.py",
)
WAS_QUICK = pytest.StashKey[bool]()


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: not item.nodeid.startswith(LONGEST))
    for item in items:
        if item.nodeid.startswith(WITHOUT_WARNINGS):
            item.add_marker(pytest.mark.filterwarnings("error"), append=False)
        elif item.nodeid.startswith(FAR_FETCHED) and not item.get_closest_marker("filterwarnings"):
            item.add_marker(pytest.mark.filterwarnings("ignore::UserWarning"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Not a fixture, as it must also cover the fixtures that a whole module shares."""
    from jaxsim.core._compiler.executables import forget

    quick = is_quick(item.nodeid)
    if quick != item.config.stash.get(WAS_QUICK, quick):
        forget()  # or a test's code would depend on which test came before it
    item.config.stash[WAS_QUICK] = quick
    with compiler(quick=quick):
        return (yield)


@pytest.fixture(autouse=True, scope="module")
def room_for_code():
    """Tests also compile with JAX's own `jit`, which frees nothing."""
    from jaxsim.core._compiler.executables import make_room

    make_room()


@pytest.fixture
def x64():
    import jax

    with jax.enable_x64(True):
        yield


@pytest.fixture
def compilations():
    """The names of the functions lowered for compiling during a test."""
    import jax.monitoring

    names = []

    def note(event, _seconds, **details):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            names.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(note)
    yield names
    jax.monitoring.unregister_event_duration_listener(note)

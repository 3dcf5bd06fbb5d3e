"""Each field's batched step, compiled for an A100. No card runs it."""

import json
import os
import subprocess
import sys

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.slow


def examined(*arguments, **settings):
    """By `tests/benchmarks/gpu.py`, in a process that has the compiler for CUDA."""
    if not (plugin := os.environ.get("JAXSIM_CUDA_PLUGIN")):
        reason = "JAXSIM_CUDA_PLUGIN names no folder with jax-cuda13-plugin; .ci/run makes one"
        (pytest.fail if os.environ.get("JAXSIM_REQUIRE_SHARED") else pytest.skip)(reason)
    command = [sys.executable, "-m", "tests.benchmarks.gpu", *arguments]
    environment = os.environ | {"PYTHONPATH": plugin, **settings}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert not done.returncode, done.stderr
    [found] = json.loads(done.stdout.splitlines()[-1]).values()
    return found


@pytest.mark.parametrize("case", ["own_64", "kinship_64", "malaria_1000", "chronic_64"])
def test_no_table_is_copied_and_no_sum_depends_on_its_order(case):
    found = examined(case, "--compile-only")
    assert not found["copies"] and not found["unordered_sums"]


def test_a_thousand_lanes_of_sir_write_under_a_gigabyte_in_a_step():
    found = examined("sir_1000")
    assert 1000 * 10_000 < found["bytes"] < 1e9 and 0 < found["waits"] < 20
    assert not found["copies"]


def test_a_chunk_is_one_command_buffer_if_that_is_asked():
    assert examined("sir", "--compile-only", JAXSIM_COMMAND_BUFFERS="on")["command_buffers"] == 1


def test_the_listing_shows_copies_and_unordered_sums_where_there_are_some():
    found = examined("careless", "--compile-only")
    assert found["copies"] and found["unordered_sums"]

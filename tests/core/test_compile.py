"""Stored traces must never stand in for different code."""

import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxsim as js
from jaxsim.core import Component
from jaxsim.core._compile import Program, _path_for
from jaxsim.demography import GroupInheritance, Mortality


class Mine(Component):
    pass


def path_for(*components, shapes=()):
    return _path_for("step", jax.tree.structure(js.Model(*components, step=js.days(1))), shapes)


def test_the_key_follows_structure_and_shapes_but_not_values():
    def deaths(rate, **options):
        return Mortality(js.Rate(rate, per="year"), **options)

    assert path_for(deaths(0.1)) == path_for(deaths(0.2))
    assert path_for(deaths(0.1)) != path_for(deaths(0.1, name="other"))
    assert path_for(deaths(0.1)) != path_for(deaths(0.1), shapes=((3,), "int32"))


def test_users_code_is_never_stored():
    assert path_for(GroupInheritance(2)) is not None
    assert path_for(Mine()) is None
    assert path_for(GroupInheritance(lambda mother, father, child, draws: 1)) is None


@pytest.mark.parametrize("damaged", [False, True])
def test_a_stored_trace_is_used_unless_it_is_damaged(damaged):
    traces, state = [], np.zeros(5 + damaged, np.float32)

    def function(step, state):
        traces.append(1)
        return state + step, {"total": state.sum()}

    arguments = (np.float32(2), state)
    Program(function)(*arguments)
    shapes = tuple((np.shape(leaf), leaf.dtype) for leaf in arguments)
    if damaged:
        path = _path_for(function.__name__, jax.tree.structure(arguments), shapes)
        path.write_bytes(path.read_bytes()[:-9])
    assert Program(function)(*arguments)[0].tolist() == [2] * state.size
    assert len(traces) == 1 + damaged


CROWDED = """
import mmap, numpy as np, jax.numpy as jnp
from jax import lax
from jaxsim.core._compile import Program

def kernels(scale, state):
    for k in range(40):
        state = lax.optimization_barrier(jnp.tile(state, 2)[: state.size + 1] * scale)
    return state, {}

limit = int(open("/proc/sys/vm/max_map_count").read())
program = Program(kernels)
program(np.float32(1), np.ones(1, np.float32))
held = [mmap.mmap(-1, 4096) for _ in range(limit - len(open("/proc/self/maps").readlines()) - 500)]
for size in range(2, 9):
    assert program(np.float32(1), np.ones(size, np.float32))[0].sum() == size + 40
"""


@pytest.mark.slow
def test_compiling_many_models_does_not_exhaust_memory_mappings(monkeypatch):
    limit = Path("/proc/sys/vm/max_map_count")
    if not limit.exists() or int(limit.read_text()) > 2**21:
        pytest.skip("this system has no limit on mappings that a process could reach")
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    subprocess.run([sys.executable, "-W", "ignore", "-c", CROWDED], check=True)

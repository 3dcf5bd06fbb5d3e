"""Stored traces must never stand in for different code."""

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
    return _path_for(jax.tree.structure(js.Model(*components, step=js.days(1))), shapes)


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
        path = _path_for(jax.tree.structure(arguments), shapes)
        path.write_bytes(path.read_bytes()[:-9])
    assert Program(function)(*arguments)[0].tolist() == [2] * state.size
    assert len(traces) == 1 + damaged

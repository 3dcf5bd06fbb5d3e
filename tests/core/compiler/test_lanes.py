"""`over_lanes` against the same function called once for each lane."""

import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax import lax

from jaxsim import core
from jaxsim.core._base.device import shaped_for
from jaxsim.core._compiler.lowering import traced
from jaxsim.core._compiler.passes.lanes import over_lanes
from jaxsim.core._compiler.passes.ordered_sums import depends_on_order
from jaxsim.core._kernels.arrays import in_batches, put, when

LANES, ROWS = 4, 700


def nested(table, n, at):
    def outer(carry):
        k, table = carry
        table = in_batches(k * n, 4, lambda t, place: t.at[place + at, 1].add(k), table)
        return k + 1, when(k % 2 == at % 2, lambda t: put(t, at[None], n[None]), table)

    return lax.while_loop(lambda carry: carry[0] < n, outer, (0 * n, table))


def counter_read_afterwards(table, n, at):
    def turn(carry):
        k, table = carry
        return k + 1, lax.dynamic_update_slice(table, table[:2] + k, (k, 0 * k))

    return lax.while_loop(lambda carry: carry[0] < n, turn, (jnp.int32(0), table))


def slices(table, n, at):
    def turn(_, table):
        piece = lax.dynamic_slice(table, (at, n), (3, 2))
        return lax.dynamic_update_slice(table, piece[::-1] + 1, (at - 1, 0 * n))

    return lax.fori_loop(0, n, turn, table)


def writes_outside(table, n, at):
    """Those past the end of one lane's table must not land in the next."""

    def turn(_, table):
        rows = jnp.stack([at, at + ROWS - 3, -ROWS - n])
        table = table.at[rows].add(1, mode="drop").at[rows, n].max(at, mode="clip")
        return table.at[5].set(table.at[rows].get(mode="fill", fill_value=-1).max(0))

    return lax.fori_loop(0, n, turn, table)


def choices(table, n, at):
    def turn(k, table):
        branches = [
            lambda t: (t, n),
            lambda t: (t.at[at].set(k), t[at, 0]),
            lambda t: (lax.fori_loop(0, at % 4, lambda j, t: t.at[j, 2].add(t[at, 1]), t), at),
        ]
        table, found = lax.switch((k + at) % 3, branches, table)
        return lax.cond(k > 1, lambda t: t.at[0, 0].add(found), lambda t: t, table)

    return lax.fori_loop(np.int32(0), n, turn, table)


def worked_out_afresh(table, n, at):
    def turn(carry):
        one, other, k = carry
        return other.at[at, 0].set(k), jnp.roll(one, 1) + jnp.sort(other[:, 0])[-1] % 3, k + 1

    return lax.while_loop(lambda carry: carry[2] < n, turn, (table, table + 1, 0 * n))


def endless_in_an_idle_lane(table, n, at):
    def halved(table):
        turns = lax.while_loop(lambda c: c[0] != 1, lambda c: (c[0] // 2, c[1] + 1), (n, 0 * n))[1]
        return table.at[at, 0].set(turns)

    return when(n > 0, halved, table)


def mapped_within(table, n, at):
    def doubled(value):
        return lax.while_loop(
            lambda c: c[0] < 9 * n, lambda c: (2 * c[0] + 1, c[1] + at), (value, n)
        )

    return jax.vmap(jax.vmap(doubled))(table[:4])


IN_PLACE = [nested, counter_read_afterwards, slices, writes_outside, choices]
PROGRAMS = [*IN_PLACE, worked_out_afresh, mapped_within, endless_in_an_idle_lane]
TABLES = np.arange(LANES * ROWS * 3, dtype=np.int32).reshape(LANES, ROWS, 3) % 11


def numbers(low, high):
    each = st.lists(st.integers(low, high), min_size=LANES, max_size=LANES)
    return each.map(lambda values: np.array(values, np.int32))


@functools.cache
def compiled(program):
    return jax.jit(program), jax.jit(lambda *given: over_lanes(program, given, [True] * 3))


@pytest.mark.parametrize("platform", ["cpu", "gpu"])
@pytest.mark.parametrize("program", PROGRAMS)
@given(numbers(0, 6), numbers(-2, 9))
def test_each_lane_is_as_if_alone(program, platform, n, at):
    alone, together = compiled(program)
    with jax.enable_x64(True):
        expected = [jax.tree.leaves(alone(*own)) for own in zip(TABLES, n, at, strict=True)]
        with shaped_for(platform):
            found = jax.tree.leaves(together(TABLES, n, at))
    for k, values in enumerate(found):
        np.testing.assert_array_equal(values, [own[k] for own in expected])


@pytest.mark.parametrize("program", IN_PLACE)
def test_no_table_is_chosen_between(program, x64):
    def chosen_tables(function):
        text = core.jit(function).lower(TABLES, TABLES[:, 0, 0], TABLES[:, 0, 1]).as_text()
        return re.findall(rf"select .*tensor<{LANES}x{ROWS}x3xi32>$", text, re.M)

    assert chosen_tables(jax.vmap(program))
    assert not chosen_tables(lambda *given: over_lanes(program, given, [True] * 3))


def added(table, rows, values):
    by_cell = table.at[rows, rows % 3].add(values[:, 0], mode="drop")
    by_row = table.at[rows].subtract(values, mode="clip")
    mapped = jax.vmap(lambda own, more: own.at[rows].add(more), (1, 1))(table, values)
    return by_cell, by_row, mapped


@functools.cache
def for_a_gpu(length):
    kinds = ((length, 3), "f8"), ((9,), "i4"), ((9, 3), "f8")
    with shaped_for("gpu"):
        return traced(added, [jax.ShapeDtypeStruct(*kind) for kind in kinds], None)


@functools.cache
def compiled_sums(length):
    return for_a_gpu(length).jitted(), jax.jit(added)


ROWS_ADDED = st.lists(st.integers(-7, 7), min_size=9, max_size=9).map(np.int32)


@pytest.mark.parametrize("length", [5, 500])
@given(ROWS_ADDED, st.integers(0, 99), st.sampled_from([1.0, 1e-200, np.inf, np.nan]))
def test_a_gpus_sums_of_floats_are_right_and_wait_on_no_order(length, rows, seed, odd):
    chance = np.random.default_rng(seed)
    table, values = chance.normal(size=(length, 3)), chance.normal(size=(9, 3))
    values[:2] *= odd
    with jax.enable_x64(True):
        found, expected = (each(table, rows, values) for each in compiled_sums(length))
    assert not any(map(depends_on_order, for_a_gpu(length).program.jaxpr.eqns))
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, rtol=0, atol=1e-14)


@given(ROWS_ADDED, st.permutations(range(9)))
def test_a_gpus_sums_into_a_small_table_are_the_same_in_any_order(rows, order):
    table, values = np.zeros((5, 3)), np.random.default_rng(0).lognormal(0, 9, size=(9, 3))
    with jax.enable_x64(True):
        add = compiled_sums(5)[0]
        found, expected = add(table, rows[order], values[order]), add(table, rows, values)
    assert all(map(np.array_equal, found, expected))

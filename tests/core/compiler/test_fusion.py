"""Simplified and fused programs give what JAX's own compilation gives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax import lax

from jaxsim.core._compiler import xla
from jaxsim.core._compiler.lowering import traced
from jaxsim.core._compiler.passes import kernel
from jaxsim.core._kernels.arrays import add_at, put, running_sum, take, when

SIZE = 32


def through_kernels(function, *arguments, fuses=True):
    """The results, and XLA's final program."""
    with jax.enable_x64(True):
        shapes = [jax.ShapeDtypeStruct(np.shape(a), np.asarray(a).dtype) for a in arguments]
        trace, device = traced(function, shapes, None), xla.default_device()
        module, options = trace.module(device, fuse=True)
        assert (b"mhlo.fusion" in module) == fuses or not xla.takes_kernels(device)
        executable = xla.compiled(module, device, options)
        results = xla.call(executable, device, arguments)
    return jax.tree.map(results.__getitem__, trace.results), executable.hlo_modules()[0].to_string()


def assert_as_jax(function, *arguments, **options):
    found, text = through_kernels(function, *arguments, **options)
    with jax.enable_x64(True):
        expected = jax.jit(function)(*arguments)
    for own, theirs in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        assert (own.shape, own.dtype) == (theirs.shape, theirs.dtype)
        np.testing.assert_allclose(own, theirs, rtol=1e-13)
    return text


def tiny(four, table, k):
    """One number, by way of arrays that are worked out an entry at a time."""
    square = lax.optimization_barrier(jnp.stack([four[::-1][:2], take(table, four)[1:3] % 5]))
    sums = jnp.concatenate([square.sum(k % 2, jnp.int32), (square * four[:2]).max(1)])
    return take(sums, table[k] % 6 - 1) + (sums > four).any() + sums[k % 4]


# Each takes two [SIZE] int32 arrays and a small number to another such array.
OPERATIONS = {
    "add": lambda a, b, k: a + b * k,
    "select": lambda a, b, k: jnp.where(a > k, a, b),
    "select on a constant": lambda a, b, k: jnp.where(np.arange(SIZE) < 8 * k, a, b),
    "compare with itself": lambda a, b, k: jnp.where((a >= a) & (k > 1), b, a),
    "bits": lambda a, b, k: (a << k) ^ (b & (k - 1)) | (a >> 1),
    "divide": lambda a, b, k: a // (k + 1) - b % 7,
    "real": lambda a, b, k: jnp.floor(jnp.sqrt(abs(a / 4 + b))).astype(jnp.int32),
    "gather": lambda a, b, k: take(a, b % (SIZE + k)),
    "index": lambda a, b, k: a[b % SIZE] + b[k],
    "scatter": lambda a, b, k: add_at(a, (b,), a),
    "overwrite": lambda a, b, k: put(a, (jnp.arange(SIZE) * 3 + k) % 40, b) + a,
    "set one": lambda a, b, k: a.at[b[0] % 40].set(k).at[k].add(b[1]),
    "set a column": lambda a, b, k: a.reshape(8, 4).at[:, k].set(b[:8]).ravel(),
    "sum": lambda a, b, k: a - b.sum(dtype=jnp.int32) + b.max(),
    "sum across": lambda a, b, k: (a[:, None] < b).sum(k % 2, jnp.int32),
    "running sum": lambda a, b, k: running_sum(a > b) + running_sum(b % 5),
    "transpose": lambda a, b, k: a.reshape(4, 8).T.ravel() + b[::-1],
    "join": lambda a, b, k: jnp.concatenate([a[k:], b[:k]]) + jnp.pad(b[:9], (k, 23 - k)),
    "tiny arrays": lambda a, b, k: a + tiny(a[:4] % 9, b, k),
    "barrier": lambda a, b, k: sum(lax.optimization_barrier((a + k, b))),
    "when": lambda a, b, k: when(a[k] > b[k], lambda s: (s[0] + s[1], s[1]), (a, b))[0],
    "loop": lambda a, b, k: lax.while_loop(
        lambda s: s[0] < k, lambda s: (s[0] + 1, s[2], s[1] + b, s[3] * 2), (0, a, b, a)
    )[1],
    "branch": lambda a, b, k: lax.switch(a[0] % 3, [lambda: a, lambda: b + k, lambda: a * 0]),
    "scan": lambda a, b, k: lax.scan(lambda s, x: (s + x, s), a[k], b, reverse=k > 1)[1],
    "unrolled": lambda a, b, k: lax.fori_loop(0, k + 1, lambda _, s: s * 3 + b, a, unroll=True),
}
STEPS = st.tuples(
    st.sampled_from(list(OPERATIONS)), st.integers(0, 99), st.integers(0, 99), st.integers(0, 3)
)


@settings(max_examples=25)
@given(st.lists(STEPS, min_size=4, max_size=14), st.integers(0, 99))
def test_any_program_of_what_steps_are_made_of(steps, seed):
    def program(*values):
        for name, first, second, k in steps:
            a, b = values[-1 - first % len(values)], values[-1 - second % len(values)]
            values = (*values, OPERATIONS[name](a, b, k) % 1000)
        return values[-1], values[-3], values[0]

    assert_as_jax(program, *np.random.default_rng(seed).integers(-99, 99, (2, SIZE), np.int32))


def test_every_operation_and_the_special_functions():
    def program(a, b, x):
        special = jax.scipy.special
        own = [operation(a, b, 2) for operation in OPERATIONS.values()]
        reals = [jnp.exp(x), jnp.log1p(x), x**x, special.gammaln(x), special.ndtri(x), jnp.tanh(x)]
        others = [jnp.sort(x), jnp.argmax(x), jnp.cumsum(x), x.reshape(4, 8) @ x[:8], jnp.round(x)]
        odd = [jnp.maximum(x, jnp.nan), x.astype(bool), jnp.sign(a), a.astype(jnp.uint32) > 5]
        return own, reals, others, odd

    generator = np.random.default_rng(1)
    assert_as_jax(
        program, *generator.integers(-99, 99, (2, SIZE), np.int32), generator.random(SIZE)
    )


@pytest.mark.parametrize(
    "program",
    [
        lambda x: jnp.linalg.solve(x + np.eye(4), x),
        lambda x: jnp.einsum("ij,kj->ki", x, x),
        lambda x: x[:, np.array([2, 0, 1])],
        lambda x: x + jax.random.uniform(jax.random.key(1), x.shape),
        lambda x: jax.random.normal(
            lax.select(x[0, 0] > 0.5, *jax.random.split(jax.random.key(1)))
        ),
        lambda x: jax.random.key(1) == jax.random.key(x[0, 0].astype(int)),
    ],
)
def test_what_needs_layouts_is_left_to_xla(program):
    assert_as_jax(program, np.random.default_rng(2).random((4, 4)), fuses=False)


def test_a_call_that_was_taken_for_arithmetic_is_left_to_xla(monkeypatch):
    monkeypatch.setattr(kernel, "_CALLED", frozenset())
    is_call = "custom_call" in jax.jit(lax.lgamma).lower(1.5).as_text()
    assert_as_jax(lambda x: lax.lgamma(x) + 1, np.arange(1.0, 9), fuses=not is_call)


def test_a_large_constant_is_part_of_the_code():
    table = np.random.default_rng(3).random(5000)
    assert_as_jax(lambda x: x * table, np.arange(5000.0))


def test_a_batchs_arithmetic_is_one_kernel_and_unused_carries_go():
    def program(x, unused):
        def turn(state):
            n, a, b, idle = state
            shared = a * a + 1
            return n + 1, shared / 2, b - shared, jnp.sin(idle)

        return lax.while_loop(lambda s: s[0] < 3, turn, (0, x, x, unused))[1:3]

    text = assert_as_jax(program, np.linspace(0, 1, 64), np.ones(77))
    assert "sine" not in text
    if xla.takes_kernels(xla.default_device()):
        assert text.count(" fusion(") == 3  # the test, the counter and the arrays

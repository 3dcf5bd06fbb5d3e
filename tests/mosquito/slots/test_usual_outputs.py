"""A user's own human model gets the outputs that the package's have."""

import jax.numpy as jnp
import numpy as np

from jaxsim import mosquito as mq
from tests.mosquito.making import daily, model, run


class Lifelong(mq.Humans):
    def state(self, capacity):
        return np.zeros((2, 1))  # the infected, and the day's new ones

    def residents(self, ctx):
        return mq.Residents(100.0, 1.0, 0.0)

    def infected(self, ctx):
        return ctx.states[self.name][0]

    def advance(self, ctx, bites):
        new = (100 - self.infected(ctx)) * (1 - jnp.exp(-bites.force))
        return ctx.with_state(self.name, jnp.stack([self.infected(ctx) + new, new]))


class Counting(Lifelong):
    def infections_today(self, ctx):
        return ctx.states[self.name][1]


def test_levels_come_unasked_and_infections_with_one_more_method():
    plain, counting = (run(model(k(), mq.Forcing(eir=daily(0.2))), 9) for k in (Lifelong, Counting))
    share = 1 - np.exp(-0.55 * 0.2 * np.arange(10))
    np.testing.assert_allclose(plain["human_prevalence"][:, 0], share)
    np.testing.assert_allclose(plain["humans"][:, 0], 100 * np.column_stack([1 - share, share]))
    assert "human_infections" not in plain
    for name in ("human_incidence", "human_infections"):
        np.testing.assert_allclose(counting[name][1:, 0], 100 * np.diff(share))

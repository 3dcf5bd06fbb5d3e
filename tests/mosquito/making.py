"""Small models, with illustrative numbers."""

import jax
import numpy as np

import jaxsim as js
from jaxsim import core
from jaxsim import mosquito as mq

MOVES = [[0.9, 0.1], [0.3, 0.7]]
VISITS = [[0.8, 0.2], [0.1, 0.9], [0.5, 0.5]]


def daily(rate, **axes):
    return js.Rate(rate, per="day", **axes)


def model(*parts, patches=1, **axes):
    return js.Model(mq.Landscape(patches, **axes), *parts, step=js.days(1), unit="day")


def run(model, days, people=0, **options):
    return js.simulate(model, people, js.days(days), **options).series


def ross(**changes):
    return mq.RossMacdonald(**{"daily_survival": 0.9, "incubation_days": 5} | changes)


def behaviour(**changes):
    usual = {"daily_survival": 0.9, "daily_survival_laying": 0.93, "daily_laying_chance": 0.8}
    usual |= {"incubation_days": 5, "most_feeding": daily(0.7), "saturation": 0.001}
    return mq.BehaviouralStates(**usual | changes)


def larvae(capacity=1000, **changes):
    return mq.BevertonHolt(capacity, **{"daily_survival": 0.9, "daily_molt_chance": 0.1} | changes)


def replicates(model, days, count):
    """Every output after so many days, as [replicates, ...]."""

    def one(seed):
        ctx = core.init(model, 0).reseed(seed)
        ctx = jax.lax.fori_loop(0, days, lambda _, ctx: core.step(model, ctx), ctx)
        return core.report(model, ctx), ctx.sound

    with jax.enable_x64(True):
        values, sound = jax.device_get(
            core.jit(lambda seeds: jax.lax.map(one, seeds))(np.arange(count))
        )
    assert sound.all()
    return values


def assert_mean(sample, expected):
    """Within 4.5 standard errors along the first axis, which must be able to tell 5% apart."""
    sample, expected = np.asarray(sample), np.asarray(expected)
    error = 4.5 * sample.std(0, ddof=1) / len(sample) ** 0.5
    assert (abs(sample.mean(0) - expected) <= error + 1e-9).all(), (sample.mean(0), expected, error)
    assert error.sum() < 0.05 * expected.sum()

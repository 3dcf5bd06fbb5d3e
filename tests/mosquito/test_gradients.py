import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from jaxsim import core
from jaxsim import mosquito as mq
from tests.compiler import QUICK_OPTIONS
from tests.mosquito.making import behaviour, daily, larvae, model, ross

pytestmark = pytest.mark.slow
jit = functools.partial(jax.jit, compiler_options=QUICK_OPTIONS)


def with_ross(x):
    """The third patch is unvisited and has no room for larvae, and the third stratum is empty."""
    moves = jnp.array([[1 - 0.1 * x[0], 0.1 * x[0], 0], [0.1, 0.8, 0.1], [0, 0.5, 0.5]])
    visits = jnp.array([[0.8 * x[1], 1 - 0.8 * x[1], 0], [0.3, 0.7, 0], [1, 0, 0]])
    adults = ross(
        daily_survival={"patch": jnp.array([0.9 * x[2], 0.85, 0])},
        feeding=daily(0.3 * x[3]),
        dispersal=moves,
        adults=1000 * x[4],
        infected=100,
    )
    size = np.array([900, 400, 0])
    humans = mq.HumanSIS(
        size, infected=0.1 * size * x[5], recovery=daily(0.02 * x[6]), time_at_risk=visits
    )
    nets = mq.BedNets(0.3 * x[7], at=js.days(9), decay=js.days(50))
    return (
        larvae({"habitat": jnp.array([900, 500, 0]) * x[8]}),
        adults,
        humans,
        nets,
        mq.MassTreatment(0.5 * x[9], at=js.days(0)),
    )


def with_behaviour(x):
    adults = behaviour(
        daily_survival=0.9 * x[0], saturation=0.001 * x[1], uninfected=500 * x[2], infected=9
    )
    humans = mq.HumanMOI(
        [900, 400, 0],
        recovery=js.Probability(0.02 * x[3], per="day"),
        clearance_power=x[4],
        biting_weight=x[5],
        rungs=12,
    )
    spray = mq.IndoorSpraying(0.5 * x[6], killed=0.4, repelled=0.1 * x[7])
    others = (
        mq.UnevenExposure(x[8]),
        mq.VisitorTrace({"patch": jnp.array([50 * x[9], 0, 0])}, 0.1),
        mq.Survey(0.1),
    )
    return mq.AquaticTrace(90), adults, humans, spray, *others


def infections(made):
    end, _ = jax.lax.scan(
        lambda ctx, _: (core.step(made, ctx), None), core.init(made, 0), length=60
    )
    return core.report(made, end)["human_infections"].sum()


@pytest.mark.parametrize("parts", [with_ross, with_behaviour])
def test_gradients_agree_with_finite_differences(parts, x64):
    both = jit(
        jax.value_and_grad(lambda x: infections(model(*parts(x), mq.Bloodmeal(), patches=3)))
    )
    at = np.ones(10)
    differences = [(both(at + d)[0] - both(at - d)[0]) / 2e-6 for d in 1e-6 * np.eye(10)]
    assert np.abs(differences).min() > 1e-3
    np.testing.assert_allclose(both(at)[1], differences, rtol=1e-5)


@pytest.mark.parametrize("parts", [with_ross, with_behaviour])
def test_no_parameter_has_a_gradient_of_nan(parts, x64):
    made = model(*parts(np.ones(10)), mq.Bloodmeal(), patches=3)

    gradients = jax.tree.leaves(jit(jax.grad(infections, allow_int=True))(made))
    real = [gradient for gradient in gradients if gradient.dtype == np.float64]
    assert len(real) > 30 and all(np.isfinite(gradient).all() for gradient in real)

"""Users' models in every slot, against the package's own."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from jaxsim import mosquito as mq
from jaxsim.core import Output
from tests.mosquito.making import MOVES, daily, model, ross, run


class Spring(mq.Aquatic):
    def __init__(self, flow):
        self.flow = mq.Varying(flow, "Spring(flow=)", "habitat", low=-9)

    def advance(self, ctx, eggs, control):
        return ctx

    def emergents(self, ctx):
        return self.flow.today(ctx)


class Quick(mq.Adults):
    """With an incubation of one day."""

    def state(self, capacity):
        return np.zeros((3, len(self.places.patch)))

    def feeding(self, ctx, humans, others):
        return mq.Feeding(0.3, 0.9, 0.9)

    def infectious(self, ctx):
        return ctx.states[self.name][2]

    def eggs(self, ctx, feeding):
        return 0.0

    def advance(self, ctx, feeding, kappa, emergents):
        well, waiting, biting = ctx.states[self.name] * feeding.survival
        new = well * feeding.rate * feeding.human_fraction * kappa
        return ctx.with_state(self.name, jnp.stack([well - new + emergents, new, waiting + biting]))


class Shares(mq.Humans):
    def state(self, capacity):
        return np.full(len(self.places.stratum), 0.1)

    def outputs(self):
        return {"share": Output("infected", coords={"stratum": self.places.stratum})}

    def report(self, ctx):
        return {"share": ctx.states[self.name]}

    def residents(self, ctx):
        return mq.Residents(1000.0, 1.0, 0.15 * ctx.states[self.name])

    def infected(self, ctx):
        return 1000 * ctx.states[self.name]

    def advance(self, ctx, bites):
        share = ctx.states[self.name]
        return ctx.with_state(
            self.name, 1 - (1 - share) * jnp.exp(-bites.force) + share * np.expm1(-0.005)
        )


class Traders(mq.Visitors):
    def availability(self, ctx):
        return 50.0

    def infectiousness(self, ctx):
        return 0.1


class Cattle(mq.OtherHosts):
    def availability(self, ctx):
        return 80.0


def test_a_model_of_nothing_but_users_parts():
    shared, flow = (
        (mq.Bloodmeal(), mq.BedNets(0.2), mq.Travel(daily(0.001))),
        {"habitat": {1: 90, 0: 300}},
    )
    own = Spring(flow), Quick(), Shares(time_at_risk=MOVES), Traders(), Cattle()
    ours = (
        mq.AquaticTrace(flow),
        ross(incubation_days=1),
        mq.HumanSIS(1000, infected=100, time_at_risk=MOVES),
    )
    found = run(model(*own, *shared, patches=2), 100)
    expected = run(model(*ours, mq.VisitorTrace(50, 0.1), *shared, patches=2), 100)
    np.testing.assert_allclose(found["share"], expected["human_prevalence"], rtol=1e-12)


def test_their_mistakes_are_named():
    class Wide(Spring):
        def emergents(self, ctx):
            return jnp.ones(3)

    with pytest.raises(js.InputError, match=r"Wide: its emergents has the shape \(3,\)"):
        run(model(Wide(1), Quick()), 1)
    with pytest.raises(js.SimulationError, match="Spring's emergents is negative"):
        run(model(Spring(-1), Quick()), 1)
    with pytest.raises(js.InputError, match="Shares: it does not offer `treat`"):
        run(model(Shares(), mq.MassTreatment(0.5, at=js.days(0))), 1)
    with pytest.raises(js.InputError, match=r"Quick: it does not offer .*R0"):
        mq.r0(model(Shares(), Quick(), mq.Bloodmeal()))


def test_segments_change_parameters_between_days():
    first, second = (
        model(ross(adults=100, daily_survival=s, incubation_days=d))
        for s, d in ((0.9, 3), (0.5, 6))
    )
    adults = js.simulate([(first, js.days(2)), (second, js.days(1))], 0).series["adults"]
    np.testing.assert_allclose(adults[:, 0], [100, 90, 81, 40.5])


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (mq.HumanSIS(9), mq.HumanSIS(9, stochastic=True), "leaves fractions"),
        (mq.HumanSIS(9), mq.HumanSIS(8), "only at the start"),
        (ross(), ross(incubation_days=15), "from_day"),
    ],
)
def test_a_segment_that_cannot_take_over_is_refused(first, second, message):
    with pytest.raises(js.InputError, match=message):
        js.simulate([(model(first), js.days(1)), (model(second), js.days(1))], 0)

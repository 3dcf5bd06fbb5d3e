"""The search against a literal one: sample the queue, drop those not allowed, take the best."""

from collections import Counter

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxsim as js
from jaxsim.core._kernels.arrays import in_batches
from jaxsim.demography import Distribution, Preference
from jaxsim.demography._partners.age_gap_scores import Either
from jaxsim.demography._partners.market import Market
from tests.support import UNLIKELY

SEARCHES = 6000
OWN_AGE = 300  # months
LIMITS, PEAK, RATIO, MEANS, SD = (-70, 100), 12, 2, (1.0, -2.0), 1.5
# Each candidate's age in months and group. Searchers are in group 1. Some tie, some are too
# young or outside the limits, and the last four are the searchers' kin.
QUEUE = [(312, 1), (312, 2), (312, 2), (318, 1), (309, 2), (290, 1), (280, 2), (400, 1), (401, 1)]
QUEUE += [(230, 1), (229, 2), (170, 1), (100, 1), (600, 2), (600, 1), (605, 1), (700, 1), (330, 2)]
QUEUE += [(312, 1), (312, 1), (313, 1), (288, 1)]
AGES, GROUPS = np.array(QUEUE).T
IS_KIN = np.arange(len(QUEUE)) >= len(QUEUE) - 4


class Survey(Market):
    """Everyone marked searches once among the rest, who all stay available."""

    name, exclusive = "survey", False

    def columns(self):
        return [*super().columns(), js.Column("searches", bool), js.Column("chose", default=0)]

    def review(self, ctx, people):
        return self.pools.listing(ctx, people, ~people["searches"])

    def step(self, ctx):
        def search(ctx, slot):
            people = ctx.people[slot]
            who, time = people.only(people["searches"]).index, jnp.full(slot.shape, ctx.time)
            ctx, found = self._search(
                ctx, who, (time, time), ctx.draws("s", people, 0), lambda p: p["_alive"]
            )
            return ctx.update(who, time, chose=ctx.people.read(found, "_id"))

        ctx = super().step(ctx)
        # One at a time, since a wave's searchers would move each other's scores.
        one = lambda ctx, at: search(ctx, at * (at < ctx.people.size))  # noqa: E731
        return in_batches(ctx.people.size * (ctx.step == 1), 1, one, ctx)


def literal_search(random, by_women, by_distribution, sample_size, endogamy):
    gaps = (AGES - OWN_AGE) * (1 if by_women else -1)
    seen = random.permutation(len(QUEUE))[:sample_size]
    within = endogamy if endogamy > 0 else 1 + endogamy
    passes = np.where(GROUPS == 1, within, 1 - within) if endogamy else np.ones(len(QUEUE))
    allowed = ~IS_KIN & (random.random(len(QUEUE)) < passes) & ((AGES >= 180) | (not by_women))
    if by_distribution:
        means = np.array(MEANS)[0 * GROUPS if by_women else GROUPS - 1]
        density = np.exp(-0.5 * ((np.trunc(gaps / 12) - means) / SD) ** 2) / SD / np.sqrt(2 * np.pi)
        scores = np.where(density >= 1e-4, density.round(12), -1)
    else:
        allowed &= (gaps >= LIMITS[0]) & (gaps <= LIMITS[1])
        scores = np.where(gaps >= PEAK, PEAK - gaps, (gaps - PEAK) * RATIO)
    seen = seen[allowed[seen]]
    return tuple(QUEUE[seen[np.argmax(scores[seen])]]) if seen.size else None


def our_searches(by_women, by_distribution, sample_size, endogamy):
    preference = Preference(js.months(PEAK), RATIO, tuple(map(js.months, LIMITS)))
    distribution = Distribution([js.years(mean) for mean in MEANS], js.years(SD))
    survey = Survey(
        Either(preference, distribution, by_distribution),
        sexes=2,
        groups=2,
        endogamy=endogamy,
        sample_size=sample_size,
        youngest_man=js.years(15).days,
    )
    size, first = len(QUEUE), len(QUEUE) + 1
    people = {
        "birth": [*(1 - AGES), -900, *[1 - OWN_AGE] * SEARCHES],
        "death": [*[np.nan] * size, -1, *[np.nan] * SEARCHES],
        "sex": [*[int(not by_women)] * size, 1, *[int(by_women)] * SEARCHES],
        "group": [*GROUPS, 1, *[1] * SEARCHES],
        "mother": [*(first * IS_KIN), 0, *[first] * SEARCHES],
        "searches": np.arange(first + SEARCHES) >= first,
    }
    model = js.Model(survey, step=js.months(1), unit="month", whole_steps=True)
    chose = js.simulate(model, people, js.months(2)).people["chose"][first:]
    # Engine ids follow the order of birth.
    rows = np.argsort(people["birth"], kind="stable")
    assert not IS_KIN[rows[chose[chose > 0] - 1]].any()
    return Counter(tuple(QUEUE[rows[i - 1]]) if i else None for i in chose)


@pytest.mark.parametrize("by_women", [True, False], ids=["women", "men"])
@pytest.mark.parametrize("by_distribution", [False, True], ids=["preference", "distribution"])
@pytest.mark.parametrize(
    ("sample_size", "endogamy"),
    [
        (12, 0.2),
        *(
            pytest.param(*setting, marks=pytest.mark.slow)
            for setting in [(None, 0), (None, 0.8), (1, 0), (1, -0.7), (3, 1), (6, 0)]
        ),
    ],
)
def test_choices_match_a_literal_search(by_women, by_distribution, sample_size, endogamy):
    options = (by_women, by_distribution, sample_size, endogamy)
    random = np.random.default_rng(0)
    literal = Counter(literal_search(random, *options) for _ in range(SEARCHES))
    ours = our_searches(*options)
    outcomes = list(literal | ours)
    table = np.array([[counts[outcome] for outcome in outcomes] for counts in (literal, ours)])
    assert stats.chi2_contingency(table).pvalue > UNLIKELY, dict(
        zip(outcomes, table.T.tolist(), strict=True)
    )

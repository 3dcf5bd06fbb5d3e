"""`Uncertain` against SciPy's quantiles and moments, and as a constructor's argument."""

import copy
import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import jaxsim as js
from jaxsim import InputError, Uncertain, core, ncd
from jaxsim import epidemic as ep
from jaxsim.core._base.pytree import are_equal
from jaxsim.core._uncertainty.sampling import labelled, numbers_in, uniforms, with_drawn

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SHARES = [0.001, 0.025, 0.5, 0.9]
Z = stats.norm.ppf(0.975)


@pytest.mark.parametrize(
    ("number", "truth"),
    [
        (Uncertain("normal", mean=-1, sd=2), stats.norm(-1, 2)),
        (Uncertain("beta", a=2, b=5), stats.beta(2, 5)),
        (Uncertain("beta", mean=0.5, sd=0.05**0.5), stats.beta(2, 2)),
        (Uncertain("gamma", shape=4, mean=2), stats.gamma(4, scale=0.5)),
        (Uncertain("gamma", shape=4, rate=2), stats.gamma(4, scale=0.5)),
        (Uncertain("gamma", shape=4, scale=0.5), stats.gamma(4, scale=0.5)),
        (Uncertain(2, distribution="gamma", sd=1), stats.gamma(4, scale=0.5)),
        (Uncertain("exponential", mean=3), stats.expon(scale=3)),
        (Uncertain("uniform", lower=2, upper=5), stats.uniform(2, 3)),
        (Uncertain(stats.weibull_min(2, scale=3)), stats.weibull_min(2, scale=3)),
        (Uncertain(0.3, 0.1, 0.6, shapes=(3, 7)), stats.beta(3, 7)),
    ],
)
def test_from_parameters(number, truth):
    assert [number.quantile(share) for share in SHARES] == pytest.approx(truth.ppf(SHARES))
    assert number.central == pytest.approx(truth.mean())


def test_a_lognormal_has_its_median_or_its_moments():
    ratio = Uncertain("lognormal", median=0.5, lower=0.25, upper=1)
    assert [ratio.quantile(q) for q in (0.025, 0.5, 0.975)] == pytest.approx([0.25, 0.5, 1])
    assert ratio.central == 0.5
    cost = Uncertain("lognormal", mean=100, sd=40).density().frozen
    assert (cost.mean(), cost.std()) == pytest.approx((100, 40))


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(0.5, 1e4), st.floats(1e-4, 1e4))
def test_a_gammas_or_lognormals_own_mean_and_limits_give_it_back(shape, scale):
    both = {"gamma": stats.gamma(shape, scale=scale), "lognormal": stats.lognorm(1 / (1 + shape))}
    for family, truth in both.items():
        number = Uncertain(truth.mean(), *truth.interval(0.95), distribution=family)
        assert [number.quantile(q) for q in SHARES] == pytest.approx(truth.ppf(SHARES), rel=1e-4)


@pytest.mark.parametrize("family", ["beta", "normal"])
def test_the_mean_and_the_width_are_matched(family):
    own = Uncertain(0.7, 0.6, 0.8, distribution=family).density().frozen
    assert (own.mean(), own.std()) == pytest.approx((0.7, 0.1 / Z))


def test_limits_that_are_missed_are_warned_of():
    with pytest.warns(UserWarning, match="not 0.9 and 3"):
        Uncertain(1, 0.9, 3, distribution="normal")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Uncertain(1.3, 1.1, 1.5), "no beta.*lognormal"),
        (lambda: Uncertain(1, 0, 2, distribution="gamma"), "no gamma"),
        (lambda: Uncertain(0.5, 0.6, 0.7), "either side"),
        (lambda: Uncertain(0.5, 0.4), "upper"),
        (lambda: Uncertain(0.5), "a and b"),
        (lambda: Uncertain("gama", mean=1, sd=1), "'gamma'"),
        (lambda: Uncertain("beta", mean=0.5, sd=0.6), "none has"),
        (lambda: Uncertain(0.5, 0.4, 0.6, sd=1), "limits or parameters"),
        (lambda: Uncertain(js.days(5), 3, 8, distribution="gamma"), "unit"),
        (lambda: Uncertain([0.5, 0.4], distribution="dirichlet", size=9), "sums to 0.9"),
        (lambda: Uncertain("dirichlet", counts=[[1, 2], [0, 0]]), "at 1, 0"),
        (lambda: Uncertain(Uncertain(0.5, 0.4, 0.6), 0.4, 0.6), "another"),
        (lambda: Uncertain(stats.norm([0, 1])), "one number"),
        (lambda: Uncertain([0.1, 0.2], [0, 0, 0], 1).quantile(0.5), "cells"),
        (lambda: ep.SIR(Uncertain(js.Rate(0.2, per="day"), 0.3, 0.4)), "either side"),
        (lambda: js.Probability(Uncertain("normal", mean=2, sd=1), per="day"), "0 to 1"),
    ],
)
def test_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_dirichlet_rows_have_beta_margins_and_are_independent():
    counts = np.array([[2, 5, 3], [0.01, 0, 0.03]])
    number = Uncertain("dirichlet", counts=counts)
    drawn = number._cells_at(uniforms(number, "rows", range(2000))).reshape(-1, 2, 3)
    assert drawn.sum(2) == pytest.approx(1) and not drawn[:, 1, 1].any()
    assert number.central == pytest.approx(counts / counts.sum(1, keepdims=True))
    for k, count in enumerate(counts[0]):
        assert stats.kstest(drawn[:, 0, k], stats.beta(count, 10 - count).cdf).pvalue > 1e-3
    assert abs(drawn[:, 1, 0].mean() - 0.25) < 4 * stats.beta(0.01, 0.03).std() / 2000**0.5
    assert abs(stats.pearsonr(drawn[:, 0, 0], drawn[:, 1, 0])[0]) < 4 / 2000**0.5


LONG = pd.DataFrame({"age": ["0-49", "50+"], "mean": [2.0, 6.0], "low": [1, 4], "high": [3, 8]})
MEANS, LOWS, HIGHS = (LONG[["age", name]] for name in ("mean", "low", "high"))


@pytest.mark.parametrize(
    "make",
    [
        lambda of: js.Rate(of(LONG, "low", "high"), per="year"),
        lambda of: js.Rate(of(MEANS, LOWS[::-1], HIGHS), per="year"),
        lambda of: js.Rate(of([2, 6], [1, 4], [3, 8]), per="year", age=[0, 50]),
        lambda of: js.Rate(
            of(*(t.set_index("age").squeeze() for t in (MEANS, LOWS, HIGHS))), per="year"
        ),
        lambda of: js.Rate(of(js.Tabulated(MEANS), LOWS[::-1], [3, 8]), per="year"),
        lambda of: js.Rate(js.Tabulated(of(LONG, "low", "high")), per="year"),
        lambda of: of(js.Rate(MEANS, per="year"), LOWS[::-1], js.Tabulated(HIGHS)),
    ],
)
def test_every_cell_of_a_table_takes_one_quantile(make):
    given = make(lambda *table: Uncertain(*table, distribution="uniform"))
    [number] = numbers_in(given)
    rate = with_drawn(given, {number._key: number.quantile(0.75)})
    assert rate.cell_values.tolist() == [2.5, 7] and rate.cell_labels["age"].tolist() == [0, 50]


def test_a_wide_table_and_a_file_have_limits(tmp_path):
    wide = pd.DataFrame({"age": [0, 50], "2020": [2.0, 6.0], "2021": [3.0, 7.0]})
    step = [0, 1, 1]
    found = Uncertain(wide, wide - step, wide + step, distribution="uniform").quantile(1)
    pd.testing.assert_frame_equal(found, wide + step)
    LONG.to_csv(tmp_path / "rates.csv", index=False)
    found = Uncertain(tmp_path / "rates.csv", "low", "high", distribution="uniform").quantile(0)
    assert found["mean"].tolist() == [1, 4]


class Own(core.Component):
    def __init__(self, levels, wait, default=Uncertain("uniform", lower=0, upper=4)):  # noqa: B008
        self.total, self.wait = sum(levels["a"]) + default, wait.days


@dataclasses.dataclass
class Plain(core.Component):
    level: float


def model_of(p, time, shares):
    course = ep.Transition("I", shares, js.Gamma(2 + p, js.weeks(time)))
    return js.Model(
        ep.Disease(course, infection={"S": "I"}, infectious="I"),
        Own({"a": [1 - p, 2]}, js.days(time) * 2),
        Plain(p / time),
        step=js.days(1),
    )


def test_a_model_is_that_of_the_central_values_or_of_a_draw():
    p, time = Uncertain(0.25, 0.2, 0.3), Uncertain("gamma", mean=4, sd=1)
    shares = Uncertain("dirichlet", counts={"R": 3, "D": 1})
    model = model_of(p, time, shares)
    assert are_equal(model, model_of(0.25, 4, {"R": 0.75, "D": 0.25}))
    drawn = {p._key: 0.5, time._key: 2.0, shares._key: {"R": 0.5, "D": 0.5}}
    plain = model_of(*drawn.values())
    for same in (model, pickle.loads(pickle.dumps(model)), copy.deepcopy(model)):
        assert are_equal(with_drawn(same, drawn), plain)
        assert len({number._key for _, number in labelled(same)}) == 4


def test_a_changed_copy_draws_what_it_now_holds():
    p, yearly = Uncertain(0.25, 0.2, 0.3), js.Rate(0.1, per="year")
    effect = ncd.Prevention("chd", incidence=p)
    assert not numbers_in(effect.replace(incidence=0.5))
    assert numbers_in(ncd.Prevention("chd", incidence=0.5).replace(incidence=p)) == [p]
    model = js.Model(ep.SIR(yearly), step=js.days(1))
    drawn = with_drawn(model.with_components(Plain(p)), {p._key: 0.5})
    assert are_equal(drawn, model.with_components(Plain(0.5)))


def test_one_that_no_batch_could_draw_is_warned_of():
    class Hidden(core.Component):
        def __init__(self):
            self.wait = js.Gamma(Uncertain("gamma", mean=2, sd=1), js.days(1))

    with pytest.warns(UserWarning, match="Hidden.*within its constructor"):
        Hidden()


def test_a_chronic_disease_draws_only_unnamed_limits_from_the_seed():
    assert ncd.Uncertain is Uncertain
    rate = js.Rate(0.1, per="year")
    own, named = (ncd.OtherDeaths(Uncertain(rate, 0.08, 0.12, name=n)) for n in (None, "other"))
    assert own._mortality._spread is not None and not numbers_in(own)
    assert named._mortality._spread is None and len(numbers_in(named)) == 1

import numpy as np
import pandas as pd
import pytest

import jaxsim as js
from jaxsim import InputError, ncd
from tests.support import shared

COLUMNS = ["bmi", "sbp", "dbp", "total_chol", "hdl", "hba1c", "smoking", "active_days"]
COLUMNS += ["diabetes", "bp_med"]


def records(size=8000):
    """A latent correlation of 0.5 within age, in a sample that holds too few of the ill."""
    chance = np.random.default_rng(0)
    one, other = chance.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], size).T
    age, ill = chance.integers(40, 60, size), other > 1
    frame = pd.DataFrame({"age": age, "sex": np.where(np.arange(size) % 2, "Men", "Women")})
    frame = frame.assign(x=np.exp(one) + age / 50, ill=ill, weight=np.where(ill, 2.0, 1.0))
    return frame[~ill | (chance.random(size) < 0.5)]


def test_weights_count_and_categories_do_not_weaken_a_correlation():
    fitted = ncd.SurveyFactors(records(), ["x", "ill"], window=3)
    assert fitted.correlations.loc["x", "ill"] == pytest.approx(0.5, abs=0.06)  # 3 standard errors
    assert fitted.components[-1]._margin._cuts.values.mean() == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weight": -1}, "weight is -1"),
        ({"x": "high"}, "x is 'high'"),
        ({"sex": "both"}, "sex is 'both'"),
        ({"sex": "male"}, "sex=female, age=40.*window"),
    ],
)
def test_refused(change, message):
    with pytest.raises(InputError, match=message):
        ncd.SurveyFactors(records(500).assign(**change), ["x", "ill"])


@pytest.mark.slow
def test_half_of_nhanes_predicts_the_other_half_and_better_than_independence():
    survey = pd.read_csv(shared("ncd/data/nhanes/nhanes_2009_2010_adults.csv"))
    report = ncd.cross_validate(survey, COLUMNS)
    print(report)
    errors = report.errors
    # Two halves of this effective size differ by so much in a share of 0.5, or a correlation.
    half = survey["weight"].sum() ** 2 / (survey["weight"] ** 2).sum() / 2
    noise = (2 / half) ** 0.5 * pd.Series(
        {"margin": 0.5, "rank correlation": 1, "joint tail": 0.25}
    )
    assert (errors["synthetic"] < 1.25 * noise[errors.index]).all()
    joint = errors.drop("margin")
    assert (joint["synthetic"] < 0.6 * joint["independent"]).all()
    assert "Largest errors" in repr(report)


@pytest.mark.slow
def test_a_factor_keeps_its_distribution_in_each_level_of_a_category():
    """The ill are far more spread than the well, which no copula can give."""
    chance, size = np.random.default_rng(0), 12_000
    ill = chance.random(size) < 0.15
    frame = pd.DataFrame({"age": chance.integers(40, 60, size), "sex": ["male", "female"] * 6000})
    frame = frame.assign(x=np.where(ill, 7, 5) + np.where(ill, 2, 0.3) * chance.normal(size=size))
    fitted = ncd.SurveyFactors(frame.assign(ill=ill), ["x", "ill"], weight=None)
    assert fitted.within == {"x": "ill"} and not ncd.SurveyFactors(records(), ["x", "ill"]).within
    model = js.Model(ncd.Lifecourse((40, 59), sample=32), fitted, step=js.years(1))
    people = js.simulate(model, frame[["age", "sex"]], js.years(1), start=2000, seed=1).people
    found = people.groupby("ill")["x"].agg(["mean", "std"])
    np.testing.assert_allclose(found, [[5, 0.3], [7, 2]], rtol=0.08)

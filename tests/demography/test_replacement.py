"""A population of constant size."""

import numpy as np
import pytest
from scipy import stats

import jaxsim as js
from jaxsim.demography import Mortality, Replacement
from tests.support import assert_follows


def test_ages_become_exponential_and_each_home_keeps_its_size():
    columns = [js.Column("home", inherited=True)]
    model = js.Model(
        Mortality(js.Rate(0.2, per="year")), Replacement(), step=js.years(1), columns=columns
    )
    result = js.simulate(
        model, {"age": [0] * 900, "home": np.arange(900) % 3}, js.years(60), seed=1
    )
    living = result.people[result.people["death"].isna()]
    assert living["home"].value_counts().tolist() == [300] * 3
    assert (result.series["replacements"] == result.series["deaths"]).all()
    assert_follows(60 - living["birth"], stats.expon(scale=5).cdf)


def test_it_needs_deaths():
    with pytest.raises(js.InputError, match="Add Mortality"):
        js.Model(Replacement(), step=js.years(1))

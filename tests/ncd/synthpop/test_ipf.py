import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from jaxsim import InputError, ncd
from tests.ncd.making import SEXES

AXES = {"age": [30, 40, 50], "sex": SEXES, "work": ["no", "yes"]}


def table(values, *axes):
    return xr.DataArray(np.array(values, float), {axis: AXES[axis] for axis in axes}, axes)


@given(st.integers(0, 10**6))
def test_the_margins_are_met_and_the_seed_keeps_its_odds_ratio(seed):
    truth, start = (
        table(v, *AXES) for v in np.random.default_rng(seed).uniform(1, 9, (2, 3, 2, 2))
    )
    fitted = ncd.ipf([truth.sum("work"), truth.sum("age").T], start)
    for axis in ("work", "age"):
        xr.testing.assert_allclose(fitted.sum(axis).rename(None), truth.sum(axis), rtol=1e-8)
    assert abs(np.log(fitted / start).diff("age").diff("work")).max() < 1e-9


def test_without_a_seed_the_axes_are_independent():
    fitted = ncd.ipf([table([10, 30, 60], "age"), table([25, 75], "sex")])
    np.testing.assert_allclose(fitted, np.outer([10, 30, 60], [0.25, 0.75]))


@pytest.mark.parametrize(
    ("margins", "seed", "message"),
    [
        ([table([1, 2, 3], "age"), table([3, 4], "sex")], None, "adds up to 6 .* to 7"),
        (
            [table([[1, 2], [3, 4]], "sex", "work"), table([4, 6], "sex")],
            None,
            "sex=male: it adds up to 3",
        ),
        ([table([1, 2], "sex")], table([[0, 0], [1, 1]], "sex", "work"), "sex=male.*allows none"),
        (
            [table([1, 2], "sex"), table([2, 1], "work")],
            table([[1, 0], [0, 1]], "sex", "work"),
            "after 1,000 rounds",
        ),
        ([table([1, 2, 3], "age"), table([3, 3, 0], "age")[:2]], None, "only one .* age=50"),
        ([table([1, -2], "sex")], None, "-2 is not valid"),
    ],
)
def test_inconsistent_margins_are_refused(margins, seed, message):
    with pytest.raises(InputError, match=message):
        ncd.ipf(margins, seed)


def test_whole_people_keep_whole_parts_and_sample_the_remainders():
    counts = table([0.25, 2.5, 7.25], "age")
    sizes = np.array(
        [
            np.bincount(ncd.whole_people(counts, seed=k)["age"], minlength=51)[30::10]
            for k in range(200)
        ]
    )
    assert (sizes.sum(1) == 10).all() and (abs(sizes - counts.values) < 1).all()
    np.testing.assert_allclose(sizes.mean(0), counts, atol=4 * 0.5 / 200**0.5)

"""Nets that are shares: their use, resistance, and a new kind in place of an old one."""

import numpy as np
import pytest

from jaxsim import days
from jaxsim import mosquito as mq
from tests.mosquito.making import model, ross, run

GONE = np.arange(20.0)  # days before each day that is reported


def village(*nets):
    parts = mq.AquaticTrace(100), ross(adults=1000), mq.HumanSIS(1000), mq.Bloodmeal()
    return run(model(*parts, *nets), 20).isel(time=slice(1, None)).squeeze()


def kinds(first, second, **given):
    old = mq.BedNets(first, at=days(0), retention=days(30), name="old")
    return old, mq.BedNets(second, at=days(10), retention=days(30), name="new", **given)


@pytest.mark.parametrize(
    ("first", "second", "given", "kept"),
    [
        (0.8, 0.8, {}, 0),
        (0.8, 0.4, {}, 0.5),
        (0.8, 0.4, {"reach": 1}, 0.6),
        (0.4, 0.3, {"replaces": True}, 0.25),
        (0.4, 0.3, {"replaces": False}, 1),
    ],
)
def test_a_new_kind_replaces_the_old_among_those_whom_it_reaches(first, second, given, kept):
    series, is_after = village(*kinds(first, second, **given)), GONE >= 10
    old = first * np.exp(-GONE / 30) * np.where(is_after, kept, 1)
    np.testing.assert_allclose(series["old_use"], old, atol=1e-12)
    np.testing.assert_allclose(series["new_use"], second * is_after * np.exp((10 - GONE) / 30))


def test_kinds_that_might_be_meant_either_way_get_a_warning():
    with pytest.warns(UserWarning, match="replaces=True"):
        village(*kinds(0.4, 0.3))


def test_resistant_mosquitoes_meet_an_old_net():
    resisted = village(
        mq.BedNets(0.7, repelled=0.5, killed=0.4, repelled_when_old=0.2, resistance=0.75)
    )
    weaker = village(mq.BedNets(0.7, repelled=0.2 + 0.3 / 4, killed=0.4 / 4))
    np.testing.assert_allclose(resisted["adults"], weaker["adults"])


def test_a_nets_chances_can_differ_by_species():
    parts = [ross(adults=1000, species=name) for name in "ab"]
    nets = mq.BedNets(0.7, in_bed={"species": {"b": 0.3, "a": 0.9}})
    series = run(model(*parts, mq.HumanSIS(1000), mq.Bloodmeal(), nets), 1).isel(time=1)
    for name, in_bed in [("a", 0.9), ("b", 0.3)]:
        alone = village(mq.BedNets(0.7, in_bed=in_bed))["adult_survival"][0]
        assert series[f"{name}_adult_survival"].item() == pytest.approx(alone.item())

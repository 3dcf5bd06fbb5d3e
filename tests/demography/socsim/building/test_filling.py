"""From blocks to hazards, in SOCSIM's filling order."""

import numpy as np
import pytest

from jaxsim.demography._shared.columns import STATUSES
from jaxsim.demography.socsim._building.rate_filling import fill
from jaxsim.demography.socsim._reading.parser import parse


@pytest.fixture
def filled(write):
    def filled(kind, blocks, extra="bint 0", groups=3):
        body = "".join(f"{kind} {header}\n50 0 {value}\n" for header, value in blocks.items())
        table = fill(
            parse(write(f"{extra}\n{body}"), allow_execute=False).segments[0], kind, groups
        )
        hazards = table.curves[table.curve]
        return table, hazards if kind == "birth" else -np.expm1(-hazards)

    return filled


def at_30(values, group, sex=1):
    """By status, and then parity or destination."""
    return values[group - 1, sex, :, :, 360].squeeze().round(9).tolist()


def test_statuses_copy_the_one_before_and_groups_the_one_below(filled):
    _, deaths = filled("death", {"1 F single": 0.1, "1 F widowed": 0.2, "2 F single": 0.3})
    assert at_30(deaths, 1) == [0.1, 0.1, 0.2, 0.2, 0.2]
    assert at_30(deaths, 2) == at_30(deaths, 3) == [0.3, 0.1, 0.2, 0.2, 0.2]
    assert at_30(deaths, 1, sex=0) == [0] * 5


def test_death_is_certain_past_the_last_band_and_other_hazards_end(filled):
    deaths = filled("death", {"1 F single": 0.1})[1][0, :, 0, 0]
    assert np.argmax(deaths == 1, axis=1).tolist() == [2399, 600]
    assert not filled("marriage", {"1 F single": 0.1})[1][..., 600:].any()


def test_the_partnered_do_not_marry_unless_told_to(filled):
    table, marriages = filled(
        "marriage",
        {"1 F single": 0.1, "1 F divorced": 0.2},
        "duration_specific marriage 1 F divorced",
    )
    assert at_30(marriages, 2) == [0.1, 0.2, 0.2, 0, 0]
    assert table.by_duration[1, 1, :, 0].tolist() == [False, True, True, False, False]


def test_cohabitants_copy_divorce_from_the_married_only(filled):
    assert at_30(filled("divorce", {"1 F married": 0.1})[1], 1)[3:] == [0.1, 0.1]
    assert at_30(filled("divorce", {"1 F single": 0.1})[1], 1)[3:] == [0, 0]


def test_births_fill_by_status_then_parity_then_group(filled):
    _, births = filled("birth", {"1 F single 0": 0.1, "1 F single 1": 0.2, "2 F married 0": 0.3})
    first, second = (dict(zip(STATUSES, at_30(births, group), strict=True)) for group in (1, 2))
    assert first["single"] == [0.1] + [0.2] * 9
    assert first["divorced"] == first["widowed"] == [0.1] * 10
    assert first["married"] == first["cohabiting"] == [0] * 10
    assert second == first | {"married": [0.3] + [0] * 9}


def test_birth_rates_are_raised_for_the_interval(filled):
    def raised(own, below, months=9):
        return own / (1 - months * (1 - np.exp(-below)))

    blocks = {"1 F single 0": 0.01, "1 F married 0": 0.02, "1 F married 1": 0.03}
    births = filled("birth", blocks, "bint 9")[1][0, 1]
    np.testing.assert_allclose(births[0, :, 360], raised(0.01, 0.01))
    np.testing.assert_allclose(births[0, 0, :3], [raised(0.01, 0.01, n) for n in range(3)])
    expected = [0.02, raised(0.03, 0.02), *[raised(0.03, 0.03)] * 8]
    np.testing.assert_allclose(births[3, :, 360], expected)


def test_transits_and_factors_are_never_filled(filled):
    moves = filled("transit", {"1 F single 3": 0.1})[1][..., 360]
    assert np.argwhere(moves).tolist() == [[0, 1, 0, 2]]
    table, _ = filled("death", {}, "factor death 2 M married 1.8")
    assert np.argwhere(table.factor != 1).tolist() == [[1, 0, 3, 0]]

"""Checks against closed forms. Every number is illustrative. Install the package first."""

from pathlib import Path

import numpy as np
import pytest
from jaxsim_care import Assessments, Dependency
from numpy.typing import ArrayLike

import calibration as cal
import jaxsim as js
from jaxsim.io import ModelFile

FILE = Path(__file__).with_name("care.yaml")
PEOPLE, DEATH, ONSET, RECOVERY, INITIAL, SHARE = 20_000, 0.05, 0.1, 0.2, 0.15, 0.3  # as in FILE
YEARS = np.arange(11)


def moves(years: float, onset: float = ONSET, recovery: float = RECOVERY) -> np.ndarray:
    """The chances of going from each of (independent, dependent) to each."""
    settled = np.array([[recovery, onset]] * 2) / (onset + recovery)
    return settled + (np.eye(2) - settled) * np.exp(-(onset + recovery) * years)


def assert_binomial(counts: ArrayLike, trials: int, chance: ArrayLike) -> None:
    """Within four standard errors."""
    chance = np.asarray(chance)
    error = np.sqrt(trials * chance * (1 - chance))
    assert np.all(np.abs(np.asarray(counts) - trials * chance) <= 4 * error)


def test_model_file_follows_the_closed_forms() -> None:
    series = ModelFile(FILE).simulate(1).series
    start, alive = np.array([1 - INITIAL, INITIAL]), np.exp(-DEATH * YEARS)
    assert_binomial(series["dependent"], PEOPLE, alive * [(start @ moves(t))[1] for t in YEARS])

    # Rounds fall a quarter and three quarters of the way through each year.
    half_year = moves(0.25) @ np.diag([1, 1 - SHARE]) @ moves(0.25)
    at_home = [(start @ np.linalg.matrix_power(half_year, 2 * t)).sum() for t in YEARS]
    assert_binomial(series["in_care"], PEOPLE, alive * (1 - np.array(at_home)))


def test_columns_scale_the_rates() -> None:
    columns = [
        js.Column("frail", float, scales="dependency.onset"),
        js.Column("fit", float, scales="dependency.recovery"),
    ]
    dependency = Dependency(js.Rate(ONSET, per="year"), js.Rate(RECOVERY, per="year"))
    model = js.Model(dependency, step=js.years(1), columns=columns)
    people = {"age": [80] * PEOPLE, "frail": [3.0] * PEOPLE, "fit": [0.5] * PEOPLE}
    series = js.simulate(model, people, js.years(10), seed=1).series
    expected = [moves(t, 3 * ONSET, 0.5 * RECOVERY)[0, 1] for t in YEARS]
    assert_binomial(series["dependent"], PEOPLE, expected)


def test_calibration_finds_the_parameters() -> None:
    paths = cal.paths(ModelFile(FILE).model)["value"]
    assert paths["Dependency.onset"] == pytest.approx(ONSET)
    assert paths["Assessments.share"] == pytest.approx(SHARE)


def test_assessments_need_dependency() -> None:
    with pytest.raises(js.InputError, match="Add a Dependency"):
        js.Model(Assessments(SHARE, every=js.years(1)), step=js.years(1))

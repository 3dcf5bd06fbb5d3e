"""Two of Starsim's tutorial models, against its stored results at 1, 4 and 16 steps in a year."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from tests.benchmarks import starsim_models

STORED = json.loads(Path(__file__).with_name("starsim.json").read_text())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sir", "vaccine"])
def test_starsim_comes_to_our_results_as_its_step_shrinks(name):
    model = getattr(starsim_models, f"our_{name}")
    ours = np.array([model(STORED["people"], 16, seed)() for seed in range(1, 13)])
    theirs = {steps: np.array(runs) for steps, runs in STORED[name].items()}
    gaps = [abs(runs.mean(0) - ours.mean(0)).max() for runs in theirs.values()]
    assert gaps == sorted(gaps, reverse=True)
    # Its error is of the first order, so these two steps give its limit.
    limit = (4 * theirs["16"].mean(0) - theirs["4"].mean(0)) / 3
    errors = [stats.sem(ours), 4 / 3 * stats.sem(theirs["16"]), stats.sem(theirs["4"]) / 3]
    assert (abs(limit - ours.mean(0)) <= 4 * np.linalg.norm(errors, axis=0)).all()

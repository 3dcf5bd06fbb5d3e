"""MicroMoB 0.1.2's own results."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.reference import mosquito_case

CASES = sorted(Path(__file__).with_name("mosquito").glob("*.json"))
QUICK = ("det_bh_rm_sis_full", "det_bh_bq_sis")
REAL = ("EIR", "kappa", "f", "q", "mean_MOI")


def assert_agrees(found, expected):
    assert found.keys() == expected.keys() and found["days"] == expected["days"]
    if "series" in expected:
        assert found["series"].keys() == expected["series"].keys()
        for name, values in expected["series"].items():
            np.testing.assert_allclose(found["series"][name], values, 1e-9, 1e-12, err_msg=name)
        return
    assert found["mean"].keys() == expected["mean"].keys() and found["n"] >= 400
    for name in expected["mean"]:
        (mean, sd), (ours, our_sd) = (
            [np.array(r[k][name]) for k in ("mean", "sd")] for r in (expected, found)
        )
        error = np.sqrt(sd**2 / expected["n"] + our_sd**2 / found["n"])
        assert (abs(ours - mean) <= 4.5 * error + 1e-9 * abs(mean)).all(), name
        held = (sd > 1e-9 * abs(mean)) & ((mean >= 5) | (name in REAL))
        assert ((our_sd[held] >= 0.75 * sd[held]) & (our_sd[held] <= 1.33 * sd[held])).all(), name


@pytest.mark.parametrize(
    "path",
    [pytest.param(p, id=p.stem, marks=[pytest.mark.slow] * (p.stem not in QUICK)) for p in CASES],
)
def test_a_case(path):
    case = json.loads(path.read_text())
    assert_agrees(mosquito_case.outcome(case["inputs"], case["expected"]["days"]), case["expected"])


@pytest.mark.slow
def test_the_script_needs_only_the_days_of_what_is_expected(tmp_path):
    assert len(CASES) == 12
    case = json.loads(CASES[1].read_text())
    blind = {"inputs": case["inputs"], "expected": {"days": case["expected"]["days"]}}
    (tmp_path / "case.json").write_text(json.dumps(blind))
    printed = subprocess.check_output(
        [sys.executable, mosquito_case.__file__, tmp_path / "case.json"]
    )
    assert_agrees(json.loads(printed), case["expected"])

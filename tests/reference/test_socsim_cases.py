"""`jaxsim socsim` against rsocsim's statistics, with 8 seeds."""

import subprocess
import sys

import pytest

from tests.support import REFERENCE, command, shared

QUICK = ["cohabitation_restart"]
OWN = [
    *QUICK,
    "groups_transitions",
    "one_queue_distribution",
    "parity_hetfert",
    "two_queue_divorce",
]


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[] if name in QUICK else [pytest.mark.slow])
        for name in (*OWN, "sweden2022", "usa1933_2020")
    ],
)
def test_agrees_with_rsocsim(name, tmp_path, compilations):
    case = REFERENCE / "cases" / name if name in OWN else shared(f"socsim/cases/{name}")
    assert command("socsim", next(case.glob("*.sup")), "--seeds", "1-8", "--out", tmp_path) == 0
    assert compilations.count("jit(leg_of_steps)") == 1
    stems = [folder / "result" for folder in tmp_path.iterdir()]
    check = [sys.executable, REFERENCE / "compare.py", "--quiet", case, *stems]
    verdict = subprocess.run(check, capture_output=True, text=True)
    assert verdict.returncode == 0 and "over 8 runs" in verdict.stdout, verdict.stdout

import os
import re

import jax
import pytest

from jaxsim.cli import _bench
from tests.support import command


def test_info_names_the_devices_precision_and_cache(capsys):
    assert command("info") == 0
    rows = dict(re.split(r"  +", line, maxsplit=1) for line in capsys.readouterr().out.splitlines())
    assert (rows["JAX"], rows["backend"]) == (jax.__version__, jax.default_backend())
    assert "float64 for dates" in rows["precision"] and "device 0" in rows
    assert rows["cache"].startswith(os.environ["JAXSIM_CACHE"])


@pytest.mark.slow
def test_bench_meets_every_closed_form_and_can_fail(capsys, monkeypatch):
    assert command("bench", "--size", "20000", "--runs", "4") == 0
    assert len(re.findall(r" ok$", capsys.readouterr().out, re.M)) == 8
    case = _bench._survivors(20_000)
    wrong = case._replace(expected=1.05 * case.expected)
    monkeypatch.setitem(_bench._CASES, "demography", lambda _: wrong)
    assert command("bench", "--size", "20000", "--runs", "4", "--field", "demography") == 1
    assert "WRONG" in capsys.readouterr().out

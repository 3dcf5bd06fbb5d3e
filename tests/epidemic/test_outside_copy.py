"""This field, copied and installed under another name, is as good as it is here."""

import os
import subprocess
import sys

import pytest

from jaxsim import epidemic
from tests.support import ROOT

NAME = "outside_field"
MODEL = """
format: 1
step: 1 day
duration: 20 days
people: 2000
components:
  - outside-field.SIR: 5 days
  - outside-field.Transmission: [{outside-field.Mixing: rate 0.4 per day}]
  - outside-field.InitialCases: 10
"""
RUN = """
import importlib, sys
from unittest.mock import Mock
import jaxsim as js
from jaxsim.core._compiler import executables, program
from jaxsim.io import ModelFile

program.traced = Mock(wraps=program.traced)  # a function would count as a user's patch
field = importlib.import_module(sys.argv[1])
routes = field.Transmission(field.Mixing(js.Rate(0.4, per="day")))
model = js.Model(field.SIR(js.days(5)), routes, field.InitialCases(10), step=js.days(1))
if sys.argv[2:]:
    model = ModelFile(sys.argv[2]).model
    assert isinstance(model.plugin("state"), field.SIR)
cases = int(js.simulate(model, 2000, js.days(20)).series["infections"].sum())
print(cases, *sorted(executables._CODES), program.traced.call_count)
"""


@pytest.fixture
def site(tmp_path):
    """A folder on the path, with the copy and its entry points as pip would leave them."""
    for file in (package := ROOT / "jaxsim" / "epidemic").rglob("*.py"):
        (copy := tmp_path / NAME / file.relative_to(package)).parent.mkdir(
            parents=True, exist_ok=True
        )
        copy.write_text(file.read_text().replace("jaxsim.epidemic", NAME))
    (about := tmp_path / f"{NAME}-1.dist-info").mkdir()
    (about / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {NAME}\nVersion: 1\n")
    points = "".join(f"{name} = {NAME}:{name}\n" for name in epidemic.__all__)
    (about / "entry_points.txt").write_text(f"[jaxsim.components]\n{points}")
    return tmp_path


def python(site, *words):
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(site), str(ROOT)])}
    done = subprocess.run([sys.executable, *words], env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout.split()


@pytest.mark.slow
def test_it_has_the_same_machine_code_and_is_traced_only_after_an_edit(site):
    (site / "model.yaml").write_text(MODEL)
    *ours, _ = python(site, "-c", RUN, "jaxsim.epidemic")
    assert python(site, "-c", RUN, NAME, site / "model.yaml")[:-1] == ours
    assert python(site, "-c", RUN, NAME)[:-1] == ours
    assert python(site, "-c", RUN, NAME) == [*ours, "0"]
    with (site / NAME / "_policy.py").open("a") as file:
        file.write("# An edit.\n")
    assert python(site, "-c", RUN, NAME) == [*ours, "2"]


@pytest.mark.slow
@pytest.mark.exhaustive
def test_it_passes_this_fields_tests(site):
    """With the copy in the place of `jaxsim.epidemic`, for the tests and for model files."""
    alias = f"import sys, jaxsim, {NAME}\njaxsim.epidemic = {NAME}\n"
    alias += f"for name in [name for name in sys.modules if name.startswith('{NAME}')]:\n"
    alias += f"    sys.modules[name.replace('{NAME}', 'jaxsim.epidemic')] = sys.modules[name]\n"
    (site / "in_its_place.py").write_text(alias)
    (site / f"{NAME}-1.dist-info" / "entry_points.txt").unlink()
    python(site, "-m", "pytest", "-q", "-n0", "-p", "in_its_place", ROOT / "tests" / "epidemic")

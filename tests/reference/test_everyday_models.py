"""Six everyday models: the release's numbers, few kernels, and edits that compile nothing."""

import json
import re

import pytest

import jaxsim as js
from jaxsim.core._compiler import xla
from jaxsim.core._run.loop import ALONE, _programs, most_stops, resumed
from jaxsim.core._run.segments import Course
from tests.reference.speed.workloads import WORKLOADS
from tests.support import ROOT

RELEASED = json.loads((ROOT / "tests/reference/speed/released.json").read_text())
# Of the start and the step together. The wait for a first result follows this count.
MOST_KERNELS = {"sir": 165, "own": 205, "town": 670, "kinship": 430, "malaria": 190, "chronic": 320}
EDITS = {
    "sir": [{"size": 5000}, {"size": 12_000}, {"span": 400}],
    "own": [{"size": 5000}, {"size": 12_000}, {"span": 400}],
    "town": [{"size": 5000}, {"size": 12_000}, {"word": "renamed"}],
    "kinship": [{"size": 5000}, {"size": 12_000}, {"bands": 5}, {"word": "renamed"}],
    "malaria": [{"word": "renamed"}, {"span": 3650}],
    "chronic": [{"size": 5000}, {"size": 12_000}, {"word": "renamed"}, {"word": "stroke"}],
}
SLOW = ["town", "kinship", "malaria", "chronic"]
pytestmark = pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n in SLOW)) for n in WORKLOADS]
)


def test_a_seed_gives_the_numbers_of_the_release(name):
    series = js.simulate(*WORKLOADS[name](), seed=7).series
    found = {f"{name}.{output}": float(values.sum()) for output, values in series.items()}
    expected = {key: total for key, total in RELEASED.items() if key.startswith(f"{name}.")}
    found.pop("chronic.real_population", None)  # an input, which the release did not keep
    # In a chronic-disease year, float32 may move a rare event.
    assert found == pytest.approx(expected, rel=2e-3 if name == "chronic" else 1e-9)


def test_the_kernels_are_few_and_copy_no_table(name, x64):
    if not xla.takes_kernels(xla.default_device()):
        pytest.skip("this version of XLA makes its own kernels")
    model, people, span = WORKLOADS[name]()
    course = Course.of(model, span, None, None)
    setup = course.setup(people, None, 0.0, 1)
    calls = _programs(ALONE, setup, course, most_stops(setup), None, resumed(setup, None))
    texts = [call.code.executable.hlo_modules()[0].to_string() for call in calls]
    kernels = sum(len(re.findall(r"\S (?:fusion|dynamic-update-slice|sort)\(", t)) for t in texts)
    # From JAX 0.12 such an update is the root of a fusion, which has been counted.
    kernels -= sum(len(re.findall(r"ROOT \S+ = \S+ dynamic-update-slice\(", t)) for t in texts)
    assert 50 < kernels <= MOST_KERNELS[name]
    rows = setup.capacities.rows["people"]
    assert not re.findall(rf"\[{rows},[1-9]\d*\]\S* copy\(", texts[1])


def test_edits_compile_nothing(name, compilations):
    js.simulate(*WORKLOADS[name]())
    compilations.clear()
    for edit in EDITS[name]:
        js.simulate(*WORKLOADS[name](**edit))
        assert not compilations, edit

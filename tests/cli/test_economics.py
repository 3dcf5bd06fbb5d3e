"""`jaxsim run` on model files that have costs and utilities."""

import re

import numpy as np
import pandas as pd
import pytest

from jaxsim import economics as ec
from jaxsim import ncd
from jaxsim.io import ModelFile
from tests.support import ROOT, command, files_in

VALUES = """
scenarios:
  baseline: {}
  drug: [{Prevention: {disease: gout, incidence: 0.5}}]
economics:
  values:
    - StateCost: {output: case_years, each: {gout: 1000}}
    - StateCost: {output: person_years, each: 100, scenario: drug}
    - Disability: {output: case_years, weights: {gout: 0.1}}
"""


def example(page):
    [text] = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)
    return text


@pytest.mark.slow
def test_it_prints_and_stores_the_decision_table(tmp_path, capsys):
    (path := tmp_path / "drug.yaml").write_text(example("economics.md"))
    assert command("run", path) == 0
    evaluation = ec.Evaluation.load(tmp_path / "drug.economics.nc")
    stored = pd.read_csv(tmp_path / "drug.decision.csv", index_col="scenario")
    pd.testing.assert_frame_equal(stored, evaluation.table(), check_like=True)
    assert f"{stored['icer']['drug']:,.0f}" in capsys.readouterr().out
    # Each draw's QALYs without the drug, by the powers of its matrix.
    for onset, found in zip(
        evaluation.parameters.iloc[:, 0], evaluation.outcomes()["qalys"][0], strict=True
    ):
        matrix = np.array([[0.99 - onset, onset], [0, 0.9]]) / 1.03
        exact = np.trapezoid([np.linalg.matrix_power(matrix, k)[0] @ [1, 0.6] for k in range(31)])
        assert found == pytest.approx(exact, abs=4.5 * 6 / 5000**0.5)  # a life's sd is under 6
    varied = ec.one_way(ModelFile(path), willingness=9000)["effect"].sel(scenario="baseline")
    assert (varied.diff("end") < 0).all()


@pytest.mark.slow
def test_a_chronic_disease_model_has_its_burden_valued(tmp_path, capsys):
    (path := tmp_path / "gout.yaml").write_text(example("ncd.md") + VALUES)
    assert command("run", path) == 0 and "new cases, gout" in capsys.readouterr().out
    cases = ncd.Burden.load(tmp_path / "gout.burden.nc").total("case_years", ()).squeeze()
    found = ec.Evaluation.load(tmp_path / "gout.economics.nc").outcomes().squeeze()
    np.testing.assert_allclose(found["yld"], 0.1 * cases)
    assert cases[1] < 0.85 * cases[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("each: {ill:", "each: {il:", "'ill'"),
        ("scenario: drug", "scenario: drugs", "'drug'"),
        ("Utility: {output: prevalence", "Utility: {output: entries", "counts events"),
        ("discount_costs: 0.03", "discount_costs: 3", "discount_costs"),
    ],
)
def test_a_valuation_that_does_not_fit_is_refused_before_any_run(
    tmp_path, capsys, old, new, message
):
    (path := tmp_path / "drug.yaml").write_text(example("economics.md").replace(old, new))
    before = files_in(tmp_path)
    assert command("run", path) == 2 and files_in(tmp_path) == before
    [line] = capsys.readouterr().err.splitlines()
    assert message in line and "drug.yaml" in line and "economics" in line

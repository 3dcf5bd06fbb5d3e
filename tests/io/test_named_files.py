"""A table's file that is given in Python counts by its content, and its cells can be named."""

import pandas as pd
import pytest

from calibration import Target
from jaxsim import epidemic
from jaxsim.io._parameters.fingerprint import digest_of
from jaxsim.io._parameters.paths import places_among
from jaxsim.io._parameters.slots import slot_of
from tests.workbooks import workbook_bytes


@pytest.fixture
def sheet(tmp_path):
    def save(share):
        sheets = {"Other": [["n"], [1]], "Shares": [["age", "share"], [0, 0.25], [65, share]]}
        (tmp_path / "in.xlsx").write_bytes(workbook_bytes(sheets))
        return f"{tmp_path}/in.xlsx#Shares"

    return save


def vaccination(file):
    return epidemic.Vaccination(efficacy=file)


@pytest.mark.parametrize("make", [vaccination, lambda file: Target("deaths", file)])
def test_other_content_is_another_identity(sheet, make):
    assert digest_of(make(sheet(0.5))) != digest_of(make(sheet(0.75)))


def test_its_cells_are_settings(sheet):
    found = [s for s in places_among([vaccination(sheet(0.5))]) if s.keys[-1] == "efficacy"]
    assert [setting.values.tolist() for setting in found] == [[0.25, 0.5]]


def test_the_cells_of_a_wide_frame():
    slot = slot_of(pd.DataFrame({"age": [0, 5], "2020": [0.1, 0.2], "2021": [0.3, 0.4]}), (), None)
    assert slot.values.tolist() == [0.1, 0.2, 0.3, 0.4]
    assert slot.labels["year"].tolist() == [2020, 2020, 2021, 2021]

"""Tables as agencies and programmes publish them, in each field."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxsim as js
from jaxsim import demography as dm
from jaxsim import epidemic as ep
from jaxsim import mosquito as mq
from jaxsim import plugins
from jaxsim.core._base.pytree import are_equal
from jaxsim.demography import rates

pytestmark = pytest.mark.filterwarnings("error")
VILLAGES = ["Hill", "Lake"]


def written(folder, text):
    (folder / "table.csv").write_text(text)
    return str(folder / "table.csv")


def test_a_column_for_both_sexes_is_passed_over(tmp_path):
    file = written(tmp_path, "Age,Males,Females,Total\n0-39,-30,-20,-50\n40+,0,0,0\n")
    plain = xr.DataArray([[-30, 0], [-20, 0]], {"sex": ["male", "female"], "age": [0, 40]})
    assert are_equal(*(dm.NetMigration(net, per="year") for net in (file, plain)))
    with pytest.warns(match="rates per head"):
        dm.NetMigration(plain / 8000, per="year")


def test_births_under_20_do_not_begin_at_birth_unremarked():
    with pytest.warns(match="infants give birth"):
        dm.Fertility(js.Rate({"age": {"Under 20": 0.02, "20-39": 0.09}}, per="year"))
    births = js.Rate({"age": {"15-19": 0.02, "20-39": 0.09}}, per="year")
    dm.Fertility(births)
    assert rates.total_fertility(births).item() == pytest.approx(1.9)


def test_peoples_sex_may_be_abbreviated():
    model = js.Model(
        dm.AgeStructure([[1, 1]] * 2, sex=["male", "female"], age=[0, 9]), step=js.years(1)
    )
    people = js.core.init(model, {"age": [20, 30], "sex": ["F", "m"]}).people.all()
    assert people["sex"][1:3].tolist() == [1, 0]


def test_a_contact_matrix_may_be_a_file(tmp_path):
    file = written(tmp_path, "Age of participant,18+,0-17\n0-17,3,8\n18+,6,2\n")

    def model(contacts):
        route = ep.ContactMatrix(contacts, per="day", chance=0.03)
        parts = plugins.AgeGroups([0, 18]), ep.SIR(js.days(5)), ep.Transmission(route)
        return js.Model(*parts, ep.InitialCases(1), step=js.days(1)).components_of(ep.Transmission)

    assert are_equal(model(file), model([[8, 3], [2, 6]]))


def villages(*controls, **humans):
    parts = mq.Landscape(VILLAGES), mq.AquaticTrace(50), mq.HumanSIS(1000, **humans), mq.Bloodmeal()
    adults = mq.RossMacdonald(daily_survival=0.9, incubation_days=5)
    return js.Model(*parts, adults, *controls, step=js.days(1), unit="day")


def test_time_at_risk_may_be_a_square_file(tmp_path):
    file = written(tmp_path, "home,Lake,Hill\nHill,0.1,0.9\nLake,0.7,0.3\n")
    given = (villages(time_at_risk=own) for own in (file, [[0.9, 0.1], [0.3, 0.7]]))
    assert are_equal(*(model.components_of(mq.HumanSIS) for model in given))


def test_campaigns_before_the_run_leave_what_they_would_have_within_it():
    def nets(name, coverage, at):
        options = {"retention": js.years(3), "replaces": True}
        return mq.BedNets({"stratum": coverage}, at=js.Date(at), name=name, **options)

    model = villages(nets("old", [0.8, 0.8], 1), nets("new", [0, 0.4], 5))
    whole, late = (js.simulate(model, 0, js.days(12 - day), start=day).series for day in (0, 8))
    left = 0.8 * np.exp(-10 / js.years(3).days)
    for series in (whole, late):
        assert series["old_use"][-1].values == pytest.approx([left, left / 2])


def test_a_table_of_campaigns_that_would_lose_some_is_warned_of():
    dates = pd.to_datetime(["2024-01-01", "2025-03-01", "2025-09-15"])
    table = xr.DataArray([[0, 0], [0.8, 0], [0, 0.6]], {"date": dates, "stratum": VILLAGES})
    for options, start, text in (
        ({"decay": js.years(2)}, "2025-01-01", "takes away the earlier nets"),
        ({"retention": js.years(2)}, "2026-01-01", "Start the run before"),
    ):
        with pytest.raises(UserWarning, match=text):
            js.simulate(
                villages(mq.BedNets(table, at=list(dates[1:]), **options)),
                0,
                js.days(400),
                start=start,
            )
    with pytest.raises(js.InputError, match=r"date=2024-01-01.*has 0 rows"):
        js.Lookup(table.to_series()[1:])

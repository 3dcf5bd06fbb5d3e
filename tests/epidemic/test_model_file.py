"""A model file that names every kind of epidemic part builds what Python builds."""

import jax
import numpy as np
import pytest
import xarray as xr

import jaxsim as js
from jaxsim import core, plugins
from jaxsim import epidemic as ep
from jaxsim.batch import Batch
from jaxsim.io import ModelFile
from tests.epidemic.running import daily
from tests.support import command

FILES = {
    "model.yaml": """
format: 1
step: 1 day
unit: day
until: 30.5 days
people: people.csv
tables: {club_members: members.csv}
components:
  - AgeGroups: {bounds: [0, 18]}
  - Regions: {names: [north, NO], crowding: {north: 1, NO: 2.5}}
  - Groups: {name: club, per_person: 2}
  - Globals: {contact: 1}
  - Disease:
      transitions:
        - Transition:
            source: I
            to:
              R: rest
              dead:
                Lookup: {age_group: {0-17: 0.01, 18+: 0.1}}
            after:
              Quantiles: {times: [1 day, 1 week]}
      infection: {S: I}
      infectious: I
  - Transmission:
      routes:
        - ContactMatrix: {contacts: {table: contacts.csv}, per: day, chance: 0.1, scale: contact}
        - InGroups: {groups: club, rate: rate 0.2 per day}
        - InRegions: {rate: rate 0.1 per day, weight: crowding}
  - ImportedCases: {cases: [1, 2], at: [1 day, {Date: 2.5}], among: {region: NO}}
  - Policy: {name: rule, start: 1 week, sets: {contact: 0.5}}
  - Count: {name: young, by: [region, state], among: {age_group: 0-17}, every: 2 weeks}
  - EventRate: {name: deaths, of: Left, per: day}
  - EventLog: {name: cases, of: Infected, match: {name: state}, columns: [region]}
""",
    "people.csv": "Age;Region\n5,5;north\n30;NO\n40;no\n12;NO\n",
    "members.csv": "person,group\n1,7\n2,7\n2,9\n3,9\n",
    "contacts.csv": ",18+,0-17\n18+,4,3\n0-17,2,1\n",
}


@pytest.fixture
def path(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return tmp_path / "model.yaml"


def test_the_file_builds_the_same_model(path):
    fatality = js.Lookup([0.01, 0.1], age_group=["0-17", "18+"])
    exit = ep.Transition(
        "I", {"R": "rest", "dead": fatality}, js.Quantiles([js.days(1), js.days(7)])
    )
    model = js.Model(
        plugins.AgeGroups([0, 18]),
        plugins.Regions(["north", "NO"], crowding=[1, 2.5]),
        plugins.Groups("club", per_person=2),
        plugins.Globals(contact=1),
        ep.Disease(exit, infection={"S": "I"}, infectious="I"),
        ep.Transmission(
            ep.ContactMatrix([[1, 2], [3, 4]], per="day", chance=0.1, scale="contact"),
            ep.InGroups("club", daily(0.2)),
            ep.InRegions(daily(0.1), weight="crowding"),
        ),
        ep.ImportedCases([1, 2], at=[js.days(1), js.Date(2.5)], among={"region": "NO"}),
        ep.Policy("rule", start=js.days(7), sets={"contact": 0.5}),
        plugins.Count("young", ["region", "state"], among={"age_group": "0-17"}, every=js.days(14)),
        plugins.EventRate("deaths", core.Left, per="day"),
        plugins.EventLog("cases", ep.Infected, match={"name": "state"}, columns=["region"]),
        step=js.days(1),
        unit="day",
    )
    (read, structure), (built, expected) = map(jax.tree.flatten, (ModelFile(path).model, model))
    assert structure == expected and all(map(np.array_equal, read, built))


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("model.yaml", "infectious:", "infectous:", r"model.yaml:24.*meant 'infectious'"),
        ("model.yaml", "InGroups", "InGroup", r"model.yaml:28.*meant 'InGroups'"),
        ("model.yaml", "sets: {contact", "sets: {contcat", r"model.yaml.*meant 'contact'"),
        ("members.csv", "3,9", "5,9", r"members.csv:5: person is 5"),
    ],
)
def test_a_slip_is_placed(path, name, old, new, message):
    path.with_name(name).write_text(FILES[name].replace(old, new))
    with pytest.raises(js.InputError, match=message):
        ModelFile(path)


@pytest.mark.slow
def test_its_logs_and_own_timetables_are_stored(path):
    assert command("run", path, "--seeds", "1-2") == 0
    series = xr.load_dataset(path.with_suffix(".nc"))
    assert series["end"].values.tolist() == [30.5] * 2
    assert series["time_young"].values.tolist() == [0, 14, 28]
    cases = Batch.open(path.with_suffix(".nc")).table("cases").query("seed == 2")
    assert cases.iloc[0][["time", "route", "region"]].tolist() == [1, "seeded", "NO"]
    assert len(cases) == series["entries"].sel(seed=2, state="I").sum()

"""A bad cell of any table that a file names is reported at its own file and line."""

import re

import pytest

from calibration._study import StudyFile
from jaxsim import InputError
from jaxsim.cli._run import run_model
from jaxsim.io import ModelFile

TABLE = "{table: t.csv}"
TOP = "format: 1\nstep: 1 day\nunit: day\nduration: 2 days\n"
PEOPLE = "people: {age: [30, 40], sex: [male, female]}\n"
LAND = "components:\n  - Landscape: {patches: [river, hill]}\n"
ADULTS = LAND + "  - RossMacdonald: {incubation_days: 5, eggs_per_meal: {table: good.csv}, %s}"
DEATHS = PEOPLE + "components:\n  - Mortality: {rates: {%s: {values: {table: t.csv}, per: year}}}"
SIR = "components:\n  - SIR: rate 0.1 per day\n  - Transmission: [{%s}]"
MODELS = {
    "rate": DEATHS % "Rate",
    "probability": DEATHS % "Probability",
    "lookup": "people: {age: [1], sex: [male], home: [hill]}\n"
    "columns: [{Column: {name: sex, labels: [male, female]}}]\n"
    + LAND
    + f"  - Individuals: {{biting_weight: {{Lookup: {{values: {TABLE}}}}}}}",
    "tabulated": "people: 10\ncomponents:\n  - Lifecourse: {ages: [50, 51]}\n"
    f"  - Population: {{counts: {{Tabulated: {{values: {TABLE}}}}}}}",
    "survival": ADULTS % f"daily_survival: {TABLE}",
    "feeding": ADULTS % f"daily_survival: 0.9, feeding: {{Rate: {{values: {TABLE}, per: day}}}}",
    "dispersal": ADULTS % f"daily_survival: 0.9, dispersal: {TABLE}",
    "people": "people: t.csv\ncomponents: [{Fertility: rate 0.02 per year}]",
    "edges": "people: {id: [1, 2], age: [5, 5]}\ntables: {edges: t.csv}\n"
    + SIR % "Network: rate 1 per day",
}
# Each has its fault on the last line, after a blank one.
FAULTS = [
    ("rate", "age,rate|0,0.01|40,#DIV/0!", "rate is '#DIV/0!'"),
    ("rate", "age;rate|0;0,01|20;0,02|40;?", r"rate is '\?'"),
    ("rate", "age,rate|0,0.01|forty,0.1", "age is 'forty'"),
    ("rate", "age,rate|0,0.01|40,-0.1", "-0.1"),
    ("rate", "age,rate|0,0.01|40,", "nan"),
    ("rate", "age,rate|0,0.01|-5,0.1", "negative"),
    ("rate", "age,rate|0,0.01|40,0.1|40,0.2", "twice"),
    ("rate", "sex,age,rate|Male,0,0.01|Female,0,0.1|Male,0,0.2", "twice"),
    ("rate", "sex,rate|male,0.01|female,0.1|femal,0.2", "femal"),
    ("probability", "age,p|0,0.01|40,12", "12"),
    ("lookup", "sex,x|male,1|female,-1", "egative|-1"),
    ("lookup", "sex,x|male,1|female,high", "high"),
    ("lookup", "sex,x|male,1|female,2|female,3", "twice"),
    ("tabulated", "sex,age,n|male,50,1|male,51,1|female,50,1|female,51,-1", "-1"),
    ("tabulated", "sex,age,n|male,50,1|male,51,1|female,50,1|female,51,many", "many"),
    ("tabulated", "sex,age,n|male,50,1|male,51,1|female,50,1|both,51,1", "both"),
    ("tabulated", "sex,age,n|male,50,1|male,51,1|female,50,1|male,51,2", "twice"),
    ("survival", "patch,s|river,0.9|Hill,90", "90 at patch Hill"),
    ("survival", "patch,s|river,0.9|hill,n/a?", "not a number"),
    ("survival", "patch,s|river,0.9|hil,0.9", "no patch 'hil'"),
    ("survival", "patch,s|river,0.9|hill,0.9|River,0.8", "twice"),
    ("survival", "day,s|1,0.9|2,-1", "-1 at day 2"),
    ("feeding", "patch,f|river,0.3|hill,-0.3", "-0.3"),
    ("feeding", "patch,f|river,0.3|hil,0.3", "no patch 'hil'"),
    ("dispersal", "from,to,share|river,river,1|hill,river,0|hill,hill,100", "holds 100"),
    ("dispersal", "from,to,share|river,river,1|hill,hill,1|hill,hill,1", "twice"),
    ("people", "age,sex|1,male|old,male", "old"),
    ("people", "age,sex|1,male|2,mail", "mail"),
    ("people", "id,age|1,1|1,2", "id"),
    ("edges", "source,target,weight|1,2,1|2,1,-1", "weight"),
    ("edges", "source,target|1,2|2,3", "target"),
]


def written(folder, kind, rows):
    """The model file, and the place of the table's last line."""
    *good, bad = rows.split("|")
    (folder / "t.csv").write_text("\n".join([*good, "", bad, ""]))
    (folder / "good.csv").write_text("patch,eggs\nriver,20\nhill,90\n")
    (folder / "m.yaml").write_text(TOP + MODELS[kind])
    return folder / "m.yaml", re.escape(f"{folder / 't.csv'}:{len(good) + 2}: ")


@pytest.mark.parametrize(("kind", "rows", "message"), FAULTS)
def test_in_a_model_file(tmp_path, kind, rows, message):
    path, place = written(tmp_path, kind, rows)
    with pytest.raises(InputError, match=f"^{place}.*({message})"):
        ModelFile(path).check()


def test_a_missing_row_names_the_file_alone(tmp_path):
    path, _ = written(tmp_path, "rate", "sex,age,rate|male,0,0.1|male,40,0.1|female,0,0.1")
    with pytest.raises(InputError, match=r"t\.csv: .*sex=female, age=40: the cell is missing"):
        ModelFile(path)


@pytest.mark.slow
def test_in_a_run_from_the_command_line(tmp_path):
    path, place = written(tmp_path, "rate", "sex,rate|male,0.01|female,0.1|femal,0.2")
    with pytest.raises(InputError, match=place):
        run_model(path, None, None, None, {})


@pytest.mark.parametrize("data", ["t.csv", TABLE])
@pytest.mark.parametrize("last", ["2;many", "2;-1", "1;3", "9;3", "soon;3"])
def test_in_a_study_file(tmp_path, data, last):
    _, place = written(tmp_path, "rate", f"time;n|1;2,0|{last}")
    (tmp_path / "m.yaml").write_text(
        TOP + "people: {age: [1]}\ncomponents: [{Mortality: rate 0.02 per year}]"
    )
    (tmp_path / "s.yaml").write_text(
        "format: 1\nmodel: m.yaml\nparameters: [{path: rates}]\n"
        f"targets: [{{output: population, data: {data}, loss: poisson}}]"
    )
    with pytest.raises(InputError, match=place):
        StudyFile(tmp_path / "s.yaml")

"""Each message's advice, when it is followed, gives the run that was meant."""

import pandas as pd
import pytest

import jaxsim as js
from jaxsim import batch
from tests.batch.making import PEOPLE, YEARLY, assert_same, vital

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DEATHS, RATE = "Mortality.rates", js.Rate([0.1, 0], per="year", age=[15, 45])
ROWS = pd.DataFrame({DEATHS: [0.1]}, ["a"])
INDEXED = pd.DataFrame({DEATHS: [0.1], "male_share": [0.5112]}).set_index(DEATHS)


def scenario(changes):
    return {"model": vital(), "scenarios": {"a": changes}}


# The fault, the advice, and the arguments that follow it. The last run is always of `vital(0.1)`.
REMEDIES = [
    ({"seeds": 1}, r"Write \[1\] for that seed", {"seeds": [1]}),
    ({"seeds": [1, 1]}, "Give each once", {"seeds": [1]}),
    ({"people": None}, "Give a table or a number", {}),
    (
        {"scenarios": ROWS},
        r"to_dict\('index'\)",
        scenario(()) | {"scenarios": ROWS.to_dict("index")},
    ),
    ({"draws": INDEXED}, r"reset_index\(\)", {"model": vital(), "draws": INDEXED.reset_index()}),
    (scenario({"Mortality.rate": 0.1}), f"If you meant '{DEATHS}'", scenario({DEATHS: 0.1})),
    (scenario({"rates": 0.1}), f"any of {DEATHS}, .* Write one", scenario({DEATHS: 0.1})),
    (
        scenario({"Fertility.rates": 0.1}),
        "Give a whole table",
        scenario({"Fertility.rates": RATE}) | {"model": vital(0.1, 0.3)},
    ),
    (
        scenario({"Fertility.rates": 0.5}),
        r"end the path with \* to multiply",
        scenario({"Fertility.rates*": 0.5}) | {"model": vital(0.1, 0.2)},
    ),
    (
        scenario({f"{DEATHS}*": 0.1}) | {"model": vital(0)},
        r"Leave out the \* to set",
        scenario({DEATHS: 0.1}) | {"model": vital(0)},
    ),
    (
        {"model": lambda _: vital(0.1)},
        "Give a table",
        {"model": lambda _: vital(0.1), "draws": ROWS},
    ),
    (
        {"run_in_folder": "kept"},
        "Give `run_in` too",
        {"run_in_folder": "kept", "run_in": js.years(1)},
    ),
    ({"resume": True}, "out: .* Name a file", {"resume": True, "out": "r.nc"}),
    ({"overwrite": "no", "out": "r.nc"}, "Give True or False", {"overwrite": False, "out": "r.nc"}),
    ({"out": "r.csv"}, r"End its name with \.nc", {"out": "r.nc", "keep": "people"}),
    ({"table_format": "parquet"}, "Give `out` and `keep`", {"out": "r.nc", "keep": "people"}),
    ({"memory": "8"}, "Write it as 8GB", {"memory": "8GB"}),
    ({"memory": "20kB", "chunks": 1}, "allow more `memory`", {"memory": "1GB", "chunks": 1}),
    ({"seed": 1}, "If you meant 'seeds'", {"seeds": [1]}),
    ({"out": 3}, r"run\(out=\): it cannot be 3. Give text", {"out": "3"}),
]


@pytest.fixture(scope="module")
def meant():
    return js.simulate(vital(0.1), PEOPLE, **YEARLY, seed=1).series


@pytest.mark.parametrize(("fault", "advice", "followed"), REMEDIES)
def test_advice_works(fault, advice, followed, meant, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    given = {"model": vital(0.1), "people": PEOPLE, **YEARLY}
    with pytest.raises((js.InputError, UserWarning), match=advice):
        batch.run(**given | fault)
    series = batch.run(**given | followed).series
    assert_same(series.isel(scenario=-1, draw=-1, seed=-1, missing_dims="ignore"), meant)


def test_the_advice_of_a_batch_works():
    runs = batch.run(vital(), PEOPLE, **YEARLY)
    with pytest.raises(js.InputError, match=r"Run it with keep=\['people'\]"):
        runs.table("people")
    with pytest.raises(js.InputError, match="as separate arguments"):
        runs.totals(["births", "deaths"])
    with pytest.raises(js.InputError, match="Give shares from 0 to 1"):
        runs.quantiles(q=[2.5, 97.5])
    kept = batch.run(vital(), PEOPLE, **YEARLY, keep=["people"])
    deaths = kept.totals("births", "deaths").quantiles(q=[0.025, 0.975])["deaths"]
    assert (deaths == kept.table("people")["death"].count()).all()

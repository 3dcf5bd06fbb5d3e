"""MicroMoB's JSON files, and model files."""

import contextlib
import json

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import jaxsim as js
from jaxsim import mosquito as mq
from jaxsim.io import ModelFile
from tests.mosquito.making import MOVES, VISITS, daily, larvae, model, ross, run
from tests.support import command, shared

LARVAE = {
    "stochastic": [False],
    "molt": [0.1],
    "surv": [0.9, 0.8, 0.7],
    "K": [[50, 60, 70], [9, 8, 7]],
    "L": [90, 30],
}
ADULTS = {
    "stochastic": [False],
    "f": [0.4],
    "q": [0.8],
    "eip": [1, 2, 1],
    "p": [0.9, 0.8],
    "psi": MOVES,
}
ADULTS |= {"nu": [20], "M": [100, 50], "Y": [20, 9], "Z": [5, 1]}
HUMANS = {
    "stochastic": [False],
    "theta": VISITS,
    "wf": [1, 2, 1],
    "H": [9, 8, 7],
    "b": [0.5],
    "c": [0.2],
}
HUMANS |= {"SIR": [[9, 0, 0], [5, 2, 1], [0, 7, 0]], "gamma": [0.1]}
TOP = {
    "tmax": 3,
    "p": 2,
    "aqua_model": "BH",
    "aqua_path": "a.json",
    "adult_model": "RM",
    "adult_path": "m.json",
}


@pytest.fixture
def folder(tmp_path):
    for name, content in (("a", LARVAE), ("m", ADULTS), ("h", HUMANS), ("top", TOP)):
        (tmp_path / f"{name}.json").write_text(json.dumps(content, indent=1))
    return tmp_path


def by_hand():
    aquatic = larvae(
        {"habitat, day": LARVAE["K"]}, daily_survival={"day": LARVAE["surv"]}, larvae=[90, 30]
    )
    adults = ross(
        feeding=daily(0.4),
        human_fraction=0.8,
        incubation_days={"day": [1, 2, 1]},
        daily_survival={"patch": [0.9, 0.8]},
        dispersal=MOVES,
        eggs_per_meal=20,
        **{"adults": [100, 50], "infected": [20, 9], "infectious": [5, 1]},
    )
    humans = mq.HumanSIR(
        [9, 8, 7],
        **{"infected": [0, 2, 7], "recovered": [0, 1, 0], "biting_weight": {"stratum": [1, 2, 1]}},
        **{
            "recovery": daily(0.1),
            "infection_chance": 0.5,
            "infectiousness": 0.2,
            "time_at_risk": VISITS,
        },
    )
    return run(model(aquatic, adults, humans, mq.Bloodmeal(), patches=2, strata=3), 3)


def test_a_model_file_runs_the_files_as_the_model_made_by_hand(folder):
    lines = "format: 1\nstep: 1 day\nunit: day\nduration: 3 days\n"
    lines += "components:\n  - MicroMoB: [top.json, h.json]\n"
    (folder / "model.yaml").write_text(lines)
    assert set(ModelFile(folder / "model.yaml").digests) == {
        "model.yaml",
        "top.json",
        "h.json",
        "a.json",
        "m.json",
    }
    assert command("run", folder / "model.yaml") == 0
    found, expected = xr.load_dataset(folder / "model.nc").isel(seed=0, drop=True), by_hand()
    xr.testing.assert_allclose(found[list(expected)], expected, rtol=1e-13)
    (folder / "model.yaml").write_text(lines.replace("3 days", "4 days"))
    with pytest.raises(js.InputError, match=r"model\.yaml.*has days 1 to 3"):
        ModelFile(folder / "model.yaml")


def test_a_model_file_takes_tables_and_names_the_line_of_a_fault(tmp_path):
    (tmp_path / "moves.csv").write_text(
        "From;To;Share\nriver;river;0,9\nriver;hill;0,1\nhill;hill;1\n"
    )
    (tmp_path / "survival.csv").write_text("patch,survival\nhill,0.5\nriver,1\n")
    lines = [
        "format: 1",
        "step: 1 day",
        "duration: 1 day",
        "components:",
        "- Landscape: {patches: [river, hill]}",
    ]
    lines += [
        "- RossMacdonald:",
        "    adults: 100",
        "    incubation_days: 5",
        "    dispersal: {table: moves.csv}",
    ]
    (path := tmp_path / "m.yaml").write_text(
        "\n".join([*lines, "    daily_survival: {table: survival.csv}"])
    )
    np.testing.assert_allclose(ModelFile(path).simulate(1).series["adults"][1], [90, 60])
    for value, cause in (("1.5", "it is 1.5"), ("{patch: [1, 1, 1]}", "it has 3 entries")):
        path.write_text("\n".join([*lines, f"    daily_survival: {value}"]))
        with pytest.raises(js.InputError, match=rf"m\.yaml:10, .*daily_survival: {cause}"):
            ModelFile(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_ordinary_file_reads_as_the_clean_one(folder, encoding):
    def described():
        files = mq.MicroMoB(folder / "top.json", folder / "h.json")
        return js.simulate(js.Model(files, step=js.days(1), unit="day"), 0, js.days(0)).metadata

    clean = described()
    text = json.dumps({key.upper(): value for key, value in ADULTS.items()} | {"F": 0.4}, indent=1)
    (folder / "m.json").write_bytes(text.replace("\n", "\r\n\r\n").encode(encoding))
    assert described() == clean


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"p": [1.2]}, r"m\.json, p: it is 1\.2"),
        ({"psi": [[0.9, 0.2], [0, 1]]}, r"m\.json, psi: .*sums to 1\.1"),
        ({"eip": [2.7]}, r"m\.json, eip: it is 2\.7"),
        ({"p": [0.9, 0.8, 0.7, 0.6]}, r"m\.json, p: .*2 by patch, 3 by day or 365"),
        ({"Y": [200, 0]}, r"m\.json, Y: it is above"),
        ({"f": ["0.3"]}, r"m\.json, f: .*other than numbers"),
        ({"f": [None]}, r"m\.json, f: .*other than numbers"),
        ({"stochastic": ["yes"]}, "true or false"),
        ({"eipp": [1]}, "meant 'eip'"),
        ('{"f": [0,3]', r"m\.json:1: it is not JSON"),
        ('{"O": [1], "O": [2]}', "given twice"),
        ("[" * 10**6, "nests more than 16"),
        ('{"oviposit": [1, 1]}', "adult_model: it is 'RM'"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_fault_names_its_file_and_key(folder, change, message):
    (folder / "m.json").write_text(
        change if isinstance(change, str) else json.dumps(ADULTS | change)
    )
    with pytest.raises(js.InputError, match=message):
        mq.MicroMoB(folder / "top.json")


JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers(0, 3) | st.text(max_size=2),
    st.lists,
    max_leaves=8,
)


@given(
    st.sampled_from([(file, key) for file in (LARVAE, ADULTS, HUMANS, TOP) for key in file]), JSON
)
def test_any_value_is_read_or_refused_clearly(tmp_path_factory, place, value):
    path = tmp_path_factory.mktemp("json") / "file.json"
    path.write_text(json.dumps(place[0] | {place[1]: value}))
    with contextlib.suppress(js.InputError):
        assert len(mq.MicroMoB(path, days=3).components) == 2


def test_the_sample_traces():
    files = (shared(f"micromob/configs/{name}_trace.json") for name in ("aqua", "mosquito"))
    series = run(js.Model(mq.MicroMoB(*files, days=10), step=js.days(1)), 10)
    assert series["emergents"].values[1:].tolist() == [[5] * 5] * 10

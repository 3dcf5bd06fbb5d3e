"""Each form of table, given to every public argument that takes one, against the plain form."""

import inspect
import re
import warnings

import jax
import numpy as np
import pandas as pd
import pytest

import jaxsim as js
from jaxsim import ncd
from jaxsim.kit import Node
from jaxsim.kit.tables import cells_from, is_table
from tests.arguments.modes import Change, contents
from tests.arguments.test_arguments import MODES

TAKES_A_TABLE = re.compile(
    r"\b(Numbers|PerPlaceAndDay|Factors|AnyRate|Rates|Dwell|Timed|Tabulated)\b"
)
TABLES = (js.Lookup, js.Tabulated, ncd.Uncertain)  # whose forms have tests of their own
YEARS = range(2000, 2031)
BY_AGE = js.Rate([0.001, 0.002], per="year", age=[0, 50])
# Where the modes have no number or table to start from: one, and other arguments to go with it.
EXAMPLES = {
    "Mortality.net_of": (BY_AGE, {"rates": js.Rate([0.01, 0.02], per="year", age=[0, 40])}),
    **{
        f"{kind}.priority": (js.Lookup([4, 1], age=[0, 65]), {"resource": "doses"})
        for kind in ("Vaccination", "Treatment", "Testing", "Allocation")
    },
    **{
        f"{kind}.{name}": (BY_AGE, {})
        for kind in ("Vaccination", "Treatment", "Testing", "ContactTracing")
        for name in ("delay", "lasts")
    },
    "YearsLost.life_expectancy": (js.Lookup([20, 25], sex=["male", "female"]), {}),
    "Partnerships.duration": (BY_AGE, {}),
    "MaternalImmunity.lasts": (BY_AGE, {}),
    "Compartments.population": (
        js.Lookup([700, 300], age=[0, 30]),
        dict.fromkeys(["disease", "rate", "initial"]),
    ),
    "Allocation.coverage": (0.5, {}),
    "LarvalControl.coverage": (0.5, {}),
    "Equilibrium.eir": (js.Rate([10, 20], per="year", stratum=["a", "b"]), {"prevalence": None}),
    "Weights.counts": (js.Lookup([700, 300], age=[0, 30]), {"total": None}),
    "Cohabitation.shares": (0.5, {"axes": {}, "value": None}),
    "AgeStructure.counts": (
        js.Lookup([[3, 2], [4, 1]], sex=["male", "female"], age=[0, 40]),
        {"axes": {}, "value": None},
    ),
    "NetMigration.net": (js.Lookup([[3, 0], [4, 0]], sex=["male", "female"], age=[20, 40]), {}),
    "Regions.shares": (
        {"a": 0.5, "b": "rest"},
        {"names": ["a", "b"], "properties": {}, "columns": ()},
    ),
}


def arguments():
    """Each argument that takes a table, with a mode, other arguments and a value to start from."""
    found = {}
    for mode in (
        mode for mode in MODES.values() if isinstance(mode.kind, type) and mode.kind not in TABLES
    ):
        for name, parameter in inspect.signature(mode.kind).parameters.items():
            key, change = f"{mode.kind.__name__}.{name}", mode.changes.get(name)
            if not TAKES_A_TABLE.search(str(parameter.annotation)) or found.get(key):
                continue
            found[key] = None
            if key in EXAMPLES:
                found[key] = mode, EXAMPLES[key][1], EXAMPLES[key][0]
            elif type(change) is Change or not isinstance(change, Change):
                change = change if isinstance(change, Change) else Change(change)
                options = change.value, {**mode.base, **change.beside}.get(name), parameter.default
                usable = (value for value in options if as_rows(value, parameter) is not None)
                found[key] = next(((mode, change.beside, value) for value in usable), None)
    return found


def as_rows(value, parameter):
    """A table with a row for each cell, that varies. A dict stands for its first value."""
    if isinstance(value, dict) and str(parameter.annotation).startswith("Mapping"):
        value = next(iter(value.values()), None)
    if type(value) not in (int, float) and (isinstance(value, dict) or not is_table(value)):
        return None
    cells = cells_from(value, "value")
    if cells.labels:
        return pd.DataFrame({**cells.labels, "value": cells.values})
    values = cells.values[0] / (1 + np.arange(len(YEARS)) % 2)
    return pd.DataFrame({"year": YEARS, "value": values}) if values.any() else None


def forms(rows, folder):
    *axes, _ = rows.columns
    series = rows.set_index(axes)["value"]
    wide = series.unstack().rename(columns=str).reset_index() if len(axes) > 1 else None
    rows.to_csv(folder / "table.csv", index=False)
    rows.to_parquet(folder / "table.parquet")
    is_plain = rows["value"].min() >= 0 and "quantile" not in axes
    table = js.Lookup if is_plain else js.Tabulated
    found = {
        "rows": rows,
        "series": series,
        "backwards": rows[::-1],
        "ignoring": table(rows.assign(note="x"), columns=list(rows)),
        "out of": table(rows.assign(value=rows["value"] * 128), out_of=128),
        "csv": folder / "table.csv",
        "parquet": str(folder / "table.parquet"),
    }
    if series.to_xarray().size == len(rows):
        found["array"] = series.to_xarray()
    if axes == ["year"]:
        found |= {"wide": series.to_frame().T.reset_index(drop=True)}
        found |= {"reordered": rows[["value", "year"]], "mapping": {"year": series.to_dict()}}
    elif wide is not None and axes[-1] == "age":
        found["wide"] = table(wide, across="age")
    return found


def held(mode, arguments):
    """The numbers that a component holds, which are all that a run is given; or else a result."""
    bound = inspect.signature(mode.kind).bind_partial()
    bound.arguments.update({**mode.base, **arguments})
    bound.apply_defaults()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        made = mode.kind(*bound.args, **bound.kwargs)
        if not isinstance(made, Node):
            return str(contents(mode.use(made)()))
    return str([np.asarray(leaf).tolist() for leaf in jax.tree.leaves(made)])


def marked(key):
    is_run = ARGUMENTS[key] and not issubclass(ARGUMENTS[key][0].kind, Node)
    return pytest.param(key, marks=[pytest.mark.slow] if is_run else [])


ARGUMENTS = arguments()


@pytest.mark.parametrize("key", [*map(marked, ARGUMENTS)])
def test_each_form_gives_the_numbers_of_the_plain_one(key, tmp_path):
    pytest.importorskip("pyarrow")
    (mode, beside, plain), name = ARGUMENTS[key], key.partition(".")[2]
    rows = as_rows(plain, inspect.signature(mode.kind).parameters[name])

    def given(table, like=plain):
        if isinstance(like, dict):
            first = next(iter(like))
            return like | {first: given(table, like[first])}
        period = cells_from(like, "value").period
        return period[0](table, per=period[1]) if period else table

    def numbers(value):
        return held(mode, {**beside, name: value})

    found = {form: numbers(given(table)) for form, table in forms(rows, tmp_path).items()}
    assert [form for form in found if found[form] != found["rows"]] == []
    assert (
        numbers(given(rows.assign(value=rows["value"] * np.where(rows.index % 2, 1, 0.5))))
        != found["rows"]
    )
    if isinstance(plain, js.Rate | js.Probability):
        assert numbers(js.Tabulated(given(rows))) == found["rows"]

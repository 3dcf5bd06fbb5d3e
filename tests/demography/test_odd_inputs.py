"""Labelled and odd inputs give what their plain forms do, or are refused."""

import inspect
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxsim as js
from jaxsim import demography as dm
from jaxsim.demography import kin, rates, rsocsim
from tests.arguments.test_arguments import ODD
from tests.demography.rates.test_readers import hfd, life_table, un_births, un_deaths
from tests.demography.test_remedies import BIRTHS, DEATHS, OMAR, OPOP, yearly
from tests.support import REFERENCE

pytestmark = pytest.mark.filterwarnings("error")
LIVES = kin.Genealogy(OPOP, OMAR, final_year=2020)


@pytest.mark.parametrize("form", [list, np.array, pd.Series, iter])
def test_the_relatives_of_several_are_those_of_each(form):
    table = kin.relatives(LIVES, form([944, 900]))
    assert table["person"].unique().tolist() == [944, 900]
    for person, rows in table.groupby("person"):
        own = rows.drop(columns="person").reset_index(drop=True)
        pd.testing.assert_frame_equal(own, kin.relatives(LIVES, person))


def test_an_opop_may_have_its_ids_as_its_index():
    indexed = kin.Genealogy(OPOP[::-1].set_index("pid"), OMAR, final_year=2020)
    xr.testing.assert_equal(kin.orphanhood(indexed, 2000), kin.orphanhood(LIVES, 2000))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (OPOP.assign(dob=pd.to_datetime(OPOP["dob"])), "dob holds datetime"),
        (OPOP.assign(dod=OPOP["dod"] > 0), "dod holds bool"),
        (pd.concat([OPOP, OPOP["mom"]], axis=1), "two columns named 'mom'"),
        (pd.DataFrame({"id": [1], "birth": [0]}), "it has no column 'sex'"),
    ],
)
def test_an_opop_that_would_be_misread_is_refused(table, message):
    with pytest.raises(js.InputError, match=message):
        kin.Genealogy(table)


def test_a_models_own_sex_column_is_read_by_its_labels():
    columns = [js.Column("sex", labels=("F", "M")), js.Column("emigrated", bool, default=False)]
    model = js.Model(step=js.years(1), columns=columns)
    result = js.simulate(model, {"age": [30] * 3, "sex": ["F", "F", "M"]}, js.years(1), start=2000)
    lives = kin.Genealogy(result)
    assert kin.census(lives, 2001, [0]).squeeze().to_series().to_dict() == {"male": 1, "female": 2}
    with pytest.raises(js.InputError, match=r"Give dates within it\.$"):
        kin.census(lives, 2020)
    with pytest.warns(UserWarning, match=r"moves the run's own dates by \+1 years"):
        kin.Genealogy(result, final_year=2001)
    assert kin.Genealogy(result, final_year=2000).end == lives.end


def test_a_span_may_be_a_series_and_ages_may_be_in_any_order():
    span = pd.Series([2000, 2010], index=[1, 0])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*no known father")
        found = [kin.bereavement(LIVES, between=each) for each in (span, (2000, 2010))]
    xr.testing.assert_equal(*found)
    xr.testing.assert_equal(rates.life_table(DEATHS[:, ::-1]), rates.life_table(DEATHS))
    with pytest.raises(js.InputError, match="not rising numbers"):
        kin.census(LIVES, 2000, np.ma.masked_equal([0, 18, 99], 99))


def test_the_calendar_does_not_wrap_round_or_date_a_missing_month():
    months = pd.Series([100, 1224], index=["a", "b"], dtype=np.uint16)
    assert rsocsim.asYr(months, 1200, 2000).to_dict() == {"a": 1909, "b": 2002}
    assert rsocsim.simulation_time_to_years(months, 112, 2000)["a"] == 1999
    assert rsocsim.jul(np.array([2001], np.uint16), 1200, 2000) == 1207
    np.testing.assert_equal(rsocsim.asYr([1200, np.nan], 1200, 2000), [2000, np.nan])
    with pytest.raises(js.InputError, match="timedelta"):
        rsocsim.simulation_time_to_years(np.array([5], "m8[D]"), 0, 2000)


def test_results_are_not_taken_from_another_files_run(tmp_path):
    older = tmp_path / "sim_results_1_"
    older.mkdir()
    (older / "result.opop").write_text("1 1 1 0 100 0 0 0 0 0 0 1 0 0\n")
    (older / "low.sup").touch()
    assert len(rsocsim.read_opop(tmp_path, "low.sup", 1)) == 1
    with pytest.warns(UserWarning, match="does not exist"):
        assert rsocsim.read_opop(tmp_path, "high.sup", 1).empty
    with pytest.warns(UserWarning, match="counts twice"):
        rsocsim.read_opop(tmp_path, "low.sup", [1, 1])
    with pytest.warns(UserWarning, match="have no effect"):
        rsocsim.read_opop(seed=2, fn=older / "result.opop")


def test_the_readers_say_when_a_file_may_not_be_the_one_meant(tmp_path):
    def saved(name, text):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    men, women = saved("m", life_table(0)), saved("f", life_table(1).replace("Erewhon", "Oz"))
    with pytest.warns(UserWarning, match="for 'Erewhon' and 'Oz'"):
        rates.read_hmd(men, women)
    with pytest.raises(js.InputError, match="its title is 'Oz"):
        rates.read_hmd(women, country="SWE")
    unmarked = saved("un", un_deaths().replace(",Variant,", ",Other,"))
    with pytest.warns(UserWarning, match="may not be 'High'"):
        rates.read_wpp(unmarked, country="NAM", variant="High")
    with pytest.raises(js.InputError, match=r"stands in the column .*'location'"):
        rates.read_wpp(unmarked, country="Hong Kong")


@pytest.mark.slow
def test_no_function_gives_a_bare_error_for_a_value_of_the_wrong_kind(tmp_path, monkeypatch):
    """Those that run or download are left out."""
    monkeypatch.chdir(tmp_path)
    for name, text in {"hmd": life_table(0), "hfd": hfd(), "un": un_births()}.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "socsim.sup").touch()
    people = {"age": [30] * 2, "sex": ["male", "female"]}
    result = js.simulate(js.Model(dm.Unions(), step=js.months(1)), people, js.months(1))
    at, span = {"genealogy": LIVES, "years": 2000}, {"genealogy": LIVES, "years": [2000, 2010]}
    period = {"opop": OPOP, "final_sim_year": 2020, "year_min": 2000, "year_max": 2020}
    calendar = {"last_month": 1200, "final_sim_year": 2000}
    calls = {
        dm.first_marriage_rates: {"result": result, "ages": [15, 50]},
        kin.relatives: {"genealogy": LIVES, "person": 944},
        kin.living_kin: {"genealogy": LIVES, "year": 2000},
        **dict.fromkeys([kin.census, kin.kin_by_age, kin.kinlessness, kin.orphanhood], at),
        **{call: {"genealogy": LIVES} for call in (kin.kin_years, kin.bereavement)},
        **dict.fromkeys([rates.realised_birth_rates, rates.realised_death_rates], span),
        **{call: {"rates": DEATHS} for call in (rates.life_table, rates.life_expectancy)},
        rates.total_fertility: {"rates": BIRTHS},
        rates.Country("Mali").people: {"year": 2000, "count": 5},
        rates.Country("Mali").birth_rates: {},
        rates.read_hfd: {"path": "hfd", "country": "AAA"},
        rates.read_hmd: {"paths": "hmd"},
        rates.read_wpp: {"paths": "un", "country": "NAM"},
        rates.write_socsim: {
            "folder": "out",
            "deaths": yearly(DEATHS),
            "births": yearly(BIRTHS),
            "years": (2000, 2001),
        },
        rsocsim.asYr: {"month": 5, **calendar},
        rsocsim.jul: {"year": 1990, **calendar},
        rsocsim.estimate_fertility_rates: period,
        rsocsim.estimate_mortality_rates: period
        | {"year_group": 5, "age_max_mort": 90, "age_group": 5},
        rsocsim.retrieve_kin: {"opop": OPOP, "omar": OMAR, "pid": 944},
        rsocsim.read_opop: {"folder": REFERENCE},
        rsocsim.create_simulation_folder: {"basedir": ".", "simdir": "made"},
        rsocsim.create_initial_population: {"folder": ".", "size_opop": 5},
        rsocsim.get_supervisory_content: {"simdir": "."},
    }
    bare = []
    for call, base in calls.items():
        for name in inspect.signature(call).parameters:
            for value in (odd for odd in ODD if (name, odd) != ("basedir", None)):
                given = base | {name: value}
                paths = [given.pop("paths")] if "paths" in given else []
                try:
                    with warnings.catch_warnings():
                        warnings.simplefilter("ignore")
                        call(*paths, **given)
                except js.InputError:
                    pass
                except Exception as error:
                    bare.append(f"{call.__name__}({name}={value!r}): {error!r}")
    assert not bare, "\n".join(bare)

"""Outputs by people's columns, and for a real population, against sums over the people table."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import calibration as cal
import jaxsim as js
from jaxsim import batch, core, io, ncd, plugins
from jaxsim import demography as dm
from jaxsim import epidemic as ep
from jaxsim import mosquito as mq

SEXES, AREAS = ["male", "female"], ["north", "south", "west"]
AREA = js.Column("area", labels=AREAS, default=0, inherited=True)
SIZE = 1200
RANDOM = np.random.default_rng(0)
PEOPLE = pd.DataFrame(
    {
        "age": RANDOM.uniform(0, 80, SIZE),
        "sex": RANDOM.choice(SEXES, SIZE),
        "area": RANDOM.choice(AREAS, SIZE),
    }
)
SURVEY = PEOPLE.assign(survey=RANDOM.uniform(1, 9, SIZE))
BANDS = [0, 15, 65]
REAL = pd.DataFrame({"sex": np.repeat(SEXES, 3), "age": BANDS * 2, "count": np.arange(1, 7) * 1e6})


def yearly(rate, **axes):
    return js.Rate(rate, per="year", **axes)


def daily(rate):
    return js.Rate(rate, per="day")


class Falls(core.Component):
    static = ("says_who",)

    def __init__(self, says_who=True):
        self.says_who = says_who

    def columns(self):
        return [js.Column("falls_had", default=0)]

    def risks(self):
        return [core.Risk("fall", self.draw, self.fall)]

    def draw(self, people, now, draws):
        return now + 3000 * draws.exponential()

    def fall(self, ctx, due):
        ctx = ctx.update(due.who, due.time, falls_had=ctx.people[due.who]["falls_had"] + 1)
        return ctx.tally("falls", due.who > 0, **({"who": due.who} if self.says_who else {}))

    def outputs(self):
        return {"falls": core.Output("falls", "falls", tally=True)}


VITAL = (dm.Mortality(yearly(0.03)), dm.Fertility(yearly([0.1, 0], age=[18, 45])), Falls())
VITAL += (plugins.EventRate("dying", core.Left, "area", per="year"),)
VITAL += (plugins.Count("gone", include="dead", every=js.years(5)),)
SPLITS = (js.Split("deaths", {"area": None, "age": BANDS}), js.Split("births", "area"))
SPLITS += (js.Split("population", {"sex": None, "age": BANDS}), js.Split("falls", "area"))


def vital(*parts):
    return js.Model(*VITAL, *parts, step=js.years(1), columns=[AREA])


def run(model, people=PEOPLE):
    return js.simulate(model, people, js.years(10), start=2020, seed=3)


@pytest.fixture(scope="module")
def plain():
    return run(vital())


@pytest.fixture(scope="module")
def weighted():
    return run(vital(*SPLITS, js.Weights(counts=REAL, column="survey")), SURVEY)


def summed(people, *keys):
    return people.groupby(list(keys), observed=False)["person_weight"].sum().to_numpy()


def band(ages):
    return pd.cut(ages, [*BANDS, np.inf], right=False)


def test_neither_changes_anyones_life(plain, weighted):
    pd.testing.assert_frame_equal(weighted.people[plain.people.columns], plain.people)
    assert (weighted.series["simulated_population"] == plain.series["population"]).all()


def test_founders_share_their_cells_count_by_their_survey_weights(weighted):
    founders = weighted.people[:SIZE]
    cells = [founders["sex"], band(2020 - founders["birth"])]
    assert summed(founders, *cells) == pytest.approx(REAL["count"].to_numpy())
    ratios = (founders["person_weight"] / SURVEY["survey"]).groupby(cells, observed=True)
    assert ratios.min().to_numpy() == pytest.approx(ratios.max().to_numpy())


def test_weighted_splits_are_sums_over_the_people_table(weighted):
    series, people = weighted.series, weighted.people
    dead, living, born = (
        people.dropna(subset="death"),
        people[people["death"].isna()],
        people[SIZE:],
    )
    mothers = people.set_index("id").loc[born["mother"]]
    assert (born["person_weight"].to_numpy() == mothers["person_weight"].to_numpy()).all()
    fallen = people.assign(person_weight=people["person_weight"] * people["falls_had"])
    expected = {
        "deaths_by_area_age": summed(dead, "area", band(dead["death"] - dead["birth"])),
        "births_by_area": summed(mothers, "area"),
        "falls_by_area": summed(fallen, "area"),
        "dying_events": summed(dead, "area"),
        "deaths": dead["person_weight"].sum(),
    }
    for name, sums in expected.items():
        assert series[name].sum("time").values.ravel() == pytest.approx(sums), name
        assert series[name].attrs["units"].startswith("weighted ")
    alive = summed(living, "sex", band(2030 - living["birth"]))
    assert series["population_by_sex_age"][-1].values.ravel() == pytest.approx(alive)
    assert series["gone"][-1] == pytest.approx(expected["deaths"])
    years = people["death"].fillna(2030) - people["birth"].clip(2020)
    lived = summed(people.assign(person_weight=people["person_weight"] * years), "area")
    assert series["dying_person_time"].sum("time").values == pytest.approx(lived)
    assert series["dying"].attrs["units"] == "per person-year"
    assert "weighted people" in weighted.plot("deaths").axes[0].get_ylabel()


def test_weights_cannot_be_applied_twice_or_mixed_with_simulated_counts(plain, weighted):
    with pytest.raises(js.InputError, match="Weights\\(column='person_weight'\\)"):
        js.simulate(
            vital(js.Weights(5e6)), weighted.people.drop(columns="survey"), js.years(1), start=2030
        )
    with pytest.raises(js.InputError, match="used twice"):
        vital(js.Weights(5e6), js.Weights(each=2))
    with pytest.raises(js.InputError, match="other axes or units"):
        batch.run(vital(), PEOPLE, js.years(1), scenarios={"real": js.Weights(5e6)})
    other = type("Run", (), {"seed": 4, "series": plain.series})
    with pytest.raises(js.InputError, match="differ in their outputs"):
        io.combine([weighted, other])
    with pytest.raises(js.InputError, match="cannot change later"):
        js.simulate([(vital(js.Weights(n)), js.years(1)) for n in (1e6, 2e6)], PEOPLE)


@pytest.mark.slow
def test_a_run_goes_on_with_its_weights(weighted):
    model, people = (
        vital(js.Weights(column="person_weight")),
        weighted.people.drop(columns="survey"),
    )
    later = js.simulate(model, people, js.years(1), start=2030).series
    assert later["population"][0] == pytest.approx(weighted.series["population"][-1].item())


MODEL_FILE = """
format: 1
step: 1 year
duration: 4 years
people: people.csv
components:
  - Mortality: {rates: rate 0.1 per year}
  - Split: {output: deaths, by: {age: [0, 15, 65]}}
  - Weights: {total: 6000000}
scenarios:
  worse: {mortality.rates*: 2}
"""


def test_a_batch_of_a_model_file_keeps_them_in_its_file_and_its_chunks(tmp_path):
    PEOPLE[["age"]].to_csv(tmp_path / "people.csv", index=False)
    (tmp_path / "model.yaml").write_text(MODEL_FILE)
    file, out = io.ModelFile(tmp_path / "model.yaml"), tmp_path / "runs.nc"
    batch.run(file, seeds=[1, 2], out=out, keep="people", chunks=7).series.close()
    runs = batch.run(file, seeds=[1, 2], out=out, keep="people", chunks=7, resume=True)
    with runs.series:
        dead = runs.table("people").dropna(subset="death")
        assert dead["person_weight"].to_numpy() == pytest.approx(6e6 / SIZE)
        totals = runs.totals()["deaths_by_age"].sum("age")
        assert totals.values.ravel() == pytest.approx(summed(dead, "scenario", "seed"))
        assert runs.differences().quantiles("deaths")["deaths"].attrs["units"] == "weighted people"


@pytest.mark.slow
def test_a_model_of_counts_is_scaled_and_calibrated_in_real_people():
    def outbreak(*parts, rate=0.4):
        counts = ep.Compartments(ep.SIR(daily(0.2)), daily(rate), {"S": 990, "I": 10})
        return js.Model(counts, *parts, step=js.days(1), unit="day")

    simulated = js.simulate(outbreak(), 0, js.days(30)).series["infections"]
    real = js.simulate(outbreak(js.Weights(each=50)), 0, js.days(30)).series["infections"]
    xr.testing.assert_allclose(real, 50 * simulated)
    with pytest.raises(js.InputError, match="Give only `each`"):
        outbreak(js.Weights(5e4))
    with pytest.raises(js.InputError, match="no people"):
        outbreak(js.Split("infections", "sex"))
    days = pd.DataFrame({"time": real["time"][1:], "cases": real[1:]})
    rate, target = cal.Parameter("Compartments.rate", 0.1, 1), cal.Target("infections", days)
    guess = outbreak(js.Weights(each=50), rate=0.6)
    best = cal.fit(cal.Problem(guess, rate, target, duration=js.days(30)))
    assert best.values["Compartments.rate"] == pytest.approx(0.4, rel=1e-3)


def demography():
    arrivals = yearly([[8, 30, 0], [8, 26, 0]], sex=SEXES, age=[0, 20, 40])
    moves = pd.DataFrame({"group": [1, 2], "to": [2, 1], "rate": [0.03, 0.03]})
    parts = [dm.Unions(yearly([0.3, 0], age=[18, 50]), yearly(0.05), groups=2), *VITAL[:2]]
    parts += [dm.Moves(yearly(moves)), dm.Immigration(arrivals), dm.Emigration(yearly(0.02))]
    parts += [plugins.CausesOfDeath(), js.Census("by_group", group=[1, 2])]
    return parts, js.months(1), PEOPLE, {}


def epidemic():
    exits = ep.Transition("I", {"R": 0.9, "dead": 0.1}, daily(0.1))
    parts = [ep.Disease(exits, infection={"S": "I"}, infectious="I"), ep.InitialCases(20)]
    parts += [ep.Transmission(ep.Mixing(daily(0.3))), ep.ImportedCases(2, every=js.days(7))]
    parts += [plugins.Resource("doses", 300), ep.Testing(every=js.days(5), coverage=0.3)]
    parts += [ep.Vaccination(0.8, start=js.days(3), resource="doses")]
    parts += [plugins.Count("alive", "sex"), plugins.Total("shots", "vaccination_times")]
    return parts, js.days(1), PEOPLE, {"columns": [js.Column("sex", labels=SEXES)]}


def chronic():
    pressure = ncd.RelativeRisk("sbp", 1.8, form="log_linear", step=20, ideal=115)
    disease = ncd.ChronicDisease(
        "chd", yearly(0.02), risks=[pressure], fatality=yearly(0.05), weight=2
    )
    parts = [ncd.Lifecourse((0, 99)), ncd.RiskFactor("sbp", ncd.Normal(135, 18)), disease]
    return [*parts, ncd.OtherDeaths(yearly(0.01)), ncd.Survival()], js.years(1), PEOPLE, {}


def malaria():
    adults = mq.RossMacdonald(daily_survival=0.9, incubation_days=5)
    parts = [mq.Landscape(["river"]), mq.AquaticTrace(2000), adults, mq.Bloodmeal()]
    return [*parts, mq.Individuals(prevalence=0.3)], js.days(1), PEOPLE[["area"]], {}


NOT_OF_PEOPLE = ("doses_free", "human_prevalence", "eir", "infectious_bites")


@pytest.mark.slow
@pytest.mark.parametrize("field", [demography, epidemic, chronic, malaria])
def test_every_output_of_people_is_the_sum_of_its_split_and_weighted_by_it(field):
    parts, step, people, options = field()
    columns = [AREA, *options.get("columns", ())]
    model = js.Model(*parts, step=step, columns=columns)
    splits = {}
    for name, output in model.outputs.items():
        try:
            splits[name] = js.Split(name, "area")
            model.with_components(splits[name])
        except js.InputError as error:
            assert "Split a count of people" in str(error)
            assert name in NOT_OF_PEOPLE or output.units not in ("people", "infections"), name
            del splits[name]
    assert not splits.keys() & NOT_OF_PEOPLE
    alone = js.simulate(model, people, step * 40, seed=1)
    sizes = {"north": 2.0, "south": 3.0, "west": 7.0}
    weights = js.Weights(column="survey")
    both = model.with_components(*splits.values(), weights)
    result = js.simulate(both, people.assign(survey=people["area"].map(sizes)), step * 40, seed=1)
    pd.testing.assert_frame_equal(result.people[alone.people.columns], alone.people)
    factors = xr.DataArray(list(sizes.values()), {"area": AREAS})
    for name, output in alone.series.items():
        if name not in splits:
            xr.testing.assert_identical(result.series[name], output)
            continue
        split = result.series[f"{name}_by_area"]
        assert output.any(), name
        xr.testing.assert_allclose(split.sum("area", skipna=False), result.series[name])
        if field is not demography:  # whose immigrants have the mean weight
            xr.testing.assert_allclose((split / factors).sum("area", skipna=False), output)


@pytest.mark.slow
def test_a_run_in_keeps_bands_of_a_real_column_and_counts_from_a_file(tmp_path):
    PEOPLE[["age"]].assign(bmi=SURVEY["survey"] + 22).to_csv(tmp_path / "people.csv", index=False)
    (tmp_path / "census.csv").write_text("age,people\n0-14,1000\n15-89,5000\n90+,300\n")
    text = MODEL_FILE.replace("total: 6000000", "counts: {table: census.csv}")
    text = text.replace("age: [0, 15, 65]", "bmi: [0, 25, 30]")
    text += "columns:\n  - Column: {name: bmi, dtype: float}\n"
    (tmp_path / "model.yaml").write_text(text)
    with pytest.warns(UserWarning, match="4.8% of its people are in cells with no founder"):
        runs = batch.run(io.ModelFile(tmp_path / "model.yaml"), run_in=js.years(2), keep="people")
    assert runs["population"].isel(time=0).values == pytest.approx(6000)
    dead = runs.table("people").dropna(subset="death")
    expected = summed(dead, "scenario", pd.cut(dead["bmi"], [0, 25, 30, 99], right=False))
    assert runs.totals()["deaths_by_bmi"].values.ravel() == pytest.approx(expected)


def outbreak_by_area(rate=0.4, *parts):
    parts += (ep.SIR(daily(0.2)), ep.Transmission(ep.Mixing(daily(rate))), ep.InitialCases(20))
    parts += (js.Split("infections", "area"), js.Weights(1000.0 * SIZE))
    return js.Model(*parts, step=js.days(1), unit="day", columns=[AREA])


@pytest.mark.slow
def test_a_threshold_reads_a_split_in_simulated_people():
    weekly = js.Threshold("infections_by_area", area="west", over=js.days(7), at_least=30)
    model = outbreak_by_area(0.4, ep.Policy("alarm", start=weekly, scales={"mixing": 0.5}))
    series = js.simulate(model, PEOPLE[["area"]], js.days(40), seed=1).series
    west = series["infections_by_area"].sel(area="west").sum("route") / 1000
    met = (west.rolling(time=7, min_periods=1).sum() >= 30).values
    assert 0 < met.argmax() == series["alarm"].values.argmax() - 1


@pytest.mark.slow
def test_a_target_reads_a_split_in_real_people():
    people, model = PEOPLE[["area"]], outbreak_by_area()
    cases = js.simulate(model, people, js.days(20), seed=1).series["infections_by_area"]
    data = cases.sum("route")[1:].to_dataframe("cases").reset_index()
    rate, target = cal.Parameter("Mixing.rate", 0.1, 1), cal.Target("infections_by_area", data)
    problem = cal.Problem(model, rate, target, people=people, duration=js.days(20))
    assert problem.loss(seeds=[1]) == pytest.approx(0, abs=1e-9) and problem.loss(seeds=[2]) > 0


@pytest.mark.parametrize(
    ("part", "message"),
    [
        (lambda: js.Split("death", "sex"), "no output 'death'.*deaths"),
        (lambda: js.Split("deaths", "aera"), "area"),
        (lambda: js.Split("deaths", "age"), "lower bounds"),
        (lambda: js.Split("deaths", {"age": [10, 5]}), "do not rise"),
        (lambda: js.Split("deaths", "parity"), "list its whole numbers"),
        (lambda: js.Split("dying_events", "sex"), "give it `by`"),
        (lambda: js.Split("deaths", []), "by what"),
        (lambda: js.Weights(), "unclear"),
        (lambda: js.Weights(5e6, each=3), "unclear"),
        (lambda: js.Weights(-1), "total"),
        (lambda: js.Weights(column="area"), "holds labels"),
        (lambda: js.Weights(5e6, unscaled="death"), "no output 'death'"),
        (lambda: js.Weights(counts=js.Lookup([1, 2], year=[2020, 2021])), "varies by year"),
        (lambda: js.Weights(column="survey"), "the people have no 'survey'"),
    ],
)
def test_what_cannot_be_meant_is_refused(part, message):
    with pytest.raises(js.InputError, match=message):
        run(vital(part()))


def test_a_tally_that_does_not_say_whose_it_is_cannot_be_split():
    model = js.Model(Falls(False), js.Split("falls", "area"), step=js.years(1), columns=[AREA])
    with pytest.raises(js.InputError, match="who="):
        run(model, PEOPLE[["area"]])

"""Ages, rounds, thresholds and windows among people, against what their dates of birth imply."""

import numpy as np
import pytest

import calibration
import jaxsim as js
from jaxsim import batch, core, days, plugins, years
from jaxsim import demography as dm
from jaxsim import epidemic as ep
from jaxsim import mosquito as mq
from tests.mosquito.making import ross

SIR = ep.SIR(recovery=js.Rate(0.2, per="day"))
MIXING = ep.Transmission(ep.Mixing(js.Rate(0.45, per="day")))
RANDOM = np.random.default_rng(1)
PEOPLE = {"age": RANDOM.uniform(0, 80, 2000), "sex": RANDOM.integers(0, 2, 2000)}
PEOPLE["sbp"] = RANDOM.normal(130, 15, 2000)


@pytest.fixture(scope="module")
def lives():
    """Twelve years of births, arrivals and deaths, with services and reports by age."""
    fertility = js.Rate([0, 0.1, 0], per="year", age=[0, 20, 40])
    model = js.Model(
        dm.Mortality(js.Rate(0.02, per="year")),
        dm.Fertility(fertility),
        dm.Immigration(
            js.Rate([[20, 0], [20, 0]], per="year", sex=["male", "female"], age=[0, 80])
        ),
        SIR,
        MIXING,
        ep.Vaccination(0.5, among={"age": "> 64"}, start=years(2), end=years(9), name="old"),
        ep.Vaccination(0.5, among={"age": "< 5"}, start=years(1.5), every=years(3), name="young"),
        ep.Treatment(among={"age": "15-24", "sbp": ">= 140"}, effects={}),
        plugins.Count("ages", {"age": [0, 15, 65]}),
        plugins.Count("dead", {"age": ["<1", "50+"]}, include="dead"),
        plugins.EventRate("deaths_65", core.Left, per="year", among={"age": "65+"}),
        step=years(1),
        columns=[js.Column("sbp", float, default=150.0)],
    )
    return js.simulate(model, PEOPLE, years(12), seed=1)


def entry(people):
    return people["immigrated"].fillna(people["birth"])


def age_at(people, time):
    """NaN for those who are not alive."""
    is_alive = (entry(people) <= time) & ~(people["death"] <= time)
    return (time - people["birth"]).where(is_alive)


@pytest.mark.slow
def test_a_service_reaches_people_on_their_birthday_between_its_start_and_end(lives):
    people = lives.people
    due = np.maximum(people["birth"] + 65, entry(people).clip(lower=2))
    given = (due <= 9) & ~(people["death"] <= due)
    assert given.sum() > 300
    assert (given == (people["old"] == "active")).all()
    np.testing.assert_allclose(people["old_since"][given], due[given], atol=1e-9)


@pytest.mark.slow
def test_a_campaign_reaches_those_of_its_ages_at_each_round(lives):
    people, first = lives.people, np.full(len(lives.people), np.nan)
    for round_ in (10.5, 7.5, 4.5, 1.5):
        first[age_at(people, round_) < 5] = round_
    given = people["young"] == "active"
    assert (given == ~np.isnan(first)).all()
    assert set(first[given]) == {1.5, 4.5, 7.5, 10.5}
    np.testing.assert_allclose(people["young_since"][given], first[given], atol=1e-9)


@pytest.mark.slow
def test_care_ends_when_people_grow_out_of_it(lives):
    for time in range(1, 13):
        eligible = age_at(lives.people, time).between(15, 25) & (lives.people["sbp"] >= 140)
        status = lives.series["treatment_status"].sel(time=time, treatment="active")
        assert status == eligible.sum() > 0


@pytest.mark.slow
def test_reports_by_age_are_exact_for_the_living_and_the_dead(lives):
    people, series = lives.people, lives.series
    assert list(series["age_ages"].values) == ["0-14", "15-64", "65+"]
    at_death = people["death"] - people["birth"]
    for time in range(13):
        living = np.histogram(age_at(people, time).dropna(), [0, 15, 65, 200])[0]
        assert list(series["ages"].sel(time=time)) == list(living)
        dead = at_death[people["death"] <= time]
        assert list(series["dead"].sel(time=time)) == [(dead < 1).sum(), (dead >= 50).sum()]
    lived = people["death"].fillna(12) - np.maximum(
        people["birth"] + 65, entry(people).clip(lower=0)
    )
    assert series["deaths_65_events"].sum() == (at_death >= 65).sum()
    assert float(series["deaths_65_person_time"].sum()) == pytest.approx(lived.clip(lower=0).sum())


def weekly(**bound):
    return js.Threshold("infections", over=days(7), **bound)


def outbreak_model(level=150):
    rises, falls, peak = weekly(at_least=level), weekly(below=60), weekly(at_least=450)
    return js.Model(
        SIR,
        MIXING,
        ep.InitialCases(10),
        ep.Policy("alert", start=rises, end=falls),
        ep.Policy("weekend", at=days(5), every=days(7), lasts=days(2), start=days(6), end=peak),
        ep.Vaccination(0.1, start=rises, end=falls, after=js.Rate(0.01, per="day")),
        ep.Testing(start=rises, every=days(10), end=days(50), lasts=days(10)),
        plugins.Resource("kits", 0),
        plugins.Supply("kits", 2000, start=rises),
        plugins.Allocation("kits", among={"age": "< 40"}, coverage=0.5, start=rises),
        plugins.Count("seen", "state", start=rises, end=falls, every=days(5)),
        step=days(1),
        unit="day",
    )


AGES = {"age": PEOPLE["age"]}


@pytest.fixture(scope="module")
def outbreak():
    return js.simulate(outbreak_model(), AGES, days(90), seed=1)


def crossings(series, level=150):
    """The first day with so many cases in a week, and the first after it with under 60."""
    week = series["infections"].sum("route").to_series().rolling(7, min_periods=1).sum()
    first = week.index[week >= level][0]
    return int(first), int(week.index[(week < 60) & (week.index > first)][0])


def test_a_window_is_the_rolling_sum_of_the_daily_result(outbreak):
    series = outbreak.series
    first, last = crossings(series)
    assert 0 < first < last - 10 < 75
    assert list(np.flatnonzero(series["alert"])) == list(range(first + 1, last + 1))
    given = np.flatnonzero(series["vaccination_given"])
    assert (given[0], given[-1]) == (first + 1, last)


def test_rounds_count_from_a_threshold(outbreak):
    series = outbreak.series
    first, last = crossings(series)
    rounds = np.arange(first, 51, 10)
    assert list(np.flatnonzero(series["testing_given"])) == list(rounds + 1)
    # Those whose isolation ends at the very moment of a round are tested in it.
    assert (series["testing_given"][rounds + 1] == 2000).all()
    looks = np.arange(first, last + 1, 5)
    assert list(series["time_seen"]) == list(looks)
    assert (series["seen"].values == series["prevalence"].values[looks]).all()


def test_a_policy_comes_in_rounds(outbreak):
    week = outbreak.series["infections"].sum("route").to_series().rolling(7).sum()
    end = week.index[week >= 450][0]
    expected = [day for day in range(91) if day % 7 in (6, 0) and 12 < day <= end]
    assert expected
    assert list(np.flatnonzero(outbreak.series["weekend"])) == expected


def test_an_allocation_reaches_its_coverage_of_its_ages(outbreak):
    eligible = AGES["age"] + crossings(outbreak.series)[0] / 365.25 < 40
    holds = outbreak.people["kits"] > 0
    assert not holds[~eligible].any()
    assert abs(holds[eligible].mean() - 0.5) < 4 * 0.5 / np.sqrt(eligible.sum())


@pytest.mark.slow
def test_a_run_resumes_from_a_stored_state_with_its_windows_and_thresholds(outbreak, tmp_path):
    first, _ = crossings(outbreak.series)
    for _ in ("stored", "read"):
        options = {"run_in": days(first + 3), "run_in_folder": tmp_path, "method": "sequence"}
        series = batch.run(outbreak_model(), AGES, days(90), **options).series.squeeze(drop=True)
        for name in ("alert", "weekend", "vaccination_given", "testing_given", "seen"):
            assert (series[name].values == outbreak.series[name].values).all(), name
    assert any(tmp_path.iterdir())


def small(*parts):
    return js.Model(SIR, MIXING, ep.InitialCases(10), *parts, step=days(1), unit="day")


@pytest.mark.slow
@pytest.mark.exhaustive
def test_each_lane_has_its_own_window_and_moments():
    rises = weekly(at_least=150)
    model = small(
        ep.Vaccination(0.0, among={"age": "40+"}, start=rises),
        plugins.Count("seen", start=rises),
    )
    until = weekly(below=20, at_least=5)
    runs = batch.run(model, AGES, days(90), seeds=range(1, 5), method="vmap", until=until).series
    firsts = set()
    for seed in runs["seed"].values:
        own = runs.sel(seed=seed).squeeze({"scenario", "draw"} & set(runs.dims), drop=True)
        own = own.dropna("time", subset=["population"]).dropna("time_seen")
        first, _ = crossings(own)
        week = own["infections"].sum("route").to_series().rolling(7).sum()
        assert own["time"][-1] == week.index[week.between(5, 19)][0]
        assert own["vaccination_given"].cumsum()[first : first + 2].values.tolist() == [
            0,
            (AGES["age"] + (first + 1) / 365.25 > 40).sum(),
        ]
        assert own["time_seen"].values.tolist() == [first]
        firsts.add(first)
    assert len(firsts) > 1


@pytest.mark.slow
@pytest.mark.exhaustive
def test_chunks_count_ages_as_the_whole_does():
    count = plugins.Count("ages", {"age": [0, 15, 65]}, among={"sex": "!= male"}, include="all")
    model = js.Model(
        dm.Mortality(js.Rate(0.02, per="year")), count, step=years(1), columns=[js.kit.people.SEX]
    )
    people = {name: PEOPLE[name] for name in ("age", "sex")}
    whole = js.simulate(model, people, years(9), seed=1)
    ages = (whole.people["death"].fillna(9) - whole.people["birth"])[PEOPLE["sex"] == 1]
    split = batch.run(model, people, years(9), chunks=3).series["ages"].squeeze(drop=True)
    assert split[-1].values.tolist() == np.histogram(ages, [0, 15, 65, 200])[0].tolist()
    assert (split.values == whole.series["ages"].values).all()


@pytest.mark.slow
@pytest.mark.exhaustive
def test_a_fit_finds_the_coverage_of_rounds_that_wait_for_a_threshold():
    def model(coverage):
        many = js.Threshold("human_infections", over=days(3), at_least=20)
        drug = mq.MassTreatment(coverage, among={"stratum": "b"}, start=many, every=days(5))
        parts = (
            mq.HumanSIS([1000, 1000], infected=300),
            mq.AquaticTrace(500),
            ross(),
            mq.Bloodmeal(),
        )
        return js.Model(mq.Landscape(["a", "b"]), *parts, drug, step=days(1), unit="day")

    truth = js.simulate(model(0.4), 0, days(30)).series["human_prevalence"]
    assert truth[-1, 1] < 0.8 * truth[-1, 0]
    coverage = calibration.Parameter("MassTreatment.coverage", 0.01, 0.99)
    target = calibration.Target("human_prevalence", truth)
    fit = calibration.fit(calibration.Problem(model(0.1), coverage, target, duration=days(30)))
    assert fit.values["MassTreatment.coverage"] == pytest.approx(0.4, abs=1e-3)


def test_nothing_happens_if_a_threshold_is_never_met():
    series = js.simulate(outbreak_model(1900), AGES, days(90), seed=1).series
    assert not series[["alert", "vaccination_given", "testing_given"]].to_array().any()
    assert series["seen"].size == 0


@pytest.mark.slow
def test_a_batch_holds_reports_that_come_at_other_moments_or_not_at_all(outbreak):
    scenarios = {"never": {"Count.start.at_least": 1900}, "later": {"Count.start.at_least": 300}}
    runs = batch.run(outbreak_model(), AGES, days(90), scenarios=scenarios, method="sequence")
    seen = runs.series["seen"].sum("state", min_count=1).squeeze(drop=True)
    assert seen.sel(scenario="never").isnull().all()
    for scenario, level in {"baseline": 150, "later": 300}.items():
        first, last = crossings(outbreak.series, level)
        own = seen.sel(scenario=scenario).dropna("time_seen")
        assert own["time_seen"].values.tolist() == list(range(first, last + 1, 5))


@pytest.mark.slow
def test_a_scenario_raises_coverage_after_a_run_in_or_moves_a_date():
    def doses(coverage):
        return js.Model(
            SIR, MIXING, ep.Vaccination(0.5, coverage=coverage, start="2025-01-02"), step=days(1)
        )

    def given(coverage, **options):
        series = batch.run(doses(coverage), 2000, days(9), start="2025-01-01", **options).series
        return series["vaccination_given"].squeeze("seed").values[..., 1:]

    baseline, more = given(0.3, scenarios={"more": {"coverage": 0.8}}, run_in=days(5))
    at_once, moved = given(0.8, scenarios={"moved": {"start": "2025-01-04"}})
    assert abs(at_once.sum() - 1600) < 4 * (2000 * 0.16) ** 0.5
    assert more[[1, 5]].tolist() == [baseline.sum(), at_once.sum() - baseline.sum()]
    assert moved[3] == moved.sum() == at_once[1]

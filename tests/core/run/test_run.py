"""The run loop, on births and deaths."""

import itertools
import re
from dataclasses import dataclass
from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxsim as js
from jaxsim import core
from jaxsim.core._run import loop
from jaxsim.demography import Fertility, Mortality

PEOPLE = pd.DataFrame({"age": np.linspace(0, 60, 400), "sex": ["male", "female"] * 200})
CENSUS = js.Census("by_age", sex=["female", "male"], age=[0, 15, 65])


def model(*more, deaths=0.02, births=0.2):
    fertility = Fertility(js.Rate([births, 0], per="year", age=[15, 45]))
    mortality = Mortality(js.Rate(deaths, per="year"))
    return js.Model(mortality, fertility, CENSUS, *more, step=js.months(1))


def run(chosen=None, people=PEOPLE, **options):
    options = {"seed": 3, "report_every": js.years(1)} | options
    return js.simulate(chosen or model(), people, js.years(100), **options)


def assert_same(one, other):
    pd.testing.assert_frame_equal(one.people, other.people, check_exact=True)
    xr.testing.assert_identical(one.series, other.series)


@pytest.fixture(scope="module")
def base():
    return run()


def test_people_are_conserved_and_reports_match_the_table(base):
    series, people = base.series, base.people
    assert series["time"].values.tolist() == list(range(101))
    change = (series["births"] - series["deaths"]).cumsum()
    np.testing.assert_array_equal(series["population"], len(PEOPLE) + change)
    for year in (0, 37, 100):
        alive = people[(people["birth"] <= year) & ~(people["death"] <= year)]
        band = np.searchsorted([0, 15, 65], year - alive["birth"], "right") - 1
        table = pd.crosstab(alive["sex"], band).reindex(["female", "male"], columns=range(3))
        np.testing.assert_array_equal(series["by_age"].sel(time=year), table.fillna(0))


def test_new_seeds_values_and_segments_compile_nothing(base, compilations):
    assert not run(seed=4).people.equals(base.people)
    assert len(run(model(births=0.05)).people) < len(base.people)
    assert compilations == []
    for deaths in (1, 2):
        js.simulate([(model(), js.years(3)), (model(deaths=deaths), js.years(2))], PEOPLE)
    assert compilations in ([], ["jit(begin_later)"])  # which a run of one segment does not need


@pytest.mark.parametrize("foreseen", [True, False])
def test_tables_that_grow_mid_run_change_nothing(base, monkeypatch, foreseen):
    """An overflow goes back to a saved context if it was foreseen, and to the start if not."""
    resumed_at, resume = [], loop.resumed

    def spy(setup, saved, device):
        place = resume(setup, saved if foreseen else None, device)
        resumed_at.append(place.step)
        return place

    monkeypatch.setattr(loop, "resumed", spy)
    # On this clock every chunk takes just long enough, so each is as long as the first.
    monkeypatch.setattr(loop, "time", SimpleNamespace(perf_counter=itertools.count().__next__))
    monkeypatch.setattr(loop, "LEG_SECONDS", 1)
    assert base.series["population"].max() > 700
    grown = run(capacity={"people": 700, "archive": 1500})
    assert grown.capacity["people"] > 700 and grown.capacity["archive"] > 1500
    assert (max(resumed_at) > 0) == foreseen
    assert_same(grown, base)


def test_a_limit_on_capacity_is_an_error_with_numbers():
    with pytest.raises(
        js.CapacityError, match=r"step \d+ needs [\d,]+ rows in the archive .* 1,500"
    ):
        run(capacity={"people": 700, "archive": 1500}, max_capacity={"archive": 1500})


def test_a_segment_changes_nothing_before_it_and_only_what_it_changes(base):
    def segments(second):
        parts = [(model(), js.years(30)), (second, js.years(70))]
        return js.simulate(parts, PEOPLE, seed=3, report_every=js.years(1))

    assert_same(segments(model()), base)
    policy = segments(model(births=0.03))
    xr.testing.assert_equal(policy.series.sel(time=slice(30)), base.series.sel(time=slice(30)))
    assert policy.series["births"].sum() < base.series["births"].sum() / 2
    born_before = int((base.people["birth"] < 30).sum())
    np.testing.assert_array_equal(*(r.people["death"][:born_before] for r in (policy, base)))


def test_a_life_depends_only_on_its_own_line(base):
    """Half of the founders, shuffled, have the descendants that they have in the full run."""
    half = PEOPLE.assign(id=PEOPLE.index + 1).sample(frac=0.5, random_state=0)
    part = run(people=half).people
    assert part["id"][:200].tolist() == half["id"].tolist() and len(part) > 1000
    lives = [set(zip(t["birth"], t["death"].fillna(-1), strict=True)) for t in (part, base.people)]
    assert lives[0] < lives[1]


@dataclass(frozen=True)
class Sneeze(core.Event):
    loudness: jax.Array


class Sneezing(core.Component):
    def columns(self):
        return [js.Column("sneezes", default=0)]

    def risks(self):
        def draw(people, now, draws):
            return now + 365.25 * draws.exponential()

        def fire(ctx, due):
            return ctx.emit(Sneeze(due.who, due.time, due.draws.uniform()))

        return [core.Risk("sneeze", draw, fire)]

    def handlers(self):
        def count(ctx, sneeze):
            total = ctx.people[sneeze.who]["sneezes"] + 1
            loud = (sneeze.who > 0) & (sneeze.loudness > 0.75)
            return ctx.update(sneeze.who, sneeze.time, sneezes=total).tally("loud", loud)

        def counting(name):
            return lambda ctx, event: ctx.tally(name, event.who > 0)

        return {Sneeze: count, core.Entered: counting("entered"), core.Left: counting("left")}

    def outputs(self):
        return {name: core.Output(name, tally=True) for name in ("loud", "entered", "left")}


def test_a_users_component_gets_its_events_and_disturbs_no_other(base):
    result = run(model(Sneezing()))
    people, series = result.people, result.series
    pd.testing.assert_frame_equal(people[["birth", "death"]], base.people[["birth", "death"]])
    np.testing.assert_array_equal(series["entered"], series["births"])
    np.testing.assert_array_equal(series["left"], series["deaths"])
    lived = (people["death"].fillna(100) - people["birth"].clip(lower=0)).sum()
    assert abs(people["sneezes"].sum() - lived) < 4 * np.sqrt(lived)
    assert abs(series["loud"].sum() - lived / 4) < 4 * np.sqrt(lived / 4)


def test_an_event_that_repeats_for_ever_is_an_error():
    class Stuck(core.Component):
        def risks(self):
            return [core.Risk("again", lambda people, now, draws: now, lambda ctx, due: ctx)]

    with pytest.raises(js.SimulationError, match="10,000 events in one step"):
        js.simulate(js.Model(Stuck(), step=js.days(1)), {"age": [1]}, js.days(1))


@pytest.mark.slow
def test_the_pure_step_scans_and_vmaps_to_the_same_result(x64):
    simple = js.Model(Mortality(js.Rate(0.1, per="year")), step=js.years(1))
    people = {"age": np.zeros(300)}

    def history(ctx):
        def year(ctx, _):
            ctx = core.step(simple, ctx)
            return ctx, core.report(simple, ctx)["population"]

        return jax.lax.scan(year, ctx, length=10)[1]

    starts = [core.init(simple, people, seed=seed, capacity=300) for seed in (1, 2)]
    batch = core.jit(jax.vmap(history))(jax.tree.map(lambda *parts: np.stack(parts), *starts))
    for seed, counts in zip((1, 2), batch, strict=True):
        alone = js.simulate(simple, people, js.years(10), seed=seed)
        np.testing.assert_array_equal(counts, alone.series["population"][1:])
    with jax.enable_x64(False), pytest.raises(js.SimulationError, match="enable_x64"):
        core.step(simple, starts[0])


def test_a_run_leaves_jax_in_single_precision(base):
    assert not jax.config.jax_enable_x64


def test_progress_is_shown_on_request(base, capsys):
    run(progress=True)
    assert re.search(r"/1200 .*step", capsys.readouterr().err)
    run()
    assert not capsys.readouterr().err


def test_the_last_step_is_reported_off_schedule(base):
    result = js.simulate(model(), PEOPLE, js.months(30), seed=3, report_every=js.years(1))
    assert result.series["time"].values.tolist() == [0, 1, 2, 2.5]
    assert result.series["population"][-1] == result.people["death"].isna().sum()


def test_a_result_can_start_another_run(base):
    later = js.simulate(model(), base.people, js.years(10), start=100, seed=9)
    assert later.series["population"][0] == base.series["population"][-1]
    kept = ["id", "birth", "sex", "mother"]
    pd.testing.assert_frame_equal(later.people[kept][: len(base.people)], base.people[kept])

"""Runs that differ widely, side by side."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxsim as js
from jaxsim import batch, core, epidemic, ncd
from jaxsim.core._base.pytree import stacked
from jaxsim.core._parallel import runner as _runner
from jaxsim.core._run import side_by_side
from tests.batch.making import chronic, pond
from tests.lanes import assert_same_run, in_lanes, lanes_everywhere

SIZE, SPAN = 2000, js.days(80)
ONE_WORKER = {"devices": jax.devices()[:1]}


def outbreak(rate=0.5, brake=20.5):
    return js.Model(
        epidemic.SIR(js.Rate(0.2, per="day")),
        epidemic.Transmission(epidemic.Mixing(js.Rate(rate, per="day"))),
        epidemic.InitialCases(5),
        epidemic.Policy("brake", start=js.days(brake), scales={"mixing": 0.1}),
        step=js.days(1),
        unit="day",
    )


@pytest.mark.slow
def test_outbreaks_that_die_at_once_or_take_off_and_end_when_they_are_over():
    runs = [(outbreak(1e-3), 1), (outbreak(2.0, 70), 2), (outbreak(1.0, 4.25), 3), (outbreak(), 4)]
    together = in_lanes(runs, SIZE, SPAN, until="idle")
    for (model, seed), found in zip(runs, together, strict=True):
        assert_same_run(found, js.simulate(model, SIZE, SPAN, seed=seed, until="idle"))
    sizes = [int(run.series["infections"].sum()) for run in together]
    assert sizes[0] == 0 and sizes[1] > 0.99 * SIZE
    assert len({run.metadata["end"] for run in together}) == len(runs)


class Arrivals(core.Component):
    """A user's own loop and choice, which write to a table."""

    def __init__(self, count, breaks_at=np.inf, stops_at=np.inf):
        self.count, self.breaks_at, self.stops_at = count, breaks_at, stops_at

    def tables(self):
        return {"arrivals": [js.Column("turn")]}

    def outputs(self):
        return {"count": core.Output("the parameter")}

    def report(self, ctx):
        return {"count": self.count}

    def step(self, ctx):
        def arrive(turn, ctx):
            table = ctx.tables["arrivals"].append(jnp.array([True]), {"turn": turn})[0]
            return ctx.with_table("arrivals", table)

        def turn(k, ctx):
            return jax.lax.cond(k % 3 < self.count % 3 + 1, arrive, lambda _, ctx: ctx, k, ctx)

        ctx = jax.lax.fori_loop(0, self.count, turn, ctx)
        return ctx.fail(ctx.time >= self.breaks_at, "it broke").stop(ctx.time >= self.stops_at)


def arrivals(*given):
    """Two segments, the second of which has one more a day."""
    models = (
        js.Model(Arrivals(given[0] + k, *given[1:]), step=js.days(1), unit="day") for k in (0, 1)
    )
    return [(model, js.days(20)) for model in models]


def test_lanes_that_fail_stop_or_reach_their_limit_cost_no_other():
    given = [(2,), (7, 3.0), (4, np.inf, 6.0), (0,), (300,), (5, 25.0, 30.0)]
    runs, sizes = [(arrivals(*own), 1) for own in given], {"capacity": 1000, "max_capacity": 1000}
    together = in_lanes(runs, 0, **sizes)
    assert [type(each) is js.Result for each in together] == [True, False, True, True, False, False]
    for (model, seed), found in zip(runs, together, strict=True):
        if isinstance(found, js.Result):
            assert_same_run(found, js.simulate(model, 0, seed=seed, **sizes))
        else:
            with pytest.raises(type(found)) as raised:
                js.simulate(model, 0, seed=seed, **sizes)
            assert str(raised.value) == str(found)


def test_lanes_that_overflow_are_run_again_in_larger_tables():
    runs = [(arrivals(count), 1) for count in (2, 47, 0, 1, 50, 59)]
    for (model, _), found in zip(runs, in_lanes(runs, 0, capacity=1000), strict=True):
        assert_same_run(found, js.simulate(model, 0, seed=1, capacity=1000))
    assert len(found.table("arrivals")) > 1000


@pytest.fixture
def widths(monkeypatch):
    """Of the lanes that were run. A device that holds only 2 runs out with more."""
    used, steps = [], side_by_side.Lanes.steps

    def cramped(lanes, pause):
        used.append(len(lanes._runs))
        if used[-1] > 2:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return steps(lanes, pause)

    monkeypatch.setattr(side_by_side.Lanes, "steps", cramped)
    return used


PONDS = {"seeds": range(5), "report_every": js.days(7), **ONE_WORKER}


@pytest.mark.parametrize("method", ["vmap", "measure"])
def test_a_device_that_runs_out_goes_on_with_fewer_lanes(method, widths):
    found = batch.run(pond(), 0, js.days(60), method=method, **PONDS)
    assert widths[0] == 5 and set(widths[1:]) == {2}
    expected = batch.run(pond(), 0, js.days(60), method="sequence", **PONDS)
    xr.testing.assert_allclose(found.series, expected.series, rtol=1e-12)


def test_lanes_keep_within_the_allowance_by_the_compiled_steps_own_account(widths, monkeypatch):
    needs, need_of = [], side_by_side.Lanes.bytes_needed
    monkeypatch.setattr(
        side_by_side.Lanes, "bytes_needed", lambda own: needs.append(need_of(own)) or needs[-1]
    )
    course = core._run.segments.Course.of(pond(), js.days(60), js.days(7), None)
    setup = course.setup(0, None, 0, 0, lanes=5)

    def ends(runner):
        return list(runner.ends([runner.prepared(course, setup, seed) for seed in range(5)]))

    ends(_runner.Runner(5))
    assert needs[0][0] > 5 * core._run.memory.bytes_in(setup.blank())
    widths.clear()
    assert len(ends(_runner.Runner(5, allowance=sum(needs[0]) / 2))) == 5
    assert set(widths) == {2}


def test_scenarios_with_few_seeds_share_lanes(widths):
    given = {"scenarios": {"wet": {"daily_emergence*": 2}}, **PONDS, "seeds": [1]}
    found = batch.run(pond(), 0, js.days(60), method="vmap", **given)
    assert widths == [2]
    expected = batch.run(pond(), 0, js.days(60), method="sequence", **given)
    xr.testing.assert_allclose(found.series, expected.series, rtol=1e-12)


@pytest.mark.slow
def test_scenarios_of_chronic_disease_side_by_side():
    given = chronic(), 1003, (0, 9), {"less salt": ncd.Change("sbp", add=-20, start=3)}
    expected = ncd.compare(*given, draws=3)
    with lanes_everywhere():
        found = ncd.compare(*given, draws=3)
    xr.testing.assert_allclose(found.counts, expected.counts, rtol=1e-6)


@pytest.mark.slow
def test_a_users_own_vmap_of_the_step_chooses_between_no_tables(x64):
    model = outbreak()
    starts = stacked([core.init(model, SIZE, seed=seed) for seed in range(3)])
    text = core.jit(jax.vmap(lambda ctx: core.step(model, ctx))).lower(starts).as_text()
    assert re.search(r"tensor<3x4096x\d+xf64>", text)
    assert not re.search(r"select .*tensor<3x4096x\d+x[fi]\d+>$", text, re.M)

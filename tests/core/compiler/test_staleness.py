"""A run uses the present value of whatever a user's code reads, and traces no more than it must."""

import dataclasses
import functools
import os
import sys
import types

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import calibration
import jaxsim as js
from jaxsim import batch, core, epidemic
from jaxsim.core._compiler.program import state_of
from jaxsim.core._compiler.user_code import Snapshot

PEOPLE = 1000


@dataclasses.dataclass
class Settings:
    share: float


class Slotted:
    __slots__ = ("share",)


def scope(source):
    """The globals of a notebook that has run this."""
    config = sys.modules["users_config"] = types.ModuleType("users_config")
    config.share, slotted = 0.1, Slotted()
    slotted.share, os.environ["USERS_SHARE"] = 0.1, "0.1"
    names = {"__name__": "__main__", "config": config, "slotted": slotted, "Settings": Settings}
    names |= {"np": np, "pd": pd, "xr": xr, "os": os, "jax": jax, "functools": functools}
    exec(source, names)
    return names


@pytest.fixture(autouse=True)
def tidy():
    yield
    sys.modules.pop("users_config", None)
    os.environ.pop("USERS_SHARE", None)


# Each defines a `share()` of 0.1, and then makes it 0.9.
FOLLOWED = {
    "global": ("S = 0.1\nshare = lambda: S", "S = 0.9"),
    "helper": ("f = lambda: 0.1\nshare = lambda: f()", "f = lambda: 0.9"),
    "helper's global": ("S = 0.1\nf = lambda: [S for _ in 'a'][0]\nshare = lambda: f()", "S = 0.9"),
    "code": ("share = lambda: 0.1", "share.__code__ = (lambda: 0.9).__code__"),
    "default": ("share = lambda s=0.1: s", "share.__defaults__ = (0.9,)"),
    "closure": ("share = (lambda s: lambda: s)(0.1)", "share.__closure__[0].cell_contents = 0.9"),
    "function attribute": ("share = lambda: share.s\nshare.s = 0.1", "share.s = 0.9"),
    "class attribute": ("class A: s = 0.1\nclass B(A): pass\nshare = lambda: B().s", "A.s = 0.9"),
    "property": ("S = 0.1\nclass A: s = property(lambda _: S)\nshare = lambda: A().s", "S = 0.9"),
    "instance": ("config = Settings(0.1)\nshare = lambda: config.share", "config.share = 0.9"),
    "slot": ("share = lambda: slotted.share", "slotted.share = 0.9"),
    "nested dict": ("D = {'a': [0.1]}\nshare = lambda: D['a'][0]", "D['a'][0] = 0.9"),
    "bound method": ("D = {0: 0.1}\nshare = functools.partial(D.get, 0)", "D[0] = 0.9"),
    "array": ("A = np.full(9999, 0.1)\nshare = lambda: A[5000]", "A[5000] = 0.9"),
    "frame": ("F = pd.DataFrame({'s': [0.1]})\nshare = lambda: F.s[0]", "F.loc[0, 's'] = 0.9"),
    "xarray": ("X = xr.DataArray([0.1])\nshare = lambda: float(X[0])", "X[0] = 0.9"),
    "module": ("share = lambda: config.share", "config.share = 0.9"),
    "module passed on": ("f = lambda m: m.share\nshare = lambda: f(config)", "config.share = 0.9"),
    "import inside": (
        "def share():\n from users_config import share\n return share",
        "config.share = 0.9",
    ),
    "jitted helper": ("S = 0.1\nshare = jax.jit(lambda: S)", "S = 0.9"),
    "branch": ("S = 0.1\nf = lambda: S\nshare = lambda: jax.lax.cond(True, f, f)", "S = 0.9"),
    "type": ("S = 1\nshare = lambda: 0.1 if type(S) is int else 0.9", "S = 1.0"),
}
OPAQUE = {
    "environment": (
        "share = lambda: float(os.environ['USERS_SHARE'])",
        "os.environ['USERS_SHARE'] = '0.9'",
    ),
    "computed name": ("share = lambda: getattr(config, 'sh' + N)\nN = 'are'", "config.share = 0.9"),
    "globals": ("S = 0.1\nshare = lambda: globals()['S']", "S = 0.9"),
    "file": ("np.save('s', 0.1)\nshare = lambda: np.load('s.npy')", "np.save('s', 0.9)"),
    "text file": ("np.savetxt('s', [.1])\nshare = lambda: float(open('s').read())", "pass"),
    "chance": ("share = lambda: np.random.random()", "pass"),
    "generator": ("G = np.random.default_rng()\nshare = lambda: G.random()", "pass"),
}


@pytest.mark.parametrize("name", FOLLOWED)
def test_a_snapshot_changes_with_what_the_code_reads_and_only_then(name):
    names = scope(FOLLOWED[name][0])
    first = Snapshot([names["share"]])
    assert first.opaque is None and state_of(first) == state_of(Snapshot([names["share"]]))
    exec(FOLLOWED[name][1], names)
    assert state_of(first) != state_of(Snapshot([names["share"]]))


@pytest.mark.parametrize("name", OPAQUE)
def test_code_that_reaches_outside_is_never_taken_to_be_the_same(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    share = scope(OPAQUE[name][0])["share"]
    assert state_of(Snapshot([share])) != state_of(Snapshot([share]))


def picking(share):
    class Pick(core.Component):
        def outputs(self):
            return {"picked": core.Output("people picked", tally=True)}

        def step(self, ctx):
            people = ctx.people.all()
            return ctx.tally("picked", people.alive & (ctx.random("x", people).uniform() < share()))

    return js.Model(Pick(), step=js.years(1), closed=True)


def picked(model):
    return float(js.simulate(model, PEOPLE, js.years(1)).series["picked"].sum()) / PEOPLE


@pytest.mark.parametrize("name", ["global", "array", "jitted helper", "branch", "environment"])
def test_a_run_gives_the_new_answer(name):
    first, change = (FOLLOWED | OPAQUE)[name]
    names = scope(first)
    model = picking(names["share"])
    assert picked(model) == pytest.approx(0.1, abs=0.04)
    exec(change, names)
    assert picked(model) == pytest.approx(0.9, abs=0.04)


def test_unchanged_code_is_not_traced_again_although_it_counts_its_calls(compilations):
    calls = []
    model = picking(lambda: calls.append(1) or 0.1)
    picked(model)
    compilations.clear()
    before = len(calls)
    picked(model)
    assert len(calls) == before and not compilations


def test_named_tuples_and_dataclasses_are_followed_and_cost_no_trace(compilations):
    names = scope(
        "import collections, dataclasses\n"
        "Share = collections.namedtuple('Share', 'value')\n"
        "field = 'shares', list, dataclasses.field(default_factory=list)\n"
        "held = dataclasses.make_dataclass('Held', [field], namespace={'__module__': 'user'})()\n"
        "share = lambda: held.shares[-1].value"
    )
    model = picking(names["share"])
    for share in (0.1, 0.9):
        names["held"].shares.append(names["Share"](share))
        assert picked(model) == pytest.approx(share, abs=0.04)
    compilations.clear()
    picked(model)
    assert not compilations


@pytest.mark.parametrize("method", ["sequence", "vmap"])
def test_a_batch_gives_the_new_answer_and_traces_once(method, compilations):
    names = scope(OPAQUE["environment"][0])
    model = picking(names["share"])
    for share in (0.1, 0.9):
        os.environ["USERS_SHARE"] = str(share)
        compilations.clear()
        runs = batch.run(model, PEOPLE, js.years(1), seeds=range(1, 5), method=method)
        found = runs.series["picked"].sum("time") / PEOPLE
        np.testing.assert_allclose(found, share, atol=0.04)
        assert len(compilations) == 2  # the start and the step


def test_until_and_init_use_the_present_value():
    names = scope("S = 2\nuntil = lambda ctx: ctx.step >= S")

    class Start(core.Component):
        def state(self, capacity):
            return np.int32(0)

        def init(self, ctx):
            return ctx.with_state(self.name, jnp.int32(names["S"]))

    model = js.Model(Start(), step=js.years(1))
    for names["S"] in (2, 5):
        series = js.simulate(model, 0, js.years(9), until=names["until"]).series
        assert series["time"][-1] == core.init(model, 0).states["start"] == names["S"]


def test_a_users_method_on_a_shipped_class_is_used_and_then_forgotten(monkeypatch):
    def counted():
        model = js.Model(js.Census("all"), step=js.years(1))
        return int(js.simulate(model, 7, js.years(0)).series["all"][0])

    assert counted() == 7
    with monkeypatch.context() as patch:
        patch.setattr(js.Census, "report", lambda self, ctx: {"all": jnp.int32(-1)})
        assert counted() == -1
    assert counted() == 7


def test_a_problem_follows_what_its_model_function_reads():
    contacts = [1.0]

    def model(values):
        spread = js.Rate(values["rate"] * contacts[0], per="day")
        disease = epidemic.SIR(js.Rate(0.2, per="day"))
        counts = epidemic.Compartments(disease, spread, initial={"S": 990, "I": 10})
        return js.Model(counts, step=js.days(1), unit="day")

    seen = js.simulate(model({"rate": 0.4}), 0, js.days(9)).series["prevalence"]
    parameter = calibration.Parameter("rate", 0.1, 1, start=0.3)
    target = calibration.Target("prevalence", seen)
    problem = calibration.Problem(model, parameter, target, duration=js.days(9))
    assert problem.loss({"rate": 0.4}) < 1e-12 < problem.loss({"rate": 0.2})
    contacts[0] = 2.0
    assert problem.loss({"rate": 0.2}) < 1e-12 < problem.loss({"rate": 0.4})

"""What an author outside the package gets: the same short cuts, and only where they are safe."""

import dataclasses
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import calibration
import jaxsim as js
from jaxsim import core, demography, epidemic, kit, ncd
from jaxsim.core._compiler import signature
from jaxsim.core._compiler.aliases import Aliases
from jaxsim.core._run.setup import Setup
from jaxsim.io._parameters.paths import found, places_in, remade
from jaxsim.kit.inputs import number
from jaxsim.kit.people import Multiplier, recounted
from tests.test_contract import MAKERS


def subclassed(part):
    """The same component, of a class from outside that adds a constructor and a helper."""
    kind = type(part)

    class Mine(kind):
        def __init__(self):
            super().__init__(*part._made[0], **part._made[1])

        def my_helper(self):
            return 1

    Mine.__name__ = kind.__name__  # which is in messages, and so in the description
    return Mine()


def program_of(model, people, tables):
    """All that names its compiled code in the store."""
    arguments = model, Setup([model], people, tables, 0, 1).blank()
    roots = signature.code_in(jax.tree.structure(arguments))
    roots = [root for root in roots if isinstance(root, type)]
    assert all(root.__module__.startswith("jaxsim.") for root in roots)
    shapes = jax.tree.map(lambda a: jax.ShapeDtypeStruct(np.shape(a), a.dtype), arguments)
    return signature.described(Aliases(model, signature.modules_of(roots)).anonymous(shapes))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("make", MAKERS)
def test_a_subclass_of_any_shipped_component_has_its_parents_program(make, x64):
    model, people, tables = make(1.0)
    parts = [part for part in model._made[0] if not isinstance(part, ncd.Derived)]  # of a function
    model = js.Model(*parts, **model._made[1])
    mine = js.Model(*map(subclassed, parts), **model._made[1])
    assert program_of(mine, people, tables) == program_of(model, people, tables)


def outbreak(disease=epidemic.SIR, *others):
    routes = epidemic.Transmission(epidemic.Mixing(js.Rate(0.4, per="day")))
    parts = disease(js.days(5)), routes, epidemic.InitialCases(10), *others
    return js.Model(*parts, step=js.days(1), unit="day")


def storage(model):
    return Setup([model], 500, None, 0, 1).storage


def test_a_subclass_compiles_nothing_and_a_later_override_is_seen(compilations):
    class Mine(epidemic.SIR):
        pass

    parent = js.simulate(outbreak(), 500, js.days(20))
    compilations.clear()
    assert js.simulate(outbreak(Mine), 500, js.days(20)).series.equals(parent.series)
    assert not compilations
    Mine.step = lambda self, ctx: ctx.stop(ctx.step == 3)
    assert js.simulate(outbreak(Mine), 500, js.days(20)).metadata["end"] == 3


def test_a_declaration_covers_only_the_code_that_its_author_saw():
    class Acting:
        def step(self, ctx):
            return ctx

    class Mixed(Acting, epidemic.SIR):
        pass

    class Declared(Mixed):
        def engine_needs(self):
            return super().engine_needs()

    class Further(Declared):
        def review(self, ctx, people):
            return ctx

    usual = storage(outbreak())
    assert usual.closed and usual.sweeps and storage(outbreak(Declared)) == usual
    for kind in (Mixed, Further):
        assert not storage(outbreak(kind)).closed and not storage(outbreak(kind)).sweeps


class Leaver(kit.Extension):
    static = ("needs",)

    def __init__(self, **needs):
        self.needs = tuple(needs.items())

    def engine_needs(self):
        return kit.Needs(**dict(self.needs))

    def step(self, ctx):
        return ctx.remove(jnp.array([1]), ctx.time)


def test_a_declaration_has_its_effect_and_a_false_one_is_refused():
    with pytest.raises(js.InputError, match=r"Needs\(removes=True\)"):
        js.simulate(js.Model(Leaver(), step=js.days(1)), 5, js.days(1))
    run = js.simulate(js.Model(Leaver(removes=True), step=js.days(1)), 5, js.days(1))
    assert run.series["population"].values.tolist() == [5, 4]
    assert not storage(outbreak(epidemic.SIR, Leaver(sees="order"))).sweeps
    assert storage(outbreak(epidemic.SIR, Leaver())).sweeps
    assert outbreak(epidemic.SIR, Leaver(writes="state")).may_write("state")
    assert not outbreak(epidemic.SIR, Leaver()).may_write("state")
    with pytest.raises(js.InputError, match=r"Needs\(events=\)"):
        kit.Needs(events="often")


def test_a_shipped_component_is_frozen_and_can_still_be_sent():
    cases = epidemic.InitialCases(10)
    for part in (cases, cases.replace(name="other"), pickle.loads(pickle.dumps(cases))):
        with pytest.raises(dataclasses.FrozenInstanceError, match=r"replace\(name="):
            part.name = "more"


def test_a_users_subclass_stays_changeable_and_a_mixin_can_build_a_frozen_one():
    class Labelling:
        def __init__(self, label, *others):
            self.label = label
            super().__init__(*others)

    class Mine(Labelling, epidemic.InitialCases):
        pass

    class Declared(Mine):
        def engine_needs(self):
            return super().engine_needs()

    mine, declared = Mine(1.0, 10), Declared(1.0, 10)
    mine.label = 2.0
    assert (mine.label, declared.label, declared.replace(label=3.0).label) == (2, 1, 3)
    with pytest.raises(dataclasses.FrozenInstanceError):
        declared.label = 2.0


class Decay(core.Component):
    def __init__(self, rate, start=1.0):
        self.rate, self.first = rate, 100 * start


def assigned():
    part = Decay(0.1)
    part.rate, part.first = 0.2, 7.0
    return part


@pytest.mark.parametrize("part", [Decay(0.1).replace(rate=0.2).replace(first=7.0), assigned()])
def test_calibration_sees_and_keeps_a_changed_attribute(part):
    model = js.Model(part, step=js.days(1))
    values = calibration.paths(model)["value"]
    assert (values["Decay.rate"], values["Decay.first"]) == (0.2, 7.0)
    [again] = remade(model, {found(places_in(model), "rate").keys: 0.3}).components
    assert (again.rate, again.first) == (0.3, 7.0)


def test_replace_takes_a_constructors_arguments_and_checks_them():
    assert Decay(0.1).replace(start=2).first == 200
    cases = epidemic.InitialCases(10).replace(cases=20, name="more")
    model = js.Model(epidemic.SIR(js.days(5)), cases, step=js.days(1))
    assert calibration.paths(model)["value"]["InitialCases.cases"] == 20
    assert model.plugin("more")._cases == 20
    deaths = demography.Mortality(js.Rate(0.1, per="year")).replace(rates=js.Rate(0.2, per="year"))
    route = epidemic.Mixing(js.Rate(0.4, per="day")).replace(name="air")
    model = js.Model(*model._made[0], deaths, epidemic.Transmission(route), step=js.days(1))
    assert {0.4, 0.2} < set(calibration.paths(model)["value"])
    with pytest.raises(js.InputError, match="out of range"):
        cases.replace(cases=-1)
    with pytest.raises(AttributeError, match="no attribute 'casse'"):
        ncd.Survival(3).replace(casse=1)


@pytest.mark.parametrize("name", ["__main__", "no_such_package"])
def test_only_an_imported_package_can_be_registered(name):
    with pytest.raises(js.InputError, match="no imported package"):
        kit.register_package(name)


class Counting(kit.Extension):
    """A correct component, which each case below spoils in one way."""

    def __init__(self, share=0.5):
        self.share, self.scaling = number(share, "share", 0, 1), Multiplier(1.0, "Counting")

    def engine_needs(self):
        return kit.Needs(tracks="ill", scalable="counting.rate")

    def bind_to(self, model):
        return self.replace(scaling=self.scaling.bound(model, "counting.rate"))

    def columns(self):
        return [js.Column("ill", labels=("no", "yes"), default=0, checked=True)]

    def state(self, capacity):
        return np.zeros(2, np.int32)

    def founder_values(self, ctx, people):
        return {"ill": "yes"}

    def track_change(self, ctx, before, after, time):
        return ctx.with_state(self.name, recounted(ctx.states[self.name], "ill", before, after))

    def outputs(self):
        return {"ill": core.Output("the ill")}

    def report(self, ctx):
        return {"ill": ctx.states[self.name][1]}


def counted(base=Counting, **methods):
    part = type("Spoilt", (base,), methods)()
    frail = js.Column("frail", float, default=1, scales="counting.rate")
    return js.simulate(js.Model(part, step=js.days(1), columns=[frail]), 5, js.days(1))


def needs(**given):
    return {"engine_needs": lambda self: kit.Needs(scalable="counting.rate", **given)}


def test_the_unspoilt_component_counts_everyone_and_checks_a_replacement():
    assert counted().series["ill"].values.tolist() == [5, 5]
    with pytest.raises(js.InputError, match="out of range"):
        Counting().replace(share=7)


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        (needs(tracks="il"), "If you meant 'ill'"),
        (needs(tracks="ill", scans="il"), "If you meant 'ill'"),
        (needs(), "`track_change` is never called"),
        (needs(tracks="frail"), "reads 'ill', and is not told"),
        ({"bind_to": lambda self, model: None}, r"Spoilt.bind_to: it returns None"),
        ({"bind_to": lambda self, model: self}, "'frail' scales one of its quantities"),
        ({"founder_values": lambda self, ctx, people: {"ill": 2}}, "cannot hold"),
        ({"founder_values": lambda self, ctx, people: {"ill": 0.15}}, "cannot hold"),
        ({"report": lambda self, ctx: {}}, "nothing gives it a value"),
    ],
)
def test_a_slip_in_an_extension_is_refused(methods, message):
    with pytest.raises((js.InputError, js.SimulationError), match=message):
        counted(**methods)


@pytest.mark.parametrize(
    ("base", "name", "advice"),
    [
        (kit.Extension, "track_changes", "Name it `track_change`"),
        (kit.Extension, "founders_values", "Name it `founder_values`"),
        (kit.Extension, "needs", "Name it `engine_needs`"),
        (core.Component, "engine_needs", "Derive from kit.Extension"),
    ],
)
def test_a_hook_that_would_never_be_called_is_warned_of(base, name, advice):
    part = type("Mine", (base,), {name: lambda self, one, two: None})()
    with pytest.warns(UserWarning, match=advice):
        js.Model(part, step=js.days(1))


def test_a_draw_that_drops_its_outcome_is_warned_of():
    class Dropping(core.Component):
        def __init__(self):
            rates = js.Rate(np.zeros((2, 2)), per="year", year=[0, 1], age=[0, 50])
            self.rates = core.schedule(rates, "rates")

        def risks(self):
            return [core.Risk("event", self.draw, lambda ctx, due: ctx, self.rates.reads)]

        def draw(self, people, now, draws):
            return self.rates.next_event(people, now, draws.exponential())[0]

    with pytest.warns(UserWarning, match="drops the outcome"):
        js.simulate(js.Model(Dropping(), step=js.years(1)), {"age": [30]}, js.years(1))

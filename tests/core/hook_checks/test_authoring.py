"""What the author of a component meets: errors for NumPy habits, and the uncompiled mode."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxsim as js
from jaxsim import core
from jaxsim.epidemic import SIR, ImportedCases, Infected, Mixing, Transmission


def forgets_to_assign(ctx, people):
    ctx.update(people.alive, ctx.time, score=1)
    return ctx


def branches(ctx, people):
    return ctx if people["score"][1] else None


def uses_numpy(ctx, people):
    return np.where(people["score"], 1, 0)


def selects(ctx, people):
    return people.index[people.alive]


def makes_a_float(ctx, people):
    return float(ctx.time)


def run(step):
    class Mine(core.Component):
        def step(self, ctx):
            return step(ctx, ctx.people.all())

    js.simulate(
        js.Model(Mine(), step=js.days(1), columns=[js.Column("score", default=0)]), 3, js.days(1)
    )


@pytest.mark.parametrize(
    ("step", "remedy"),
    [
        (forgets_to_assign, "Write ctx ="),
        (branches, "Use jnp.where"),
        (uses_numpy, "Use jax.numpy"),
        (selects, "Keep the length"),
        (makes_a_float, "Keep it as an array"),
    ],
)
def test_a_slip_is_named_with_its_line(step, remedy):
    with pytest.raises(js.InputError, match=remedy) as caught:
        run(step)
    assert caught.value.where == f"{__file__}:{step.__code__.co_firstlineno + 1}"


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda ctx, people: None, "End it with `return ctx`"),
        (
            lambda ctx, people: ctx.update(jnp.ones(4, bool), 0.0, score=1),
            "neither slots nor a mask",
        ),
        (lambda ctx, people: ctx.update(people.alive, 0.0, scores=1), "meant 'score'"),
        (lambda ctx, people: ctx.plan(print, 1.0), "not a method of one of the model's components"),
        (lambda ctx, people: ctx.plan("dose", 1.0), "unclear whose plan"),
        (lambda ctx, people: ctx.plan("dose", 1.0, who=people.alive), "no component declares it"),
        (lambda ctx, people: ctx.tally("births", people.alive), "no such output"),
        (lambda ctx, people: ctx.plugin("beds"), "no Component named 'beds'"),
        (lambda ctx, people: people["birth"], "no column 'birth' or 'age'"),
    ],
)
def test_a_wrong_call_is_refused(step, message):
    with pytest.raises(js.InputError, match=message):
        run(step)


@pytest.mark.slow
def test_debug_mode_sees_real_values_and_gives_the_compiled_result(capsys):
    class Watcher(core.Component):
        def handlers(self):
            return [core.On(Infected, self.look)]

        def look(self, ctx, event):
            if debug:
                for time in event.time[event.who > 0]:  # neither is possible in compiled code
                    print(float(time))
            return ctx

    rate, results = js.Rate(0.9, per="day"), []
    parts = (
        SIR(js.days(1.5)),
        Transmission(Mixing(rate)),
        ImportedCases(5, at=js.days(0.5)),
        Watcher(),
    )
    for debug in (False, True):
        model = js.Model(*parts, step=js.days(1), unit="day")
        results.append(js.simulate(model, 100, js.days(3), debug=debug))
    pd.testing.assert_frame_equal(results[0].people, results[1].people, rtol=1e-6)
    printed = capsys.readouterr().out.split()
    assert (
        len(printed) == (results[0].people["state"] != "S").sum() > 5 and printed[:5] == ["0.5"] * 5
    )

"""Giving newcomers a past: risk factors for the years of the longest lag, and prevalent disease.

The reference sample is made by the same loop, a batch for each sex and age, and then thrown away.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core import Context, Rows
from jaxsim.kit.arrays import arange, in_order, packed, positions, take, when
from jaxsim.kit.people import IDENTITY, write_dense
from jaxsim.ncd._diseases import baseline_hazard, transitions
from jaxsim.ncd._diseases.chronic import ChronicDisease, Hazardous
from jaxsim.ncd._diseases.condition import Condition
from jaxsim.ncd._lifecourse.year import CELL, Year
from jaxsim.ncd._policy.interventions import Change, HeldAt
from jaxsim.ncd._tables.lives import Lives

_SAMPLE_IDENTITY = 0x5EFE4E9C  # its high word, which no numbered founder has


Values = dict[str, Array]


class _Visit(NamedTuple):
    sample: Array  # the batch of the reference sample, or -1 for real people
    again: Array
    last: Array


def welcome(ctx: Context, year: Year) -> Context:
    """Prepare everyone who has reached the model's ages since last year."""
    course, everyone = year.course, ctx.people.all()
    width, ages = course._sample, course._ages
    new = everyone.alive & (everyone[CELL] == 0) & (year.age(everyone) >= ages.start)
    count, find = positions(packed(new))
    levelled = [name for part in ctx.model.components_of(Hazardous) for name in part._levelled()]
    # After the first year only the entrants' prevalence is levelled again.
    every_cell, entrants = 2 * len(ages) if levelled else 0, 2 if "prevalence" in levelled else 0
    samples = jnp.where(year.done == 0, every_cell, entrants)
    batches = (count + width - 1) // width
    policies: list[Any] = [*year.model.components_of(Change), *year.model.components_of(HeldAt)]
    begun = (policy._on & (policy._years.numbers[0] <= year.number) for policy in policies)
    acting = jnp.array([False, *begun]).any()
    illnesses = [part for part in year.illnesses if not isinstance(part, Condition)]
    diseases = {column.name: column for part in illnesses for column in part.columns()}
    # Newcomers bring the diseases of a world without policies, which follow from their risk
    # factors. So they come twice if a policy acts, or if a factor depends on a disease.
    passes = 1 + (acting | any(diseases.keys() & set(f.reads()) for f in year.factors))
    if course._borrowed:
        ctx = when(year.done == 0, lambda ctx: _lend(ctx, year), ctx)

    def turn(carry: tuple[Array, Context, Values]) -> tuple[Array, Context, Values]:
        done, ctx, brought = carry
        group, visit = jnp.divmod(done, passes)
        batch = jnp.where(group < samples, batches, group - samples).astype(jnp.int32)
        people = ctx.people[find(batch * width + arange(width))]
        brought = {name: values * (visit > 0) for name, values in brought.items()}
        stage = _Visit(jnp.where(group < samples, group, -1), visit > 0, visit == passes - 1)
        return done + 1, *_join(ctx, year, people, stage, brought)

    ctx, turns = in_order((ctx, (samples + batches) * passes))
    nothing = {name: column.cast(0, (width,)) for name, column in diseases.items()}
    return lax.while_loop(lambda carry: carry[0] < turns, turn, (jnp.int32(0), ctx, nothing))[1]


def _lend(ctx: Context, year: Year) -> Context:
    """Keep, for each batch of the sample, founders' values of the columns that others own. They
    are of its sex and age or, failing any, of the nearest."""
    everyone, ages, width = ctx.people.all(), year.course._ages, year.course._sample
    age = year.age(everyone)
    followed = everyone.alive & (age >= ages.start)
    # The sexes lie far apart, so that the nearest founder is of the same one.
    cell = everyone["sex"] * 1000 + jnp.minimum(age, ages[-1]) - ages.start
    keys = jnp.sort(jnp.where(followed, cell, 10**6).astype(jnp.int64) << 32 | everyone.index)
    cells, wanted = keys >> 32, jnp.ravel(np.add.outer(np.arange(len(ages)), [0, 1000]))
    after = jnp.searchsorted(cells, wanted)
    near = take(cells, after - 1), take(cells, after)
    wanted = jnp.where((after > 0) & (wanted - near[0] < abs(near[1] - wanted)), *near)
    first, end = (jnp.searchsorted(cells, wanted, side=side)[:, None] for side in ("left", "right"))
    places = first + (end - first) * (2 * np.arange(width) + 1) // (2 * width)
    lenders = take(keys, places).astype(jnp.int32)
    borrowed = year.course._borrowed
    lent = {name: take(everyone[name], lenders).astype(jnp.float64) for name in borrowed}
    return ctx.with_entries(year.course.name, borrowed=lent)


def _join(
    ctx: Context, year: Year, people: Rows, visit: _Visit, brought: Values
) -> tuple[Context, Values]:
    course, sample, is_sample = year.course, visit.sample, visit.sample >= 0
    made_up = {name: lent[sample] for name, lent in ctx.states[course.name]["borrowed"].items()}
    identity = sample * course._sample + arange(course._sample), _SAMPLE_IDENTITY
    made_up |= {"sex": sample % 2, **dict(zip(IDENTITY, identity, strict=True))}
    age = jnp.where(is_sample, course._ages.start + sample // 2, year.age(people)).astype(jnp.int32)
    people = people.changed({n: jnp.where(is_sample, v, people[n]) for n, v in made_up.items()})
    blank: Any = {c.name: c.default for p in (*year.factors, *year.illnesses) for c in p.columns()}
    acted_on = visit.again & ~is_sample
    ctx, values, past = _run_in(ctx, year, people.changed(blank), age, acted_on, brought)
    recall = year.recalled(lambda name, row: past[name][row])
    lives = year.lives(ctx, people.changed(blank), age, past=recall)
    lives._values = values
    lives._ahead = [c.name for c in year.illnesses if isinstance(c, Condition)]
    lags = ((year.number - arange(course._max_lag) - 1) % max(course._max_lag, 1) + 1)[:, None]
    carried = {}
    for illness in year.illnesses:
        if isinstance(illness, ChronicDisease) and illness._prevalence is not None:
            terms = transitions.prevalence_terms(illness, lives)
            if "prevalence" in illness._levelled():
                baseline_hazard.level_prevalence(illness, lives, terms, is_sample & ~visit.again)
            carried[illness.name] = transitions.carried_chance(illness, lives, terms)
            transitions.carry_in(illness, lives, carried[illness.name])
        for name in (column.name for column in illness.columns()):
            if name in brought:
                lives._set(name, jnp.where(visit.again, brought[name], lives[name]))
        illness._carry_in(lives)
        earlier = illness._earlier(lives, lags).items()
        past |= {name: value.astype(jnp.float32) for name, value in earlier if name in past}
    ctx = lives._raised(ctx, people.index > 0)
    ctx = ctx.replace(states={**ctx.states, **lives._levels})
    if any(part._levelled().keys() - {"prevalence"} for part in ctx.model.components_of(Hazardous)):
        ctx = _levelled(ctx, year, lives, carried, is_sample & (year.done == 0) & visit.last)
    people = people.only(visit.last)
    ctx, values, past = in_order((ctx, lives._values, past))
    slots = jnp.where(people.index > 0, people.index, ctx.people.capacity)
    history = {
        name: rows.at[np.arange(len(rows))[:, None], slots].set(
            past[name], mode="drop", wrap_negative_indices=False
        )
        for name, rows in ctx.states[course.name]["history"].items()
    }
    ctx = write_dense(ctx.with_entries(course.name, history=history), people, values)
    return ctx, {name: values[name] for name in brought}


def _run_in(
    ctx: Context, year: Year, people: Rows, age: Array, acted_on: Array, brought: Values
) -> tuple[Context, Values, Values]:
    """The risk factors' columns this year, and [lags, people] the history of those that lag."""
    course, shape = year.course, age.shape
    diagnoses = [part._diagnosed for part in year.illnesses if part._diagnosis is not None]
    own = [column for factor in year.factors for column in factor.columns()]
    values = {c.name: c.cast(c.default, shape) for c in own if c.name not in diagnoses}
    past = {
        name: jnp.broadcast_to(people[name].astype(jnp.float32), (course._max_lag, *shape))
        for name in course._lagged
    }

    def turn(done: Array, carry: Any) -> Any:
        fault, values, past = carry
        ago = course._run_in - done
        row = (year.number - ago - 1) % max(course._max_lag, 1)
        past = {
            n: rows.at[row].set(values[n].astype(jnp.float32)) if n in values else rows
            for n, rows in past.items()
        }
        had: Values = {}  # by the year before; a condition's cases count as known
        for part in year.illnesses:
            if part.name in brought:
                had |= part._earlier(brought, ago + 1)
            elif part._diagnosis is not None:
                had[part._diagnosed] = values[part._years]
        rows, first, acts = people.changed(had), done == 0, acted_on & (ago <= year.done)
        lives = year.lives(ctx, rows, age, ago, first=first, acted_on=acts)
        lives._values = dict(values)
        year.expose(lives)
        fault = lives._raised(ctx.replace(fault=fault), people.index > 0).fault
        return fault, lives._values, past

    years = np.int32(course._run_in + 1)
    fault, values, past = lax.fori_loop(np.int32(0), years, turn, (ctx.fault, values, past))
    return ctx.replace(fault=fault), values, past


def _levelled(ctx: Context, year: Year, lives: Lives, carried: Any, wanted: Array) -> Context:
    def level(carry: tuple[Array, Any]) -> tuple[Array, Any]:
        sample = lives._supposing()
        sample._faults, sample._levels = [], dict(carry[1])
        sample._risks, sample._hazards, sample._onsets, sample._death_draws = {}, {}, {}, {}
        baseline_hazard.level_hazards(year.illnesses, year.others, sample, carried)
        return sample._raised(ctx.replace(fault=carry[0]), jnp.array(True)).fault, sample._levels

    fault, levels = when(wanted, level, (ctx.fault, lives._levels))
    return ctx.replace(fault=fault, states={**ctx.states, **levels})

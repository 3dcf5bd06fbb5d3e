"""The course of a disease in a year: who brings it along, who gets it, and who dies of it.

Every part here has been `_drawn` for the year, so its rates are yearly hazards.
"""

from __future__ import annotations

import functools
import itertools
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxsim.ncd._diseases.chronic import SHARES_WITHIN, ChronicDisease, OtherDeaths
from jaxsim.ncd._diseases.condition import Scale
from jaxsim.ncd._diseases.relative_risk import combined
from jaxsim.ncd._tables.float32 import chance_of, exponential32, log1p, normal32, uniform32
from jaxsim.ncd._tables.lives import Lives

TINY = 1e-12  # a hazard that stands for 0 where a ratio is wanted
_MARGIN = 1.01  # far more than rounding


def total(values: Sequence[Array]) -> Array:
    return functools.reduce(operator.add, values)


def within_a_year(hazard: Array) -> Array:
    return -jnp.expm1(-hazard)


def eligible(disease: ChronicDisease, lives: Lives) -> Any:
    return disease._requires is None or lives[disease._requires] != 0


def chosen(weights: Sequence[Array], lives: Lives, stream: str) -> Any:
    """For each person a code from 1, with chances in proportion to the weights."""
    if len(weights) == 1:
        return jnp.int32(1)
    totals = list(itertools.accumulate(weights))
    point = uniform32(lives.draws(stream)) * totals[-1]
    return 1 + total([(each < point).astype(jnp.int32) for each in totals[:-1]])


def _shares(disease: ChronicDisease, lives: Lives, argument: str) -> list[Array]:
    kinds = disease._new_kinds if argument == "share" else disease._kinds
    tables = [getattr(kind, argument) for kind in kinds]
    shares = [table.of(lives) for table in tables]
    if any(table.axes for table in tables):
        message = f"{disease._at(argument)}: for someone they do not add up to 1. Correct them"
        lives._refuse(~(abs(total(shares) - 1) <= SHARES_WITHIN), message)
    return shares


def prevalence_terms(disease: ChronicDisease, lives: Lives) -> tuple[Array, Array]:
    """Each person's share from the table, and the hazard by which risk weights it."""
    assert disease._prevalence is not None
    share = disease._prevalence.of(lives)
    weight = (1 + combined(disease._risks, lives)) / 2
    return share, jnp.where(share < 1, -jnp.log1p(-share), 0) * weight


def carried_chance(disease: ChronicDisease, lives: Lives, terms: tuple[Array, Array]) -> Array:
    """Each newcomer's chance of having it already."""
    share, hazard = terms
    if disease._risks:
        share = jnp.where(
            share < 1, within_a_year(hazard * lives._level(disease, "prevalence")), share
        )
    lives._refuse(jnp.isnan(share), _lacking(disease._at("prevalence")))
    return share * eligible(disease, lives)


def carried_state(disease: ChronicDisease, lives: Lives) -> tuple[Any, Array]:
    """The kind, and last year's counter, that each would have as a case."""
    kind = chosen(_shares(disease, lives, "prevalent_share"), lives, f"{disease.name} carried kind")
    years = jnp.ones_like(lives.age)
    if disease._prior is not None:
        more = disease._prior.value(lives, normal32(lives.draws(f"{disease.name} prior")))
        lives._refuse(jnp.isnan(more), _lacking(disease._at("prior_years")))
        years += jnp.round(more).astype(jnp.int32)
    most = lives.age - 1 if disease._requires is None else lives[f"{disease._requires}_years"]
    most = most if disease._cure is None else jnp.minimum(most, disease._cure - 1)
    return kind, jnp.maximum(jnp.minimum(years, most), 1)


def carry_in(disease: ChronicDisease, lives: Lives, chance: Array) -> None:
    has = uniform32(lives.draws(f"{disease.name} carried")) < chance
    kind, years = carried_state(disease, lives)
    lives._set(disease.name, has * kind)
    lives._set(disease._years, has * years)
    if disease._staged:
        lives._set(disease._next_stage, has * kind)


def grow_older(disease: ChronicDisease, lives: Lives) -> None:
    """Count another year, take up the stage reached in the last, and cure."""
    years = lives[disease._years]
    years += years > 0
    state = lives[disease._next_stage if disease._staged else disease.name]
    if disease._cure is not None:
        state = jnp.where(years > disease._cure, 0, state)
    lives._values |= {disease._years: years, disease.name: state}


def remit(disease: ChronicDisease, lives: Lives, scale: Scale, followed: Array) -> None:
    """Free some of last year's cases. Newcomers' prevalence is what is left after that already."""
    if disease._remission is None:
        return
    name, years = disease.name, lives[disease._years]
    is_case = followed & (lives[name] != 0)
    hazard = scale(name, "remission", disease._remission.of(lives, jnp.maximum(years - 2, 0)))
    lives._refuse(is_case & jnp.isnan(hazard), _lacking(disease._at("remission")))
    stays = ~(is_case & (uniform32(lives.draws(f"{name} remission")) < chance_of(hazard)))
    lives._set(name, lives[name] * stays)
    lives._set(disease._years, years * stays)


def incidence(disease: ChronicDisease, lives: Lives) -> Array:
    duration = None if disease._requires is None else lives[f"{disease._requires}_years"] - 1
    return disease._incidence.of(lives, duration)


def onset_risks(disease: ChronicDisease, lives: Lives) -> list[tuple[Array, Array]]:
    """Each kind's share of new cases, and each person's relative risk of it."""
    shared = combined(disease._risks, lives)
    risks = [
        combined([*disease._risks, *kind.risks], lives) if kind.risks else shared
        for kind in disease._new_kinds
    ]
    lives._risks[disease.name] = risks
    return list(zip(_shares(disease, lives, "share"), risks, strict=True))


def strike(disease: ChronicDisease, lives: Lives, scale: Scale) -> None:
    """Draw the year's new cases."""
    name, state, years = disease.name, lives[disease.name], lives[disease._years]
    hazards = [
        share * risk * lives._level(disease, "incidence", row)
        for row, (share, risk) in enumerate(onset_risks(disease, lives))
    ]
    hazard = scale(name, "incidence", incidence(disease, lives) * total(hazards))
    free = (state == 0) & ((years == 0) | disease._recurs) & eligible(disease, lives)
    hazard = lax.optimization_barrier(jnp.where(free, hazard, 0))
    lives._refuse(jnp.isnan(hazard), _lacking(disease._at("incidence")))
    draws = lives.draws(f"{name} onset")
    if disease._lethal and not disease._staged:
        # A case has no use for this draw, so its place is taken by the one for their death.
        draws = lives.draws(f"{name} death").where(state != 0, draws)
    point = uniform32(draws)
    lives._death_draws[name] = jnp.where(state != 0, point, 0)
    begins = lax.optimization_barrier(point < chance_of(hazard))
    lives._hazards[name] = hazard
    lives._onsets[name] = jnp.where(begins, -log1p(-point) / hazard, 0)
    lives._set(name, jnp.where(begins, chosen(hazards, lives, f"{name} kind"), state))
    lives._set(disease._years, jnp.where(begins, 1, years))


def fatalities(disease: ChronicDisease, lives: Lives, years: Array) -> list[tuple[Any, Any, Any]]:
    """For each kind, as if everyone had it: the hazard that is fixed, the hazard that a level
    multiplies, and the relative risk on that."""
    further, found = combined(disease._fatality_risks, lives), []
    for place, kind in enumerate(disease._kinds):
        risk = further
        if disease._shares_risks:
            risk *= lives._risks[disease.name][0 if disease._staged else place]
        fixed: Any = 0.0
        later = 0.0 if kind.fatality is None else kind.fatality.of(lives, years - 1)
        if kind.first_year is not None:
            fixed = jnp.where(years == 1, kind.first_year.of(lives), 0)
            later = jnp.where(years == 1, 0, later)
        found.append((fixed, later, risk))
    return found


def of_own_kind(values: Sequence[Any], state: Any) -> Array:
    """The value for each person's kind, and 0 for those free of the disease."""
    return total([jnp.where(state == code, value, 0) for code, value in enumerate(values, 1)])


class Threat(NamedTuple):
    """A cause of death in one year.

    Attributes:
        hazard: [people] the year's.
        near: [people] true for everyone whom it would kill, and for few others.
        time: [people] when in the year it would, if nothing else did. With None, see `waited`.
    """

    hazard: Array
    near: Array
    time: Array | None = None


def dying(disease: ChronicDisease, lives: Lives, scale: Scale) -> Threat:
    name, state, years = disease.name, lives[disease.name], lives[disease._years]
    level = lives._level(disease, "fatality")
    if disease._mortality is not None:
        level *= disease._mortality.of(lives)
    by_kind = fatalities(disease, lives, years)
    hazards = [fixed + later * risk * level for fixed, later, risk in by_kind]
    if not disease._staged:
        hazard = scale(name, "fatality", of_own_kind(hazards, state))
        return _steady(name, lives, hazard, lives._death_draws[name])
    ratio, pace = (
        scale(name, quantity, jnp.ones_like(lives.age, jnp.float32))
        for quantity in ("fatality", "progression")
    )
    left = exponential32(lives.draws(f"{name} death"))
    clock = used = jnp.zeros_like(left)
    time = jnp.full_like(left, jnp.inf)
    for code, (kind, hazard) in enumerate(zip(disease._kinds, hazards, strict=True), 1):
        here, stay = state == code, jnp.float32(jnp.inf)
        if kind.progression is not None:
            onward = kind.progression.of(lives, years - 1) * pace
            stay = exponential32(lives.draws(f"{name} progression"), code) / onward
        span = jnp.where(here, jnp.minimum(stay, 1 - clock), 0)
        spent = jnp.where(here, hazard * ratio * span, 0)
        dies = (left >= used) & (left < used + spent)
        time = jnp.where(dies, clock + (left - used) / (hazard * ratio), time)
        state += here & (stay < 1 - clock)
        clock, used = clock + span, used + spent
        time, state, clock, used = lax.optimization_barrier((time, state, clock, used))
    lives._refuse(jnp.isnan(used), _lacking(disease._at("stages")))
    lives._set(disease._next_stage, state)
    return Threat(used, time < 1, time)


def dying_otherwise(deaths: OtherDeaths, lives: Lives, scale: Scale) -> Threat:
    name, hazard = deaths.name, deaths._mortality.of(lives) * combined(deaths._risks, lives)
    hazard = scale(name, "fatality", hazard * lives._level(deaths, "fatality"))
    return _steady(name, lives, hazard, uniform32(lives.draws(f"{name} death")))


def _steady(name: str, lives: Lives, hazard: Array, point: Array) -> Threat:
    """From a hazard that holds all year, and each person's draw or anything less."""
    lives._refuse(jnp.isnan(hazard), _lacking(f"the fatality of '{name}'"))
    return Threat(hazard, point < hazard * _MARGIN)  # as the wait is longer than the draw


def waited(name: str, lives: Lives, hazard: Array) -> Array:
    """When in the year a steady cause would kill each."""
    wait = -log1p(-uniform32(lives.draws(f"{name} death")))
    return lax.optimization_barrier(wait / hazard)


def _lacking(what: str) -> str:
    return (
        f"{what} has no value for someone. Check that its tables cover every value of the "
        "columns that they vary by, and that no exposure or multiplier is missing or negative"
    )

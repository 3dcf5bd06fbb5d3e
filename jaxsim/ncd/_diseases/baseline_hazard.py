"""The levels that make hazards, once relative risks have shared them out, average to their inputs.

This generalises p0 = incidence (1 - PARF): each level is solved for in a reference sample of one
sex and age, among those at risk and with the run's own draw of the relative risks.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxsim.kit.arrays import when
from jaxsim.ncd._diseases import transitions
from jaxsim.ncd._diseases.chronic import ChronicDisease, OtherDeaths
from jaxsim.ncd._diseases.condition import Illness
from jaxsim.ncd._diseases.relative_risk import combined
from jaxsim.ncd._diseases.transitions import TINY, total, within_a_year
from jaxsim.ncd._tables.lives import Lives

_TURNS, _TERMS = 100, 12


def _chance_of(hazard: Array) -> Array:
    """`within_a_year` in float64, to its last digits. XLA's own does not always vectorise."""
    series = jnp.ones_like(hazard)
    for k in range(_TERMS, 1, -1):
        series = 1 - series * hazard * (1 / k)
    small, chance = hazard < 0.25, series * hazard
    return when(~small.all(), lambda own: jnp.where(small, own, 1 - jnp.exp(-hazard)), chance)


def _solved(hazard: Array, weight: Any, target: Array, wanted: Any = True) -> Array:
    """The k at which the weighted chances 1 - exp(-k hazard) sum to the target; infinite if none
    does. From 0, Newton's steps rise to it, as the sum is concave."""
    hazard, target = hazard.astype(jnp.float64), target.astype(jnp.float64)
    weight = jnp.where(hazard == 0, 0, weight).astype(jnp.float64)
    reached = ~(target > weight.sum() * (1 + 1e-6))

    def turn(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        level, _, turns = carry
        chance = _chance_of(level * hazard)
        gap = target - (weight * chance).sum()
        step = gap / jnp.maximum((weight * hazard * (1 - chance)).sum(), 1e-300)
        return level + step, gap > 1e-7 * target, turns + 1

    start = jnp.float64(0), reached & wanted & (target > 0), jnp.int32(0)
    level = lax.while_loop(lambda c: c[1] & (c[2] < _TURNS), turn, start)[0]
    return jnp.where(reached, jnp.where(jnp.isnan(target), jnp.nan, level), jnp.inf)


def _weights(disease: ChronicDisease, lives: Lives) -> Array:
    """1 for those who can get it. The rest count a little, in case nobody can."""
    return jnp.where(transitions.eligible(disease, lives), jnp.ones(lives.age.shape), 1e-9)


def level_prevalence(
    disease: ChronicDisease, lives: Lives, terms: tuple[Array, Array], wanted: Array
) -> None:
    share, hazard = terms
    weight = _weights(disease, lives) * (share < 1)
    level = _solved(hazard, weight, (weight * share).sum(), wanted)
    lives._set_level(disease, "prevalence", [level], wanted)


def level_hazards(
    illnesses: Sequence[Illness], others: Sequence[OtherDeaths], lives: Lives, carried: Any
) -> None:
    """Take the sample through its first year, given each one's chance of having had a disease."""
    new = {}
    for illness in illnesses:
        if isinstance(illness, ChronicDisease):
            transitions.grow_older(illness, lives)
            new[illness.name] = _level_incidence(illness, lives, carried.get(illness.name, 0.0))
            transitions.strike(illness, lives, _unscaled)
        else:
            illness._follow(lives)
        illness._diagnose(lives, _unscaled)
    modelled: Any = 0.0
    for disease in illnesses:
        if isinstance(disease, ChronicDisease) and disease._lethal:
            had = carried.get(disease.name, 0.0)
            modelled += _level_fatality(disease, lives, had, new[disease.name])
    for deaths in sorted(others, key=lambda deaths: deaths._all_causes):
        rate = jnp.maximum(deaths._mortality.of(lives), TINY)
        left = 1 - modelled / rate.mean() if deaths._all_causes else 1
        message = "the other causes take more than all of it at some age. Lower their fatality"
        lives._refuse(jnp.asarray(left < 0), f"{deaths._at('mortality')}: {message}")
        modelled += rate.mean() * left
        if deaths._levelled():
            hazard = rate * combined(deaths._risks, lives)
            level = _solved(hazard, 1, within_a_year(rate * left).sum())
            lives._set_level(deaths, "fatality", [level])


def _unscaled(name: str, quantity: str, hazard: Array) -> Array:
    return hazard


def _level_incidence(disease: ChronicDisease, lives: Lives, carried: Any) -> list[Array]:
    """Also returns each one's chance of a new case of each kind."""
    rate, free = jnp.maximum(transitions.incidence(disease, lives), TINY), 1 - carried
    weight, risks = _weights(disease, lives) * free + TINY, transitions.onset_risks(disease, lives)
    levels: list[Any] = [1.0] * len(risks)
    if "incidence" in disease._levelled():
        means = [(weight * rate * risk).sum() / (weight * rate).sum() for _, risk in risks]
        relative = [s * risk / mean for (s, risk), mean in zip(risks, means, strict=True)]
        hazard = rate * total(relative)
        per_head = disease._basis == "population"
        level = _solved(hazard, weight, (within_a_year(rate) * (1 if per_head else weight)).sum())
        message = "at some age it asks for more new cases than there are people free of it"
        lives._refuse(jnp.isinf(level), f"{disease._at('incidence')}: {message}. Lower it")
        levels = [level / mean for mean in means]
        lives._set_level(disease, "incidence", levels)
    hazards = [rate * s * risk * level for (s, risk), level in zip(risks, levels, strict=True)]
    chance = free * transitions.eligible(disease, lives) * within_a_year(total(hazards))
    return [chance * hazard / total(hazards) for hazard in hazards]


def _level_fatality(disease: ChronicDisease, lives: Lives, carried: Any, new: list[Array]) -> Array:
    """Also returns the hazard per head. Everyone counts by their chance of being a case, since few
    of the sample are one."""
    onset = transitions.fatalities(disease, lives, jnp.ones_like(lives.age))
    cases = [(chance, *hazards) for chance, hazards in zip(new, onset, strict=False)]
    if disease._prevalence is not None:
        years = transitions.carried_state(disease, lives)[1] + 1
        prevalent = transitions.fatalities(disease, lives, years)
        for kind, hazards in zip(disease._kinds, prevalent, strict=True):
            cases.append((carried * kind.prevalent_share.of(lives), *hazards))
    weight, fixed, later, risk = (
        jnp.concatenate([jnp.broadcast_to(jnp.float64(each), lives.age.shape) for each in values])
        for values in zip(*cases, strict=True)
    )
    weight, level = weight + TINY**2, jnp.float64(1)
    early = (weight * within_a_year(fixed)).sum()
    if disease._mortality is not None:
        rate = jnp.maximum(disease._mortality.of(lives), TINY)
        later *= jnp.tile(rate, len(cases))
        level = _solved(later * risk, weight, within_a_year(rate).sum() - early)
        message = "at some age it asks for more deaths than there are cases. Raise the prevalence"
        lives._refuse(jnp.isinf(level), f"{disease._at('mortality')}: {message}")
        message = (
            "at some age it alone gives more deaths than `mortality` has. Lower it below "
            "`mortality` divided by `incidence`, at every age and for both sexes"
        )
        lives._refuse(early > 1.000001 * rate.sum(), f"{disease._at('first_year')}: {message}")
    elif "fatality" in disease._levelled():
        floor = jnp.where(fixed > 0, 0, jnp.maximum(later, TINY))
        level = _solved(floor * risk, weight, (weight * within_a_year(floor)).sum())
        level = jnp.where(floor.any(), level, 1)
    if "fatality" in disease._levelled():
        lives._set_level(disease, "fatality", [level])
    deaths = early + (weight * within_a_year(level * later * risk)).sum()
    return -jnp.log1p(-deaths / lives.age.size)

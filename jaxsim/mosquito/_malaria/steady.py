"""The steady state of a cohort under constant bites, from the mean equations over age.

It is worked out on the host, once for each set of parameters. An exposure is the infectious bites
a day that a person would get as an adult.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxsim.kit.arrays import take
from jaxsim.kit.time import YEAR
from jaxsim.mosquito._control.drugs import Drug
from jaxsim.mosquito._malaria.parameters import MalariaParameters

Values = NDArray[np.float64]
OLDEST = 100 * YEAR
MOTHERS_AGE = 20 * YEAR
# Ages are even in their cube root, as most changes in the first years.
AGES = OLDEST * np.linspace(0, 1, 241) ** 3
_KEPT_AGES = slice(None, None, 3)
_EXPOSURES = np.linspace(np.log(1e-6), np.log(1e2), 65)  # in logarithms
_CURED = np.linspace(0, 1, 6)
_SCORES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


class AfterCure(NamedTuple):
    """What follows a case's cure.

    Attributes:
        infectiousness: until the parasites are cleared.
        protected: the mean days of protection after that.
        unboosted: for each of `uc`, `ud` and `uv`, the mean days by which a drug outlasts that gap.
    """

    infectiousness: float
    protected: float
    unboosted: tuple[float, ...]


def after_cure(p: MalariaParameters, drug: Drug | None) -> AfterCure:
    if drug is None:
        return AfterCure(float(p["cT"]), float(1 / p["rP"]), (0.0, 0.0, 0.0))
    days = np.minimum(drug._typical_days(), OLDEST)
    after = np.mean(days + np.expm1(-p["rT"] * days) / p["rT"])
    beyond = (float(np.maximum(days - p[gap], 0).mean()) for gap in ("uc", "ud", "uv"))
    return AfterCure(float(p["cD"] * drug._infectiousness), max(float(after), 1e-6), tuple(beyond))


class SteadyCohort(NamedTuple):
    """[ages, ...] each. Shares are of those alive at an age.

    Attributes:
        immunities: against bites, clinical disease, detection and severe disease.
        clinical, treated, protected: their shares, over the share of cases who go that way.
        cases, severe: for a person in a day.
        detected: the share whom microscopy finds.
    """

    immunities: list[Values]
    clinical: Values
    asymptomatic: Values
    subpatent: Values
    treated: Values
    protected: Values
    cases: Values
    severe: Values
    detected: Values
    infectiousness: Values


def cohort(p: MalariaParameters, cure: AfterCure, exposure: Values, cured: Any) -> SteadyCohort:
    """`cured` is the share of cases, and broadcasts with the exposures."""
    ages = AGES.reshape(-1, *[1] * exposure.ndim)
    bites = exposure * p.biting_by_age(ages) + 0 * cured
    against_bites = _acquired(bites, p["ub"], p["db"])
    force = bites * p.infection_chance(against_bites)

    def with_mothers(own: Values, passed: str, lasts: str) -> Values:
        return own + p[passed] * at_age(own, MOTHERS_AGE) * np.exp(-ages / p[lasts])

    # A drug's protection holds off boosts, and how often it is given depends on immunity.
    chance: Any = 0.0
    for _ in range(3 if any(cure.unboosted) else 1):
        gaps = p["uc"] + cured * chance * cure.unboosted[0]
        against_cases = _acquired(force, gaps, p["dc"])
        chance = p.clinical_chance(with_mothers(against_cases, "PM", "dm"))
    against_detection = _acquired(force, p["ud"] + cured * chance * cure.unboosted[1], p["dd"])
    against_severe = _acquired(force, p["uv"] + cured * chance * cure.unboosted[2], p["dv"])

    shares = _states(p, force, chance, cured, 1 / cure.protected)
    clinical, asymptomatic, subpatent, treated, protected = shares
    infections = force * (1 - (1 - cured) * clinical - cured * (treated + protected))
    found = p.detectability(against_detection, ages)
    infectiousness = (
        (1 - cured) * clinical * p["cD"]
        + cured * treated * cure.infectiousness
        + asymptomatic * p.asymptomatic_infectiousness(found)
        + subpatent * p["cU"]
    )
    return SteadyCohort(
        [against_bites, against_cases, against_detection, against_severe],
        clinical,
        asymptomatic,
        subpatent,
        treated,
        protected,
        cases=infections * chance,
        severe=infections * p.severe_chance(with_mothers(against_severe, "PVM", "dvm"), ages),
        detected=(1 - cured) * clinical + cured * treated + asymptomatic * found,
        infectiousness=infectiousness,
    )


def at_age(values: Values, age: Any) -> Values:
    """From [ages, ...] values."""
    place = np.interp(age, AGES, np.arange(AGES.size))
    before = min(int(place), AGES.size - 2)
    return values[before] + (place - before) * (values[before + 1] - values[before])


def _acquired(rate: Values, gap: Any, lasts: float) -> Values:
    """An immunity that is boosted at this rate, except within a gap after the last boost."""
    gains, immunity = rate / (rate * gap + 1), np.zeros_like(rate)
    for k, days in enumerate(np.diff(AGES)):
        settled = lasts * (gains[k] + gains[k + 1]) / 2
        immunity[k + 1] = immunity[k] - (settled - immunity[k]) * np.expm1(-days / lasts)
    return immunity


def _states(p: MalariaParameters, force: Values, chance: Values, cured: Any, waning: float) -> Any:
    """[5, ages, ...] the shares of a `SteadyCohort`. The equations are stiff, so each step is by
    second-order backward differences, whose linear system is solved here by substitution."""
    shares, steps = np.zeros((5, *force.shape)), np.diff(AGES)
    for k, days in enumerate(steps):
        ratio = days / steps[k - 1] if k > 2 else 0.0  # the first steps grow too fast for it
        pace = (1 + 2 * ratio) / (1 + ratio) / days
        past = ((1 + ratio) * shares[:, k] - ratio**2 / (1 + ratio) * shares[:, k - 1]) / days
        new, cases = force[k + 1], force[k + 1] * chance[k + 1]
        # Each as a constant, and a multiple of the share who can be infected.
        clinical = np.stack([past[0], cases]) / (pace + p["rD"])
        treated = np.stack([past[3], cases]) / (pace + p["rT"])
        protected = (np.stack([past[4], 0 * cases]) + p["rT"] * treated) / (pace + waning)
        others = (1 - cured) * clinical + cured * (treated + protected)
        exposed = (1 - others[0]) / (1 + others[1])
        ill, dosed, safe = (own[0] + own[1] * exposed for own in (clinical, treated, protected))
        arriving = past[1] + (new - cases) * exposed + p["rD"] * (1 - cured) * ill
        asymptomatic = arriving / (pace + p["rA"] + new)
        subpatent = (past[2] + p["rA"] * asymptomatic) / (pace + p["rU"] + new)
        shares[:, k + 1] = ill, asymptomatic, subpatent, dosed, safe
    return shares


def band_means(
    p: MalariaParameters, cure: AfterCure, eir: float, cured: float, bands: Any
) -> Values:
    """[bands, 3] detected, cases and severe cases, among all who are between two ages in days."""
    own = cohort(p, cure, eir * p.relative_biting(_SCORES), cured)
    by_age = [values @ _WEIGHTS for values in (own.detected, own.cases, own.severe)]
    means = []
    for first, last in bands:
        ages = first + (np.arange(2000) + 0.5) / 2000 * (min(last, first + 2 * OLDEST) - first)
        alive = np.exp(-p["eta"] * (ages - first))
        means.append([np.average(np.interp(ages, AGES, each), weights=alive) for each in by_age])
    return np.array(means)


class SteadyTables(NamedTuple):
    """Logarithms, as [share cured, exposure, age, values], for `interpolated`.

    Attributes:
        person: the immunities and the shares of a `SteadyCohort`.
        average: over relative biting: the share detected, and infectiousness times that biting.
        protected: as in `AfterCure`.
    """

    person: Any
    average: Any
    protected: Any


def steady_tables(p: MalariaParameters, drug: Drug | None) -> SteadyTables:
    values = tuple((name, float(value)) for name, value in p.values.items())
    return _tables(values, after_cure(p, drug))


@functools.lru_cache(maxsize=8)
def _tables(values: tuple[tuple[str, float], ...], cure: AfterCure) -> SteadyTables:
    p = MalariaParameters(dict(values), "")
    own = cohort(p, cure, np.exp(_EXPOSURES)[None], _CURED[:, None])

    def logs(arrays: Any) -> Values:
        kept = np.stack(arrays, -1)[_KEPT_AGES]
        return np.log(np.maximum(np.moveaxis(kept, 0, 2), 1e-30))

    each, average = logs([own.detected, own.infectiousness]), 0.0
    for biting, weight in zip(p.relative_biting(_SCORES), _WEIGHTS, strict=True):
        place = np.minimum(_place(_EXPOSURES + np.log(biting)), _EXPOSURES.size - 1)
        before = np.clip(place.astype(int), 0, _EXPOSURES.size - 2)
        slope = each[:, before + 1] - each[:, before]
        shifted = each[:, before] + (place - before)[:, None, None] * slope
        average += weight * np.exp(shifted) * [1, biting]
    person = logs([*own.immunities, *own[1:6]])
    return SteadyTables(
        person.astype(np.float32), np.log(average).astype(np.float32), np.float64(cure.protected)
    )


def _place(log_exposure: Any) -> Any:
    return (log_exposure - _EXPOSURES[0]) / (_EXPOSURES[1] - _EXPOSURES[0])


def interpolated(table: Array, cured: Array, exposure: Array, age: Array) -> Array:
    """[values, people] from one of the `SteadyTables`. Below its exposures it extrapolates, as
    everything is then in proportion to them."""
    places = (
        cured * (table.shape[0] - 1),
        _place(jnp.log(jnp.maximum(exposure, 1e-30))),
        jnp.exp(jnp.log(jnp.maximum(age, 0) / OLDEST) / 3) * (table.shape[2] - 1),
    )
    first, sides = jnp.int32(0), []
    for place, size in zip(places, table.shape, strict=False):
        before = jnp.clip(place.astype(jnp.int32), 0, size - 2)
        first, part = first * size + before, jnp.float32(jnp.minimum(place - before, 1))
        sides.append((1 - part, part))
    first, sides = lax.optimization_barrier((first, sides))
    rows, logs = table.reshape(-1, table.shape[3]), jnp.float32(0)
    for i, j, k in np.ndindex(2, 2, 2):
        corner = first + (i * table.shape[1] + j) * table.shape[2] + k
        logs += take(rows, corner) * (sides[0][i] * sides[1][j] * sides[2][k])[:, None]
    return jnp.where(exposure > 0, jnp.exp(logs.T), 0)

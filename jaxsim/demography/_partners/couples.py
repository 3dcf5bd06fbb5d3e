"""The table of unions, and the people columns that must agree with it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxsim.core import Column, Context, Rows
from jaxsim.demography._shared.columns import (
    BREAKUP,
    COHABITANT_DEATH,
    COHABITING,
    DEATH,
    DIVORCE,
    DIVORCED,
    EMIGRATED,
    EMIGRATION,
    ENDINGS,
    FEMALE,
    MALE,
    MARRIED,
    OPEN,
    PARTNER,
    SINGLE,
    STATUSES,
    WEDDING,
    WIDOWED,
)
from jaxsim.kit.people import Columns, is_alive, refuse, time_column

UNIONS = (
    Column("wife", link="people", least=1),
    Column("husband", link="people", least=1),
    time_column("start", required=True),
    time_column("end"),
    Column("ending", default=OPEN, labels=ENDINGS),
    Column("cohabitation", bool, default=False),
    Column("wife_prior", default=0, link="unions"),
    Column("husband_prior", default=0, link="unions"),
)
UNIONS_OF_EMIGRANTS = tuple(
    replace(column, labels=(*ENDINGS, "emigration")) if column.labels else column
    for column in UNIONS
)
PEOPLE = (
    Column("status", default=SINGLE, labels=STATUSES),
    Column("union", default=0, link="unions"),  # the latest, open or not
    PARTNER,
    time_column("_union_changed"),  # when it began or, if it has, ended
    Column("_unwed_status", default=SINGLE),  # to which a cohabitant returns
)


def unite(ctx: Context, one: Rows, other: Rows, time: Array, cohabits: Array) -> Context:
    """Open a union wherever `other` is somebody, closing the cohabitation of those who wed."""
    formed, is_woman = other.index > 0, one["sex"] == FEMALE
    weds = formed & (one["status"] == COHABITING)
    table = ctx.tables["unions"].set(one["union"] * weds, {"end": time, "ending": WEDDING})
    record = {"start": time, "cohabitation": cohabits}
    for role, first in (("wife", is_woman), ("husband", ~is_woman)):
        record[role] = jnp.where(first, one["_id"], other["_id"])
        record[f"{role}_prior"] = jnp.where(first, one["union"], other["union"])
    table, union = table.append(formed, record)
    return ctx.with_table("unions", table).write(
        jnp.concatenate([one.only(formed).index, other.index]),
        _twice(time),
        status=_twice(jnp.where(cohabits, COHABITING, MARRIED)),
        union=_twice(union),
        _partner=jnp.concatenate([other.index, one.index]),
        _union_changed=_twice(time),
        _unwed_status=jnp.concatenate([one["status"], other["status"]]),
        _waiting=False,
    )


def part(ctx: Context, who: Array, time: Array, *, by_death: bool) -> Context:
    """Close people's open unions. The dying keep their status."""
    one = ctx.people[who]
    one, other = one.only(one[PARTNER.name] > 0), ctx.people[one[PARTNER.name]]
    # Another component may remove both partners in one batch; the first death ends the union.
    other, time = other.only(other["_alive"]), jnp.fmin(time, other["death"])
    cohabited = one["status"] == COHABITING
    ending, after = parting(one, cohabited, by_death=by_death)
    union = jnp.where(one.index > 0, one["union"], 0)
    ctx = ctx.with_table("unions", ctx.tables["unions"].set(union, {"end": time, "ending": ending}))
    left = [other] if by_death else [one, other]
    times = jnp.tile(time, len(left))
    slots = jnp.concatenate([rows.index for rows in left])
    status = jnp.concatenate([jnp.where(cohabited, rows["_unwed_status"], after) for rows in left])
    return ctx.write(slots, times, status=status, _partner=0, _union_changed=times)


def parting(one: Rows, cohabited: Array, *, by_death: bool) -> tuple[Array, Any]:
    """How people's unions end, and the status in which that leaves a spouse."""
    if not by_death:
        return jnp.where(cohabited, BREAKUP, DIVORCE), DIVORCED
    ending = jnp.where(cohabited, COHABITANT_DEATH, DEATH)
    if EMIGRATED.name not in one:
        return ending, WIDOWED
    died = jnp.isnan(one[EMIGRATED.name])
    return jnp.where(died, ending, EMIGRATION), jnp.where(died, WIDOWED, DIVORCED)


def spouse_and_prior(union: Rows, people: Rows) -> tuple[Array, Array]:
    """In a union of each person: the other's id, and the person's own union before it."""
    is_wife = people["sex"] == FEMALE
    spouse = jnp.where(is_wife, union["husband"], union["wife"])
    return spouse, jnp.where(is_wife, union["wife_prior"], union["husband_prior"])


def _twice(values: Array) -> Array:
    return jnp.concatenate([values, values])


def prepare(tables: Mapping[str, Columns], *, polygamy: bool) -> None:
    """Check starting unions against the people, and derive the columns that were not given."""
    people, unions = tables["people"], tables["unions"]
    size, rows = people["birth"].size, np.arange(unions["wife"].size)
    end = unions.setdefault("end", np.full(rows.size, np.nan))
    ending = unions.setdefault("ending", np.zeros(rows.size, np.int32))
    is_open = (ending == OPEN) & (rows > 0)
    cause = "its end and its ending disagree on whether it is open"
    remedy = "Give a closed union both, an open one neither"
    refuse("unions", is_open != np.isnan(end), cause, remedy)
    refuse("unions", end < unions["start"], "it ends before it starts", "Correct the dates")
    alive = is_alive(people)
    latest, current, partner, marriage = np.zeros((4, size), np.int32)
    several = np.zeros(size, bool)
    was_marriage = np.isin(ending, (DIVORCE, DEATH))
    was_marriage |= (ending == EMIGRATION) & (unions.get("cohabitation", 0) == 0)
    for role, mate, sex in (("wife", "husband", FEMALE), ("husband", "wife", MALE)):
        who = unions[role]
        cause = f"the {role} is missing or of the other sex"
        refuse("unions", (who == 0) | (people["sex"][who] != sex), cause, "Correct the id")
        refuse("unions", is_open & ~alive[who], f"it is open but the {role} is dead", "Close it")
        order = np.lexsort((rows, is_open, unions["start"], who))
        prior = unions.setdefault(f"{role}_prior", _previous(who, order))
        cause = f"the {role}'s previous union is not an earlier row of theirs"
        wrong = (prior > 0) & ((prior >= rows) | (who[prior] != who))
        refuse("unions", wrong, cause, "Correct it, and list each person's unions oldest first")
        latest[who[order]] = order  # the last of each person's rows is written last
        ended = order[was_marriage[order]]
        marriage[who[ended]] = ended
        current[who[is_open]], partner[who[is_open]] = rows[is_open], unions[mate][is_open]
        further = is_open & (current[who] != rows)
        several[who[further]] = True
        if polygamy:
            latest[who] = rows
            _refuse_gaps(who, prior, current[who] > 0, role)
        else:
            cause, remedy = f"the {role} has a second open union", "Close one, or allow `polygamy`"
            refuse("unions", further, cause, remedy)
    union = people.setdefault("union", latest)
    everyone = np.arange(size)
    foreign = (unions["wife"][union] != everyone) & (unions["husband"][union] != everyone)
    wrong = ((union > 0) & foreign) | ((current > 0) & (union != (latest if polygamy else current)))
    refuse("people", wrong, "the union named is not this person's latest", "Correct its id")
    unwed = np.select([ending[marriage] == DEATH, marriage > 0], [WIDOWED, DIVORCED])
    cohabitation = np.isin(ending, (BREAKUP, WEDDING, COHABITANT_DEATH))
    if "status" in people:
        cohabitation |= is_open & (people["status"][unions["wife"]] == COHABITING)
    cohabitation = unions.setdefault("cohabitation", cohabitation)
    shared = is_open & (cohabitation != 0) & (several[unions["wife"]] | several[unions["husband"]])
    refuse("unions", shared, "a cohabitant has a second open union", "Make both marriages")
    partnered = np.where(cohabitation[current], COHABITING, MARRIED)
    status = people.setdefault("status", np.where(current > 0, partnered, unwed))
    wrong = alive & np.where(current > 0, status != partnered, status >= MARRIED)
    cause = "the status '{status}' does not fit this person's open union, or their lack of one"
    remedy = "Give both partners the same status and an open union, or neither"
    refuse("people", wrong, cause, remedy, status=np.array(STATUSES)[status])
    changed = np.where(union > 0, np.fmax(unions["start"], end)[union], np.nan)
    if polygamy:
        for role in ("wife", "husband"):
            np.fmax.at(changed, unions[role], end)
        changed = np.where(current > 0, unions["start"][current], changed)
    people.update(_partner=partner, _union_changed=changed, _unwed_status=unwed)


def _previous(who: NDArray[Any], order: NDArray[np.intp]) -> NDArray[np.intp]:
    """[unions] the same person's row before each, in an order that groups them; or 0."""
    previous = np.zeros_like(order)
    previous[order[1:]] = np.where(np.diff(who[order]) == 0, order[:-1], 0)
    return previous


def _refuse_gaps(
    who: NDArray[Any], prior: NDArray[Any], partnered: NDArray[Any], role: str
) -> None:
    """An open union that the links passed over would never end."""
    previous = _previous(who, np.argsort(who, kind="stable"))
    cause = f"the {role}'s previous union is not their last row above this one"
    refuse("unions", partnered & (prior != previous), cause, "Correct it")

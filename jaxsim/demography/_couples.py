"""The table of unions, and the people columns that must agree with it."""

from __future__ import annotations

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import Column, Context, Rows
from jaxsim.core._column import Columns, time_column
from jaxsim.core._population import is_alive, refuse
from jaxsim.demography._columns import (
    COHABITING,
    DIVORCED,
    FEMALE,
    MALE,
    MARRIED,
    PARTNER,
    SINGLE,
    STATUSES,
    WIDOWED,
)

OPEN, DIVORCE, DEATH, BREAKUP, WEDDING, COHABITANT_DEATH = range(6)
ENDINGS = ("open", "divorce", "death", "breakup", "wedding", "cohabitant_death")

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
    return ctx.with_table("unions", table)._write(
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
    ending = jnp.where(cohabited, *((COHABITANT_DEATH, DEATH) if by_death else (BREAKUP, DIVORCE)))
    union = jnp.where(one.index > 0, one["union"], 0)
    ctx = ctx.with_table("unions", ctx.tables["unions"].set(union, {"end": time, "ending": ending}))
    after = WIDOWED if by_death else DIVORCED
    left = [other] if by_death else [one, other]
    times = jnp.tile(time, len(left))
    return ctx._write(
        jnp.concatenate([rows.index for rows in left]),
        times,
        status=jnp.concatenate(
            [jnp.where(cohabited, rows["_unwed_status"], after) for rows in left]
        ),
        _partner=0,
        _union_changed=times,
    )


def _twice(values: Array) -> Array:
    return jnp.concatenate([values, values])


def prepare(tables: Mapping[str, Columns]) -> None:
    """Check starting unions against the people, and derive the columns that were not given."""
    people, unions = tables["people"], tables["unions"]
    size, rows = people["birth"].size, np.arange(unions["wife"].size)
    end = unions.setdefault("end", np.full(rows.size, np.nan))
    ending = unions.setdefault("ending", np.zeros(rows.size, np.int32))
    is_open = (ending == OPEN) & (rows > 0)
    cause = "its end and its ending disagree on whether it is open"
    refuse(
        "unions", is_open != np.isnan(end), cause, "Give a closed union both, an open one neither"
    )
    refuse("unions", end < unions["start"], "it ends before it starts", "Correct the dates")
    alive = is_alive(people)
    latest, current, partner, marriage = np.zeros((4, size), np.int32)
    for role, mate, sex in (("wife", "husband", FEMALE), ("husband", "wife", MALE)):
        who = unions[role]
        cause = f"the {role} is missing or of the other sex"
        refuse("unions", (who == 0) | (people["sex"][who] != sex), cause, "Correct the id")
        refuse("unions", is_open & ~alive[who], f"it is open but the {role} is dead", "Close it")
        order = np.lexsort((rows, is_open, unions["start"], who))
        previous = np.zeros_like(rows)
        previous[order[1:]] = np.where(np.diff(who[order]) == 0, order[:-1], 0)
        prior = unions.setdefault(f"{role}_prior", previous)
        cause = f"the {role}'s previous union is not an earlier row of theirs"
        wrong = (prior > 0) & ((prior >= rows) | (who[prior] != who))
        refuse("unions", wrong, cause, "Correct it, and list each person's unions oldest first")
        latest[who[order]] = order  # the last of each person's rows is written last
        ended = order[np.isin(ending[order], (DIVORCE, DEATH))]
        marriage[who[ended]] = ended
        current[who[is_open]], partner[who[is_open]] = rows[is_open], unions[mate][is_open]
        cause = f"the {role} has a second open union, and polygamy is not supported"
        refuse("unions", is_open & (current[who] != rows), cause, "Close one of them")
    union = people.setdefault("union", latest)
    foreign = (unions["wife"][union] != np.arange(size)) & (
        unions["husband"][union] != np.arange(size)
    )
    wrong = ((union > 0) & foreign) | ((current > 0) & (union != current))
    refuse("people", wrong, "the union named is not this person's latest", "Correct its id")
    unwed = np.select([ending[marriage] == DIVORCE, ending[marriage] == DEATH], [DIVORCED, WIDOWED])
    cohabitation = np.isin(ending, (BREAKUP, WEDDING, COHABITANT_DEATH))
    if "status" in people:
        cohabitation |= is_open & (people["status"][unions["wife"]] == COHABITING)
    cohabitation = unions.setdefault("cohabitation", cohabitation)
    partnered = np.where(cohabitation[current], COHABITING, MARRIED)
    status = people.setdefault("status", np.where(current > 0, partnered, unwed))
    wrong = alive & np.where(current > 0, status != partnered, status >= MARRIED)
    cause = "the status '{status}' does not fit this person's open union, or their lack of one"
    remedy = "Give both partners the same status and an open union, or neither"
    refuse("people", wrong, cause, remedy, status=np.array(STATUSES)[status])
    changed = np.where(union > 0, np.fmax(unions["start"], end)[union], np.nan)
    people.update(_partner=partner, _union_changed=changed, _unwed_status=unwed)

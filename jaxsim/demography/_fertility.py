"""Births."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import (
    Column,
    Context,
    Draws,
    Due,
    Duration,
    InputError,
    Output,
    Risk,
    Rows,
    schedule,
)
from jaxsim.demography._birth_spacing import UNCOMPENSATED, compensated
from jaxsim.demography._shared.columns import (
    FATHER,
    FEMALE,
    MALE,
    MOTHER,
    PARTNER,
    Demographic,
    Labour,
    Priority,
    traits,
)
from jaxsim.demography._shared.plausibility import checked, doubt, rates_of
from jaxsim.kit import Needs, Node
from jaxsim.kit.inputs import number
from jaxsim.kit.people import IDENTITY, SEX, Columns, refuse, time_column
from jaxsim.kit.rates import AGE, Grid, Rates, child_identity
from jaxsim.kit.tables import Numbers, columns_read, looked_up, number_or_table
from jaxsim.kit.time import in_days

_WHERE = "Fertility(rates=)"


class InheritedFertility(Node):
    """A lifelong multiplier of each woman's birth rates, which is SOCSIM's `fmult`.

    A fresh value has mean 1.00 and standard deviation 0.645. A daughter gets
    2.5 (x / 2.5) ** beta, where x is `alpha` of her mother's value and the rest a fresh one.

    Args:
        alpha: the share, from 0 to 1, that comes from the mother. The default is 0.
        beta: the exponent above. The default is 1, which leaves x as it is.
        applied: True by default. If False, the values are drawn and inherited but births ignore
            them.

    >>> runs_in_families = InheritedFertility(alpha=0.3)
    """

    def __init__(self, alpha: float = 0.0, beta: float = 1.0, *, applied: bool = True) -> None:
        self.alpha = number(alpha, "InheritedFertility(alpha=)", 0, 1)
        self.beta = number(beta, "InheritedFertility(beta=)")
        self.applied = bool(applied)

    def _fresh(self, ctx: Context, women: Any) -> Array:
        u = ctx.draws("fmult", women, 0).uniform()
        return u * (2.178 + u * (-1.764 + u * 1.995))

    def _of_daughter(self, ctx: Context, daughters: Any, mothers: Array) -> Array:
        mixed = self.alpha * mothers + (1 - self.alpha) * self._fresh(ctx, daughters)
        return 2.5 * (mixed / 2.5) ** self.beta


class Fertility(Demographic):
    """Women give birth at the given rates. The father is the mother's partner, if she has one.

    It adds the columns `sex`, `mother`, `father`, `parity` and `last_birth`, and the output
    `births`.

    Args:
        rates: a `Rate` by age, year, `parity` and any other people columns, ending in a band of 0;
            or a hazard by age. The highest parity also serves those above it.
        male_share: the probability that a newborn is male, which may vary with the mother. The
            default is SOCSIM's, 0.5112.
        min_interval: the shortest time between births. By default there is none, whereas SOCSIM's
            `bint` is 9 months.
        compensate: raise the rates to make up for `min_interval`, so that they are realised. This
            is the default.
        fmult: differences in fertility between women. By default there are none. With a
            `min_interval`, which holds back the most fertile, births then fall a few per cent short
            of the rates.

    >>> import jaxsim as js
    >>> births = Fertility(js.Rate([0.05, 0.11, 0.03, 0], per="year", age=[15, 25, 35, 45]))
    """

    independent = True
    name = "fertility"

    def __init__(
        self,
        rates: Rates,
        *,
        male_share: Numbers = 0.5112,
        min_interval: Duration | None = None,
        compensate: bool = True,
        fmult: InheritedFertility | None = None,
    ) -> None:
        self.male_share = number_or_table(male_share, "Fertility(male_share=)", 1)
        self.min_interval = 0.0
        if min_interval is not None:
            self.min_interval = in_days(min_interval, "Fertility(min_interval=)", least=0)
        elif not compensate:
            cause = "it has no effect, as there is no interval to make up for"
            doubt("Fertility(compensate=)", cause, "Give `min_interval`, or leave it out")
        if fmult and not isinstance(fmult, InheritedFertility):
            remedy = "Give InheritedFertility(); to scale everyone's births, scale the rates"
            raise InputError("Fertility(fmult=)", f"it cannot be {fmult!r}", remedy)
        self.fmult = fmult
        table = checked(rates, "birth" if compensate else "conception", _WHERE)
        if isinstance(table, Grid):
            _check_table(table)
        if compensate and min_interval is not None:
            if not isinstance(table, Grid):
                cause = "making up for `min_interval` needs a table of rates by age"
                raise InputError(_WHERE, cause, f"Give one. {UNCOMPENSATED}")
            table = compensated(table, self.min_interval, _WHERE)
        births = schedule(table, _WHERE, open_top=["parity"], optional={"sex": ("male",)})
        self.rates = births.without_duration()

    def engine_needs(self) -> Needs:
        return Needs(events="rare", adds=True)

    def columns(self) -> Sequence[Column]:
        own = [Column("parity", default=0, least=0), time_column("last_birth")]
        own += [Column("fmult", float, default=np.nan, least=0)] if self.fmult else []
        return [SEX, *traits([*self.rates.reads, *self.reads()]), MOTHER, FATHER, *own]

    def reads(self) -> Sequence[str]:
        return ["birth", *columns_read(self.male_share)]

    def risks(self) -> Sequence[Risk]:
        reads = (*self.rates.reads, "sex", "last_birth", *(["fmult"] if self.fmult else []))
        return [Risk("birth", self._draw, self._give_birth, reads, Priority.BIRTH)]

    def outputs(self) -> Mapping[str, Output]:
        return {"births": Output("births since the previous report", tally=True)}

    def prepare(self, tables: Mapping[str, Columns]) -> None:
        people = tables["people"]
        born, nobody = people["birth"], np.zeros(people["birth"].size, np.int32)
        for name, sex in (("mother", FEMALE), ("father", MALE)):
            parent = people.setdefault(name, nobody)
            cause = f"the {name} is not {SEX.labels[sex]}"
            wrong = (parent > 0) & (people["sex"][parent] != sex)
            refuse("people", wrong, cause, "Correct the link, or that person's sex")
            later = (born[parent] > born) | (parent == np.arange(born.size))
            cause = f"the {name} was not born before this child"
            refuse("people", (parent > 0) & later, cause, "Correct the link or the dates")
        people.setdefault("parity", np.bincount(people["mother"], minlength=born.size))
        if "last_birth" not in people:
            people["last_birth"] = np.full(born.size, np.nan)
            np.fmax.at(people["last_birth"], people["mother"], born)

    def init(self, ctx: Context) -> Context:
        if self.fmult is None:
            return ctx
        for name in ("people", "archive"):
            rows = ctx.tables[name].all()
            fresh = jnp.where(rows["sex"] == FEMALE, self.fmult._fresh(ctx, rows), 0.0)
            lacking = jnp.where(jnp.isnan(rows["fmult"]), rows.index, 0)
            ctx = ctx.with_table(name, ctx.tables[name].set(lacking, {"fmult": fresh}))
        return ctx

    def enter(self, ctx: Context, wanted: Array, draft: dict[str, Any]) -> Context:
        if self.fmult and "fmult" not in draft and "sex" in draft:
            draft["fmult"] = jnp.where(draft["sex"] == FEMALE, self.fmult._fresh(ctx, draft), 0.0)
        return ctx

    def _draw(self, people: Rows, now: Array, draws: Draws) -> tuple[Array, Array]:
        exposure = draws.exponential()
        if self.fmult:
            exposure /= jnp.where(self.fmult.applied, people["fmult"], 1.0)
        able = jnp.fmax(now, people["last_birth"] + self.min_interval)
        time, outcome = self.rates.next_event(people, able, exposure)
        return jnp.where(people["sex"] == FEMALE, time, jnp.inf), outcome

    def _give_birth(self, ctx: Context, due: Due) -> Context:
        ctx = ctx.emit(Labour(due.who, due.time))
        mother, born = ctx.people[due.who], due.who > 0
        parity = mother["parity"] + 1
        identity = child_identity((mother[IDENTITY[0]], mother[IDENTITY[1]]), parity)
        keys = dict(zip(IDENTITY, identity, strict=True))
        ctx, male_share = looked_up(ctx, self.male_share, mother, due.time)
        is_girl = ctx.draws("sex", keys, 0).uniform() >= male_share
        child = {c.name: mother[c.name] for c in ctx.people.columns if c.inherited}
        child |= {"sex": is_girl.astype(jnp.int32), "mother": mother["_id"]}
        child["father"] = jnp.zeros_like(due.who)
        if PARTNER.name in ctx.people:
            child["father"] = ctx.people.read(mother[PARTNER.name], "_id")
        if self.fmult:
            inherited = self.fmult._of_daughter(ctx, keys, mother["fmult"])
            child["fmult"] = jnp.where(is_girl, inherited, 0.0)
        ctx = ctx.write(due.who, due.time, parity=parity, last_birth=due.time)
        return ctx.add(born, due.time, identity, **child)[0].tally("births", born, who=mother)


def _check_table(grid: Grid) -> None:
    if grid.edges.size > 1 and (grid.clocks == AGE).all() and grid.hazards[..., -1].any():
        cause = "its last age band is open and not 0, so women would give birth at every age"
        raise InputError(_WHERE, cause, "Add a row of 0 at the age where childbearing ends")
    parities = grid.axes.get("parity", ())
    if parities != tuple(range(len(parities))):
        raise InputError(_WHERE, f"it has the parities {parities}", "Give 0, 1, 2, ... with no gap")
    men, women = (rates_of(grid, "sex", sex) for sex in SEX.labels)
    if men is not None and women is not None and men.any() and not np.array_equal(men, women):
        doubt(_WHERE, "men's rates have no effect, as only women give birth", "Leave them out")

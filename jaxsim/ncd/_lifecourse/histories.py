"""Each person's yearly record."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from jax import Array

from jaxsim.core import Column, Context, Model
from jaxsim.kit import Needs
from jaxsim.kit.inputs import listed, number
from jaxsim.kit.people import SEX, snug_capacity
from jaxsim.kit.time import YEAR
from jaxsim.ncd._diseases.condition import Illness
from jaxsim.ncd._exposures.copula import Factor
from jaxsim.ncd._lifecourse.year import CELL, Year, YearlyAction
from jaxsim.ncd._part import YearlyPart


class Histories(YearlyAction):
    """Records individual histories, in a table with a row for each person and year.

    Read it with `result.table("histories")`. It has `person`, `year`, `age`, `sex` and the chosen
    columns, as they are after that year's onsets of disease.

    Args:
        share: the proportion of people to follow, by default all. They are the same people in every
            scenario.
        columns: the columns to record. The default is every risk factor and disease.

    >>> from jaxsim import ncd
    >>> histories = ncd.Histories(0.01, ["sbp", "chd"])
    """

    static = ("_asked", "_kept")

    def __init__(self, share: float = 1.0, columns: Sequence[str] | None = None) -> None:
        self.name, self._share = "histories", np.float64(number(share, "Histories(share=)", 0, 1))
        self._asked = None if columns is None else listed(columns)
        self._kept: tuple[Column, ...] = ()

    def engine_needs(self) -> Needs:
        return Needs(logs={"histories": ["person", "year"]})

    def bind_to(self, model: Model) -> Histories:
        parts: list[YearlyPart] = [*model.components_of(Factor), *model.components_of(Illness)]
        own = [column.name for part in parts for column in part.columns() if column.name[0] != "_"]
        found = (
            model.column(name, "Histories")
            for name in dict.fromkeys(own if self._asked is None else self._asked)
            if name not in ("person", "year", "age", "sex")
        )
        return self.replace(_kept=tuple(c.recorded_as(c.name) for c in found))

    def tables(self) -> Mapping[str, Sequence[Column]]:
        keys = Column("person", link="people"), Column("year"), Column("age"), SEX
        return {"histories": [*keys, *self._kept]}

    def starting_capacity(self, used: Mapping[str, int], days: float) -> Mapping[str, int]:
        rows = 1.3 * float(self._share) * used["people"] * max(days / YEAR, 1)
        return {"histories": max(snug_capacity(rows), 2**16)}

    def _close_year(self, ctx: Context, year: Year) -> Context:
        everyone = ctx.people.all()
        chosen = ctx.draws(self.name, everyone, 0).uniform() < self._share

        def write(ctx: Context, who: Array) -> Context:
            people = ctx.people[who]
            row = {column.name: people[column.name] for column in (SEX, *self._kept)}
            row |= {"person": people["_id"], "year": year.number, "age": year.age(people)}
            return ctx.with_table("histories", ctx.tables["histories"].append(who > 0, row)[0])

        return ctx.each(everyone.alive & (everyone[CELL] > 0) & chosen, write)

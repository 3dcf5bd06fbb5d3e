"""Protection after an infection, against the same disease and against others."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxsim.core import Column, Context, Duration, InputError, Model, On, Rows
from jaxsim.epidemic._diseases.disease import DEFAULT, Disease, Infected, disease_in, named
from jaxsim.kit import Extension, Needs
from jaxsim.kit.inputs import by_label, did_you_mean, listed, refuse_repeats, text
from jaxsim.kit.people import time_column
from jaxsim.kit.tables import Numbers, columns_read, looked_up, number_or_table
from jaxsim.kit.time import in_days


class Immunity(Extension):
    """Partial or waning immunity after infection, and cross-immunity between strains.

    Each strain or serotype is a `Disease` with its own `name` and `Transmission`. Protection is
    leaky: it is the probability that each exposure fails to infect. It counts from the person's
    latest infection with each disease, whose date is in the people column `<disease>_last_infected`
    (or `last_infected`, for the disease "state"). With protection from several diseases, or from
    another `Immunity`, the probabilities of being infected are multiplied together. It does not
    prevent initial or imported cases.

    Args:
        diseases: the name of the disease, or a list of names. By default "state".
        own: the protection that each disease gives against itself, from 0 to 1. By default 1. It
            matters only in susceptible states. It may be a table, in which `duration` is the time
            since the infection.
        cross: the protection that each gives against the others. By default none. For a value for
            each pair, give a dict of rows or a DataFrame: the row is the past infection, and the
            column is what it protects against. A pair that is left out has none, and values on the
            diagonal take the place of `own`.
        half_life: the duration in which protection halves, as it decays exponentially. By default
            it does not decay.
        adds_up: if True, the protection that is left from earlier infections with the same disease
            is added to that of a new one. A sum above 1 protects fully until it has waned below 1.
            The column `<name>_<disease>` holds the sum at the latest infection, in units of one
            infection's protection. By default False.
        coinfection: if False, nobody catches one of the diseases while infected with another. By
            default True.
        name: the component's name. By default "immunity".

    >>> import jaxsim as js
    >>> from jaxsim import epidemic as ep
    >>> flu = ep.Immunity(["h1", "h3"], own=0.9, cross=0.3, half_life=js.years(2))
    """

    independent = True
    static = ("_diseases", "_coinfection", "_adds_up")

    def __init__(
        self,
        diseases: str | Sequence[str] = DEFAULT,
        *,
        own: Numbers | None = None,
        cross: Numbers | Mapping[str, Mapping[str, Numbers]] | None = None,
        half_life: Duration | None = None,
        adds_up: bool = False,
        coinfection: bool = True,
        name: str = "immunity",
    ) -> None:
        self.name, self._coinfection = text(name, "Immunity(name=)"), bool(coinfection)
        self._adds_up = bool(adds_up)
        self._diseases = tuple(text(each, "Immunity(diseases=)") for each in listed(diseases))
        refuse_repeats(self._diseases, "Immunity(diseases=)")
        if len(self._diseases) < 2 and (cross is not None or not coinfection or not diseases):
            where = "coinfection" if not coinfection else "cross" if diseases else "diseases"
            remedy = "List the strains' names as `diseases`"
            raise InputError(f"Immunity({where}=)", "there is no other disease", remedy)
        pairs = self._pairs(cross)
        for disease in self._diseases:
            if (disease, disease) in pairs and own is not None:
                cause = f"`cross` also gives that of '{disease}' against itself"
                raise InputError("Immunity(own=)", cause, "Give it in one place")
            usual = number_or_table(1 if own is None else own, "Immunity(own=)", 1)
            pairs.setdefault((disease, disease), usual)
        # [past infection][what it protects against]
        self._protection = [
            [pairs.get((a, b), 0.0) for b in self._diseases] for a in self._diseases
        ]
        days = (
            math.inf
            if half_life is None
            else in_days(half_life, "Immunity(half_life=)", least=1e-6)
        )
        self._waning = math.log(2) / days  # per day

    def _pairs(self, cross: Any) -> dict[tuple[str, str], Any]:
        where, names = "Immunity(cross=)", self._diseases
        rows = cross.to_pandas() if len(getattr(cross, "dims", ())) == 2 else cross
        if hasattr(rows, "columns") and set(names) & set(rows.columns):
            is_indexed = rows.columns[0] in names
            rows = (rows if is_indexed else rows.set_index(rows.columns[0])).to_dict("index")
        if not (isinstance(rows, Mapping) and set(names) & rows.keys()):
            alike = number_or_table(0 if cross is None else cross, where, 1)
            return {(a, b): alike for a in names for b in names if a != b}
        pairs = {(a, b): v for a, row in rows.items() for b, v in by_label(row, where).items()}
        for unknown in sorted({str(name) for pair in pairs for name in pair} - set(names)):
            remedy = did_you_mean(unknown, names, f"Use {', '.join(names)}")
            raise InputError(where, f"'{unknown}' is not one of its `diseases`", remedy)
        return {
            p: number_or_table(v, f"{where}, {p[0]} against {p[1]}", 1) for p, v in pairs.items()
        }

    def engine_needs(self) -> Needs:
        return Needs(events="rare")

    def check_model(self, model: Model) -> None:
        for name in self._diseases:
            disease_in(model, name, "Immunity")
        if not any(named(name, "infections") in model.outputs for name in self._diseases):
            raise InputError("Immunity", "nobody is exposed to its diseases", "Add a Transmission")

    def columns(self) -> Sequence[Column]:
        sums = [Column(self._sum(name), float, default=1.0, least=0) for name in self._diseases]
        return [*(time_column(_last(name)) for name in self._diseases), *sums * self._adds_up]

    def _sum(self, disease: str) -> str:
        return f"{self.name}_{disease}"

    def reads(self) -> Sequence[str]:
        return columns_read(*(each for row in self._protection for each in row))

    def founder_values(self, ctx: Context, people: Rows) -> Mapping[str, Any]:
        """Without a date of their own, cases and the recovered count from entering their state."""
        values = {}
        for disease in map(ctx.plugin, self._diseases):
            given, since = people[_last(disease.name)], jnp.fmin(people[disease._since], ctx.start)
            had = _is_in(people, disease, disease._ever_infected)
            values[_last(disease.name)] = jnp.where(had & jnp.isnan(given), since, given)
        return values

    def handlers(self) -> Sequence[On]:
        return [On(Infected, self._remember, immediate=True, name=self._diseases)]

    def _remember(self, ctx: Context, case: Infected) -> Context:
        people, values = ctx.people[case.who], {_last(case.name): case.time}
        # Every `Immunity` must see the date before, so the first to hear of it acts for all.
        sharing = [c for c in ctx.model.components_of(Immunity) if case.name in c._diseases]
        if sharing[0].name != self.name:
            return ctx
        for each in (each for each in sharing if each._adds_up):
            values[each._sum(case.name)] = 1 + jnp.nan_to_num(
                each._left(people, case.name, case.time)
            )
        return ctx.with_table("people", ctx.people.set(case.who, values))

    def _left(self, people: Rows, disease: str, time: Array) -> Array:
        """Of one infection's protection; NaN for those who have had none."""
        left = jnp.exp(-self._waning * (time - people[_last(disease)]))
        return left * people[self._sum(disease)] if self._adds_up else left

    def _unprotected(
        self, ctx: Context, against: str, people: Rows, time: Array
    ) -> tuple[Context, Array]:
        """The chance that an exposure to a disease infects each of these people."""
        chance, column = jnp.ones(people.index.shape), self._diseases.index(against)
        for name, row in zip(self._diseases, self._protection, strict=True):
            last = people[_last(name)]
            ctx, first = looked_up(ctx, row[column], people, time, since=last, needed=last <= time)
            left = jnp.minimum(first * self._left(people, name, time), 1)
            chance *= jnp.where(last <= time, 1 - left, 1)
            if not self._coinfection and name != against:
                chance *= ~_is_in(people, ctx.plugin(name), ctx.plugin(name)._infected)
        return ctx, chance


def _last(disease: str) -> str:
    return named(disease, "last_infected")


def _is_in(people: Rows, disease: Disease, states: set[int]) -> Array:
    return people.has(disease.name, *sorted(states)) if states else people.index < 0

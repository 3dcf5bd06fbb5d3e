"""Smoking: never, former and current, with cigarettes, years since quitting and pack-years."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import Column, InputError, Model
from jaxsim.kit.inputs import number
from jaxsim.kit.tables import Numbers
from jaxsim.ncd._exposures.categorical import Binary
from jaxsim.ncd._exposures.continuous import Margin, Normal
from jaxsim.ncd._exposures.copula import Factor, Rank
from jaxsim.ncd._part import YearlyPart, own_column
from jaxsim.ncd._tables.compiled import Timed, measure
from jaxsim.ncd._tables.float32 import uniform32
from jaxsim.ncd._tables.lives import Lives
from jaxsim.ncd._tables.value_ranges import Span

STATES = ("never", "former", "current")
NEVER, FORMER, CURRENT = range(3)
_PACK = 20
_MADE_TO_QUIT = "_made_to_quit"


class Smoking(Factor):
    """Smoking status, with years since quitting and, optionally, cigarettes and pack-years.

    It adds the columns `smoking` ("never", "former" or "current") and `quit_years`. With
    `cigarettes` it also adds `cigarettes`, `usual_cigarettes` and `pack_years`. Someone who has
    smoked never returns to "never".

    Without rates, people smoke while their lifelong rank is within the proportion `current`. With
    any of the three rates, that rule sets only their status in their first year, and they then move
    between states in continuous time. People whom a `Change` makes quit start again only at the
    rate `relapse`.

    Args:
        current: the proportion who smoke: a number or a table.
        former: the proportion of non-smokers who once smoked, in the first year of a person's
            history. The default is 0.
        cigarettes: a smoker's cigarettes a day, as a number or a distribution. `usual_cigarettes`
            keeps the value after they quit. By default they are not modelled.
        start, quit, relapse: the `Rate` or `Probability` at which never-smokers start, smokers quit
            and former smokers start again. By default there are none.
        start_age: the age in years at which people who smoked before their history begins are taken
            to have started. If they have quit, each year since then is equally likely. The default
            of 20 is illustrative.

    >>> import jaxsim as js
    >>> from jaxsim import ncd
    >>> smoking = ncd.Smoking(0.25, 0.3, cigarettes=15, quit=js.Rate(0.04, per="year"))
    """

    static = ("_marks",)

    def __init__(
        self,
        current: Numbers,
        former: Numbers = 0.0,
        *,
        cigarettes: Margin | float | None = None,
        start: Timed | None = None,
        quit: Timed | None = None,
        relapse: Timed | None = None,
        start_age: float = 20.0,
    ) -> None:
        self.name = "smoking"
        rates = {"start": start, "quit": quit, "relapse": relapse}
        self._rates = {n: measure(r, self._at(n), n) for n, r in rates.items() if r is not None}
        self._current = self._named(Binary(current), "current")
        self._former = self._named(Binary(former), "former")
        self._start_age = np.float32(number(start_age, self._at("start_age"), 0, 120))
        self._marks = False  # those whom a policy has made quit, as their rank would undo that
        self._ranks = [Rank("smoking"), Rank("smoking_former")]
        self._cigarettes = None
        if cigarettes is not None:
            where = self._at("cigarettes")
            if not isinstance(cigarettes, Margin):
                cigarettes = Normal(number(cigarettes, where, 0), 0.0)
            if cigarettes._column("cigarettes").dtype is not float:
                raise InputError(where, "its values are not numbers", "Give numbers a day")
            self._cigarettes = self._named(cigarettes, "cigarettes")
            self._ranks.append(Rank("cigarettes"))

    def bind_to(self, model: Model) -> Smoking:
        is_changed = any(part._alters() == self.name for part in model.components_of(YearlyPart))
        return self.replace(_marks=is_changed and not self._rates)

    def columns(self) -> Sequence[Column]:
        marks = [own_column(_MADE_TO_QUIT, bool)] if self._marks else []
        return [*super().columns(), *marks]

    def _span_of(self, name: str, score: float, of: Callable[[str], Span]) -> Span | None:
        is_dose = name.endswith("cigarettes") and self._cigarettes is not None
        return 0.0, self._cigarettes._span(score)[1] if is_dose else np.inf  # type: ignore[union-attr]

    def _shown(self) -> Sequence[Column]:
        doses = [] if self._cigarettes is None else ["cigarettes", "usual_cigarettes", "pack_years"]
        return [own_column("smoking", int, STATES), *map(own_column, ["quit_years", *doses])]

    def _advance(self, lives: Lives, scores: Mapping[str, Array], put: Any) -> None:
        last, first = lives["smoking"], lives.first
        smokes = self._current.value(lives, scores["smoking"])
        if self._marks:
            smokes &= ~lives[_MADE_TO_QUIT]
        has_smoked = last != NEVER
        if first is not False:
            once_did = self._former.value(lives, scores["smoking_former"])
            has_smoked = jnp.where(first, once_did, has_smoked)
        state = jnp.where(smokes, CURRENT, has_smoked * FORMER)
        if self._rates and first is False:  # or a longer lag would move the starting share
            state = self._moved(lives, last)
        before = {column.name: lives[column.name] for column in self._shown()}
        if self._cigarettes is not None:
            before["usual"] = jnp.maximum(self._cigarettes.value(lives, scores["cigarettes"]), 0)
        lives._set("smoking", state)
        self._follow_state(lives, before, state, lives._set)  # for a policy to choose people by
        put("smoking", state)
        has_smoked |= smokes & first
        lives._set("smoking", jnp.maximum(lives["smoking"], has_smoked * FORMER))
        if self._marks:
            quit = lives[_MADE_TO_QUIT] | smokes
            lives._set(_MADE_TO_QUIT, quit & (lives["smoking"] == FORMER))
        self._follow_state(lives, before, state, put)

    def _follow_state(
        self, lives: Lives, before: Mapping[str, Array], unchanged: Array, put: Any
    ) -> None:
        """Set the other columns. A past comes from the `unchanged` state, never from a policy."""
        smokes, has_quit = lives["smoking"] == CURRENT, lives["smoking"] == FORMER
        first, earlier = lives.first, 0.0
        since_start = jnp.maximum(lives.age.astype(jnp.float32) - self._start_age, 1)
        if first is not False:
            share = uniform32(lives.draws("quit_years", for_life=True))
            earlier = (unchanged == FORMER) * jnp.ceil(share * since_start)  # type: ignore[assignment]
        off = jnp.where(first, jnp.maximum(earlier, 1), before["quit_years"] + 1)
        lives._set("quit_years", jnp.where(has_quit, off, 0))
        if self._cigarettes is None:
            return
        usual, new = before["usual"], first | (before["smoking"] == NEVER)
        put("cigarettes", jnp.where(smokes, usual, 0))
        lives._set("cigarettes", jnp.where(smokes, lives["cigarettes"], 0))
        kept = jnp.where(new, usual, before["usual_cigarettes"])
        lives._set("usual_cigarettes", jnp.where(smokes, lives["cigarettes"], has_quit * kept))
        years = jnp.maximum(since_start - earlier, 1) - (unchanged == CURRENT)
        past = jnp.where(first, (unchanged != NEVER) * years * usual / _PACK, before["pack_years"])
        lives._set("pack_years", past + lives["cigarettes"] / _PACK)

    def _changeable(self) -> Sequence[str]:
        return ["smoking"] if self._cigarettes is None else ["smoking", "cigarettes"]

    def _moved(self, lives: Lives, last: Array) -> Array:
        """A year on, by the closed form of the chain's matrix exponential."""
        start, quit, relapse = (
            self._rates[name].yearly(lives.year).of(lives).astype(jnp.float64)
            if name in self._rates
            else jnp.float64(0)
            for name in ("start", "quit", "relapse")
        )
        lives._refuse(jnp.isnan(start + quit + relapse), "Smoking: a rate has no cell for someone")
        either = jnp.maximum(quit + relapse, 1e-12)
        settled, unmoved, starts = relapse / either, jnp.exp(-either), -jnp.expm1(-start)
        gap = jnp.where(abs(either - start) < 1e-9, 1e-9, either - start)
        fresh = start * jnp.exp(-start) * -jnp.expm1(-gap) / gap
        smokes = jnp.where(
            last == NEVER,
            settled * starts + (1 - settled) * fresh,
            settled + ((last == CURRENT) - settled) * unmoved,
        )
        point = uniform32(lives.draws("smoking"))
        return jnp.where(point < smokes, CURRENT, ((last != NEVER) | (point < starts)) * FORMER)

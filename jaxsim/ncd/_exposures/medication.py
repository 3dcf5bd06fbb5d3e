"""Starting and stopping a drug, and what it does to a risk factor."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import Column, InputError, Model, Rate
from jaxsim.kit.inputs import caution, listed, number
from jaxsim.kit.tables import Numbers
from jaxsim.ncd._exposures.copula import Factor
from jaxsim.ncd._exposures.risk_factor import Effects, Slopes
from jaxsim.ncd._part import YearlyPart, checked_name, own_column
from jaxsim.ncd._tables.compiled import Timed, measure, numbers
from jaxsim.ncd._tables.criteria import doubt_first_label
from jaxsim.ncd._tables.float32 import uniform32
from jaxsim.ncd._tables.lives import Lives
from jaxsim.ncd._tables.value_ranges import Span

_NEVER = Rate(0, per="year")


class Medication(Factor):
    """Adds a true-or-false column for taking a drug, which people start and stop at given rates.

    Use `Treated` for the drug's effect on a risk factor.

    Args:
        name: the column's name.
        start: the `Rate` or `Probability` of starting, among people who do not take it.
        stop: the `Rate` or `Probability` of stopping. By default nobody stops.
        effects: how other columns change the start rate: by column, a slope or (slope, reference).
            `slope * (value - reference)` is added to the rate's logarithm. By default there are
            none.
        share: the proportion who take it up to their first year in the model, among people whose
            `effects` are 0. The effects add to its log odds. By default it is each person's
            long-run share of time on the drug. It is required if nobody stops.

    >>> import jaxsim as js
    >>> from jaxsim import ncd
    >>> start, stop = js.Rate(0.03, per="year"), js.Rate(0.1, per="year")
    >>> drug = ncd.Medication("bp_drug", start, stop, effects={"untreated_sbp": (0.05, 140)})
    """

    def __init__(
        self,
        name: str,
        start: Timed,
        stop: Timed = _NEVER,
        *,
        effects: Slopes = None,
        share: Numbers | None = None,
    ) -> None:
        self.name = checked_name(name, "Medication(name=)")
        self._start = measure(start, self._at("start"), "start")
        self._stop = measure(stop, self._at("stop"), "stop")
        if share is None and not np.nansum(self._stop.values):
            cause = "nobody stops, so in the long run everyone takes it"
            raise InputError(self._at("share"), cause, "Give the share who take it at first")
        self._effects = Effects(effects, self._at("effects"))
        self._share = None if share is None else numbers(share, self._at("share"), 0, 1)

    def _shown(self) -> Sequence[Column]:
        return [own_column(self.name, bool)]

    def reads(self) -> Sequence[str]:
        return [*super().reads(), *self._effects.terms]

    def _as_numbers(self) -> Mapping[str, str]:
        return dict.fromkeys(self._effects.terms, "effects")

    def _advance(self, lives: Lives, scores: Mapping[str, Array], put: Any) -> None:
        ratio = jnp.exp(jnp.minimum(jnp.float32(self._effects.of(lives)), 40))
        start = self._start.yearly(lives.year).of(lives) * ratio
        either = jnp.maximum(start + self._stop.yearly(lives.year).of(lives), 1e-30)
        settled, was = start / either, lives[self.name].astype(jnp.float32)
        chance = jnp.where(lives.first, settled, was - (settled - was) * jnp.expm1(-either))
        if given := self._share is not None and lives.first is not False:
            share = self._share.of(lives)
            chance = share * ratio / (share * ratio + 1 - share)
        lives._refuse(jnp.isnan(chance), f"{self._at('start')}: someone lacks a rate or a value")
        put(self.name, uniform32(lives.draws(self.name, for_life=given)) < chance)


class Treated(Factor):
    """Adds a column for a risk factor as it is measured: its untreated level less drugs' effects.

    Each drug lowers the level by `adherence * (lowers_by + share * (level - reference))`, and never
    raises it. Several drugs act in turn, each on the level that the others leave.

    Args:
        name: the column's name.
        untreated: the column of levels without treatment. Note that a survey measures treated
            levels.
        drugs: one or more true-or-false columns, which say who takes each drug.
        lowers_by: the fall at the reference level, in the risk factor's unit. The default is 0.
        share: the further fall for each unit above the reference level. The default is 0.
        reference: the level at which the fall is `lowers_by`. The default is 0.
        adherence: the proportion of the effect that is achieved: a number or a table. The default
            is 1.

    >>> from jaxsim import ncd
    >>> sbp = ncd.Treated("sbp", "untreated_sbp", "bp_drug", lowers_by=9, share=0.1, reference=150)
    """

    static = ("_untreated", "_drugs")
    _continuous = True

    def __init__(
        self,
        name: str,
        untreated: str,
        drugs: str | Sequence[str],
        *,
        lowers_by: float = 0.0,
        share: float = 0.0,
        reference: float = 0.0,
        adherence: Numbers = 1.0,
    ) -> None:
        self.name = checked_name(name, "Treated(name=)")
        self._untreated, self._drugs = str(untreated), listed(drugs)
        self._lowers_by = np.float32(number(lowers_by, self._at("lowers_by"), 0))
        self._share = np.float32(number(share, self._at("share"), 0, 1))
        self._reference = np.float32(number(reference, self._at("reference")))
        self._adherence = numbers(adherence, self._at("adherence"), 0, 1)
        if not self._drugs or len(set(self._drugs)) < len(self._drugs):
            raise InputError(self._at("drugs"), "there is none, or one repeats", "List each once")
        _, named = self.given_arguments()  # a 0 that is written out is meant, as in a scenario
        if not named.keys() & {"lowers_by", "share"} and not (lowers_by or share):
            caution(self._at("drugs"), "they have no effect", "Give `lowers_by` or `share`")
        elif reference and not share and "share" not in named:
            caution(self._at("reference"), "it has no effect without `share`", "Give that too")

    def reads(self) -> Sequence[str]:
        return [*super().reads(), self._untreated, *self._drugs]

    def _as_numbers(self) -> Mapping[str, str]:
        return {self._untreated: "untreated"}

    def _span_of(self, name: str, score: float, of: Callable[[str], Span]) -> Span | None:
        low, high = of(self._untreated)
        if np.isfinite(low):
            for _ in self._drugs:
                low -= max(float(self._lowers_by + self._share * (low - self._reference)), 0)
        return low, high

    def check_model(self, model: Model) -> None:
        super().check_model(model)
        continuous = [part.name for part in model.components_of(YearlyPart) if part._continuous]
        for drug in self._drugs:
            if drug in continuous:
                cause = f"'{drug}' is never 0, so everyone would take it"
                raise InputError(self._at("drugs"), cause, "Name a Medication or a Binary factor")
            doubt_first_label(model.column(drug), self._at("drugs"), "Name a Condition on it")

    def _advance(self, lives: Lives, scores: Mapping[str, Array], put: Any) -> None:
        level = lives[self._untreated].astype(jnp.float32)
        for drug in self._drugs:  # each acts on what the others leave
            fall = jnp.maximum(self._lowers_by + self._share * (level - self._reference), 0)
            level -= (lives[drug] != 0) * self._adherence.of(lives) * fall
        put(self.name, level)

"""A disease among well-mixed people who are only counted."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import Context, Exponential, InputError, Model, Output, Rate
from jaxsim.epidemic._disease import Disease, named, part_of_everyone
from jaxsim.epidemic._routes import steady_hazard
from jaxsim.kit import Amount, Extension, Needs, Reach
from jaxsim.kit.coupling import add_log_ratios, alike, stacked, unscored
from jaxsim.kit.inputs import by_code, has_labels, is_traced, number, whole
from jaxsim.kit.rates import MAX_COUNT

_COARSE = "Compartments: a rate is above 1 per step, too quick to integrate. Shorten the step"
_IN_SEGMENTS = "Give one rate. To change it, run a list of (model, duration) segments"


class Compartments(Extension):
    """A `Disease` with constant rates, under `Mixing`, with no people table. Its outputs are
    `prevalence`, `entries` and `infections`; a fatal state keeps its dead, who do not mix.

    It follows the differential equations, by a Runge-Kutta step of order 4, and so has a gradient.

    Args:
        rate: of transmission, as for `Mixing`.
        initial: the people in each state; 0 where not given.
        stochastic: in their place, draw each state's exits as a binomial with the chance
            1 - exp(-hazard step), from the counts at the start of the step.

    >>> from jaxsim.epidemic import SIR
    >>> flu = Compartments(SIR(Rate(0.5, per="day")), Rate(1.7, per="day"), {"S": 762, "I": 1})
    """

    static = ("stochastic", "_labels", "_flows", "_fatal")

    def __init__(
        self,
        disease: Disease,
        rate: Rate,
        initial: Mapping[str, float],
        *,
        stochastic: bool = False,
    ) -> None:
        if not isinstance(disease, Disease) or not has_labels(initial):
            remedy = "Write Compartments(SIR(recovery), rate, {'S': 990, 'I': 10})"
            raise InputError("Compartments", "it needs a Disease and starting counts", remedy)
        self.name, self.stochastic = disease.name, bool(stochastic)
        self._labels, self._fatal = disease._column.labels, disease._fatal
        transmission = steady_hazard(rate, "Compartments(rate=)", _IN_SEGMENTS)
        relative, progression = disease._susceptibility, _progression(disease)
        infections = [(old, new, transmission * relative[old]) for old, new in disease._targets]
        self._flows = tuple((old, new, True) for old, new, _ in infections)
        self._flows += tuple((old, new, False) for old, new, _ in progression)
        self._rates = [hazard for *_, hazard in infections + progression]  # per day
        self._infectiousness = disease._infectiousness
        self._start: list[Any] = [0.0] * len(self._labels)
        for state, count in by_code(disease._column, initial, "Compartments(initial=)").items():
            where = f"Compartments(initial=), '{self._labels[state]}'"
            if not is_traced(count):
                count = float((whole if stochastic else number)(count, where, 0, MAX_COUNT))
            self._start[state] = count
        self._others: Any = None  # the rates of nearby models, for a score function

    def engine_needs(self) -> Needs:
        return Needs(counts=True, deterministic=not self.stochastic)

    def scored_against(self, others: Sequence[Compartments]) -> Compartments:
        rest = [other.replace(_rates=self._rates) for other in others]
        possible = {tuple(np.greater(each._rates, 0)) for each in (self, *others)}
        if not (self.stochastic and alike(self, rest)) or len(possible) > 1:
            raise unscored("Compartments")
        return self.replace(_others=stacked([other._rates for other in others]))

    def output_limit(
        self, model: Model, output: str, places: Sequence[Sequence[int]], people: float
    ) -> Reach | None:
        if output != named(self.name, "prevalence"):
            return Reach(whole=self.stochastic)
        part_of_everyone(output, places[0], range(len(self._labels)))
        most = np.inf if any(map(is_traced, self._start)) else sum(self._start)
        return Reach(most, self.stochastic)

    def outputs(self) -> Mapping[str, Output]:
        coords, since = {self.name: self._labels}, "since the previous report"
        outputs = {
            "prevalence": Output("people in each state", coords=coords),
            "entries": Amount(f"moves into each state {since}", coords=coords, tally=True),
            "infections": Amount(f"infections {since}", tally=True),
        }
        return {named(self.name, word): output for word, output in outputs.items()}

    def state(self, capacity: Mapping[str, int]) -> Any:
        return np.zeros(len(self._labels))

    def init(self, ctx: Context) -> Context:
        return ctx.with_state(self.name, jnp.array(self._start, jnp.float64))

    def report(self, ctx: Context) -> Mapping[str, Array]:
        return {named(self.name, "prevalence"): ctx.states[self.name]}

    @property
    def _sources(self) -> Any:
        """[flows] the state that each leaves."""
        return np.array([flow[0] for flow in self._flows])

    @property
    def _infects(self) -> Any:
        """[flows]"""
        return np.array([flow[2] for flow in self._flows])

    @property
    def _earlier(self) -> Any:
        """[flows, flows] for each, the earlier ones out of the same state."""
        return np.tril(np.equal.outer(self._sources, self._sources), -1)

    def _by_state(self, end: int, flows: Array) -> Array:
        """[states] the sum of the flows out of each (end 0) or into each (end 1)."""
        ends = np.equal.outer(range(len(self._labels)), [flow[end] for flow in self._flows])
        return (ends * flows).sum(-1)

    def _hazards(self, rates: Sequence[Any], counts: Array) -> Array:
        """[flows] per day."""
        living = (counts * ~np.isin(range(counts.size), self._fatal)).sum()
        met = (counts * self._infectiousness).sum() / jnp.where(living > 0, living, 1)
        return jnp.array(rates) * jnp.where(self._infects, met, 1)

    def step(self, ctx: Context) -> Context:
        ctx, flows = (self._drawn if self.stochastic else self._integrated)(ctx)
        entered = self._by_state(1, flows)
        caught = (flows * self._infects).sum()
        tallies = dict(ctx.tallies)
        tallies[named(self.name, "entries")] += entered
        tallies[named(self.name, "infections")] += caught
        counts = ctx.states[self.name] + entered - self._by_state(0, flows)
        return ctx.replace(tallies=tallies).with_state(self.name, counts)

    def _integrated(self, ctx: Context) -> tuple[Context, Array]:
        start, sources = ctx.states[self.name], self._sources
        flows = total = jnp.zeros(sources.size)
        for reach, weight in ((0, 1), (0.5, 2), (0.5, 2), (1, 1)):
            counts = start + reach * (self._by_state(1, flows) - self._by_state(0, flows))
            flows = self._hazards(self._rates, counts) * counts[sources] * ctx.model.step
            total += weight / 6 * flows
        most = jnp.where(self._infects, self._infectiousness.max(), 1)
        quickest = self._by_state(0, jnp.array(self._rates) * most).max()
        return ctx.fail(~(quickest * ctx.model.step <= 1), _COARSE), total

    def _chances(self, rates: Sequence[Any], ctx: Context) -> Array:
        """[flows] each one's chance, for those who took none of their state's earlier ones."""
        hazards = self._hazards(rates, ctx.states[self.name]) * ctx.model.step
        total = self._by_state(0, hazards)[self._sources]
        shares = -jnp.expm1(-total) * hazards / jnp.where(total > 0, total, 1)
        return jnp.minimum(shares / jnp.maximum(1 - (self._earlier * shares).sum(-1), 1e-300), 1)

    def _drawn(self, ctx: Context) -> tuple[Context, Array]:
        sources, earlier = self._sources, self._earlier
        chances, draws = self._chances(self._rates, ctx), ctx.random_cells(self.name, sources.shape)
        flows = trials = jnp.zeros(sources.size)
        for turn in range(earlier.sum(-1).max() + 1):
            now = earlier.sum(-1) == turn
            left = now * (ctx.states[self.name][sources] - (earlier * flows).sum(-1))
            flows, trials = flows + draws.binomial(left, chances), trials + left
        if self._others is not None:
            others = jax.vmap(lambda rates: self._chances(rates, ctx))(self._others)
            gone = jnp.where(flows > 0, flows * jnp.log(others / chances), 0)
            stayed = (trials - flows) * (jnp.log1p(-others) - jnp.log1p(-chances))
            ctx = add_log_ratios(ctx, (gone + jnp.where(trials > flows, stayed, 0)).sum(-1))
        return ctx, flows


def _progression(disease: Disease) -> list[tuple[int, int, Any]]:
    """Each transition's source, target and hazard per day."""
    flows = []
    for each in disease._transitions:
        hazard = getattr(each._after, "hazard", None)
        if not isinstance(hazard, Exponential) or each._timing_reads or each._share_reads:
            cause = "counts hold no dates or columns, so it needs one constant rate"
            remedy = "Give a Rate, and chain states for a narrower wait; or simulate people"
            raise InputError(f"Compartments, transition '{each._name}'", cause, remedy)
        rest = 1 - sum(share.constant for share in each._given_shares)
        for target, share in zip(each.targets, each._shares, strict=True):
            part = each._multiplier.constant * (max(rest, 0) if share is None else share.constant)
            flows.append((disease._code(each.source), disease._code(target), hazard.rate * part))
    return flows

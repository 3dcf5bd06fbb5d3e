"""A disease among well-mixed people who are only counted."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import (
    Component,
    Context,
    Exponential,
    InputError,
    Lookup,
    Model,
    Output,
    Rate,
    Tabulated,
)
from jaxsim.epidemic._counts.cells import HeadCount
from jaxsim.epidemic._counts.stratified import as_counts
from jaxsim.epidemic._diseases.disease import Disease, named, part_of_everyone
from jaxsim.epidemic._diseases.graph_checks import reachable
from jaxsim.epidemic._diseases.transition import Transition
from jaxsim.epidemic._routes.mixing import transmission_hazard
from jaxsim.kit import Amount, Extension, Needs, Reach
from jaxsim.kit.coupling import add_log_ratios, alike, stacked, unscored
from jaxsim.kit.inputs import by_code, has_labels, is_traced, number, whole
from jaxsim.kit.rates import MAX_COUNT
from jaxsim.kit.tables import Numbers, at_dates, by_step, in_this_step, is_for_everyone

_COARSE = "Compartments: a rate is above 1 per step, too quick to integrate. Shorten the step"
_NO_VALUE = "Compartments: a table lacks this date, or its shares do not add up to 1. Correct it"


class _Tables(NamedTuple):
    """What multiplies one flow's rate as the calendar goes by.

    Attributes:
        factors: tables that are multiplied together.
        taken: for the branch that takes the rest, each other share as a number and its tables.
    """

    factors: list[Lookup]
    taken: list[tuple[Any, list[Lookup]]]

    def of(self, value: Callable[[Lookup], Array]) -> Array:
        """Given the value of each table."""

        def product(tables: list[Lookup]) -> Array:
            return math.prod(map(value, tables), start=jnp.float64(1))

        rest = 1 - sum(share * product(tables) for share, tables in self.taken)
        return product(self.factors) * jnp.where(rest < -1e-6, jnp.nan, jnp.maximum(rest, 0))


class Compartments(Extension):
    """A compartmental model, which follows the numbers in each state instead of individuals.

    The counts follow differential equations, integrated by fourth-order Runge-Kutta steps, so a run
    has a gradient. There are two ways to use it.

    Give only `population`, and add it to a model of people. That model then runs as counts, with
    the same age groups, regions, initial cases, policies, vaccines, splits and outputs.

    Or give `disease`, `rate` and `initial`, for one homogeneously mixing population that needs no
    other component. Its rates, shares and multipliers may vary with the calendar, and each step
    then uses their mean. Its outputs are `prevalence`, `entries` and `infections`. The dead stay in
    their fatal state's count, but do not mix.

    Args:
        disease: a `Disease`, such as an `SIR`. It is needed without `population`.
        rate: the transmission rate, as for `Mixing`. It is needed without `population`.
        initial: a dict of the number of people in each state at the start. A state that is left out
            has none. It is needed without `population`.
        stochastic: if True, use a chain-binomial model in place of the equations. The exits from
            each state are drawn with the probability `1 - exp(-hazard * step)`, from the counts at
            the start of the step. By default False. It cannot be used with `population`.
        population: the number of people, or a table of numbers by age and any people columns. If
            given, it must be the only argument.

    >>> import jaxsim as js
    >>> from jaxsim import epidemic as ep
    >>> as_counts = ep.Compartments(population={"age": {"0-19": 10_000, "20+": 30_000}})
    >>> flu = ep.SIR(js.Rate(0.5, per="day"))
    >>> school = ep.Compartments(flu, js.Rate(1.7, per="day"), {"S": 762, "I": 1})
    """

    static = ("stochastic", "_labels", "_flows", "_fatal")
    _tables: Sequence[_Tables] = ()  # by flow, if any varies
    _population: HeadCount | None = None  # given one, it only has the model revised

    def __init__(
        self,
        disease: Disease | None = None,
        rate: Rate | Tabulated | None = None,
        initial: Mapping[str, float] | None = None,
        *,
        stochastic: bool = False,
        population: Numbers | None = None,
    ) -> None:
        if population is not None:
            given = {
                "disease": disease,
                "rate": rate,
                "initial": initial,
                "stochastic": stochastic or None,
            }
            for name in (name for name, own in given.items() if own is not None):
                cause = "with `population`, the model's own components say all the rest"
                remedy = "Leave it out. For chance, run the same model as people"
                raise InputError(f"Compartments({name}=)", cause, remedy)
            self.name, self._population = (
                "compartments",
                HeadCount(population, "Compartments(population=)"),
            )
            return
        if not isinstance(disease, Disease) or rate is None or not has_labels(initial):
            remedy = "Write Compartments(SIR(recovery), rate, {'S': 990, 'I': 10})"
            raise InputError("Compartments", "it needs a Disease and starting counts", remedy)
        self.name, self.stochastic = disease.name, bool(stochastic)
        self._labels, self._fatal = disease._column.labels, disease._fatal
        transmission = transmission_hazard(rate, "Compartments(rate=)")
        if not is_for_everyone(transmission):
            cause = "counts hold no ages or columns, so it can vary only with the calendar"
            raise InputError(
                "Compartments(rate=)",
                cause,
                "Give Mixing(rate) to a model of people, and add Compartments(population=)",
            )
        seasons = _Tables([transmission] if isinstance(transmission, Lookup) else [], [])
        transmission = 1.0 if isinstance(transmission, Lookup) else transmission
        relative, progression = disease._susceptibility, _progression(disease)
        infections = [
            (old, new, transmission * relative[old] * _share_of(disease, old, new))
            for old, new in disease._targets
        ]
        self._flows = tuple((old, new, True) for old, new, _ in infections)
        self._flows += tuple((old, new, False) for old, new, *_ in progression)
        self._rates: list[Any] = [flow[2] for flow in (*infections, *progression)]  # per day
        tables = [seasons] * len(infections) + [flow[3] for flow in progression]
        if any(each.factors or each.taken for each in tables):
            self._tables = tables
        self._infectiousness = disease._infectiousness
        self._start: list[Any] = [0.0] * len(self._labels)
        for state, count in by_code(disease._column, initial, "Compartments(initial=)").items():
            where = f"Compartments(initial=), '{self._labels[state]}'"
            if not is_traced(count):
                count = float((whole if stochastic else number)(count, where, 0, MAX_COUNT))
            self._start[state] = count
        self._others: Any = None  # the rates of nearby models, for a score function

    def engine_needs(self) -> Needs:
        if self._population is not None:
            return Needs()
        return Needs(counts=True, deterministic=not self.stochastic)

    def revise_model(self, model: Model) -> Sequence[Component] | None:
        return None if self._population is None else as_counts(model, self, self._population)

    def bind_to(self, model: Model) -> Compartments:
        if not self._tables:
            return self
        is_table = lambda part: isinstance(part, Lookup)  # noqa: E731
        tables = jax.tree.map(lambda part: by_step(part, model), self._tables, is_leaf=is_table)
        return self.replace(_tables=tables)

    def _now(self, rates: Sequence[Any], ctx: Context) -> Array:
        """[flows] the rates of this step."""
        if not self._tables:
            return jnp.array(rates)
        return jnp.array(rates) * jnp.stack(
            [each.of(partial(in_this_step, ctx)) for each in self._tables]
        )

    def scored_against(self, others: Sequence[Compartments]) -> Compartments:
        """Prepare for a score-function gradient. The library calls this; a modeller need not.

        Args:
            others: this component in nearby models, which may differ from it only in their rates.
                They must all be `stochastic`.

        Returns:
            A copy that records the log likelihood ratio of its run under each of them.
        """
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
        if self._population is not None:
            return {}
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

    def _hazards(self, rates: Array, counts: Array) -> Array:
        """[flows] per day."""
        living = (counts * ~np.isin(range(counts.size), self._fatal)).sum()
        met = (counts * self._infectiousness).sum() / jnp.where(living > 0, living, 1)
        return rates * jnp.where(self._infects, met, 1)

    def _next_generation(self, date: Array) -> Array:
        """[1, 1, 1] the cases that one makes among people in the first state, at a date."""
        rates = jnp.array(self._rates)
        if self._tables:
            rates *= jnp.stack(
                [each.of(lambda table: at_dates(table, date)) for each in self._tables]
            )
        onward = [(new, old) for old, new, infects in self._flows if not infects]
        infected = sorted(reachable(np.flatnonzero(self._infectiousness).tolist(), onward))
        first = self._by_state(1, rates * self._infects * (self._sources == 0))[np.array(infected)]
        exits = rates * ~self._infects * np.equal.outer(infected, self._sources)
        moves = jax.vmap(lambda own: self._by_state(0, own) - self._by_state(1, own))(exits)
        days = jnp.linalg.solve(moves[:, np.array(infected)].T, first)
        return (days @ self._infectiousness[infected]).reshape(1, 1, 1)

    def step(self, ctx: Context) -> Context:
        if self._tables:
            ctx = ctx.fail(jnp.isnan(self._now(self._rates, ctx)), _NO_VALUE)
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
            flows = (
                self._hazards(self._now(self._rates, ctx), counts)
                * counts[sources]
                * ctx.model.step
            )
            total += weight / 6 * flows
        most = jnp.where(self._infects, self._infectiousness.max(), 1)
        quickest = self._by_state(0, self._now(self._rates, ctx) * most).max()
        return ctx.fail(~(quickest * ctx.model.step <= 1), _COARSE), total

    def _chances(self, rates: Sequence[Any], ctx: Context) -> Array:
        """[flows] each one's chance, for those who took none of their state's earlier ones."""
        hazards = self._hazards(self._now(rates, ctx), ctx.states[self.name]) * ctx.model.step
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


def _progression(disease: Disease) -> list[tuple[int, int, Any, _Tables]]:
    """Each transition's source, target and hazard per day, and what multiplies that."""
    flows = []
    for each in disease._transitions:
        rate, tables = _hazard_of(each)
        given = each._given_shares
        varies = any(share.lookups for share in given)
        rest = 1.0 if varies else max(1 - sum(share.constant for share in given), 0)
        if varies and len(given) == len(each.targets):
            remedy = "Give one of them as 'rest'"
            raise InputError(f"Compartments, transition '{each._name}'", "its shares vary", remedy)
        for target, share in zip(each.targets, each._shares, strict=True):
            part = each._multiplier.constant * (rest if share is None else share.constant)
            others = [(s.constant, s.lookups) for s in given] if share is None and varies else []
            own = _Tables([*tables, *(share.lookups if share else ())], others)
            flows.append((disease._code(each.source), disease._code(target), rate * part, own))
    return flows


def _share_of(disease: Disease, old: int, new: int) -> float:
    """Of the infections in one state, those that lead to another."""
    for branch in (each for each in disease._branches if disease._code(each.source) == old):
        if any(share.named or share.lookups for share in branch._given_shares):
            remedy = "Give numbers, or use Compartments(population=) beside the Disease"
            raise InputError("Compartments(disease=)", "its shares at infection vary", remedy)
        share = branch._shares[[*map(disease._code, branch.targets)].index(new)]
        return (
            share.constant if share else max(1 - sum(s.constant for s in branch._given_shares), 0)
        )
    return 1.0


def _hazard_of(transition: Transition) -> tuple[Any, list[Lookup]]:
    """A number per day, and the tables by the calendar that multiply it."""
    hazard, parts = (
        getattr(transition._after, "hazard", None),
        [transition._multiplier, *transition._given_shares],
    )
    is_shared = all(not part.named and all(map(is_for_everyone, part.lookups)) for part in parts)
    if is_shared and isinstance(hazard, Exponential):
        return hazard.rate, transition._multiplier.lookups
    if is_shared and (table := transition._for_counts) is not None and is_for_everyone(table):
        return 1.0, [table, *transition._multiplier.lookups]
    cause = "counts hold no dates or columns, so it needs a rate that is the same for everyone"
    remedy = "Give a Rate, and chain states for a narrower wait; or simulate people"
    raise InputError(f"Compartments, transition '{transition._name}'", cause, remedy)

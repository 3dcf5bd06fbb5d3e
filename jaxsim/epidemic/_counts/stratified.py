"""A model of people, run as counts by stage of the disease and by cell."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core import (
    Component,
    Context,
    Exponential,
    Gamma,
    InputError,
    Lookup,
    Model,
    Output,
    Split,
)
from jaxsim.epidemic._counts import infection
from jaxsim.epidemic._counts.cells import AGE, CellRows, HeadCount, Layout, check_size, lower_ages
from jaxsim.epidemic._counts.doses import Doses
from jaxsim.epidemic._diseases.cases import InitialCases
from jaxsim.epidemic._diseases.disease import Disease, named
from jaxsim.epidemic._diseases.transition import Transition
from jaxsim.epidemic._policy import Policy, policy_factor
from jaxsim.epidemic._services.interventions import Vaccination
from jaxsim.epidemic._services.status import STATUSES
from jaxsim.epidemic._spread.transmission import Transmission
from jaxsim.kit import Amount, Extension, Needs, Outlook, Reach
from jaxsim.kit.people import Multiplier
from jaxsim.kit.tables import cells_from, in_this_step
from jaxsim.kit.time import YEAR
from jaxsim.plugins import AgeGroups, Regions

_WHERE = "Compartments(population=)"
_PARTS = 2  # Runge-Kutta steps in one of the model's
_MOST_STAGES = 50
_COARSE = (
    f"Compartments: a rate is above {_PARTS} per step, too quick to integrate. Shorten the step"
)
_NO_VALUE = (
    "Compartments: a table lacks a date or a group, or its shares do not add up to 1. Correct it"
)
_TOO_MANY = "'{}' asks for more cases than there are susceptible people. Ask for fewer"


def _disease_of(model: Model) -> tuple[Disease, list[Transmission]]:
    """With its one Transmission, or with none if nobody can catch it."""
    diseases = model.components_of(Disease)
    if len(diseases) == 1 and not diseases[0]._targets:
        return diseases[0], []
    disease, spread = infection.one_disease(model, _WHERE)
    return disease, [spread]


def as_counts(model: Model, marker: Component, population: HeadCount) -> list[Component]:
    """The components that take the place of a model's own."""
    disease, spreads = _disease_of(model)
    taken = (InitialCases, Vaccination, Split, AgeGroups, Regions, Policy)
    names = [own.name for own in (marker, disease, *spreads)]
    for part in model.components:
        is_taken = part.name[0] == "_" or part.name in names
        if not (is_taken or isinstance(part, taken)):
            cause = f"{type(part).__name__} '{part.name}' needs single people"
            remedy = "Leave it out, or simulate people. For an output by strata, use Split"
            raise InputError(_WHERE, cause, remedy)
    return [CountsByCell(model, population), *model.components_of(Policy)]


class _Flow(NamedTuple):
    """Between two stages. `way` is the place of its `Transition`, or None for an infection."""

    old: int
    new: int
    way: int | None
    enters: bool  # another state, or the same one again


class CountsByCell(Extension):
    """Its state is the counts, [stages, cells]. A state whose wait is a gamma distribution of shape
    k has k stages, and any other has one. A cell is a stratum, with a place for each vaccine."""

    keeps_arguments = False
    order = 200  # after the policies
    static = ("_layout", "_stages", "_flows", "_described_outputs", "_splits")

    def __init__(self, model: Model, population: HeadCount) -> None:
        disease, spreads = _disease_of(model)
        self.name, self._population = disease.name, population
        layout, counts = Layout.of(population, model)
        counts, layout = _by_state(disease, layout, counts)
        ways = [_as_rate(way, disease) for way in disease._transitions]
        self._disease: Disease = layout.ready(disease.replace(_transitions=ways), model)
        self._spread = layout.ready(spreads[0], model) if spreads else None
        self._seeds = [
            layout.ready(_tabled(part), model) for part in model.components_of(InitialCases)
        ]
        self._doses = [Doses(part, model, layout) for part in model.components_of(Vaccination)]
        self._start = counts  # [states, strata]
        for doses in self._doses:
            layout = layout.with_axis(doses.axis, len(doses.places))
        self._layout = layout
        self._stages, self._flows = _staged(disease)
        check_size(layout.size * len(self._stages), _WHERE)
        owners = (disease, *spreads, *model.components_of(Vaccination))
        outputs = {name: own for owner in owners for name, own in owner.outputs().items()}
        splits = model.components_of(Split)
        sources = [next(n for n in ("population", *outputs) if s.follows(n)) for s in splits]
        self._splits = tuple(zip((split.name for split in splits), sources, strict=True))
        self._sums = [
            _summing(layout, split, outputs[source].coords if source in outputs else {})
            for split, source in zip(splits, sources, strict=True)
        ]
        outputs |= {split.name: split.outputs()[split.name] for split in splits}
        self._described_outputs = tuple(
            (n, own.description, tuple((a, tuple(v)) for a, v in own.coords.items()), own.tally)
            for n, own in outputs.items()
        )

    def engine_needs(self) -> Needs:
        return Needs(counts=True, deterministic=True)

    def outputs(self) -> Mapping[str, Output]:
        return {
            name: (Amount if tally else Output)(words, coords=dict(axes), tally=tally)
            for name, words, axes, tally in self._described_outputs
        }

    def check_outlook(self, model: Model, run: Outlook) -> None:
        if 0 < run.founders < np.inf:
            cause = "with Compartments(population=) they would take no part"
            raise InputError("people", cause, "Give 0, or leave out Compartments")
        for doses in self._doses:
            doses.vaccine.check_outlook(model, run)

    def output_limit(
        self, model: Model, output: str, places: Sequence[Sequence[int]], people: float
    ) -> Reach | None:
        self._disease.output_limit(model, output, places, np.inf)  # which refuses what is no count
        return Reach(whole=False)

    def state(self, capacity: Mapping[str, int]) -> Any:
        return np.zeros((len(self._stages), self._layout.size))

    def _rows(self, time: Any) -> Any:
        derived = {
            n: own for doses in self._doses for n, own in doses.derived(self._layout).items()
        }
        return CellRows(self._layout, time, derived)

    def _in(self, rows: Any, stage: int) -> Any:
        return rows.fixing(self.name, self._stages[stage])

    @property
    def _states(self) -> Any:
        """[states, stages] whether each stage is of each state."""
        return np.equal.outer(range(len(self._disease._column.labels)), self._stages) * 1.0

    @property
    def _alive(self) -> Any:
        """[stages, 1]"""
        return ~np.isin(self._stages, self._disease._fatal)[:, None]

    def init(self, ctx: Context) -> Context:
        firsts = self._states * (np.cumsum(self._states, 1) == 1)
        spare = self._layout.size // self._start.shape[1] - 1  # the vaccines' further places
        counts = jnp.pad((firsts.T @ self._start)[..., None], ((0, 0), (0, 0), (0, spare)))
        counts, rows = counts.reshape(len(self._stages), -1), self._rows(ctx.start)
        entered = jnp.zeros_like(counts)
        for seed in self._seeds:
            ctx, taken = self._seeded(ctx, seed, counts, rows)
            for old, cases in taken.items():
                shares = {self._disease._code(seed._state): 1.0} if seed._state else None
                counts = counts.at[self._stages.index(old)].add(-cases)
                for new, share in (
                    shares or infection.outcomes(self._disease, old, rows.fixing(self.name, old))
                ).items():
                    entered = entered.at[self._stages.index(new)].add(cases * share)
        ctx = ctx.fail(jnp.isnan(counts + entered), _NO_VALUE).with_state(
            self.name, counts + entered
        )
        return self._tallied(ctx, self._entries(entered))

    def _seeded(
        self, ctx: Context, seed: InitialCases, counts: Array, rows: Any
    ) -> tuple[Context, dict[int, Array]]:
        """By susceptible state, [cells] its first cases."""
        own = {old: rows.fixing(self.name, old) for old in dict(self._disease._targets)}
        could = {
            old: counts[self._stages.index(old)] * seed._among.passes(each, ctx.start)
            for old, each in own.items()
        }
        total = sum(each.sum() for each in could.values())
        ctx = ctx.fail(seed._cases > total, _TOO_MANY.format(seed.name))
        by_number = seed._cases / jnp.where(total > 0, total, 1)

        def share(old: int) -> Any:
            is_table = isinstance(seed._share, Multiplier)
            return seed._share.of(own[old], ctx.start) if is_table else seed._share

        return ctx, {
            old: jnp.where(n > 0, n * (by_number + share(old)), 0) for old, n in could.items()
        }

    def _entries(self, entered: Array) -> dict[str, Array]:
        """The tallies that follow from [stages, cells] moves into a state."""
        found = {named(self.name, "entries"): self._states @ entered}
        if self._disease._fatal:
            found[named(self.name, "disease_deaths")] = (entered * ~self._alive).sum(0)
        return found

    def _shown(self, by_cell: Mapping[str, Array]) -> dict[str, Array]:
        """Outputs and their splits, from their values by cell."""
        outputs = self.outputs()
        shown = {name: own.sum(-1) for name, own in by_cell.items() if name in outputs}
        for (name, source), sums in zip(self._splits, self._sums, strict=True):
            if source in by_cell:
                shape = [len(labels) for labels in outputs[name].coords.values()]
                shown[name] = (by_cell[source] @ sums).reshape(shape)
        return shown

    def _tallied(self, ctx: Context, by_cell: Mapping[str, Array]) -> Context:
        added = {name: ctx.tallies[name] + own for name, own in self._shown(by_cell).items()}
        return ctx.replace(tallies={**ctx.tallies, **added})

    def report(self, ctx: Context) -> Mapping[str, Array]:
        living = ctx.states[self.name] * self._alive
        levels = {
            named(self.name, "prevalence"): self._states @ living,
            "population": living.sum(0),
        }
        for doses in self._doses:
            has = np.equal.outer(range(len(STATUSES)), doses.statuses(self._layout))
            levels[f"{doses.vaccine.name}_status"] = has * living.sum(0)
        return self._shown(levels)

    def step(self, ctx: Context) -> Context:
        rows = self._rows(ctx.time + ctx.model.step / 2)
        ctx = self._between_cells(
            self._integrated(self._between_cells(ctx, rows, 0), rows), rows, 1
        )
        return ctx.fail(jnp.isnan(ctx.states[self.name]), _NO_VALUE)

    def _between_cells(self, ctx: Context, rows: Any, half: int) -> Context:
        """Ageing and vaccination, for the first or second half of a step."""
        counts, layout = ctx.states[self.name], self._layout
        if AGE in dict(layout.axes):
            widths = np.diff(dict(layout.axes)[AGE], append=np.inf) * YEAR
            bands = jnp.moveaxis(counts.reshape(-1, *layout.shape), layout.position(AGE) + 1, -1)
            older = bands * jnp.minimum(ctx.model.step / 2 / widths, 1)
            bands += jnp.roll(older, 1, -1) - older
            counts = jnp.moveaxis(bands, -1, layout.position(AGE) + 1).reshape(counts.shape)
        stages = [self._in(rows, k) if alive else None for k, [alive] in enumerate(self._alive)]
        for doses in self._doses:
            counts, given = doses.moved(ctx, layout, counts, stages, half)
            ctx = self._tallied(ctx, {f"{doses.vaccine.name}_given": given})
        return ctx.with_state(self.name, counts)

    def _rates(self, rows: Any) -> Array:
        """[flows, cells] per day or, for an infection, its share of those in its state."""
        rates = []
        for flow in self._flows:
            own, state = self._in(rows, flow.old), self._stages[flow.new]
            if flow.way is None:
                rate = infection.outcomes(self._disease, self._stages[flow.old], own)[state]
            else:
                way = self._disease._transitions[flow.way]
                rate = way._for_counts * way._multiplier.of(own, rows.time)
                if flow.enters:
                    targets = [*map(self._disease._code, way.targets)]
                    rate *= infection.branch_shares(way, own)[targets.index(state)]
            rates.append(jnp.broadcast_to(rate, rows.index.shape))
        return jnp.stack(rates)

    def _catching(self, ctx: Context, rows: Any, old: Any, shares: Array) -> Callable[..., Array]:
        """From the counts to [routes, infections, cells] the hazard per day of each flow that is an
        infection. `old` has their stages, and `shares` their shares of the infections there."""
        if (spread := self._spread) is None:
            return lambda counts: jnp.zeros((0, *shares.shape))
        disease, routes = self._disease, spread._routes
        factors = [
            policy_factor(ctx, r.name) * in_this_step(ctx, r._by_time or 1.0) for r in routes
        ]
        weights = infection.infectiousness(disease, spread, rows)[:, np.array(self._stages)]
        by_state = [infection.susceptibility(disease, spread, self._stages[k], rows) for k in old]
        catching = jnp.stack(by_state, 1) * shares

        def hazards(counts: Array) -> Array:
            present, infectious = (counts * self._alive).sum(0), (weights * counts).sum(1)
            each = zip(routes, factors, infectious, strict=True)
            force = jnp.stack([f * infection.hazard(r, rows, own, present) for r, f, own in each])
            return catching * force[:, None]

        return hazards

    def _integrated(self, ctx: Context, rows: Any) -> Context:
        old, new = (np.array([flow[end] for flow in self._flows]) for end in (0, 1))
        leaves, enters = (np.equal.outer(range(len(self._stages)), own) * 1.0 for own in (old, new))
        infects = np.array([flow.way is None for flow in self._flows])
        rates, days = self._rates(rows), ctx.model.step / _PARTS
        catching = self._catching(ctx, rows, old[infects], rates[infects])

        def flowing(counts: Array) -> tuple[Array, Array, Array]:
            """In a part of the step: [flows, cells] people, [routes, cells] infections, and the
            most that any stage's hazard comes to."""
            by_route = catching(counts) * days
            hazards = jnp.concatenate([by_route.sum(0), rates[~infects] * days])
            caught = (by_route * counts[old[infects]]).sum(1)
            return hazards * counts[old], caught, (leaves @ hazards).max()

        def part(start: Array, _: None) -> tuple[Array, tuple[Array, Array, Array]]:
            flows = total = jnp.zeros_like(rates)
            infections: Any = 0.0
            for reach, weight in ((0, 1), (0.5, 2), (0.5, 2), (1, 1)):
                flows, caught, most = flowing(start + reach * ((enters - leaves) @ flows))
                total, infections = total + weight / 6 * flows, infections + weight / 6 * caught
            return start + (enters - leaves) @ total, (total, infections, most)

        counts, (flows, caught, most) = lax.scan(part, ctx.states[self.name], length=_PARTS)
        entered = (enters * np.array([flow.enters for flow in self._flows])) @ flows.sum(0)
        tallies = {named(self.name, "infections"): caught.sum(0), **self._entries(entered)}
        return self._tallied(ctx.fail(most > 1, _COARSE), tallies).with_state(self.name, counts)


def _by_state(disease: Disease, layout: Layout, counts: Any) -> tuple[Any, Layout]:
    """[states, strata] the counts, and the layout without an axis of states."""
    states = range(len(disease._column.labels))
    if disease.name not in dict(layout.axes):
        return np.equal(states, 0)[:, None] * (counts * np.ones(())).reshape(1, -1), layout
    given = dict(layout.axes)[disease.name]
    order = list(range(len(layout.shape)))
    order.insert(0, order.pop(layout.position(disease.name)))
    by_given = counts.transpose(order).reshape(len(given), -1)
    return (np.equal.outer(states, given) * 1.0) @ by_given, layout.without(disease.name)


def _tabled(seed: InitialCases) -> InitialCases:
    is_table = isinstance(seed._share, Lookup)
    return (
        seed.replace(_share=Multiplier(seed._share, "InitialCases(share=)")) if is_table else seed
    )


def _stages_in(way: Transition, disease: Disease) -> int:
    """How many exponential waits make its own."""
    hazard = getattr(way._after, "hazard", None)
    if isinstance(hazard, Exponential) or way._for_counts is not None:
        return 1
    is_alone = sum(other.source == way.source for other in disease._transitions) == 1
    is_plain = not way._multiplier.reads and way._multiplier.constant == 1
    if (
        type(hazard) is Gamma
        and is_alone
        and is_plain
        and float(hazard.shape) in range(_MOST_STAGES + 1)
    ):
        return int(hazard.shape)
    remedy = (
        f"Give a Rate; or, as a state's only exit and with no multiplier, a Gamma whose shape is a "
        f"whole number up to {_MOST_STAGES}"
    )
    raise InputError(f"Compartments, transition '{way._name}'", "counts hold no dates", remedy)


def _as_rate(way: Transition, disease: Disease) -> Transition:
    """With `_for_counts` as one number per day for each of its stages, and any table of that among
    its multipliers."""
    _stages_in(way, disease)
    rate, multiplier = way._for_counts, way._multiplier
    if isinstance(rate, Lookup):
        rate, multiplier = 1.0, multiplier.replace(lookups=[rate, *multiplier.lookups])
    elif rate is None:
        hazard: Any = way._after.hazard  # type: ignore[attr-defined]
        rate = hazard.rate if isinstance(hazard, Exponential) else 1 / hazard.scale
    return way.replace(_for_counts=rate, _multiplier=multiplier)


def _staged(disease: Disease) -> tuple[tuple[int, ...], tuple[_Flow, ...]]:
    """Each stage's state; and the flows, with the infections first."""
    lengths = {disease._code(way.source): _stages_in(way, disease) for way in disease._transitions}
    stages = [
        state for state in range(len(disease._column.labels)) for _ in range(lengths.get(state, 1))
    ]
    if slow := [old for old in dict(disease._targets) if lengths.get(old, 1) > 1]:
        cause = f"'{disease._column.labels[slow[0]]}' is susceptible, and its wait is no rate"
        raise InputError("Compartments", cause, "Give that exit a Rate")
    flows = [
        _Flow(stages.index(old), stages.index(new), None, True) for old, new in disease._targets
    ]
    for k, way in enumerate(disease._transitions):
        first = stages.index(source := disease._code(way.source))
        last = first + lengths[source] - 1
        flows += [_Flow(stage, stage + 1, k, False) for stage in range(first, last)]
        flows += [_Flow(last, stages.index(disease._code(to)), k, True) for to in way.targets]
    return tuple(stages), tuple(flows)


def _summing(layout: Layout, split: Split, own_axes: Mapping[str, Any]) -> Any:
    """[cells, a split's further cells] whether each is in each."""
    inside = np.ones((layout.size, 1))
    for axis, labels in split.outputs()[split.name].coords.items():
        if axis in own_axes:
            continue
        if axis in (AGE, f"{AGE}_{split.name}"):
            ends = cells_from({AGE: dict.fromkeys(labels, 1.0)}, AGE).ends[AGE]
            layout.check_ages([*(starts := lower_ages(labels)), *ends], f"'{split.name}'")
            ages = layout.along(AGE)[:, None] + 1e-9
            each = (ages >= starts) & (ages < ends)
        elif (column := layout.column(axis)).dtype is float:
            place = np.searchsorted(labels, layout.along(axis), "right") - 1
            each = np.equal.outer(place, range(len(labels)))
        else:
            values = layout.values(axis) if axis in dict(layout.groups) else layout.along(axis)
            each = np.equal.outer(values, [column.code_of(label) for label in labels])
        inside = (inside[:, :, None] * each[:, None]).reshape(layout.size, -1)
    return inside

"""Running scenarios side by side."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxsim.core import Duration, InputError, Model, Result, SimulationError
from jaxsim.io import combine
from jaxsim.kit.inputs import Frame, caution, listed, names_wrong_types, whole
from jaxsim.kit.runs import Simulations, progress_bar
from jaxsim.kit.time import YEAR, unit_days
from jaxsim.ncd._burden.burden import Burden
from jaxsim.ncd._burden.summaries import BASELINE, standard_shares
from jaxsim.ncd._part import DRIVER, YearlyPart
from jaxsim.ncd._policy.interventions import Intervention
from jaxsim.ncd._synthpop.population import Population
from jaxsim.ncd._tables.tabulated import Numbers

if TYPE_CHECKING:
    from distributed import Client

Scenarios = Mapping[str, Intervention | Sequence[Intervention]] | None


@names_wrong_types
def compare(
    model: Model,
    people: int | Frame,
    years: tuple[int, int],
    scenarios: Scenarios = None,
    *,
    draws: int = 1,
    seed: int = 1,
    standard: Numbers | None = None,
    paired: bool = True,
    client: Client | None = None,
    progress: bool | None = None,
) -> Burden:
    """Run the model as "baseline", and with each scenario's interventions. All share one compiled
    step, so a life that no intervention touches is the same in each, to the last bit.

    Args:
        people: as for `simulate`: a number, with a `Population`, or a table.
        years: the first and the last, both included.
        scenarios: by name, any of `Change`, `HeldAt` and `Prevention`, which apply in order,
            after any that the model has.
        draws: how many seeds, counting from `seed`. Each has its own parameters and people.
        standard: as for `Burden`.
        paired: if false, scenarios share parameters and risk factors but not their luck.
        client: a `dask.distributed.Client`, to run on its workers.
        progress: as for `simulate`.
    """
    if not isinstance(model, Model) or DRIVER not in model.names_of(YearlyPart):
        raise InputError("compare", "it was given no Model with a Lifecourse", "Pass one")
    span, variants = years_in(years), _variants(model, scenarios, bool(paired))
    for part in variants[BASELINE].components_of(Intervention):
        part._check_use(variants[BASELINE], span)
    for population in model.components_of(
        Population
    ):  # what would otherwise be found after the runs
        population._by_cell(span[: 1 if population._is_of_one_year else None])
    if standard is not None:
        standard_shares(standard, np.array(model.plugin(DRIVER)._ages))
    seeds = range(whole(seed, "seed"), whole(seed, "seed") + whole(draws, "draws", 1, 100_000))
    start = span.start * YEAR / unit_days(model.unit, "unit")
    simulations = Simulations(people, Duration(len(span) * YEAR), start, None, Duration(YEAR))
    if abs((steps := YEAR / model.step) - np.round(steps)) > 1e-6:
        remedy = "Use years(1), months(1) or days(0.25), for example"
        raise InputError("Model(step=)", "a year is no whole number of steps", remedy)

    tasks = [(name, each) for name in variants for each in seeds]
    shared, varied = (variants, simulations), len(variants) > 1
    workers = simulations.workers(shared, client, variants[BASELINE], len(tasks), varied=varied)
    with progress_bar(len(tasks), "run", progress) as bar:
        runs = iter(simulations.map(workers, _run, tasks, bar))
    series = {name: combine(itertools.islice(runs, len(seeds))) for name in variants}
    burden = Burden(series, standard=standard)
    same = burden.counts.isel(scenario=0, drop=True).equals
    for name, variant in variants.items():
        own = (
            part for part in variant.components_of(Intervention) if part._in_scenario and part._on
        )
        if not all(p._is_null for p in own) and same(burden.counts.sel(scenario=name, drop=True)):
            remedy = "Check its sizes, and that anyone has its `ages` and meets its `among`"
            caution(f"scenario '{name}'", "it changed nothing for anyone", remedy)
    return burden


def _run(shared: Any, tasks: Sequence[tuple[str, int]]) -> list[Any]:
    """What `combine` reads of each result, so that its tables are freed."""
    variants, simulations = shared

    def series(place: int, result: Result | SimulationError) -> Any:
        if isinstance(result, SimulationError):
            raise result
        return SimpleNamespace(seed=result.seed, series=result.series)

    return simulations.read([(variants[name], seed) for name, seed in tasks], series)


def years_in(years: Any) -> range:
    if len(ends := listed(years)) != 2:
        remedy = "Give the first and the last year, as in (2020, 2039)"
        raise InputError("years", f"{years!r} is no pair", remedy)
    first = whole(ends[0], "years", -1e5, 1e5)
    return range(first, whole(ends[1], "years", first, first + 1000) + 1)


def _variants(model: Model, scenarios: Scenarios, paired: bool) -> dict[str, Model]:
    """Each scenario's model. It holds every intervention, with only its own switched on."""
    if not isinstance(scenarios, Mapping | None) or BASELINE in (scenarios or {}):
        remedy = f"Write {{'name': [interventions]}}, with names other than '{BASELINE}'"
        raise InputError("scenarios", "they are not valid", remedy)
    owners, added = {}, []
    for name, given in (scenarios or {}).items():
        for position, each in enumerate(listed(given), 1):
            if not isinstance(each, Intervention):
                remedy = "Use Change, HeldAt or Prevention. For others, give batch.run's to Burden"
                raise InputError(f"scenario '{name}'", f"{each!r} is no intervention", remedy)
            added.append(each._behind_switch(name, position, True))
            owners[added[-1].name] = name
    model = model.with_components(*added) if added else model

    def switched(part: Any, place: int, scenario: str) -> Any:
        if part.name in owners:
            return part.replace(_on=np.array(owners[part.name] == scenario))
        luck = np.array(place * (not paired), np.uint32)
        return part.replace(_luck=luck) if part.name == DRIVER else part

    return {
        str(name): model.replace(components=tuple(switched(c, k, name) for c in model.components))
        for k, name in enumerate([BASELINE, *(scenarios or {})])
    }

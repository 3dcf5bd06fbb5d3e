"""A batch of chronic-disease scenarios, summarised as a `Burden`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxsim.core import Component, Duration, InputError, Model, SimulationError
from jaxsim.kit.inputs import Frame, caution, listed, names_wrong_types, numbers_in, whole
from jaxsim.kit.tables import Numbers
from jaxsim.kit.time import YEAR, unit_days
from jaxsim.ncd._burden.burden import Burden
from jaxsim.ncd._burden.summaries import BASELINE, standard_shares
from jaxsim.ncd._part import DRIVER, YearlyPart
from jaxsim.ncd._policy.own_luck import OwnLuck
from jaxsim.ncd._policy.reach import Intervention
from jaxsim.ncd._synthpop.population import Population

if TYPE_CHECKING:
    from distributed import Client

_Change = Component | Mapping[str, object]
Scenarios = Mapping[str, Model | _Change | Sequence[_Change | tuple[Model, Duration]]] | None


@names_wrong_types
def compare(
    model: Model,
    people: int | Frame,
    years: tuple[int, int],
    scenarios: Scenarios = None,
    *,
    draws: int | Frame = 1,
    seed: int = 1,
    standard: Numbers | None = None,
    paired: bool = True,
    client: Client | None = None,
    progress: bool | None = None,
    out: str | PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    keep: str | Sequence[str] | None = None,
    checkpoint_seconds: float | None = None,
    memory: float | str | None = None,
) -> Burden:
    """Run a chronic-disease model as the baseline and in each scenario, and summarise the runs.

    It calls `batch.run`. Scenarios made of `Change`, `HeldAt` and `Prevention` share one compiled
    step, so a life that no intervention touches is exactly the same in all of them.

    Args:
        model: a `Model` with a `Lifecourse`. Its scenario is named "baseline".
        people: how many people to simulate, if the model has a `Population`; or a table of people.
        years: the first and last calendar year, both included.
        scenarios: by name, the components to add, a dict of {path: value}, or a `Model`, as for
            `batch.run`. Interventions apply in the order given, after any that the model has. By
            default only the baseline is run.
        draws: how many times to repeat the comparison, by default once. Each draw has its own seed,
            people, relative risks and values of every `Uncertain`. It may also be a table, as for
            `batch.run`.
        seed: the first draw's seed, from which the others count up. The default is 1.
        standard: the standard population, as for `Burden`.
        paired: whether the scenarios of a draw share all their random numbers, as they do by
            default. With False they share parameters and risk factors, but have independent onsets
            and deaths.
        out: an optional NetCDF file for the runs, which `Batch.open` reads. A checkpoint is kept
            beside it.
        client, progress, resume, overwrite, keep, checkpoint_seconds, memory: as for `batch.run`.

    Returns:
        The `Burden` of all scenarios and draws.

    >>> from jaxsim import ncd
    >>> def cases_prevented(model):
    ...     policy = {"less salt": ncd.Change("sbp", add=-3, start=2025)}
    ...     burden = ncd.compare(model, 100_000, (2020, 2039), policy, draws=20)
    ...     return ncd.interval(burden.prevented("new_cases", by=()))
    """
    from jaxsim import batch

    if not isinstance(model, Model) or DRIVER not in model.names_of(YearlyPart):
        raise InputError("compare", "it was given no Model with a Lifecourse", "Pass one")
    span, named = years_in(years), _named(scenarios)
    _check_before_running(model, span, standard)
    first, is_table = whole(seed, "seed"), isinstance(draws, Mapping) or hasattr(draws, "columns")
    count = 0 if is_table else whole(draws, "draws", 1, 100_000)
    # Both give the same seeds. Without uncertain numbers, the runs can share one model's checks.
    is_sampled = is_table or bool(numbers_in([model, named]))
    runs = batch.run(
        model,
        people,
        Duration(len(span) * YEAR),
        scenarios=named if paired else _unpaired(named),
        draws=(count or draws) if is_sampled else None,
        seed_per_draw=is_sampled,
        seeds=[first] if is_sampled else range(first, first + count),
        start=span.start * YEAR / unit_days(model.unit, "unit"),
        report_every=Duration(YEAR),
        keep=keep,
        out=out,
        resume=resume,
        overwrite=overwrite,
        checkpoint_seconds=checkpoint_seconds,
        memory=memory,
        client=client,
        progress=progress,
    )
    with runs.series as series:
        if len(failures := runs.failures):  # a summary without them would be biased
            raise SimulationError(failures["error"].iloc[0])
        counts = series.load()
        if is_sampled:  # a draw is called by its seed, either way
            counts = counts.isel(seed=0).assign_coords(draw=first + counts["draw"].values)
        burden = Burden(counts, standard=standard)
    _doubt_effects(burden, named)
    return burden


def years_in(years: Any) -> range:
    if len(ends := listed(years)) != 2:
        remedy = "Give the first and the last year, as in (2020, 2039)"
        raise InputError("years", f"{years!r} is no pair", remedy)
    first = whole(ends[0], "years", -1e5, 1e5)
    return range(first, whole(ends[1], "years", first, first + 1000) + 1)


def _named(scenarios: Scenarios) -> dict[str, Any]:
    if not isinstance(scenarios, Mapping | None) or BASELINE in (scenarios or {}):
        remedy = f"Write {{'name': [interventions]}}, with names other than '{BASELINE}'"
        raise InputError("scenarios", "they are not valid", remedy)

    def as_list(given: Any) -> Any:
        return given if isinstance(given, Mapping) or hasattr(given, "to_dict") else listed(given)

    items = (scenarios or {}).items()
    return {str(name): own if isinstance(own, Model) else as_list(own) for name, own in items}


def _check_before_running(model: Model, span: range, standard: Numbers | None) -> None:
    """Refuse what the summary would otherwise find only after the runs."""
    for population in model.components_of(Population):
        population._by_cell(span[: 1 if population._is_of_one_year else None])
    if standard is not None:
        standard_shares(standard, np.array(model.plugin(DRIVER)._ages))
    if abs((steps := YEAR / model.step) - np.round(steps)) > 1e-6:
        remedy = "Use years(1), months(1) or days(0.25), for example"
        raise InputError("Model(step=)", "a year is no whole number of steps", remedy)


def _unpaired(scenarios: Mapping[str, Any]) -> dict[str, Any]:
    def with_luck(given: Any, luck: OwnLuck) -> Any:
        if isinstance(given, Model):
            return given.with_components(luck)
        items = given if isinstance(given, tuple) else (given,)
        if items and all(isinstance(item, tuple) for item in items):  # segments
            return [(with_luck(model, luck), length) for model, length in items]
        return [*items, luck]

    each = enumerate(scenarios.items(), 1)
    return {name: with_luck(given, OwnLuck(place)) for place, (name, given) in each}


def _doubt_effects(burden: Burden, scenarios: Mapping[str, Any]) -> None:
    same = burden.counts.isel(scenario=0, drop=True).equals
    for name, given in scenarios.items():
        parts = given if isinstance(given, tuple) else ()
        acts = any(isinstance(part, Intervention) and not part._is_null for part in parts)
        if acts and same(burden.counts.sel(scenario=name, drop=True)):
            remedy = "Check its sizes, and that anyone has its `ages` and meets its `among`"
            caution(f"scenario '{name}'", "it changed nothing for anyone", remedy)

"""A batch's checked arguments: which runs there are, and the model of each."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxsim.batch._measures import check_measures
from jaxsim.batch._parameter_draws import MOST_TRIED, ParameterDraws
from jaxsim.batch._scenarios import (
    Changes,
    Scenario,
    changed,
    check_arguments,
    for_uncertain,
    has_path,
    scenarios_of,
)
from jaxsim.batch._uncertain_numbers import UncertainNumbers, undrawn
from jaxsim.core import Component, Duration, InputError, Model
from jaxsim.core._base.errors import caution, did_you_mean
from jaxsim.core._base.timeouts import Lock
from jaxsim.core._base.units import in_days, whole
from jaxsim.core._builtin.moments import When
from jaxsim.core._run.dates import Start
from jaxsim.core._run.periods import steps_until
from jaxsim.core._run.segments import Course, segments_of
from jaxsim.core._run.setup import MAX_SEED
from jaxsim.core._uncertainty.sampling import numbers_in, warn_of_central, with_drawn
from jaxsim.io._model_files.seeds import MAX_SEEDS, parse_seeds
from jaxsim.io._parameters.paths import arguments_of, found, places_among

MAX_RUNS = 10**7
AXES = ("scenario", "draw", "seed")
RUN_SEED = "run_seed"  # [draws, seeds] the runs' own seeds, where each draw has others
RESERVED = (*AXES, RUN_SEED, "chunk", "end", "ended_by", "error", "quantile")


class RunIndex(NamedTuple):
    """A run's position along each of a batch's lists."""

    scenario: int
    draw: int
    seed: int
    chunk: int


@dataclass
class Design:
    """The arguments are those of `batch.run`.

    Attributes:
        pause: the steps of the run-in.
        firsts: each scenario's course, at the first draw.
        furthest: the baseline's, at the draws with the most extreme values.
        sampled: its uncertain numbers, if it has draws.
        sources: attributes that say where the model came from.
    """

    model: Any
    people: Any
    duration: Duration | None
    start: Start = 0.0
    tables: Mapping[str, Any] | None = None
    report_every: Duration | None = None
    until: Any = None
    run_in: When | None = None
    scenarios: Any = None
    draws: Any = None
    seeds: Any = (1,)
    seed_per_draw: bool | None = None
    keep: Any = ()
    measures: Any = None
    chunks: Any = None
    sources: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._building = Lock("making a model")  # a user's function need not expect threads
        optional = {"scenario": self.scenarios, "draw": self.draws}
        self.axes = [*(axis for axis, given in optional.items() if given is not None), "seed"]
        self.scenarios, self.seeds = scenarios_of(self.scenarios), _seeds(self.seeds)
        self.draws = None if self.draws is None else ParameterDraws(self.draws)
        self.chunks = None if self.chunks is None else whole(self.chunks, "chunks", 1, 10**4)
        if callable(self.model) and (self.draws is None or self.draws.is_count):
            raise InputError("draws", "the model is a function, and there are none", "Give a table")
        self._check_seeds()
        if self.size > MAX_RUNS:
            raise InputError("batch", f"it has {self.size:,} runs", f"Give up to {MAX_RUNS:,}")
        self.pause = 0
        self._check_paths()
        self.sampled = self._sampled()
        if self.run_in is not None:
            self.pause = steps_until(self.course(0, 0).models[0], self.run_in, self.start, "run_in")
        self.firsts = [self.course(k, 0) for k in range(len(self.scenarios))]
        for course in self.firsts:
            course.foresee(self.people, self.tables, self.start)
        self.furthest = []
        if self.draws:
            furthest = dict.fromkeys([*self.draws.furthest, *self.sampled.furthest])
            for draw in list(furthest)[1:MOST_TRIED]:
                # Making every scenario's checks it.
                courses = [self.course(k, draw) for k in range(len(self.scenarios))]
                self.furthest.append(courses[0])
        self._check_names()
        self.keep = self._kept(self.keep)
        if self.measures is not None:
            outputs = [pair for course in self.firsts for pair in course.models[0].outputs.items()]
            taken = [each for name, output in outputs for each in (name, *output.coords)]
            check_measures(self.measures, [*RESERVED, "time", *taken], self.chunks)
            self.chunks = 1

    def _check_seeds(self) -> None:
        if self.seed_per_draw is None:
            self.seed_per_draw = bool(self.draws and self.draws.is_count)
        if self.seed_per_draw and not self.draws:
            raise InputError("seed_per_draw", "there are no draws", "Give `draws`, or leave it out")
        self._stride = (max(self.seeds) - min(self.seeds) + 1) * bool(self.seed_per_draw)
        if max(self.seeds) + self._stride * (self.shape[1] - 1) > MAX_SEED:
            raise InputError("seeds", "the last draw's would be too large", "Give smaller ones")

    def seed(self, draw: int, seed: int) -> int:
        """A run's own, from its place along both lists."""
        return self.seeds[seed] + self._stride * int(draw)

    @property
    def draw_numbers(self) -> range:
        """By which uncertain numbers are sampled. They count from the least seed."""
        return range(min(self.seeds), min(self.seeds) + self.shape[1])

    def _sampled(self) -> UncertainNumbers:
        with self._naming(self.scenarios[0], 0):
            model = self._given(self.scenarios[0], 0)
        if not self.draws:
            if numbers := undrawn(model, self.scenarios):
                self.sources = self.sources | {"central_values": warn_of_central(numbers)}
            return UncertainNumbers(None, (), (), ())
        fixed: dict[Any, Any] = {}
        for scenario in self.scenarios if self.drawn(0) else ():
            for each in self.given_models(scenario):
                parts = (*arguments_of(each, "model")["components"], *scenario.added)
                fixed |= for_uncertain(parts, self.drawn(0), {}, "draws")[0]
        sampled = UncertainNumbers(model, self.scenarios, self.draw_numbers, fixed)
        if self.draws.is_count and not (sampled or self.seed_per_draw):
            cause = "no number is uncertain and the draws share their seeds, so all are the same"
            raise InputError("draws", cause, "Make one Uncertain, or leave out `seed_per_draw`")
        sampled.check_tails(model, self.scenarios)
        return sampled

    def draw_coordinates(self) -> dict[str, xr.DataArray]:
        """What a result records of each draw."""
        if not self.draws:
            return {}
        own = self.sampled.recorded()
        if "number" in own:
            raise InputError("Uncertain(name=)", "a batch has its own 'number'", "Rename it")
        if own or self.seed_per_draw:
            own["number"] = xr.DataArray(np.array(self.draw_numbers), dims="draw")
        found = self.draws.coordinates(**own)
        if self.seed_per_draw:
            seeds = np.add.outer(self._stride * np.arange(self.draws.count), self.seeds)
            found[RUN_SEED] = xr.DataArray(seeds, dims=["draw", "seed"])
        return found

    @property
    def shape(self) -> tuple[int, int, int, int]:
        draws = self.draws.count if self.draws else 1
        return len(self.scenarios), draws, len(self.seeds), self.chunks or 1

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def run_ins(self) -> int:
        """How many there would be: one for each of the baseline's runs."""
        return math.prod(self.shape[1:])

    @cached_property
    def families(self) -> list[int]:
        """For each scenario, the first from which it differs only in its numbers."""
        forms = [course.form for course in self.firsts]
        return [forms.index(form) for form in forms]

    def run(self, number: int) -> RunIndex:
        _, draws, seeds, chunks = self.shape
        replicate, chunk = divmod(int(number), chunks)
        return RunIndex(*divmod(replicate // seeds, draws), replicate % seeds, chunk)

    def course(self, scenario: int, draw: int) -> Course:
        """A scenario's whole run, which is the baseline's up to the end of any run-in."""
        own = self.own_course(scenario, draw)
        if self.pause and self.pause >= own.ends[-1]:
            cause = f"it leaves no time for the scenario '{self.scenarios[scenario].name}'"
            raise InputError("run_in", cause, "Lengthen `duration`, which includes the run-in")
        if not (scenario and self.pause):
            return own
        first = self.own_course(0, draw)
        segments = _between(first, 0, self.pause) + _between(own, self.pause, own.ends[-1])
        try:
            segments_of([(m, Duration(steps * float(m.step))) for m, steps in segments], None)
        except InputError as error:
            cause = f"it cannot branch from the run-in: {error.cause}"
            raise InputError(self.scenarios[scenario].where, cause, error.remedy) from None
        return replace(own, segments=segments)

    def own_course(self, scenario: int, draw: int) -> Course:
        """The scenario as if it held from the start."""
        chosen = self.scenarios[scenario]
        with self._building, self._naming(chosen, draw):
            given = self._given(chosen, draw)
            values = self.sampled.values(draw, given if callable(self.model) else None)
            if isinstance(given, Model):
                model: Any = self._varied(given, chosen, draw, values)
            else:
                model = [(self._varied(own, chosen, draw, values), length) for own, length in given]
            duration = self.duration if isinstance(given, Model) or chosen.model is None else None
            has_segments = isinstance(self.model, list | tuple)
            if duration is None and isinstance(given, Model) and has_segments:
                duration = Duration(sum(in_days(own, "duration") for _, own in self.model))
            return Course.of(model, duration, self.report_every, self.until, self.start)

    def _given(self, scenario: Scenario, draw: int) -> Any:
        if scenario.model is not None and callable(self.model):
            remedy = "Give it as components to add or as {path: value}"
            raise InputError(scenario.where, "a Model of its own would ignore the draws", remedy)
        given = self.model if scenario.model is None else scenario.model
        try:
            given = given(self.draws[draw]) if callable(given) else given
        except InputError:
            raise
        except Exception as error:  # of this draw alone, for all that we know
            cause = f"it raised {type(error).__name__}: {error}"
            raise InputError("the model's function", cause, "Correct it, or that draw") from error
        if not (isinstance(given, Model) or _is_segments(given)):
            remedy = "Give a Model, (model, duration) pairs, or a function that returns either"
            raise InputError("model", f"it is {type(given).__name__}", remedy)
        return given

    def given_models(self, scenario: Scenario) -> list[Model]:
        """Its model, or its segments' models, at the first draw and before any change."""
        given = self._given(scenario, 0)
        return [given] if isinstance(given, Model) else [model for model, _ in given]

    def drawn(self, draw: int) -> Changes:
        """The changes that a draw makes by path."""
        return self.draws.changes(draw) if self.draws and not callable(self.model) else []

    def _varied(self, model: Model, scenario: Scenario, draw: int, values: Any) -> Model:
        """`values` are those of the uncertain numbers, which are set before any path is."""
        drawn, others = self.drawn(draw), self._switched_off(scenario)
        if is_drawn := numbers_in([model, scenario.added, scenario.changes, others]):
            changes: Changes = with_drawn(scenario.changes, values, others_central=True)
            if drawn or changes:
                parts = (*arguments_of(model, "model")["components"], *scenario.added)
                by_table, drawn = for_uncertain(parts, drawn, values, "draws")
                by_name, changes = for_uncertain(parts, changes, values | by_table, scenario.where)
                values = values | by_table | by_name
            given = model, scenario.added, others
            model, added, others = with_drawn(given, values, others_central=True)
            scenario = replace(scenario, added=added, changes=tuple(changes))
        if not (drawn or scenario.changes):
            its = _switched(scenario, scenario.added, True)
            is_shared = model is self.model and scenario.model is None and not is_drawn
            if is_shared and (its or others) and all(map(_has_switch, its)):
                return self._switched_on({part.name for part in its})
            return model.with_components(*its, *others) if its or others else model
        settings = arguments_of(model, "model")
        own = settings.pop("components")
        parts = (*own, *scenario.added)
        # With one model and no scenario, `_check_paths` has found each.
        if len(self.scenarios) > 1 or not isinstance(self.model, Model):
            drawn = [each for each in drawn if has_path(parts, each[0])]
        parts = changed(parts, drawn, "draws")
        parts = changed(parts, scenario.changes, scenario.where)
        added = (*_switched(scenario, parts[len(own) :], True), *others)
        return Model(*parts[: len(own)], *added, **settings)

    @cached_property
    def _all_off(self) -> Model:
        """The baseline, assembled once for all the scenarios that differ only in switches."""
        return self.model.with_components(*self._switched_off(self.scenarios[0]))

    def _switched_on(self, names: set[str]) -> Model:
        parts = self._all_off.components
        switched = (p.replace(_on=np.array(True)) if p.name in names else p for p in parts)
        return self._all_off.replace(components=tuple(switched))

    def _switched_off(self, but: Scenario) -> list[Component]:
        """The other scenarios' chronic-disease interventions, so that all share one compiled
        step, and a life that none touches is the same in each to the last bit."""
        if but.model is not None:
            return []
        others = (each for each in self.scenarios if each.name != but.name)
        return [part for each in others for part in _switched(each, each.added, False)]

    def _check_paths(self) -> None:
        """A draw's path may be missing from some scenarios, but not from all."""
        drawn, parts = self.drawn(0), []
        for scenario in (each for each in self.scenarios if drawn or each.changes):
            with self._naming(scenario, 0):
                models = self.given_models(scenario)
            for model in models:
                parts.append((*arguments_of(model, "model")["components"], *scenario.added))
                check_arguments(parts[-1], [path for path, _ in (*drawn, *scenario.changes)])
        if not drawn:
            return
        for name in self.draws.indexed_by:
            if any(has_path(own, name) for own in parts):
                cause = f"'{name}' is the table's index, which only labels the draws"
                raise InputError("draws", cause, "Give table.reset_index() to draw it too")
        for path, _ in drawn:
            if not any(has_path(own, path) for own in parts):
                found(places_among(parts[0]), path.rstrip("* "), f"draws, '{path}'")

    @contextmanager
    def _naming(self, scenario: Scenario, draw: int) -> Iterator[None]:
        """Say whose model a constructor has refused."""
        try:
            yield
        except InputError as error:
            owners = [] if scenario is self.scenarios[0] else [scenario.where]
            if self.draws:
                owners.append(f"draws, number {draw}")
            if not owners or error.where.startswith(("scenarios", "model")):
                raise
            if error.where.startswith("draws"):
                raise InputError(f"{error.where}, number {draw}", *error.args[1:]) from None
            cause = f"{error.where}: {error.cause}"
            raise InputError(", ".join(owners), cause, error.remedy) from None

    def _check_names(self) -> None:
        """Refuse now what would fail only when the finished runs are put together."""
        known: dict[str, Any] = {}
        for scenario, course in zip(self.scenarios, self.firsts, strict=True):
            model = course.models[0]
            forms: dict[str, Any] = {"time": model.unit}
            forms |= {n: (list(o.coords), o.units, o.tally) for n, o in model.outputs.items()}
            axes = [axis for output in model.outputs.values() for axis in output.coords]
            for name in (*forms, *axes):
                if not name or "/" in name or name in RESERVED:
                    remedy = f"Use a name without '/', and none of {', '.join(RESERVED)}"
                    raise InputError("Model", f"a result cannot hold the name {name!r}", remedy)
            for name, form in forms.items():
                if known.setdefault(name, form) != form:
                    cause = f"its '{name}' has other axes or units than an earlier scenario's"
                    raise InputError(scenario.where, cause, "Make them agree, or rename it")

    def _kept(self, asked: Any) -> tuple[str, ...]:
        models = [course.models[0] for course in self.firsts]
        layouts = {name: columns for model in models for name, columns in model.layout}
        del layouts["archive"]
        logs = (name for model in models for needs in model.needs for name in needs.logs)
        kept = tuple(dict.fromkeys([*logs, *asked]))
        for name in kept:
            if name not in layouts:
                remedy = did_you_mean(str(name), layouts, f"Use {', '.join(layouts)}")
                raise InputError("keep", f"the model has no table {name!r}", remedy)
            if set(name) & set("/\\"):
                cause = f"a file cannot have the name {name!r}"
                raise InputError("keep", cause, "Rename that table")
            if taken := {column.name for column in layouts[name]} & {*self.axes, "chunk"}:
                cause = f"its table '{name}' has a column '{min(taken)}', which the batch would add"
                raise InputError("Model", cause, "Rename it")
        return kept


def _is_segments(given: Any) -> bool:
    if not (isinstance(given, list | tuple) and given):
        return False
    return all(isinstance(p, tuple) and len(p) == 2 and isinstance(p[0], Model) for p in given)


def _seeds(given: Any) -> list[int]:
    if isinstance(given, str):
        given = parse_seeds(given, "seeds")
    if not isinstance(given, Iterable):
        given = whole(given, "seeds")
        remedy = f"Write [{given}] for that seed, or range({given}) for so many"
        raise InputError("seeds", f"{given!r} could be a seed or a count", remedy)
    listed = list(itertools.islice(given, MAX_SEEDS + 1))
    if isinstance(given, Mapping) or any(isinstance(seed, bool) for seed in listed):
        raise InputError("seeds", f"it is {given!r:.60}", "Give a list of whole numbers")
    seeds = Counter(whole(seed, "seeds", 0, MAX_SEED) for seed in listed)
    if not 0 < len(listed) <= MAX_SEEDS:
        raise InputError("seeds", "there are none, or too many", f"Give 1 to {MAX_SEEDS:,}")
    if len(seeds) < len(listed):
        cause = f"seed {seeds.most_common(1)[0][0]} is repeated, so there are only {len(seeds):,}"
        caution("seeds", cause, "Give each once, as the same seed gives the same run")
    return list(seeds)


def _has_switch(part: Any) -> bool:
    return hasattr(part, "_behind_switch")


def _switched(scenario: Scenario, parts: Iterable[Any], on: bool) -> list[Component]:
    """What a scenario adds; if not `on`, only those parts that have a switch."""
    found: list[Component] = []
    for position, part in enumerate(parts, 1):
        if _has_switch(part):
            found.append(part._behind_switch(scenario.name, position, on))
        elif on:
            found.append(part)
    return found


def _between(course: Course, first: int, last: int) -> list[tuple[Model, int]]:
    """Its segments, cut to these steps."""
    spans = zip(course.models, [0, *course.ends], course.ends, strict=False)
    lengths = ((model, min(end, last) - max(start, first)) for model, start, end in spans)
    return [(model, steps) for model, steps in lengths if steps > 0]

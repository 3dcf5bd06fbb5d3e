"""A model, the parameters to fit, and the targets to fit them to."""

from __future__ import annotations

import copy
import datetime
import functools
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from calibration._problem.arrays import Floats, Values
from calibration._problem.evaluator import Engine
from calibration._problem.labels import refusal
from calibration._problem.parameter_vector import Space
from calibration._problem.parameters import Parameter, resolved
from calibration._problem.run_settings import RunSettings, Source, layout_for, layout_of, read
from calibration._problem.target_cells import OutputCells
from calibration._problem.target_matrix import Aligned
from calibration._problem.target_times import as_dates
from calibration._problem.targets import Target, matched
from jaxsim.core import Duration, InputError, Model
from jaxsim.core._runner_interface import recorded
from jaxsim.io.parameters import Setting, digest, settings_at, with_values
from jaxsim.kit.coupling import alike
from jaxsim.kit.inputs import (
    Frame,
    caution,
    listed,
    names_of,
    names_wrong_types,
    numbers_in,
    real_array,
    snapshot,
    whole,
)
from jaxsim.kit.runs import Summarised, counted
from jaxsim.kit.time import Start
from jaxsim.kit.time import start_date as date_of

if TYPE_CHECKING:
    from distributed import Client


class Problem(Summarised):
    """A model, the parameters to fit and the targets to fit them to.

    Pass it to `fit`, `sample` or `sensitivity`. The parameters and the data are checked against the
    model when the problem is made, before any fitting.

    Args:
        model: a `Model`, or a function that takes a dict of the parameters' values, by name, and
            returns one.
        parameters: one or more `Parameter`s of the model. Those inside a `Target`, such as a
            reporting share, are added to them automatically.
        targets: one or more `Target`s, each with a different name.
        duration: the length of each run, which must cover the targets.
        people: the starting population, as for `simulate`. The default, 0, suits a model of counts.
        start, tables, report_every: as for `simulate`.
        start_date: the calendar day on which the run starts, such as "2020-03-04". It is needed
            only if the targets have dates and `start` is a number, and does not change the run. By
            default it is the date of `start`, if that is a calendar date.
        client: a `dask.distributed.Client`, whose workers make the runs. By default they are made
            on this machine.

    Attributes:
        starting_values: the parameters' starting values, as an xarray Dataset.

    With illustrative numbers:

    >>> import calibration as cal
    >>> import jaxsim as js
    >>> from jaxsim import epidemic as ep
    >>> disease = ep.SIR(js.Rate(0.25, per="day"))
    >>> town = ep.Compartments(disease, js.Rate(0.5, per="day"), {"S": 990, "I": 10})
    >>> model = js.Model(town, step=js.days(1), unit="day")
    >>> rate = cal.Parameter("Compartments.rate", 0.1, 1.5)
    >>> total = cal.Target("infections", 600, loss="poisson")
    >>> problem = cal.Problem(model, rate, total, duration=js.days(100))
    >>> float(problem.starting_values["Compartments.rate"])
    0.5
    """

    @names_wrong_types
    def __init__(
        self,
        model: Model | Callable[[Values], Model],
        parameters: Parameter | Sequence[Parameter],
        targets: Target | Sequence[Target],
        *,
        duration: Duration,
        people: int | Frame = 0,
        start: Start = 0.0,
        start_date: str | datetime.date | None = None,
        tables: Mapping[str, Any] | None = None,
        report_every: Duration | None = None,
        client: Client | None = None,
    ) -> None:
        self._model, given = model, all_of(parameters, Parameter, "Problem(parameters=)")
        targets = all_of(targets, Target, "Problem(targets=)")
        if not (isinstance(model, Model) or callable(model)):
            raise InputError("Problem(model=)", "it is no model", "Pass a Model, or a function")
        self._places = _placed(model, given) if isinstance(model, Model) else {}
        free = [resolved(p, self._places.get(p.name)) for p in given]
        own = {id(p): p for target in targets for p in target._parameters}.values()
        self._space = Space([*free, *(resolved(_observed(p, targets), None) for p in own)])
        self._in_model = np.arange(len(self._space.start)) < sum(each.like.size for each in free)
        self._names = [parameter.name for parameter in given]
        self.starting_values = self._space.dataset(self._space.start)
        self._sources: dict[str, str] = {}  # the texts and digests of any files that it came from
        if isinstance(model, Model):
            _check_places(model, self._places, self._space)
        self._date = _first_day(start, start_date)
        if others := numbers_in(self._build(self._space.start)):
            cause = f"the fit holds {names_of(others)} at the central value"
            caution(
                "Problem(parameters=)", cause, "To fit one, add a Parameter with its path or name"
            )
        self._check_free()
        people, tables = snapshot((people, tables))
        self._aim(targets, RunSettings(people, duration, start, tables, report_every), client)

    def _summary(self) -> tuple[str, Mapping[str, str]]:
        space, rows = self._space, {}
        for name, own in space.slices.items():
            start, prior = space.start[own], space.free[name].given._prior
            words = [
                f"starts at {start[0]:.5g}" if start.size == 1 else f"{start.size:,} values",
                self._unit_of(name),
                f"from {space.low[own].min():.5g} to {space.high[own].max():.5g}",
                f"prior {prior}" if prior else "",
            ]
            rows[f"parameter {name}"] = ", ".join(filter(None, words))
        for each in self._targets:
            about = f"{counted(each.seen.size, 'row')}, {each.target._loss} loss"
            rows[f"target {each.target.name}"] = about
        sizes = counted(space.start.size, "number"), counted(len(self._targets), "target")
        return "Problem: {} to fit to {}".format(*sizes), rows

    def _digests(self) -> dict[str, str]:
        run = self._engine.run
        return {
            "data": digest(self._seen),
            "model": digest(self._build(self._space.start)),
            "run": digest([run.people, run.tables, run.duration, run.start]),
        }

    def _unit_of(self, parameter: str) -> str:
        if self._space.free[parameter].given._by is not None:
            return "factor"
        return self._places[parameter].unit if parameter in self._places else ""

    def _aim(self, targets: Sequence[Target], run: RunSettings, client: Any) -> None:
        if len({target.name for target in targets}) < len(targets):
            raise InputError("targets", "two have one name", "Give each a `name` of its own")
        model = self._build(self._space.start)
        clock = run.clock(model, self._date)
        first = functools.cache(lambda: run.simulated(model, 0))
        self._targets: list[Aligned] = []
        sums: list[Any] = []

        def layout(source: Source, where: str) -> tuple[OutputCells, Any]:
            if isinstance(source, str) and source in model.outputs:
                return layout_for(model.outputs[source], run.steps(model) * float(model.step)), None
            # A report with its own times has outputs that only a run shows.
            owners = tuple(component.name for component in model.components)
            if isinstance(source, str) and not source.startswith(owners):
                raise refusal(where, "output", source, list(model.outputs))
            result = first()
            try:
                like = read(result, source, where)
            except (TypeError, LookupError, AttributeError) as error:
                cause = f"its function failed on a Result ({type(error).__name__}: {error})"
                remedy = "Return a DataArray, as from result.series"
                raise InputError(where, cause, remedy) from error
            found = layout_of(like, clock)
            if isinstance(source, str) and found.reports is not None:
                found = layout_for(recorded(result, source)[1], found.reports)
            return found, like

        for target in targets:
            sources = [target._output, *filter(None, [target._per])]
            layouts, likes = zip(*(layout(each, target._where) for each in sources), strict=True)
            self._targets.append(Aligned(target, layouts, clock))
            _doubt_shares(self._targets[-1], model)
            sums += zip(sources, self._targets[-1].sums, likes, strict=True)
        code = [self._model] if callable(self._model) else []
        self._engine = Engine(self._build, self._space.start, run, sums, client, code)
        self._seen = [target.seen for target in self._targets]

    def _aimed_at(self, targets: Sequence[Target], duration: Duration | None) -> Problem:
        for parameter in (p for target in targets for p in target._parameters):
            if parameter.name not in self._space.free:
                remedy = "Give a number in its place"
                raise InputError(parameter._where, "it was not fitted", remedy)
        other, run = copy.copy(self), copy.copy(self._engine.run)
        run.duration = duration or run.duration
        other._aim(targets, run, self._engine.pool.client)
        return other

    def _build(self, x: Any, model: Model | None = None) -> Model:
        values = self._space.values(x)
        if not isinstance(self._model, Model):
            made = self._model({name: values[name] for name in self._names})
            if not isinstance(made, Model) or model is not None:
                cause = "its function returns no Model, or has no paths to set in another"
                raise InputError("Problem(model=)", cause, "Call your function with the values")
            return made
        places, free = self._places, self._space.free
        if model is not None:
            places = _placed(model, [free[name].given for name in self._names])
            for name, theirs in places.items():
                own, where = self._places[name], free[name].given._where
                if free[name].given._by is None and not np.array_equal(own.values, theirs.values):
                    cause = "the other model has its own value there, which would be lost"
                    raise InputError(where, cause, "Fit a factor, with by=()")
                same_cells = pd.DataFrame(own.labels).equals(pd.DataFrame(theirs.labels))
                if own.unit != theirs.unit or not same_cells:
                    cause = "the other model has it in another unit, or with other cells"
                    raise InputError(where, cause, "Give both models the same")
        cells: dict[Any, Any] = {}
        for name, at in places.items():
            cells[at.keys] = free[name].applied(cells.get(at.keys, at.values), values[name])
        return with_values(model or self._model, [(at, cells[at.keys]) for at in places.values()])

    @names_wrong_types
    def model_at(self, values: Mapping[Any, Any], model: Model | None = None) -> Model:
        """The model with the given values of the parameters.

        Args:
            values: values by parameter name, such as a fit's `values`. A parameter that is left out
                keeps its starting value.
            model: another model, such as a scenario, in which to set the values at the same paths.
                By default the problem's own model is used.

        Returns:
            A `Model`. The original is unchanged.
        """
        return self._build(self._space.vector(values), model)

    @names_wrong_types
    def observing(self, seen: Mapping[str, Any]) -> Problem:
        """The same problem with other observations, which needs no further compilation.

        Args:
            seen: by target name, an observation for each of the target's rows. Give them in the
                order of the rows, or as a Series or DataArray with the rows' labels.

        Returns:
            A `Problem`. The original is unchanged.
        """
        other, names = copy.copy(self), [each.target.name for each in self._targets]
        other._seen = list(self._seen)
        for name, values in seen.items():
            if name not in names:
                raise refusal("observing", "target", name, names)
            each, where = self._targets[names.index(name)], f"target '{name}'"
            if _has_labels(values):
                values = matched(values, each.labels, where)
            new, size = real_array(values, where), each.seen.size
            if new.shape != (size,) or not np.isfinite(new).all():
                raise InputError(where, f"it has {size} rows", "Give a number for each")
            rows = pd.DataFrame({"_seen": new, "_size": each.size})
            each.target._check(rows, f"{name}, row {{}}".format)
            other._seen[names.index(name)] = new
        return other

    def loss(
        self, values: Mapping[Any, Any] | None = None, *, seeds: Sequence[int] = (0,)
    ) -> float:
        """Run the model at one set of values, and compare its mean output with the targets.

        Args:
            values: values by parameter name. By default, the starting values.
            seeds: the seeds of the runs whose outputs are averaged. By default, seed 0 alone.

        Returns:
            The weighted sum of the targets' losses, or NaN if a run failed.
        """
        self._build(x := self._space.vector(values))
        chosen = [whole(seed, "Problem.loss(seeds=)") for seed in listed(seeds) or [None]]
        return float(self._losses(x[None], np.array(chosen))[0][0])

    def _check_range(self, x: Floats, where: str) -> None:
        """A model that JAX traces is not checked, so make it at the furthest of these points."""
        x = x.reshape(-1, x.shape[-1])
        for row in np.unique([x.argmin(0), x.argmax(0)])[:200]:
            try:
                self._build(x[row])
            except InputError as error:
                said = f"{error.where}: {error.cause}"
                cause = f"a point left the values that the model takes ({said})"
                raise InputError(where, cause, "Give that parameter bounds") from None

    def _check_free(self) -> None:
        """Refuse a parameter that cannot move a little, such as a whole number, and warn of one
        that moves nothing."""
        space, first = self._space, self._build(self._space.start)

        def moves(name: str, step: float) -> bool:
            u = np.zeros(space.start.size)
            u[space.slices[name]] = step
            u = np.where((u < space.box[0]) | (u > space.box[1]), -u, u).clip(*space.box)
            other = self._build(np.where(u == 0, space.start, space.natural(u)))
            structures = map(jax.tree.structure, (first, other))
            return not (operator.eq(*structures) and alike(first, [other]))

        for name in self._names:
            errors, where = [], space.free[name].given._where
            for step in (1.234e-4, -1.234e-4, 2, -2):
                try:
                    if moves(name, step):
                        break
                except InputError as error:
                    errors.append(error)
                    if len(errors) == 2 and abs(step) < 1:
                        said = f"{errors[0].where}: {errors[0].cause}"
                        cause = f"the model takes no value beside its start ({said})"
                        raise InputError(where, cause, "Fit only what varies freely") from None
            else:
                if not errors:
                    zeros = "for cells that are 0, fit values in place of factors (`by`)"
                    caution(where, "it changes nothing in the model", f"Drop it; or, {zeros}")

    def _split(self, sums: Any) -> Iterator[tuple[Aligned, Any]]:
        end = 0
        for target in self._targets:
            first, end = end, end + target.seen.size * len(target.sums)
            yield target, sums[..., first:end]

    def _loss_of(self, sums: Any, x: Any, seen: Sequence[Any] | None = None) -> Any:
        """At one point."""
        values = self._space.values(x)
        each = zip(self._split(sums), seen or self._seen, strict=True)
        with np.errstate(all="ignore"):
            return sum(target.losses(own, values, data).sum(-1) for (target, own), data in each)

    def _expected(self, sums: Floats, x: Floats) -> Floats:
        """[..., rows of every target] at one point."""
        values = self._space.values(x)
        return np.concatenate([t.expected(own, values) for t, own in self._split(sums)], -1)

    def _runs(self, points: Floats, seeds: Any) -> Floats:
        """[points, seeds, sums], with every point on the same seeds."""
        sums = self._engine.sums(np.repeat(points, len(seeds), 0), np.tile(seeds, len(points)))
        return sums.reshape(len(points), len(seeds), -1)

    def _losses(self, points: Floats, seeds: Any) -> tuple[Floats, int]:
        """Each point's loss, and how many runs gave none."""
        sums = self._runs(points, seeds)
        losses = np.array([self._loss_of(s.mean(0), x) for s, x in zip(sums, points, strict=True)])
        failed = np.maximum((~np.isfinite(sums).all(-1)).sum(-1), ~np.isfinite(losses))
        return np.where(failed, np.nan, losses), int(failed.sum())


def _first_day(start: Start, start_date: Any) -> np.datetime64 | None:
    own = date_of(start)
    if start_date is None:
        return own
    if (named := as_dates(pd.Series([start_date]))[0]) is pd.NaT:
        raise InputError("start_date", f"it is {start_date!r}", "Write it as 2020-03-04")
    date = np.datetime64(named, "s")
    if own is not None and own != date:
        raise InputError("start_date", "it differs from the date of `start`", "Leave it out")
    return date


def all_of(given: Any, kind: type, where: str) -> list[Any]:
    if not listed(given) or not all(isinstance(each, kind) for each in listed(given)):
        raise InputError(where, f"it is no list of {kind.__name__}", "Give one or more")
    return list(listed(given))


def _has_labels(values: Any) -> bool:
    if isinstance(values, pd.Series):
        return None not in values.index.names or isinstance(values.index, pd.DatetimeIndex)
    return hasattr(values, "dims") and all(axis in values.coords for axis in values.dims)


def _placed(model: Model, parameters: Sequence[Parameter]) -> dict[str, Setting]:
    return settings_at(model, {parameter.name: parameter.path for parameter in parameters})


def _observed(parameter: Parameter, targets: Sequence[Target]) -> Parameter:
    """A target's own parameter, within what makes sense for it."""
    own, is_share = copy.copy(parameter), any(t._reporting is parameter for t in targets)
    if np.ndim(own._start) or np.ndim(own._low) or np.ndim(own._high):
        raise InputError(own._where, "a target's parameter is one number", "Give no arrays")
    own._low = max(0.0 if own._low is None else own._low, 0.0)
    if is_share:
        if isinstance(own._high, Real) and 1 < float(own._high) < np.inf:
            caution(own._where, "`reporting` is a share, so its `high` is cut to 1", "Give up to 1")
        own._high = 1.0 if own._high is None else min(own._high, 1.0)
    return own


def _doubt_shares(each: Aligned, model: Model) -> None:
    """Warn of per cents, or of rates per 100,000, against an output that is a share."""
    target = each.target
    output = model.outputs.get(target._output) if isinstance(target._output, str) else None
    if output is None or (most := (each.seen / each.size).max()) <= 2:
        return
    is_share = output.units == "1" and output.description.startswith(("share", "chance"))
    is_people = output.units in ("people", "weighted people")
    if (is_share and not target._per) or (is_people and target._per == "population"):
        cause = f"its data reach {most:g}, and the model gives a share"
        caution(target._where, cause, "Give size=100 for per cents, or size=100_000 for such rates")


def _check_places(model: Model, places: Mapping[str, Setting], space: Space) -> None:
    taken: dict[Any, Any] = {}
    for name, place in places.items():
        free = space.free[name]
        assert free.element is not None
        if (taken.get(place.keys, False) & (free.element >= 0)).any() and free.given._by is None:
            raise InputError(free.given._where, "it sets what another parameter does", "Keep one")
        taken[place.keys] = taken.get(place.keys, False) | (free.element >= 0)
    # A table's middle quantile is not its mean, which is what the model holds.
    own = (place for place in places.values() if place.unit != "quantile")
    same = with_values(model, [(place, place.values) for place in own])
    if not alike(model, [same]):
        remedy = "Make the model again, or pass a function that makes it"
        raise InputError("Problem(model=)", "its arguments have changed since it was made", remedy)

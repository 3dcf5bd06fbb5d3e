"""One parameter at a time, at the two ends of its range."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxsim.core import Duration, InputError, Model
from jaxsim.core._uncertainty.sampling import at_central, labelled, value_at, with_drawn
from jaxsim.economics._values.valuation import Valuation
from jaxsim.io import ModelFile
from jaxsim.io._parameters.paths import found, places_among, remade
from jaxsim.kit.inputs import Frame, caution, listed, names_wrong_types, number

_LIMITS = 0.025, 0.975
Study = tuple[Any, Any, Valuation]  # the model, the scenarios and the valuation
Change = Callable[[Study], Study]


@names_wrong_types
def one_way(
    model: Model | ModelFile,
    valuation: Valuation | None = None,
    people: int | Frame | None = None,
    duration: Duration | None = None,
    *,
    scenarios: Mapping[str, Any] | None = None,
    ranges: Mapping[str, Sequence[float]] | None = None,
    willingness: float | None = None,
    **settings: object,
) -> xr.Dataset:
    """One-way sensitivity analysis: vary each parameter alone, with the others at central values.

    The model is run again only for its own parameters, and always with the same seeds.
    `plot.tornado` draws the result.

    Args:
        model: a `Model` or a `ModelFile`.
        valuation: the `Valuation` to apply. The default is the `economics` of a model file.
        people, duration, scenarios: as for `batch.run`. The defaults are those of a model file.
        ranges: the low and high value of each parameter to vary, by the name of an `Uncertain` or
            by a path in the model or the valuation. The default is every uncertain number, at its
            95% limits.
        willingness: the willingness to pay for a unit of health. The default is the valuation's, if
            it has just one.
        settings: other arguments of `batch.run`, such as `seeds` or `start`.

    Returns:
        The `cost`, the `effect`, and the `net_benefit` over the first scenario's, by `parameter`,
        `end` (low, central or high) and `scenario`. `value` holds the parameter's values.

    >>> import jaxsim as js
    >>> from jaxsim import economics as ec
    >>> def vary_price(cohort, valuation):
    ...     return ec.one_way(cohort, valuation, 0, js.years(30), ranges={"price": (2000, 4000)})
    """
    from jaxsim import batch

    if unwanted := {"draws", "out"} & settings.keys():
        raise InputError(f"one_way({min(unwanted)}=)", "it has no use here", "Leave it out")
    given: dict[str, Any] = {"model": model}
    if isinstance(model, ModelFile):
        unused = ("sources", "draws", "seed_per_draw", "keep")
        given = {name: own for name, own in model._as_batch().items() if name not in unused}
        valuation = valuation or model.economics
    if valuation is None:
        raise InputError("one_way(valuation=)", "there is none", "Give a Valuation")
    own = {"people": people, "duration": duration, "scenarios": scenarios}
    given |= {name: value for name, value in own.items() if value is not None} | settings
    study: Study = given.pop("model"), given.pop("scenarios", None), valuation
    changes = dict(_at_limits(study) if ranges is None else _in_ranges(study, ranges))
    if not changes:
        raise InputError("one_way", "no number is uncertain", "Make some so, or give `ranges`")

    def runs_of(study: Study) -> Any:
        return batch.run(at_central(study[0]), scenarios=at_central(study[1]), **given)

    usual = runs_of(study)

    def outcomes(own: Study) -> xr.Dataset:
        runs = usual if own[0] is study[0] and own[1] is study[1] else runs_of(own)
        evaluation = at_central(own[2]).of(runs)
        benefit = evaluation.net_benefit(willingness)
        if benefit.sizes.get("willingness", 1) > 1:
            raise InputError("one_way(willingness=)", "it needs one amount", "Give it")
        benefit = benefit.isel(willingness=0, missing_dims="ignore")
        cost, effect = evaluation._cost_and_effect()
        return xr.Dataset({"cost": cost, "effect": effect, "net_benefit": benefit - benefit[0]})

    central, ends = (
        outcomes(study),
        xr.DataArray(["low", "central", "high"], dims="end", name="end"),
    )
    rows = [
        xr.concat([outcomes(low(study)), central, outcomes(high(study))], ends).assign(
            value=("end", values)
        )
        for values, low, high in changes.values()
    ]
    return xr.concat(rows, xr.DataArray(list(changes), dims="parameter", name="parameter"))


def _at_limits(study: Study) -> Iterator[tuple[str, tuple[Any, Change, Change]]]:
    first: dict[Any, Any] = {}
    for label, each in (pair for part in study for pair in labelled(part)):
        first.setdefault(each._key, (label, each))
    for label, each in first.values():
        if each.distribution == "dirichlet":
            cause = f"'{label}' is left out, as its shares cannot vary one at a time"
            caution("one_way", cause, "Use the probabilistic analysis for it")
            continue
        ends = [value_at(each, np.array([limit])) for limit in _LIMITS]
        shown = [ends[0], each.central, ends[1]]
        values = shown if all(isinstance(own, float) for own in shown) else [np.nan] * 3
        low, high = (_drawing(each._key, end) for end in ends)
        yield label, (values, low, high)


def _drawing(key: Any, value: Any) -> Change:
    return lambda study: tuple(with_drawn(part, {key: value}) for part in study)  # type: ignore[return-value]


def _in_ranges(
    study: Study, ranges: Mapping[str, Any]
) -> Iterator[tuple[str, tuple[Any, Change, Change]]]:
    places = [place.shared() for place in places_among(study)]
    for path, given in ranges.items():
        where = f"one_way(ranges=), '{path}'"
        ends = [number(end, where) for end in listed(given)]
        setting = found(places, str(path), where)
        if len(ends) != 2 or setting.values.size != 1:
            raise InputError(where, "it is not a low and a high value of one number", "Give those")

        def setting_to(end: float, setting: Any = setting) -> Change:
            value = setting.holding(np.array([end]))
            if setting.is_shared:
                return _drawing(setting.keys[0], value)
            return lambda study: remade(study, {setting.keys: value})

        yield str(path), ([ends[0], float(setting.values[0]), ends[1]], *map(setting_to, ends))  # type: ignore[misc]

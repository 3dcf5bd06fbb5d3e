"""The uncertain numbers of a batch's model and scenarios, and their value in each draw."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxsim.batch._scenarios import Scenario
from jaxsim.core import InputError, Model
from jaxsim.core._base.pytree import settings_of
from jaxsim.core._base.unknowns import uses_in
from jaxsim.core._uncertainty.families import Floats
from jaxsim.core._uncertainty.sampling import (
    check_namesakes,
    labelled,
    numbers_in,
    recorded,
    uniforms,
    value_at,
    with_drawn,
)
from jaxsim.core._uncertainty.uncertain import Uncertain

_TAIL = 1e-4  # each number is tried at this quantile from both ends, however few the draws


class _Sampled(NamedTuple):
    """Attributes:
    uniforms: [draws, as many as it needs]
    of_baseline: a run-in depends on it.
    """

    number: Uncertain
    uniforms: Floats
    of_baseline: bool


class UncertainNumbers:
    """Each is drawn from a stream of its own, so that no other changes its values.

    A stream has the number's name; or else its path in the model; or else its scenario and its path
    there. So a scenario with a model of its own takes the baseline's quantile at the same path.

    Args:
        model: the baseline's, or its segments.
        draws: the number of each draw.
        fixed: the keys of those that a table of draws sets.
    """

    def __init__(
        self, model: Any, scenarios: Sequence[Scenario], draws: Sequence[int], fixed: Iterable[Any]
    ) -> None:
        self._draws, self._fixed = draws, set(fixed)
        self._sampled: dict[str, _Sampled] = {}  # by label
        self._labels: dict[Any, str] = {}  # by key
        owners = [("", model), *sorted(((s.name, s.model) for s in scenarios), key=_first)]
        for owner, given in owners:
            for place, each in enumerate(_models(given), 1):
                prefix = f"segment {place}." * (place > 1)
                for label, number in labelled(each):
                    self._add(number, label, f"{owner}." * bool(owner) + prefix, not owner)
        for scenario in sorted(scenarios, key=lambda each: each.name):
            changes = {path.strip("* "): value for path, value in scenario.changes}
            for label, number in (*labelled(scenario.added), *labelled(changes)):
                self._add(number, number.name or f"{scenario.name}.{label}", "", False)
        for use in uses_in([model, *((each.model, each.added) for each in scenarios)]):
            if use.by_seed and use.number._key in self._labels:
                cause = "a chronic disease draws it from the seed, and a batch would draw it again"
                raise InputError(repr(use.number), cause, "Give it a `name`")

    def _add(self, number: Uncertain, stream: str, prefix: str, of_baseline: bool) -> None:
        if number._key in self._labels:
            return check_namesakes(self._sampled[self._labels[number._key]].number, number)
        if number._key in self._fixed:
            return
        label, known = stream, self._sampled.get(stream)
        if known is None or not known.number._is_like(number):
            label = prefix + stream if known else stream
            if label in self._sampled:
                raise InputError(repr(number), f"another is called '{label}'", "Give it a `name`")
            self._sampled[label] = _Sampled(
                number, uniforms(number, stream, self._draws), of_baseline
            )
        self._labels[number._key] = label
        number._drawn_in.add("a batch")

    def __bool__(self) -> bool:
        return bool(self._sampled)

    def values(self, draw: int, made_anew: Any = None) -> dict[Any, Any]:
        """Each number's value, by its key.

        Args:
            made_anew: what a function of the draw returned, whose numbers are known by their paths.
        """
        labels = dict(self._labels)
        for label, number in (pair for model in _models(made_anew) for pair in labelled(model)):
            known = self._sampled.get(labels.setdefault(number._key, label))
            if known is None or not known.number._is_like(number):
                cause = f"its uncertain '{label}' differs from that of the first draw"
                raise InputError("the model's function", cause, "Give each draw the same ones")
        own = {label: value_at(s.number, s.uniforms[draw]) for label, s in self._sampled.items()}
        return {key: own[label] for key, label in labels.items()}

    @property
    def furthest(self) -> list[int]:
        """The draws in which a number is least or greatest."""
        firsts = [each.uniforms[:, 0] for each in self._sampled.values()]
        return [int(k) for own in firsts for k in (own.argmin(), own.argmax())]

    def check_tails(self, model: Any, scenarios: Sequence[Scenario]) -> None:
        """Refuse a distribution that reaches values which a constructor does not take."""
        models = [each for own in (model, *(s.model for s in scenarios)) for each in _models(own)]
        parts = [*(settings_of(each) for each in models), *(s.added for s in scenarios)]
        for label, (number, drawn, _) in self._sampled.items():
            keys = [key for key, own in self._labels.items() if own == label]
            ends = [[min(_TAIL, drawn.min())], [max(1 - _TAIL, drawn.max())]]
            for own in drawn[:1] if number.distribution == "dirichlet" else np.array(ends):
                try:
                    with warnings.catch_warnings(action="ignore"):  # of values that are so rare
                        with_drawn(parts, dict.fromkeys(keys, value_at(number, own)))
                except InputError as error:
                    cause = (
                        f"{number!r} can give a value that is refused: {error.where}: {error.cause}"
                    )
                    remedy = (
                        f"{error.remedy}, by a distribution that stays there: 'beta' from 0 to "
                    )
                    remedy += "1, 'gamma' or 'lognormal' above 0, or 'uniform' between limits"
                    raise InputError(f"uncertain '{label}'", cause, remedy) from None

    def recorded(self) -> dict[str, xr.DataArray]:
        """By label, along `draw`: a number's value, a row's shares, or a table's quantile."""
        return recorded(self._sampled)

    def digested(self, *, of_baseline: bool) -> Mapping[str, Any]:
        """What a resumed batch must have too."""
        own = self._sampled.items()
        return {
            label: (s.number, s.uniforms) for label, s in own if s.of_baseline or not of_baseline
        }


def undrawn(model: Any, scenarios: Sequence[Scenario]) -> list[Uncertain]:
    return numbers_in([model, *((each.model, each.added, each.changes) for each in scenarios)])


def _first(pair: tuple[str, Any]) -> str:
    return pair[0]


def _models(given: Any) -> list[Model]:
    if isinstance(given, Model):
        return [given]
    return [model for model, _ in given] if isinstance(given, list | tuple) else []

"""One of MicroMoB's JSON files: its format, and the component that it describes."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxsim.core import Duration, InputError, Model, Rate
from jaxsim.io.files import read_json, shown
from jaxsim.kit.inputs import caution, did_you_mean, whole
from jaxsim.kit.tables import SEASON
from jaxsim.mosquito._day.landscape import Landscape
from jaxsim.mosquito._day.traces import AdultTrace, AquaticTrace, OtherHostTrace, VisitorTrace
from jaxsim.mosquito._humans.compartments import HumanSIR, HumanSIS
from jaxsim.mosquito._humans.superinfection import HumanMOI
from jaxsim.mosquito._inputs.named_arrays import Named, check_range, numbers
from jaxsim.mosquito._mosquitoes.larvae import BevertonHolt
from jaxsim.mosquito._mosquitoes.ross_macdonald import RossMacdonald

_HUMANS = {"stochastic": "stochastic", "theta": "time_at_risk", "wf": "biting_weight", "H": "size"}
_HUMANS |= {"b": "infection_chance", "c": "infectiousness"}
_LARVAE = {"stochastic": "stochastic", "molt": "daily_molt_chance", "surv": "daily_survival"}
_LARVAE |= {"K": "capacity", "L": "larvae"}
_ADULTS = {"stochastic": "stochastic", "f": "feeding", "q": "human_fraction", "p": "daily_survival"}
_ADULTS |= {"eip": "incubation_days", "psi": "dispersal", "nu": "eggs_per_meal"}
_ADULTS |= {"M": "adults", "Y": "infected", "Z": "infectious"}
_BROODS = {"MOI": "carrying", "r": "recovery", "sigma": "clearance_power"}
# Each format's model, and the parameter that each of its keys gives.
_FORMATS: dict[str, tuple[Any, dict[str, str]]] = {
    "aqua_trace": (AquaticTrace, {"stochastic": "stochastic", "lambda": "daily_emergence"}),
    "aqua_BH": (BevertonHolt, _LARVAE),
    "mosquito_RM": (RossMacdonald, _ADULTS),
    "mosquito_trace": (AdultTrace, {"oviposit": "daily_eggs"}),
    "humans_SIS": (HumanSIS, _HUMANS | {"X": "infected", "r": "recovery"}),
    "humans_SIR": (HumanSIR, _HUMANS | {"SIR": "infected", "gamma": "recovery"}),
    "humans_MOI": (HumanMOI, _HUMANS | _BROODS),
    "visitor_trace": (VisitorTrace, {"Wd": "availability", "xd": "infectiousness"}),
    "other_trace": (OtherHostTrace, {"O": "availability"}),
}
_GLOBAL = ("tmax", "p", "aqua_model", "aqua_path", "adult_model", "adult_path")
TIMED = {"lambda": "habitat", "molt": "habitat", "surv": "habitat", "K": "habitat", "eip": None}
TIMED |= dict.fromkeys(("p", "Wd", "xd", "O"), "patch")
_FIXED = {"f": "patch", "q": "patch", "nu": "patch", "oviposit": "habitat"}
_FIXED |= dict.fromkeys(("wf", "b", "c", "r", "gamma", "sigma"), "stratum")
_ROUNDED = 2e-3  # how far from 1 a row may sum and still be taken for rounding


class ModelJson:
    """A file whose keys have been checked. They tell its `kind`."""

    def __init__(self, path: Path) -> None:
        self.path, given = path, read_json(path)
        if not isinstance(given, dict):
            raise InputError(path, "it holds no JSON object", "Give one of MicroMoB's files")
        formats = {"global": _GLOBAL} | {kind: tuple(keys) for kind, (_, keys) in _FORMATS.items()}
        folded = {key.strip().lower(): key for key in given}
        misfits = {kind: len(folded.keys() ^ map(str.lower, own)) for kind, own in formats.items()}
        self.kind = min(misfits, key=misfits.__getitem__)
        keys = {key.lower(): key for key in formats[self.kind]}
        has = f"MicroMoB's {self.kind} file has {', '.join(keys.values())}"
        for key in given:
            if key.strip().lower() not in keys or folded[key.strip().lower()] != key:
                remedy = did_you_mean(key, keys.values(), has)
                raise InputError(path, f"the key {shown(key)} is unknown or repeated", remedy)
        if missing := [key for lower, key in keys.items() if lower not in folded]:
            raise InputError(path, f"it has no key '{missing[0]}'", f"Add it: {has}")
        self.values = {keys[key]: given[written] for key, written in folded.items()}

    def at(self, key: str) -> str:
        return f"{self.path}, {key}"

    def array(self, key: str) -> Any:
        return np.atleast_1d(numbers(self.values[key], self.at(key)))

    def single(self, key: str, kind: type, wanted: str) -> Any:
        value = self.values[key]
        value = value[0] if isinstance(value, list) and len(value) == 1 else value
        if not isinstance(value, kind):
            raise InputError(self.at(key), f"it is {shown(str(value))}", f"Give {wanted}")
        return value

    def agreed(self, key: str, given: int | None) -> int:
        own = whole(self.single(key, int | float, "a number"), self.at(key), 1)  # type: ignore[arg-type]
        if given not in (None, own):
            cause = f"it is {own}, and {given} was given"
            raise InputError(self.at(key), cause, "Keep one of them")
        return own

    def named_files(self) -> list[ModelJson]:
        files = []
        for slot, prefix in (("aqua", "aqua"), ("adult", "mosquito")):
            model = self.single(f"{slot}_model", str, "a model's name")
            file = ModelJson(self.path.parent / self.single(f"{slot}_path", str, "a path"))
            if file.kind.lower() != f"{prefix}_{model}".lower():
                cause = f"it is {shown(model)}, but {file.path} is of the kind {file.kind}"
                raise InputError(self.at(f"{slot}_model"), cause, "Correct one of them")
            files.append(file)
        return files

    def built(self, landscape: Landscape, sizes: Mapping[str, int], days: int, vectors: Any) -> Any:
        make, parameters = _FORMATS[self.kind]
        arguments = {parameters[k]: self._argument(k, sizes, days, vectors) for k in self.values}
        if "SIR" in self.values:
            counts = self._adding_up("SIR", self.array("SIR"), 3)
            arguments |= {"infected": counts[:, 1], "recovered": counts[:, 2]}
        if "MOI" in self.values:
            counts = self._adding_up("MOI", self.array("MOI").T, None)
            arguments |= {"size": None, "carrying": counts, "rungs": max(64, counts.shape[1])}
        try:
            part = make(**arguments)
            # Checked here, where a fault can still be put down to its file and key.
            alone = Model(landscape, part, step=Duration(1.0))
        except InputError as error:
            keys = [key for key, name in parameters.items() if f"({name}=)" in error.where]
            where = self.at(keys[0]) if keys else self.path
            raise InputError(where, error.cause, error.remedy) from None
        return alone.plugin(part.name)

    def _adding_up(self, key: str, counts: Any, columns: int | None) -> Any:
        size = self.array("H")
        fits = counts.ndim == 2 and len(counts) == size.size and columns in (None, counts.shape[1])
        adds_up = fits and np.allclose(counts.sum(1), size, rtol=1e-9, atol=0)
        if not adds_up or (counts < 0).any():
            raise InputError(self.at(key), "its counts do not add up to H", "Correct one of them")
        return counts

    def _argument(self, key: str, sizes: Mapping[str, int], days: int, vectors: Any) -> Any:
        if key == "stochastic":
            return self.single(key, bool, "true or false")
        values = self.array(key)
        if key in ("psi", "theta"):
            return self._renormalised(key, values)
        if key in TIMED:
            return self._timed(key, values, sizes, days, vectors.get(key))
        if key not in _FIXED:
            return values
        if values.ndim > 1:
            remedy = f"Give one value, or one by {_FIXED[key]}"
            raise InputError(self.at(key), "it is a matrix", remedy)
        axes: dict[str, Any] = {_FIXED[key]: values.size} if values.size > 1 else {}
        given = Named(values if axes else values.reshape(()), axes)
        if key not in ("f", "r", "gamma"):
            return given
        check_range(given, self.at(key), 0, 1e15)
        labels: dict[str, Any] = {axis: np.arange(size) for axis, size in axes.items()}
        return Rate(given.values, per="day", **labels)

    def _renormalised(self, key: str, matrix: Any) -> Any:
        sums = matrix.sum(-1, keepdims=True)
        off = float(abs(sums - 1).max())
        if not 1e-12 < off <= _ROUNDED:
            return matrix
        cause = f"its rows miss 1 by up to {off:.1g}, which was taken for rounding"
        caution(self.at(key), cause, "They were scaled to sum to 1")
        return matrix / sums

    def _timed(
        self, key: str, values: Any, sizes: Mapping[str, int], days: int, meaning: Any
    ) -> Named:
        place, length = TIMED[key], values.shape[-1]
        clock = "day_of_year" if length == SEASON else "day" if length == days else None
        by_place = place is not None and len(values) == sizes[place]
        if values.ndim == 1 and (length == 1 or ((by_place or clock) and np.ptp(values) == 0)):
            return Named(values[0], {})
        if values.ndim == 1 and by_place and clock and meaning is None:
            cause = f"its {length} values could go by {place} or by day"
            raise InputError(self.at(key), cause, f"Give vectors={{'{key}': 'place'}}, or 'day'")
        if values.ndim == 1 and meaning == "place" and not by_place:
            cause = f"`vectors` says that it goes by place, and it has {length} values"
            raise InputError(self.at(key), cause, "Correct one of them")
        if values.ndim == 1 and place and by_place and meaning != "day":
            return Named(values, {place: length})
        if clock and (values.ndim == 1 or (values.ndim == 2 and by_place)):
            axes: dict[Any, Any] = {place: len(values)} if values.ndim == 2 else {}
            if key == "eip" and clock == "day_of_year" and days < SEASON:
                # MicroMoB spreads the starting cohorts over the longest period within the run.
                values, clock = values[:days], "day"
            return Named(values, axes | {clock: values.shape[-1]})
        rows = f"{sizes[place]} by {place}, " if place else ""
        remedy = f"Give one value, {rows}{days} by day or {SEASON} by day of year"
        raise InputError(self.at(key), f"it has the shape {values.shape}", remedy)

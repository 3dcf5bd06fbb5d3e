"""Finished runs, put together as one labelled Dataset or one NetCDF file."""

from __future__ import annotations

import itertools
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxsim.batch._design import Design
from jaxsim.batch._identity import Identity
from jaxsim.batch._job import Record
from jaxsim.batch._store import Memory
from jaxsim.core._metadata import described

RUN_FORMAT = 2
FAILED, UNFINISHED = "failed", "unfinished"
_DIGITS = 9  # to which two dates must agree to be one


def manifest_of(design: Design, identity: Identity, device: str) -> dict[str, Any]:
    """All that putting the runs together needs, so that it can be done without the model."""
    each = [described(course.models, 0, np.zeros(1) + design.start, "") for course in design.firsts]
    names = [scenario.name for scenario in design.scenarios]
    own = ("seed", "end", "ended_by", "components")
    attrs = {n: v for n, v in each[0].items() if n not in own and all(e[n] == v for e in each)}
    attrs["components"] = json.dumps({n: e["components"] for n, e in zip(names, each, strict=True)})
    attrs["device"] = device
    attrs |= {"jaxsim_run_format": RUN_FORMAT, "inputs": json.dumps(identity), **design.sources}
    labels = {"scenario": names, "draw": range(design.shape[1]), "seed": design.seeds}
    drawn = design.draws.coordinates() if design.draws else {}
    return {
        "shape": design.shape,
        "labels": [[axis, np.array(labels[axis])] for axis in design.axes],
        "drawn": [[name, own.dims, own.values] for name, own in drawn.items()],
        "keep": design.keep,
        "attrs": attrs,
    }


class Assembly:
    """It reads the runs twice, a few at a time: to learn their axes, and to fill the arrays.

    Args:
        errors: by the number of each run that failed.

    Attributes:
        whole: [scenarios, draws, seeds] which replicates have all of their chunks.
        frame: the Dataset without its outputs.
    """

    def __init__(
        self, manifest: Mapping[str, Any], store: Memory, errors: Mapping[int, str]
    ) -> None:
        self._store, self.shape = store, tuple(manifest["shape"])
        self._axes = [axis for axis, _ in manifest["labels"]]
        self._labels: dict[str, dict[Any, Any]] = {}
        self._variables: dict[str, Any] = {}
        self._filled: dict[str, int] = {}  # the cells that runs have a value for
        have = np.zeros(self.shape, bool)
        end, ended_by = np.full(self.shape[:3], np.nan), np.full(self.shape[:3], UNFINISHED, object)
        known: dict[str, Any] = {}
        for record in itertools.chain.from_iterable(store.parts()):
            where = np.unravel_index(record["run"], self.shape)
            have[where], end[where[:3]], ended_by[where[:3]] = (
                True,
                record["end"],
                record["ended_by"],
            )
            for axis, labels in record["labels"]:
                if not np.array_equal(known.get(axis), labels):  # type: ignore[arg-type]
                    known[axis] = labels.copy()
                    own = dict(zip(_keys(labels), labels.tolist(), strict=True))
                    self._labels[axis] = self._labels.get(axis, {}) | own
            for name, axes, attrs, values in record["variables"]:
                kind = self._variables.get(name, (0, 0, values.dtype))[2]
                self._variables[name] = (axes, attrs, np.result_type(kind, values.dtype))
                self._filled[name] = self._filled.get(name, 0) + values.size
        self.whole: Any = have.all(-1)
        end[~self.whole], ended_by[~self.whole] = np.nan, UNFINISHED
        error = np.full(self.shape[:3], "", object)
        for run, text in errors.items():
            where = np.unravel_index(run, self.shape)
            ended_by[where[:3]], error[where[:3]] = FAILED, text
        for axis, labels in self._labels.items():
            if not any(isinstance(label, str) for label in labels) and _is_time(axis):
                self._labels[axis] = dict(sorted(labels.items()))
        self._places = {a: {key: k for k, key in enumerate(own)} for a, own in self._labels.items()}
        lead = tuple(len(labels) for _, labels in manifest["labels"])
        self._lead = lead
        facts = {"end": end, "ended_by": ended_by.astype(str)} | (
            {"error": error.astype(str)} if errors else {}
        )
        coords: dict[str, Any] = dict(manifest["labels"])
        coords |= {name: (axes, values) for name, axes, values in manifest["drawn"]}
        for axis, own in self._labels.items():
            units = {"units": manifest["attrs"]["unit"]} if _is_time(axis) else {}
            coords[axis] = (axis, np.array(list(own.values())), units)
        variables = {name: (self._axes, values.reshape(lead)) for name, values in facts.items()}
        self.frame = xr.Dataset(variables, coords, dict(manifest["attrs"]))
        self.frame["end"].attrs["units"] = manifest["attrs"]["unit"]

    def _forms(self) -> Iterator[tuple[str, list[str], tuple[int, ...], Any, Any]]:
        """Each output's name, axes, shape, type and attributes. Whole numbers stay so, unless some
        are missing."""
        for name, (axes, attrs, kind) in self._variables.items():
            shape = (*self._lead, *(len(self._labels[axis]) for axis in axes))
            is_full = self._filled[name] == np.prod(shape) * self.shape[-1]
            kind = np.dtype(np.int8) if kind.kind == "b" else kind
            stored = kind if is_full or kind.kind == "f" else np.dtype(float)
            yield name, [*self._axes, *axes], shape, stored, attrs

    def in_memory(self) -> xr.Dataset:
        forms = list(self._forms())
        arrays = {name: np.full(shape, _blank(kind), kind) for name, _, shape, kind, _ in forms}
        self._fill(arrays)
        outputs = {name: (axes, arrays[name], attrs) for name, axes, _, _, attrs in forms}
        return self.frame.assign(outputs)

    def write(self, path: Path) -> None:
        import h5netcdf
        import h5py

        self.frame.to_netcdf(path, engine="h5netcdf")
        with h5netcdf.File(path, "a") as file:
            for name, axes, _, kind, attrs in self._forms():
                blank = np.nan if kind.kind == "f" else None
                file.create_variable(name, axes, kind, fillvalue=blank).attrs.update(attrs)
        with h5py.File(path, "r+") as file:  # many times quicker for small pieces
            self._fill({name: file[name] for name in self._variables})

    def _fill(self, arrays: Mapping[str, Any]) -> None:
        begun = np.zeros(self.shape[:3], bool)
        for part in self._store.parts():
            for where, records in self._rows(part):
                adds = begun[where].any()
                spread = [dict(self._spread(record)) for record in records]
                target = tuple(
                    w
                    for w, a in zip(where, ("scenario", "draw", "seed"), strict=True)
                    if a in self._axes
                )
                for name in spread[0]:
                    block = np.stack([each[name] for each in spread]).astype(arrays[name].dtype)
                    arrays[name][target] = arrays[name][target] + block if adds else block
                begun[where] = True

    def _rows(self, part: list[Record]) -> Iterator[tuple[tuple[Any, ...], list[Record]]]:
        """Runs of neighbouring seeds, which can be written at once. A chunk goes alone."""
        placed = [
            (np.unravel_index(r["run"], self.shape), r)
            for r in sorted(part, key=lambda r: r["run"])
        ]
        placed = [(where, record) for where, record in placed if self.whole[where[:3]]]

        def row(entry: Any) -> Any:
            position, (where, record) = entry
            names = [variable[0] for variable in record["variables"]]
            return (
                where[:2],
                where[2] - position,
                names,
                position // 256,
                self.shape[-1] > 1 and position,
            )

        for _, group in itertools.groupby(enumerate(placed), row):
            wheres, records = zip(*(entry for _, entry in group), strict=True)
            yield (*wheres[0][:2], slice(wheres[0][2], wheres[-1][2] + 1)), list(records)

    def _spread(self, record: Record) -> Iterator[tuple[str, Any]]:
        """Each of a run's outputs on the batch's axes."""
        at = {a: [self._places[a][key] for key in _keys(labels)] for a, labels in record["labels"]}
        same = {axis: own == list(range(len(self._places[axis]))) for axis, own in at.items()}
        for name, axes, _, values in record["variables"]:
            if not all(same[axis] for axis in axes):
                wider = np.full([len(self._places[axis]) for axis in axes], np.nan)
                wider[np.ix_(*(at[axis] for axis in axes))] = values
                values = wider
            yield name, values


def _is_time(axis: str) -> bool:
    return axis == "time" or axis.startswith("time_")


def _keys(labels: Any) -> list[Any]:
    return (labels.round(_DIGITS) if labels.dtype.kind == "f" else labels).tolist()


def _blank(kind: Any) -> float:
    return np.nan if kind.kind == "f" else 0

"""Finished runs, put together as one labelled Dataset or one NetCDF file."""

from __future__ import annotations

import itertools
import json
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxsim.batch._design import AXES, Design
from jaxsim.batch._input_digests import Identity
from jaxsim.batch._run_store import Memory
from jaxsim.batch._saved_states import version_of
from jaxsim.batch._scenarios import BASELINE
from jaxsim.batch._worker_job import Record
from jaxsim.core._run.dates import start_in_unit
from jaxsim.core._run.metadata import described
from jaxsim.core._run.result import mark_short
from jaxsim.io._files.cf_times import encoded, from_seconds

RUN_FORMAT, DATED_FORMAT = 2, 3  # the later is only for runs on the calendar
FAILED, UNFINISHED = "failed", "unfinished"
_DIGITS = 9  # to which two dates must agree to be one
_BLOCK = 256  # runs that are written at once


def manifest_of(design: Design, identity: Identity, device: str) -> dict[str, Any]:
    """All that putting the runs together needs, so that it can be done without the model."""
    starts = [np.array([start_in_unit(own.models[0], design.start)]) for own in design.firsts]
    each = [described(c.models, 0, at, "") for c, at in zip(design.firsts, starts, strict=True)]
    names = [scenario.name for scenario in design.scenarios]
    own = ("seed", "end", "end_date", "ended_by", "components")
    attrs = {n: v for n, v in each[0].items() if n not in own and all(e[n] == v for e in each)}
    attrs["components"] = json.dumps({n: e["components"] for n, e in zip(names, each, strict=True)})
    attrs["device"] = device
    layout = DATED_FORMAT if "start_date" in attrs else RUN_FORMAT
    attrs |= {"jaxsim_run_format": layout, "inputs": json.dumps(identity), **design.sources}
    labels = {"scenario": names, "draw": range(design.shape[1]), "seed": design.seeds}
    drawn = design.draw_coordinates()
    return {
        "shape": design.shape,
        "labels": [[axis, np.array(labels[axis])] for axis in design.axes],
        "drawn": [[name, own.dims, own.values, own.attrs] for name, own in drawn.items()],
        "keep": design.keep,
        "attrs": attrs,
    }


def _earlier_version(manifest: Mapping[str, Any]) -> str:
    """That of the runs which do not name their own, as those of 0.1.0 do not."""
    return manifest.get("earlier_version") or version_in(manifest["attrs"])


def version_in(attrs: Mapping[str, Any]) -> str:
    """The version that wrote a result or a manifest, with any other that had begun the batch."""
    own = attrs.get("jaxsim_version", "unknown")
    if "inputs" in attrs:
        own = version_of(own, json.loads(attrs["inputs"])["engine"])
    return f"{attrs['begun_by'].removeprefix('jaxsim ')} or {own}" if "begun_by" in attrs else own


class _Form(NamedTuple):
    """An output as the result holds it."""

    axes: list[str]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    attrs: dict[str, Any]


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
        self._sizes = tuple(len(labels) for _, labels in manifest["labels"])
        self._labels: dict[str, dict[Any, Any]] = {}  # of the outputs' own axes, by their keys
        self._latest: dict[str, Any] = {}  # each axis's labels in the last run that had it
        self._variables: dict[str, Any] = {}  # each output's own axes, attributes and type
        self._filled: Counter[str] = Counter()  # the cells that runs have a value for
        have, replicates = np.zeros(self.shape, bool), self.shape[:3]
        end, ended_by = np.full(replicates, np.nan), np.full(replicates, UNFINISHED, object)
        versions: dict[int, list[str]] = {}  # by replicate
        self._dated: set[str] = set()  # the axes of calendar dates
        self._short: set[float] = set()  # the ends of short periods
        for record in itertools.chain.from_iterable(store.parts()):
            where = np.unravel_index(record["run"], self.shape)
            have[where] = True
            end[where[:3]], ended_by[where[:3]] = record["end"], record["ended_by"]
            replicate = record["run"] // self.shape[-1]
            ran = record.get("versions") or [_earlier_version(manifest)]
            versions[replicate] = list(dict.fromkeys([*versions.get(replicate, ()), *ran]))
            self._learn(record)
            self._dated.update(record.get("dated", ()))
            if record.get("ends_short"):
                self._short.add(record["end"])
        self.whole: Any = have.all(-1)
        end[~self.whole], ended_by[~self.whole] = np.nan, UNFINISHED
        error = np.full(replicates, "", object)
        for run, text in errors.items():
            where = np.unravel_index(run, self.shape)
            ended_by[where[:3]], error[where[:3]] = FAILED, text
        for axis, labels in self._labels.items():
            if not any(isinstance(label, str) for label in labels) and _is_time(axis):
                self._labels[axis] = dict(sorted(labels.items()))
        self._places = {a: {key: k for k, key in enumerate(own)} for a, own in self._labels.items()}
        self._axes_labels = {a: np.array(list(own.values())) for a, own in self._labels.items()}
        facts = {"end": end, "ended_by": ended_by.astype(str)}
        if errors:
            facts["error"] = error.astype(str)
        self.frame = self._framed(manifest, facts)
        self.frame.attrs["run_versions"] = self._listed(manifest, versions)

    def _listed(self, manifest: Mapping[str, Any], versions: Mapping[int, list[str]]) -> str:
        """As JSON: by scenario, stretches of its replicates, each as its versions and length."""
        ran = np.full(self.shape[:3], "", object)
        for replicate, own in versions.items():
            ran.flat[replicate] = ", ".join(own) * bool(self.whole.flat[replicate])
        names = dict(manifest["labels"]).get("scenario", [BASELINE])
        stretches = {
            str(name): [[text, len(list(same))] for text, same in itertools.groupby(own.flat)]
            for name, own in zip(names, ran, strict=True)
        }
        return json.dumps(stretches)

    def _learn(self, record: Record) -> None:
        """Widen the axes and the types to hold one more run."""
        for axis, labels in record["labels"]:
            if axis not in self._latest or not np.array_equal(self._latest[axis], labels):
                self._latest[axis] = labels.copy()
                own = zip(_keys(labels), labels.tolist(), strict=True)
                self._labels.setdefault(axis, {}).update(own)
        for name, axes, attrs, values in record["variables"]:
            _, _, dtype = self._variables.get(name, (axes, attrs, values.dtype))
            self._variables[name] = (axes, attrs, np.result_type(dtype, values.dtype))
            self._filled[name] += values.size

    def _framed(self, manifest: Mapping[str, Any], facts: Mapping[str, Any]) -> xr.Dataset:
        units = {"units": manifest["attrs"]["unit"]}
        coords: dict[str, Any] = dict(manifest["labels"])
        coords |= {name: tuple(variable) for name, *variable in manifest["drawn"]}
        for axis, labels in self._axes_labels.items():
            coords[axis] = (axis, labels, units if _is_time(axis) else {})
        variables = {name: (self._axes, own.reshape(self._sizes)) for name, own in facts.items()}
        frame = xr.Dataset(variables, coords, dict(manifest["attrs"]))
        frame["end"].attrs.update(units)
        times = self._axes_labels.get("time", np.zeros(0))
        is_short = np.isin(_keys(times), _keys(np.array([*self._short])))
        if "start_date" in frame.attrs:
            frame = from_seconds(frame, self._dated)
        if is_short.any():
            mark_short(frame, frame["time"].values[is_short])
        return frame

    def _forms(self) -> dict[str, _Form]:
        """By output. Whole numbers stay so, unless some are missing."""
        forms = {}
        for name, (axes, attrs, dtype) in self._variables.items():
            shape = (*self._sizes, *(len(self._labels[axis]) for axis in axes))
            is_full = self._filled[name] == np.prod(shape) * self.shape[-1]
            if dtype.kind != "f" and not is_full:
                dtype = np.dtype(float)
            elif dtype.kind == "b":
                dtype = np.dtype(np.int8)
            forms[name] = _Form([*self._axes, *axes], shape, dtype, attrs)
        return forms

    def in_memory(self) -> xr.Dataset:
        forms = self._forms()
        arrays = {name: np.full(f.shape, _blank(f.dtype), f.dtype) for name, f in forms.items()}
        self._fill(arrays)
        outputs = {name: (form.axes, arrays[name], form.attrs) for name, form in forms.items()}
        return self.frame.assign(outputs)

    def write(self, path: Path) -> None:
        import h5netcdf
        import h5py

        encoded(self.frame).to_netcdf(path, engine="h5netcdf")
        with h5netcdf.File(path, "a") as file:
            for name, form in self._forms().items():
                blank = np.nan if form.dtype.kind == "f" else None
                variable = file.create_variable(name, form.axes, form.dtype, fillvalue=blank)
                variable.attrs.update(form.attrs)
        with h5py.File(path, "r+") as file:  # many times quicker for small pieces
            self._fill({name: file[name] for name in self._variables})

    def _fill(self, arrays: Mapping[str, Any]) -> None:
        begun = np.zeros(self.shape[:3], bool)
        for part in self._store.parts():
            for where, records in self._blocks(part):
                adds = begun[where].any()
                spread = [dict(self._spread(record)) for record in records]
                target = tuple(where[AXES.index(axis)] for axis in self._axes)
                for name in spread[0]:
                    block = np.stack([each[name] for each in spread]).astype(arrays[name].dtype)
                    arrays[name][target] = arrays[name][target] + block if adds else block
                begun[where] = True

    def _blocks(self, part: list[Record]) -> Iterator[tuple[tuple[Any, ...], list[Record]]]:
        """Runs of neighbouring seeds, which can be written at once, with their place."""
        blocks: list[list[Record]] = []
        for record in sorted(part, key=lambda record: record["run"]):
            if not self.whole[np.unravel_index(record["run"], self.shape)[:3]]:
                continue
            if blocks and len(blocks[-1]) < _BLOCK and self._follows(record, blocks[-1][-1]):
                blocks[-1].append(record)
            else:
                blocks.append([record])
        for block in blocks:
            scenario, draw, seed, _ = np.unravel_index(block[0]["run"], self.shape)
            yield (scenario, draw, slice(seed, seed + len(block))), block

    def _follows(self, record: Record, before: Record) -> bool:
        """Whether it is the next seed of the same scenario and draw. A chunk follows nothing."""
        *_, seeds, chunks = self.shape
        is_next = record["run"] == before["run"] + 1 and record["run"] % seeds != 0
        return chunks == 1 and is_next and _output_names(record) == _output_names(before)

    def _spread(self, record: Record) -> Iterator[tuple[str, Any]]:
        """Each of a run's outputs on the batch's axes."""
        at = {
            axis: [self._places[axis][key] for key in _keys(labels)]
            for axis, labels in record["labels"]
            if not np.array_equal(labels, self._axes_labels[axis])
        }
        for name, axes, _, values in record["variables"]:
            if any(axis in at for axis in axes):
                sizes = [len(self._places[axis]) for axis in axes]
                wider = np.full(sizes, np.nan)
                wider[np.ix_(*map(at.get, axes, map(np.arange, sizes)))] = values
                values = wider
            yield name, values


def _is_time(axis: str) -> bool:
    return axis == "time" or axis.startswith("time_")


def _keys(labels: Any) -> list[Any]:
    return (labels.round(_DIGITS) if labels.dtype.kind == "f" else labels).tolist()


def _output_names(record: Record) -> list[str]:
    return [name for name, *_ in record["variables"]]


def _blank(dtype: np.dtype[Any]) -> float:
    return np.nan if dtype.kind == "f" else 0

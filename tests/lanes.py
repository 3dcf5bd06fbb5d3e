"""Runs that are made side by side for certain, and their comparison with runs made alone."""

from contextlib import contextmanager
from unittest import mock

import pandas as pd
import xarray as xr

from jaxsim.batch import _worker_pool
from jaxsim.core import _simulate_many
from jaxsim.core._parallel.runner import Runner
from jaxsim.core._run.result import finished
from jaxsim.core._run.segments import Course

ROUNDING = 1e-6  # some sums are of float32, and a lane's kernels may add them in another order


@contextmanager
def lanes_everywhere():
    """As on a GPU; and no run may go alone."""
    with (
        mock.patch.object(_simulate_many, "gains_by_lanes", lambda *_: True),
        mock.patch.object(_worker_pool, "gains_by_lanes", lambda *_: True),
        mock.patch.object(Runner, "_alone", None),
    ):
        yield


def in_lanes(runs, people, duration=None, *, until=None, tables=None, **sizes):
    """The result or the error of each (model, seed)."""
    runner, made = Runner(len(runs), varied=True), []
    for model, seed in runs:
        course = Course.of(model, duration, None, until)
        setup = course.setup(people, tables, 0.0, 0, **sizes, lanes=len(runs))
        made.append(runner.prepared(course, setup, seed))
    with mock.patch.object(Runner, "_alone", None):
        ends = dict(runner.ends(made))
    return [
        finished(run.setup, run.course, ends[run]) if isinstance(ends[run], list) else ends[run]
        for run in made
    ]


def assert_same_run(found, expected):
    assert repr(found.metadata) == repr(expected.metadata)
    xr.testing.assert_allclose(found.series, expected.series, rtol=ROUNDING, atol=ROUNDING)
    for name in expected.tables:
        pd.testing.assert_frame_equal(found.table(name), expected.table(name), rtol=ROUNDING)

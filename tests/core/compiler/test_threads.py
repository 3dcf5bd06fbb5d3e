"""A run on its own gets a client with one thread, and nothing else changes."""

import os
from contextlib import ExitStack
from unittest import mock

import jax
import numpy as np
import pytest
import xarray as xr

import jaxsim as js
from jaxsim import core, demography
from jaxsim.core._compiler import executables, xla


@pytest.fixture
def devices(monkeypatch):
    """Those on which programs are run, where the number of threads has not been chosen."""
    monkeypatch.delenv("PJRT_NPROC", raising=False)
    used, call = set(), xla.call

    def noted(executable, device, leaves):
        used.add(device)
        return call(executable, device, leaves)

    monkeypatch.setattr(xla, "call", noted)
    return used


def run(*others):
    model = js.Model(demography.Mortality(js.Rate(0.1, per="year")), *others, step=js.years(1))
    return js.simulate(model, {"age": np.arange(500) / 10}, js.years(5), seed=3).series


@pytest.mark.parametrize("stored", [True, False])
@pytest.mark.parametrize("alone_first", [True, False])
def test_both_clients_run_one_compilation(stored, alone_first, devices, monkeypatch, tmp_path):
    monkeypatch.setenv("JAXSIM_CACHE", str(tmp_path) if stored else "off")
    monkeypatch.setattr(xla, "compiled", compiled := mock.Mock(side_effect=xla.compiled))
    executables.forget()
    settings, found = dict(jax.config.values), []
    for alone in (alone_first, not alone_first):
        devices.clear()
        with ExitStack() as others:  # which take all the clients that there may be
            for _ in range(0 if alone else xla._MOST_OWN):
                others.enter_context(xla.device_for_one_run())
            found.append(run())
        assert [device == jax.devices()[0] for device in devices] == [not alone]
    xr.testing.assert_equal(*found)
    assert compiled.call_count == 2  # the start and the step
    assert "PJRT_NPROC" not in os.environ and dict(jax.config.values) == settings


def test_a_chosen_device_or_number_of_threads_is_kept(devices, monkeypatch):
    with jax.default_device(jax.devices()[0]):
        run()
    monkeypatch.setenv("PJRT_NPROC", "2")
    run()
    assert devices == {jax.devices()[0]}


def test_a_step_that_calls_python_follows_a_start_that_does_not(devices):
    steps = []

    class Watching(core.Component):
        def step(self, ctx):
            jax.debug.callback(steps.append, ctx.step)
            return ctx

    xr.testing.assert_equal(run(Watching()), run())
    assert list(map(int, steps)) == list(range(5))

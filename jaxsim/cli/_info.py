"""`jaxsim info`: what runs will use on this machine."""

from __future__ import annotations

import importlib.util
import math
import platform
from importlib.metadata import distributions

import jax
import jax.numpy as jnp

from jaxsim.core._base.version import VERSION
from jaxsim.core._compiler import store
from jaxsim.core._parallel.workers import cores, seats
from jaxsim.core._run.memory import as_text, free_on, free_on_host

_EXTRAS = {"batch": ("distributed", "pyarrow"), "bayes": ("arviz", "blackjax", "SALib")}


def described() -> str:
    rows = {
        "jaxsim": VERSION,
        "JAX": jax.__version__,
        "Python": f"{platform.python_version()} on {platform.system()} {platform.machine()}",
        "backend": jax.default_backend(),
    }
    for device in jax.local_devices():
        free = free_on(device)
        memory = f", {as_text(free)} for runs" if math.isfinite(free) else ""
        rows[f"device {device.id}"] = device.device_kind + memory
    rows["host"] = f"{cores()} cores, {as_text(free_on_host())} for runs"
    rows["runs at once"] = str(len(seats(None)))
    rows |= {"precision": _precision(), "cache": described_cache(), "extras": _extras()}
    return "\n".join(f"{name:14}{text}" for name, text in rows.items())


def _precision() -> str:
    with jax.enable_x64(True):
        works = float(jax.jit(lambda x: x + 2.0**-50)(jnp.float64(1))) > 1
    if not works:
        return "this device has no float64, which dates need. Set JAX_PLATFORMS=cpu"
    return "float64 for dates, hazards and counts; float32 within a chronic-disease year"


def described_cache() -> str:
    if (folder := store.location()) is None:
        return f"none; set {store.FOLDER_VARIABLE} to a folder"
    sizes = [status.st_size for status in store.entries().values()]
    return f"{folder}, {len(sizes):,} files, {as_text(sum(sizes))} of {as_text(store.MOST_BYTES)}"


def _extras() -> str:
    has = {n: all(map(importlib.util.find_spec, modules)) for n, modules in _EXTRAS.items()}
    has["cuda"] = any(each.name.lower().startswith("jax-cuda") for each in distributions())
    return ", ".join(f"{name} {'yes' if found else 'no'}" for name, found in has.items())

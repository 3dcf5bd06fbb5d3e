"""`jaxsim info`: what runs will use on this machine."""

from __future__ import annotations

import importlib.util
import math
import platform
from importlib.metadata import distributions
from pathlib import Path

import jax
import jax.numpy as jnp

from jaxsim.core._memory import as_text, free_on, free_on_host
from jaxsim.core._version import VERSION
from jaxsim.core._workers import cores, seats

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
    rows |= {"precision": _precision(), "cache": _cache(), "extras": _extras()}
    return "\n".join(f"{name:14}{text}" for name, text in rows.items())


def _precision() -> str:
    with jax.enable_x64(True):
        works = float(jax.jit(lambda x: x + 2.0**-50)(jnp.float64(1))) > 1
    if not works:
        return "this device has no float64, which dates need. Set JAX_PLATFORMS=cpu"
    return "float64 for dates, hazards and counts; float32 within a chronic-disease year"


def _cache() -> str:
    folder = jax.config.values["jax_compilation_cache_dir"]
    if not (folder and jax.config.values["jax_enable_compilation_cache"]):
        return "none; set JAX_COMPILATION_CACHE_DIR to a folder"
    sizes = [path.stat().st_size for path in Path(folder).glob("*") if path.is_file()]
    return f"{folder}, {len(sizes):,} files, {as_text(sum(sizes))}"


def _extras() -> str:
    has = {n: all(map(importlib.util.find_spec, modules)) for n, modules in _EXTRAS.items()}
    has["cuda"] = any(each.name.lower().startswith("jax-cuda") for each in distributions())
    return ", ".join(f"{name} {'yes' if found else 'no'}" for name, found in has.items())

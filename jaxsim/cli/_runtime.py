"""Process-wide JAX settings. The command line owns its process; the library sets none."""

from __future__ import annotations

import os
from pathlib import Path

import jax


def use_compilation_cache() -> None:
    """Cache in the user's own folder, unless JAX_COMPILATION_CACHE_DIR already names one."""
    if jax.config.values["jax_compilation_cache_dir"]:
        return
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxsim"
        # Private, because JAX runs the machine code that it finds there.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return  # runs are slower to start, and otherwise the same
    jax.config.update("jax_compilation_cache_dir", str(folder))


def use_one_thread() -> None:
    """A step's kernels are too short to share out: passing them between threads only costs."""
    os.environ.setdefault("PJRT_NPROC", "1")

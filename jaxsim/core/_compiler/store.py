"""The folder in which compiled steps are kept between processes.

An entry is a file named by a digest of all that went into it. It is written under another name
and then renamed, and starts with a checksum, so processes can share the folder without locks.
"""

from __future__ import annotations

import functools
import hashlib
import os
import platform
import time
import uuid
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import numpy as np

FOLDER_VARIABLE = "JAXSIM_CACHE"
MOST_BYTES = 10**9
_ENTRY, _PARTIAL = ".step", ".partial"
_ABANDONED = 3600  # seconds after which a partial file is of a process that died


def location() -> Path | None:
    """Where the store is or would be; None if it is turned off."""
    chosen, of_jax = os.environ.get(FOLDER_VARIABLE, ""), jax.config.jax_compilation_cache_dir
    if chosen.strip().lower() in ("off", "0", "false", "no", "none"):
        return None
    if not (chosen or jax.config.jax_enable_compilation_cache):
        return None
    try:
        if chosen or (of_jax and "://" not in of_jax):
            return Path(chosen or of_jax).expanduser() / "steps"
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxsim" / "steps"
    except RuntimeError:  # there is no home folder
        return None


def _folder() -> Path | None:
    """The store, if it is there and safe. What it holds is run, so nobody else may write to it."""
    if (folder := location()) is None:
        return None
    try:
        folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.stat()
    except OSError as error:
        return _without(folder, f"it cannot be made ({error.strerror})")
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        return _without(folder, "other users can write to it")
    return folder


@functools.cache
def _without(folder: Path, cause: str) -> None:
    warnings.warn(
        f"{folder}: {cause}, so compiled steps are not kept and each process compiles them again. "
        f"Set {FOLDER_VARIABLE} to a folder of your own, or to 'off'.",
        stacklevel=2,
    )


def key_of(device: Any, *parts: object) -> str:
    """The name of an entry for a device, which no other processor or version will look for."""
    digest = hashlib.sha256(repr((_machine(), _backend(device))).encode())
    for part in parts:
        digest.update(hashlib.sha256(part if type(part) is bytes else repr(part).encode()).digest())
    return digest.hexdigest()


def _backend(device: Any) -> tuple[Any, ...]:
    versions = (jax.__version__, jax.lib.__version__, device.client.platform_version)
    return versions, device.platform, device.device_kind, device.id, os.environ.get("XLA_FLAGS")


@functools.cache
def _machine() -> tuple[Any, ...]:
    """XLA uses every instruction that this processor has."""
    described = ("model name", "flags", "Features", "CPU implementer", "CPU part")
    lines: list[str] = []
    with suppress(OSError), Path("/proc/cpuinfo").open() as file:
        lines = [line for line in iter(file.readline, "") if line.startswith(described)]
    features = getattr(np._core._multiarray_umath, "__cpu_features__", {})
    return platform.system(), platform.machine(), sorted(set(lines)), sorted(features.items())


def read(key: str) -> bytes | None:
    """An entry, or None if it is absent or damaged. The next `write` replaces a damaged one."""
    if (folder := _folder()) is None:
        return None
    path = folder / f"{key}{_ENTRY}"
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:32], stored[32:]
    if checksum != _checksum(key, content):
        return None
    with suppress(OSError):
        path.touch()  # those that were used longest ago go first
    return content


def write(key: str, content: bytes) -> None:
    """Keep an entry if there is room. A full disk only makes the next start slower."""
    if (folder := _folder()) is None:
        return
    partial = folder / f"{uuid.uuid4().hex}{_PARTIAL}"
    with suppress(OSError):
        try:
            partial.touch(mode=0o600)
            partial.write_bytes(_checksum(key, content) + content)
            partial.replace(folder / f"{key}{_ENTRY}")
        finally:
            partial.unlink(missing_ok=True)
    _trim(MOST_BYTES)


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def entries() -> dict[Path, os.stat_result]:
    """The store's files, from the one that was used longest ago."""
    found = {}
    if (folder := location()) is None:
        return {}
    for path in folder.glob("*"):
        with suppress(OSError):  # another process may have just removed it
            if path.suffix in (_ENTRY, _PARTIAL):
                found[path] = path.stat()
    return dict(sorted(found.items(), key=lambda entry: entry[1].st_mtime_ns))


def _trim(most: int) -> None:
    files = entries()
    total = sum(status.st_size for status in files.values())
    for path, status in files.items():
        abandoned = time.time() - status.st_mtime > _ABANDONED
        if total > most if path.suffix == _ENTRY else abandoned:
            with suppress(OSError):
                path.unlink()
            total -= status.st_size


def clear() -> None:
    _trim(-1)

"""Which kind of device a step is shaped for.

A CPU wants work in pieces that fit its cache. An accelerator wants it in as few pieces as can be,
since each turn of a loop waits for the host. The results are the same.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax

# JAX keys its own traces by this, so that none is reused for the other kind.
_SHAPED_FOR = jax.make_user_context(None)


def default_device() -> Any:
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def on_accelerator() -> bool:
    """Say whether the step is being compiled for a GPU or another accelerator.

    Returns:
        False for a CPU, and True for any other device.
    """
    return (_SHAPED_FOR.value or default_device().platform) != "cpu"


@contextmanager
def shaped_for(platform: str) -> Iterator[None]:
    """Within, on this thread, steps take the form for this platform wherever they run. So a GPU's
    can be checked on a CPU, and compiled without a card."""
    with _SHAPED_FOR(platform):
        yield

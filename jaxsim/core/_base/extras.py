"""Libraries that a plain installation lacks."""

from __future__ import annotations

import importlib
from typing import Any

from jaxsim.core._base.errors import InputError

_EXTRAS = dict.fromkeys(["arviz", "blackjax", "SALib"], "bayes")
_EXTRAS |= dict.fromkeys(["cloudpickle", "dask", "distributed", "pyarrow"], "batch")


def extra(module: str) -> Any:
    """The module, or an error that says how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        name = _EXTRAS[module.partition(".")[0]]
        remedy = f"In a clone, run pip install '.[{name}]'; "
        remedy += f"or else pip install 'jaxsim-microsim[{name}] @ git+URL'"
        raise InputError(module, f"it cannot be imported ({error})", remedy) from None

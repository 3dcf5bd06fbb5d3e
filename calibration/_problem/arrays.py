"""Small formulas are written once, for numbers on the host and for those that JAX traces."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special as traced_special
from numpy.typing import NDArray
from scipy import special

from jaxsim.kit.inputs import is_traced

Floats = NDArray[np.float64]
Values = dict[str, Any]  # by parameter: a number, or an array of its elements


def libraries(*values: Any) -> tuple[Any, Any]:
    """NumPy and SciPy's special functions, or JAX's if it is tracing any of these."""
    traced = any(map(is_traced, jax.tree.leaves(values)))
    return (jnp, traced_special) if traced else (np, special)

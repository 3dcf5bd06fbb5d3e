"""Text in a compiled step, which can hold only numbers: streams' names, faults and callbacks.

Each is traced as a reference to its text. A `Program` passes the numbers in as data, so that one
compiled step serves any names; under a user's own `jit` they become constants.
"""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import mlir
from numpy.typing import NDArray

from jaxsim.core._base.errors import InputError

LOW, HIGH, CODE = range(3)  # a text's numbers

_BY_CODE: dict[int, str] = {}


def hashed(text: str) -> NDArray[np.uint32]:
    """Hash a seed or the name of a random stream, with the same result on every machine.

    Args:
        text: the text to hash.

    Returns:
        [2] the 64 bits of the hash, as unsigned 32-bit words.
    """
    return np.frombuffer(hashlib.blake2b(text.encode(), digest_size=8).digest(), "<u4").copy()


@functools.cache
def numbers_of(text: str) -> tuple[int, int, int]:
    """The two words of its hash, and a code from 1 to 2**31 by which `text_of` finds it again."""
    low, high = hashed(text).tolist()
    code = low >> 1 | 1
    _BY_CODE[code] = text
    return low, high, code


def refuse_clashes(texts: Iterable[str]) -> None:
    """Two texts share a code by a chance of 1 in 2**30. If callbacks did, both would be run."""
    seen: dict[int, str] = {}
    for text in texts:
        if (other := seen.setdefault(numbers_of(text)[CODE], text)) != text:
            cause = f"by chance, {other!r} and {text!r} have the same code in the compiled step"
            raise InputError("Model", cause, "Change a letter in a name that either holds")


def text_of(code: int) -> str:
    return _BY_CODE[code]


def words_for(text: str) -> tuple[Array, Array]:
    """Hash a text inside a step, so that one compiled step can serve any text.

    Args:
        text: the text to hash, such as the name of a random stream.

    Returns:
        The two words that `hashed` gives, as JAX scalars.
    """
    return text_p.bind(text=text, which=LOW), text_p.bind(text=text, which=HIGH)


def code_for(text: str) -> Array:
    """Its code as int32, within a step."""
    return text_p.bind(text=text, which=CODE).astype(jnp.int32)


def _number(*, text: str, which: int) -> Array:
    return jnp.asarray(np.uint32(numbers_of(text)[which]))


text_p = Primitive("text")
text_p.def_impl(_number)
text_p.def_abstract_eval(lambda **_: jax.core.ShapedArray((), np.uint32))
mlir.register_lowering(text_p, mlir.lower_fun(_number, multiple_results=False))

"""The format number that every stored file carries."""

from __future__ import annotations

from numbers import Integral

from jaxsim.core._base.errors import InputError
from jaxsim.io._files.text import shown


def check_format(found: object, newest: int, where: object, what: str) -> int:
    """A file's format, if this version reads it. `what` is the subject, such as "the file"."""
    if isinstance(found, bool) or not isinstance(found, Integral) or int(found) < 1:
        cause = f"{what} has format {shown(str(found))}, which no jaxsim writes"
        raise InputError(where, cause, f"Give one of format {newest}")
    if int(found) > newest:
        cause = f"{what} has format {found}, and this jaxsim reads up to {newest}"
        raise InputError(where, cause, "Upgrade jaxsim")
    return int(found)

"""JSON files, within limits."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any

from jaxsim.core import InputError
from jaxsim.core._files.text import as_text, at_line, read_bytes, shown

MAX_BYTES = 64 * 2**20
MAX_DEPTH = 16
_MARKS = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?|[\[\]{}]', re.S)


def read_json(path: Path) -> Any:
    """Read a JSON file. A key that is given twice is an error, since one value would be lost.

    Args:
        path: the file.

    Returns:
        Its value, in which every number is a float.
    """
    text = as_text(read_bytes(path, MAX_BYTES), path)
    depth = 0
    for mark in _MARKS.finditer(text):
        depth += (mark[0] in "[{") - (mark[0] in "]}")
        if depth > MAX_DEPTH:
            where = at_line(path, text.count("\n", 0, mark.start()) + 1)
            raise InputError(where, f"it nests more than {MAX_DEPTH} deep", "Check the file")

    def members(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key in found:
                raise InputError(path, f"the key {shown(key)} is given twice", "Keep one")
            found[key] = value
        return found

    try:
        return json.loads(text, object_pairs_hook=members, parse_int=float)
    except json.JSONDecodeError as error:
        cause = f"it is not JSON at column {error.colno} ({error.msg})"
        remedy = "Correct it. JSON has decimal points, commas between values, and no title"
        raise InputError(at_line(path, error.lineno), cause, remedy) from None

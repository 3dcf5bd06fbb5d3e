"""The one kind of file in a checkpoint: JSON and raw arrays, with a version and a checksum.

A line of text that names the kind, a line of JSON, each array's bytes, then the SHA-256 of all
that. Reading one runs nothing.
"""

from __future__ import annotations

import hashlib
import json
import math
import os
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from jaxsim.core import InputError
from jaxsim.io._files.atomic import check_format

CHECKPOINT_FORMAT = 1
_KIND = b"jaxsim checkpoint\n"
_ARRAY = "$array"
_DIGEST = 32  # bytes


def write(path: Path, content: Any) -> None:
    """Put lists, dicts, plain values and arrays on the disk, whole or not at all."""
    arrays: list[Any] = []

    def placed(value: Any) -> Any:
        array = np.asarray(value, order="C")
        if array.dtype.kind not in "biufU":
            raise TypeError(f"a checkpoint cannot hold {type(value).__name__} of {array.dtype}")
        arrays.append(array)
        return {_ARRAY: [array.dtype.str, array.shape]}

    header = json.dumps({"format": CHECKPOINT_FORMAT, "content": content}, default=placed)
    partial, digest = path.with_name(f".partial-{uuid.uuid4().hex}"), hashlib.sha256()
    try:
        with partial.open("wb") as file:
            contents = (array.ravel().view(np.uint8) for array in arrays)
            for piece in (_KIND, f"{header}\n".encode(), *contents):
                digest.update(piece)
                file.write(piece)
            file.write(digest.digest())
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise unwritten(path, error) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def unwritten(path: Path, error: BaseException) -> OSError:
    number = getattr(error, "errno", None)
    cause = os.strerror(number) if number else str(error).partition("\n")[0]
    remedy = "Everything saved before it is intact: make room on that disk, and resume"
    return OSError(f"{path}: it could not be written ({cause}). {remedy}.")


def read(path: Path, remedy: str) -> Any:
    """What was written. Its arrays are read-only. `remedy` is for a damaged file."""
    data = path.read_bytes()
    body = memoryview(data)[:-_DIGEST]
    if not data.startswith(_KIND) or hashlib.sha256(body).digest() != data[-_DIGEST:]:
        raise InputError(path, "it is cut short or damaged, as its checksum shows", remedy)
    end = data.find(b"\n", len(_KIND)) + 1
    offset = end

    def filled(members: dict[str, Any]) -> Any:
        nonlocal offset
        if members.keys() != {_ARRAY}:
            return members
        kind, shape = members[_ARRAY]
        array = np.frombuffer(body, np.dtype(str(kind)), math.prod(shape), offset).reshape(shape)
        offset += array.nbytes
        return array

    try:
        header = data[len(_KIND) : end]
        check_format(json.loads(header)["format"], CHECKPOINT_FORMAT, path, "it")
        return json.loads(header, object_hook=filled)["content"]
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, RecursionError, OverflowError):
        raise InputError(path, "jaxsim did not write it", remedy) from None

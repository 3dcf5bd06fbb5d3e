"""Lists of seeds, as a command line or a model file gives them."""

from __future__ import annotations

import re

from jaxsim.core import InputError
from jaxsim.core._files.text import shown

MAX_SEEDS = 100_000


def parse_seeds(text: str, where: object = "--seeds") -> list[int]:
    """The seeds in a list of numbers and inclusive ranges."""
    if re.search(r"\d,0\d\d\b", text):
        cause = f"a comma in {shown(text)} could be a thousands mark"
        raise InputError(where, cause, "Write only the digits, as in 1-1000")
    seeds: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,18})(?:\s*-\s*(\d{1,18}))?\s*", part, re.ASCII)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not span:
            cause = f"{shown(part)} is not a seed or range"
            raise InputError(where, cause, "Write 7, 1-8 or 1,5-9")
        if len(seeds) + len(span) > MAX_SEEDS:
            raise InputError(where, f"it lists over {MAX_SEEDS:,} seeds", "Run fewer at a time")
        seeds += span
    return seeds

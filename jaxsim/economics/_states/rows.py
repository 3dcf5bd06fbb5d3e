"""Kinds of people, in the guise of the rows of a people table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from jax import Array

from jaxsim.core import Column, InputError


@dataclass(frozen=True)
class KindRows:
    """As much of `Rows` as a table needs."""

    index: Array
    values: Mapping[str, Any]
    columns: tuple[Column, ...] = ()

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def column(self, name: str) -> Column:
        for column in (column for column in self.columns if column.name == name):
            return column
        raise InputError("Cohort(population=)", f"it is not by '{name}'", "Give it that axis")

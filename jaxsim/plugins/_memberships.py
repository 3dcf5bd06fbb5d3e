"""Starting memberships of groups, in the forms that users give them."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from jaxsim.core import InputError
from jaxsim.core._run.starting_tables import MAX_ID, whole_numbers
from jaxsim.kit.people import Columns, ids_of, is_alive, refuse, refuse_rows, rows_of


def spread_memberships(given: dict[str, Columns], held: Sequence[str]) -> None:
    """Turn a table of members into the people columns `held`, and make a table of the groups
    that they mention if there is none."""
    name, people = held[0], given["people"]
    table = f"{name}_members"
    if (members := given.pop(table, None)) is not None:
        if sorted(members) != ["group", "person"] or people.keys() & set(held):
            remedy = f"Give it just `person` and `group`, and give the people no column '{name}'"
            raise InputError(f"{table} table", f"it has the columns {list(members)}", remedy)
        person = whole_numbers(table, "person", members["person"], 1, MAX_ID)
        group = whole_numbers(table, "group", members["group"], 1, MAX_ID)
        ids = ids_of("people", people)
        row = rows_of(table, "person", person, ids, "the people table") - 1
        order = np.lexsort((group, row))
        place, repeated = np.zeros_like(row), np.zeros(row.size, bool)
        place[order] = np.arange(row.size) - np.searchsorted(row[order], row[order])
        repeated[order[1:]] = (np.diff(row[order]) == 0) & (np.diff(group[order]) == 0)
        refuse_rows(table, repeated, "the membership is given twice", "Keep one row for it")
        remedy = f"Give Groups(per_person={place.max(initial=0) + 1}) or more"
        cause = f"person {{id}} is in more than {len(held)} of these groups"
        refuse_rows(table, place >= len(held), cause, remedy, id=person)
        columns = np.zeros((len(held), ids.size - 1), np.int64)
        columns[place, row] = group
        people.update(zip(held, columns, strict=True))
    if name not in given:
        present = [column for column in held if column in people]
        links = [whole_numbers("people", c, people[c], 0, MAX_ID, blank=0) for c in present]
        ids = np.concatenate([[0], *links])
        known = np.flatnonzero(np.bincount(ids)) if ids.max() < 4 * ids.size else np.unique(ids)
        given[name] = {"id": known[1:]}


def check_memberships(tables: Mapping[str, Columns], held: Sequence[str]) -> None:
    people, removed = tables["people"], tables[held[0]].get("removed")
    present = [column for column in held if column in people]
    for one, other in itertools.combinations(present, 2):
        twice = (people[one] == people[other]) & (people[one] > 0)
        refuse("people", twice, f"{one} and {other} are the same group", "Make one of them 0")
    if removed is None:
        return
    for column in present:
        ended = is_alive(people) & (people[column] > 0) & ~np.isnan(removed[people[column]])
        refuse("people", ended, f"{column} is a group that has been removed", "Make it 0")

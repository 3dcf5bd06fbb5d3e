"""Random plans, cancels, and property, group and resource changes, beside a sequential oracle."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.plugins.oracle import OPERATIONS, Action, Oracle
from tests.plugins.script import LENGTH, RISKS, run

# Few distinct times and priorities, so that most programs have ties.
actions = st.builds(
    Action,
    operation=st.sampled_from(
        [*OPERATIONS, *["plan", "queue", "plan_person", "join", "request"] * 2]
    ),
    root=st.sampled_from([True, True, False]),
    delay=st.sampled_from([0, 0.25, 0.5, 1, 1.75, 3]),
    priority=st.sampled_from([-1, 0, 1, 2]),
    every=st.sampled_from([0, 0, 0.75, 1]),
    a=st.integers(0, 5),
    b=st.integers(0, 4),
)


@pytest.mark.slow
@settings(max_examples=150)
@given(st.lists(actions, min_size=12, max_size=LENGTH), st.sampled_from([0.25, 1, 4]))
def test_the_engine_does_what_the_oracle_does(program, step):
    expected, result = Oracle(program).run(), run(program, step)
    assert result.table("trace").drop(columns="id").to_numpy().tolist() == expected.trace
    for person, row in zip(expected.people.values(), result.people.itertuples(), strict=True):
        assert (np.isnan(row.death), RISKS.index(row.risk)) == (person.alive, person.risk)
        assert (row.seen, row.beds, row.doses) == (person.seen, person.beds, person.doses)
        assert not person.alive or {row.club, row.club_2} - {0} == person.groups
    clubs = result.table("club").query("removed.isna()")
    assert dict(zip(clubs["id"], clubs["fee"], strict=True)) == expected.groups

"""For an `Exposure`, whose hazard comes from other people; and for a score function.

Its `couple` is called whenever the clock is about to advance. It works out the hazards for the rest
of the step, and gives `retimed` the dates of those whose events now fall in it. In a chunk of the
people it first has its sums over them `offered`, and goes on once it `is_answered`.

A score function needs the likelihood of a run under nearby parameters. A part that can supply it
has a method `scored_against(others)`, which returns a copy that calls `add_log_ratios` as it runs.

A `VectorBorne` disease and the `VectorHosts` hand each other sums by stratum, once a step.
"""

from jaxsim.core._base.pytree import stacked
from jaxsim.core._state.exchange import hold_clock, is_answered, may_advance, offered, sums_for
from jaxsim.core._step.competing_risks import is_listed, is_now, retimed
from jaxsim.core._step.likelihood_ratio import add_log_ratios, alike, unscored
from jaxsim.kit._vectors import Residence, VectorBorne, VectorHosts

# Dates
__all__ = ["hold_clock", "is_listed", "is_now", "may_advance", "retimed"]
# Sums over chunks
__all__ += ["is_answered", "offered", "sums_for"]
# Vectors
__all__ += ["Residence", "VectorBorne", "VectorHosts"]
# Score functions
__all__ += ["add_log_ratios", "alike", "stacked", "unscored"]

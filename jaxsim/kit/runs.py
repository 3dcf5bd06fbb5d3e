"""Calling a user's code in a step, running many models, and describing their results."""

from jaxsim.core._base.reprs import Summarised, counted, inert, some
from jaxsim.core._compiler.program import Program
from jaxsim.core._compiler.xla import on_device
from jaxsim.core._hook_checks.returned_values import context_from, must_use, value_from
from jaxsim.core._hook_checks.watch import Subjects, watched, watching
from jaxsim.core._run.periods import steps_in
from jaxsim.core._run.setup import MAX_SEED
from jaxsim.core._simulate import progress_bar
from jaxsim.core._simulate_many import Simulations
from jaxsim.core._state.state import fault_text
from jaxsim.core._step.step import bound_to, running_step

# A user's code, with the checks that hooks get
__all__ = ["Subjects", "context_from", "must_use", "value_from", "watched", "watching"]
# A field's own compiled functions of a model
__all__ += ["Program", "bound_to", "fault_text", "on_device", "running_step"]
# Many runs
__all__ += ["MAX_SEED", "Simulations", "progress_bar", "steps_in"]
# Summaries
__all__ += ["Summarised", "counted", "inert", "some"]

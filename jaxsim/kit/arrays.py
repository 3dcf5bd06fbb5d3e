"""Array and loop idioms that XLA compiles well, and that never copy a table."""

from jaxsim.core._base.device import on_accelerator
from jaxsim.core._kernels.arrays import (
    add_at,
    add_in,
    arange,
    count,
    in_batches,
    in_order,
    in_stretches,
    last_true,
    move_in,
    put,
    running_sum,
    stack_rows,
    take,
    when,
)
from jaxsim.core._kernels.bitset import BitSets, packed, positions
from jaxsim.core._kernels.prefixes import last_up_to, sorted_prefix
from jaxsim.core._kernels.top_k import first_by

# Indexing and sums
__all__ = ["add_at", "add_in", "arange", "count", "last_true", "move_in", "put", "running_sum"]
__all__ += ["stack_rows", "take"]
# Control flow
__all__ += ["in_batches", "in_order", "in_stretches", "on_accelerator", "when"]
# Sets and selection
__all__ += ["BitSets", "first_by", "last_up_to", "packed", "positions", "sorted_prefix"]

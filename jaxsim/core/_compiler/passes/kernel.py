"""A kernel: arithmetic that XLA is told to compile as one loop, and what a kernel can hold."""

from __future__ import annotations

from typing import Any

import jax
import numpy as np
from jax.extend.core import JaxprEqn, Literal, Primitive, jaxprs_in_params
from jax.interpreters import mlir
from jaxlib.mlir import ir
from jaxlib.mlir.dialects import mhlo, stablehlo

from jaxsim.core._compiler.passes.liveness import BARRIER
from jaxsim.core._compiler.passes.simplify import closed


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Primitives that are one StableHLO operation without attributes. Writing those directly takes a
# fifth of the time of JAX's lowering, which the others go through.
_DIRECT = {
    name: name
    for name in _names(
        "abs add and ceil clamp floor is_finite not or shift_left shift_right_arithmetic "
        "shift_right_logical sqrt xor reshape"
    )
} | {
    "sub": "subtract",
    "mul": "multiply",
    "div": "divide",
    "rem": "remainder",
    "neg": "negate",
    "max": "maximum",
    "min": "minimum",
    "population_count": "popcnt",
    "convert_element_type": "convert",
    "bitcast_convert_type": "bitcast_convert",
}
_COMPARISONS = _names("eq ne lt le gt ge")

VIEWS = _names("broadcast_in_dim iota reshape slice squeeze")
ELEMENTWISE = (_DIRECT.keys() - VIEWS) | _COMPARISONS
ELEMENTWISE |= _names("select_n sign round square rsqrt integer_pow gather dynamic_slice")
# These may call the C library for each entry, so that a loop with one of them is not vectorised.
SERIAL = _names("exp exp2 expm1 log log1p pow lgamma digamma erf erfc erf_inv sin cos tanh")
# From JAX 0.12 these are calls out of XLA, which no kernel can hold.
_CALLED = _names("lgamma digamma" if jax.__version_info__ >= (0, 12) else "")
# Each of these has a kernel to itself, with the views of its operands.
ALONE = _names(
    "reduce_and reduce_max reduce_min reduce_or reduce_sum concatenate stack pad rev tile"
)
# What XLA can compile between kernels, without the passes that those cannot go through.
_BETWEEN = _names("while cond dynamic_update_slice sort argmax argmin split lt_to le_to eq_to")
_BETWEEN |= _names(f"reduce logistic copy stop_gradient {BARRIER}")


class Unfit(Exception):
    """JAX has lowered part of a kernel to a call, on which XLA would abort."""


def fits_a_kernel(eqn: JaxprEqn) -> bool:
    name, aval = eqn.primitive.name, eqn.outvars[0].aval
    if name in _CALLED or not all(atom.aval.size for atom in (*eqn.invars, *eqn.outvars)):
        return False
    if name == "gather":  # only in the form to which XLA brings those outside a kernel
        numbers, table = eqn.params["dimension_numbers"], eqn.invars[0].aval
        return (
            eqn.params["mode"].name != "FILL_OR_DROP"
            and numbers.start_index_map == (0,)
            and numbers.offset_dims == tuple(range(aval.ndim - table.ndim, aval.ndim))
            and aval.ndim > table.ndim
        )
    if name == "bitcast_convert_type":
        return eqn.invars[0].aval.shape == aval.shape
    return name in ELEMENTWISE or name in VIEWS or name in SERIAL or name in ALONE


def can_fuse(jaxpr: Any) -> bool:
    """Whether a simplified jaxpr holds only what is known to work with kernels.

    XLA cannot assign layouts around them, so nothing may give an array another: no transpose, and
    nothing that XLA would turn into one.
    """
    return all(
        all(getattr(var.aval.dtype, "kind", "?") in "biuf" for var in eqn.outvars)
        and _keeps_layouts(eqn)
        and (eqn.primitive.name == "reduce" or all(map(can_fuse, jaxprs_in_params(eqn.params))))
        for eqn in jaxpr.eqns
    )


def _keeps_layouts(eqn: JaxprEqn) -> bool:
    name, params = eqn.primitive.name, eqn.params
    if name == "gather":
        numbers = params["dimension_numbers"]
        window = numbers.offset_dims, eqn.outvars[0].aval.ndim
        return _by_rows(numbers.start_index_map, *window) and not numbers.operand_batching_dims
    if name.startswith("scatter"):
        numbers = params["dimension_numbers"]
        window = numbers.update_window_dims, eqn.invars[2].aval.ndim
        indexed = numbers.scatter_dims_to_operand_dims
        return _by_rows(indexed, *window) and not numbers.operand_batching_dims
    if name == "dot_general":
        left, right = (atom.aval.ndim for atom in eqn.invars)
        plain = (((left - 1,), (0,)), ((), ()))
        return max(left, right) <= 2 and params["dimension_numbers"] == plain
    if name in ("cumsum", "cummax", "cummin"):
        return eqn.invars[0].aval.ndim == 1
    if name == "broadcast_in_dim":
        return list(params["broadcast_dimensions"]) == sorted(params["broadcast_dimensions"])
    if name == "reshape":
        return not params["dimensions"]
    return any(name in names for names in (ELEMENTWISE, VIEWS, SERIAL, ALONE, _BETWEEN))


def _by_rows(indexed: tuple[int, ...], window: tuple[int, ...], rank: int) -> bool:
    """Whether a gather or scatter indexes the first axes, and its window is the last."""
    trailing = tuple(range(rank - len(window), rank))
    return indexed == tuple(range(len(indexed))) and window == trailing


class _Body:
    """Writes a kernel's operations."""

    def __init__(self, ctx: Any, values: dict[Any, Any]) -> None:
        self._ctx, self.values = ctx, values
        self._types: dict[Any, Any] = {}
        self._spread: dict[Any, Any] = {}

    def type(self, shape: tuple[int, ...], dtype: Any) -> Any:
        if (shape, dtype) not in self._types:
            element = mlir.dtype_to_ir_type(np.dtype(dtype))
            self._types[shape, dtype] = ir.RankedTensorType.get(shape, element)
        return self._types[shape, dtype]

    def write(self, eqn: JaxprEqn) -> None:
        [result] = eqn.outvars
        self.values[result] = self._direct(eqn) or self._through_jax(eqn)

    def _operand(self, atom: Any, shape: tuple[int, ...]) -> Any:
        """In this shape, as a jaxpr's arithmetic broadcasts and StableHLO's does not."""
        key = (id(atom), shape)
        if key not in self._spread:
            value: Any
            if atom.aval.shape != shape:
                own, kind = atom.aval.shape, self.type(shape, atom.aval.dtype)
                axes = mlir.dense_int_array(range(len(own)))
                value = stablehlo.broadcast_in_dim(kind, self._operand(atom, own), axes)
            else:
                value = mlir.ir_constant(atom.val) if type(atom) is Literal else self.values[atom]
            self._spread[key] = value
        return self._spread[key]

    def _direct(self, eqn: JaxprEqn) -> Any:
        name, aval, operands = eqn.primitive.name, eqn.outvars[0].aval, eqn.invars
        if not operands:
            return None
        shape, given = aval.shape, operands[0].aval
        attributes: dict[str, ir.Attribute] = {}
        if name in _COMPARISONS:
            direction = stablehlo.ComparisonDirectionAttr.get(name.upper())
            operation, attributes = "compare", {"comparison_direction": direction}
        elif name == "select_n" and len(operands) == 3 and given.dtype == bool:
            operation, operands = "select", [operands[0], operands[2], operands[1]]
        elif name == "broadcast_in_dim":
            axes = mlir.dense_int_array(eqn.params["broadcast_dimensions"])
            operation, attributes, shape = name, {"broadcast_dimensions": axes}, given.shape
        elif name == "convert_element_type" and aval.dtype == bool:
            return None
        elif name in _DIRECT and (given.dtype == aval.dtype or len(operands) == 1):
            operation, shape = _DIRECT[name], given.shape if name == "reshape" else shape
        else:
            return None
        values = [self._operand(atom, shape) for atom in operands]
        kind = self.type(aval.shape, aval.dtype)
        return ir.Operation.create(f"stablehlo.{operation}", [kind], values, attributes).result

    def _through_jax(self, eqn: JaxprEqn) -> Any:
        inputs = list(dict.fromkeys(atom for atom in eqn.invars if type(atom) is not Literal))
        [result], _ = mlir.jaxpr_subcomp(
            self._ctx.module_context,
            closed(inputs, [eqn], eqn.outvars).jaxpr,
            self._ctx.name_stack,
            mlir.TokenSet(),
            (),
            *(self.values[var] for var in inputs),
            dim_var_values=(),
            const_lowering={},
            outer_traceback=None,
        )
        return result


def _lowered(ctx: Any, *operands: Any, body: Any) -> Any:
    writer = _Body(ctx, {})
    types = [writer.type(aval.shape, aval.dtype) for aval in ctx.avals_out]
    fusion = mhlo.FusionOp(types, operands, fusion_kind=mhlo.FusionKindAttr.get("kLoop"))
    block = fusion.regions[0].blocks.append(*(operand.type for operand in operands))
    writer.values.update(zip(body.jaxpr.invars, block.arguments, strict=True))
    with ir.InsertionPoint(block):
        for eqn in body.jaxpr.eqns:
            writer.write(eqn)
        if any(op.operation.name.endswith("custom_call") for op in block.operations):
            raise Unfit
        mhlo.ReturnOp([writer.values[var] for var in body.jaxpr.outvars])
    return fusion.results


kernel_p = Primitive("kernel")
kernel_p.multiple_results = True
kernel_p.def_abstract_eval(lambda *operands, body: body.out_avals)
mlir.register_lowering(kernel_p, _lowered, cacheable=False)

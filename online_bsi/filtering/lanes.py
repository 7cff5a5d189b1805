"""A number type that holds `LANES` floats, on which the processor computes in one instruction.

Learning runs the filter for many nearby models, and a loop over models inside each small matrix
operation does not vectorise. So the filter is written once, for numbers, and compiled a second
time for this type. docs/architecture.md gives the gain.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_cast, models, overload, register_model

from .compiled import INTERPRETED

LANES = 1 if INTERPRETED else 4  # Plain Python has no such type, so a lane is then a float.
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FUSED = ("contract",)  # lets a product and a sum become one instruction


class _LanesType(types.Type):
    def can_convert_from(self, context: Any, other: Any) -> Any:
        return numba.core.typeconv.Conversion.safe if isinstance(other, types.Number) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, types.Number) else None


_lanes = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


@lower_cast(types.Number, _LanesType)
def _broadcast(context: Any, builder: Any, kind: Any, _: Any, value: Any) -> Any:
    number, vector = context.cast(builder, value, kind, types.float64), _VECTOR(ir.Undefined)
    for lane in range(LANES):
        vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
    return vector


@intrinsic
def _vector_view(_: Any, array: Any) -> Any:
    """Views a contiguous array, whose last axis has the length `LANES`, without that axis."""
    result = types.Array(_lanes, array.ndim - 1, "C", aligned=False)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = context.make_array(array)(context, builder, arguments[0])
        view = context.make_array(result)(context, builder)
        shape, strides = (
            cgutils.unpack_tuple(builder, each)[:-1] for each in (source.shape, source.strides)
        )
        data = builder.bitcast(source.data, view.data.type)
        context.populate_array(
            view, data=data, shape=shape, strides=strides, itemsize=8 * LANES, meminfo=None
        )
        return view._getvalue()

    return result(array), build


def _only_lane(array: Any) -> Any:
    return array[..., 0]


in_lanes = _only_lane if INTERPRETED else _vector_view


def _define(operations: tuple[Any, ...], emit: Callable[[Any, Any, Any], Any]) -> None:
    """Defines binary `operations` on lanes, by the instruction that `emit` builds."""

    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _lanes(_lanes, _lanes), lambda _, builder, __, pair: emit(builder, *pair)

    def implementation(a: Any, b: Any) -> Any:
        def applied(a: Any, b: Any) -> Any:
            return apply(a, b)

        return applied if _lanes in (a, b) else None

    for operation in operations:
        overload(operation, jit_options={"forceinline": True})(implementation)


_define((operator.add, operator.iadd), lambda builder, a, b: builder.fadd(a, b, flags=_FUSED))
_define((operator.sub, operator.isub), lambda builder, a, b: builder.fsub(a, b, flags=_FUSED))
_define((operator.mul, operator.imul), lambda builder, a, b: builder.fmul(a, b, flags=_FUSED))
_define((operator.truediv,), lambda builder, a, b: builder.fdiv(a, b))
_define((max,), lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_define((min,), lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))

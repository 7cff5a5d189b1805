"""How the inner loops are compiled, and `LANES` numbers that the processor treats as one.

Learning runs the filter for many nearby models. A loop over models inside each small matrix
operation does not vectorise, so the filter is written once, for numbers, and compiled again for
this vector type. That is about three times as fast.
"""

import operator
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_cast, models, overload, register_model

LANES = 4
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_F = TypeVar("_F", bound=Callable[..., Any])
# Without numba's runtime a kernel cannot allocate, and pays for no reference counts.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True, "_nrt": False}
_OPTIONS["fastmath"] = {"contract"}  # fused multiply-adds; the other flags drop tests for NaN
_FUSED = ("contract",)
# numba's cache notices a change to a kernel's own file only, and not to the steps that it calls.
_SOURCES = zlib.crc32(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py")))))


def kernel(function: _F) -> _F:
    """Called from Python. It is cached on disk, if there is a place to write."""
    function.__qualname__ += f"_{_SOURCES:08x}"
    try:
        return cast(_F, numba.njit(function, cache=True, **_OPTIONS))
    except RuntimeError:
        return cast(_F, numba.njit(function, **_OPTIONS))


def step(function: _F) -> _F:
    """Called from kernels only."""
    return cast(_F, _internal(function))


def inlined(function: _F) -> _F:
    """A step in the innermost loop."""
    return cast(_F, _internal(function, forceinline=True))


def _internal(function: Callable[..., Any], **options: bool) -> Any:
    compiled = numba.njit(
        function, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS, **options
    )
    # numba would compile it again for each constant that it is called with.
    template = compiled.get_call_template
    compiled.get_call_template = lambda args, kws: template(tuple(map(types.unliteral, args)), kws)
    return compiled


@intrinsic
def copy_item(_: Any, array: Any, source: Any, target: Any) -> Any:
    """`array[target] = array[source]`, for a contiguous array. A loop is slower, at these sizes."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        view = context.make_array(array)(context, builder, arguments[0])
        size = builder.extract_value(view.strides, 0)
        data = builder.bitcast(view.data, cgutils.voidptr_t)
        old, new = (builder.gep(data, [builder.mul(at, size)]) for at in arguments[1:])
        cgutils.raw_memcpy(builder, new, old, size, 1)

    return types.void(array, types.intp, types.intp), build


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
def in_lanes(_: Any, array: Any) -> Any:
    """View a contiguous array, whose last axis has the length `LANES`, without that axis."""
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


def _define(operations: tuple[Any, ...], emit: Callable[[Any, Any, Any], Any]) -> None:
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

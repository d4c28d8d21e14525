"""Eight numbers in single precision that compiled code handles as one vector register.

Numba vectorizes long loops by itself, but not the short ones of small matrices. Every function here
takes a C-contiguous array with a flat index, and checks no bounds.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 8
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)


class _LanesType(types.Type):
    """Numba's name for a vector."""


_LANES = _LanesType("lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Return the address of the entry that the first two arguments, an array and an index, name."""
    assert signature.args[0].is_c_contig
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]])


@intrinsic
def zeros(typing_context: Any) -> Any:
    """Return eight zeros."""
    return _LANES(), lambda *_: ir.Constant(_VECTOR, None)


@intrinsic
def load(typing_context: Any, array: Any, index: Any) -> Any:
    """Return the eight entries from an index on. They may be stored as integers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        stored = ir.VectorType(context.get_data_type(array.dtype), LANES)
        entries = builder.load(builder.bitcast(address, stored.as_pointer()), align=1)
        return entries if array.dtype == types.float32 else builder.sitofp(entries, _VECTOR)

    return _LANES(array, types.intp), generate


@intrinsic
def repeated(typing_context: Any, array: Any, index: Any) -> Any:
    """Return one entry eight times."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        entry = builder.load(_address(context, builder, signature, arguments))
        first = builder.insert_element(ir.Constant(_VECTOR, None), entry, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.Constant(_INDICES, None))

    return _LANES(array, types.intp), generate


@intrinsic
def store(typing_context: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write eight entries from an index on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        assert array.dtype == types.float32
        address = _address(context, builder, signature, arguments)
        builder.store(arguments[2], builder.bitcast(address, _VECTOR.as_pointer()), align=1)

    return types.void(array, types.intp, _LANES), generate


@intrinsic
def plus_product(typing_context: Any, start: Any, first: Any, second: Any) -> Any:
    """Return ``start + first * second``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f32")
        return builder.call(function, [*arguments[1:], arguments[0]])

    return _LANES(_LANES, _LANES, _LANES), generate


@intrinsic
def negative(typing_context: Any, lanes: Any) -> Any:
    """Return the numbers with their signs turned."""
    return _LANES(_LANES), lambda context, builder, signature, arguments: builder.fneg(*arguments)


@intrinsic
def total(typing_context: Any, lanes: Any) -> Any:
    """Return the sum of the eight numbers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (sums,) = arguments
        for distance in (4, 2, 1):
            partners = ir.Constant(_INDICES, [lane ^ distance for lane in range(LANES)])
            sums = builder.fadd(sums, builder.shuffle_vector(sums, sums, partners))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float32(_LANES), generate

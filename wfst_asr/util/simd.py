"""Eight float32 lanes as one Numba value, so that scoring is SIMD by construction.

LLVM lowers these to AVX, SSE or NEON, whichever the machine has. Indices are flat offsets into
C-contiguous float32 arrays and are not checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

WIDTH = 8
# What 1 becomes as a 16-bit integer.
ONE = 32_767.0
_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTS = ir.VectorType(ir.IntType(32), WIDTH)


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = LanesType()


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, frontend_type: Any) -> None:
        super().__init__(manager, frontend_type, _FLOATS)


def _address(context: Any, builder: Any, signature: Any, args: Any, at: int = 0) -> Any:
    """Of the element that the arguments `at` and after it give, as an array and an index."""
    data = context.make_array(signature.args[at])(context, builder, args[at]).data
    return builder.gep(data, [args[at + 1]])


def _splat(builder: Any, value: Any) -> Any:
    one = builder.insert_element(_FLOATS(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, _INTS([0] * WIDTH))


def _multiply_add(builder: Any, *values: Any) -> Any:
    shape = ir.FunctionType(_FLOATS, [_FLOATS] * 3)
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, "llvm.fmuladd.v8f32"), values)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = builder.bitcast(_address(context, builder, signature, args), _FLOATS.as_pointer())
        return builder.load(pointer, align=4)

    return _LANES(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = builder.bitcast(_address(context, builder, signature, args), _FLOATS.as_pointer())
        builder.store(args[2], pointer, align=4)

    return types.void(array, types.intp, _LANES), generate


@intrinsic
def broadcast(_: Any, array: Any, index: Any) -> Any:
    """One element of the array in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _splat(builder, builder.load(_address(context, builder, signature, args)))

    return _LANES(array, types.intp), generate


@intrinsic
def fill(_: Any, value: Any) -> Any:
    return _LANES(types.float32), lambda context, builder, signature, args: _splat(builder, args[0])


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    return _LANES(a, b, c), lambda context, builder, signature, args: _multiply_add(builder, *args)


@intrinsic
def add(_: Any, a: Any, b: Any) -> Any:
    return _LANES(a, b), lambda context, builder, signature, args: builder.fadd(*args)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *args), *args)

    return _LANES(a, b), generate


@intrinsic
def exp_difference(_: Any, a: Any, b: Any) -> Any:
    """exp(a - b) for a <= b, to four digits: a whole power of two times a polynomial for the rest."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        power = builder.fmul(builder.fsub(*args), _FLOATS([1.4426950408889634] * WIDTH))
        biased = builder.fadd(_larger(builder, power, _FLOATS([-60.0] * WIDTH)), _FLOATS([127.0] * WIDTH))
        whole = builder.fptosi(biased, _INTS)
        fraction = builder.fsub(biased, builder.sitofp(whole, _FLOATS))
        result = _FLOATS([0.0780245] * WIDTH)
        for coefficient in (0.2260672, 0.6958335, 0.9999252):
            result = _multiply_add(builder, result, fraction, _FLOATS([coefficient] * WIDTH))
        return builder.fmul(result, builder.bitcast(builder.shl(whole, _INTS([23] * WIDTH)), _FLOATS))

    return _LANES(a, b), generate


@intrinsic
def log(_: Any, a: Any) -> Any:
    """The logarithm of a >= 1, to five digits: the exponent's, plus a series for the mantissa's."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits, one = builder.bitcast(args[0], _INTS), _FLOATS([1.0] * WIDTH)
        exponent = builder.sub(builder.lshr(bits, _INTS([23] * WIDTH)), _INTS([127] * WIDTH))
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, _INTS([23] * WIDTH))), _FLOATS)
        ratio = builder.fdiv(builder.fsub(mantissa, one), builder.fadd(mantissa, one))
        square, series = builder.fmul(ratio, ratio), _FLOATS([2 / 7] * WIDTH)
        for coefficient in (2 / 5, 2 / 3, 2.0):
            series = _multiply_add(builder, series, square, _FLOATS([coefficient] * WIDTH))
        whole = builder.sitofp(exponent, _FLOATS)
        return _multiply_add(builder, whole, _FLOATS([0.6931471805599453] * WIDTH), builder.fmul(series, ratio))

    return _LANES(a), generate


@intrinsic
def pairs(_: Any, a: Any) -> Any:
    """Clip each lane to ±1, and replace its bits by two 16-bit integers: its square, and itself."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        least, one = _FLOATS([-1.0] * WIDTH), _FLOATS([ONE] * WIDTH)
        clipped = builder.fneg(_larger(builder, builder.fneg(_larger(builder, args[0], least)), least))
        rounding, offset = _FLOATS([ONE + 1.5] * WIDTH), _INTS([int(ONE) + 1] * WIDTH)
        square, own = (
            builder.sub(builder.fptosi(_multiply_add(builder, value, one, rounding), _INTS), offset)
            for value in (builder.fmul(clipped, clipped), clipped)
        )
        return builder.bitcast(builder.or_(square, builder.shl(own, _INTS([16] * WIDTH))), _FLOATS)

    return _LANES(a), generate


@intrinsic
def add_products(_: Any, a: Any, array: Any, index: Any, total: Any) -> Any:
    """Multiply each lane's pair by an element's pair, and add both products to a total whose bits are an integer."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        element = _address(context, builder, signature, args, 1)
        halves, wide = ir.VectorType(ir.IntType(16), 2 * WIDTH), ir.VectorType(ir.IntType(32), 2 * WIDTH)
        factors = (
            builder.sext(builder.bitcast(x, halves), wide) for x in (args[0], _splat(builder, builder.load(element)))
        )
        products = builder.mul(*factors)
        even, odd = (builder.shuffle_vector(products, products, _INTS(list(range(i, 2 * WIDTH, 2)))) for i in (0, 1))
        return builder.bitcast(builder.add(builder.add(even, odd), builder.bitcast(args[3], _INTS)), _FLOATS)

    return _LANES(a, array, types.intp, total), generate


@intrinsic
def to_float(_: Any, total: Any) -> Any:
    """The value of a total from `add_products`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.sitofp(builder.bitcast(args[0], _INTS), _FLOATS)

    return _LANES(total), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring an element of any array into the cache. An index out of range does no harm."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        address = builder.bitcast(_address(context, builder, signature, args), byte)
        builder.call(function, [address, word(0), word(3), word(1)])

    return types.void(array, types.intp), generate


@intrinsic
def less(_: Any, a: Any, b: Any) -> Any:
    """A bit for each lane, from the lowest bit up, that is set where a < b."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(builder.fcmp_ordered("<", *args), ir.IntType(WIDTH)), ir.IntType(64))

    return types.uint64(a, b), generate


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """The position of the lowest bit that is set."""
    return types.uint64(types.uint64), lambda context, builder, signature, args: builder.cttz(args[0], ir.IntType(1)(1))

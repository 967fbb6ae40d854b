"""Eight real or complex numbers as one SIMD value, so that kernels serve eight users at once.

The compiler does not vectorise the short triangular loops of a small factorisation. These types
make the vectors explicit, and LLVM maps them to whatever width the processor has. In memory a
complex value is eight real parts followed by eight imaginary parts.

Under NUMBA_BOUNDSCHECK=1 every lane's place is checked. A negative index never counts from the end.
"""

import operator
from collections.abc import Callable
from typing import Any

from cranopt._jit.bundles import Floats2
from cranopt._jit.compiling import inline
from cranopt._jit.internals import (
    PrimitiveModel,
    cgutils,
    intrinsic,
    ir,
    lower_builtin,
    register_model,
    type_callable,
    types,
)

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_PAIR = ir.LiteralStructType([_VECTOR, _VECTOR])
_FUSED = ("contract",)

Parts = list[Any]  # the real vector, then the imaginary one if there is one


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, parts: int) -> None:
        self.parts = parts
        super().__init__(f"cranopt.lanes{parts}")


@register_model(_Lanes)
class _Model(PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, _VECTOR if kind.parts == 1 else _PAIR)


_REAL = _Lanes(1)
_COMPLEX = _Lanes(2)
_PARTS = {_REAL: 1, _COMPLEX: 2, types.float64: 1, types.complex128: 2}


def _split(builder: Any, value: Any) -> Parts:
    if value.type == _PAIR:
        return [builder.extract_value(value, part) for part in (0, 1)]
    if value.type == _VECTOR:
        return [value]
    if isinstance(value.type, ir.LiteralStructType):  # one complex number
        return [_split(builder, builder.extract_value(value, part))[0] for part in (0, 1)]
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, ir.IntType(32)(0))
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None)
    return [builder.shuffle_vector(first, first, zeros)]


def _join(builder: Any, parts: Parts) -> Any:
    return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(builder, parts)


def _addresses(context: Any, builder: Any, kinds: Any, values: Any, count: int) -> Parts:
    array = context.make_array(kinds[0])(context, builder, values[0])
    pairs = zip(cgutils.unpack_tuple(builder, values[1]), kinds[1], strict=True)
    index = [context.cast(builder, value, kind, types.intp) for value, kind in pairs]
    index += [context.get_constant(types.intp, 0)] * (kinds[0].ndim - len(index))
    checked = bool(context.enable_boundscheck)
    if checked:  # the last lane must be in the same row as the first
        last = builder.add(index[-1], index[-1].type(count * WIDTH - 1))
        row = builder.extract_value(array.shape, kinds[0].ndim - 1)
        cgutils.do_boundscheck(context, builder, last, row)
    start = cgutils.get_item_pointer(context, builder, kinds[0], array, index, boundscheck=checked)
    start = builder.bitcast(start, _VECTOR.as_pointer())
    return [builder.gep(start, [ir.IntType(32)(part)]) for part in range(count)]


def _loader(result: _Lanes) -> Any:
    def read(typing: Any, array: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            places = _addresses(context, builder, signature.args, values, result.parts)
            return _join(builder, [builder.load(place, align=8) for place in places])

        return result(array, index), emit

    return intrinsic(read)


def _write(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = _split(builder, values[2])
        places = _addresses(context, builder, signature.args, values, len(parts))
        for part, place in zip(parts, places, strict=True):
            builder.store(part, place, align=8)
        return context.get_dummy_value()

    return types.none(array, index, value), emit


def _extract(typing: Any, value: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if context.enable_boundscheck:
            cgutils.do_boundscheck(context, builder, values[1], values[1].type(WIDTH))
        return builder.extract_element(*values)

    return types.float64(_REAL, types.int64), emit


def _function(result: Any, compute: Callable[..., Parts]) -> Any:
    def apply(typing: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return _join(builder, compute(builder, _split(builder, values[0])))

        return result(value), emit

    return intrinsic(apply)


def _add(builder: Any, a: Parts, b: Parts) -> Parts:
    return [builder.fadd(x, y, flags=_FUSED) for x, y in zip(a, b, strict=True)]


def _subtract(builder: Any, a: Parts, b: Parts) -> Parts:
    return [builder.fsub(x, y, flags=_FUSED) for x, y in zip(a, b, strict=True)]


def _multiply(builder: Any, a: Parts, b: Parts) -> Parts:
    terms = [builder.fmul(x, y, flags=_FUSED) for x in a for y in b]
    if len(terms) < 4:
        return terms
    return _subtract(builder, terms[:1], terms[3:]) + _add(builder, terms[1:2], terms[2:3])


def _divide(builder: Any, a: Parts, b: Parts) -> Parts:
    (divisor,) = b
    return [builder.fdiv(x, divisor) for x in a]


def _larger(builder: Any, a: Parts, b: Parts) -> Parts:
    return [builder.select(builder.fcmp_ordered(">", a[0], b[0]), a[0], b[0])]


def _abs2(builder: Any, a: Parts) -> Parts:
    return _add(builder, _multiply(builder, a[:1], a[:1]), _multiply(builder, a[1:], a[1:]))


def _root(builder: Any, a: Parts) -> Parts:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    root = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f64")
    return [builder.call(root, a)]


def _total(builder: Any, a: Parts) -> Parts:
    vector = a[0]
    width = WIDTH
    while width > 1:
        width //= 2
        masks = (
            ir.Constant(ir.VectorType(ir.IntType(32), width), [*range(at, at + width)])
            for at in (0, width)
        )
        vector = builder.fadd(*(builder.shuffle_vector(vector, vector, mask) for mask in masks))
    return [builder.extract_element(vector, ir.IntType(32)(0))]


def _define(symbol: Any, compute: Callable[..., Parts]) -> None:
    """Teach numba a binary operator. A plain number applies to every lane."""

    def typer(a: Any, b: Any) -> _Lanes | None:
        if (isinstance(a, _Lanes) or isinstance(b, _Lanes)) and a in _PARTS and b in _PARTS:
            return _Lanes(max(_PARTS[a], _PARTS[b]))
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _join(builder, compute(builder, *(_split(builder, value) for value in values)))

    type_callable(symbol)(lambda context: typer)
    for operands in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(symbol, *operands)(emit)


def larger(a: Any, b: Any) -> Any:
    """The greater of two real values in each lane, and `b` where `a` is NaN."""
    raise TypeError("lanes exist only inside kernels")


for _symbols, _compute in (
    ((operator.add, operator.iadd), _add),
    ((operator.sub, operator.isub), _subtract),
    ((operator.mul,), _multiply),
    ((operator.truediv,), _divide),
    ((larger,), _larger),
):
    for _symbol in _symbols:
        _define(_symbol, _compute)

# load(array, (i, j)) reads from array[i, j, 0], and load(matrix, (i, j)) from matrix[i, j].
load = _loader(_REAL)
load_complex = _loader(_COMPLEX)
store: Any = intrinsic(_write)
lane: Any = intrinsic(_extract)
real_lanes = _function(_REAL, lambda builder, a: a)
complex_lanes = _function(_COMPLEX, lambda builder, a: [a[0], ir.Constant(_VECTOR, None)])
conj = _function(_COMPLEX, lambda builder, a: [a[0], builder.fneg(a[1])])
real = _function(_REAL, lambda builder, a: a[:1])
imag = _function(_REAL, lambda builder, a: a[1:])
abs2 = _function(_REAL, _abs2)
root = _function(_REAL, _root)
total = _function(types.float64, _total)


@inline
def element(blocks: Floats2, index: int) -> complex:
    """One number of a complex vector that is stored in blocks of lanes."""
    return complex(blocks[index >> 3, index & 7], blocks[index >> 3, WIDTH + (index & 7)])


@inline
def put(blocks: Floats2, index: int, value: complex) -> None:
    """Overwrite one number of such a vector."""
    blocks[index >> 3, index & 7] = value.real
    blocks[index >> 3, WIDTH + (index & 7)] = value.imag


@inline
def fill(target: Any, source: Any) -> None:
    """Copy the start of one vector into all of another. Assigning a slice would allocate."""
    for at in range(len(target)):
        target[at] = source[at]


@inline
def clear(target: Any) -> None:
    """Set a vector to zero."""
    for at in range(len(target)):
        target[at] = 0

"""What the kernels assume of numba, checked without compiling anything.

Bundles hold descriptors written by hand. Under another layout nothing would raise: the kernels
would read and write the wrong memory.
"""

import struct
from collections.abc import Iterator
from typing import Any

from cranopt._jit.internals import (
    EXPORTED_OPTIONS,
    INNER_OPTIONS,
    Flags,
    call_by_symbol,
    cpu_target,
    ir,
    types,
)
from cranopt._jit.versions import unsupported

_FIELDS = ["meminfo", "parent", "nitems", "itemsize", "data", "shape", "strides"]


def check() -> None:
    """Raise `UnavailableError` unless this numba is laid out as the kernels expect."""
    for subject, holds in (
        ("word size", _words_have_64_bits),
        ("array descriptor", _descriptors_match),
        ("calling convention", _calls_match),
        ("handling of compiler options", _options_apply),
    ):
        cause = f"its {subject} is not the one that they rely on"
        try:
            held = holds(cpu_target.target_context)
        except Exception as error:  # a changed internal may fail in any way
            raise unsupported(f"{cause} ({type(error).__name__}: {error})") from error
        if not held:
            raise unsupported(cause)


def _words_have_64_bits(context: Any) -> bool:
    return bool(8 * struct.calcsize("P") == context.address_size == types.intp.bitwidth == 64)


def _descriptors_match(context: Any) -> bool:
    for dtype, axes in ((types.float64, 1), (types.complex128, 2), (types.boolean, 3)):
        model = context.data_model_manager[types.Array(dtype, axes, "C")]
        descriptor = model.get_value_type()
        words = ["*", "*", "i64", "i64", "*", *["i64"] * (2 * axes)]
        if (
            [model.get_field_position(name) for name in _FIELDS] != list(range(len(_FIELDS)))
            or list(_scalars(descriptor)) != words
            or context.get_abi_sizeof(descriptor) != 8 * len(words)
        ):
            return False
    return True


def _calls_match(context: Any) -> bool:
    """A status comes back, and the result and any exception go through two leading pointers."""
    signature = types.float64(types.int64, types.float64)
    kind = context.call_conv.get_function_type(signature.return_type, signature.args)
    parts = [scalar for part in (kind.return_type, *kind.args) for scalar in _scalars(part)]
    if parts != ["i32", "*", "*", "i64", "double"]:
        return False
    caller = ir.Function(ir.Module(), kind, "caller")
    builder = ir.IRBuilder(caller.append_basic_block())
    value = call_by_symbol(context, builder, "callee", signature, caller.args[2:])
    return bool(value.type == ir.DoubleType())


def _options_apply(context: Any) -> bool:
    inner, exported = (
        cpu_target.options.parse_as_flags(Flags(), options)
        for options in (INNER_OPTIONS, EXPORTED_OPTIONS)
    )
    shared = all(
        not flags.nrt and flags.error_model == "numpy" and flags.no_cfunc_wrapper
        for flags in (inner, exported)
    )
    return bool(shared and inner.no_cpython_wrapper and exported.release_gil)


def _scalars(kind: Any) -> Iterator[str]:
    if isinstance(kind, ir.Aggregate):
        for element in kind.elements:
            yield from _scalars(element)
    else:
        yield "*" if isinstance(kind, ir.PointerType) else str(kind)

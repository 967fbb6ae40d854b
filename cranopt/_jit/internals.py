"""Every name taken from numba and llvmlite, so that one that has moved gives a clear error."""

from typing import Any

from cranopt._jit.versions import unsupported

try:
    from llvmlite import ir
    from llvmlite.binding import add_symbol
    from numba import config, from_dtype, njit, types
    from numba.core import cgutils
    from numba.core.compiler import Flags
    from numba.core.datamodel.models import PrimitiveModel
    from numba.core.event import Listener, install_listener
    from numba.core.registry import cpu_target
    from numba.core.typing.templates import AttributeTemplate
    from numba.extending import (
        NativeValue,
        infer_getattr,
        intrinsic,
        lower_builtin,
        lower_getattr_generic,
        lower_setattr_generic,
        register_model,
        type_callable,
        unbox,
    )
except (ImportError, OSError) as error:  # llvmlite raises OSError if its library does not load
    raise unsupported(f"an import failed ({error})") from error

__all__ = [
    "AttributeTemplate",
    "Flags",
    "Listener",
    "NativeValue",
    "PrimitiveModel",
    "add_symbol",
    "cgutils",
    "config",
    "cpu_target",
    "from_dtype",
    "infer_getattr",
    "install_listener",
    "intrinsic",
    "ir",
    "lower_builtin",
    "lower_getattr_generic",
    "lower_setattr_generic",
    "njit",
    "register_model",
    "type_callable",
    "types",
    "unbox",
]

# Without the runtime there is no reference counting, which would dominate small kernels.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
INNER_OPTIONS = _OPTIONS | {"no_cpython_wrapper": True}
EXPORTED_OPTIONS = _OPTIONS | {"nogil": True}


def call_by_symbol(
    context: Any, builder: Any, symbol: str, signature: Any, values: Any, *, indirect: bool = False
) -> Any:
    """Emit a call in numba's own convention, which passes the callee's exception on.

    With `indirect` the symbol is that of a pointer to the callee, which is null until it is built.
    """
    convention = context.call_conv
    result = signature.return_type
    arguments = signature.args
    kind = convention.get_function_type(result, arguments)
    if indirect:
        pointer = builder.module.globals.get(symbol)
        callee = builder.load(
            pointer or cgutils.add_global_variable(builder.module, kind.as_pointer(), symbol)
        )
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, callee)):
            convention.return_user_exc(builder, RuntimeError, (f"{symbol} was not demanded",))
    else:
        callee = cgutils.get_or_insert_function(builder.module, kind, symbol)
    status, value = convention.call_function(builder, callee, result, arguments, values)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return value

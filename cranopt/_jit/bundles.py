"""numba types from annotations, and bundles: named arrays that kernels take by one pointer.

A tuple of arrays reaches a compiled function as hundreds of arguments, which slows every call and
the compiler. A bundle keeps numba's own descriptors of its arrays in a table instead, and a kernel
reads the ones that it uses.
"""

import inspect
import struct
from dataclasses import dataclass
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    ClassVar,
    dataclass_transform,
    get_args,
    get_origin,
)

import numpy as np

from cranopt._base.arrays import Complexes, Floats, Ints, Mask
from cranopt._jit.internals import (
    AttributeTemplate,
    NativeValue,
    PrimitiveModel,
    from_dtype,
    infer_getattr,
    intrinsic,
    ir,
    lower_getattr_generic,
    lower_setattr_generic,
    register_model,
    types,
    unbox,
)

# An array has one axis unless its annotation names more.
Floats2 = Annotated[Floats, "rows", "columns"]
Complexes2 = Annotated[Complexes, "rows", "columns"]
Floats3 = Annotated[Floats, "first", "second", "third"]
Ints2 = Annotated[Ints, "rows", "columns"]

# An argument that is only read may be read-only or strided.
GIVEN = object()
GivenFloats = Annotated[Floats, GIVEN, "items"]
GivenInts = Annotated[Ints, GIVEN, "items"]
GivenComplexes = Annotated[Complexes, GIVEN, "items"]
GivenComplexes2 = Annotated[Complexes, GIVEN, "rows", "columns"]

_WORD = ir.IntType(64)
_DTYPES: dict[Any, type] = {
    Floats: np.float64,
    Complexes: np.complex128,
    Ints: np.int64,
    Mask: np.bool_,
}
_NUMBERS = {int: types.int64, float: types.float64, bool: types.boolean, None: types.none}


def numba_type(annotation: Any) -> Any:
    """The type that a kernel's argument, result or bundle member is compiled for."""
    if get_origin(annotation) is tuple:
        return types.BaseTuple.from_types([numba_type(part) for part in get_args(annotation)])
    array, *axes = get_args(annotation) if get_origin(annotation) is Annotated else (annotation, 1)
    if array in _DTYPES:
        dtype = from_dtype(np.dtype(_DTYPES[array]))
        given = GIVEN in axes
        return types.Array(dtype, len(axes) - given, "A" if given else "C", readonly=given)
    return _NUMBERS.get(array) or array._numba_type_


def widened(value: Any) -> Any:
    """An array of narrow integers, as NumPy 1 makes on Windows, in 64 bits. All else as it is."""
    narrow = isinstance(value, np.ndarray) and value.dtype.kind in "iu" and value.itemsize < 8
    return value.astype(np.int64) if narrow else value


class BundleType(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, members: dict[str, tuple[int, Any]]) -> None:
        self.members = members  # name: (first word in the table, type)
        super().__init__(name)


@dataclass_transform()
class Bundle:
    """Subclasses are dataclasses of C-ordered arrays, bundles, ints and floats.

    Python and kernels share the arrays, and both may assign to the numbers. Narrow integers are
    copied, so reach an array of integers through its bundle.
    """

    _numba_type_: ClassVar[BundleType]
    _layouts: ClassVar[dict[str, Any]]  # dtype, axes and order of an array; type of anything else
    _table: Ints
    _address: int

    def __init_subclass__(cls) -> None:
        members = {}
        cls._layouts = {}
        word = 0
        annotations = inspect.get_annotations(cls)
        dataclass(cls, eq=False, repr=False)
        for name, annotation in annotations.items():
            members[name] = word, (kind := numba_type(annotation))
            cls._layouts[name] = getattr(annotation, "__origin__", annotation)
            if isinstance(kind, types.Array):
                cls._layouts[name] = np.dtype(kind.dtype.name), kind.ndim, True
                word += 4 + 2 * kind.ndim
            elif annotation in (int, float):
                setattr(cls, name, _number(name, word, annotation))
            word += 1
        cls._numba_type_ = BundleType(f"{cls.__module__}.{cls.__name__}", members)

    def __post_init__(self) -> None:
        words: list[int] = []
        for name, layout in self._layouts.items():
            value = vars(self)[name]
            if layout is int:
                words.append(value)
            elif layout is float:
                words += struct.unpack("q", struct.pack("d", value))
            elif type(value) is layout:
                words.append(value._address)
            else:
                if (value.dtype, value.ndim, value.flags.c_contiguous) != layout:
                    value = vars(self)[name] = widened(value)
                    if (value.dtype, value.ndim, value.flags.c_contiguous) != layout:
                        raise TypeError(f"{type(self).__name__}.{name} does not fit its annotation")
                words += 0, 0, value.size, value.itemsize, value.ctypes.data
                words += value.shape + value.strides
        self._owned = tuple(vars(self).values())  # alive for as long as the table points at them
        self._table = np.array(words, np.int64)
        self._address = self._table.ctypes.data

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            """A bundle from `arena.zeros` makes the views of its members when they are used."""
            if name not in self._layouts:
                raise AttributeError(name)
            member = vars(self)[name] = self._member(name)
            return member

    def __reduce__(self) -> Any:
        raise TypeError("a bundle holds addresses, so it cannot be copied")


def _number(name: str, word: int, kind: type) -> property:
    def get(bundle: Bundle) -> Any:
        return bundle._table.view(np.float64 if kind is float else np.int64)[word].item()

    def put(bundle: Bundle, value: Any) -> None:
        if "_table" in vars(bundle):
            bundle._table.view(np.float64 if kind is float else np.int64)[word] = value
        else:
            vars(bundle)[name] = value

    return property(get, put)


@register_model(BundleType)
class _Model(PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: BundleType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@infer_getattr
class _Members(AttributeTemplate):  # type: ignore[misc]
    key = BundleType

    def generic_resolve(self, kind: BundleType, name: str) -> Any:
        return kind.members[name][1] if name in kind.members else None


def _place(context: Any, builder: Any, kind: BundleType, table: Any, name: str) -> Any:
    word, member = kind.members[name]
    pointer = context.get_value_type(member).as_pointer()
    return builder.bitcast(builder.gep(table, [_WORD(word)]), pointer)


def _get(context: Any, builder: Any, kind: BundleType, table: Any, name: str) -> Any:
    value = builder.load(_place(context, builder, kind, table, name))
    if not isinstance(kind.members[name][1], types.Number):  # so that loops need not reload it
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _set(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    kind, given = signature.args
    value = context.cast(builder, values[1], given, kind.members[name][1])
    builder.store(value, _place(context, builder, kind, values[0], name))


def _unbox(kind: BundleType, bundle: Any, caller: Any) -> Any:
    address = caller.pyapi.object_getattr_string(bundle, "_address")
    table = caller.builder.bitcast(caller.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    caller.pyapi.decref(address)
    return NativeValue(table)


def _at_address(typing: Any, like: BundleType, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[1], _WORD.as_pointer())

    return like(like, types.int64), emit


# at_address(like, address) is the bundle of that kind whose `_address` this is, in a kernel.
at_address: Any = intrinsic(_at_address)
lower_getattr_generic(BundleType)(_get)
lower_setattr_generic(BundleType)(_set)
unbox(BundleType)(_unbox)

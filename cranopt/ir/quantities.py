"""Quantities: arrays that a plan will have, which index, sum, add and scale before it exists."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import numpy as np

from cranopt._base.arrays import Complexes, Floats, Ints, Mask, numeric, require
from cranopt._base.errors import InputError
from cranopt.model.sizes import MAX_CHANNEL_ENTRIES

POWERS = frozenset({"transmit_w", "antenna_w", "received_w"})
SWITCHES = frozenset({"active", "active_chains", "clusters"})
PROMISE = 1e-6  # the relative miss of a target or limit that a plan may have
Matrix = Any  # a SciPy sparse array in CSR form


@dataclass(frozen=True, eq=False)
class Receivers:
    """A (receivers, antennas) channel, wrapped so that it can be a key."""

    channel: Complexes
    streams: Mask | None = None  # those that count; None for all, and the quantisation noise too


class Field(NamedTuple):
    """An array of the plan."""

    name: str
    shape: tuple[int, ...]
    receivers: Receivers | None = None


class Quantity:
    """An array whose elements are weighted sums of a plan's fields, plus a constant.

    Get one from a `Problem`. It takes NumPy's indexing and broadcasting, `sum`, `mean`, `+`, `-`,
    and `*`, `/` and `@` with numbers. `<=` and `>=` make a `Cap`.
    """

    __array_ufunc__ = None  # so that `array * quantity` comes here

    def __init__(
        self,
        shape: tuple[int, ...],
        parts: Mapping[Field, Matrix | None],
        text: str,
        offset: Floats | None = None,
    ) -> None:
        # A whole field has no matrix, which keeps SciPy out of the built-in model.
        self.shape, self._parts, self._text, self._offset = shape, parts, text, offset

    @classmethod
    def of(cls, field: Field) -> "Quantity":
        return cls(field.shape, {field: None}, field.name + "(…)" * (field.receivers is not None))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def sum(self, axis: int | tuple[int, ...] | None = None, *, out: None = None) -> "Quantity":
        """The sum over all elements, or along `axis`."""
        try:
            kept = np.zeros(self.shape, bool).any(axis, keepdims=True).shape
        except (ValueError, TypeError) as error:
            raise InputError(f"cannot sum {self} of shape {self.shape}: {error}") from error
        rows = np.broadcast_to(np.arange(math.prod(kept)).reshape(kept), self.shape).ravel()
        shape = np.shape(np.zeros(self.shape, bool).any(axis))
        text = f"{self.bracketed}.sum({'' if axis is None else f'axis={axis}'})"
        return self._mapped(rows, np.arange(self.size), np.ones(self.size), shape, text)

    def mean(
        self, axis: int | tuple[int, ...] | None = None, *, dtype: None = None, out: None = None
    ) -> "Quantity":
        """The mean over all elements, or along `axis`."""
        total = self.sum(axis)
        return total / (self.size / max(total.size, 1))

    def __getitem__(self, index: Any) -> "Quantity":
        try:
            _check_index(self.shape, index)
            picks = np.asarray(self._numbered()[index])
        except (IndexError, TypeError, ValueError) as error:
            raise InputError(f"cannot index {self} of shape {self.shape}: {error}") from error
        return self._picked(picks, 1.0, f"{self.bracketed}[{_index_text(index)}]")

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError(f"{self} is one number, and has no length")
        return self.shape[0]

    def __iter__(self) -> Iterator["Quantity"]:
        return (self[index] for index in range(len(self)))

    def __mul__(self, factor: Any) -> "Quantity":
        factors = _numbers(factor, f"a factor of {self}")
        picks = np.broadcast_to(self._numbered(), _common(self, factors.shape))
        return self._picked(picks, factors, f"{shown(factors)} · {self.bracketed}")

    @property
    def T(self) -> "Quantity":
        """With its axes in reverse order."""
        return self._picked(self._numbered().T, 1.0, f"{self.bracketed}.T")

    def __truediv__(self, divisor: Any) -> "Quantity":
        divisors = _numbers(divisor, f"a divisor of {self}")
        require(f"a divisor of {self}", divisors, divisors != 0, "it must not be zero")
        return self * (1 / divisors)

    def __neg__(self) -> "Quantity":
        return self._picked(self._numbered(), -1.0, f"−{self.bracketed}")

    def __add__(self, other: Any) -> "Quantity":
        if hasattr(other, "takes_quantities"):  # a cost or a goal
            return NotImplemented
        if not isinstance(other, Quantity):
            offset = _numbers(other, f"what is added to {self}")
            other = Quantity(offset.shape, {}, shown(offset), offset.ravel())
        shape = _common(self, other.shape)
        sides = [q._picked(np.broadcast_to(q._numbered(), shape), 1.0, "") for q in (self, other)]
        parts = dict(sides[0]._parts)
        for field, matrix in sides[1].weights().items():
            parts[field] = parts[field] + matrix if field in parts else matrix
        text = self._text if other._text == "0" else f"{self} + {other}".replace("+ −", "− ")
        return type(self)(shape, parts, text, sides[0].constant + sides[1].constant)

    def __sub__(self, other: Any) -> "Quantity":
        if hasattr(other, "takes_quantities"):
            return NotImplemented
        plain = not isinstance(other, Quantity)
        return self + -(_numbers(other, f"what is taken from {self}") if plain else other)

    def __rsub__(self, other: Any) -> "Quantity":
        return (-self).__add__(other)

    __rmul__ = __mul__
    __radd__ = __add__

    def __rmatmul__(self, left: Any) -> "Quantity":
        from scipy import sparse

        factors = self._factors(left, -1, 0)
        others = sparse.identity(math.prod(self.shape[1:]))
        cells = sparse.kron(sparse.csr_array(np.atleast_2d(factors)), others, "coo")
        shape, text = factors.shape[:-1] + self.shape[1:], f"{shown(factors)} @ {self.bracketed}"
        return self._mapped(cells.row, cells.col, cells.data, shape, text)

    def __matmul__(self, right: Any) -> "Quantity":
        from scipy import sparse

        factors = self._factors(right, 0, -1)
        others = sparse.identity(math.prod(self.shape[:-1]))
        cells = sparse.kron(others, sparse.csr_array(np.atleast_2d(factors.T)), "coo")
        shape, text = self.shape[:-1] + factors.shape[1:], f"{self.bracketed} @ {shown(factors)}"
        return self._mapped(cells.row, cells.col, cells.data, shape, text)

    def __le__(self, limit: Any) -> "Cap":
        return _cap(self, "≤", limit)

    def __ge__(self, limit: Any) -> "Cap":
        return _cap(self, "≥", limit)

    def _refuse(self, other: object) -> NoReturn:
        raise InputError(f"{self} takes only <= and >=; for an equality give both")

    __lt__ = __gt__ = __eq__ = __ne__ = _refuse

    def __pow__(self, exponent: object) -> NoReturn:
        raise InputError(
            f"{self} is linear; for a curve of it, use cranopt.ir.cost(curve, quantity)"
        )

    def max(self, *_: object, **__: object) -> Any:
        raise InputError(f"{self} has no max or min; a limit on all of it holds for each element")

    min = max

    def __bool__(self) -> NoReturn:
        raise InputError(f"{self} has no value before the problem is solved")

    def __repr__(self) -> str:
        return self._text

    @property
    def bracketed(self) -> str:
        return f"({self})" if any(f" {sign} " in self._text for sign in "+−·@") else self._text

    @property
    def constant(self) -> Floats:
        return np.zeros(self.size) if self._offset is None else self._offset

    @property
    def matrices(self) -> Mapping[Field, Matrix | None]:
        """As `weights`, with None for a field that is taken whole."""
        return self._parts

    def placed(self, first: int, total: int) -> "Quantity":
        """Flattened, from place `first` on in a vector that is otherwise zero."""
        own = np.arange(self.size)
        return self._mapped(first + own, own, np.ones(self.size), (total,), "")

    def replacing(self, name: str, other: Field, factors: Floats) -> "Quantity":
        """With the field of that name read as `factors` times another of the same shape."""
        if name not in self.field_names:
            return self
        parts = {field: matrix for field, matrix in self.weights().items() if field.name != name}
        moved = self.weights()[other._replace(name=name)].multiply(factors).tocsr()
        parts[other] = parts[other] + moved if other in parts else moved
        parts[other].eliminate_zeros()
        return Quantity(self.shape, parts, self._text, self._offset)

    def flat(self, elements: Ints) -> "Quantity":
        """These of its flattened elements."""
        return self._picked(elements, 1.0, self._text)

    def only(self, names: Set[str]) -> "Quantity":
        """Its terms in the fields of these names."""
        parts = {field: part for field, part in self._parts.items() if field.name in names}
        return Quantity(self.shape, parts, self._text)

    def with_links(self, picks: Ints) -> "Quantity":
        """For `clusters` with other rows, each read as its row of `picks`, or none for −1."""
        parts = dict(self._parts)
        for field, matrix in self.weights().items():
            if field.name == "clusters":
                stations = field.shape[1]
                columns = (picks[:, None] * stations + np.arange(stations)).ravel()
                moved = matrix[:, columns.clip(0)].multiply(columns >= 0).tocsr()
                moved.eliminate_zeros()
                del parts[field]
                parts[Field("clusters", (len(picks), stations))] = moved
        return Quantity(self.shape, parts, self._text, self._offset)

    def without_constant(self) -> "Quantity":
        return Quantity(self.shape, self._parts, self._text)

    @property
    def field_names(self) -> set[str]:
        return {field.name for field in self._parts}

    def is_whole(self, name: str) -> bool:
        """Whether this is the field of that name, as it stands."""
        return any(part is None and field.name == name for field, part in self._parts.items())

    def weights(self) -> dict[Field, Matrix]:
        """For each field, the matrix from its flattened elements to ours."""
        from scipy import sparse

        places = np.arange(self.size + 1)
        return {
            field: sparse.csr_array((np.ones(self.size), places[:-1], places), (self.size,) * 2)
            if part is None
            else part
            for field, part in self._parts.items()
        }

    def value(self, read: Mapping[Field, Floats]) -> Floats:
        """Flattened, from flattened fields."""
        total = self._offset
        for field, part in self._parts.items():
            own = read[field] if part is None else part @ read[field]
            total = own if total is None else total + own
        return self.constant if total is None else total

    def _numbered(self) -> Ints:
        return np.arange(self.size).reshape(self.shape)

    def _picked(self, picks: Ints, factors: Floats | float, text: str) -> "Quantity":
        values = np.broadcast_to(factors, picks.shape).ravel()
        return self._mapped(np.arange(picks.size), picks.ravel(), values, picks.shape, text)

    def _mapped(
        self, rows: Ints, columns: Ints, values: Floats, shape: tuple[int, ...], text: str
    ) -> "Quantity":
        from scipy import sparse

        weights = self.weights()
        for matrix in weights.values():
            terms = int(np.diff(matrix.indptr)[columns].sum())
            _check_size(text or str(self), min(terms, math.prod(shape) * matrix.shape[1]))
        linear = sparse.csr_array((values, (rows, columns)), (math.prod(shape), self.size))
        parts = {field: linear @ matrix for field, matrix in weights.items()}
        return type(self)(shape, parts, text, linear @ self.constant)

    def _factors(self, value: Any, theirs: int, ours: int) -> Floats:
        factors = _numbers(value, f"a factor of {self}")
        if not (self.shape and factors.ndim in (1, 2) and len(self.shape) <= 2) or (
            factors.shape[theirs] != self.shape[ours]
        ):
            raise InputError(f"shapes {factors.shape} and {self.shape} of {self} do not fit for @")
        terms = max(int(np.count_nonzero(factors)), factors.size // max(self.shape[ours], 1))
        _check_size(f"a product with {self}", terms * (self.size // max(self.shape[ours], 1)))
        return factors


@dataclass(frozen=True, eq=False, repr=False)
class Cap:
    """A constraint, from comparing a `Quantity` by `<=` or `>=`. It holds for each element."""

    quantity: Quantity
    limit: Floats  # an upper one, flattened
    text: str = ""

    @property
    def allowed(self) -> Floats:
        """The most that counts as within the limit. Sums of switches have rounding errors too."""
        allowed = self.limit + PROMISE * abs(self.limit)
        for field, part in self.quantity.matrices.items():
            if part is not None and field.name not in POWERS:
                allowed = allowed + 1e-12 * abs(part).sum(1)
        return allowed

    def __bool__(self) -> NoReturn:
        raise InputError(f"{self} is no truth value; write a ≤ x ≤ b as two constraints")

    def __repr__(self) -> str:
        return self.text or f"{self.quantity} ≤ {shown(self.limit)}"


def joined(caps: Sequence[Cap]) -> Cap:
    """One constraint with the elements of them all, in a row."""
    total = sum(cap.quantity.size for cap in caps)
    placed, first = [], 0
    for cap in caps:
        placed.append(cap.quantity.placed(first, total))
        first += cap.quantity.size
    limit = np.concatenate([cap.limit for cap in caps])
    text = ", ".join(map(str, caps[:3])) + f" and {len(caps) - 3} more" * (len(caps) > 3)
    return Cap(Quantity((total,), sum(placed[1:], placed[0]).matrices, text), limit, text)


def _cap(left: Quantity, sign: str, right: Any) -> Cap:
    if isinstance(right, Quantity):
        left, limit, text = left - right, np.zeros(()), f"{left} {sign} {right}"
    else:
        limit = _floats(right, f"the limit of {left}")
        none = np.inf if sign == "≤" else -np.inf
        sound = np.isfinite(limit) | (limit == none)
        require(f"the limit of {left}", limit, sound, f"it must be finite, or {none} for no limit")
        text = f"{left} {sign} {shown(limit)}"
    if (shape := _common(left, limit.shape)) != left.shape:
        left = left + np.zeros(shape)
    if sign == "≥":
        left, limit = -left, -limit
    limit = np.broadcast_to(limit, shape).ravel() - left.constant
    return Cap(left.without_constant(), limit, text)


def _numbers(value: Any, name: str) -> Floats:
    if isinstance(value, Quantity):
        raise InputError(f"{name} must be a number, not {value}: quantities are linear")
    array = _floats(value, name)
    require(name, array, np.isfinite(array), "it must be finite")
    return array


def _floats(value: Any, name: str) -> Floats:
    array = numeric(name, value, "biuf")
    _check_size(name, array.size)
    return array.astype(float)


def _check_size(name: str, terms: int) -> None:
    if terms > MAX_CHANNEL_ENTRIES:
        raise InputError(f"{name} has {terms:,} terms, past the limit of {MAX_CHANNEL_ENTRIES:,}")


def _check_index(shape: tuple[int, ...], index: Any) -> None:
    parts = index if isinstance(index, tuple) else (index,)
    for part in parts:
        _check_size("the index", np.size(part))
    # An empty last axis shows the result's shape without taking its memory.
    with contextlib.suppress(IndexError):  # indexing the quantity itself says it better
        result = np.empty((*shape, 0))[(*parts, slice(None))]
        _check_size("the result", math.prod(result.shape[:-1]))


def _common(quantity: Quantity, shape: tuple[int, ...]) -> tuple[int, ...]:
    try:
        common = np.broadcast_shapes(quantity.shape, shape)
    except ValueError:
        raise InputError(
            f"{quantity} has shape {quantity.shape}, which does not fit {shape}"
        ) from None
    _check_size(f"{quantity}, broadcast to {common},", math.prod(common))
    return common


def _index_text(index: Any) -> str:
    if isinstance(index, tuple):
        return ", ".join(map(_index_text, index))
    if index is Ellipsis:
        return "..."
    if isinstance(index, slice):
        ends = ("" if end is None else str(end) for end in (index.start, index.stop, index.step))
        return ":".join(ends).removesuffix(":" if index.step is None else "")
    return str(np.asarray(index).tolist()) if np.size(index) <= 8 else f"{np.size(index)} given"


def shown(values: Floats) -> str:
    """One number, or the range of several."""
    ends = (values.min(), values.max()) if values.size else (0, 0)
    low, high = (f"{end + 0:.4g}".replace("-", "−", end < 0) for end in map(float, ends))
    return low if low == high else f"[{low}…{high}]"

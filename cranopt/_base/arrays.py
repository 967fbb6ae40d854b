"""Array types, and the checks that turn a caller's values into them."""

import contextlib
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from cranopt._base.errors import InputError

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

_PLAIN = (np.ndarray, float, int, list, tuple)

# sums(groups, values, count) adds up the values of each group. NumPy types the result as integers.
sums = cast(Callable[[Ints, NDArray[Any], int], Floats], np.bincount)


def numeric(name: str, value: object, kinds: str = "iuf") -> NDArray[Any]:
    """View `value` as an array whose dtype is one of NumPy's `kinds`."""
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; fill or remove them")
    try:
        array = np.asarray(value if isinstance(value, _PLAIN) else _off_device(value))
    except (ValueError, TypeError, RuntimeError) as error:
        array = _stacked(name, value, error)
    if array.dtype.kind not in kinds:
        wanted = "numbers" if "c" in kinds else "real numbers"
        found = f"{value!r:.40}" if array.ndim == 0 else f"{array.dtype} values"
        raise InputError(f"{name} must hold {wanted}, not {found}")
    return array


def _off_device(value: Any) -> Any:
    """PyTorch will not convert a tensor that has a gradient, is on a GPU, or is a lazy view."""
    if hasattr(value, "detach"):
        for step in ("detach", "cpu", "resolve_conj", "resolve_neg"):
            value = getattr(value, step)() if hasattr(value, step) else value
    return value.numpy() if hasattr(value, "numpy") else value


def _stacked(name: str, value: object, error: Exception) -> NDArray[Any]:
    """A second try, for a list of such tensors."""
    if not isinstance(value, _PLAIN):
        raise InputError(f"{name} does not convert to an array: {error}") from error
    if isinstance(value, list | tuple):
        with contextlib.suppress(ValueError, TypeError, RuntimeError):
            return np.asarray([_off_device(part) for part in value])
    raise InputError(f"{name} must be a rectangular array of numbers") from error


def require(name: str, array: NDArray[Any], good: Mask, mend: str) -> None:
    """Refuse the first entry of `array` at which `good` is false."""
    if np.count_nonzero(good) < good.size:
        index = tuple(int(i) for i in np.argwhere(~good)[0]) if array.ndim else ()
        place = f"[{', '.join(map(str, index))}]" if index else ""
        raise InputError(f"{name}{place} is {array[index]}; {mend}")


def _signed(name: str, array: Floats, sign: str, infinite: bool) -> None:
    if array.size and array.flat[array.argmin()] > 0 and array.flat[array.argmax()] < np.inf:
        return  # the usual case, at a third of the cost
    good = ~np.isnan(array) if infinite else np.isfinite(array)
    if sign != "any":
        good = good & (array > 0 if sign == "positive" else array >= 0)
    if not good.all():
        kind = ("" if infinite else "finite ") + ("" if sign == "any" else f"{sign} ")
        decibels = name.endswith("_w") and sign != "any" and (array < 0).any()
        hint = " of watts (cranopt.units converts from dBm)" if decibels else ""
        require(name, array, good, f"it must be a {kind}number{hint}")


def scalar(name: str, value: object, sign: str = "positive", *, infinite: bool = False) -> float:
    """One real number whose `sign` is "positive", "non-negative" or "any"."""
    plain = isinstance(value, float | int) and not isinstance(value, bool)
    if plain and (0 < cast(float, value) < 1e300 or (value == 0 and sign != "positive")):
        return float(cast(float, value))
    array = numeric(name, value)
    if array.size != 1:
        raise InputError(f"{name} must be one number, not an array of shape {array.shape}")
    array = array.astype(float).reshape(())
    _signed(name, array, sign, infinite)
    return float(array)


def whole(name: str, value: object, least: int = 0, most: int | None = None) -> int:
    """One whole number in a range."""
    exact = isinstance(value, int | np.integer) and not isinstance(value, bool)
    number: Any = value if exact else scalar(name, value, "any")
    if number != int(number) or number < least or (most is not None and number > most):
        span = f"of at least {least}" if most is None else f"from {least} to {most}"
        raise InputError(f"{name} is {value}; it must be a whole number {span}")
    return int(number)


def one_per(
    name: str, value: object, count: int, of: str, sign: str = "positive", *, infinite: bool = False
) -> Floats:
    """One value, or one per user or station, as a read-only vector of `count`."""
    if type(value) in (int, float) and 0 < cast(float, value) < 1e300:
        return frozen(np.array([value], float).repeat(count))
    array = numeric(name, value)
    if array.size not in (1, count) or (array.size > 1 and array.size != max(array.shape)):
        raise InputError(
            f"{name} has shape {array.shape}; give one value or one per {of} ({count})"
        )
    array = array.astype(float).reshape(() if array.size == 1 else count)
    _signed(name, array, sign, infinite)
    return frozen(array if array.ndim else np.full(count, array))


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """Mark an array that we own as read-only."""
    array.flags.writeable = False
    return array


def gaussian(rng: np.random.Generator, *shape: int) -> Complexes:
    """Independent CN(0, 1) values."""
    pairs = rng.standard_normal((*shape, 2))
    pairs *= np.sqrt(0.5)
    return pairs.view(np.complex128)[..., 0]

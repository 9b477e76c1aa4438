"""The one place where arguments are checked and become arrays of the kernels' types."""

import functools
import math
import numbers
import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .kernels.runtime import tuning
from .kernels.runtime.tolerances import ROUNDING
from .kernels.runtime.types import MAX_INDEX, Floats, Indices, Mask
from .kernels.runtime.vectors import extremes

Shape = tuple[int, ...]
F = TypeVar("F", bound=Callable[..., Any])
LARGEST_DATUM = 1e150  # its square, and sums of squares, still fit a float64


def within_limit(count: int, what: str) -> None:
    if count >= MAX_INDEX:
        raise ValueError(f"{what}: {count} is past the limit of {MAX_INDEX - 1} that 32-bit indices hold")


def ignoring_underflow(function: F) -> F:
    """For public calls: a number that rounds to zero is no error here, whatever `numpy.seterr` says."""

    @functools.wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        if np.geterr()["under"] == "ignore":  # NumPy's default, and setting it takes longer than a small call's checks
            return function(*args, **kwargs)
        with np.errstate(under="ignore"):
            return function(*args, **kwargs)

    return cast(F, wrapper)


def _unboxed(array: NDArray[Any], name: str) -> NDArray[Any]:
    """Python's numbers in a type of NumPy's. Pandas' nullable columns come as these, and its NA is NaN."""
    kinds = set(map(type, array.flat))
    absent = {kind for kind in kinds if kind.__name__ == "NAType"}
    if not all(issubclass(kind, numbers.Real | np.bool_) for kind in kinds - absent):
        return array
    if any(isinstance(entry, int) and abs(entry) > 2**53 for entry in array.flat):
        raise ValueError(f"{name} has integers past 2**53, which a float64 would round")
    if absent:
        return np.reshape([np.nan if type(entry) in absent else float(entry) for entry in array.flat], array.shape)
    if kinds and kinds <= {bool, np.bool_}:
        return array.astype(np.bool_)
    return array.astype(np.int64 if all(issubclass(kind, numbers.Integral) for kind in kinds) else np.float64)


def numeric(value: Any, name: str) -> NDArray[Any]:
    """`value` as an array of real numbers, in its own type and not copied."""
    if type(value) is np.ndarray and value.dtype.kind == "f" and value.size < MAX_INDEX:
        return value
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill them first")
    if hasattr(value, "is_multigraph"):
        raise TypeError(
            f"{name} is a NetworkX graph; convert it to a matrix by networkx.to_scipy_sparse_array(G, weight=...), "
            "or to a cut by sfm_jit.interop.from_networkx(G)"
        )
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array of numbers: {error}") from None
    within_limit(array.size, f"the size of {name}")
    if array.dtype.kind == "O":
        array = _unboxed(array, name)
    if array.dtype.kind not in "biuf":
        got = type(value).__name__ if array.dtype.kind == "O" and array.ndim == 0 else f"dtype {array.dtype}"
        raise TypeError(f"{name} must hold real numbers, not {got}")
    return array


def _refuse(array: NDArray[Any], bad: Mask, name: str, wanted: str) -> ValueError:
    index = tuple(int(i) for i in np.unravel_index(np.argmax(bad), bad.shape))
    where = f"{name}[{', '.join(map(str, index))}]" if index else name
    return ValueError(f"{where} is {array[index]}; {name} must be {wanted}")


def check_range(array: NDArray[Any], name: str, *, infinite: bool = False, negative: bool = True) -> None:
    """Refuse NaN, integers that a float64 would round, and what the flags do not allow."""
    if array.size == 0:
        return
    if infinite and array.dtype.kind == "f" and array.size > tuning.SHORT_VECTOR:
        low, high = float(array.min()), 0.0
    else:
        low, high = extremes(array)
    if array.dtype.kind in "iu" and max(-low, high) >= 2**53:
        rounded = (array > 2**53) | (array < -(2**53) if low < 0 else False)
        if rounded.any():
            raise _refuse(array, rounded, name, "within 2**53, past which a float64 rounds integers")
    if math.isnan(low):
        remedy = '; nan_policy="omit" treats NaN as a missing sample' * (name == "y")
        raise _refuse(array, np.isnan(array), name, f"free of NaN{remedy}")
    if low < 0 and not negative:
        raise _refuse(array, array < 0, name, "non-negative")
    if max(-low, high) > LARGEST_DATUM and not infinite:
        bad = np.abs(array.astype(np.float64)) > LARGEST_DATUM
        raise _refuse(array, bad, name, f"finite, and at most {LARGEST_DATUM} in size")


def floats(value: ArrayLike, name: str, *, infinite: bool = False, negative: bool = True, copy: bool = False) -> Floats:
    """`value` as a checked float64 array in C order. Without `copy` it may be the caller's memory."""
    array = numeric(value, name)
    check_range(array, name, infinite=infinite, negative=negative)
    flags = array.flags
    if copy or array.dtype != np.float64 or not (flags.c_contiguous and flags.writeable and flags.aligned):
        return np.array(array, np.float64, order="C")
    return array


def precision_of(value: Any) -> float:
    """What a few operations in the type of `value` may have changed in a number, as a share of it."""
    dtype = value.dtype if hasattr(value, "dtype") else np.asarray(value).dtype
    is_float = isinstance(dtype, np.dtype) and dtype.kind == "f"
    return max(8 * float(np.finfo(dtype).eps), ROUNDING) if is_float else ROUNDING


def has_shape(array: NDArray[Any], shape: Shape, name: str) -> None:
    if array.shape != shape:
        raise ValueError(f"{name} has shape {array.shape}; it must have shape {shape}")


def flat_floats(value: ArrayLike, shape: Shape, name: str) -> Floats:
    array = floats(value, name)
    has_shape(array, shape, name)
    return array.reshape(-1)


def one_or_each(value: ArrayLike, count: int, name: str, *, infinite: bool = False) -> Floats:
    """A fresh array of `count` non-negative weights, from a scalar or from that many."""
    array = floats(value, name, infinite=infinite, negative=False, copy=True)
    if array.ndim == 0:
        return np.full(count, array)
    has_shape(array, (count,), name)
    return array


def flat_mask(value: ArrayLike, shape: Shape, name: str = "mask") -> Mask:
    array = numeric(value, name)
    has_shape(array, shape, name)
    if array.dtype.kind != "b" and (bad := (array != 0) & (array != 1)).any():
        raise _refuse(array, bad, name, "boolean, or all 0 and 1")
    return np.array(array, np.bool_, order="C").reshape(-1)


def whole_numbers(value: ArrayLike, start: int, stop: int, name: str) -> NDArray[Any]:
    """`value` as an array of integers in range(start, stop), not copied."""
    array = numeric(value, name)
    if array.size and array.dtype.kind not in "iu":
        raise TypeError(f"{name} must hold integers, not {array.dtype}")
    if array.size and not start <= int(array.min()) <= int(array.max()) < stop:
        wide = array.astype(np.float64)
        wanted = f"from {start} to {stop - 1}" if stop <= MAX_INDEX else f"at least {start}"
        raise _refuse(array, (wide < start) | (wide >= stop), name, wanted)
    return array


def indices(value: ArrayLike, stop: int, name: str, *, start: int = 0) -> Indices:
    """`value` as a fresh int32 array with entries in range(start, stop)."""
    return np.array(whole_numbers(value, start, stop, name), np.int32, order="C")


def positions(value: Any, shape: Shape, name: str) -> Indices:
    """Distinct flat indices into an array of `shape`, from such indices or from a mask."""
    array = numeric(list(value) if isinstance(value, set | frozenset) else value, name)
    if array.dtype.kind == "b":
        return np.flatnonzero(flat_mask(array, shape, name)).astype(np.int32)
    if array.ndim == 0:
        raise ValueError(f"{name} is {array}; it must be an array of indices")
    flat = indices(array, math.prod(shape), name).reshape(-1)
    if (repeats := (ordered := np.sort(flat))[1:][np.diff(ordered) == 0]).size:
        raise ValueError(f"{name} holds {repeats[0]} twice; its indices must be distinct")
    return flat


def integer(value: Any, name: str, least: int = 0, most: float = math.inf) -> int:
    if type(value) is int and least <= value <= most:
        return value
    if isinstance(value, bool) or not hasattr(value, "__index__") or np.ndim(value):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if not least <= operator.index(value) <= most:
        wanted = f"at least {least}" if most == math.inf else f"from {least} to {most}"
        raise ValueError(f"{name} is {value}; it must be {wanted}")
    return operator.index(value)


def non_negative(value: Any, name: str) -> float:
    array = floats(value, name, negative=False)
    if array.ndim:
        raise TypeError(f"{name} must be a number, not an array of shape {array.shape}")
    return float(array)


def flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_ | int) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def choice(value: Any, allowed: tuple[str, ...], name: str) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} is {value!r}; it must be one of {', '.join(map(repr, allowed))}")
    return value


def omits_nan(nan_policy: Any) -> bool:
    return choice(nan_policy, ("raise", "omit"), "nan_policy") == "omit"


def generator(value: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(value)
    except (TypeError, ValueError):
        raise TypeError(f"rng must be a non-negative integer or a numpy.random.Generator, not {value!r}") from None


def shape_of(value: Any, name: str = "shape") -> Shape:
    shape = tuple([integer(side, name) for side in (value if np.iterable(value) else (value,))])
    if math.prod(shape) >= MAX_INDEX:
        within_limit(math.prod(shape), f"the number of positions in {name} {shape}")
    return shape


def axis_of(value: Any, ndim: int, name: str) -> int:
    return integer(value, name, -ndim, ndim - 1) % ndim


def earlier_x(x: ArrayLike, shape: Shape) -> Floats:
    """An earlier answer as a flat start. It may be NaN where it had no data."""
    array = numeric(x, "warm_start")
    return flat_floats(np.where(gaps, 0, array) if (gaps := np.isnan(array)).any() else array, shape, "warm_start")


def samples(y: Any) -> NDArray[Any]:
    """`y` as an array of real numbers, which may be a masked one."""
    return y if isinstance(y, np.ma.MaskedArray) else numeric(y, "y")


def observations(
    y: Any, sample_weight: ArrayLike | None, nan_policy: Any, shape: Shape | None = None
) -> tuple[Floats, Floats]:
    """Samples and their masses: one mass for all, or an array of y's shape.

    `sample_weight` has `shape`, which may leave out y's last axis; so do the masses, unless its channels differ.
    A sample that is masked, omitted or without weight is missing. It may hold anything, and comes back as 0.
    """
    data, gaps = (y.data, y.mask) if isinstance(y, np.ma.MaskedArray) else (y, False)
    data = numeric(data, "y")
    gaps = gaps | np.isnan(data) if omits_nan(nan_policy) else gaps
    if sample_weight is None and (gaps is False or not gaps.any()):  # type: ignore[union-attr]
        return floats(data, "y"), np.ones(1)
    shape = data.shape if shape is None else shape
    mass = floats(1.0 if sample_weight is None else sample_weight, "sample_weight", negative=False)
    if mass.ndim:
        has_shape(mass, shape, "sample_weight")
    mass = np.where(np.broadcast_to(gaps, data.shape), 0.0, mass if shape == data.shape else mass[..., None])
    data = floats(np.where(mass > 0, data, 0), "y")
    return data, mass[..., 0].copy() if shape != data.shape and (mass == mass[..., :1]).all() else mass


def bounds_pair(bounds: Any) -> tuple[float, float]:
    if bounds is None:
        return -np.inf, np.inf
    if not hasattr(bounds, "__len__") or len(bounds) != 2 or any(np.ndim(side) for side in bounds):
        raise TypeError("bounds must be a pair (low, high), each one number for all of x, or None")
    sides = [default if side is None else side for side, default in zip(bounds, (-np.inf, np.inf), strict=True)]
    low, high = floats(sides, "bounds", infinite=True).tolist()
    if low > high or low == np.inf or high == -np.inf:
        raise ValueError(f"bounds is {(low, high)}; no number lies between them")
    return low, high


def l1_weights(l1: ArrayLike | None, shape: Shape) -> Floats:
    """Flat, with one entry for all if it is a scalar."""
    array = floats(0.0 if l1 is None else l1, "l1", negative=False)
    if array.ndim:
        has_shape(array, shape, "l1")
    return array.reshape(-1) if array.size else np.zeros(1)


def is_complex(value: Any) -> bool:
    try:
        return bool(np.iscomplexobj(value))
    except ValueError:  # a ragged list, which `numeric` reports
        return False


def real_parts(array: Any) -> NDArray[Any]:
    """A complex array gets a last axis for its two parts, of which both are missing if one is."""
    if array.dtype.kind != "c":
        return array
    parts = np.stack([np.ma.getdata(array).real, np.ma.getdata(array).imag], -1)
    parts[np.isnan(parts).any(-1)] = np.nan
    return (
        np.ma.array(parts, mask=np.stack([np.ma.getmaskarray(array)] * 2, -1))
        if isinstance(array, np.ma.MaskedArray)
        else parts
    )

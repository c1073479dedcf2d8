"""Argument checks whose errors name the argument, the position, the value and the mend."""

from __future__ import annotations

import datetime
import numbers
import reprlib
from collections.abc import Collection, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn._warnings import warn

Floats: TypeAlias = NDArray[np.float64]
Seed: TypeAlias = (
    int | np.integer[Any] | np.random.Generator | np.random.RandomState | np.random.SeedSequence | None
)
Size: TypeAlias = int | Sequence[int] | NDArray[np.integer[Any]] | None

MAX_SAMPLE_VALUES = 2_000_000_000


def floats(name: str, values: ArrayLike) -> Floats:
    """Numbers of any shape as an aligned, C-ordered float array, copied only if need be."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries; fill them, or remove them with .compressed()")
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "mMc":
            array = np.asarray(array, dtype=np.float64, order="C")
            return array if array.flags.aligned else array.copy()
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(
            _first_fault(name, values) or f"{name} must be an array of numbers: {error}"
        ) from None
    if array.dtype.kind == "c":
        raise ValueError(f"{name} must be real numbers, not {array.dtype}")
    raise ValueError(
        f"{name} has type {array.dtype}; give durations in a unit, as in x / np.timedelta64(1, 's')"
    )


def _first_fault(name: str, values: Any) -> str | None:
    """What keeps numpy from reading some values as numbers, with its position."""
    if isinstance(values, str | bytes):
        return None if _is_number(values) else f"{name} is {reprlib.repr(values)}; it must be a number"
    if hasattr(values, "__array__"):
        values = np.asarray(values, dtype=object).tolist()
    if not isinstance(values, list | tuple):
        if _is_number(values):
            return None
        if isinstance(values, datetime.timedelta):
            return f"{name} is {values}; give durations in a unit, as in x / np.timedelta64(1, 's')"
        if type(values).__name__ in ("NAType", "NaTType"):
            return f"{name} is missing; remove that row, or fill it in"
        if isinstance(values, Iterable):
            return f"{name} is a {type(values).__name__}; give its numbers as a list or an array"
        return f"{name} is {reprlib.repr(values)}; it must be a number"
    for index, item in enumerate(values):
        if _extent(item) != _extent(values[0]):
            hint = ", or pass separate data sets to sj.fit_many" if name == "data" else ""
            return (
                f"{name} is ragged: {name}[0] {_extent(values[0])}, but {name}[{index}] {_extent(item)}; "
                f"give rows of one length{hint}"
            )
        if (
            type(item) is not float
            and name.count("[") < 4
            and (fault := _first_fault(f"{name}[{index}]", item))
        ):
            return fault
    return None


def _is_number(value: Any) -> bool:
    try:
        np.float64(value)
    except (TypeError, ValueError, OverflowError):
        return False
    return True


def _extent(item: Any) -> str:
    is_row = isinstance(item, list | tuple) or getattr(item, "ndim", 0) > 0
    return f"has length {len(item)}" if is_row else "is a single value"


def vector(name: str, values: ArrayLike, *, length: int | None = None, empty: bool = False) -> Floats:
    """A one-dimensional float array. A single column counts as one."""
    array = floats(name, values)
    if array.ndim == 2 and 1 in array.shape:
        array = array.ravel()
    if array.ndim != 1:
        raise ValueError(f"{name} has shape {array.shape}; it must be a one-dimensional sequence")
    if length is not None and len(array) != length:
        raise ValueError(f"{name} has {len(array)} values; it must have {length}")
    if length is None and not empty and len(array) == 0:
        raise ValueError(f"{name} is empty; give at least one value")
    return array


def flags(
    name: str, values: ArrayLike, length: int, mend: str = "use 1 or True, and 0 or False"
) -> NDArray[np.bool_]:
    """Truth values, given as booleans or as ones and zeros."""
    if (
        getattr(values, "dtype", None) is np.dtype(bool)
        and np.shape(values) == (length,)
        and not np.ma.is_masked(values)
    ):
        return np.asarray(values)
    array = vector(name, values, length=length)
    if np.isnan(array).any():
        raise ValueError(f"{name}[{np.isnan(array).argmax()}] is missing; remove that row, or fill it in")
    require(name, array, (array == 0) | (array == 1), mend)
    return np.asarray(array == 1)


def same_order(**columns: object) -> None:
    """Warn if pandas objects, which are paired by position, would be paired otherwise by label."""
    indexed: list[tuple[str, Any]] = [
        (name, index)
        for name, column in columns.items()
        if hasattr(index := getattr(column, "index", None), "equals")
    ]
    for name, index in indexed[1:]:
        first, labels = indexed[0]
        if len(index) == len(labels) and not index.equals(labels) and _have_same_labels(index, labels):
            warn(
                f"{first} and {name} have the same index labels in another order, and their rows are "
                "paired by position; to pair them by label, take both from one frame, or give "
                f"{name}.loc[{first}.index]"
            )
            return


def _have_same_labels(left: Any, right: Any) -> bool:
    return bool(left.nlevels == right.nlevels and left.isin(right).all() and right.isin(left).all())


def require(name: str, values: Floats, valid: NDArray[np.bool_], mend: str) -> None:
    """Raise for the first entry that is not `valid`, as ``name[3] is -2.0; <mend>``."""
    if not valid.all():
        index = np.unravel_index(np.argmin(valid), valid.shape)
        position = f"[{', '.join(map(str, index))}]" if index else ""
        raise ValueError(f"{name}{position} is {values[index]}; {mend}")


def non_negative(name: str, values: Floats) -> Floats:
    """The values, if all are finite and at least zero."""
    if values.size and not 0 <= values.min() <= values.max() < np.inf:
        require(name, values, (values >= 0) & (values < np.inf), "it must be finite and not negative")
    return values


def positive(name: str, values: Floats) -> Floats:
    """The values, if all are finite and above zero."""
    require(name, values, (values > 0) & (values < np.inf), "it must be finite and positive")
    return values


def number(name: str, value: object, *, zero: bool = False) -> float:
    """One finite number above zero, or with `zero` at least zero."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        raise ValueError(f"{name} is {value!r}; it must be a number")
    return float((non_negative if zero else positive)(name, floats(name, value)))  # type: ignore[arg-type]


def whole_number(name: str, value: object, *, least: int = 0, most: int | None = None) -> int:
    """An integer within bounds. A float without a fraction counts as one."""
    if (
        not isinstance(value, numbers.Real)
        or isinstance(value, bool)
        or abs(value) == np.inf
        or value % 1 != 0
    ):
        raise ValueError(f"{name} is {value!r}; it must be a whole number")
    whole = int(value)  # type: ignore[call-overload]
    if whole < least:
        raise ValueError(f"{name} is {whole}; it must be at least {least}")
    if most is not None and whole > most:
        raise ValueError(f"{name} is {whole:,}; the limit is {most:,}")
    return int(whole)


def order(name: str, value: object, *, most: int | None = None) -> int | None:
    """The order of a model, or None for ``"auto"``."""
    if isinstance(value, str):
        if value == "auto":
            return None
    elif not isinstance(value, list | tuple) and not getattr(value, "shape", ()):
        return whole_number(name, value, least=1, most=most)
    elif name == "phases":
        raise ValueError(
            "phases is an array, but it must be a whole number or 'auto'; give event flags by name, as in "
            "observed=events, and likewise entry= and weights="
        )
    raise ValueError(f"{name} is {reprlib.repr(value)}; it must be a whole number or 'auto'")


def choice(name: str, value: str, options: Collection[str]) -> str:
    """The value, if it is one of the options."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} is {value!r}; choose one of {', '.join(map(repr, options))}")
    return value


def sample_shape(size: Size, *, width: int = 1) -> tuple[int, ...]:
    """The shape that scipy's `size` stands for, where each draw holds `width` values."""
    given: Any = np.asarray(size).tolist() if hasattr(size, "__array__") else size
    lengths = () if given is None else given if isinstance(given, tuple | list | range) else (given,)
    shape = tuple(whole_number("size", length, most=MAX_SAMPLE_VALUES) for length in lengths)
    if np.prod(shape, dtype=float) * width > MAX_SAMPLE_VALUES:
        raise ValueError(
            f"size is {size}; the limit is {MAX_SAMPLE_VALUES:,} values a call, so draw in parts"
        )
    return shape


def seed(rng: Seed, random_state: Seed = None) -> int:
    """A 64-bit seed for the core, drawn from what numpy accepts as a source of randomness."""
    if rng is not None and random_state is not None:
        raise ValueError("rng and random_state are both given; they mean the same, so keep rng")
    source: Any = random_state if rng is None else rng
    if isinstance(source, np.random.RandomState) or source is np.random:
        return int.from_bytes(source.bytes(8), "little")
    try:
        return int.from_bytes(np.random.default_rng(source).bytes(8), "little")
    except (TypeError, ValueError):
        raise ValueError(f"rng is {source!r}; give a non-negative integer or a numpy Generator") from None


def draw_seed(rng: Seed, random_state: Seed) -> int:
    """The seed of an ``rvs``. Without either argument it follows ``np.random.seed``, as scipy's does."""
    source: Any = np.random if rng is None and random_state is None else rng
    return seed(source, random_state)


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """A read-only copy, for a model to keep."""
    copy = np.array(array, order="C")
    copy.flags.writeable = False
    return copy

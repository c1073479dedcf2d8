"""Argument checks whose errors name the argument, the position, the value and the mend."""

from __future__ import annotations

import numbers
from collections.abc import Collection
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Seed: TypeAlias = (
    int | np.integer[Any] | np.random.Generator | np.random.RandomState | np.random.SeedSequence | None
)
Size: TypeAlias = int | tuple[int, ...] | None

MAX_SAMPLE_VALUES = 2_000_000_000


def floats(name: str, values: ArrayLike) -> Floats:
    """Numbers of any shape as a C-ordered float array, copied only if need be."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries; fill them, or remove them with .compressed()")
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "mMc":
            return np.asarray(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be an array of numbers: {error}") from None
    if array.dtype.kind == "c":
        raise ValueError(f"{name} must be real numbers, not {array.dtype}")
    raise ValueError(
        f"{name} has type {array.dtype}; give durations in a unit, as in x / np.timedelta64(1, 's')"
    )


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


def choice(name: str, value: str, options: Collection[str]) -> str:
    """The value, if it is one of the options."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} is {value!r}; choose one of {', '.join(map(repr, options))}")
    return value


def sample_shape(size: Size, *, width: int = 1) -> tuple[int, ...]:
    """The shape that scipy's `size` stands for, where each draw holds `width` values."""
    lengths = () if size is None else size if isinstance(size, tuple | list) else (size,)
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
    source = random_state if rng is None else rng
    if isinstance(source, np.random.RandomState):
        return int.from_bytes(source.bytes(8), "little")
    try:
        return int.from_bytes(np.random.default_rng(source).bytes(8), "little")
    except (TypeError, ValueError):
        raise ValueError(f"rng is {source!r}; give a non-negative integer or a numpy Generator") from None


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """A read-only copy, for a model to keep."""
    copy = np.array(array, order="C")
    copy.flags.writeable = False
    return copy

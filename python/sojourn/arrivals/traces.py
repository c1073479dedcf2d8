"""Reading the data of an arrival fit: one trace, or several separate traces of one process."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, ValuesView
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sojourn import _checks, _warnings
from sojourn._checks import Floats
from sojourn.arrivals import clock, trace
from sojourn.arrivals.trace import Events, TraceLike
from sojourn.fitting.grouped import Binned

# So many gaps in rising order are no coincidence.
_LEAST_RISING = 20

Part: TypeAlias = Floats | Binned


class Rows(NamedTuple):
    """Traces as the core reads them."""

    times: Floats
    counts: Floats | None
    ends: NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Traces:
    """Checked traces of one process: all gaps, or all bins.

    `resolution` is the tick of the clock that stamped the events, or zero if it is too fine to matter.
    """

    parts: tuple[Any, ...]
    resolution: float = 0.0

    @classmethod
    def of(cls, data: Part | tuple[Part, ...], resolution: float = 0.0) -> Traces:
        """The traces whose `data` a result has kept."""
        return cls(data if isinstance(data, tuple) else (data,), resolution)

    @property
    def data(self) -> Part | tuple[Part, ...]:
        """What a result keeps: the only trace, or a tuple of them all."""
        return self.parts[0] if len(self.parts) == 1 else self.parts

    @property
    def is_binned(self) -> bool:
        """Whether the rows are bins, and not gaps."""
        return isinstance(self.parts[0], Binned)

    @cached_property
    def times(self) -> Floats:
        """The gaps, or the widths of the bins, of all traces end to end."""
        return _joined([trace.widths(part) for part in self.parts] if self.is_binned else self.parts)

    @cached_property
    def counts(self) -> Floats | None:
        """The count in each bin, or None for gaps."""
        return _joined([part.counts for part in self.parts]) if self.is_binned else None

    @cached_property
    def ends(self) -> NDArray[np.int64]:
        """The number of rows up to the end of each trace."""
        return np.cumsum([len(part.counts if self.is_binned else part) for part in self.parts])

    @property
    def rows(self) -> Rows:
        """The view that the core takes."""
        return Rows(self.times, self.counts, self.ends)

    @property
    def n_events(self) -> float:
        """The number of gaps, or the sum of the counts."""
        return float(len(self) if self.counts is None else self.counts.sum())

    @property
    def duration(self) -> float:
        """The time that the traces cover."""
        return float(self.times.sum())

    @property
    def rate(self) -> float:
        """The events per unit of time."""
        return self.n_events / self.duration

    def __len__(self) -> int:
        return len(self.times)

    def dithered(self, seed: int = 0) -> Traces:
        """The traces with every event at a random place in its tick, which leaves no ties."""
        if self.resolution == 0:
            return self
        rng = np.random.default_rng(seed)
        return Traces(tuple(clock.dithered(gaps, self.resolution, rng) for gaps in self.parts))


TracesLike: TypeAlias = TraceLike | Iterable[Any] | Mapping[Any, TraceLike] | Traces


def read(data: TracesLike, resolution: Any = None) -> Traces:
    """Check the data of a fitter, and find the tick of its clock unless `resolution` gives it."""
    traces = checked(data)
    if resolution is None:
        if traces.is_binned or traces.resolution > 0 or traces.times.min() > 0:
            return traces
        return Traces(traces.parts, clock.find_tick(traces.times))
    if traces.is_binned:
        raise ValueError(
            f"resolution is {resolution!r}, but counts have no timestamps to round; leave it out"
        )
    tick = _checks.number("resolution", resolution, zero=True)
    if traces.duration == 0:
        return traces
    if tick > traces.duration:
        raise ValueError(
            f"resolution is {tick:g}, longer than the {traces.duration:g} that data covers; give it in the "
            "unit of the gaps, which is the second for datetimes"
        )
    return Traces(traces.parts, tick or clock.batch_tick(traces.times))


def checked(data: TracesLike) -> Traces:
    """Check one trace, or a list, mapping or group-by of traces."""
    if isinstance(data, Traces):
        return data
    named = named_traces(data)
    parts = tuple(trace.checked(item, name) for name, item in named)
    for (name, _), part in zip(named, parts, strict=True):
        if isinstance(part, Binned) != isinstance(parts[0], Binned):
            raise ValueError(
                f"only one of {named[0][0]} and {name} holds counts; give all traces as sj.Binned, or none"
            )
    for (name, item), part in zip(named, parts, strict=True):
        if not isinstance(item, Events | Binned) and _only_rises(part):
            message = (
                f"{name} only rises, as timestamps do, but is read as gaps; give times as sj.Events(times)"
            )
            _warnings.warn(message, UserWarning)
            break
    return Traces(parts)


def named_traces(data: Any) -> list[tuple[str, Any]]:
    """Each trace as it was given, with its name in messages."""
    named = _several(data)
    if named == []:
        raise ValueError("data is empty; give at least one trace")
    return named or [("data", data)]


def _only_rises(gaps: Any) -> bool:
    if len(gaps) < _LEAST_RISING or np.any(np.diff(gaps[:_LEAST_RISING]) < 0):
        return False
    # Regular gaps never fall either, but they hardly rise.
    return bool(np.count_nonzero(np.diff(gaps)) >= _LEAST_RISING // 2 and np.all(np.diff(gaps) >= 0))


def _several(data: Any) -> list[tuple[str, Any]] | None:
    """Each trace with its name in messages, or None if `data` is a single trace."""
    if type(data).__name__.endswith("GroupBy"):
        return _groups(data)
    if isinstance(data, Mapping):
        return [(f"data[{key!r}]", item) for key, item in data.items()]
    holds_objects = getattr(data, "dtype", None) == np.dtype(object) and np.ndim(data) == 1
    if isinstance(data, list | tuple) or holds_objects:
        if len(data) == 0 or not _is_trace(next(iter(data))):
            return None
        # A column of gaps, as lists of one number each.
        if all(hasattr(item, "__len__") and len(item) == 1 for item in data):
            return None
    elif not isinstance(data, Iterator | ValuesView):
        return None
    return [(f"data[{index}]", item) for index, item in enumerate(data)]


def _is_trace(item: Any) -> bool:
    return isinstance(item, Events | Binned | list | tuple | range) or len(getattr(item, "shape", ())) > 0


def _groups(grouped: Any) -> list[tuple[str, Any]]:
    """The column of each group of pandas or polars. Datetimes can only be timestamps."""
    is_pandas = hasattr(type(grouped), "ngroups")
    by = grouped.keys if is_pandas else grouped.by
    keys = [key for key in np.ravel(np.array(by, dtype=object)) if isinstance(key, str)]
    # Polars gives its groups in no fixed order.
    groups = list(grouped) if is_pandas else sorted(grouped, key=lambda group: repr(group[0]))
    if is_pandas and (left_out := len(grouped.obj) - sum(len(group) for _, group in groups)):
        raise ValueError(f"data has {left_out:,} rows whose key is missing; fill it in, or drop those rows")
    named = []
    for key, group in groups:
        name = f"data[{key[0] if isinstance(key, tuple) and len(key) == 1 else key!r}]"
        if hasattr(group, "columns"):
            columns = [column for column in group.columns if column not in keys]
            if len(columns) != 1:
                raise ValueError(f"the groups of data have the columns {columns}; select the one to fit")
            group = group[columns[0]]
        if str(group.dtype).lower().startswith("datetime"):
            try:
                group = Events(group)
            except ValueError as error:
                raise ValueError(f"in {name}, {error}") from None
        named.append((name, group))
    return named


def _joined(arrays: Any) -> Floats:
    joined: Floats = arrays[0] if len(arrays) == 1 else np.concatenate(arrays)
    return joined

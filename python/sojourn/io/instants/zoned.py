"""A column of timestamps that state their zones, brought to one clock."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from sojourn.io.cells import NAMED_ZONE, NO_ZONE, Clock, Stamps, listed
from sojourn.io.instants import zones
from sojourn.io.table import Table


class Zoned:
    """Offsets and regions are applied at once. What an abbreviation means depends on the others that occur.

    Attributes
    ----------
    names : set of str
        The abbreviations in the column, with ``UTC`` for the rows that need none.
    """

    def __init__(self, table: Table, column: int, stamps: Stamps, missing: NDArray[np.bool_], order: str):
        self._table, self._column = table, column
        unzoned, named = stamps.offsets == NO_ZONE, stamps.offsets == NAMED_ZONE
        table.refuse(unzoned & ~missing, column, "without a time zone, though other rows have one")
        self._seconds = stamps.whole - np.where(named | missing, 0, stamps.offsets)
        self._first = int(stamps.whole[missing.argmin()])
        self._codes: NDArray[np.uint32] | np.uint32
        self._codes, labels = table.cells(column).zone_names(order) if named.any() else (np.uint32(0), [""])
        for code, label in enumerate(labels):
            if "/" in label:
                self._apply_region(label, np.flatnonzero(self._codes == code), stamps)
        self._labels = ["UTC" if "/" in label or not label else label for label in labels]
        used = np.unique(np.broadcast_to(self._codes, missing.shape)[~missing]) if named.any() else [0]
        self.names = {self._labels[code] for code in used}

    def _apply_region(self, name: str, rows: NDArray[np.intp], stamps: Stamps) -> None:
        table, zone = self._table, zones.region(name)
        if zone is None or stamps.clocks[rows[0]] != Clock.DATE:
            place = table.place(rows[0], self._column)
            raise ValueError(f"{place}, but the offset of its zone is unknown; write one such as +01:00")
        offsets, repeated = zones.region_offsets(zone, stamps.whole[rows])
        self._seconds[rows] -= offsets
        if repeated.any():
            place = table.place(rows[repeated.argmax()], self._column)
            table.notes.append(f"{place}, in the hour that repeats: placed by the order of the rows")

    def seconds(self, names: set[str]) -> NDArray[np.int64]:
        """The whole seconds on a clock that is the same for every column whose zones are among `names`."""
        offsets = zones.abbreviation_offsets(sorted(names), self._first)
        if offsets is None:
            raise ValueError(
                f"column {self._table.name(self._column)} has times in the zones {listed(sorted(names))}, "
                "whose offsets are unknown or ambiguous; write each as an offset such as +01:00, or give "
                "--delimiter space if these words are a column of their own"
            )
        return np.asarray(
            self._seconds - np.array([offsets.get(label, 0) for label in self._labels])[self._codes]
        )

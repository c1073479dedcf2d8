"""Times of day without their dates, which may pass midnight."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from sojourn.io.table import Table

DAY = 86400
# A step back of less than this, in seconds, is only disorder.
_LEAST_WRAP = 3600
# Rows that step back this often are shuffled, and not several days in a row.
_SHUFFLED_SHARE = 1 / 3


def midnights_passed(
    table: Table, column: int, rows: NDArray[np.intp], seconds: NDArray[np.int64], sort: bool
) -> NDArray[np.int64]:
    """The day of each of some rows, counted from the first. Where that is in doubt, they are refused."""
    days, steps = np.zeros_like(seconds), np.diff(seconds)
    # A log that is to be sorted may have its newest row first.
    direction = -1 if sort and np.sum(steps < 0) > np.sum(steps > 0) + 1 else 1
    steps *= direction
    if len(steps) == 0 or not (wraps := steps < -max(_LEAST_WRAP, np.ptp(seconds) / 2)).any():
        return days
    back, place = steps < 0, table.place(rows[wraps.argmax() + 1], column)
    is_shuffled = back.sum() >= _SHUFFLED_SHARE * np.count_nonzero(steps)
    if np.all(steps[back] <= -DAY / 2) and not (sort and is_shuffled):
        days[1:] = direction * np.cumsum(back)
        table.notes.append(
            f"{place}: took the clock to have passed midnight once, here and at each such step"
        )
    elif sort and is_shuffled and not np.array_equal(wraps, back):
        table.notes.append("took the times to be those of one day; if they pass midnight, add the dates")
    else:
        # Sorting would fold several days into one.
        mend = ", or give --sort if all are from one day" if is_shuffled and not sort else ""
        raise ValueError(
            f"{place}, far from the time on {table.line(rows[wraps.argmax()])}; the times of day may pass "
            f"midnight, so write each with its date{mend}"
        )
    return days

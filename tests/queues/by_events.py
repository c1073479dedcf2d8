"""A queue with a roster and patience, played by a calendar of events as a textbook would."""

import heapq
from collections import deque

import numpy as np


def starts(arrivals, services, patiences, edges, staff):
    """When each customer's service starts, or nan if it gives up. A leaving server finishes its customer."""
    period, found = edges[-1], np.full(len(arrivals), np.nan)
    calendar = [(time, 2, index) for index, time in enumerate(arrivals)] + [(0.0, 0, 0)]
    heapq.heapify(calendar)
    line, busy, on_duty, unsettled = deque(), 0, 0, len(arrivals)
    while unsettled:
        now, kind, index = heapq.heappop(calendar)
        if kind == 0:
            on_duty, (cycle, place) = staff[index % len(staff)], divmod(index + 1, len(staff))
            heapq.heappush(calendar, (cycle * period + edges[place], 0, index + 1))
        elif kind == 1:
            busy -= 1
        else:
            line.append(index)
        while line and busy < on_duty:
            first, unsettled = line.popleft(), unsettled - 1
            if now - arrivals[first] <= patiences[first]:
                found[first], busy = now, busy + 1
                heapq.heappush(calendar, (now + services[first], 1, first))
    return found


def poisson_times(schedule, periods, rng):
    """The arrivals of a schedule of rates, by thinning."""
    end, top = periods * schedule.edges[-1], schedule.values.max()
    times = np.sort(rng.uniform(0, end, rng.poisson(top * end)))
    return times[rng.uniform(0, top, len(times)) < schedule(times)]

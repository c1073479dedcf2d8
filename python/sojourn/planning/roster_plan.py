"""A plan for a roster: the staff for a fitted schedule, tried on the log itself."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn._runtime import Call
from sojourn._table import Table
from sojourn._warnings import collected
from sojourn.arrivals import Schedule
from sojourn.planning.clock import HOUR, percent, rounded
from sojourn.planning.log import Log
from sojourn.planning.periods import Stamps, first_midnight
from sojourn.planning.plan import Plan, as_records, servers_text, wrapped
from sojourn.planning.record import Record
from sojourn.planning.roster import Roster, Staff, fewest_staff
from sojourn.planning.schedule_fit import calendar, fit_stamps
from sojourn.planning.search import least
from sojourn.planning.targets import Outcome, Targets
from sojourn.queues.simulate.runs import Tallies

# The first margin tried, in percent, for a log that the model's roster is too small for.
_FIRST_MARGIN = 16


class RosterPlan(Plan):
    def __init__(
        self,
        record: Record,
        targets: Targets,
        growth: Sequence[float],
        cycle: tuple[float, float | None],
        seed: int,
        call: Call,
    ):
        super().__init__(record, targets, seed, call)
        targets.require_some_misses()
        self.period, step = cycle
        times = self._on_the_period()
        with collected() as warnings:
            self.rates = fit_stamps(
                [Stamps(times, np.diff(record.times))], self.period, step, self.clock
            ).model
        self.cautions += [f"{warning}." for warning in warnings]
        self.edges, self.is_open = self.rates.edges, self.rates.values > 0
        self.trials = replace(self.trials, system=replace(self.trials.system, arrivals=self.rates))
        # The hour that is repeated when summer time ends is replayed as one.
        order = np.argsort(times, kind="stable")
        self.log = Log(
            self.trials, times[order] - times.min() // self.period * self.period, self.services[order]
        )
        self._replays: dict[bytes, Tallies] = {}
        self.model = self._ask_model(1.0)
        self.margin = self._least_margin()
        self.staff = _raised(self.model.staff.values, self.margin)
        self.erlang_staff = self.erlang_c(self.rates.values * self.trials.system.mean_service)
        self.grown = {
            k: _raised(self._ask_model(k).staff.values, self.margin) for k in sorted({*growth} - {1.0})
        }
        self._doubt_rare_share()
        if self.margin:
            self.cautions.append(
                "the model and the replay disagree. The log is burstier than the model's Poisson arrivals, "
                "or its long jobs arrive together: on the model's roster only "
                f"{percent(self.on_time(self.overall(self.model.staff.values)))} of it are on time. So that "
                f"roster has been raised by {self.margin}%, with which the log as a whole meets the target."
            )

    def _on_the_period(self) -> Any:
        """Each arrival's time from the start of a period, on the wall clock."""
        if (wall := self.record.wall_clock) is None:
            return self.record.times
        unit = self.clock.unit or 1.0
        return (wall - first_midnight(wall[0], self.period * unit)) / np.timedelta64(1, "s") / unit

    def _ask_model(self, growth: float) -> Roster:
        system = replace(self.trials.system, arrivals=Schedule(self.edges, growth * self.rates.values))
        return fewest_staff(replace(self.trials, system=system))

    def _replay(self, staff: Staff) -> Tallies:
        if (key := staff.tobytes()) not in self._replays:
            self._replays[key] = self.log.play(Schedule(self.edges, staff))
        return self._replays[key]

    def overall(self, staff: Staff) -> Outcome:
        """How the log does on a roster."""
        return Outcome.overall(self._replay(staff))

    def by_interval(self) -> Outcome:
        """How the log does in each interval of the plan's roster."""
        return Outcome.by_interval(self._replay(self.staff))

    def _least_margin(self) -> int:
        """The percentage by which the model's roster must be raised for the log to meet the target."""
        staff = self.model.staff.values

        def passes(margin: int) -> bool:
            return bool(self.targets.are_met(self.overall(_raised(staff, margin)).missed))

        margin = (
            0 if passes(0) else least(passes, _FIRST_MARGIN, 1, 100 * self.trials.most_servers // staff.max())
        )
        if margin is None:
            raise self.trials.out_of_reach()
        return margin

    def _size(self, rosters: list[Staff]) -> dict[str, Any]:
        """The columns that tell how large some rosters are."""
        means, peaks = np.mean(rosters, axis=1), np.max(rosters, axis=1)
        if self.clock.unit is None or not self.clock.days(self.period):
            return {"peak": peaks, "mean_servers": means}
        return {"peak": peaks, "server_hours": means * self.period * self.clock.unit / HOUR}

    def _choices(self) -> Table:
        rosters = {
            "one fewer": np.where(self.staff > 1, self.staff - 1, self.staff),
            "this one": self.staff,
            "one more": self.staff + self.is_open,
            **({"the model's": self.model.staff.values} if self.margin else {}),
            "Erlang C's": self.erlang_staff,
        }
        measures = self.measures([self.overall(staff) for staff in rosters.values()])
        return Table({"roster": list(rosters), **self._size(list(rosters.values())), **measures})

    def _growth(self) -> Table:
        rosters = dict(sorted({1.0: self.staff, **self.grown}.items()))
        return Table({"growth": list(rosters), **self._size(list(rosters.values()))})

    def answer(self) -> str:
        size, span = self._size([self.staff]), self.clock.length(self.period)
        if "server_hours" in size:
            each = {"1 day": "a day", "7 days": "a week"}.get(span, f"in {span}")
            total = f"{size['server_hours'][0]:,.0f} server-hours {each}"
        else:
            total = f"{rounded(self.staff.mean())} on average"
        return f"It takes up to {servers_text(self.staff.max())}, and {total}, to {self.goal}."

    def rows(self) -> Table:
        replayed, starts = self.by_interval(), self.edges[:-1]
        measures = {
            name: np.where(self.is_open, x[0], np.nan) for name, x in self.measures([replayed]).items()
        }
        return Table(
            {
                "interval": [self.clock.place(start, self.period) for start in starts],
                "start": starts,
                "end": self.edges[1:],
                "arrivals": self.rates.values * np.diff(self.edges),
                "servers": self.staff,
                **measures,
                "model_servers": self.model.staff.values,
                "erlang_c": self.erlang_staff,
                **{f"servers_x{growth:g}": staff for growth, staff in self.grown.items()},
            }
        )

    def _sections(self) -> list[str]:
        cells = [str(count) if count else "" for count in self.staff]
        met = self.targets.are_met(self.by_interval().missed)[self.is_open]
        sections = [
            f"Servers on duty:\n{calendar(self.rates, cells, self.clock, 'servers')}",
            "The log, replayed on this roster, on its neighbours and on Erlang "
            f"C's:\n{self.printed(self._choices())}",
            wrapped(
                "The model's roster meets the target in every interval of the model. The log, with its own "
                f"luck, meets it in {met.sum():,} of the {len(met):,} open intervals of this roster."
            ),
        ]
        if self.grown:
            sections.append(
                f"With more or fewer users (--csv has their rosters):\n{self.printed(self._growth())}"
            )
        return sections

    def assumptions(self) -> list[str]:
        start = (
            "at midnight on the log's clock"
            if self.clock.is_dated
            else "at the log's time 0, which need not be midnight"
        )
        return [
            *super().assumptions(),
            "The model has Poisson arrivals at the log's mean rate in each step of "
            f"{self.clock.length(self.edges[1])}, and service times drawn from the log. The period starts "
            f"{start}.",
            "Work that is left over carries into the next interval, and a server who goes off duty finishes "
            "first. Breaks and absence are not allowed for.",
        ]

    def _figures(self) -> dict[str, Any]:
        return {
            "servers": self.staff.max(),
            "model_servers": self.model.staff.values.max(),
            "erlang_c": self.erlang_staff.max(),
            "period": self.period,
            "step": self.edges[1],
            "roster": as_records(self.rows()),
            "table": as_records(self._choices()),
            "growth": as_records(self._growth()),
        }


def _raised(staff: Staff, margin: int) -> Staff:
    """The staff with so many percent more, to the nearest server."""
    return (staff * (100 + margin) + 50) // 100

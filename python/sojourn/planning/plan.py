"""What the two kinds of plan share: the log, the target, and the shape of their text."""

from __future__ import annotations

import textwrap
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn import _hooks
from sojourn._result import Summary
from sojourn._runtime import Call
from sojourn._table import Table, aligned
from sojourn.planning.clock import percent, rounded
from sojourn.planning.record import Record
from sojourn.planning.search import erlang_c_servers
from sojourn.planning.targets import Outcome, Targets
from sojourn.planning.trials import Trials

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDTH = 100
# A replay says little of a share of which it holds fewer arrivals than this.
_LEAST_LATE = 10
# The work of a smaller share of the rows hardly moves an answer.
_MANY_LEFT_OUT = 0.01


class Plan(ABC):
    """The staff for a log. `targets` has either a wait or a response."""

    def __init__(self, record: Record, targets: Targets, seed: int, call: Call):
        self.record, self.targets, self.clock = record, targets, record.clock
        self.trials = Trials(record.system(), targets, seed, call)
        self.services = record.all_services(seed)
        targets.require_short_service(self.trials.system.service, self.clock)
        self.is_impatient = self.trials.system.patience is not None
        self.measure = "wait" if targets.wait is not None else "response"
        self.limit: float = getattr(targets, self.measure)
        # What the reader must know before acting on the answer.
        self.cautions: list[str] = []
        if (share := record.left_out / (record.left_out + len(self.services))) >= _MANY_LEFT_OUT:
            self.cautions.append(
                f"{percent(share)} of the rows lack a value and were left out. If they brought work too, "
                "more servers may be needed."
            )

    @property
    def goal(self) -> str:
        """Such as ``start 95% of the arrivals within 20 s``."""
        verb = "start" if self.measure == "wait" else "finish"
        when = f"within {self.clock.length(self.limit)}" if self.limit else "at once"
        return f"{verb} {100 * self.targets.share:.10g}% of the arrivals {when}"

    @property
    def erlang_wait(self) -> float:
        """The target as users of Erlang C take it, in mean services. A response loses one to the service."""
        return max(self.limit / self.trials.system.mean_service - (self.measure == "response"), 0.0)

    def erlang_c(self, work: Any) -> Any:
        """The servers that Erlang C asks for. To be never late, it would ask for endlessly many."""
        return erlang_c_servers(work, self.erlang_wait, 1 - self.targets.share or 1 / len(self.services))

    def on_time(self, outcome: Outcome) -> Any:
        return 1 - outcome.missed[self.measure]

    def measures(self, outcomes: list[Outcome]) -> dict[str, Any]:
        """The columns that tell how some replays did."""
        columns = {
            "service_level": [self.on_time(x) for x in outcomes],
            "mean_wait": [x.mean_wait for x in outcomes],
        }
        if self.is_impatient:
            return columns | {"abandon_probability": [x.missed["abandon"] for x in outcomes]}
        return columns

    def printed(self, table: Table) -> str:
        """A table with its headings in plain words, and its figures with their units."""
        length = self.clock.length
        styles: dict[str, tuple[str, Any]] = {
            "service_level": ("on time", percent),
            "model_service_level": ("on time in the model", percent),
            "abandon_probability": ("gave up", percent),
            "utilization": ("busy", "{:.0%}".format),
            "mean_wait": ("mean wait", length),
            "longest_wait": ("longest wait", length),
            "growth": ("growth", "x{:g}".format),
            "servers": ("servers", "{:,}".format),
            "model_servers": ("model alone", "{:,}".format),
            "erlang_c": ("Erlang C", "{:,}".format),
            "mean_servers": ("mean servers", rounded),
            "server_hours": ("server-hours", "{:,.0f}".format),
        }
        chosen = [styles.get(name, (name, str)) for name in table]
        cells = [
            ["-" if cell != cell else style(cell) for cell in column.tolist()]
            for (_, style), column in zip(chosen, table.values(), strict=True)
        ]
        return aligned([heading for heading, _ in chosen], [list(row) for row in zip(*cells, strict=True)])

    def summary(self) -> Summary:
        """The answer, the tables behind it, and what it assumes."""
        cautions = [wrapped(f"Caution: {caution}") for caution in self.cautions]
        assumed = "\n".join(wrapped(line, "  - ") for line in self.assumptions())
        return Summary(
            "\n\n".join([wrapped(self.answer()), *cautions, *self._sections(), f"Assumed:\n{assumed}"])
        )

    def report(self) -> dict[str, Any]:
        """The same for a program to read."""
        facts = {self.measure: self.limit, "share": self.targets.share, "n_arrivals": len(self.services)}
        facts |= {"mean_service": self.trials.system.mean_service, "offered_load": self.trials.work}
        return self._figures() | facts | {"cautions": self.cautions, "assumptions": self.assumptions()}

    def plot(self) -> Figure:
        figure: Figure = _hooks.plot(self)
        return figure

    def assumptions(self) -> list[str]:
        record, length, system = self.record, self.clock.length, self.trials.system
        lines = [
            f"The traffic is like this log's: {len(self.services):,} arrivals in {length(record.span)}, with "
            f"a mean service of {length(system.mean_service)}, which is work for {rounded(self.trials.work)} "
            "servers.",
            "There is one line, served in order of arrival. A server takes one arrival at a time, and is no "
            "slower when others are busy.",
        ]
        if record.waited is not None and self.measure == "wait":
            on_time = (record.waited <= self.limit) & (
                True if record.abandoned is None else ~record.abandoned
            )
            lines[0] += f" As it was staffed, {percent(on_time.mean())} were on time."
        if record.abandoned is None or not self.is_impatient:
            return [*lines, "Nobody gives up waiting."]
        patience = float(np.median(system.patience.times))  # type: ignore[union-attr]
        return [
            *lines,
            f"Customers are as patient as in the log, where {percent(record.abandoned.mean())} gave up: half "
            f"would leave within {length(patience)}. Whoever gives up is late, and does not try again.",
        ]

    def _doubt_rare_share(self) -> None:
        if (late := (1 - self.targets.share) * len(self.services)) < _LEAST_LATE:
            few = f"only {int(late + 1e-9)}" if late + 1e-9 >= 1 else "none"
            self.cautions.append(
                f"the target lets {few} of the log's {len(self.services):,} arrivals be "
                "late, so the answer rests on its one worst burst, and a longer log would hold a worse one."
            )

    @abstractmethod
    def answer(self) -> str:
        """One sentence."""

    @abstractmethod
    def rows(self) -> Table:
        """What ``--csv`` writes."""

    @abstractmethod
    def _sections(self) -> list[str]: ...

    @abstractmethod
    def _figures(self) -> dict[str, Any]: ...


def wrapped(text: str, mark: str = "") -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=mark, subsequent_indent=" " * len(mark))


def servers_text(count: int) -> str:
    return f"{count:,} server{'' if count == 1 else 's'}"


def as_records(table: Table) -> list[dict[str, Any]]:
    """A table as one object for each row."""
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]

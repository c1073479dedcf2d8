"""A plan for a constant number of servers: the replay of a log, with a model for what it cannot tell."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn._runtime import Call
from sojourn._table import Table
from sojourn._warnings import collected
from sojourn.arrivals import MAP, MMPP
from sojourn.planning.clock import DAY, percent, rounded
from sojourn.planning.constant import Answer, simulated_servers
from sojourn.planning.log import Log
from sojourn.planning.periods import hole
from sojourn.planning.plan import Plan, as_records, servers_text, wrapped
from sojourn.planning.record import Record
from sojourn.planning.targets import Outcome, Targets
from sojourn.traffic import fit_traffic

# The model and the replay disagree if they are further apart than this factor, and by more than one server.
DISAGREEMENT = 1.1
# The model is no more precise than the log, so its simulations are shorter than those of `required_servers`.
# They are shortest where it only checks the replay.
CHECK_WORK_LIMIT, GROWTH_WORK_LIMIT = 1 << 20, 1 << 22
# `fit_traffic` needs so many events.
_LEAST_EVENTS = 51
# The rows of the table beside the answer and its two neighbours, as multiples of it.
_TABLE_FACTORS = 0.6, 0.8, 1.25
# A clock is coarse if this share of the arrivals have the stamp of the one before.
_MANY_TIES = 0.2


class PoolPlan(Plan):
    def __init__(self, record: Record, targets: Targets, growth: Sequence[float], seed: int, call: Call):
        super().__init__(record, targets, seed, call)
        self.log = Log(self.trials, record.times - record.times[0], self.services)
        self.servers = self.log.fewest_servers()
        self.erlang_servers = int(self.erlang_c(self.trials.work))
        self.arrivals = self._fit_arrivals()
        self._work_limit = GROWTH_WORK_LIMIT if growth else CHECK_WORK_LIMIT
        self.model = self._ask_model(1.0)
        self.table = self._table()
        self.growth = self._growth(growth)
        self._doubt_rare_share()
        if (silence := hole(np.diff(self.log.times))) is not None:
            self.cautions.append(
                f"most of the log is one silence of {self.clock.length(silence)}, which misleads the model "
                "and Erlang C. Check for a stray timestamp."
            )
        elif not self.trials.staffed(self.servers).stable:
            self.cautions.append(
                f"the log brings work for {rounded(self.trials.work)} servers, and {self.servers:,} cope "
                f"only because it ends. If the traffic goes on, take the model's {self.model.servers:,}."
            )
        elif _disagree(self.servers, self.model.servers):
            self.cautions.append(
                f"the model and the replay disagree. The model needs {servers_text(self.model.servers)} and "
                f"the log {self.servers:,}. {self._reason()}"
            )

    def _fit_arrivals(self) -> MAP:
        if len(self.services) < _LEAST_EVENTS:
            self.cautions.append(
                "the log is too short to show its bursts, so the model has Poisson arrivals."
            )
            return MMPP([self.trials.system.arrival_rate], [[0.0]])
        # The comparison with the replay says more than the fit's own warnings would.
        with collected():
            return fit_traffic(
                np.diff(self.log.times), workers=self.trials.call.workers, progress=False
            ).model

    def _ask_model(self, growth: float) -> Answer:
        # A model can promise no perfection, so it may be late once in as many arrivals as the log has.
        share = min(self.targets.share, 1 - 1 / len(self.services))
        system = replace(self.trials.system, arrivals=self.arrivals.scaled(growth))
        trials = replace(self.trials, system=system, targets=replace(self.targets, share=share))
        return simulated_servers(trials, self._work_limit, math.ceil(growth * self.servers))

    def model_on_time(self, servers: int) -> float:
        """The model's share on time, which has no value where the queue would grow without end."""
        return self.on_time(self.model.outcome(servers)) if self.trials.staffed(servers).stable else math.nan

    def _table(self) -> Table:
        near = {self.servers + step for step in (-1, 0, 1)} | {
            round(self.servers * x) for x in _TABLE_FACTORS
        }
        counts = np.array(
            sorted(c for c in near if c >= self.servers - 1 or self.trials.staffed(max(c, 1)).stable)
        )
        counts = counts[counts > 0]
        outcomes = [self.log.outcome(int(count)) for count in counts]
        served = 1 - np.array([outcome.missed["abandon"] for outcome in outcomes])
        columns = {"servers": counts, "utilization": np.minimum(self.trials.work * served / counts, 1)}
        columns |= self.measures(outcomes)
        if not self.is_impatient:
            columns["longest_wait"] = np.array([outcome.longest_wait for outcome in outcomes])
        return Table(columns | {"model_service_level": [self.model_on_time(int(count)) for count in counts]})

    def _growth(self, wanted: Sequence[float]) -> Table:
        """The model tells by what factor the need grows, and the log what it is today."""
        growth = np.array(sorted({1.0, *wanted}))
        asked = [self.model if k == 1 else self._ask_model(k) for k in growth]
        model = np.array([answer.servers for answer in asked])
        needs = np.array([self._need(answer.servers, answer.outcome) for answer in asked])
        factors = needs / needs[growth == 1]
        servers = np.where(
            growth == 1, self.servers, np.ceil(factors * self._need(self.servers, self.log.outcome))
        )
        servers = servers.astype(int)
        if not self.is_impatient:
            servers = np.where(
                growth == 1, servers, np.maximum(servers, (growth * self.trials.work).astype(int) + 1)
            )
        erlang = self.erlang_c(growth * self.trials.work)
        return Table({"growth": growth, "servers": servers, "model_servers": model, "erlang_c": erlang})

    def _need(self, servers: int, outcome: Callable[[int], Outcome]) -> float:
        """Where between one fewer and `servers` the target is crossed. A ratio of counts is too coarse."""
        if servers == 1:
            return 1.0
        shares = [
            outcome(servers - 1).missed[self.measure],
            1 - self.targets.share,
            outcome(servers).missed[self.measure],
        ]
        above, target, below = np.log(np.maximum(shares, 0.5 / len(self.services)))
        return float(
            servers - 1 + (np.clip((above - target) / (above - below), 0, 1) if above > below else 1)
        )

    def _reason(self) -> str:
        """Why the model differs, as far as a replay with shuffled service times tells."""
        shuffled = np.random.default_rng(self.trials.seed).permutation(self.services)
        servers = Log(self.trials, self.log.times, shuffled).fewest_servers()
        if abs(servers - self.model.servers) < abs(servers - self.servers):
            how = (
                "Long jobs arrive together"
                if servers < self.servers
                else "The jobs in a burst are short ones"
            )
            return f"{how}, unlike in the model: with its service times shuffled, the log needs {servers:,}."
        if self.servers < self.model.servers:
            return "The model has rare busy spells that this log may have been too short to show."
        if np.mean(np.diff(self.log.times) == 0) > _MANY_TIES:
            return (
                "Many arrivals share a timestamp. The replay starts them together, and the model spreads "
                "them over the tick of the clock; if the clock is only coarse, the model is nearer the truth."
            )
        return "The log's worst bursts are worse than the model's."

    def answer(self) -> str:
        return f"{servers_text(self.servers)} {'is' if self.servers == 1 else 'are'} needed to {self.goal}."

    def rows(self) -> Table:
        return self.table

    def _sections(self) -> list[str]:
        replayed = percent(self.on_time(self.log.outcome(self.erlang_servers)))
        sections = [
            f"The log, replayed:\n{self.printed(self.table)}",
            wrapped(
                f"Erlang C would have said {self.erlang_servers:,}, with which {replayed} are on time in the "
                f"replay. The model says {self.model.servers:,}."
            ),
        ]
        if len(self.growth["growth"]) > 1:
            sections.append(f"With more or fewer users:\n{self.printed(self.growth)}")
        return sections

    def assumptions(self) -> list[str]:
        kind = (
            "Poisson arrivals" if self.arrivals.order == 1 else f"arrivals with {self.arrivals.order} states"
        )
        lines = [
            *super().assumptions(),
            f"The model has {kind}, fitted to queue as the log does, and service times drawn from the log.",
        ]
        if len(self.growth["growth"]) > 1:
            lines.append(
                "Growth raises every rate, and bursts last as long as before. The log's answer grows by the "
                "same factor as the model's."
            )
        if self.record.span * (self.clock.unit or 0) >= 2 * DAY:
            lines.append("All servers run day and night. For a roster, give --period 1d or --period 7d.")
        return lines

    def _figures(self) -> dict[str, Any]:
        return {
            "servers": self.servers,
            "model_servers": self.model.servers,
            "erlang_c": self.erlang_servers,
            "table": as_records(self.table),
            "growth": as_records(self.growth),
        }


def _disagree(one: int, other: int) -> bool:
    return max(one, other) > max(DISAGREEMENT * min(one, other), min(one, other) + 1)

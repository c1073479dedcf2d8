"""``sojourn plan`` on logs whose truth is known."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sojourn as sj
from queues import by_events
from sojourn import cli

PLAN = "plan log.csv --arrival time"
RATES = sj.Schedule(np.arange(5) * 21600, [0, 0.02, 0.01, 0.002])


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(flags, **columns):
        if columns:
            pd.DataFrame(columns).to_csv("log.csv", index=False)
        status = cli.main(shlex.split(f"{PLAN} {flags}"))
        out, err = capsys.readouterr()
        return err if status else json.loads(out) if "--json" in flags else out

    return run


def test_a_poisson_log_gets_the_answers_of_erlang_c_today_and_with_growth(run):
    rng = np.random.default_rng(0)
    log = {"time": rng.exponential(0.1, 20_000).cumsum(), "took": rng.exponential(1, 20_000)}
    plan = run("--duration took --wait 0.2 --share 90% --growth 3 --json --plot plan.png", **log)
    assert plan["servers"] == sj.required_servers(sj.Events(log["time"]), log["took"], wait=0.2, share=0.9)
    for row in plan["growth"]:
        exact = sj.required_servers(
            sj.Exponential(10 * row["growth"]), sj.Exponential(1.0), wait=0.2, share=0.9
        )
        assert abs(row["servers"] - exact) <= row["growth"] and abs(row["erlang_c"] - exact) <= 1
    assert plan["cautions"] == [] and Path("plan.png").stat().st_size > 10_000


def test_long_jobs_that_arrive_together_are_reported(run):
    times = np.random.default_rng(1).exponential(1, 5000).cumsum()
    text = run("--end done --wait 1", time=times, done=times + np.where(np.arange(5000) % 1000 < 100, 30, 1))
    assert int(text.split()[0]) > 20
    assert "disagree" in text and "Long jobs arrive together" in " ".join(text.split())


def test_a_call_log_gives_the_roster_of_its_true_model(run):
    rng = np.random.default_rng(2)
    times = by_events.poisson_times(RATES, 20, rng)
    talk, patience = rng.exponential(200, len(times)), rng.exponential(100, len(times))
    waits = by_events.starts(times, talk, patience, [0, 86400], [3]) - times
    left = np.isnan(waits)
    plan = run(
        "--duration talk --waited waited --abandoned left --wait 20s --share 0.8 --period 1d --step 6h "
        "--growth 2 --csv roster.csv --plot roster.svg --json",
        time=pd.Timestamp("2024-01-01") + pd.to_timedelta(times, "s"),
        talk=np.where(left, np.nan, talk),
        waited=np.where(left, patience, waits),
        left=left,
    )
    roster, laws = (
        pd.read_csv("roster.csv"),
        {"service": sj.Exponential(1 / 200), "patience": sj.Exponential(0.01)},
    )
    true = sj.required_servers(RATES, wait=20, share=0.8, **laws)
    assert roster.servers.tolist() == true.values.tolist() == [row["servers"] for row in plan["roster"]]
    assert roster.interval.tolist() == ["00:00", "06:00", "12:00", "18:00"]
    assert (roster.servers_x2 > roster.servers)[1:3].all()
    exact = sj.Queue(RATES, servers=true, **laws).timetable(wait=20)["abandon_probability"]
    assert roster.abandon_probability[1:].tolist() == pytest.approx(exact[1:], abs=0.03)


def test_a_roster_is_raised_until_a_bursty_log_meets_the_target(run):
    times = np.repeat(np.random.default_rng(3).exponential(1, 500).cumsum(), 8)
    plan = run("--duration took --wait 0.5 --share 0.9 --period 50 --step 25 --json", time=times, took=1.0)
    staff = [row["servers"] for row in plan["roster"]]
    waits = by_events.starts(times, np.ones(4000), np.full(4000, np.inf), [0, 25, 50], staff) - times
    assert 0.9 <= np.mean(waits <= 0.5) < 0.95
    assert plan["servers"] > plan["model_servers"] and "raised" in plan["cautions"][-1]


@pytest.mark.parametrize(
    ("flags", "columns", "message"),
    [
        ("--end e --wait 1", {"time": [1, 2, 3], "e": [2, 1, 4]}, "line 3 has '1' in column 'e'"),
        ("--end e --waited w --wait 1", {"time": [1, 2], "e": [3, 4], "w": [0, 5]}, "line 3"),
        ("--duration d --wait 1", {"time": [1, 3, 2], "d": 1}, "line 4.*--sort"),
        ("--duration d --wait 1", {"time": [1, 2, 3], "d": [1, -1, 1]}, "line 3"),
        ("--duration d --wait 1", {"time": [1, 1], "d": 1}, "arrive at one time"),
        ("--duration d --wait 1", {"time": [1, 2], "d": 0}, "no row has a service"),
        ("--duration d --response 2s", {"time": [1, 2], "d": 150}, "more than 2.5 min"),
        ("--duration d --wait 1 --share 95", {"time": [1, 2], "d": 1}, "not a share"),
        ("--duration d --wait 1 --growth 0", {"time": [1, 2], "d": 1}, "--growth is 0"),
        ("--duration d --wait 1 --step 1h", {"time": [1, 2], "d": 1}, "needs --period"),
        ("--duration d --wait 1 --period 1d", {"time": [1, 2], "d": 1}, "covers only 2 s"),
        ("--duration d --wait 1", {"time": [45000.29, 45000.3, 45001], "d": 180}, "dates of a spreadsheet"),
    ],
)
def test_bad_input_is_named(run, flags, columns, message):
    assert pd.Series([run(flags, **columns)]).str.contains(message).all()


STARTS = np.array([0, 1, 2, 3, 30, 31, 60.0])


@pytest.mark.parametrize(
    ("flags", "columns"),
    [
        ("--duration took_ms --wait 1.5s", {"time": STARTS, "took_ms": 5000}),
        ("--duration took_ms --wait 1.5 --unit s", {"time": STARTS, "took_ms": 5000}),
        ("--duration took --wait 1.5", {"time": STARTS, "took": "5000ms"}),
        ("--arrival at_ms --duration took_ms --wait 1500", {"at_ms": 1000 * STARTS, "took_ms": 5000}),
        ("--arrival at_ms --end e --wait 1.5s", {"at_ms": 1000 * STARTS, "e": 1000 * STARTS + 5000}),
        ("--duration d --wait 1.5", {"time": pd.to_datetime(STARTS, unit="s"), "d": 5}),
    ],
)
def test_columns_are_brought_to_one_unit(run, flags, columns):
    text = run(f"{flags} --share 1", **columns)
    assert text.startswith("4 servers are needed to start 100% of the arrivals within 1.5 s")
    assert "7 arrivals in 1 min, with a mean service of 5 s" in text


def test_a_unit_in_one_heading_alone_is_a_question(run):
    assert "'took_ms' in ms); give --unit" in run("--duration took_ms --wait 1", time=STARTS, took_ms=5000)


def test_many_rows_without_a_duration_are_a_caution(run):
    plan = run("--duration took --wait 1 --json", time=range(8), took=[1, 2, 3, np.nan] * 2)
    assert plan["cautions"][0].startswith("25.0% of the rows")

"""The simulator, `sojourn plan` on a long log, a weekly roster, and the answers of Ciw and pyworkforce."""

import contextlib
import io
import tempfile
import warnings
from collections import deque
from unittest import mock

import numpy as np
from harness import SHIPPED, before, best_times, duration, peer, print_table

import sojourn as sj
from sojourn import cli
from sojourn.planning import trials
from sojourn.queues.simulate import replay

HOUR, WEEK = 3600, 7 * 86400
# It runs under the earlier release too, which has only one thread.
_SIMULATION = """
import json, sys, time, sojourn as sj
switching = [[-3, 1, 1, 1], [0.5, -1, 0.3, 0.2], [0.1, 0.1, -0.3, 0.1], [0.02, 0.03, 0.05, -0.1]]
bursty, phases = sj.MMPP([20, 5, 1, 0.2], switching), sj.CF1([0.2] * 5, [1, 3, 10, 30, 100])
cases = {
    "M/M/1, load 0.8": sj.Queue(sj.Exponential(0.8), sj.Exponential(1.0)),
    "M/M/20, load 0.9": sj.Queue(sj.Exponential(18.0), sj.Exponential(1.0), 20),
    "MMPP(4)/PH(5)/3, load 0.7": sj.Queue(bursty, phases * (2.1 / bursty.rate / phases.mean()), 3),
}
def nanoseconds(queue, n, **options):
    started = time.perf_counter()
    queue.simulate(n, rng=1, progress=False, **options)
    return (time.perf_counter() - started) * 1e9 / n
def measure(n, **options):
    return {name: min(nanoseconds(q, n, **options) for _ in range(3)) for name, q in cases.items()}
"""


def compare_simulation(options):
    n, script = 10**6 if options.quick else 10**7, {}
    exec(_SIMULATION, script)
    one, every = script["measure"](n, workers=1), script["measure"](n)
    old = before(f"{_SIMULATION}print(json.dumps(measure({n})))")
    rows = [
        [name, f"{one[name]:.1f}", f"{every[name]:.1f}"]
        + ([f"{old[name]:.0f}", f"{old[name] / one[name]:.1f}"] if old else ["absent", ""])
        for name in one
    ]
    print_table(
        "Simulation, ns a customer", ["queue", "1 thread", "all threads", "before", "ratio, 1 thread"], rows
    )


def measure_long_log(options):
    n = 10**5 if options.quick else 10**6
    gaps = sj.MMPP([60, 25, 8], [[-0.05, 0.05, 0], [0.01, -0.02, 0.01], [0, 0.01, -0.01]]).rvs(n, rng=1)
    times, services = gaps.cumsum().round(4), np.random.default_rng(2).lognormal(-1, 1, n).round(4)
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(f"{folder}/log.csv", np.c_[times, services], "%.4f", ",", header="time,took", comments="")
        command = f"plan {folder}/log.csv --arrival time --duration took --wait 0.5 --share 0.99".split()

        def plan():
            with contextlib.redirect_stdout(io.StringIO()) as text:
                cli.main(command)
            return int(text.getvalue().split()[0])

        def read():
            # The command stops once it has read the log.
            with mock.patch("sojourn.cli.plan.PoolPlan"), contextlib.redirect_stdout(io.StringIO()):
                cli.main(command)

        servers = plan()
        queue = sj.Queue(sj.Exponential(1.0), 1.0, servers)
        jobs = [
            read,
            lambda: queue.simulate(gaps=gaps, service_times=services),
            lambda: replay(times, services, servers),
            lambda: sj.required_servers(sj.Events(times), services, wait=0.5, share=0.99),
            plan,
        ]
        with warnings.catch_warnings(action="ignore"):
            reading, full, bare, search, whole, _ = best_times(jobs, 0, rounds=3)
    header = [
        "rows",
        "servers",
        "read",
        "replay by simulate",
        "waits alone",
        "required_servers",
        "sojourn plan",
    ]
    row = [
        n,
        servers,
        *map(duration, (reading, full, bare, search, whole)),
        f"{whole / (reading + 20 * full):.2f}",
    ]
    print_table("A long log", [*header, "plan / (read + 20 replays)"], [row])


def call_centre(folder):
    """The models of the bank's calls if its log is there, and otherwise of a week like it."""
    if (path := folder / "bank_calls.csv").exists() and (pandas := peer("pandas")):
        calls = pandas.read_csv(path, parse_dates=["time"])
        queued = calls[calls.waited > 0]
        patience = sj.fit(queued.waited, 3, observed=queued.abandoned, resolution=1).model
        rates = sj.fit_schedule(calls.time, period=WEEK, step=HOUR).model
        return "bank_calls", rates, sj.fit(calls.service.dropna(), 4, resolution=1).model, patience
    day = np.maximum(120 * np.sin((np.arange(24) - 6.5) / 17.5 * np.pi), 0) / HOUR
    rates = sj.Schedule(np.arange(169) * HOUR, np.outer([1, 1, 1, 1, 0.4, 0.1, 1], day).ravel())
    return "a made-up week", rates, sj.Erlang(2, 2 / 180), sj.Exponential(1 / 400)


def customers(rates, service, patience, weeks):
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.tile(rates.values, weeks) * HOUR)
    times = np.sort((np.repeat(np.arange(len(counts)), counts) + rng.random(counts.sum())) * HOUR)
    return times.tolist(), service.rvs(len(times), rng=1).tolist(), patience.rvs(len(times), rng=2).tolist()


def on_simpy(simpy, roster, times, services, patiences):
    """The share that start within 20 s. SimPy has no resource that follows a roster, so the line is ours."""
    env, line, on_time = simpy.Environment(), deque(), []
    state = {"busy": 0, "staff": 0}

    def admit():
        while line and state["busy"] < state["staff"]:
            state["busy"] += 1
            line.popleft().succeed()

    def customer(service, patience):
        arrived, turn = env.now, env.event()
        line.append(turn)
        admit()
        yield turn | env.timeout(patience)
        on_time.append(turn.triggered and env.now - arrived <= 20)
        if not turn.triggered:
            line.remove(turn)
            return
        yield env.timeout(service)
        state["busy"] -= 1
        admit()

    def source():
        for time, *needs in zip(times, services, patiences, strict=True):
            yield env.timeout(time - env.now)
            env.process(customer(*needs))

    def shifts():
        while True:
            state["staff"] = int(roster(env.now))
            admit()
            yield env.timeout(HOUR)

    env.process(shifts())
    env.process(source())
    env.run(times[-1] + WEEK)
    return np.mean(on_time)


def on_ciw(ciw, servers, times, services, patiences=None):
    """The waits, which are infinite for those who give up."""
    listed = ciw.dists.Sequential
    network = ciw.create_network(
        arrival_distributions=[listed([*np.diff(times, prepend=0).tolist(), np.inf])],
        service_distributions=[listed(services)],
        number_of_servers=[servers],
        reneging_time_distributions=[patiences and listed(patiences)],
    )
    run = ciw.Simulation(network)
    run.simulate_until_max_time(2 * times[-1])
    return np.array([x.waiting_time if x.record_type == "service" else np.inf for x in run.get_all_records()])


def compare_roster(options):
    with warnings.catch_warnings(action="ignore"):
        name, rates, service, patience = call_centre(options.data)

        def search(workers=None):
            return sj.required_servers(rates, service, patience=patience, wait=20, share=0.8, workers=workers)

        played, play = [], trials.play
        with mock.patch.object(trials, "play", lambda *a, **k: played.append(play(*a, **k)) or played[-1]):
            search()
        one, every, roster = best_times([lambda: search(1), search], 0, rounds=2)
        level = (
            sj.Queue(rates, service, roster, patience=patience).simulate(10**6, rng=0).service_level(20).value
        )
    total = sum(tallies.parts.arrivals.sum() for tallies in played)
    drawn = customers(rates, service, patience, 2 if options.quick else 10)
    rows = [["sojourn", f"{duration(one)} / {duration(every)}", "", f"{level:.3f}"]]
    if simpy := peer("simpy"):
        rows.append(
            peer_row("SimPy", lambda: on_simpy(simpy, roster, *drawn), total / len(drawn[0]), one, every)
        )
    if ciw := peer("ciw"):
        shifts = ciw.Schedule(roster.values.tolist(), roster.edges[1:].tolist())
        job = lambda: np.mean(on_ciw(ciw, shifts, *drawn) <= 20)  # noqa: E731
        rows.append(peer_row("Ciw", job, total / len(drawn[0]), one, every))
    title = (
        f"A weekly roster for {name}: {roster.values.sum():,} server-hours, from {len(played)} simulations"
    )
    print_table(title, ["simulator", "the search, on 1 thread / all", "ratio", "share on time"], rows)
    print(
        f"\nThe search plays {total:,.0f} customers. A peer's time is that of {len(drawn[0]):,} of them, "
        "drawn beforehand, scaled up. Ciw brings in a whole new shift every hour, beside those who are "
        "finishing, so its share is higher."
    )


def peer_row(name, job, scale, one, every):
    seconds, level = best_times([job], 0)
    seconds *= scale
    return [name, duration(seconds), f"{seconds / one:,.0f} / {seconds / every:,.0f}", f"{level:.3f}"]


def check_answers(options):
    rows = []
    if workforce := peer("pyworkforce.queuing"):
        cases = [
            (calls, wait, share) for calls in (10, 100, 2000) for wait in (10, 60) for share in (0.8, 0.95)
        ]
        theirs = [
            workforce.ErlangC(c, 3, w / 60, 30).required_positions(s)["raw_positions"] for c, w, s in cases
        ]
        ours = [
            sj.required_servers(sj.Exponential(c / 1800), sj.Exponential(1 / 180), wait=w, share=s)
            for c, w, s in cases
        ]
        rows.append(
            [
                f"M/M/c, {len(cases)} cases: servers",
                "pyworkforce",
                " ".join(map(str, ours)),
                " ".join(map(str, theirs)),
            ]
        )
    if ciw := peer("ciw"):
        time, context, generated = np.loadtxt(SHIPPED / "azure_llm_code.csv", skiprows=1, delimiter=",").T
        took = 0.2 + context / 5000 + generated / 40
        servers = sj.required_servers(sj.Events(time), took, wait=2, share=0.99)
        for count in (servers - 1, servers):
            ours, theirs = replay(time.copy(), took, count), on_ciw(ciw, count, time.tolist(), took.tolist())
            rows.append(
                [
                    f"azure_llm_code, {count} servers: on time",
                    "Ciw",
                    *(f"{np.mean(x <= 2):.5f}" for x in (ours, theirs)),
                ]
            )
        n, laws = (
            10**4 if options.quick else 10**5,
            (sj.Exponential(9.5), sj.Erlang(3, 3.0), sj.Erlang(2, 4.0)),
        )
        gaps, services, patiences = (law.rvs(n, rng=seed) for seed, law in enumerate(laws))
        theirs = on_ciw(ciw, 10, gaps.cumsum().tolist(), services.tolist(), patiences.tolist())
        run = sj.Queue(*laws[:2], 10, patience=laws[2]).simulate(10**6, rng=0)
        rows.append(
            ["M/E3/10+E2: on time", "Ciw", f"{run.service_level(0.1):.3f}", f"{np.mean(theirs <= 0.1):.3f}"]
        )
        rows.append(
            ["M/E3/10+E2: gave up", "Ciw", f"{run.abandon_probability:.3f}", f"{np.isinf(theirs).mean():.3f}"]
        )
    print_table("Answers against the peers'", ["case", "peer", "sojourn", "the peer"], rows)


def compare(options):
    for part in (measure_long_log, compare_roster, check_answers):
        part(options)

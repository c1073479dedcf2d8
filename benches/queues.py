"""Speed and memory of the queue solvers and of the simulation, beside Python peers."""

import math
import random
import warnings

import numpy as np
from harness import before, best_times, duration, in_own_process, peer, print_table

import sojourn as sj

MEMORY = """
import warnings
from queues import memory_job
with warnings.catch_warnings(action="ignore"):
    memory_job(sys.argv[1], 100)
before = peak()
memory_job(sys.argv[1], int(sys.argv[2]))
print(peak() - before)
"""
# It runs under the earlier release too. The stays in the states last from one arrival to a thousand.
FIXED_SERVICE = """
import json, numpy as np, sojourn as sj
from harness import best_times
def seconds(states, load):
    leaving = np.geomspace(1, 1e-3, states)[:, None] / states
    rates, Q = np.geomspace(100, 1, states), leaving * (1 - states * np.eye(states))
    arrivals = sj.MMPP(rates * load / sj.MMPP(rates, Q).rate, Q)
    return best_times([lambda: sj.Queue(arrivals, 1.0).mean_wait], 0.3)[0]
"""
BURSTS = np.array([[-3, 1, 1, 1], [0.5, -1, 0.3, 0.2], [0.1, 0.1, -0.3, 0.1], [0.02, 0.03, 0.05, -0.1]])
BUTOOLS = "line_solver.lib.thirdparty.butools.queues"


def mmpp(rate):
    shape = np.array([20.0, 5.0, 1.0, 0.2])
    return sj.MMPP(shape * rate / sj.MMPP(shape, BURSTS).rate, BURSTS)


def phases(order, mean=1.0):
    model = sj.CF1(np.full(order, 1 / order), np.geomspace(1, 100, order))
    return model * (mean / model.mean())


SCALING = {
    "MMPP(4)/PH(50)/1/K": lambda capacity: sj.Queue(mmpp(0.99), phases(50), capacity=capacity),
    "MMPP(4)/PH(5)/3/K": lambda capacity: sj.Queue(mmpp(2.97), phases(5), 3, capacity),
    "MMPP(4)/D/1/K": lambda capacity: sj.Queue(mmpp(0.99), 1.0, capacity=capacity),
}


def with_butools(q):
    butools, D = peer(BUTOOLS), [np.matrix(matrix) for matrix in map_of(q.arrivals)]
    alpha, T = np.matrix(q.service.alpha), np.matrix(q.service.T)
    return butools and (lambda: np.ravel(butools.MMAPPH1FCFS(D, [alpha], [T], "stMoms", 1))[0])


def with_most_queue(q):
    models = peer("most_queue.random.map_ph")

    def solve():
        if q.service.order == 1:
            calculator = peer("most_queue.theory.matrix.map_mmc").MapMMcCalc(q.servers)
            calculator.set_servers(1 / q.service.mean())
        else:
            calculator = peer("most_queue.theory.matrix.map_phc").MapPhCCalc(q.servers)
            calculator.set_servers(models.PHParams(q.service.alpha, q.service.T))
        calculator.set_sources(models.MAPParams(*map_of(q.arrivals)))
        return calculator.get_v(1)[0]

    return models and solve


def with_dense_chain(q):
    """M/M/c as one linear system, cut where the tail is below 1e-12."""
    rate, size = 1 / q.arrivals.mean(), q.servers + math.ceil(math.log(1e-12) / math.log(q.utilization))

    def solve():
        chain = rate * np.eye(size, k=1) + np.diag(np.minimum(np.arange(1, size), q.servers), -1)
        chain -= np.diag(chain.sum(axis=1))
        chain[:, 0] = 1
        return np.linalg.solve(chain.T, np.eye(1, size)[0]) @ np.arange(size) / rate

    return solve


def map_of(arrivals):
    if isinstance(arrivals, sj.MAP):
        return arrivals.D0, arrivals.D1
    return arrivals.T, np.outer(arrivals.exit_rates, arrivals.alpha)


def solver_rows(quick, budget):
    both = {"BuTools": with_butools, "most-queue": with_most_queue}
    several, exponential = {"most-queue": with_most_queue}, sj.Exponential(1.0)
    cases = [
        ("MMPP(4)/PH(50)/1, load 0.9", (mmpp(0.9), phases(50)), both),
        (
            "M/M/1000, load 0.98",
            (sj.Exponential(980.0), exponential, 1000),
            {**several, "dense": with_dense_chain},
        ),
        ("MMPP(4)/PH(50)/1, load 0.999", (mmpp(0.999), phases(50)), both),
        ("PH(20)/PH(20)/1, load 0.9", (phases(20), phases(20, 0.9)), both),
        ("MMPP(4)/PH(5)/4, load 0.9", (mmpp(3.6), phases(5), 4), several),
        ("MMPP(4)/M/1000, load 0.5", (mmpp(500.0), exponential, 1000), several),
    ]
    for name, arguments, peers in cases[: 2 if quick else None]:
        ours, mean = best_times([lambda a=arguments: sj.Queue(*a).mean_response], budget)
        tail, _ = best_times([lambda a=arguments: sj.Queue(*a).response.ppf(0.99)], budget)
        for label, prepare in peers.items():
            row, solve = [name, duration(ours), duration(tail), label], prepare(sj.Queue(*arguments))
            if solve is None:
                yield [*row, "not installed", "", ""]
                continue
            seconds, theirs = best_times([solve], budget)
            yield [*row, duration(seconds), f"{seconds / ours:,.1f}", f"{abs(theirs / mean - 1):.0e}"]


def memory_job(name, size):
    if name in SCALING:
        return SCALING[name](size).loss_probability
    return sj.Queue(mmpp(0.7), phases(2)).simulate(size, rng=1)


def added_memory(name, size):
    return f"{in_own_process(MEMORY, name, size)[0]:.1f} MB"


def scaling_rows(quick, budget):
    for name, build in list(SCALING.items())[: 1 if quick else None]:
        for capacity in (1_000, 10_000, 50_000):
            seconds, loss = best_times([lambda b=build, k=capacity: b(k).loss_probability], budget)
            q = build(capacity)
            search, _ = best_times(
                [lambda q=q: sj.Queue(q.arrivals, q.service, q.servers)._exact.losses(q.capacity)], budget
            )
            memory = added_memory(name, capacity)
            yield [name, f"{capacity:,}", f"{loss:.3g}", duration(seconds), memory, duration(search)]


def with_simpy(simpy, gap, service, servers, customers):
    env, waits = simpy.Environment(), []
    counter = simpy.Resource(env, servers)

    def customer():
        arrived = env.now
        with counter.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(service())

    def source():
        for _ in range(customers):
            yield env.timeout(gap())
            env.process(customer())

    env.process(source())
    env.run()
    return np.mean(waits)


def with_ciw(ciw, gap, service, servers, customers):
    def law(draw):
        return [type("Drawn", (ciw.dists.Distribution,), {"sample": lambda self, t=None, ind=None: draw()})()]

    network = ciw.create_network(
        arrival_distributions=law(gap), service_distributions=law(service), number_of_servers=[servers]
    )
    run = ciw.Simulation(network)
    run.simulate_until_max_customers(customers)
    return np.mean([record.waiting_time for record in run.get_all_records()])


def python_draws(model):
    """A function that draws the next time of a model with the standard library."""
    D0, D1 = map_of(model)
    if len(D0) == 1:
        rate = float(D1[0, 0])
        return lambda: random.expovariate(rate)
    order, rates, state = len(D0), (-np.diag(D0)).tolist(), 0
    moves = np.hstack([np.maximum(D0, 0), D1]).cumsum(axis=1).tolist()

    def draw():
        nonlocal state
        elapsed, move = 0.0, 0
        while move < order:
            elapsed += random.expovariate(rates[state])
            [move] = random.choices(range(2 * order), cum_weights=moves[state])
            state = move % order
        return elapsed

    return draw


def simulation_rows(quick, budget):
    ours_n, their_n = (10**6, 10**4) if quick else (10**7, 10**5)
    cases = {
        "M/M/1, load 0.8": sj.Queue(sj.Exponential(0.8), sj.Exponential(1.0)),
        "M/M/20, load 0.9": sj.Queue(sj.Exponential(18.0), sj.Exponential(1.0), 20),
        "MMPP(4)/PH(5)/3, load 0.7": sj.Queue(mmpp(2.1), phases(5), 3),
    }
    for name, q in cases.items():
        q.simulate(100)  # The first run imports a part of scipy.
        ours, _ = best_times([lambda q=q: q.simulate(ours_n, rng=1, progress=False)], budget)
        row = [name, f"{1e9 * ours / ours_n:.0f} ns"]
        for module, simulate in ((peer("simpy"), with_simpy), (peer("ciw"), with_ciw)):
            if module is None:
                row += ["not installed", ""]
                continue
            arguments = module, python_draws(q.arrivals), python_draws(q.service), q.servers, their_n
            theirs, _ = best_times([lambda s=simulate, a=arguments: s(*a)], budget)
            row += [f"{1e9 * theirs / their_n:,.0f} ns", f"{theirs / their_n / (ours / ours_n):,.0f}"]
        yield row


def against_earlier(options):
    script = {}
    exec(FIXED_SERVICE, script)

    def row(states, load):
        now = script["seconds"](states, load)
        earlier = before(f"{FIXED_SERVICE}print(json.dumps(seconds({states}, {load})))")
        compared = [duration(earlier), f"{earlier / now:,.0f}"] if earlier else ["", ""]
        return [f"MMPP({states})/D/1, load {load}", duration(now), *compared]

    cases = [(4, 0.9), (4, 0.999), (16, 0.9)]
    rows = (row(*case) for case in cases[: 1 if options.quick else None])
    print_table("A fixed service time", ["queue", "mean wait", "earlier release", "ratio"], rows)


def compare(options):
    warnings.simplefilter("ignore", sj.ConvergenceWarning)
    effort = options.quick, 0.05 if options.quick else 0.5
    columns = [
        "queue",
        "mean response",
        "99th percentile",
        "peer",
        "peer's mean",
        "ratio",
        "relative difference",
    ]
    print_table("Exact solution", columns, solver_rows(*effort))
    columns = ["queue", "K", "loss", "time", "added memory", "time for every capacity up to K"]
    print_table("Growth with the capacity, at a load of 0.99", columns, scaling_rows(*effort))
    columns = ["queue", "sojourn", "SimPy", "ratio", "Ciw", "ratio"]
    print_table("Simulation, time per customer", columns, simulation_rows(*effort))
    sizes = (10**6, 10**7) if options.quick else (10**6, 10**7, 10**8)
    rows = [[f"{size:,}", added_memory("simulate", size)] for size in sizes]
    print_table("Simulation, memory", ["customers", "added memory"], rows)

"""Queues solved the slow way, on a dense chain with labelled servers, and random models to try them on."""

import itertools
from collections import defaultdict

import numpy as np
from scipy.linalg import expm

import sojourn as sj

IDLE = -1
# A zero gap or a zero service time is a phase this much faster than the others.
INSTANT = 1e13


def stationary(rates):
    """Grassmann, Taksar and Heyman's elimination."""
    rates = rates.copy()
    for k in range(len(rates) - 1, 0, -1):
        rates[:k, k] /= rates[k, :k].sum()
        rates[:k, :k] += np.outer(rates[:k, k], rates[k, :k])
    law = np.ones(len(rates))
    for k in range(1, len(rates)):
        law[k] = law[:k] @ rates[:k, k]
    return law / law.sum()


def without_atom(model, rate):
    atom = 1 - model.alpha.sum()
    if atom < 1e-12:
        return model.alpha, model.T, model.exit_rates
    T = np.pad(model.T, (0, 1))
    T[-1, -1] = -rate
    return np.append(model.alpha, atom), T, np.append(model.exit_rates, rate)


def map_matrices(arrivals):
    if isinstance(arrivals, sj.MAP):
        return arrivals.D0, arrivals.D1
    alpha, T, exits = without_atom(arrivals, INSTANT)
    return T, np.outer(exits, alpha)


class LabelledQueue:
    """A state is the arrival phase, the number waiting, and each server's phase."""

    def __init__(self, arrivals, service, servers, capacity, impatience=0.0):
        self.impatience = impatience
        self.D0, self.D1 = map_matrices(arrivals)
        # Far faster again, since a departure goes before an arrival at the same time.
        self.alpha, self.T, self.exits = without_atom(service, INSTANT**2)
        self.room = capacity - servers
        first = arrivals.stationary if isinstance(arrivals, sj.MAP) else arrivals.alpha
        self.states = [(int(np.argmax(first)), 0, (IDLE,) * servers)]
        index, entries = {self.states[0]: 0}, defaultdict(float)
        for state in self.states:
            for target, rate in itertools.chain(self.arrival_moves(*state), self.service_moves(*state)):
                if rate > 0 and target != state:
                    if target not in index:
                        index[target] = len(self.states)
                        self.states.append(target)
                    entries[index[state], index[target]] += rate
        rates = np.zeros((len(index), len(index)))
        rates[tuple(zip(*entries, strict=True))] = list(entries.values())
        self.law = stationary(rates)
        lengths = np.array([waiting + servers - busy.count(IDLE) for _, waiting, busy in self.states])
        self.found = self.law * self.D1.sum(axis=1)[[state[0] for state in self.states]]
        self.length_pmf = np.bincount(lengths, self.law, capacity + 1)
        self.loss = self.found[lengths == capacity].sum() / self.found.sum()
        self.accepted = self.found[lengths < capacity].sum()
        self.mean_wait = self.law @ [state[1] for state in self.states] / self.accepted

    def arrival_moves(self, phase, waiting, busy):
        for after in range(len(self.D0)):
            yield (after, waiting, busy), self.D0[phase, after]
            if IDLE in busy:
                for first, share in enumerate(self.alpha):
                    yield (after, 0, replaced(busy, busy.index(IDLE), first)), self.D1[phase, after] * share
            else:
                yield (after, min(waiting + 1, self.room), busy), self.D1[phase, after]

    def service_moves(self, phase, waiting, busy):
        yield (phase, waiting - 1, busy), waiting * self.impatience
        for server, now in enumerate(busy):
            if now == IDLE:
                continue
            for after, share in enumerate(self.alpha):
                yield (phase, waiting, replaced(busy, server, after)), self.T[now, after]
                if waiting:
                    yield (phase, waiting - 1, replaced(busy, server, after)), self.exits[now] * share
            if not waiting:
                yield (phase, 0, replaced(busy, server, IDLE)), self.exits[now]

    def wait_sf(self, time):
        """The chance that a customer who never gives up waits so long, with no one else arriving."""
        phases = itertools.product(range(len(self.alpha)), repeat=len(self.states[0][2]))
        index = {
            (0, ahead, busy): i for i, (busy, ahead) in enumerate(itertools.product(phases, range(self.room)))
        }
        start, generator = np.zeros(len(index)), np.zeros((len(index), len(index)))
        for (_, waiting, busy), rate in zip(self.states, self.found, strict=True):
            if (0, waiting, busy) in index:
                start[index[0, waiting, busy]] += rate / self.accepted
        for state, row in index.items():
            for target, rate in self.service_moves(*state):
                if rate > 0:
                    generator[row, row] -= rate
                    if target in index:
                        generator[row, index[target]] += rate
        return start @ expm(generator * time).sum(axis=1) if index else 0.0


def replaced(busy, server, phase):
    return (*busy[:server], phase, *busy[server + 1 :])


def fixed_service_loss(arrivals, service, capacity):
    """The loss of MAP/D/1/K from the dense chain at departures, by one matrix exponential."""
    (D0, D1), levels = map_matrices(arrivals), capacity + 1
    phases, up = len(D0), np.eye(levels, k=1)
    up[-1, -1] = 1
    served = expm((np.kron(np.eye(levels), D0) + np.kron(up, D1)) * service)[phases:, phases:]
    idle = np.linalg.inv(-D0)
    law = stationary(np.vstack([idle @ D1 @ served[:phases], served[:-phases]]).clip(1e-200))
    return 1 - 1 / (arrivals.rate * (service + law[:phases] @ idle.sum(axis=1)))


def random_phase_type(rng, order, *, atom=0.0):
    jumps = rng.exponential(size=(order, order)) * (rng.random((order, order)) < 0.7)
    if rng.random() < 0.5:
        shuffled = rng.permutation(order)
        jumps = np.triu(jumps)[np.ix_(shuffled, shuffled)]
    np.fill_diagonal(jumps, 0)
    T = jumps - np.diag(jumps.sum(axis=1) + 0.1 + rng.exponential(size=order))
    return sj.PhaseType(rng.dirichlet(np.ones(order)) * (1 - atom), T)


def random_map(rng, order):
    hidden = 0.05 + rng.exponential(size=(order, order))
    arriving = 3 * rng.exponential(size=(order, order)) * (rng.random((order, order)) < 0.4)
    arriving[0, -1] += 1
    np.fill_diagonal(hidden, 0)
    return sj.MAP(hidden - np.diag(hidden.sum(axis=1) + arriving.sum(axis=1)), arriving)


def random_models(seed, load, *, atoms=False):
    """Arrivals, a service time and a number of servers."""
    rng = np.random.default_rng(seed)
    order, servers = rng.integers(1, 4), 1 + seed % 3
    is_renewal = atoms or seed % 2
    arrivals = random_phase_type(rng, order, atom=atoms * 0.3) if is_renewal else random_map(rng, order)
    service = random_phase_type(rng, rng.integers(1, 3 if atoms or servers == 3 else 4), atom=atoms * 0.2)
    rate = 1 / arrivals.mean() if is_renewal else arrivals.rate
    return arrivals, service * (load * servers / (rate * service.mean())), servers


def stiff_service(order=30, decades=10, seed=0):
    """A CF1 of mean one that looks like a fit: spread rates, and weights that are tiny or zero."""
    rng = np.random.default_rng(seed)
    weights = rng.random(order) ** 12 * (rng.random(order) < 0.6) * np.logspace(-4, 0, order)
    weights[[0, 1, order // 2]] = 0, 1e-7, 1e-200
    model = sj.CF1(weights / weights.sum(), np.logspace(0, decades, order))
    return model * (1 / model.mean())

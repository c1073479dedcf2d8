"""How 0.1.0.pickle.xz was written, by that release. It must open for ever, so never write it again."""

import lzma
import pickle
from pathlib import Path

import numpy as np
from scipy import stats

import sojourn as sj

bursts = sj.MMPP([10, 1], [[-0.5, 0.5], [0.1, -0.1]])
times, gaps = sj.Erlang(3, 1.0).rvs(40, rng=1), bursts.rvs(150, rng=1)
queue = sj.Queue(bursts, sj.Erlang(2, 9.0), servers=2)
results = {
    "fit": sj.fit(times),
    "censored": sj.fit(np.minimum(times, 4), 2, observed=times < 4, entry=times / 5),
    "binned": sj.fit(sj.Binned([0, 1, 2, np.inf], [20, 50, 30]), 2, structure="coxian"),
    "hypererlang": sj.fit(times, 4, structure="hypererlang"),
    "approximation": sj.approximate(stats.gamma(2.5), 3),
    "shape": sj.approximate_by_shape(stats.gamma(2.5), 3),
    "mmpp": sj.fit_mmpp(gaps),
    "events": sj.fit_mmpp(sj.Events(np.cumsum(gaps)), 2),
    "counts": sj.fit_mmpp(sj.Binned(np.arange(41), np.histogram(np.cumsum(gaps), np.arange(41))[0]), 2),
    "slotted": sj.fit_mmpp(gaps, 2, method="mmgp", slot=0.01),
    "map": sj.fit_map(gaps, 2),
}
kept = {
    "models": {
        path.stem: sj.load(path)
        for path in Path(__file__).parents[1].glob("saved/*.json")
        if '"version": 1' in path.read_text()
    },
    "data": [
        sj.Events([1.0, 2.0, 4.0]),
        sj.Intervals([1.0, 2.0], [2.0, np.inf]),
        sj.Binned([0, 1, 2], [3, 4]),
    ],
    "results": results,
    "figures": {
        name: {
            key: getattr(result, key)
            for key in ("loglik", "aic", "bic", "kl", "n_iter", "stop_reason")
            if hasattr(result, key)
        }
        for name, result in results.items()
    },
    "simulation": (
        simulation := queue.simulate(20_000, rng=1),
        simulation.mean_wait.value,
        float(simulation.wait.ppf(0.9)),
    ),
}
Path(__file__).with_name("0.1.0.pickle.xz").write_bytes(lzma.compress(pickle.dumps(kept)))

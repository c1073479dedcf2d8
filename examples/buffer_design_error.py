"""How far off is a buffer that was sized from a fitted MMPP? Table 14 of Yamada and Nakagawa.

For each of the six models of "Parameter Estimation for MMPP by EM Algorithm", this draws 10,000 gaps, fits
them by each method, and sizes an MMPP/D/1/K buffer for a cell loss of 1e-3. The design error is the relative
difference from the true model's buffer; a positive one is on the safe side. The paper reports one trace of
each model, and its error depends on that trace, so this prints the mean and the range over several.
"""

import warnings

import numpy as np

import sojourn as sj

TRACES, GAPS, LOSS = 5, 10_000, 1e-3
METHODS = {"MMGP": "mmgp", "MMBP": "mmbp", "exact": "auto"}

# The rates, the switching rates, the service time, the slot, and the paper's error for MMGP in percent.
# The paper gives no service time or slot for the last three; these give loads like those of the others.
CASES = [
    ([10, 1], [[0, 1], [0.1, 0]], 0.2, 1e-3, 10),
    ([10, 0], [[0, 1], [0.1, 0]], 0.4, 1e-3, -7),
    ([100, 50, 10], [[0, 5, 3], [3, 0, 2], [2, 1, 0]], 0.01, 1e-4, 11),
    ([15, 2], [[0, 1], [0.1, 0]], 0.1, 1e-3, 7),
    ([10, 2], [[0, 3], [0.5, 0]], 0.1, 1e-3, 11),
    ([100, 10], [[0, 10], [1, 0]], 0.02, 1e-4, 15),
]

warnings.simplefilter("ignore", sj.ConvergenceWarning)
rng = np.random.default_rng(1)
print(f"Design error in percent: mean (least, greatest) over {TRACES} traces")
print(f"{'case':>4}{'true buffer':>13}", *(f"{name:>16}" for name in METHODS), f"{'paper, MMGP':>13}")
for case, (rates, switching, service, slot, published) in enumerate(CASES, start=1):
    truth = sj.MMPP(rates, switching - np.diag(np.sum(switching, axis=1)))
    needed = sj.required_capacity(truth, service, loss=LOSS)
    traces = [truth.rvs(GAPS, rng=rng) for _ in range(TRACES)]
    cells = []
    for method in METHODS.values():
        options = {} if method == "auto" else {"method": method, "slot": slot}
        fits = [sj.fit_mmpp(gaps, len(rates), **options) for gaps in traces]
        buffers = np.array([sj.required_capacity(fit.model, service, loss=LOSS) for fit in fits])
        errors = np.round(100 * (buffers - needed) / needed).astype(int)
        mark = " " if all(fit.converged for fit in fits) else "*"
        cells.append(f"{round(errors.mean()):+} ({errors.min():+}, {errors.max():+}){mark}".rjust(16))
    print(f"{case:>4}{needed:>13}", *cells, f"{published:>+13}")
print("* marks a fit that stopped at its iteration limit.")

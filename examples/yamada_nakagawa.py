"""The six cases of Yamada and Nakagawa, "Parameter Estimation for MMPP by EM Algorithm".

Simulates 10,000 gaps of each, fits them by the paper's three methods and by the default, and prints the
estimates and the ratios of the times beside the paper's. The paper gives estimates for the first three cases
only, and had other random numbers. Its exact EM integrates numerically and its MMBP visits every slot, while
here all the methods share one kernel, so the ratios differ.
"""

import time
from typing import NamedTuple

import numpy as np

import sojourn as sj


class Case(NamedTuple):
    truth: sj.MMPP
    slot: float
    # The times of exact EM and of MMBP over that of MMGP (table 14).
    ratios: dict[str, int]
    # The arrival rates, and then the switching rates row by row (tables 2, 6 and 10).
    estimates: dict[str, list[float]]


def two_states(busy: float, quiet: float, calm_down: float, flare_up: float) -> sj.MMPP:
    return sj.MMPP([busy, quiet], [[-calm_down, calm_down], [flare_up, -flare_up]])


CASES = [
    Case(
        two_states(10, 1, 1, 0.1),
        0.001,
        {"em": 7, "mmbp": 115},
        {
            "mmgp": [10.65, 1.098, 0.961, 0.0847],
            "em": [9.77, 1.005, 0.942, 0.104],
            "mmbp": [9.71, 1.004, 0.941, 0.104],
        },
    ),
    Case(
        two_states(10, 0, 1, 0.1),
        0.001,
        {"em": 8, "mmbp": 160},
        {
            "mmgp": [10.71, 0.091, 1.065, 0.083],
            "em": [9.72, 7.7e-5, 1.033, 0.101],
            "mmbp": [9.67, 7.1e-5, 1.033, 0.102],
        },
    ),
    Case(
        sj.MMPP([100, 50, 10], [[-8, 5, 3], [3, -5, 2], [2, 1, -3]]),
        0.0001,
        {"em": 40, "mmbp": 70},
        {
            "mmgp": [112.32, 53.44, 12.77, 7.75, 2.65, 2.42, 2.1, 1.35, 1.39],
            "em": [102.71, 48.83, 9.96, 7.25, 2.22, 3.19, 1.9, 1.75, 1.2],
            "mmbp": [102.41, 48.66, 9.92, 7.33, 2.21, 3.22, 1.91, 1.76, 1.19],
        },
    ),
    # The paper does not give the slots of these three.
    Case(two_states(15, 2, 1, 0.1), 0.001, {"em": 11, "mmbp": 85}, {}),
    Case(two_states(10, 2, 3, 0.5), 0.001, {"em": 24, "mmbp": 75}, {}),
    Case(two_states(100, 10, 10, 1), 0.0001, {"em": 7, "mmbp": 93}, {}),
]


def parameters(process: sj.MMPP) -> list[float]:
    return [*process.rates, *process.Q[~np.eye(process.order, dtype=bool)]]


def show(label: str, values: list[float], notes: str = "") -> None:
    print(f"  {label:<12}" + "".join(f"{value:>10.4g}" for value in values) + notes)


def main() -> None:
    for number, case in enumerate(CASES, 1):
        gaps, states = case.truth.rvs(10_000, rng=number), range(1, case.truth.order + 1)
        names = [f"rate {i}" for i in states] + [f"{i} to {j}" for i in states for j in states if i != j]
        print(
            f"\n{f'Case {number}':<14}"
            + "".join(f"{name:>10}" for name in names)
            + "     loglik     ms  / mmgp"
        )
        show("truth", parameters(case.truth), f"{case.truth.loglik(gaps):>11.2f}")
        seconds = {}
        for method in ("mmgp", "em", "mmbp", "auto"):
            slot = case.slot if method in ("mmgp", "mmbp") else None
            started = time.perf_counter()
            fit = sj.fit_mmpp(gaps, case.truth.order, method=method, slot=slot, workers=1)
            seconds[method] = time.perf_counter() - started
            notes = (
                f"{fit.loglik:>11.2f}{seconds[method] * 1e3:>7.1f}{seconds[method] / seconds['mmgp']:>8.1f}"
            )
            show(
                method,
                parameters(fit.model),
                notes + (f" (paper: {case.ratios[method]})" if method in case.ratios else ""),
            )
            if method in case.estimates:
                show("  paper", case.estimates[method])


if __name__ == "__main__":
    main()

"""Table 2 of Okamura and Dohi: Weibull and lognormal densities with 10 to 200 phases, beside the paper's."""

import time

import numpy as np
from scipy import optimize, special, stats

import sojourn as sj


def weibull(scv):
    """The Weibull distribution with a mean of one and this squared coefficient of variation."""
    shape = optimize.brentq(
        lambda k: special.gamma(1 + 2 / k) / special.gamma(1 + 1 / k) ** 2 - 1 - scv, 0.2, 20
    )
    return stats.weibull_min(shape, scale=1 / special.gamma(1 + 1 / shape))


def lognormal(scv):
    return stats.lognorm(np.sqrt(np.log(1 + scv)), scale=(1 + scv) ** -0.5)


TARGETS = {"WEI1": weibull(0.1), "WEI2": weibull(2.0), "LOG1": lognormal(0.1), "LOG2": lognormal(2.0)}
# The squared coefficient of variation and the third moment that the paper reaches with each number of phases.
PAPER = {
    "WEI1": {10: (0.1168, 1.3695), 50: (0.1001, 1.3013), 100: (0.1000, 1.3009), 200: (0.1000, 1.3008)},
    "WEI2": {10: (1.9851, 15.9087), 50: (1.9977, 16.3110), 100: (1.9983, 16.3349), 200: (1.9999, 16.4147)},
    "LOG1": {10: (0.1000, 1.3201), 50: (0.1000, 1.3311), 100: (0.1000, 1.3310), 200: (0.1000, 1.3310)},
    "LOG2": {10: (1.9418, 21.9953), 50: (1.9801, 24.4015), 100: (1.9481, 22.2787), 200: (1.9811, 24.4760)},
}


def main():
    print(f"{'':5}{'phases':>7}{'CV^2':>9}{'paper':>9}{'3rd':>9}{'paper':>9}{'KL':>10}{'seconds':>9}")
    for name, target in TARGETS.items():
        print(f"{name:5}{'exact':>7}{target.var():9.4f}{'':9}{target.moment(3):9.4f}")
        for phases, (scv, third) in PAPER[name].items():
            started = time.perf_counter()
            fit = sj.approximate(target, phases)
            seconds, model = time.perf_counter() - started, fit.model
            moments = f"{model.var() / model.mean() ** 2:9.4f}{scv:9.4f}{model.moment(3):9.4f}{third:9.4f}"
            print(f"{'':5}{phases:7}{moments}{fit.kl:10.1e}{seconds:9.3f}")


if __name__ == "__main__":
    main()

"""M/G/1 with a lognormal service time, through a phase-type approximation, in the way of Dohnal and Meca.

The formula of Pollaczek and Khinchine gives the true mean wait. It gives no percentile, and the phase-type
queue does; a simulation on true lognormal service times checks that one.
"""

from scipy import stats

import sojourn as sj

LOAD = 0.8
service = stats.lognorm(s=1.0)
arrivals = sj.Exponential(LOAD / service.mean())
true_mean = LOAD / service.mean() * service.moment(2) / (2 * (1 - LOAD))

print(f"Pollaczek-Khinchine mean wait: {true_mean:.4f}\n")
print(f"{'phases':>6}{'mean wait':>12}{'error':>10}{'99th percentile':>18}")
for phases in (2, 5, 10, 20):
    q = sj.Queue(arrivals, sj.approximate(service, phases).model)
    print(f"{phases:>6}{q.mean_wait:>12.4f}{q.mean_wait / true_mean - 1:>+10.2%}{q.wait.ppf(0.99):>18.2f}")

run = q.simulate(service_times=service.rvs(5_000_000, random_state=1), rng=1)
print(f"\nSimulated with lognormal times: mean wait {run.mean_wait}, 99th percentile {run.wait.ppf(0.99)}")

"""Draws the three cases of Dohnal and Meca, each by their two rules of quadrature and by the default one.

python examples/dohnal_meca.py [FILE.png]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import sojourn as sj

CASES = [
    ("chi-square(11)", stats.chi2(11), 8),
    ("LN(-0.32, 0.8)", stats.lognorm(0.8, scale=np.exp(-0.32)), 4),
    ("N(1, 2) truncated at zero", stats.truncnorm(-1 / np.sqrt(2), np.inf, loc=1, scale=np.sqrt(2)), 8),
]
RULES = [("double-exponential", None, "-"), ("simpson", 500, "--"), ("monte-carlo", 500, ":")]

figure, panels = plt.subplots(1, 3, figsize=(14, 4.2), layout="constrained")
for panel, (name, target, phases) in zip(panels, CASES, strict=True):
    x = np.linspace(0, target.ppf(0.995), 400)
    panel.fill_between(x, target.pdf(x), color="0.88", label="target")
    for quadrature, points, style in RULES:
        fit = sj.approximate(target, phases, structure="coxian", quadrature=quadrature, points=points)
        panel.plot(x, fit.model.pdf(x), style, label=f"{quadrature}, KL {fit.kl:.1e}")
        print(f"{name:26} {quadrature:19} KL {fit.kl:.2e}")
    panel.set(
        title=f"{name}, Coxian with {phases} phases",
        xlabel="x",
        ylabel="density",
        ylim=(0, 1.4 * target.pdf(x).max()),
    )
    panel.legend(frameon=False)
path = sys.argv[1] if len(sys.argv) > 1 else "dohnal_meca.png"
figure.savefig(path, dpi=110)
print(f"Wrote {path}")

"""The scripts that reproduce the papers, against the figures that the papers print."""

import re
import runpy
import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def output_of(tmp_path, monkeypatch, capsys):
    def run(name):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name])
        with warnings.catch_warnings():
            runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        plt.close("all")
        return capsys.readouterr().out.splitlines()

    return run


def numbers(line):
    return np.array(re.findall(r"(?<![\w.])[-+]?\d+\.?\d*(?:e[-+]?\d+)?", line), dtype=float)


def test_okamura_and_dohi_table_2(output_of):
    """The moments are the paper's, or nearer to the target's than the paper's are."""
    rows = [numbers(line) for line in output_of("okamura_dohi_table_2.py")[1:]]
    assert len(rows) == 20
    for exact, *fits in (rows[first : first + 5] for first in range(0, 20, 5)):
        for fit in fits:
            ours, paper = fit[[1, 3]], fit[[2, 4]]
            # The fit minimizes KL and not these errors, so one moment may give a little to the other.
            assert abs(ours - exact).sum() <= abs(paper - exact).sum() + 5e-4
    assert_allclose(rows[1][[1, 3]], [0.1168, 1.3695], atol=3e-4)


def test_yamada_and_nakagawa_tables_2_6_and_10(output_of):
    """The paper had other random numbers, so the estimates agree to the noise of 10,000 gaps."""
    lines = output_of("yamada_nakagawa.py")
    pairs = [(lines[i - 1], line) for i, line in enumerate(lines) if line.startswith("    paper")]
    assert len(pairs) == 9
    for ours, paper in ((numbers(a), numbers(b)) for a, b in pairs):
        states = {4: 2, 9: 3}[len(paper)]
        # Over seeds, a rate of the three-state case has a standard deviation of up to 6%.
        assert_allclose(ours[:states], paper[:states], rtol=0.07 if states == 2 else 0.2, atol=0.005)
        assert_allclose(
            np.log(ours[states : len(paper)] / paper[states:]), 0, atol=0.3 if states == 2 else 1.2
        )


def test_yamada_and_nakagawa_table_14(output_of):
    """MMGP sizes a buffer to within about a fifth, mostly on the safe side, and the exact fit does better."""
    rows = np.array([numbers(line) for line in output_of("buffer_design_error.py")[2:8]])
    mmgp, exact, paper = rows[:, 2], rows[:, 8], rows[:, 11]
    assert_allclose(mmgp, paper, atol=17)
    assert mmgp.mean() > 5 and abs(exact).mean() < abs(mmgp).mean() / 2


def test_ebe_imai_and_tsunoyama_table_1(output_of):
    """The paper's target is not given. Its KL is 0.207 by shape, and its error of the tail 7.9e-3."""
    given, found, polished, em = (numbers(line) for line in output_of("ebe_table_1.py")[1:])
    assert max(given[3], found[3]) < 0.207 / 10 and max(given[2], found[2]) < 7.9e-3
    assert polished[3] <= 1.05 * em[3] < found[3]


def test_dohnal_and_meca_figures_1_to_6(output_of):
    """The paper has only pictures: Simpson's rule follows the target, and 500 random points less closely."""
    kl = np.reshape([float(line.split()[-1]) for line in output_of("dohnal_meca.py")[:9]], (3, 3))
    exact, simpson, monte_carlo = kl.T
    assert (exact < 3e-3).all() and (simpson < 1.05 * exact + 1e-5).all()
    assert (monte_carlo > simpson).all() and (monte_carlo < 0.03).all()


def test_lognormal_service_against_pollaczek_and_khinchine(output_of):
    lines = output_of("lognormal_service.py")
    _, mean, _, percentile = numbers(lines[6])
    assert mean == pytest.approx(0.8 * np.exp(1.5) / 0.4, rel=1e-3)
    assert percentile == pytest.approx(numbers(lines[-1])[-3], rel=0.05)

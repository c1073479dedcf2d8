"""`fit.check()`, and what summaries, plots and commands make of it."""

import json
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import sojourn as sj
from sojourn import cli

matplotlib.use("agg")
AZURE = Path(__file__).parents[2] / "examples" / "data" / "azure_llm_conv.csv"
TIMES = np.loadtxt(AZURE, delimiter=",", skiprows=1, usecols=0)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_poisson_arrivals_wait_as_pollaczek_and_khinchine_say():
    gaps = np.random.default_rng(0).exponential(0.5, 100_000)
    check = sj.fit_mmpp(gaps, 1).check(service=sj.Erlang(2, 7.0))
    load = check["load"]
    expected = 0.75 * load**2 / (1 - load) * gaps.mean()
    assert check["model_wait"] == pytest.approx(expected)
    assert check["trace_wait"][:7] == pytest.approx(expected[:7], rel=0.08)


def test_a_fixed_time_and_several_servers_are_replayed_exactly():
    # Of each four arrivals together, two wait for the other two.
    with warnings.catch_warnings(action="ignore", category=sj.AccuracyWarning):
        check = sj.fit_mmpp(np.tile([4.0, 1e-9, 1e-9, 1e-9], 500), 1).check(service=1.0, servers=2)
    assert check["trace_wait"] == pytest.approx(check["load"])


def test_a_likelihood_fit_points_to_fit_traffic_only_where_it_misses():
    source = sj.MMPP([10, 1], [[-1, 1], [0.1, -0.1]])
    assert not any("fit_traffic" in sj.fit_mmpp(source.rvs(3000, rng=k), 2).summary() for k in range(4))
    fit = sj.fit_mmpp(sj.Events(TIMES), 1)
    assert "_check" not in vars(fit)
    assert "times too short" in fit.summary() and "fit_traffic" in fit.summary()
    assert "fit_traffic" in fit.plot().get_supxlabel()


def test_a_rate_far_from_the_traces_is_reported():
    # One switch is all that the model can learn its shares of time from.
    rng = np.random.default_rng(0)
    gaps = np.r_[rng.exponential(0.1, 1000), rng.exponential(1.0, 300)]
    fit = sj.fit_mmpp(gaps, 2)
    assert f"has {fit.model.rate * gaps.mean():.2f} times the trace's rate" in fit.summary()


def test_a_tiny_trace_judges_nothing():
    fit = sj.fit_mmpp([1.0, 2.0, 0.5], 1)
    assert "loads 0.1 to 0.95: chance alone" in fit.summary()
    with pytest.warns(sj.AccuracyWarning, match="too short"):
        fit.check()


@pytest.mark.parametrize("options", [{"servers": 0}, {"service": -1.0}, {"service": "fast"}])
def test_bad_arguments_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        sj.fit_mmpp(np.ones(100), 1).check(**options)


def test_the_plot_draws_the_check_beside_a_poisson_stream():
    fit = sj.fit_traffic(sj.Events(TIMES), 3)
    panels = {axes.get_title("left"): axes for axes in fit.plot().axes}
    lines = {
        line.get_label(): line.get_ydata() for line in panels["Mean wait for one exponential server"].lines
    }
    check = fit.check()
    assert np.asarray(lines["model"]) == pytest.approx(check["model_wait"])
    assert np.append(lines["trace"], lines["trace, too short to judge"]) == pytest.approx(check["trace_wait"])
    assert lines["Poisson"] == pytest.approx(check["load"] ** 2 / (1 - check["load"]) / fit.model.rate)
    assert {line.get_label() for line in panels["Tail of the wait at a load of 0.8"].lines} == {
        "trace",
        "model",
        "Poisson",
    }


def test_traffic_then_queue_gives_the_wait_of_a_real_log(tmp_path, capsys):
    model = str(tmp_path / "arrivals.json")
    assert cli.main(["traffic", str(AZURE), "--timestamps", "--column", "time", "--out", model]) == 0
    assert "of the trace's at loads" in capsys.readouterr().out
    assert cli.main(["queue", "--arrivals", model, "--service", "0.14", "--json"]) == 0
    walk = np.cumsum(0.14 - np.diff(TIMES, prepend=0))
    replayed = np.mean(walk - np.minimum.accumulate(walk))
    assert json.loads(capsys.readouterr().out)["mean_wait"] == pytest.approx(replayed, rel=0.25)

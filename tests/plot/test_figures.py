import io
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import sojourn as sj

matplotlib.use("agg")
RNG = np.random.default_rng(0)
LIGHT, HEAVY = RNG.gamma(3, 2, 3000), RNG.lognormal(0, 2, 3000)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def panels(subject):
    return {axes.get_title("left").split()[0]: axes for axes in subject.plot().axes}


def line(axes, label):
    (found,) = (line for line in axes.lines if line.get_label().startswith(label))
    return np.asarray(found.get_xdata()), np.asarray(found.get_ydata())


@pytest.mark.parametrize(("data", "scale"), [(LIGHT, "linear"), (HEAVY, "log")])
def test_the_histogram_and_the_density_hold_the_same_probability(data, scale):
    axes = panels(sj.fit(data, 4))["Density"]
    heights, edges, _ = axes.patches[0].get_data()
    times, density = line(axes, "model")
    position = np.log10 if scale == "log" else np.asarray
    assert axes.get_xscale() == scale
    assert heights * np.diff(position(edges)) == pytest.approx(np.histogram(data, edges)[0] / len(data))
    assert np.trapezoid(density, position(times)) == pytest.approx(1, abs=0.02)


def test_bars_over_rounded_values_show_no_comb():
    heights = panels(sj.fit(np.tile(np.arange(1, 61), 20), 2))["Density"].patches[0].get_data().values
    assert heights == pytest.approx(1 / 60)


def test_censored_data_get_the_kaplan_meier_curve():
    axes = panels(sj.fit([1, 2, 3, 4], 1, observed=[1, 0, 1, 0]))["Survival"]
    assert np.interp([0.5, 2.5, 3.5], *line(axes, "Kaplan-Meier")) == pytest.approx([1, 3 / 4, 3 / 8])
    assert line(axes, "censored")[0].tolist() == [2, 4]


def test_late_entries_condition_the_model_too():
    fit = sj.fit([11, 12, 16], 1, entry=[10, 10, 10])
    times, survival = line(panels(fit)["Survival"], "model")
    assert survival == pytest.approx(np.exp(-(times - 10) / 3), rel=1e-4)


def test_an_exact_approximation_lies_on_the_diagonal():
    modelled, wanted = panels(sj.approximate(stats.gamma(2), 2))["Q-Q"].lines[0].get_data()
    assert modelled == pytest.approx(wanted, rel=0.01)


def test_a_silent_state_shows_in_the_decoded_rate():
    gaps = sj.MMPP([10, 0], [[-1, 1], [0.1, -0.1]]).rvs(2000, rng=1)
    observed, decoded = (patch.get_data().values for patch in panels(sj.fit_mmpp(gaps, 2))["Rate"].patches)
    assert observed.mean() == pytest.approx(1 / gaps.mean())
    assert decoded.mean() == pytest.approx(observed.mean(), rel=0.1)


def test_the_correlation_of_counts_has_its_closed_form():
    ends = np.cumsum(sj.MMPP([10, 1], [[-0.2, 0.2], [0.1, -0.1]]).rvs(4000, rng=1))
    counts = np.bincount(ends.astype(int))
    fit = sj.fit_mmpp(sj.Binned(np.arange(len(counts) + 1), counts), 2)
    axes = panels(fit)["Autocorrelation"]
    lags, modelled = line(axes, "model")
    assert modelled[:5] == pytest.approx(modelled[0] * np.exp(np.trace(fit.model.Q) * (lags[:5] - 1)))
    assert modelled[0] == pytest.approx(line(axes, "data")[1][0], abs=0.05)


def test_a_queue_shows_its_closed_forms():
    axes = panels(sj.Queue(sj.Exponential(1), sj.Exponential(2)))
    times, tail = line(axes["Tail"], "wait")
    capacities, losses = axes["Loss"].lines[0].get_data()
    assert tail == pytest.approx(np.exp(-times) / 2)
    assert np.asarray(losses) == pytest.approx(1 / (2.0 ** (capacities + 1) - 1), rel=1e-9, abs=0)


def test_a_simulated_panel_says_so():
    axes = panels(sj.Queue(sj.Exponential(1), 1.0, servers=2, capacity=4))
    assert "simulated" in axes["Tail"].get_title("left")
    assert "simulated" in axes["Loss"].get_legend().get_texts()[0].get_text()


AWKWARD = {
    "one value": lambda: sj.fit([3.0], 2),
    "zeros": lambda: sj.fit([0, 0, 1, 2, 500], 2),
    "tiny unit": lambda: sj.fit(1e-12 * HEAVY[:200], 2),
    "one bin and an open one": lambda: sj.fit(sj.Binned([0, 1, np.inf], [3, 4]), 1),
    "overlapping intervals": lambda: sj.fit(sj.Intervals([0, 1, 2, 4], [2, 3, 2, np.inf]), 2),
    "unbounded density": lambda: sj.approximate(stats.gamma(0.7), 3),
    "regular arrivals": lambda: sj.fit_mmpp(np.ones(12), 1),
    "no waiting room": lambda: sj.Queue(sj.Exponential(3), sj.Exponential(1), servers=2, capacity=2),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_cases_draw_without_a_warning(name):
    figure = AWKWARD[name]().plot()
    figure.savefig(io.BytesIO(), format="raw", dpi=30)
    assert np.isfinite([axes.axis() for axes in figure.axes]).all()


def test_matplotlib_is_optional():
    script = (
        "import sys, sojourn as sj; assert not {'matplotlib', 'scipy.stats'} & set(sys.modules);"
        "sys.modules['matplotlib'] = None; sj.fit([1, 2], 1).plot()"
    )
    assert (
        "pip install matplotlib"
        in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    )


@pytest.mark.parametrize("hour", [1, 3600])
def test_a_timetable_shows_the_staff_and_the_work_and_a_day_of_seconds_as_hours(hour):
    edges = np.array([0, 8, 18, 24]) * hour
    rates, staff = sj.Schedule(edges, np.array([5, 60, 10]) / hour), sj.Schedule(edges, [2, 8, 3])
    panel = panels(sj.Queue(rates, sj.Exponential(10 / hour), staff))["Staff"]
    work, servers = (steps.get_data().values for steps in panel.patches)
    assert work == pytest.approx([0.5, 6, 1]) and list(servers) == [2, 8, 3]
    assert ("12:00" in [text.get_text() for text in panel.get_xticklabels()]) == (hour == 3600)

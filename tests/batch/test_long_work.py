import io
import signal
import subprocess
import sys
import threading
import types

import numpy as np
import pytest
from scipy import stats

import sojourn as sj
from sojourn import _runtime

DATA = np.random.default_rng(0).lognormal(0, 2, 100_000)
ENDLESS = {"method": "em", "tol": 0, "max_iter": 10**6}

# Each would run for minutes or hours.
LONG_CALLS = {
    "fit": lambda **more: sj.fit(DATA, 50, **ENDLESS, **more),
    "approximate": lambda **more: sj.approximate(stats.lognorm(2), 400, tol=0, **more),
    "fit_mmpp": lambda **more: sj.fit_mmpp(DATA, 12, **ENDLESS, **more),
    "fit_many": lambda **more: sj.fit_many([DATA] * 50, 50, **ENDLESS, **more),
    "fit_many of short fits": lambda **more: sj.fit_many([DATA[:300]] * 10**5, 5, **more),
    "simulate": lambda **more: sj.Queue(sj.Exponential(1), 0.5).simulate(10**12, **more),
    "dirichlet": lambda **more: sj.DiscretizedDirichlet([1] * 200, 5000).rvs(10_000, **more),
}


class Stream(io.StringIO):
    def __init__(self, terminal):
        super().__init__()
        self.isatty = lambda: terminal


def interrupt(call, **options):
    """Runs a call until a Ctrl-C that comes after three polls."""
    timer = threading.Timer(0.4, signal.raise_signal, [signal.SIGINT])
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            call(**options)
    finally:
        timer.cancel()


@pytest.fixture(autouse=True)
def default_handler():
    """A shell's background jobs start with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("name", LONG_CALLS)
def test_ctrl_c_stops_a_call_and_its_bar_and_leaves_the_library_usable(name, monkeypatch):
    before = sj.fit(DATA[:500], 3).model
    monkeypatch.setattr(_runtime, "QUIET_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", Stream(terminal=True))
    interrupt(LONG_CALLS[name])
    for thread in threading.enumerate():
        if thread.name.startswith("sojourn"):
            thread.join(20)
            assert not thread.is_alive()
    # A bar that was drawn has been wiped.
    assert not sys.stderr.getvalue().rstrip("\r").rpartition("\r")[2].strip()
    assert sj.fit(DATA[:500], 3).model == before


@pytest.mark.parametrize(
    ("place", "delay", "progress", "shown"),
    [
        ("terminal", 0, None, True),
        ("notebook", 0, None, True),
        ("pipe", 0, None, False),
        ("terminal", 3600, None, False),
        ("terminal", 0, False, False),
        ("pipe", 3600, True, True),
    ],
)
def test_where_a_bar_shows(monkeypatch, place, delay, progress, shown):
    monkeypatch.setattr(_runtime, "QUIET_SECONDS", delay)
    monkeypatch.setattr(sys, "stderr", Stream(terminal=place == "terminal"))
    if place == "notebook":
        shell = types.SimpleNamespace(kernel=object())
        monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    # Counting ticks, not time, ends the fit.
    tick = _runtime.Call.tick

    def tick_once(call, *progress):
        tick(call, *progress)
        raise KeyboardInterrupt

    monkeypatch.setattr(_runtime.Call, "tick", tick_once)
    with pytest.raises(KeyboardInterrupt):
        LONG_CALLS["fit"](progress=progress)
    assert ("%|" in sys.stderr.getvalue()) == shown


def test_a_batch_has_one_bar(monkeypatch):
    monkeypatch.setattr(_runtime, "QUIET_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", Stream(terminal=True))

    def fitter(data):
        with _runtime.Call("inner") as call:
            call.tick(0.5)

    sj.fit_many([[1], [2]], fitter=fitter)
    assert "fitting" in sys.stderr.getvalue()
    assert "inner" not in sys.stderr.getvalue()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_ends_a_command_with_one_line():
    command = [sys.executable, "-m", "sojourn", "fit", "-", "--phases", "200", "--method", "em", "--tol", "0"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            # This is more than a pipe holds, so the command is running once it is written.
            process.stdin.write("\n".join(map(str, DATA)))
            process.stdin.close()
            process.send_signal(signal.SIGINT)
            assert (process.wait(30), process.stderr.read()) == (130, "sojourn: interrupted\n")
        finally:
            process.kill()

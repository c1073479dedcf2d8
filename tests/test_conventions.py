"""What holds for every fitter and every result."""

import inspect
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import sojourn as sj

rng = np.random.default_rng(5)
TIMES = rng.gamma(2.0, 1.0, 300)
GAPS = sj.MMPP([6.0, 1.0], [[-0.1, 0.1], [0.05, -0.05]]).rvs(1500, rng=1)
# Each fitter, its data, and the options that keep it quick.
CASES = {
    "fit": (sj.fit, TIMES, {}),
    "transformed": (sj.fit, rng.pareto(2.0, 300), {"transform": "pareto"}),
    "fit_regression": (sj.fit_regression, TIMES, {"covariates": {"dose": rng.random(300)}}),
    "approximate": (sj.approximate, stats.gamma(2.5), {"phases": 4}),
    "approximate_by_shape": (sj.approximate_by_shape, stats.gamma(2.5), {"max_phases": 4}),
    "fit_mmpp": (sj.fit_mmpp, GAPS, {"states": 2}),
    "fit_map": (sj.fit_map, GAPS, {"states": 2}),
    "fit_traffic": (sj.fit_traffic, GAPS, {"states": 2}),
    "fit_schedule": (sj.fit_schedule, sj.Events(np.sort(rng.uniform(0, 80, 900))), {"period": 8, "step": 2}),
}
every_fitter = pytest.mark.parametrize(("fitter", "data", "options"), CASES.values(), ids=CASES)


def test_every_public_fitter_has_a_case():
    fitters = {name for name in sj.__all__ if name.startswith(("fit", "approximate"))}
    assert fitters - {"fit_many"} <= set(CASES)


@every_fitter
def test_the_shared_options_are_taken_and_checked_alike(fitter, data, options):
    parameters = inspect.signature(fitter).parameters
    for name in ("rng", "workers", "progress"):
        assert (parameters[name].kind, parameters[name].default) == (inspect.Parameter.KEYWORD_ONLY, None)
    for name, value in [("rng", "seed"), ("workers", 0)]:
        with pytest.raises((ValueError, TypeError), match=name):
            fitter(data, **options, **{name: value})


@every_fitter
def test_a_result_prints_plots_pickles_and_saves(fitter, data, options, tmp_path):
    result = fitter(data, **options)
    assert "\n" not in repr(result)
    assert 2 < len(result.summary().splitlines()) < 80

    copy = pickle.loads(pickle.dumps(result))
    assert copy.model == result.model
    assert copy.summary() == result.summary()

    figure = copy.plot()
    assert any(axes.lines for axes in figure.axes)
    plt.close(figure)

    result.model.save(tmp_path / "model.json")
    assert sj.load(tmp_path / "model.json") == result.model


@every_fitter
def test_a_batch_gives_the_model_of_a_single_call(fitter, data, options):
    fits = sj.fit_many({"a": data, "b": data}, fitter=fitter, **options)
    assert fits["a"].model == fits["b"].model == fitter(data, **options, workers=2).model

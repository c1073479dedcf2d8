import json
import lzma
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array

import sojourn as sj
from sojourn._model import Model
from sojourn.fitting import Regression
from sojourn.io import saved

# Files of each format version. They must load for ever, so never write them again.
SAMPLES = Path(__file__).with_name("saved")
THIRD = 1 / 3
MODELS = {
    "phase_type": sj.PhaseType([THIRD, 0.5], [[-2, THIRD], [0.1, -0.7]]),
    "phase_type_sparse": sj.PhaseType([1, 0], csr_array([[-2, THIRD], [0, -0.7]])),
    "exponential": sj.Exponential(THIRD),
    "erlang": sj.Erlang(3, 0.1),
    "hypoexponential": sj.Hypoexponential([2, THIRD]),
    "hyperexponential": sj.Hyperexponential([THIRD, 1 - THIRD], [1e-9, 1e9]),
    "hyper_erlang": sj.HyperErlang([0.1, 0.9], [2, 5], [THIRD, 7]),
    "coxian": sj.Coxian([3, THIRD, 1], continue_probs=[0.1, THIRD]),
    "coxian_by_exits": sj.Coxian([3, THIRD], exit_probs=[1e-20]),
    "cf1": sj.CF1([THIRD, 1 - THIRD], [0.1, 2]),
    "map": sj.MAP([[-2, 1], [0, -0.5]], [[0.25, 0.75], [0.5, 0]]),
    "mmpp": sj.MMPP([10, 0], [[-THIRD, THIRD], [0.1, -0.1]]),
    "queue": sj.Queue(sj.MMPP([3, 1], [[-1, 1], [0.1, -0.1]]), sj.Erlang(2, 7), servers=2),
    "queue_fixed_time": sj.Queue(sj.Exponential(1), THIRD, capacity=5),
    "discretized_dirichlet": sj.DiscretizedDirichlet([0, THIRD, 2], 100),
}
NEWER = {
    "schedule": sj.Schedule([0, THIRD, 24], [5, 0.1]),
    "transformed": sj.Transformed(sj.Erlang(2, 3), "pareto", THIRD),
    "queue_patience": sj.Queue(sj.Exponential(1), sj.Erlang(2, 7), servers=2, patience=sj.Exponential(THIRD)),
    "queue_schedules": sj.Queue(
        sj.Schedule([0, 8, 24], [1, THIRD]), 0.5, servers=sj.Schedule([0, 9, 24], [2, 1]), patience=THIRD
    ),
    "queue_transformed": sj.Queue(sj.Exponential(1), sj.Transformed(sj.Erlang(2, 7), "weibull", 1.5)),
    "regression": Regression(sj.Erlang(2, 3), [THIRD, -2], ["age", "arm"], [[], ["007", "é"]]),
}
MODELS |= NEWER


def test_every_public_class_has_a_sample():
    public = {name for name, kind in vars(sj).items() if isinstance(kind, type) and issubclass(kind, Model)}
    assert public <= set(saved.CLASSES) == {type(model).__name__ for model in MODELS.values()}


@pytest.mark.parametrize("name", MODELS)
def test_kept_and_new_files_give_the_model_back(name, tmp_path):
    MODELS[name].save(tmp_path / "new.json")
    assert sj.load(tmp_path / "new.json") == MODELS[name] == sj.load(SAMPLES / f"{name}.json")
    assert os.listdir(tmp_path) == ["new.json"]


@pytest.mark.parametrize("name", MODELS)
def test_a_model_is_saved_in_the_oldest_version_that_has_it(name):
    kept = json.loads((SAMPLES / f"{name}.json").read_text())
    assert saved.document(MODELS[name]) == kept
    assert kept["version"] == (2 if name in NEWER else 1)


@pytest.fixture(scope="module")
def pickled():
    return pickle.loads(lzma.decompress((SAMPLES.with_name("pickled") / "0.1.0.pickle.xz").read_bytes()))


def test_pickled_models_of_the_first_release_open(pickled):
    assert pickled["models"] == {name: model for name, model in MODELS.items() if name not in NEWER}
    events, intervals, binned = pickled["data"]
    assert sj.fit_mmpp(events, 1).model.rate == pytest.approx(2 / 3)
    assert sj.fit(intervals, 1).loglik == sj.fit(sj.Intervals([1, 2], [2, np.inf]), 1).loglik
    assert sj.fit(binned, 1).loglik == sj.fit(sj.Binned([0, 1, 2], [3, 4]), 1).loglik


def test_pickled_results_of_the_first_release_open_whole(pickled):
    for name, result in pickled["results"].items():
        assert {key: getattr(result, key) for key in pickled["figures"][name]} == pickled["figures"][name]
        assert "converged" in result.summary()
        assert pickle.loads(pickle.dumps(result)).model == result.model
    simulation, mean_wait, quantile = pickled["simulation"]
    assert (simulation.mean_wait.value, float(simulation.wait.ppf(0.9))) == (mean_wait, quantile)
    assert "wait" in simulation.summary()


@given(st.integers(0, 2**32), st.integers(1, 6))
def test_derived_models_keep_every_bit(tmp_path_factory, seed, order):
    rng, path = np.random.default_rng(seed), tmp_path_factory.getbasetemp() / "bits.json"
    rates = np.sort(10 ** rng.uniform(-6, 6, order))
    first = sj.CF1(rng.dirichlet(np.ones(order)) * rng.choice([1, 0.7]), rates)
    for model in (first, first.to_coxian(), first + first, 0.3 * first, sj.maximum(first, sj.Erlang(2, 0.7))):
        model.save(path)
        loaded = sj.load(path)
        assert loaded == model
        assert np.array_equal(loaded.exit_rates, model.exit_rates)
        assert np.array_equal(loaded.logcdf(1 / rates), model.logcdf(1 / rates))


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError("no space left")

    MODELS["erlang"].save(tmp_path / "m.json")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        MODELS["cf1"].save(tmp_path / "m.json")
    assert sj.load(tmp_path / "m.json") == MODELS["erlang"]
    assert os.listdir(tmp_path) == ["m.json"]


def test_an_error_names_the_users_path(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"m\.json"):
        MODELS["erlang"].save(tmp_path / "absent" / "m.json")


def test_a_subclass_is_refused_before_it_is_written(tmp_path):
    class Erlang(sj.Erlang):
        pass

    with pytest.raises(ValueError, match="pickle"):
        Erlang(2, 1).save(tmp_path / "m.json")


def edited(**changes):
    return json.dumps(saved.document(MODELS["erlang"]) | changes)


SPARSE = {"shape": [10**12, 10**12], "rows": [0], "columns": [0], "values": [-1]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not JSON"),
        (edited()[:-5], "not JSON"),
        ("[" * 100_000, "not JSON"),
        ("[1]", "no saved model"),
        (edited(version=3), "version 3.*newer"),
        (edited(version="1"), "damaged"),
        (edited(**{"class": "load"}), "class is 'load'"),
        (edited(arguments=[3, 1]), "damaged"),
        (edited(arguments={"k": 3}), "damaged.*rate"),
        (edited(arguments={"k": 3, "rate": -1}), "damaged.*rate is -1"),
        (edited(arguments={"k": 3, "rate": "1"}), "damaged.*rate"),
        # The fuzzer found that this overflowed, with a warning, before it was refused.
        (edited(**{"class": "MMPP"}, arguments={"rates": [1, 1], "Q": [[1e308] * 2] * 2}), "damaged.*row 0"),
        (edited(**{"class": "PhaseType"}, arguments={"alpha": [1], "T": SPARSE}), "damaged.*sparse"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_bad_file_gets_a_clear_error(tmp_path, text, message):
    (tmp_path / "m.json").write_text(text)
    with pytest.raises(ValueError, match=rf"m\.json.*{message}"):
        sj.load(tmp_path / "m.json")

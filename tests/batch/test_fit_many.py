import multiprocessing
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import sojourn as sj
from sojourn._runtime import Call, core_count

PARTS = list(np.random.default_rng(0).lognormal(size=(6, 80)))
needs_fork = pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
allow_fork = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")


def bits(fits):
    return [(fit.model, fit.loglik) for fit in fits]


def forked_pool():
    return ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("fork"))


@pytest.fixture(scope="module")
def loop():
    return bits(sj.fit(part, 3) for part in PARTS)


@pytest.mark.parametrize("workers", [None, 1, 2])
def test_threads_give_the_bits_of_a_loop(loop, workers):
    assert bits(sj.fit_many(PARTS, 3, workers=workers)) == loop


@needs_fork
@allow_fork
def test_a_forked_pool_gives_the_bits_of_a_loop(loop):
    sj.DiscretizedDirichlet([1, 2, 3], 50).rvs(5000)  # starts the threads that a child will not have
    with forked_pool() as pool:
        assert bits(sj.fit_many(PARTS, 3, executor=pool)) == loop


# Dask leaves sockets to the garbage collector.
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_dask_cluster_gives_the_bits_of_a_loop(loop):
    from distributed import Client, LocalCluster

    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster, Client(cluster) as client:
        *fits, bad = sj.fit_many([*PARTS, [-1.0]], 3, executor=client.get_executor(), errors="return")
    assert bits(fits) == loop
    assert isinstance(bad, ValueError)


def test_a_shared_generator_is_used_as_in_a_loop():
    ours, theirs = np.random.default_rng(5), np.random.default_rng(5)
    assert bits(sj.fit_many(PARTS, 4, rng=ours)) == bits(sj.fit(part, 4, rng=theirs) for part in PARTS)
    assert ours.random() == theirs.random()


def test_other_fitters():
    assert bits(sj.fit_many(PARTS[:2], 2, fitter=sj.fit_mmpp)) == bits(sj.fit_mmpp(p, 2) for p in PARTS[:2])
    assert sj.fit_many([[1, 3], [2, 5]], fitter=sj.match_moments)[1] == sj.match_moments([2, 5])


def test_containers_keep_their_shape_and_order():
    frame = pd.DataFrame({"team": list("baba"), "time": [1.0, 2.0, 3.0, 6.0]})
    for groups in (
        frame.groupby("team")["time"],
        frame.groupby("team")[["time"]],
        {"a": [2, 6], "b": [1, 3]},
    ):
        means = {key: fit.model.mean() for key, fit in sj.fit_many(groups, 1).items()}
        assert means == pytest.approx({"a": 4, "b": 2})
    assert sj.fit_many(([n] for n in range(10_000)), fitter=sum) == list(range(10_000))
    assert sj.fit_many([], 1) == []


def test_the_first_failure_is_raised_with_its_name():
    with pytest.raises(ValueError, match="-1") as caught:
        sj.fit_many({"good": [1, 2], "bad": [-1], "worse": [-2]}, 1)
    assert "'bad'" in caught.value.__notes__[0]


@needs_fork
@allow_fork
def test_data_that_cannot_be_sent_loses_nothing_else():
    data = [[n] for n in range(600)]
    data[301] = [threading.Lock()]
    with forked_pool() as pool:
        sums = sj.fit_many(data, fitter=sum, executor=pool, errors="return")
    assert isinstance(sums.pop(301), TypeError)
    assert sums == [n for n in range(600) if n != 301]


@allow_fork
@pytest.mark.parametrize("pool", [ThreadPoolExecutor, pytest.param(forked_pool, marks=needs_fork)])
def test_one_warning_reaches_the_caller(pool):
    with pool() as executor, warnings.catch_warnings(record=True, action="always") as caught:
        fits = sj.fit_many(PARTS, 3, method="em", max_iter=2, executor=executor)
    (warning,) = (w for w in caught if w.category is sj.ConvergenceWarning)
    assert str(warning.message).startswith("6 of 6 fits")
    assert warning.filename == __file__
    assert not any(fit.converged for fit in fits)


def test_cores_are_all_used_and_not_oversubscribed():
    together = threading.Barrier(core_count(), timeout=30)

    def fitter(data):
        together.wait()
        return threading.get_ident(), Call().workers

    threads, cores = zip(*sj.fit_many([[1]] * 2 * core_count(), fitter=fitter), strict=True)
    assert len(set(threads)) == core_count()
    assert set(cores) == {1}


@pytest.mark.parametrize(
    "bad", [{"errors": "skip"}, {"fitter": "fit"}, {"executor": 4}, {"workers": 0}, {"datasets": "a.csv"}]
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        sj.fit_many(**{"datasets": PARTS, "phases": 1, **bad})


def test_regressions_take_their_covariates_in_pairs_or_as_an_option():
    treated = {"treated": np.arange(60) % 2}
    sets = [np.random.default_rng(seed).exponential(1 + treated["treated"]) for seed in range(2)]
    exact = [np.log(times[1::2].mean() / times[::2].mean()) for times in sets]
    for fits in (
        sj.fit_many([(times, treated) for times in sets], 1, fitter=sj.fit_regression),
        sj.fit_many(sets, 1, fitter=sj.fit_regression, covariates=treated),
    ):
        assert [fit.coefficients["treated"].value for fit in fits] == pytest.approx(exact, abs=1e-4)
    with pytest.raises(ValueError, match=r"pair \(times, covariates\)"):
        sj.fit_many(sets, fitter=sj.fit_regression)

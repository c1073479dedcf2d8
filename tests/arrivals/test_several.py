"""Several traces in one fit, and streams that grow and merge."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from arrivals.references import BURSTY, ERLANG, binned, largest_gain_nearby, random_map

import sojourn as sj
from arrivals import references

DAYS = [BURSTY.rvs(size, rng=size) for size in (1, 2, 40, 77, 300, 5, 600)]
FRAME = pd.DataFrame({"day": np.repeat(range(7), [len(day) for day in DAYS]), "gap": np.concatenate(DAYS)})
SCORE = sum(references.loglik(BURSTY, day) for day in DAYS)


@pytest.mark.parametrize(
    "data",
    [
        DAYS,
        [list(day) for day in DAYS],
        [sj.Events(np.cumsum([0, *day])) for day in DAYS],
        dict(enumerate(DAYS)),
        dict(enumerate(DAYS)).values(),
        FRAME.groupby("day"),
        FRAME.groupby("day").gap,
        FRAME.groupby("day").gap.apply(list),
        pl.DataFrame(FRAME.to_dict("list")).group_by("day"),
    ],
    ids=lambda data: type(data).__name__,
)
def test_every_container_gives_the_sum_over_its_traces(data):
    assert BURSTY.loglik(data) == pytest.approx(SCORE, rel=1e-10)


def test_a_group_by_of_datetimes_holds_timestamps():
    frame = pd.DataFrame({"day": [1, 1, 1, 2, 2], "time": pd.to_datetime([0, 1, 3, 90, 94], unit="s")})
    assert BURSTY.loglik(frame.groupby("day").time) == BURSTY.loglik([[1, 2], [4]])


@pytest.mark.parametrize("data", [[[1], [2], [4]], [[1, 2, 4]], pd.Series([1, 2, 4], dtype=object)])
def test_a_row_or_a_column_is_still_one_trace(data):
    assert BURSTY.loglik(data) == BURSTY.loglik([1, 2, 4])


@pytest.mark.parametrize("method", ["auto", "em"])
@pytest.mark.parametrize("days", [DAYS, [binned(day, 2.0) for day in DAYS[2:5]]], ids=["gaps", "counts"])
def test_the_fit_is_a_maximum_of_the_sum(days, method):
    fit = sj.fit_mmpp(days, 2, method=method, tol=1e-11)
    assert fit.loglik == pytest.approx(sum(references.loglik(fit.model, day) for day in days), rel=1e-10)
    assert largest_gain_nearby(fit.model, days) < 1e-6


def test_long_and_short_traces_together():
    days = [BURSTY.rvs(size, rng=size).round(3) + 1e-3 for size in (40_000, 3, 20_000)]
    fit = sj.fit_mmpp(days, start=BURSTY, method="em", tol=1)
    assert fit.history[0] == pytest.approx(sum(BURSTY.loglik(day) for day in days), rel=1e-11)


@pytest.mark.parametrize("method", ["mmgp", "mmbp"])
def test_slots_take_several_traces(method):
    days = [BURSTY.rvs(500, rng=day) for day in range(20)]
    np.testing.assert_allclose(sj.fit_mmpp(days, 2, method=method).model.rates, [10, 1], rtol=0.2)


def test_states_are_read_trace_by_trace():
    np.testing.assert_array_equal(BURSTY.posterior(DAYS), np.vstack([BURSTY.posterior(day) for day in DAYS]))
    np.testing.assert_array_equal(BURSTY.decode(DAYS), np.hstack([BURSTY.decode(day) for day in DAYS]))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([[1, 2], []], r"data\[1\] is empty"),
        ({"mon": [1, 2], "tue": [1, np.nan]}, r"data\['tue'\]\[1\] is nan"),
        ({}, "data is empty"),
        ([[1, 2], 3], r"data\[1\] has shape"),
        ([[1, 2], sj.Binned([0, 1], [3])], "holds counts"),
        (FRAME.assign(size=1).groupby("day"), "select the one"),
        (FRAME.assign(day=FRAME.day.where(FRAME.day > 1)).groupby("day").gap, "3 rows whose key is missing"),
    ],
)
def test_the_bad_trace_is_named(data, message):
    with pytest.raises(ValueError, match=message):
        sj.fit_mmpp(data)


def test_timestamps_given_as_gaps_are_noticed():
    with pytest.warns(UserWarning, match=r"data\[1\] only rises.*sj\.Events"):
        sj.fit_mmpp([DAYS[3], np.cumsum(DAYS[4])], 1)


def test_a_start_with_transient_states_is_explained():
    with pytest.warns(UserWarning, match="transient"):
        sj.fit_mmpp(DAYS[4], start=sj.MMPP([3, 2], [[-1, 1], [0, 0]]))


def test_merged_streams_add_the_means_and_variances_of_their_counts():
    for first, second in [(BURSTY, BURSTY.scaled(3)), (BURSTY, ERLANG), (random_map(3, 1), ERLANG)]:
        both = first + second
        assert type(both) is (sj.MMPP if isinstance(second, sj.MMPP) else sj.MAP)
        assert both.rate == pytest.approx(first.rate + second.rate)
        assert both.rate * both.idc(3) == pytest.approx(
            first.rate * first.idc(3) + second.rate * second.idc(3)
        )
    assert sum([BURSTY, BURSTY]) == BURSTY + BURSTY


def test_scaling_keeps_the_switching_and_the_shape_of_regular_gaps():
    assert BURSTY.scaled(2) == sj.MMPP([20, 2], BURSTY.Q)

    def modulated_erlang(rates):
        stages = np.kron(BURSTY.Q, np.eye(2)) + np.kron(np.diag(rates), ERLANG.D0)
        return sj.MAP(stages, np.kron(np.diag(rates), ERLANG.D1))

    grown, expected = modulated_erlang([10, 1]).scaled(3), modulated_erlang([30, 3])
    np.testing.assert_allclose([grown.D0, grown.D1], [expected.D0, expected.D1], rtol=1e-12)
    assert random_map(3, 1).scaled(2.5).rate == pytest.approx(2.5 * random_map(3, 1).rate)
    for factor in (0, -1, np.nan, 1e308):
        with pytest.raises(ValueError, match="k is"):
            BURSTY.scaled(factor)

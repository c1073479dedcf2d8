"""The verdict must complain of a wrong model, name the cause, and leave a right one alone."""

import numpy as np
import pytest

import sojourn as sj


def verdict(*data, **options):
    return " ".join(sj.fit(*data, **options).summary().split("\n\n")[1].split())


@pytest.mark.parametrize(
    "draw, options, cause",
    [
        (lambda rng: np.ceil(rng.gamma(2, 2, 2000)) * 60, {}, "give resolution=60"),
        (lambda rng: np.minimum(rng.exponential(20, 2000), 30), {}, "exactly 30, a spike"),
        (lambda rng: rng.choice([1.0, 5.0], 200), {}, "a spike that no phase-type law"),
        (lambda rng: 1000 + rng.exponential(1, 500), {}, "subtract the fixed part"),
        (lambda rng: rng.normal(100, 1, 20), {}, "its standard deviation is 2.2"),
        (lambda rng: rng.normal(120, 6, 500), {"phases": 20}, "too few phases"),
        (lambda rng: rng.gamma(4, 1, 500), {"structure": "hyperexponential"}, "leave structure out"),
    ],
)
def test_a_complaint_names_the_cause(draw, options, cause):
    text = verdict(draw(np.random.default_rng(0)), **options)
    assert "does not describe" in text and cause in text


def seen_as(kind, times, rng):
    other = rng.gamma(3, 1, len(times))
    return {
        "exact": {"data": times},
        "rounded": {"data": times.round(), "resolution": 1},
        "right-censored": {"data": np.minimum(times, other), "observed": times < other},
        "late entry": {"data": times[times > other], "entry": other[times > other]},
        "detection limit": {"data": sj.Intervals(np.where(times < 2, 0, times), np.maximum(times, 2))},
        "one visit": {
            "data": sj.Intervals(np.where(times < other, 0, other), np.where(times < other, other, np.inf))
        },
        "binned": {"data": sj.Binned([0, 1, 2, 4, 6, np.inf], np.histogram(times, [0, 1, 2, 4, 6, 99])[0])},
    }[kind]


@pytest.mark.parametrize(
    "kind", ["exact", "rounded", "right-censored", "late entry", "detection limit", "one visit", "binned"]
)
def test_every_kind_of_data_tells_a_right_model_from_a_wrong_one(kind):
    rng = np.random.default_rng(1)
    arguments = seen_as(kind, rng.gamma(6, 0.5, 4000), rng)
    assert "the model describes the data" in verdict(**arguments)
    assert "too few phases" in verdict(**arguments, phases=1)


@pytest.mark.parametrize("seed", range(5))
def test_the_few_shortest_of_many_wide_intervals_do_not_condemn_the_true_model(seed):
    rng = np.random.default_rng(seed)
    steps = 2 * rng.lognormal(0, 0.2, 2000)
    visits = np.floor(rng.exponential(1, 2000) / steps)
    data = sj.Intervals(visits * steps, (visits + 1) * steps)
    assert "the model describes the data" in verdict(data, phases=1)


@pytest.mark.parametrize("rows", [1000, 20_000])
def test_rare_visits_after_a_late_entry_tell_a_right_model_from_a_wrong_one(rows):
    rng = np.random.default_rng(0)
    times, entry = rng.gamma(3, 1, rows), rng.uniform(0, 3, rows)
    times, entry = times[times > entry], entry[times > entry]
    last_seen = entry + 2 * np.floor((times - entry) / 2)
    arguments = {"data": sj.Intervals(last_seen, last_seen + 2), "entry": entry}
    assert "the model describes the data" in verdict(**arguments)
    assert "too few phases" in verdict(**arguments, phases=1)


def test_the_verdict_says_what_the_data_cannot_tell():
    rng = np.random.default_rng(2)
    times = rng.exponential(1, 2000)
    assert verdict(times) == "Verdict: the model describes the data."
    assert "rest on the model's form" in verdict(np.minimum(times, 1), observed=times < 1)
    assert "rest on the model's form" in verdict(sj.Binned([0, 1, 2, 3, 50, np.inf], [600, 240, 90, 40, 30]))
    assert "say little about times below 5" in verdict(5 + times, entry=5)
    assert 'transform="pareto"' in verdict(rng.pareto(1.2, 5000))
    # A time limit has cut this tail off, however heavy it was.
    assert "looks heavy" not in verdict(np.minimum(rng.pareto(1.2, 20_000), rng.uniform(150, 160, 20_000)))
    assert "scale them to a mean of 1" in verdict(times[:200], weights=np.full(200, 50))
    assert "scale them" not in verdict([1, 2, 3, 4, 6], weights=[30, 50, 20, 10, 5])

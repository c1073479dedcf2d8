"""MMGP and MMBP, against a plain Baum-Welch iteration that visits every slot."""

import numpy as np
import pytest
from arrivals.references import BURSTY, ON_OFF

import sojourn as sj
from arrivals import references

SLOT = 1 / 32
SLOTS = np.ceil(BURSTY.rvs(150, rng=1) / SLOT)


def baum_welch(emissions, moves):
    """The log-likelihood, the law of each state, and the expected transitions with one after the end."""
    pasts, futures, loglik = [np.full(2, 0.5)], [np.ones(2)], 0.0
    for emission, later in zip(emissions, emissions[::-1], strict=True):
        past, future = pasts[-1] * emission @ moves, later * (moves @ futures[-1])
        loglik += np.log(past.sum())
        pasts.append(past / past.sum())
        futures.append(future / future.sum())
    pairs = np.einsum("ki,ij,kj->kij", pasts[:-1] * emissions, moves, futures[-2::-1])
    pairs /= pairs.sum(axis=(1, 2), keepdims=True)
    return loglik, pairs.sum(axis=2), pairs.sum(axis=0)


@pytest.mark.parametrize("method", ["mmgp", "mmbp"])
def test_one_iteration_follows_the_paper(method):
    chance = BURSTY.rates * SLOT
    if method == "mmgp":
        moves, arrived, lengths = np.eye(2) + BURSTY.Q / BURSTY.rates[:, None], np.ones(len(SLOTS)), SLOTS
    else:
        arrived = np.bincount(np.cumsum(SLOTS).astype(int) - 1)
        moves, lengths = np.eye(2) + BURSTY.Q * SLOT, np.ones(len(arrived))
    emissions = chance ** arrived[:, None] * (1 - chance) ** (lengths - arrived)[:, None]
    loglik, states, transitions = baum_welch(emissions, moves)
    rates = arrived @ states / (lengths @ states) / SLOT
    moves = transitions / transitions.sum(axis=1, keepdims=True)

    fit = sj.fit_mmpp(SLOTS * SLOT, method=method, slot=SLOT, start=BURSTY, tol=1e9)
    assert fit.history[0] == pytest.approx(loglik, rel=1e-12)
    np.testing.assert_allclose(fit.model.rates, rates, rtol=1e-10)
    np.testing.assert_allclose(
        fit.model.Q, (moves - np.eye(2)) * (rates[:, None] if method == "mmgp" else 1 / SLOT)
    )
    assert fit.loglik == pytest.approx(references.loglik(fit.model, SLOTS * SLOT), rel=1e-10)


def test_mmbp_with_a_trillion_slots_is_the_exact_fit():
    gaps = BURSTY.rvs(3000, rng=2)
    fit = sj.fit_mmpp(gaps, 2, method="mmbp", slot=1e-9)
    assert fit.loglik == pytest.approx(sj.fit_mmpp(gaps, 2).loglik, abs=0.02)
    assert np.diff(fit.history).min() > -1e-8


@pytest.mark.parametrize(
    "start", [ON_OFF, sj.MMPP([10, 1], [[-25, 25], [3, -3]])], ids=["zero rate", "fast switching"]
)
def test_mmgp_repairs_a_bad_start(start):
    gaps = BURSTY.rvs(3000, rng=3)
    fit = sj.fit_mmpp(gaps, method="mmgp", start=start)
    np.testing.assert_allclose(fit.model.rates, sj.fit_mmpp(gaps, 2, method="mmgp").model.rates, rtol=1e-3)


@pytest.mark.parametrize(("method", "most"), [("mmgp", 0.15), ("mmbp", 0.01), ("em", 0.01)])
def test_a_state_without_arrivals(method, most):
    rates = sj.fit_mmpp(ON_OFF.rvs(5000, rng=4), 2, method=method).model.rates
    assert rates[0] == pytest.approx(10, rel=0.15)
    assert rates[1] < most

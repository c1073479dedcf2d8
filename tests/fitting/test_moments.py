"""Moment matching: exactness in rational arithmetic, and the least order by the paper's own formulas."""

import itertools
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sojourn as sj


def powers_of_ten(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


UNITS = powers_of_ten(-30, 30)


def coxian_moments(rates, continue_probs):
    """Three moments with no rounding, from the last phase back."""
    m1 = m2 = m3 = 0
    for rate, onward in zip(rates[::-1], [0, *continue_probs[::-1]], strict=True):
        t, p = 1 / Fraction(rate), Fraction(onward)
        m1 = t + p * m1
        m2 = 2 * t * m1 + p * m2
        m3 = 3 * t * m2 + p * m3
    return [float(m1), float(m2), float(m3)]


def matched(moments):
    model = sj.match_moments(moments)
    assert_allclose(coxian_moments(model.rates, model.continue_probs)[: len(moments)], moments, rtol=1e-10)
    return model


@mpmath.workdps(50)
def paper_bounds(n, n2):
    """The bounds on n3 = m3 / (m1 m2) at order n, given n2 = m2 / m1**2."""
    n2, sqrt = mpmath.mpf(n2), mpmath.sqrt
    if n * n2 < n + 1 or n == 1:
        return np.inf, 0
    lower, upper = (n + 1) * n2 / n, np.inf
    if (n + 1) * n2 < n + 4:
        p = (n + 1) * (n2 - 2) / (3 * n2 * (n - 1)) * (-2 * sqrt(n + 1) / sqrt(4 * (n + 1) - 3 * n * n2) - 1)
        a = (n2 - 2) / (p * (1 - n2) + sqrt(p**2 + p * n * (n2 - 2) / (n - 1)))
        lower = ((3 + a) * (n - 1) + 2 * a) / ((n - 1) * (1 + a * p))
        lower -= 2 * a * (n + 1) / (2 * (n - 1) + a * p * (n * a + 2 * n - 2))
    if (n - 1) * n2 <= n:
        root = sqrt(1 + n * (n2 - 2) / (n - 1))
        upper = (2 * (n - 2) * (n * n2 - n - 1) * root + (n + 2) * (3 * n * n2 - 2 * n - 2)) / (n**2 * n2)
    return float(lower), float(upper)


@settings(max_examples=300)
@given(powers_of_ten(-1.7, 1) | powers_of_ten(0, 12), powers_of_ten(-1.7, 1) | powers_of_ten(0, 20), UNITS)
def test_three_moments_are_exact_and_one_phase_fewer_is_out_of_the_papers_bounds(variance, room, unit):
    n2 = 1 + variance
    n3 = n2 * (1 + room)
    order = matched([unit, n2 * unit**2, n2 * n3 * unit**3]).order
    if order > 1:
        lower, upper = paper_bounds(order - 1, n2 * (1 - 1e-11))
        assert not lower * (1 + 1e-9) < n3 < upper * (1 - 1e-9)


@settings(max_examples=300)
@given(st.lists(st.tuples(powers_of_ten(-3, 3), st.just(1.0) | powers_of_ten(-4, 0)), min_size=1, max_size=7))
def test_no_acyclic_model_has_fewer_phases_than_the_match_of_its_moments(phases):
    rates, onward = zip(*phases, strict=True)
    moments = coxian_moments(rates, onward[1:])
    assert matched(moments[:2]).order <= matched(moments).order <= len(phases)


@given(powers_of_ten(-2.5, 12), UNITS)
def test_two_moments_are_exact_at_the_order_of_aldous_and_shepp(variance, unit):
    order = matched([unit, (1 + variance) * unit**2]).order
    assert order == 2 if variance > 1 + 1e-11 else (order - 1) * variance < 1 + 1e-11


@pytest.mark.parametrize("k", [1, 2, 3, 7, 49, 500])
def test_the_moments_of_an_erlang_give_it_back_in_any_unit(k):
    for rate, count in itertools.product([1, 0.3, 7e-9, 1.1e13], [2, 3]):
        moments = np.cumprod(np.arange(k, k + count) / rate)
        model = sj.match_moments(moments)
        assert_allclose(model.rates, np.full(k, rate), rtol=1e-9)
        assert_allclose(model.continue_probs, 1, rtol=1e-9)


@given(st.integers(2, 40), st.floats(0.01, 0.99), UNITS)
def test_the_order_steps_exactly_at_the_closed_bounds(n, position, unit):
    n2 = 1 + 1 / (n - position)
    for n3, outward in zip(paper_bounds(n, n2), [1 - 1e-9, 1 + 1e-9], strict=True):
        assert matched([unit, n2 * unit**2, n2 * n3 * unit**3]).order == n
        assert matched([unit, n2 * unit**2, n2 * n3 * outward * unit**3]).order == n + 1


@given(st.integers(2, 40), st.floats(2, 50), UNITS)
def test_an_open_bound_takes_one_more_phase_and_not_an_infinite_rate(n, n2, unit):
    if (n, n2) != (2, 2):
        model = matched([unit, n2 * unit**2, n2**2 * (n + 1) / n * unit**3])
        assert model.order == n + 1
        assert model.rates.max() * unit < 1e4


@pytest.mark.parametrize("erlang_order", [1, 2, 5])
def test_moments_next_to_an_erlangs_stay_exact(erlang_order):
    nudges = [sign * 10.0**-digits for sign in (-1, 1) for digits in (3, 6, 9, 11, 12, 13, 15)]
    second = 1 + 1 / erlang_order
    for two, three in itertools.product([0, *nudges], [0, 5, *nudges]):
        moments = [1, second * (1 + two), second * (1 + 2 / erlang_order) * (1 + three)]
        assert matched(moments[:2]).order <= matched(moments).order <= erlang_order + 2


@pytest.mark.parametrize(
    "moments, message",
    [
        ([1], "moments has 1 values"),
        ([1, 2, 6, 24], "moments has 4 values"),
        ([-1, 2], r"moments\[0\] is -1"),
        ([1, np.nan], r"moments\[1\] is nan"),
        ([1, 2, np.inf], r"moments\[2\] is inf"),
        ([2, 1], r"moments\[1\] is 1.0, below the square of the mean"),
        ([2, 4], r"moments\[1\] is 4.0, so the variance is 0 times"),
        ([1, 1.00001], "limit of 10,000 phases"),
        ([1e-200, 1e200], r"moments\[1\] is 1e\+200"),
        ([1, 2, 4], r"moments\[2\] is 4.0, which no distribution"),
        ([1, 2, 4.00001], "limit of 10,000 phases"),
        ([1, 2, 1e300], r"moments\[2\] is 1e\+300; the limit"),
    ],
)
def test_impossible_moments_are_named(moments, message):
    with pytest.raises(ValueError, match=message):
        sj.match_moments(moments)

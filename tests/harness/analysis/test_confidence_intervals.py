import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from bs_feed.harness.analysis.confidence_intervals import clopper_pearson, min_sample_size, quantile


@pytest.mark.parametrize(("hits", "count"), [(0, 1), (0, 200), (1, 200), (57, 200), (200, 200)])
def test_a_share_has_scipys_exact_interval(hits, count):
    expected = stats.binomtest(hits, count).proportion_ci(method="exact")
    assert clopper_pearson(hits, count) == pytest.approx((hits / count, *expected), abs=1e-9)


@pytest.mark.parametrize("count", [1, 2, 7, 40, 999, 10**5, 10**7])
def test_a_shares_interval_is_exact_at_any_size(count):
    for hits in {1, min(3, count), count // 10 + 1, count // 2 + 1, count - 1 or 1, count}:
        low = stats.beta.ppf(0.025, hits, count - hits + 1)
        assert clopper_pearson(hits, count).low == pytest.approx(low, rel=1e-6)
        assert clopper_pearson(count - hits, count).high == pytest.approx(1 - low, rel=1e-6)


def test_failed_paths_may_have_gone_either_way():
    assert clopper_pearson(2, 90, unknown=10) == (
        2 / 90,
        clopper_pearson(2, 100).low,
        clopper_pearson(12, 100).high,
    )
    assert math.isnan(clopper_pearson(0, 0, unknown=5).value)
    assert clopper_pearson(0, 0, unknown=5)[1:] == (0, 1)


@pytest.mark.parametrize("level", [0.05, 0.5, 0.95])
@pytest.mark.parametrize("count", [100, 200, 1001])
def test_a_quantile_is_numpys_within_scipys_interval(level, count):
    values = np.random.default_rng(count).standard_t(3, count)
    expected = stats.quantile_test(values, p=level).confidence_interval(0.95)
    assert quantile(values, level) == pytest.approx((np.quantile(values, level), *expected))


def test_the_interval_of_a_quantile_covers_it_as_often_as_stated():
    runs, truth = 2000, stats.cauchy.ppf(0.95)
    samples = np.random.default_rng(1).standard_cauchy((runs, 200))
    covered = np.mean([e.low <= truth <= e.high for e in (quantile(x, 0.95) for x in samples)])
    # Order statistics can only overshoot 95%; one more rank each side would give 99%.
    assert 0.95 - 3 * math.sqrt(0.05 * 0.95 / runs) < covered < 0.985


def test_too_few_paths_leave_a_tail_unbounded():
    assert quantile(np.arange(71.0), 0.95).high == math.inf
    assert quantile(np.arange(72.0), 0.95).high == 71
    assert min_sample_size(0.05) == 72


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    st.lists(st.floats(-9, 9), min_size=1, max_size=60),
    st.lists(st.floats(-99, 99), max_size=5),
    st.floats(0.01, 0.99),
)
def test_the_interval_holds_whatever_the_failed_paths_would_have_given(known, unknown, level):
    wide = quantile(np.array(known), level, len(unknown))
    whole = quantile(np.array(known + unknown), level)
    assert wide.low <= wide.value <= wide.high
    if math.isfinite(whole.low) and whole.low < whole.value:
        assert wide.low <= whole.low
    if math.isfinite(whole.high) and whole.high > whole.value:
        assert wide.high >= whole.high


def test_the_paths_needed_for_a_bound_are_the_fewest_that_give_it():
    needed = min_sample_size(0.01)
    assert clopper_pearson(0, needed).high <= 0.01 < clopper_pearson(0, needed - 1).high

"""The line `sigma` is the true volatility of the bar in hand: never stale, never ahead."""

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from bs_feed import BlackSwanFeed, Market
from tests.feed.helpers import BARS, SEED, prepared, watch


def follow(last_return, last_sigma):
    return 0.5 * last_sigma + 0.004 + 0.2 * abs(last_return)


def feed_and_truth(**fields):
    """A feed, and its volatility worked out from earlier closes alone."""
    market = Market(volatility=follow, **fields)
    closes = market.generate(BARS, seed=SEED).close
    sigmas = [market.sigma]
    for change in np.diff(np.log([market.start_price, *closes]))[:-1]:
        sigmas.append(follow(change, sigmas[-1]))
    return BlackSwanFeed(market=market, bars=BARS, seed=SEED), pd.Series(sigmas, closes.index)


def sigmas(watcher, feed=0):
    return [row[feed] for row in watcher.sigmas if len(row) > feed]


def weekly_so_far(truth):
    return (truth**2).groupby(truth.index.to_period("W")).cumsum() ** 0.5


@pytest.mark.parametrize("settings", [{}, {"runonce": False}, {"preload": False}, {"exactbars": 1}])
def test_sigma_is_known_from_earlier_bars_and_reaches_clones_and_filters(settings):
    feed, truth = feed_and_truth()
    clone = feed.clone()
    clone.addfilter(bt.filters.HeikinAshi)
    seen = watch(feed, clone, settings=settings)
    assert sigmas(seen, 0) == sigmas(seen, 1) == pytest.approx(list(truth))


@pytest.mark.parametrize("beside", [False, True])
def test_a_resampled_bar_has_the_variance_of_its_parts(beside):
    feed, truth = feed_and_truth()
    cerebro = prepared(*[feed] * beside)
    weekly = cerebro.resampledata(feed, timeframe=bt.TimeFrame.Weeks)
    cerebro.run()
    assert list(weekly.sigma.array) == pytest.approx(list(weekly_so_far(truth)[4::5]))


def test_a_replayed_bar_has_the_variance_of_its_parts_so_far():
    feed, truth = feed_and_truth()
    cerebro = prepared()
    cerebro.replaydata(feed, timeframe=bt.TimeFrame.Weeks)
    assert sigmas(cerebro.run()[0]) == pytest.approx(list(weekly_so_far(truth)))


def test_a_bar_that_a_filter_makes_up_has_none():
    feed, truth = feed_and_truth()
    feed.addfilter(bt.filters.CalendarDays, fill_price=0, fill_vol=0)
    seen = watch(feed)
    line = pd.Series(sigmas(seen), [row[0] for row in seen.moments])
    assert line[line.index.day_of_week >= 5].isna().all()
    assert list(line.dropna()) == pytest.approx(list(truth))

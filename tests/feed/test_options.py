from datetime import UTC, date, datetime, time

import backtrader as bt
import numpy as np
import pandas as pd
import pytest
from backtrader import TimeFrame
from hypothesis import given, settings
from hypothesis import strategies as st

from bs_feed import (
    BlackSwanFeed,
    BsFeedWarning,
    Garch,
    Halt,
    InputError,
    InputTypeError,
    Market,
    Universe,
)
from tests.feed.helpers import DAILY, MINUTES, SEED, closes, moments, watch


@settings(derandomize=True, deadline=None, max_examples=20)
@given(
    interval=st.sampled_from(["1s", "7m", "1h", "1d", "3d", "1w", "1mo"]),
    calendar=st.sampled_from(["weekdays", "24/5", "24/7"]),
    start=st.dates(date(1900, 1, 1), date(2500, 1, 1)),
    bars=st.integers(1, 300),
    seed=st.integers(0, 2**32),
    bound=st.sampled_from(["bars", "todate", None]),
    preload=st.booleans(),
)
def test_the_feed_delivers_what_its_market_generates(
    interval, calendar, start, bars, seed, bound, preload
):
    fields = {"interval": interval, "calendar": calendar, "events": [Halt(at=9, bars=3)]}
    frame = Market(start=start, **fields).generate(bars, seed=seed, path=3)
    bounds = {"bars": {"bars": bars}, "todate": {"todate": frame.index[-1]}, None: {}}[bound]
    feed = BlackSwanFeed(fromdate=start, seed=seed, path=3, **fields, **bounds)
    seen = watch(feed, steps=None if bound else bars, settings={"preload": preload})
    assert closes(seen) == list(frame.close)
    assert moments(seen) == list(frame.index)


def test_a_long_feed_is_seamless_across_its_blocks():
    frame = Market(volatility=Garch()).generate(9_000, seed=SEED)
    for preload in (True, False):
        feed = BlackSwanFeed(volatility=Garch(), seed=SEED, todate=frame.index[-1])
        watch(feed, strategy=bt.Strategy, settings={"preload": preload})
        assert list(feed.close.array) == list(frame.close)


def test_a_drawn_seed_and_the_market_can_be_read_back():
    feed = BlackSwanFeed(bars=20, sigma=0.02, fromdate=date(2010, 1, 4), **MINUTES)
    assert feed.market == Market(sigma=0.02, interval="30m", start="2010-01-04")
    assert closes(watch(feed)) == list(feed.market.generate(20, seed=feed.seed).close)
    assert feed.seed == feed.p.seed != BlackSwanFeed().seed


def test_a_saved_market_is_rescaled_to_the_timeframe_except_where_told(tmp_path):
    Market(sigma=0.02, mu=0.001).save(saved := tmp_path / "market.json")
    market = BlackSwanFeed(market=saved, mu=1e-5, **MINUTES).market
    assert (market.sigma, market.mu) == (pytest.approx(0.02 / 13**0.5), 1e-5)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, (TimeFrame.Days, 1)),
        ({"interval": "2h"}, (TimeFrame.Minutes, 120)),
        ({"market": Market(interval="5m")}, (TimeFrame.Minutes, 5)),
        ({"market": Market(interval="5m"), "timeframe": TimeFrame.Minutes}, (TimeFrame.Minutes, 5)),
        ({"market": Market(interval="5m"), "timeframe": TimeFrame.Days}, (TimeFrame.Days, 1)),
        ({"interval": "1mo"}, (TimeFrame.Months, 1)),
        ({"compression": 2}, (TimeFrame.Days, 2)),
    ],
)
def test_backtrader_is_told_the_markets_timeframe(options, expected):
    feed = BlackSwanFeed(**options)
    assert (feed._timeframe, feed._compression) == expected


@pytest.mark.parametrize(
    ("options", "session"),
    [
        ({"sessionend": time(17)}, ("09:30", "17:00")),
        ({"sessionstart": datetime(2000, 1, 1, 8)}, ("08:00", "16:00")),
        ({"calendar": "24/7", "sessionstart": time.min, "sessionend": time.max}, None),
        ({"session": ("08:00", "12:00"), "sessionend": time(12)}, ("08:00", "12:00")),
    ],
)
def test_session_parameters_set_the_session(options, session):
    assert BlackSwanFeed(**MINUTES, **options).market.session == session


def test_calendar_is_the_markets_as_text_and_backtraders_as_an_object():
    christmas = {"fromdate": "2019-12-24", "todate": "2019-12-26"}
    assert [day.day for day in moments(watch(BlackSwanFeed(calendar="XNYS", **christmas)))] == [
        24,
        26,
    ]
    feed = BlackSwanFeed(calendar=(calendar := bt.TradingCalendar()), **christmas)
    assert len(watch(feed)) == 3
    assert feed._calendar is calendar


@pytest.mark.parametrize(
    "todate",
    [
        date(2000, 1, 5),
        datetime(2000, 1, 5),
        "2000-01-05",
        pd.Timestamp("2000-01-05"),
        np.datetime64("2000-01-05"),
        datetime(2000, 1, 5, 3, tzinfo=UTC),
    ],
)
@pytest.mark.parametrize("zone", [None, "America/New_York"])
def test_todate_keeps_its_day_however_it_is_written(todate, zone):
    assert closes(watch(BlackSwanFeed(seed=SEED, todate=todate, tz=zone))) == list(DAILY.close[:3])


def test_fromdate_keeps_its_day_whatever_the_hour():
    feed = BlackSwanFeed(bars=1, fromdate=datetime(2020, 3, 2, 9, 30), sessionstart=time(9))
    assert moments(watch(feed)) == [datetime(2020, 3, 2)]


@pytest.mark.parametrize("bound", [{"bars": 10**12}, {"todate": datetime.max, "interval": "1s"}])
def test_an_absurdly_long_feed_is_not_preloaded(bound):
    assert len(watch(BlackSwanFeed(**bound), steps=5)) == 5


@pytest.mark.parametrize("bars", [None, 100])
@pytest.mark.parametrize("interval", ["1d", "1h"])
def test_the_feed_ends_with_a_warning_where_backtraders_dates_do(interval, bars):
    options = {"interval": interval, "start": "9999-12-20", "calendar": "24/7"}
    cerebro = bt.Cerebro()
    cerebro.adddata(feed := BlackSwanFeed(bars=bars and bars * 2, **options))
    cerebro.resampledata(feed, timeframe=TimeFrame.Weeks)
    cerebro.addanalyzer(bt.analyzers.TimeReturn, timeframe=TimeFrame.Weeks)
    with pytest.warns(BsFeedWarning, match="cannot hold a later date") as caught:
        cerebro.run()
    assert [warning.category for warning in caught].count(BsFeedWarning) == 1
    assert feed.datetime.date() == date(9999, 12, 26)


@pytest.mark.parametrize("year", [2300, 2872, 6000, 9999])
@pytest.mark.parametrize("zone", [None, "Europe/London"])
def test_far_stamps_decode_to_their_bar(year, zone):
    feed = BlackSwanFeed(interval="1s", start=f"{year}-07-01", bars=700, seed=SEED, tz=zone)
    expected = feed.market.generate(700, seed=SEED).index.to_numpy().tolist()
    assert [moment.replace(microsecond=0) for moment in moments(watch(feed))] == expected


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"sead": 3}, InputTypeError, "takes no 'sead'. Did you mean 'seed'"),
        ({"sigam": 0.1}, InputTypeError, "Did you mean 'sigma'"),
        ({"from_date": date(2020, 1, 1)}, InputTypeError, "Did you mean 'fromdate'"),
        ({"bars": 0}, InputError, "bars must be at least 1"),
        ({"bars": 2.5}, InputTypeError, "bars must be a whole number"),
        ({"path": -1}, InputError, "path must be at least 0"),
        ({"pace": -1}, InputError, "pace must be"),
        ({"depth": 0}, InputError, "depth must be at least 1"),
        ({"sigma": -1}, InputError, "sigma must be"),
        ({"dataname": DAILY}, InputError, "history="),
        ({"dataname": __file__}, InputError, "history="),
        ({"market": Universe({"A": Market(), "B": Market()}, 0.5)}, InputError, "add_feeds"),
        ({"timeframe": TimeFrame.Ticks}, InputError, "not Ticks"),
        ({"timeframe": "minutes"}, InputError, "not 'minutes'"),
        ({"compression": 0}, InputError, "compression must be at least 1"),
        ({"interval": "5m", "timeframe": TimeFrame.Days}, InputError, "disagrees"),
        ({**MINUTES, "session": "08:00-12:00", "sessionend": time(13)}, InputError, "disagrees"),
        ({"sessionend": "16:00"}, InputTypeError, "sessionend must be a time"),
        ({"start": "2020-01-01", "fromdate": date(2021, 1, 1)}, InputError, "Give only one"),
        ({"todate": date(1999, 1, 1)}, InputError, "before the feed's first bar"),
        ({"fromdate": "2000-01-08", "todate": "2000-01-09"}, InputError, "before the feed's first"),
        ({"todate": "soon"}, InputError, "todate='soon' is not a date"),
        ({"start": "9999-12-30"}, InputError, "too late for backtrader"),
        ({"tz": "America/NewYork"}, InputError, "Did you mean 'America/New_York'"),
        ({"tzinput": 5}, InputTypeError, "tzinput must be a time zone"),
    ],
)
def test_bad_options_are_refused_at_once(options, error, message):
    with pytest.raises(error, match=message):
        BlackSwanFeed(**options)


def test_a_market_given_by_position_is_sent_to_its_keyword():
    with pytest.raises(TypeError, match="market='equity-index'"):
        BlackSwanFeed("gold")

import signal
from datetime import datetime

import pytest

from bs_feed import BlackSwanFeed, run_endless
from bs_feed.feed import pacing
from tests.feed.helpers import DAILY, SEED, Watcher, closes, prepared, watch


class FakeTime:
    now = 0.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(pacing, "time", fake := FakeTime())
    return fake


def arrivals(clock, *feeds, work=()):
    times = []

    class Working(Watcher):
        def next(self):
            times.append(clock.now)
            clock.sleep(dict(enumerate(work)).get(len(self) - 1, 0))

    watch(*feeds, strategy=Working)
    return times


def test_bars_keep_the_beat_while_the_strategy_works(clock):
    times = arrivals(clock, BlackSwanFeed(bars=4, pace=2), work=[0.5, 1.5, 0.1])
    assert times == pytest.approx([0, 2, 4, 6])


def test_no_burst_follows_a_stall(clock):
    times = arrivals(clock, BlackSwanFeed(bars=4, pace=2), work=[9])
    assert times == pytest.approx([0, 9, 11, 13])


def test_several_paced_feeds_share_the_beat(clock):
    feeds = [BlackSwanFeed(bars=3, pace=1) for _ in range(3)]
    assert arrivals(clock, *feeds) == pytest.approx([0, 1, 2])


def test_a_history_is_not_paced(clock):
    feed = BlackSwanFeed(history=DAILY[:3], bars=2, pace=1)
    assert arrivals(clock, feed) == pytest.approx([0, 0, 0, 0, 1])


def test_ctrl_c_does_not_wait_out_the_pace(clock, monkeypatch):
    def interrupted_sleep(seconds):
        clock.now += seconds
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(clock, "sleep", interrupted_sleep)
    (seen,) = run_endless(prepared(BlackSwanFeed(seed=SEED, pace=3600)))
    assert closes(seen) == list(DAILY.close[:2])
    assert clock.now < 1


@pytest.mark.parametrize(
    ("options", "settings", "live"),
    [
        ({}, {}, 1),
        ({"bars": 5, "pace": 0}, {}, 1),
        ({"bars": 5}, {"live": True}, 1),
        ({"bars": 5}, {"preload": False}, 0),
    ],
)
def test_a_live_feed_says_so_once_with_its_first_bar(options, settings, live):
    seen = watch(BlackSwanFeed(**options), steps=300, settings=settings)
    assert seen.statuses == [("LIVE", datetime(2000, 1, 3))] * live

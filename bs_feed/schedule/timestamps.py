"""The endless run of timestamps that a schedule gives. All arithmetic is on integers."""

import math
from typing import NamedTuple

import numpy as np

from bs_feed.core.array_types import Flags, Ints
from bs_feed.core.errors import warn
from bs_feed.core.messages import Message
from bs_feed.schedule.interval import DAY
from bs_feed.schedule.trading_calendar import MONDAY, TradingSchedule


class BarTimes(NamedTuple):
    time: Ints  # seconds since 1970
    slot: Ints  # which bar of its day
    after_pause: Flags  # whether the market was shut just before

    def pick(self, which: slice | Ints | Flags) -> "BarTimes":
        return BarTimes(self.time[which], self.slot[which], self.after_pause[which])


class TimestampGenerator:
    """Gives the `first` bar times, if there are any, and then the schedule's from `start` on."""

    def __init__(
        self, schedule: TradingSchedule, start: int, first: BarTimes | None = None
    ) -> None:
        self._schedule = schedule
        self._start = start
        self._ahead = first or BarTimes(
            np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, bool)
        )
        self._days_seen = 0
        self._warned = False
        # A session that closes at midnight has the next day's date on its last bar.
        self._day = start // DAY - schedule.interval.intraday
        if schedule.interval.unit == "w":
            self._day -= (self._day - MONDAY) % 7

    def peek(self, count: int) -> BarTimes:
        """The next `count` bar times, without moving past them."""
        while (missing := count - len(self._ahead.time)) > 0:
            days = math.ceil(
                missing * self._schedule.days_per_bar * 7 / self._schedule.days_per_week
            )
            more = (
                self._intraday(days + 1) if self._schedule.interval.intraday else self._daily(days)
            )
            if len(more.time) and more.time[0] < self._start:
                more = more.pick(more.time >= self._start)
            if len(self._ahead.time):
                more = BarTimes._make(map(np.concatenate, zip(self._ahead, more, strict=True)))
            self._ahead = more
        return self._ahead.pick(slice(count))

    def advance(self, count: int) -> None:
        """Move past bar times that `peek` gave."""
        exchange = self._schedule.exchange
        if exchange and not self._warned:
            passed = self._ahead.time[:count]
            self._warned = any(int(t) // DAY not in exchange.known for t in passed[[0, -1]])
            if self._warned:
                first, last = np.array([exchange.known[0], exchange.known[-1]], "M8[D]")
                warn(
                    Message(
                        "holidays_unknown",
                        "The holidays of {code} are known from {first} to {last}. "
                        "Outside that period the market trades on every weekday.",
                        code=exchange.code,
                        first=str(first),
                        last=str(last),
                    )
                )
        self._ahead = self._ahead.pick(slice(count, None))

    def _days_until(self, stop: int) -> tuple[Ints, Ints | None]:
        first, self._day = self._day, stop
        return self._schedule.trading_days(first, stop)

    def _after_pause(self, days: Ints) -> Flags:
        if self._schedule.gaps_per_day in (0, 1):
            return np.full(len(days), self._schedule.gaps_per_day == 1)
        mondays: Flags = days % 7 == MONDAY
        return mondays

    def _intraday(self, span: int) -> BarTimes:
        days, closes = self._days_until(self._day + span)
        timestamps = self._schedule.timestamps
        slots = np.arange(len(timestamps))
        seconds = timestamps if closes is None else np.minimum(timestamps, closes[:, None])
        times = BarTimes(
            (days[:, None] * DAY + seconds).ravel(),
            np.tile(slots, len(days)),
            (self._after_pause(days)[:, None] & (slots == 0)).ravel(),
        )
        if closes is None:
            return times
        return times.pick((self._schedule.slots[0] < closes[:, None]).ravel())

    def _daily(self, span: int) -> BarTimes:
        """Bars of a day or more, each timestamped with its last trading day."""
        length, unit = self._schedule.interval
        if unit == "d":
            days, _ = self._days_until(self._day + span + 7)
            seen, self._days_seen = self._days_seen, self._days_seen + len(days)
            days = days[(-seen - 1) % length :: length]
        else:
            if unit == "w":
                ends = self._day + 7 * length * np.arange(1, span // (7 * length) + 2)
            else:
                month = np.datetime64(self._day, "D").astype("M8[M]")
                ends = (
                    (month + np.arange(1, span // 30 + 2).astype("m8[M]"))
                    .astype("M8[D]")
                    .astype(np.int64)
                )
            days, _ = self._days_until(int(ends[-1]))
            counts = np.unique(np.searchsorted(days, ends))
            days = days[counts[counts > 0] - 1]
        single = (length, unit) == (1, "d")
        after_pause = self._after_pause(days) if single else np.ones(len(days), bool)
        return BarTimes(days * DAY, np.zeros(len(days), np.int64), after_pause)

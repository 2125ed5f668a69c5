"""The interval, calendar and session that a history's stamps show."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bs_feed.calibration.history import History
from bs_feed.errors import InputError
from bs_feed.market.arrays import Ints
from bs_feed.market.calendar import MONDAY
from bs_feed.market.interval import DAY

_NEW_YORK = (34_200, 57_600)
# Opens in a market that never closes still miss the last close by a spread or a tick.
_NO_REAL_GAP = 0.12
_MOST_EXCHANGE_DAYS = 256


def find_timing(histories: Sequence[History], notes: list[str]) -> dict[str, Any]:
    """Fields of `Market`, for histories that have the same stamps."""
    seconds = histories[0].seconds
    if seconds is None:
        notes.append("There are no dates: the bars were taken as daily.")
        return {}
    steps = np.diff(seconds)
    usual = float(np.median(steps))
    if usual < 1 or usual > 35 * DAY:
        raise InputError(
            f"The bars are {usual / DAY:.3g} days apart, and a market's interval runs from a "
            "second to a month. Resample them, or use more frequent prices."
        )
    if usual < 20 * 3600:
        return _intraday(seconds, steps[(steps > 0) & (steps < 20 * 3600)])
    days = round(usual / DAY)
    if days >= 26:
        return {"interval": "1mo"}
    if days >= 6:
        return {"interval": f"{round(days / 7)}w"}
    if _every_day(seconds):
        return {"interval": f"{days}d", "calendar": "24/7"}
    if (span := round(float(steps[steps < 15 * DAY].mean()) / DAY * 5 / 7)) > 1:
        return {"interval": f"{span}d"}
    return {"calendar": "24/5" if all(map(_never_closes_midweek, histories)) else "weekdays"}


def weekday(seconds: Ints) -> Ints:
    """0 for Monday."""
    return (seconds // DAY - MONDAY) % 7


def _every_day(seconds: Ints) -> bool:
    """Whether the quietest day of the week is still a trading day."""
    counts = np.bincount(weekday(seconds), minlength=7)
    if seconds[-1] - seconds[0] < 14 * DAY:
        return bool(counts[5] > 0.4 * counts.max())
    return bool(counts.min() > 0.4 * counts.max())


def _never_closes_midweek(history: History) -> bool:
    assert history.seconds is not None
    years = (history.seconds[-1] - history.seconds[0]) / DAY / 365.25
    midweek = np.isfinite(history.gaps) & (weekday(history.seconds[history.rows]) > 0)
    if len(history.returns) / years < _MOST_EXCHANGE_DAYS or not midweek.any():
        return False
    return bool(abs(history.gaps[midweek]).mean() < _NO_REAL_GAP * abs(history.returns).mean())


def _intraday(seconds: Ints, steps: Ints) -> dict[str, Any]:
    lengths, counts = np.unique(steps, return_counts=True)
    step = int(lengths[counts.argmax()])
    every_day = _every_day(seconds)
    # Hours are read at a minute's grain at least, since a thin market skips most seconds.
    grain = 60 if step < 60 else 1
    cells = np.unique(seconds // grain) * grain
    times, days = np.unique(cells % DAY, return_counts=True)
    times = times[days >= 0.4 * days.max()]
    pauses = np.diff(times, append=times[0] + DAY)
    if pauses.max() <= max(step, 900):
        return {"interval": f"{step}s", "calendar": "24/7" if every_day else "24/5"}
    last, first = int(times[pauses.argmax()]), int(times[(pauses.argmax() + 1) % len(times)])
    if step < 60:
        exact = np.any(seconds % DAY == last + step)
        opening, closing = first, last + 60 * bool(exact)
    else:
        opening, closing = _session(first, last, step)
    return {
        "interval": f"{step}s",
        "calendar": "24/7" if every_day else "weekdays",
        "session": (_clock_time(opening), _clock_time(closing)),
    }


def _session(first: int, last: int, step: int) -> tuple[int, int]:
    """Vendors stamp a bar with its open or its close: take the reading with the rounder hours."""

    def roundness(ends: tuple[int, int]) -> int:
        return 9 * (ends == _NEW_YORK) + sum(
            end % unit == 0 for end in ends for unit in (300, 1800)
        )

    by_open, by_close = (first, last + step), (first - step, last)
    if (last - first) % DAY % step:
        return by_close
    return max(by_open, by_close, key=roundness)


def _clock_time(second: int) -> str:
    return f"{second % DAY // 3600:02}:{second % 3600 // 60:02}:{second % 60:02}"

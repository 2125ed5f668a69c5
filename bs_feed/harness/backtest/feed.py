"""Bars already in memory as a backtrader feed."""

import array
import re
from typing import TYPE_CHECKING

import backtrader as bt
import numpy as np

if TYPE_CHECKING:
    from bs_feed.market.bars import Bars

_TIMEFRAMES = {
    "s": (bt.TimeFrame.Seconds, 1),
    "m": (bt.TimeFrame.Minutes, 1),
    "h": (bt.TimeFrame.Minutes, 60),
    "d": (bt.TimeFrame.Days, 1),
    "w": (bt.TimeFrame.Weeks, 1),
    "mo": (bt.TimeFrame.Months, 1),
}


class BarsFeed(bt.feed.DataBase):  # type: ignore[misc]
    """Gives a strategy what `BlackSwanFeed` would, from one path's arrays."""

    lines = ("sigma",)

    def __init__(self, bars: "Bars", interval: str) -> None:
        count, unit = re.findall(r"\d+|\D+", interval)
        self.p.timeframe, scale = _TIMEFRAMES[unit]
        self.p.compression = int(count) * scale
        self.stamps = bars.time / 86400 + 719163
        columns = {"datetime": self.stamps, "openinterest": np.zeros(len(self.stamps))}
        self._columns = [
            array.array("d", np.asarray(column, dtype=np.float64).tobytes())
            for column in (
                columns[name] if name in columns else getattr(bars, name)
                for name in self.getlinealiases()
            )
        ]

    def start(self) -> None:
        super().start()
        self._rows = zip(*self._columns, strict=True)

    def _load(self) -> bool:
        row = next(self._rows, None)
        if row is None:
            return False
        for line, value in zip(self.lines, row, strict=True):
            line[0] = value
        return True

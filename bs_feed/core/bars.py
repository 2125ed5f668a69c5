"""A run of bars as plain arrays."""

from __future__ import annotations

from typing import NamedTuple

from bs_feed.core.array_types import Floats, Ints
from bs_feed.core.lazy_pandas import pd

COLUMNS = ("open", "high", "low", "close", "volume")


class Bars(NamedTuple):
    time: Ints  # local time, in seconds since 1970
    open: Floats
    high: Floats
    low: Floats
    close: Floats
    volume: Floats
    sigma: Floats  # the standard deviation that the bar's return was drawn with

    def frame(self) -> pd.DataFrame:
        # In whole seconds the index reaches far past the years 2262 and 9999.
        index = pd.DatetimeIndex(self.time.view("M8[s]"), name="datetime")
        return pd.DataFrame({name: getattr(self, name) for name in COLUMNS}, index, copy=False)


class Asset(NamedTuple):
    """The scale of an asset's bars. `sigma` is the standard deviation of a bar's log return."""

    start_price: float
    sigma: float

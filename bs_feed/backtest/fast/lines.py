"""Versions of backtrader's methods for lines that do the same in fewer Python calls."""

import array
import datetime
import functools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import backtrader as bt
from backtrader.linebuffer import LineBuffer

from bs_feed.backtest.fast.eligibility import overrides

DATES_REMEMBERED = 2**15
_stock_num2date = bt.num2date


def _getitem(self: Any, ago: int) -> Any:
    return self.array[self._idx + ago]


def _setitem(self: Any, ago: int, value: float) -> None:
    self.array[self._idx + ago] = value
    for binding in self.bindings:
        binding[ago] = value


def _advance(self: Any, size: int = 1) -> None:
    self._idx += size
    self.lencount += size


def _home(self: Any) -> None:
    self._idx, self.lencount = -1, 0


def _forward(self: Any, value: float = math.nan, size: int = 1) -> None:
    self._idx += size
    self.lencount += size
    if size == 1:
        self.array.append(value)
    else:
        self.array.extend(array.array("d", [value]) * size)


def _forward_all(self: Any, value: float = math.nan, size: int = 1) -> None:
    if size != 1:
        self.lines.forward(value, size)
        return
    for line in self.lines.lines:
        line._idx += 1
        line.lencount += 1
        line.array.append(value)


def _backwards_all(self: Any, size: int = 1, force: bool = False) -> None:
    if size != 1:
        self.lines.backwards(size, force)
        return
    for line in self.lines.lines:
        line._idx -= 1
        line.lencount -= 1
        line.array.pop()


def _length_of_first(self: Any) -> Any:
    return self.lines.lines[0].lencount


def _item_of_first(self: Any, ago: int) -> Any:
    line = self.lines.lines[0]
    return line.array[line._idx + ago]


def _get(self: Any, ago: int = 0, size: int = 1) -> Any:
    end = self._idx + ago + 1
    return self.array[end - size : end]


def _operation(self: Any, other: Any, operation: Any, r: bool = False, intify: bool = False) -> Any:
    if self._opstage == 1:
        return self._operation_stage1(other, operation, r=r, intify=intify)
    if isinstance(other, bt.LineRoot):
        other = other[0]
    return operation(other, self[0]) if r else operation(self[0], other)


# Every path of a run has the same dates.
naive_date = functools.lru_cache(maxsize=DATES_REMEMBERED)(_stock_num2date)


def num2date(x: float, tz: Any = None, naive: bool = True) -> datetime.datetime:
    moment: datetime.datetime = naive_date(x) if tz is None else _stock_num2date(x, tz, naive)
    return moment


def _datetime(self: Any, ago: int = 0, tz: Any = None, naive: bool = True) -> Any:
    if tz is None and self._tz is None:
        return naive_date(self.array[self._idx + ago])
    return _stock_num2date(self.array[self._idx + ago], tz or self._tz, naive)


def _date(self: Any, ago: int = 0, tz: Any = None, naive: bool = True) -> Any:
    return _datetime(self, ago, tz, naive).date()


REPLACEMENTS: list[tuple[Any, str, Any]] = [
    (LineBuffer, "__getitem__", _getitem),
    (LineBuffer, "__setitem__", _setitem),
    (LineBuffer, "advance", _advance),
    (LineBuffer, "home", _home),
    (LineBuffer, "forward", _forward),
    (LineBuffer, "get", _get),
    (LineBuffer, "datetime", _datetime),
    (LineBuffer, "date", _date),
    (bt.LineSeries, "forward", _forward_all),
    (bt.LineSeries, "backwards", _backwards_all),
    (bt.LineRoot, "_operation", _operation),
    *((module, "num2date", num2date) for module in (bt.linebuffer, bt.feed, bt.cerebro)),
    (bt.resamplerfilter, "num2date", num2date),
]


def series_replacements(every: list[Any]) -> list[tuple[Any, str, Any]]:
    """A quicker `x[0]` and `len(x)` for the classes of these feeds, strategies and indicators.

    To set them on their common base would take a millisecond, as Python visits every subclass.
    """
    classes: set[Any] = set(map(type, every))
    return [
        (cls, name, quicker)
        for name, quicker in (("__getitem__", _item_of_first), ("__len__", _length_of_first))
        if all(getattr(cls, name) is getattr(bt.LineSeries, name) for cls in classes)
        for cls in classes
    ]


def are_ordinary(feeds: Iterable[Any]) -> bool:
    """Whether every line of these feeds is one of backtrader's own, with its whole history."""
    return all(
        type(line) is LineBuffer and line.mode == LineBuffer.UnBounded
        for feed in feeds
        for line in feed.lines.lines
    )


def name_lines(series: Any) -> None:
    """Make `feed.close` and `macd.signal` attributes. Otherwise a look-up has to fail first."""
    own, cls = vars(series), type(series)
    for name in series.lines.getlinealiases():
        if isinstance(name, str) and name not in own and not hasattr(cls, name):
            own[name] = getattr(series.lines, name)


def with_indicators(roots: Iterable[Any]) -> Iterator[Any]:
    """These feeds or strategies, and every indicator under them."""
    for series in roots:
        yield series
        inner = vars(series).get("_lineiterators", {}).get(bt.LineIterator.IndType, ())
        yield from with_indicators(one for one in inner if isinstance(one, bt.LineIterator))


def lines_of(series: Any) -> list[Any]:
    lines: list[Any] = series.lines.lines if isinstance(series, bt.LineSeries) else [series]
    return lines


def is_stock_indicator(indicator: Any) -> bool:
    """Whether an indicator, or the result of `a - b` and such, moves on as backtrader's do."""
    stock = bt.Indicator if isinstance(indicator, bt.LineSeries) else LineBuffer
    return not overrides(indicator, stock, ("advance", "__len__"))

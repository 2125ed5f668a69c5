"""The commonest indicator loops as array operations that give the same bits."""

import functools
import itertools
import math
import operator
from collections.abc import Callable
from typing import Any

import backtrader as bt
import numpy as np
from backtrader.linebuffer import LineOwnOperation, LinesOperation, _LineDelay

from bs_feed.backtest.fast.eligibility import overrides
from bs_feed.backtest.fast.lines import is_stock_indicator, lines_of
from bs_feed.core.array_types import Floats
from bs_feed.model.v1.recursion import linear_recurrence

_BITS = 53
# Under this many bars, such as the one that starts an indicator, the plain loop is quicker.
_FEW = 16
_OPERATIONS = {
    *(operator.add, operator.sub, operator.mul, operator.truediv),
    *(operator.lt, operator.le, operator.gt, operator.ge, operator.eq, operator.ne),
}


def window_sums(values: Floats, period: int) -> Floats | None:
    """`math.fsum` of each window; None if the values span too many orders of magnitude.

    Each value is split in two parts, short enough that their running totals lose nothing. The
    one rounding comes when the two totals are added, so it is the correct one, as `fsum`'s is.
    """
    sizes = np.abs(values[values != 0])
    if not (len(sizes) and 1e-200 < sizes.min() <= sizes.max() < 1e200):
        return None
    top, bottom = math.frexp(sizes.max())[1], math.frexp(sizes.min())[1]
    carry = len(values).bit_length()
    if top - bottom + 2 * carry > _BITS:
        return None
    grain = 2.0 ** (top + carry - _BITS)
    coarse = np.rint(values / grain) * grain
    totals = np.zeros((2, len(values) + 1))
    np.cumsum([coarse, values - coarse], axis=1, out=totals[:, 1:])
    sums: Floats = (totals[:, period:] - totals[:, :-period]).sum(axis=0)
    return sums


def _on_arrays(cls: Any, rule: Callable[[Any, int, int], Any]) -> tuple[type, str, Any]:
    """A `once` for `cls` that follows `rule`, unless that declines by returning None."""
    stock = cls.once

    def once(self: Any, start: int, end: int) -> None:
        if end - start > _FEW and (target := _span(self, start, end)) is not None:
            with np.errstate(all="ignore"):
                result = rule(self, start, end)
            if result is not None:
                target[:] = result
                return
            del target  # an array cannot change its size while it has a view
        stock(self, start, end)

    return cls, "once", once


def _span(line: Any, start: int, end: int) -> Floats | None:
    """A view of part of a line; None for a constant, or a part that is out of range."""
    values = line.array
    if getattr(values, "typecode", None) != "d" or not 0 <= start <= end <= len(values):
        return None
    return np.frombuffer(values)[start:end]


def _average(indicator: Any, start: int, end: int) -> Floats | None:
    period = indicator.p.period
    values = _windowed(indicator, start, end)
    sums = None if values is None else window_sums(values, period)
    return None if sums is None else sums / period


def _window_function(indicator: Any, start: int, end: int) -> Any:
    function, period = indicator.func, indicator.p.period
    values = _windowed(indicator, start, end)
    if values is None or function not in (max, min, math.fsum):
        return None
    if function is math.fsum:
        return window_sums(values, period)
    # Python and numpy differ on which of NaN and a number, or of 0.0 and -0.0, is the greater.
    if not (np.abs(values) > 0).all():
        return None
    pick, width = np.maximum if function is max else np.minimum, 1
    while 2 * width <= period:  # the extreme of each window of twice the width
        values, width = pick(values[:-width], values[width:]), 2 * width
    return pick(values[: len(values) - period + width], values[period - width :])


def _windowed(indicator: Any, start: int, end: int) -> Floats | None:
    period = indicator.p.period
    is_usual = type(period) is int and period > 0
    return _span(indicator.data, start - period + 1, end) if is_usual else None


def _smoothing(indicator: Any, start: int, end: int) -> Floats | None:
    values, weights = _span(indicator.data, start, end), (indicator.alpha1, indicator.alpha)
    if values is None or {*map(type, weights)} != {float} or not _rounds_as_python():
        return None
    before = indicator.line.array[start - 1]
    smooth = linear_recurrence(weights[0], values * weights[1], before)
    return smooth if (np.abs(smooth) > 0).all() else None  # the sign of a zero could differ


@functools.cache
def _rounds_as_python() -> bool:
    """Some builds of BLAS multiply and add with one rounding, where Python has two."""
    drive = np.sin(np.arange(200.0))
    looped = itertools.accumulate(drive.tolist(), lambda last, new: last * 0.9 + new)
    return bool(linear_recurrence(0.9, drive, 0.0).tolist() == list(looped))


def _delay(line: Any, start: int, end: int) -> Floats | None:
    return _span(line.a, start + line.ago, end + line.ago)


def _operation(line: Any, start: int, end: int) -> Any:
    if line.operation not in _OPERATIONS or (line.bline and line.r):
        return None
    left, right = (_operand(side, start, end) for side in (line.a, line.b))
    if left is None or right is None:
        return None
    if line.operation is operator.truediv and not np.all(right):
        return None  # for Python to raise ZeroDivisionError
    return line.operation(left, right)


def _operand(side: Any, start: int, end: int) -> Floats | float | None:
    if isinstance(side, bt.LineBuffer):
        return _span(side, start, end)
    return float(side) if type(side) in (int, float) and abs(side) < 2**_BITS else None


def _own_operation(line: Any, start: int, end: int) -> Any:
    values = _span(line.a, start, end)
    is_known = line.operation in (operator.abs, operator.neg)
    return line.operation(values) if is_known and values is not None else None


def _logic(line: Any, start: int, end: int) -> Any:
    combine, sides = _LOGIC.get(type(line)), _arguments(line.args, start, end)
    if combine is None or sides is None or len(sides) < 2:
        return None
    return None if getattr(line.flogic, "keywords", None) else functools.reduce(combine, sides)


def _choice(line: Any, start: int, end: int) -> Any:
    sides = _arguments([line.cond, line.a, line.b], start, end)
    return None if sides is None else np.where(sides[0] != 0, sides[1], sides[2])


def _safe_division(line: Any, start: int, end: int) -> Any:
    top, bottom, zero = _span(line.a, start, end), _span(line.b, start, end), line.zero
    if top is None or bottom is None or type(zero) not in (int, float):
        return None
    return np.where(bottom != 0, top / bottom, zero)


def _last_difference(indicator: Any, start: int, end: int) -> Any:
    left, right = _span(indicator.data0, start, end), _span(indicator.data1, start, end)
    if left is None or right is None:
        return None
    values = np.concatenate(([indicator.line.array[start - 1]], left - right))
    return values[np.maximum.accumulate(np.arange(len(values)) * (values != 0))][1:]


def _arguments(sides: list[Any], start: int, end: int) -> list[Any] | None:
    values = [_operand(vars(side).get("wrapped", side), start, end) for side in sides]
    return None if any(value is None for value in values) else values


def _once_via_next(self: Any, start: int, end: int) -> None:
    """For an indicator that has only a `next`: its inputs move on by one for each call.

    Unlike a feed's `advance`, this fills no ticks.
    """
    inner = self.getindicators()
    lines = [line for series in (*self.datas, *inner, self) for line in lines_of(series)]
    position = len(self)
    if not (
        all(map(_moves_on_by_one, self.datas))
        and all(map(is_stock_indicator, (*inner, self)))
        and all(line.lencount == position == line._idx + 1 for line in lines)
        and len(set(map(id, lines))) == len(lines)
        and _follow_in_order([*inner, self], self.datas)
    ):
        _stock_via_next(self, start, end)
        return
    for index in range(position, position + end - start):
        length = index + 1
        for line in lines:
            line._idx = index
            line.lencount = length
        self.next()


def _moves_on_by_one(series: Any) -> bool:
    if isinstance(series, bt.LineSeriesStub):
        return not series.slave
    stock = bt.AbstractDataBase
    return isinstance(series, stock) and not overrides(series, stock, ["advance"])


def _follow_in_order(indicators: list[Any], inputs: list[Any]) -> bool:
    """Whether the clock of each indicator has moved on by the time that it does."""
    moved = {id(line) for series in inputs for line in lines_of(series)}
    for indicator in indicators:
        if id(lines_of(indicator._clock)[0]) not in moved:
            return False
        moved.update(map(id, lines_of(indicator)))
    return True


def _once(self: Any) -> None:
    """backtrader gives each class its own reference to `once_via_next` when the class is made."""
    if type(self).once is _stock_via_next and "once" not in vars(self):
        self.once = functools.partial(_once_via_next, self)
    _stock_once(self)


_stock_via_next, _stock_once = bt.Indicator.once_via_next, bt.Indicator._once
_LOGIC: dict[type, Callable[[Any, Any], Any]] = {
    bt.Max: lambda a, b: np.where(b > a, b, a),
    bt.Min: lambda a, b: np.where(b < a, b, a),
    bt.And: np.logical_and,
    bt.Or: np.logical_or,
}

REPLACEMENTS: list[tuple[Any, str, Any]] = [
    _on_arrays(bt.indicators.Average, _average),
    _on_arrays(bt.indicators.ExponentialSmoothing, _smoothing),
    _on_arrays(bt.indicators.OperationN, _window_function),
    _on_arrays(bt.indicators.NonZeroDifference, _last_difference),
    _on_arrays(LinesOperation, _operation),
    _on_arrays(LineOwnOperation, _own_operation),
    _on_arrays(_LineDelay, _delay),
    _on_arrays(bt.MultiLogic, _logic),
    _on_arrays(bt.If, _choice),
    _on_arrays(bt.DivByZero, _safe_division),
    (bt.Indicator, "_once", _once),
]

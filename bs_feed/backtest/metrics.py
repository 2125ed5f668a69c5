"""The metrics of one backtest: their table and their arithmetic. See docs/metrics.md."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from bs_feed.backtest.results import Trade

_TAIL_SHARE = 0.05
# A spread of returns below this is the rounding of the account's value, not risk.
_ROUNDING = 1e-14
_LARGEST_EXPONENT = 700.0


@dataclass(frozen=True)
class Metric:
    """How one metric is named, shown and judged."""

    name: str
    label: str
    kind: Literal["money", "percent", "ratio", "count", "flag"]
    higher_is_worse: bool

    def format(self, value: float) -> str:
        """`value` as a table shows it. The mean of a flag is a share, so it shows as a percent."""
        if math.isnan(value):
            return "n/a"
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        if self.kind in ("percent", "flag"):
            return f"{value:z,.2%}" if 0 < abs(value) < 0.01 else f"{value:z,.1%}"
        if self.kind == "ratio":
            return f"{value:z,.2f}"
        return f"{value:z,.1f}" if abs(value) < 10 and value % 1 else f"{value:z,.0f}"


ANNUALISED = ("cagr", "sharpe", "sortino")
METRICS: Mapping[str, Metric] = MappingProxyType(
    {
        metric.name: metric
        for metric in (
            Metric("final_value", "Final value", "money", higher_is_worse=False),
            Metric("total_return", "Return", "percent", higher_is_worse=False),
            Metric("cagr", "CAGR", "percent", higher_is_worse=False),
            Metric("max_drawdown", "Max drawdown", "percent", higher_is_worse=True),
            Metric("drawdown_bars", "Longest drawdown (bars)", "count", higher_is_worse=True),
            Metric("sharpe", "Sharpe", "ratio", higher_is_worse=False),
            Metric("sortino", "Sortino", "ratio", higher_is_worse=False),
            Metric("worst_bar", "Worst bar", "percent", higher_is_worse=False),
            Metric("expected_shortfall", "Expected shortfall", "percent", higher_is_worse=True),
            Metric("exposure", "Exposure", "percent", higher_is_worse=True),
            Metric("trades", "Closed trades", "count", higher_is_worse=False),
            Metric("win_rate", "Win rate", "percent", higher_is_worse=False),
            Metric("rejected_orders", "Rejected orders", "count", higher_is_worse=True),
            Metric("stop_slippage", "Worst stop slippage", "percent", higher_is_worse=True),
            Metric("excess_return", "Return over buy and hold", "percent", higher_is_worse=False),
            Metric("ruined", "Ruin", "flag", higher_is_worse=True),
            Metric("peak_leverage", "Peak leverage", "ratio", higher_is_worse=True),
            Metric("intrabar_drawdown", "Intrabar drawdown", "percent", higher_is_worse=True),
            Metric("liquidated", "Liquidated", "flag", higher_is_worse=True),
        )
    }
)


def compute_metrics(
    *,
    equity: NDArray[np.float64],
    opening_value: float,
    growth: NDArray[np.float64],
    lowest: NDArray[np.float64],
    holdings: NDArray[np.float64],
    closes: Sequence[NDArray[np.float64]],
    trades: Sequence[Trade],
    rejected_orders: int,
    stop_slippages: Sequence[float],
    margin_called: bool,
    bars_per_year: float,
    ruin: float,
) -> dict[str, float | int | bool]:
    """Every metric in `METRICS`, in its order.

    `lowest` is `growth` at each bar's worst prices, and `holdings` the positions' gross value.
    """
    curve = np.concatenate(([1.0], growth))
    # The bar that empties the account is its last return.
    lived = min(int(np.count_nonzero(curve)), len(growth))
    returns = curve[1 : lived + 1] / curve[:lived] - 1
    peaks = np.maximum.accumulate(curve)
    at_peak = np.flatnonzero(curve >= peaks * (1 - _ROUNDING))
    tail = int((lived - 1) * _TAIL_SHARE) + 1
    yearly_mean = float(returns.mean()) * math.sqrt(bars_per_year)
    funded = equity > 0
    # The close that empties the account has no equity, so its leverage is over the close before.
    backing = np.where(funded, equity, np.concatenate(([opening_value], equity[:-1])))
    total_return = float(curve[-1]) - 1
    held_return = float(np.mean([close[-1] / close[0] for close in closes])) - 1
    return {
        "final_value": float(equity[-1]),
        "total_return": total_return,
        "cagr": _yearly_rate(float(curve[-1]), len(growth) / bars_per_year),
        "max_drawdown": 1 - float((curve / peaks).min()),
        "drawdown_bars": int(np.diff(at_peak, append=len(curve)).max()) - 1,
        "sharpe": _ratio(yearly_mean, float(returns.std(ddof=1)) if lived > 1 else 0.0),
        "sortino": _ratio(yearly_mean, math.sqrt(np.mean(np.minimum(returns, 0) ** 2))),
        "worst_bar": float(returns.min()),
        "expected_shortfall": 0.0 - float(np.partition(returns, tail - 1)[:tail].mean()),
        "exposure": float(np.mean(holdings[funded] / equity[funded])) if funded.any() else math.nan,
        "trades": len(trades),
        "win_rate": _ratio(sum(trade.pnl > 0 for trade in trades), len(trades)),
        "rejected_orders": rejected_orders,
        "stop_slippage": max(stop_slippages, default=math.nan),
        "excess_return": total_return - held_return,
        "ruined": bool(1 - curve.min() >= ruin - _ROUNDING),
        "peak_leverage": float((holdings[backing > 0] / backing[backing > 0]).max()),
        "intrabar_drawdown": float(np.clip(1 - (lowest / peaks[:-1]).min(), 0, 1)),
        "liquidated": margin_called or bool(lowest.min() <= 0),
    }


def _ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom > _ROUNDING else math.nan


def _yearly_rate(growth: float, years: float) -> float:
    if growth == 0:
        return -1.0
    exponent = math.log(growth) / years
    return math.expm1(exponent) if exponent < _LARGEST_EXPONENT else math.nan

"""What a backtest leaves behind, as plain values that are cheap to send between processes."""

from dataclasses import dataclass
from typing import NamedTuple

from bs_feed.core.array_types import Floats


class Fill(NamedTuple):
    """One execution. `size` is negative for a sale; `kind` is "Stop", "Liquidation" and so on."""

    bar: int
    asset: str
    size: float
    price: float
    kind: str


class OrderRecord(NamedTuple):
    """An order, at the bar on which it was made. A market order has no `price`."""

    bar: int
    asset: str
    size: float
    kind: str
    price: float | None


class StrayFill(NamedTuple):
    """The fill of an exit order, made at `order_bar`, that outlived its position."""

    bar: int
    asset: str
    size: float
    price: float
    kind: str
    order_bar: int


class Trade(NamedTuple):
    """A position from flat to flat. `pnl` is net of `commission`; `price` is the mean entry."""

    asset: str
    entry_bar: int
    exit_bar: int
    long: bool
    price: float
    pnl: float
    commission: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Backtest:
    """The outcome of one strategy on one path. Bars are numbered from 0.

    `growth`, `costs`, `trades` and `metrics` are of the bars from `first_bar` on.
    The rest is of the whole run.

    Attributes:
        equity: The account's value at each bar's close; 0 from the bar that empties it.
        growth: What 1 has become at each close, deposits aside.
        starting_cash: The value before bar 0, after `setup` and the strategy's `start`.
        exposure: For each asset, the signed face value held over equity at each close.
        leverage: The gross face value held over equity at each close; 0 once the account is empty.
        costs: The commission paid.
    """

    equity: Floats
    growth: Floats
    starting_cash: float
    first_bar: int
    exposure: dict[str, Floats]
    leverage: Floats
    costs: float
    orders: list[OrderRecord]
    fills: list[Fill]
    stray_fills: list[StrayFill]
    unlinked_exits: list[int]  # the bars on which a market order closed, but left its stop waiting
    trades: list[Trade]
    metrics: dict[str, float | int | bool]

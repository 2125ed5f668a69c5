"""Running one strategy over one path."""

import copy
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import backtrader as bt

from bs_feed.errors import InputError
from bs_feed.harness.backtest.account import Account
from bs_feed.harness.backtest.engine import Engine
from bs_feed.harness.backtest.feed import BarsFeed
from bs_feed.harness.backtest.records import Backtest
from bs_feed.harness.backtest.sizing import choose_sizer

if TYPE_CHECKING:
    from bs_feed.market.bars import Bars


def run_backtest(
    strategy_class: type,
    params: Mapping[str, Any],
    bars: Mapping[str, "Bars"],
    account: Account,
    *,
    interval: str,
    bars_per_year: float,
) -> Backtest:
    """Run the strategy over `bars`, one feed for each name, all on the same dates.

    Whatever the strategy raises or prints is let through.
    """
    engine = _prepare(Engine, strategy_class, params, bars, account, interval)
    return engine.ledger.read(
        engine.run(),
        closes=[asset.close for asset in bars.values()],
        bars_per_year=bars_per_year,
        ruin=account.ruin,
    )


def warm_up(
    strategy_class: type,
    params: Mapping[str, Any],
    bars: Mapping[str, "Bars"],
    account: Account,
    *,
    interval: str,
) -> int:
    """How many bars pass before the strategy's first `next()`."""
    engine = _prepare(Engine, strategy_class, params, bars, account, interval)
    return int(engine.run()[0]._minperiod) - 1


def _prepare(
    engine_class: type[Engine],
    strategy_class: type,
    params: Mapping[str, Any],
    bars: Mapping[str, "Bars"],
    account: Account,
    interval: str,
) -> Engine:
    engine = engine_class({name: BarsFeed(one, interval) for name, one in bars.items()}, account)
    if account.size is not None:
        engine.addsizer(choose_sizer, engine, account.size)
    if account.setup is not None:
        account.setup(engine)
        if engine.strats:
            raise InputError("setup must not add a strategy or run the Cerebro.")
    own = {
        k: copy.deepcopy(v) if isinstance(v, list | dict | set) else v for k, v in params.items()
    }
    if engine.signals and issubclass(strategy_class, bt.SignalStrategy):
        engine.signal_strategy(strategy_class, **own)
    else:
        engine.addstrategy(strategy_class, **own)
    return engine

"""One backtest: a strategy, some bars and an account in; equity, fills and metrics out."""

from bs_feed.harness.backtest.account import Account
from bs_feed.harness.backtest.metrics import METRICS, Metric
from bs_feed.harness.backtest.records import Backtest, Fill, Trade
from bs_feed.harness.backtest.running import run_backtest, warm_up

__all__ = ["METRICS", "Account", "Backtest", "Fill", "Metric", "Trade", "run_backtest", "warm_up"]

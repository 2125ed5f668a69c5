"""One backtest again, exactly as a stress test ran it, with the strategy's own output."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bs_feed.errors import InputError, warn
from bs_feed.harness import defaults
from bs_feed.harness.analysis.cautions import UNKNOWN_WARM_UP
from bs_feed.harness.backtest import Fill, Trade
from bs_feed.harness.runs.driving import explain, find_warm_up
from bs_feed.harness.runs.plain import jsonable, write_csv
from bs_feed.harness.runs.plan import (
    Params,
    Setup,
    StrategyLike,
    make_plan,
    make_subject,
    with_suggestions,
)
from bs_feed.harness.runs.settings import Settings
from bs_feed.harness.scenarios.scenario import Scenario
from bs_feed.harness.workers.messages import Outcome, Parcel, Task
from bs_feed.harness.workers.pool import Placement, open_pool, wrap
from bs_feed.harness.workers.sandbox import Sandbox
from bs_feed.market.checks import whole
from bs_feed.market.files import PathLike
from bs_feed.market.sources import MarketLike

_SECONDS_TO_FLUSH = 3.0


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Replay:
    """One backtest in full. If it failed, it still has its bars.

    Attributes:
        settings: Those of the run; `settings.scenarios[scenario]` describes the scenario.
        status: "ok", "error" or "timeout", with `cause` and `traceback` unless it is "ok".
        bars: A frame for each asset; a lone market's name is "".
        equity: The account's value at each bar's close.
        fills: datetime, bar, asset, size (negative for a sale), price, kind.
        trades: The closed trades: opened, closed, asset, entry_bar, exit_bar, long, price, pnl
            and commission.
        metrics: As in a row of `Result.paths`.
    """

    settings: Settings
    scenario: str
    variant: str
    path: int
    status: str
    cause: str
    traceback: str
    bars: dict[str, pd.DataFrame]
    equity: "pd.Series[float]"
    fills: pd.DataFrame
    trades: pd.DataFrame
    metrics: dict[str, float | int | bool]

    def to_csv(self, path: PathLike) -> None:
        """Write the bars. Those of a universe have a column `symbol`."""
        table = pd.concat(self.bars, names=["symbol"]).reset_index()
        table = table.sort_values("datetime", kind="stable")
        table.insert(0, "datetime", table.pop("datetime"))
        write_csv(table.drop(columns="symbol") if "" in self.bars else table, path)

    def to_dict(self) -> dict[str, Any]:
        """All but the bars and the equity, as strict JSON can hold it."""
        return dict(jsonable({k: v for k, v in vars(self).items() if k not in ("bars", "equity")}))

    def __repr__(self) -> str:
        outcome = self.cause or f"final value {self.metrics['final_value']:,.2f}"
        return f"<Replay of {self.scenario!r}, path {self.path}: {outcome!r}>"


@with_suggestions
def replay(
    strategy: StrategyLike,
    *,
    seed: int,
    scenario: str | Scenario = "baseline",
    path: int = 0,
    market: MarketLike = None,
    interval: str | None = None,
    params: Params = None,
    bars: int = defaults.BARS,
    cash: float = defaults.CASH,
    commission: float = 0.0,
    slippage: float = 0.0,
    size: float | None = None,
    ruin: float = defaults.RUIN,
    setup: Setup = None,
    warm_up: int | None = None,
    timeout: float | None = None,
) -> Replay:
    """Run one path of a stress test again. The arguments are those of `stress`.

    What the strategy prints goes to `sys.stdout` as it happens. It runs in a process of its
    own, so a hang or a crash comes back as the replay's `status`.
    """
    seed = whole("seed", seed, hint="Give the seed of the run: it is in the replay line.")
    path = whole("path", path)
    money = {"cash": cash, "commission": commission, "slippage": slippage}
    plan = make_plan(
        make_subject(strategy, params, None, setup, **money, size=size, ruin=ruin),
        market=market,
        interval=interval,
        scenarios=[scenario],
        bars=bars,
        seed=seed,
        warm_up=warm_up,
        timeout=timeout,
    )
    if len(plan.scenarios) != 1:
        raise InputError(f"scenario={scenario!r} names several. A replay is of one, as 'crash'.")
    parcel, warm_up = wrap(plan.job, plan.timeout), plan.warm_up
    if warm_up is None:
        with open_pool(parcel, Placement(jobs=1), tasks=1) as pool:
            warm_up = find_warm_up(pool, plan)
    task = Task(plan.scenarios[0], 0, path, warm_up or 0)
    played = play(parcel, task, plan.settings(paths=1, warm_up=task.warm_up))
    if warm_up is None and played.status == "ok":
        warn(UNKNOWN_WARM_UP)
    return played


def play(parcel: Parcel, task: Task, settings: Settings) -> Replay:
    sandbox = Sandbox(parcel, echo=sys.stdout)
    try:
        prices = sandbox.run(task._replace(purpose="bars"))
        if prices.fault:
            raise explain("The bars of this path could not be made.", prices.fault)
        outcome = sandbox.run(task._replace(purpose="backtest"))
        sandbox.close(patience=_SECONDS_TO_FLUSH)
    finally:
        sandbox.close()
    return _replay({name: bars.frame() for name, bars in prices.answer.items()}, outcome, settings)


def _replay(bars: dict[str, pd.DataFrame], outcome: Outcome, settings: Settings) -> Replay:
    task, backtest, fault = outcome
    index = next(iter(bars.values())).index
    fills = pd.DataFrame(backtest.fills if backtest else [], columns=list(Fill._fields))
    trades = pd.DataFrame(backtest.trades if backtest else [], columns=list(Trade._fields))
    fills.insert(0, "datetime", index[fills["bar"].to_numpy(int)])
    trades.insert(0, "opened", index[trades["entry_bar"].to_numpy(int)])
    trades.insert(1, "closed", index[trades["exit_bar"].to_numpy(int)])
    equity = backtest.equity if backtest else np.empty(0)
    return Replay(
        settings=settings,
        scenario=task.scenario,
        variant=settings.variants[task.variant].label,
        path=task.path,
        status=fault.status if fault else "ok",
        cause=fault.cause if fault else "",
        traceback=fault.traceback if fault else "",
        bars=bars,
        equity=pd.Series(equity, index[: len(equity)], name="equity"),
        fills=fills,
        trades=trades,
        metrics=backtest.metrics if backtest else {},
    )

"""backtrader's own engine, with a ledger attached."""

import math
from typing import Any

import backtrader as bt

from bs_feed.errors import InputError
from bs_feed.harness.backtest import costs
from bs_feed.harness.backtest.account import Account
from bs_feed.harness.backtest.feed import BarsFeed
from bs_feed.harness.backtest.ledger import Ledger


class Engine(bt.Cerebro):  # type: ignore[misc]
    """A Cerebro that writes each step in a ledger, and closes an account that runs out."""

    def __init__(self, feeds: dict[str, BarsFeed], account: Account) -> None:
        super().__init__()
        self._account = account
        for name, feed in feeds.items():
            self.adddata(feed, name=name)
        self._clock = self.datas[0]
        self.ledger = Ledger(self._clock.stamps)
        self._settled_cash = math.nan
        self.setbroker(self.getbroker())

    def setbroker(self, broker: Any) -> Any:
        if not isinstance(broker, bt.brokers.BackBroker):
            raise InputError(
                f"setup installs a {type(broker).__name__}, which could send real orders. "
                "Use backtrader's BackBroker or a subclass of it."
            )
        if not hasattr(broker, "_funded"):
            broker._funded = True
            costs.fund(broker, self._account)
            costs.enforce(broker, self._account)
        return super().setbroker(broker)

    broker = property(bt.Cerebro.getbroker, setbroker)

    def _runonce(self, runstrats: list[Any]) -> None:
        self._open_ledger(runstrats)
        super()._runonce(runstrats)

    def _runnext(self, runstrats: list[Any]) -> None:
        self._open_ledger(runstrats)
        super()._runnext(runstrats)

    def _runonce_old(self, runstrats: list[Any]) -> None:
        self._open_ledger(runstrats)
        super()._runonce_old(runstrats)

    def _runnext_old(self, runstrats: list[Any]) -> None:
        self._open_ledger(runstrats)
        super()._runnext_old(runstrats)

    def _open_ledger(self, strategies: list[Any]) -> None:
        """Called once the strategies have started, before the first bar."""
        needed, bars = strategies[0]._minperiod, len(self._clock.stamps)
        if needed > bars:
            raise InputError(
                f"The indicators of {type(strategies[0]).__name__} need {needed:,} bars before "
                f"it can trade, and there are only {bars:,}. Raise bars, or shorten their periods."
            )
        cash = self._settled_cash = self._cash_with_deposits()
        if not 0 < cash < math.inf:
            raise InputError(f"The starting cash was set to {cash!r}. It must be above zero.")
        self.ledger.starting_cash = float(cash)

    def _cash_with_deposits(self) -> Any:
        return self._broker.cash + sum(self._broker._cash_addition)

    def _brokernotify(self) -> None:
        broker, ledger = self._broker, self.ledger
        # The broker moves cash only inside its `next`. Any other change is money paid in or out.
        if deposit := self._cash_with_deposits() - self._settled_cash:
            ledger.deposits[len(ledger.values)] = deposit
        broker.next()
        self._settled_cash = broker.cash
        value = broker.getvalue()
        ledger.times.append(self._clock.datetime[0] if len(self._clock) else -math.inf)
        ledger.values.append(value)
        ledger.holdings.append(
            sum(
                costs.face_value(broker.getcommissioninfo(data), position.size, data.close[0])
                for data, position in broker.positions.items()
                if position.size
            )
        )
        while (order := broker.get_notification()) is not None:
            ledger.note_order(order)
            owner = self.runningstrats[0] if order.owner is None else order.owner
            owner._addnotification(order, quicknotify=self.p.quicknotify)
        if not 0 < value < math.inf:
            self.runstop()

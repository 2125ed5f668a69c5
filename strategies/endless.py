"""Trade a market that never ends, in flat memory, until you press Ctrl-C.

`python strategies/endless.py 5000` stops by itself after 5,000 bars.
"""

import sys

import backtrader as bt

from bs_feed import BlackSwanFeed, run_endless


class Endless(bt.Strategy):  # type: ignore[misc]
    """Be long while the close is above its moving average, and report now and then."""

    params = (("period", 50), ("invested", 0.95), ("report_every", 0))

    def __init__(self) -> None:
        self.average = bt.indicators.SMA(period=self.p.period)

    def next(self) -> None:
        rising = self.data.close[0] > self.average[0]
        if rising and not self.position:
            self.order_target_percent(target=self.p.invested)
        elif not rising and self.position:
            self.close()

        if self.p.report_every and len(self) % self.p.report_every == 0:
            print(f"{self.data.datetime.date()}  {self.broker.getvalue():>10,.0f}", flush=True)


if __name__ == "__main__":
    bars = int(sys.argv[1]) if len(sys.argv) > 1 else None

    cerebro = bt.Cerebro()
    # Daily bars would reach the year 9999, the last that backtrader knows, within minutes.
    cerebro.adddata(BlackSwanFeed(interval="5m", bars=bars, seed=7))
    cerebro.addstrategy(Endless, report_every=5000)
    cerebro.addanalyzer(bt.analyzers.DrawDown)
    cerebro.broker.setcash(100_000)

    print("Press Ctrl-C to stop.")
    (strategy,) = run_endless(cerebro)

    drawdown = strategy.analyzers.drawdown.get_analysis().max.drawdown
    print(f"100,000 became {cerebro.broker.getvalue():,.0f} in {len(strategy):,} bars")
    print(f"The worst drawdown was {drawdown:.0f}%")

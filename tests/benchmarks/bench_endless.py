"""Memory over a million endless bars of trading with bracket orders, and that results hold.

Run with `python -m tests.benchmarks.bench_endless [BARS]`. It takes a few minutes.
"""

import sys
import time

import backtrader as bt
import psutil

from bs_feed import BlackSwanFeed, run_endless

BARS = 1_000_000
STAKE = 10_000


class Brackets(bt.Strategy):
    """Buys above the moving average, with a stop and a target two average ranges away."""

    params = (("bars", None), ("every", None))

    def __init__(self):
        self.average, self.range = bt.indicators.SMA(period=20), bt.indicators.ATR()
        self.orders, self.marks = [], []

    def next(self):
        close, reach = self.data.close[0], 2 * self.range[0]
        if close > self.average[0] and not any(order.alive() for order in self.orders):
            exits = {"stopprice": close - reach, "limitprice": close + reach}
            self.orders = self.buy_bracket(size=STAKE / close, exectype=bt.Order.Market, **exits)
        if len(self) % self.p.every == 0:
            megabytes = psutil.Process().memory_info().rss / 1e6
            self.marks.append((len(self), megabytes, self.broker.getvalue()))
        if len(self) == self.p.bars:
            self.env.runstop()


def trade(run, bars, every):
    cerebro = bt.Cerebro()
    cerebro.adddata(BlackSwanFeed(seed=7))
    cerebro.addstrategy(Brackets, bars=bars, every=every)
    cerebro.addanalyzer(bt.analyzers.TradeAnalyzer, _name="trades")
    cerebro.addanalyzer(bt.analyzers.DrawDown)
    cerebro.broker.setcash(100 * STAKE)
    return run(cerebro)[0]


def main(bars=BARS):
    tenth = bars // 10
    began = time.process_time()
    pruned = trade(run_endless, bars, tenth)
    seconds = time.process_time() - began
    for bar, megabytes, equity in pruned.marks:
        print(f"bar {bar:>9,}  {megabytes:6.1f} MB  equity {equity:>13,.2f}")
    trades = pruned.analyzers.trades.get_analysis().total.closed
    print(f"{trades:,} bracket trades, {bars / seconds:,.0f} bars a second")
    sizes = [megabytes for _, megabytes, _ in pruned.marks]
    print(f"growth after bar {tenth:,}: {max(sizes) - sizes[0]:.1f} MB")

    _, megabytes, equity = trade(bt.Cerebro.run, tenth, tenth).marks[0]
    print(f"cerebro.run() to bar {tenth:,}: {megabytes:.1f} MB, equity {equity:,.2f}")
    assert equity == pruned.marks[0][2], "pruning changed the result"


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

"""How fast the feed delivers bars, against PandasData holding the same ones.

Run with `python -m tests.benchmarks.bench_feed`.
"""

import time

import backtrader as bt

from bs_feed import BlackSwanFeed, Market

BARS = 20_000
ROUNDS = 3


class Counting(bt.Strategy):
    def next(self):
        if len(self) == BARS:
            self.env.runstop()


def feed_alone(feed):
    feed.setenvironment(bt.Cerebro())
    feed._start()
    for _ in range(BARS):
        feed.next()


def in_cerebro(preload):
    def run(feed):
        cerebro = bt.Cerebro(stdstats=False, preload=preload)
        cerebro.adddata(feed)
        cerebro.addstrategy(Counting)
        cerebro.run()

    return run


def compare(title, run, bars):
    frame = Market().generate(BARS, seed=7)
    makers = (lambda: BlackSwanFeed(bars=bars, seed=7), lambda: bt.feeds.PandasData(dataname=frame))
    seconds, last_closes = [[], []], set()
    for _ in range(ROUNDS):
        for times, make in zip(seconds, makers, strict=True):
            began = time.process_time()
            run(feed := make())
            times.append(time.process_time() - began)
            last_closes.add(feed.close[0])
    assert last_closes == {frame.close.iloc[-1]}
    ours, stock = map(min, seconds)
    print(f"{title:<50}{BARS / ours:>12,.0f}{BARS / stock:>12,.0f}{stock / ours:>8.1f}x")


def main():
    print(
        f"{'bars a second, generation included':<50}{'bs-feed':>12}{'PandasData':>12}{'ratio':>9}"
    )
    compare("endless, to an empty strategy (preload=False)", in_cerebro(False), None)
    compare("endless, the feed alone", feed_alone, None)
    compare("bounded, to an empty strategy (preloaded)", in_cerebro(True), BARS)


if __name__ == "__main__":
    main()

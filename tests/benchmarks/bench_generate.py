"""Generating bars, against numpy's normal draws, against peers, and for a universe."""

import importlib.util
import multiprocessing
import statistics
import timeit
import tracemalloc
from itertools import islice

import numpy as np

from bs_feed import Garch, LongMemory, Market, Regimes, Universe

BARS = 50_000


def ratio(job, yardstick, rounds=41):
    """The median over alternating runs, after one of each to fill tables and caches."""
    job(), yardstick()
    return statistics.median(
        timeit.timeit(job, number=1) / timeit.timeit(yardstick, number=1) for _ in range(rounds)
    )


def contenders():
    markets = {
        "Market()": Market(),
        "with LongMemory": Market(volatility=LongMemory()),
        "with Garch": Market(volatility=Garch()),
        "with Regimes": Market(volatility=Regimes()),
        "the equity-index preset": Market.preset("equity-index"),
    }
    for name, market in markets.items():
        yield name, lambda market=market: market.generate(BARS, seed=1), 41
    if importlib.util.find_spec("fsynth"):
        from fsynth import MarketConfig, MarketSimulator

        config = MarketConfig(T=BARS / 252, dt=1 / 252)
        yield "fsynth, dates included", lambda: MarketSimulator(config).generate_market(), 5
        yield "fsynth, its dates made beforehand", MarketSimulator(config).generate_market, 41
    if importlib.util.find_spec("arch"):
        from arch import arch_model

        model = arch_model(None, mean="Zero", o=1, dist="skewt")
        parameters = [0.02, 0.02, 0.1, 0.9, 6, -0.1]
        yield "arch GJR-GARCH, closes only", lambda: model.simulate(parameters, BARS), 3


def alone(name):
    """The time of a contender in a new process, where none gains from another's use of memory."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(median_seconds, [name])


def median_seconds(name):
    job = next(job for known, job, _ in contenders() if known == name)
    return statistics.median(timeit.repeat(job, number=1, repeat=41))


def peak_memory(market, blocks):
    tracemalloc.start()
    for _ in islice(market.stream(seed=1), blocks):
        pass
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main():
    generator = np.random.default_rng(1)
    print(f"{BARS:,} bars, in times of standard_normal({BARS:,}):")
    for name, job, rounds in contenders():
        print(f"  {name}: {ratio(job, lambda: generator.standard_normal(BARS), rounds):.1f}")

    market = Market(volatility=LongMemory())
    if peer := {name: job for name, job, _ in contenders()}.get("fsynth, dates included"):
        faster = ratio(peer, lambda: market.generate(BARS, seed=1), rounds=101)
        apart = statistics.median(
            alone("fsynth, dates included") / alone("with LongMemory") for _ in range(9)
        )
        print(f"with LongMemory, times as fast as fsynth: {apart:.1f}; in one process {faster:.1f}")
    longer = ratio(
        lambda: market.generate(10 * BARS, seed=1), lambda: market.generate(BARS, seed=1)
    )
    print(f"ten times the bars: {longer:.1f} times the time")
    growth = peak_memory(market, 200) / peak_memory(market, 20)
    print(f"a stream ten times as long: {growth:.2f} times the peak memory")

    for name, one in (("Market()", Market()), ("with LongMemory", market)):
        universe = Universe({f"asset {i}": one for i in range(100)}, 0.5)
        together = ratio(
            lambda universe=universe: universe.generate(2520, seed=1),
            lambda one=one: [one.generate(2520, seed=1, path=i) for i in range(100)],
            rounds=11,
        )
        print(f"a universe of 100, {name}: {together:.2f} times 100 separate markets")


if __name__ == "__main__":
    main()
